//! Finds out who sends a request, and which module answers it.

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, ready};
use hyper::header::{self, AsHeaderName};
use hyper::http::uri::Authority;
use hyper::{Method, StatusCode};
use serde_json::json;
use tokio::sync::mpsc::UnboundedSender;

use super::reply::{self, Failure, Outcome, Response};
use super::request::{Request, name_in};
use super::{agent, discovery, kv, page, rpc};
use crate::config::Config;
use crate::engine::Handle;
use crate::observe::metrics;
use crate::rpc::Guest;
use crate::service::{Credentials, Desk};

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// What a listener serves.
pub enum Site {
    Metrics,
    Api(Rc<Api>),
}

pub struct Api {
    engine: Arc<Handle>,
    desk: Rc<Desk>,
    guests: UnboundedSender<Guest>,
}

type Answer = LocalBoxFuture<'static, Outcome>;

impl Site {
    /// The request is read at once, so that one that waits keeps none of it.
    pub fn answer(
        &self,
        engine: &Arc<Handle>,
        request: Request,
        user: Option<&Credentials>,
    ) -> LocalBoxFuture<'static, Response> {
        let answer = match self {
            Site::Metrics => check_get(&request).and_then(|()| match request.uri().path() {
                "/metrics" => Ok(scrape(engine.clone()).boxed_local()),
                _ => Err(Failure(StatusCode::NOT_FOUND, "GET /metrics".into())),
            }),
            Site::Api(api) => api.route(request, user),
        };
        let answer = answer.unwrap_or_else(|failure| ready(Err(failure)).boxed_local());
        answer.map(|outcome| outcome.unwrap_or_else(Failure::into_response)).boxed_local()
    }
}

impl Api {
    pub fn new(engine: Arc<Handle>, desk: Rc<Desk>, guests: UnboundedSender<Guest>) -> Api {
        Api { engine, desk, guests }
    }

    fn route(&self, request: Request, user: Option<&Credentials>) -> Result<Answer, Failure> {
        let (engine, desk, path) = (self.engine.clone(), self.desk.clone(), request.uri().path());
        if let Some(file) = page::file(path) {
            return check_get(&request).map(|()| ready(Ok(closing(file))).boxed_local());
        }
        check_site(&request)?;
        let who = identify(&request, user, &engine.config());
        if path == "/health" {
            return check_get(&request).map(|()| health(engine, who.is_ok()).boxed_local());
        }
        let who = who?;
        if let Some(key) = path.strip_prefix("/v1/kv/") {
            return kv::answer(desk, who, name_in(key)?, request);
        }
        if path == "/rpc" {
            return Ok(rpc::answer(self.guests.clone(), who, engine.config().limits.request_bytes, request)
                .boxed_local());
        }
        let answer = match (path, path.strip_prefix("/sd/")) {
            ("/v1/agent/members", _) => agent::members(desk).boxed_local(),
            ("/v1/agent/self", _) => agent::own(engine).boxed_local(),
            ("/metrics", _) => scrape(engine).boxed_local(),
            (_, Some(prefix)) => discovery::targets(desk, who, name_in(prefix)?).boxed_local(),
            _ if path.starts_with("/v1/") => return Err(agent::unsupported(path)),
            _ => {
                return Err(Failure(
                    StatusCode::NOT_FOUND,
                    "there is /, /v1/kv/, /rpc, /sd/, /health and /metrics".into(),
                ));
            }
        };
        check_get(&request).map(|()| answer)
    }
}

fn text(request: &Request, name: impl AsHeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn check_get(request: &Request) -> Result<(), Failure> {
    matches!(*request.method(), Method::GET | Method::HEAD)
        .then_some(())
        .ok_or_else(|| Failure::wrong_method("GET, HEAD"))
}

/// Refuses what a browser sends for a page of another site.
fn check_site(request: &Request) -> Result<(), Failure> {
    let is_own = match (text(request, "sec-fetch-site"), text(request, header::ORIGIN)) {
        (Some(site), _) => matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => origin.split_once("://").map(|(_, host)| host) == text(request, header::HOST),
        (None, None) => true,
    };
    is_own.then_some(()).ok_or_else(|| Failure::forbidden("a page of another site may not use this API"))
}

fn identify(request: &Request, user: Option<&Credentials>, config: &Config) -> Result<Credentials, Failure> {
    if let Some(user) = user {
        // A browser can reach a Unix socket through a tunnel. Another site could then point its own name at that.
        let host = text(request, header::HOST).and_then(|host| host.parse::<Authority>().ok());
        if host
            .as_ref()
            .map(Authority::host)
            .is_some_and(|it| it.contains('.') && it.parse::<IpAddr>().is_err())
        {
            return Err(Failure::forbidden(
                "on a Unix socket, the host in the URL must be localhost or an address",
            ));
        }
        return Ok(user.rights(config).check_known().map(|()| user.clone())?);
    }
    // The scheme is not checked, since the discovery of Prometheus 2.42 sends none.
    let bearer = text(request, header::AUTHORIZATION).and_then(|value| value.split(' ').next_back());
    let token = text(request, "x-consul-token").filter(|token| !token.is_empty()).or(bearer);
    let token = token
        .ok_or_else(|| Failure::forbidden("send a token, as X-Consul-Token or Authorization: Bearer"))?;
    Credentials::of_token(token.trim().as_bytes(), config)
        .ok_or_else(|| Failure::forbidden("no [[api.allow]] rule has this token in its token_file"))
}

/// For what anyone may ask. A stranger must not keep a connection from others.
fn closing(mut response: Response) -> Response {
    reply::set(&mut response, header::CONNECTION, "close");
    response
}

/// A stranger learns only the kinds of the problems, since their messages have names and addresses.
async fn health(engine: Arc<Handle>, is_known: bool) -> Outcome {
    let health = engine.ask(|report| report.health()).await;
    let is_healthy = health.status.converged && health.problems.is_empty();
    let problems =
        health.problems.iter().map(|it| if is_known { json!(it) } else { json!({ "kind": it.kind }) });
    let problems = Vec::from_iter(problems);
    let mut response = reply::json(
        &json!({ "healthy": is_healthy, "converged": health.status.converged, "problems": problems }),
    );
    *response.status_mut() = if is_healthy { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Ok(closing(response))
}

async fn scrape(engine: Arc<Handle>) -> Outcome {
    Ok(reply::whole(PROMETHEUS_TEXT, metrics::render(engine.ask(|report| report.sample()).await)))
}
