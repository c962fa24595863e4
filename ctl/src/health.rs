//! `health`: says whether the node has converged and is free of problems, and whether the other members are.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rift_kv_client::messages::{Health, Member, Status};
use rift_kv_client::{Client, Error};
use serde_json::json;

use crate::daemon::may_pass;
use crate::output::Output;
use crate::text::{count, duration};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A daemon that does not answer in this time is not healthy, and a health check must not hang.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

struct Findings {
    own: Health,
    /// The other members that are unreachable or have a problem, if the fabric was asked about.
    ailing: Option<Vec<Member>>,
}

impl Findings {
    fn are_good(&self) -> bool {
        self.own.status.converged && self.own.problems.is_empty() && self.ailing().is_empty()
    }

    fn ailing(&self) -> &[Member] {
        self.ailing.as_deref().unwrap_or_default()
    }
}

/// Checks the node's health, for as long as `wait` if it is not healthy. An absent daemon is waited for too,
/// since it may be restarting.
pub fn run(socket: &Path, of_fabric: bool, wait: Duration, out: &mut Output) -> Result<()> {
    let start = Instant::now();
    let findings = loop {
        let is_last_try = start.elapsed() >= wait;
        match ask(socket, of_fabric) {
            Ok(findings) if is_last_try || findings.are_good() => break findings,
            Err(error) if is_last_try || !may_pass(&error) => return Err(error.into()),
            _ => sleep(POLL_INTERVAL),
        }
    };
    let Health { status, problems, .. } = &findings.own;
    if out.wants_json {
        let mut result =
            json!({ "healthy": findings.are_good(), "converged": status.converged, "problems": problems });
        if let Some(ailing) = &findings.ailing {
            result["members"] = json!(ailing);
        }
        out.json(&result)?;
    } else if findings.are_good() {
        out.line("healthy")?;
    } else {
        problems
            .iter()
            .try_for_each(|problem| out.line(format_args!("{}: {}", problem.kind, problem.message)))?;
        why_not_converged(status).map_or(Ok(()), |why| out.line(format_args!("not converged: {why}")))?;
        findings.ailing().iter().try_for_each(|member| out.line(ailment(member)))?;
    }
    match (problems.len(), status.converged, findings.ailing().len()) {
        (0, true, 0) => Ok(()),
        (0, true, members) => bail!("not healthy: {}", count(members, "member", "members")),
        (0, false, _) => bail!("not healthy: see `rift-kvctl neighbors`"),
        (problems, ..) => bail!("not healthy: {}", count(problems, "problem", "problems")),
    }
}

fn ailment(Member { name, system_id, state, since_seconds, problems, .. }: &Member) -> String {
    match state.as_str() {
        "up" => format!("{name} ({system_id}): {}; run `rift-kvctl health` there", problems.join(", ")),
        _ => format!("{name} ({system_id}): {state} for {}", duration(*since_seconds)),
    }
}

pub fn why_not_converged(status: &Status) -> Option<&'static str> {
    match (status.converged, status.adjacencies) {
        (true, _) => None,
        (false, 0) => Some("no adjacency is up"),
        (false, _) => Some("the exchange of databases with the neighbours is not complete"),
    }
}

fn ask(socket: &Path, of_fabric: bool) -> Result<Findings, Error> {
    let mut client = Client::connect(socket)?;
    client.set_timeout(Some(REPLY_TIMEOUT))?;
    let own = client.health()?;
    let mut ailing = of_fabric.then(|| client.members()).transpose()?;
    // The problems of a member that was stopped have ended with it.
    let is_ailing = |it: &Member| it.state != "left" && (it.state != "up" || !it.problems.is_empty());
    if let Some(members) = &mut ailing {
        members.retain(|member| member.system_id != own.status.system_id && is_ailing(member));
    }
    Ok(Findings { own, ailing })
}
