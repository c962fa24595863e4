//! The little of Consul's agent API that clients of its KV store ask for.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use hyper::StatusCode;
use rift_proto::{MemberState, SystemId};
use serde_json::{Value, json};

use super::reply::{self, Failure, Outcome};
use crate::engine::Handle;
use crate::service::Desk;

/// Consul's default. Clients expect there to be one.
pub const DATACENTER: &str = "dc1";

fn member<'a>(
    (name, id, version): (&str, SystemId, &str),
    state: MemberState,
    labels: impl Iterator<Item = (&'a String, &'a String)>,
) -> Value {
    let mut tags = BTreeMap::from_iter(labels.map(|(name, value)| (name.as_str(), value.as_str())));
    let id = id.to_string();
    tags.extend([("role", "node"), ("dc", DATACENTER), ("build", version), ("vsn", "2"), ("id", &id)]);
    // Consul's numbers for alive, left and failed.
    let status = match state {
        MemberState::Up => 1,
        MemberState::Left => 3,
        _ => 4,
    };
    json!({ "Name": name, "Addr": "0.0.0.0", "Port": 0, "Tags": tags, "Status": status })
}

pub async fn members(desk: Rc<Desk>) -> Outcome {
    let mut all = desk.members().await?.into_iter().map(|it| {
        let labels = it.details.labels.iter().map(|(name, value)| (name, value));
        member((&it.name, it.system_id, &it.details.version), it.state, labels)
    });
    Ok(reply::array(move |items| all.any(|member| items.push(&member))).await)
}

pub async fn own(engine: Arc<Handle>) -> Outcome {
    let (id, config) = (engine.ask(|report| report.node().system_id()).await, engine.config());
    let (name, labels, version) = (&config.node.name, &config.node.labels, env!("CARGO_PKG_VERSION"));
    Ok(reply::json(&json!({
        "Config": { "Datacenter": DATACENTER, "NodeName": name, "NodeID": id, "Server": false, "Version": version },
        "Member": member((name, id, version), MemberState::Up, labels.iter()),
        "Meta": labels,
    })))
}

pub fn unsupported(path: &str) -> Failure {
    let why = if path.starts_with("/v1/session") {
        "sessions and locks are not supported: rift-kvd has no consensus, so two nodes could both hold a lock"
    } else if path.starts_with("/v1/txn") {
        "transactions are not supported: rift-kvd has no consensus, so it cannot order writes across nodes"
    } else {
        "this is not supported: of Consul's API, rift-kvd has only /v1/kv/, /v1/agent/members and /v1/agent/self"
    };
    // Clients would try a server's error again, and would take 404 for an empty answer.
    Failure(StatusCode::BAD_REQUEST, why.into())
}
