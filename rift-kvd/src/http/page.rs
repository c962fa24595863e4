//! The files of the fabric page. They hold no data: the page asks `/rpc` for that, with its user's token.

use hyper::header::CONTENT_SECURITY_POLICY;

use super::reply::{self, Response};

/// Nothing but these files runs or loads, and no text can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! scripts {
    ($path:expr, $($name:literal),*) => {
        match $path {
            $(concat!("/page/", $name) => ("text/javascript; charset=utf-8", include_str!(concat!("page/", $name))),)*
            "/page/style.css" => ("text/css; charset=utf-8", include_str!("page/style.css")),
            "/" => ("text/html; charset=utf-8", include_str!("page/index.html")),
            _ => return None,
        }
    };
}

pub fn file(path: &str) -> Option<Response> {
    let (content_type, text) =
        scripts!(path, "main.js", "api.js", "dom.js", "members.js", "cures.js", "table.js", "rollouts.js");
    let mut response = reply::whole(content_type, text);
    reply::set(&mut response, CONTENT_SECURITY_POLICY, POLICY);
    Some(response)
}
