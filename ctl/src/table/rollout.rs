//! `table rollout`: which nodes have applied a prefix.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rift_kv_client::messages::{RolloutNode, RolloutState};
use rift_kv_client::{Client, Error};
use serde_json::json;

use crate::daemon::{connect, may_pass};
use crate::output::Output;
use crate::text::count;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

fn current(nodes: &[RolloutNode]) -> usize {
    nodes.iter().filter(|node| node.state == RolloutState::Current).count()
}

pub fn show(socket: &Path, prefix: &str, wait: Duration, out: &mut Output) -> Result<()> {
    // One connection keeps the prefix held between the questions.
    let (start, mut kept) = (Instant::now(), None);
    let mut ask = || -> Result<_, Error> {
        let mut client = kept.take().map_or_else(|| connect(socket), Ok)?;
        client.table_rollout(prefix).inspect(|_| kept = Some(client))
    };
    let rollout = loop {
        let is_last_try = start.elapsed() >= wait;
        match ask() {
            Ok(it) if is_last_try || !it.nodes.is_empty() && current(&it.nodes) == it.nodes.len() => {
                break it;
            }
            Err(error) if is_last_try || !may_pass(&error) => return Err(error.into()),
            _ => sleep(POLL_INTERVAL),
        }
    };
    let nodes = &rollout.nodes;
    if out.wants_json {
        out.json(&rollout)?;
    } else {
        let mut by_name = Vec::from_iter(nodes);
        by_name.sort_by_key(|node| &node.name);
        let rows = by_name.into_iter().map(|node| {
            let state = format!("{:?}", node.state).to_lowercase();
            [node.name.clone(), node.system_id.to_string(), state, node.message.clone().unwrap_or_default()]
        });
        out.table(["NODE", "SYSTEM ID", "STATE", "MESSAGE"], rows)?;
    }
    ensure!(!nodes.is_empty(), "no node syncs {prefix}");
    ensure!(
        current(nodes) == nodes.len(),
        "{} of {} current",
        current(nodes),
        count(nodes.len(), "node", "nodes")
    );
    Ok(())
}

pub fn forget(client: &mut Client, prefix: &str, out: &mut Output) -> Result<()> {
    let result = client.call("table.report", json!({ "prefix": prefix, "forget": true }))?;
    let forgotten = result["forgotten"].as_u64().unwrap_or_default() as usize;
    if out.wants_json {
        out.json(&result)?;
    } else if forgotten > 0 {
        out.line(format_args!("forgot {}", count(forgotten, "sync", "syncs")))?;
    }
    ensure!(
        forgotten > 0,
        "this node has no sync of {prefix} that has ended; stop it, and run this on its node"
    );
    Ok(())
}
