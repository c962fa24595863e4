//! `health`: says whether the node has converged and is free of problems.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rift_kv_client::messages::{Health, Status};
use rift_kv_client::{Client, Error};
use serde_json::json;

use crate::output::Output;
use crate::text::count;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A daemon that does not answer in this time is not healthy, and a health check must not hang.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

/// Checks the node's health, for as long as `wait` if it is not healthy. An absent daemon is waited for too,
/// since it may be restarting.
pub fn run(socket: &Path, wait: Duration, out: &mut Output) -> Result<()> {
    let start = Instant::now();
    let health = loop {
        let is_last_try = start.elapsed() >= wait;
        match ask(socket) {
            Ok(health) if is_last_try || is_healthy(&health) => break health,
            Err(error) if is_last_try || !is_away(&error) => return Err(error.into()),
            _ => sleep(POLL_INTERVAL),
        }
    };
    let Health { status, problems, .. } = &health;
    if out.wants_json {
        out.json(
            &json!({ "healthy": is_healthy(&health), "converged": status.converged, "problems": problems }),
        )?;
    } else if is_healthy(&health) {
        out.line("healthy")?;
    } else {
        problems
            .iter()
            .try_for_each(|problem| out.line(format_args!("{}: {}", problem.kind, problem.message)))?;
        why_not_converged(status).map_or(Ok(()), |why| out.line(format_args!("not converged: {why}")))?;
    }
    match (problems.len(), status.converged) {
        (0, true) => Ok(()),
        (0, false) => bail!("not healthy: see `rift-kvctl neighbors`"),
        (problems, _) => bail!("not healthy: {}", count(problems, "problem", "problems")),
    }
}

pub fn why_not_converged(status: &Status) -> Option<&'static str> {
    match (status.converged, status.adjacencies) {
        (true, _) => None,
        (false, 0) => Some("no adjacency is up"),
        (false, _) => Some("the exchange of databases with the neighbours is not complete"),
    }
}

fn ask(socket: &Path) -> Result<Health, Error> {
    let mut client = Client::connect(socket)?;
    client.set_timeout(Some(REPLY_TIMEOUT))?;
    client.health()
}

fn is_away(error: &Error) -> bool {
    matches!(error, Error::NoDaemon { .. } | Error::ConnectionLost(_) | Error::TimedOut)
}

fn is_healthy(health: &Health) -> bool {
    health.status.converged && health.problems.is_empty()
}
