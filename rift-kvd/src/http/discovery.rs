//! Prometheus's HTTP service discovery: each entry under a prefix is a target.

use std::collections::BTreeMap;
use std::rc::Rc;

use hyper::http::uri::Authority;
use rift_proto::Name;
use serde_json::json;

use super::reply::{self, Failure, Outcome};
use crate::service::{Credentials, Desk, Reading, Span};

pub async fn targets(desk: Rc<Desk>, who: Credentials, prefix: String) -> Outcome {
    let no_prefix = |error| Failure::bad_request(format_args!("give a prefix, as in /sd/targets: {error}"));
    let prefix: Name = prefix.trim_end_matches('/').parse().map_err(no_prefix)?;
    let Reading { mut scan, .. } = desk.read(&who, &Span::Under(prefix), None).await?;
    let members = BTreeMap::from_iter(desk.members().await?.into_iter().map(|it| (it.system_id, it)));
    let fill = move |items: &mut reply::Items| {
        scan.read(false, |entry| {
            let Ok(target) = Authority::try_from(entry.value().trim_ascii()) else { return false };
            let member = members.get(&entry.origin());
            let node = member.map_or_else(|| entry.origin().to_string(), |it| it.name.clone());
            // The start of these names keeps a node from setting a label that steers Prometheus, such as __address__.
            let of_node = member.iter().flat_map(|it| &it.details.labels).map(|(name, value)| {
                (
                    format!("rift_label_{}", name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")),
                    value.as_str(),
                )
            });
            let labels = of_node.chain([("rift_name".into(), entry.name()), ("rift_node".into(), &node)]);
            items.push(&json!({ "targets": [target.as_str()], "labels": BTreeMap::from_iter(labels) }))
        })
    };
    Ok(reply::array(fill).await)
}
