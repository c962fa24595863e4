//! `status`, `neighbors`, `members` and `lsdb`.

use std::cmp::Reverse;

use anyhow::Result;
use rift_kv_client::Client;
use rift_kv_client::messages::LsdbPage;
use serde_json::json;

use crate::health::why_not_converged;
use crate::names::Names;
use crate::output::{self, Output};
use crate::text::{count, duration, or_empty};

pub fn status(client: &mut Client, out: &mut Output) -> Result<()> {
    let health = client.health()?;
    if out.wants_json {
        return out.json(&health);
    }
    let status = &health.status;
    let converged = why_not_converged(status).map_or("yes".into(), |why| format!("no: {why}"));
    let drops = status.dropped_packets.iter().map(|(reason, packets)| format!("{packets} {reason}"));
    let key_names = status.key_names.iter().map(|(name, prefix)| format!("{name} = {prefix}"));
    let authentication = match health.authentication.as_deref() {
        Some("off") => "off: anyone on a link can join",
        Some("partial") => {
            "partial: some link takes packets without a key, or any node may join without a credential"
        }
        other => other.unwrap_or("not reported"),
    };
    let table = count(health.table_entries, "entry", "entries");
    let facts = [
        ("Name", status.name.clone()),
        ("System ID", status.system_id.to_string()),
        ("Level", status.level.map_or("not known yet".into(), |level| level.to_string())),
        ("Converged", converged),
        ("Adjacencies", status.adjacencies.to_string()),
        ("Entries", format!("{} north, {} south", status.north_entries, status.south_entries)),
        ("Published", count(status.published_keys, "key", "keys")),
        ("Table", format!("{table}, {} published here", health.table_published)),
        ("Largest value", format!("{} bytes", status.max_value_size)),
        ("Revision", status.revision.to_string()),
        ("LSDB", format!("{}, {} bytes", count(status.lsdb_ties, "TIE", "TIEs"), status.lsdb_bytes)),
        ("Clients", format!("{}, with {}", status.clients, count(status.watches, "watch", "watches"))),
        ("Dropped packets", listed(drops)),
        ("Authentication", authentication.into()),
        ("Key names", listed(key_names)),
        ("Uptime", duration(status.uptime_seconds)),
        ("Version", status.version.clone()),
    ];
    let problems = health.problems.iter().map(|it| ("Problem", format!("{}: {}", it.kind, it.message)));
    facts
        .into_iter()
        .chain(problems)
        .try_for_each(|(title, fact)| out.line(format_args!("{title:<17}{fact}")))
}

pub fn neighbors(client: &mut Client, out: &mut Output) -> Result<()> {
    let neighbors = client.neighbors()?;
    if out.wants_json {
        return out.json(&json!({ "neighbors": neighbors }));
    }
    if neighbors.is_empty() {
        output::remark(
            "no links: no [[interface]] matches, there is no [[uplink]] or [[unicast]], and no node has joined a [[listen]]",
        );
    }
    let rows = neighbors.iter().map(|link| {
        [
            link.interface.clone(),
            link.state.clone(),
            or_empty(link.name.as_ref()),
            or_empty(link.system_id),
            or_empty(link.level),
            or_empty(link.direction.as_ref()),
            or_empty(link.up_seconds.map(duration)),
            link.flaps.to_string(),
            or_empty(Some(link.queued_ties).filter(|&ties| ties > 0)),
            or_empty(link.last_error.as_ref()),
        ]
    });
    let titles = [
        "INTERFACE",
        "STATE",
        "NEIGHBOR",
        "SYSTEM ID",
        "LEVEL",
        "DIRECTION",
        "UP",
        "FLAPS",
        "QUEUED",
        "LAST ERROR",
    ];
    out.table(titles, rows)
}

pub fn members(client: &mut Client, out: &mut Output) -> Result<()> {
    let mut members = client.members()?;
    if out.wants_json {
        return out.json(&json!({ "members": members }));
    }
    members.sort_by_cached_key(|member| (Reverse(member.level), member.name.clone()));
    let rows = members.iter().map(|member| {
        [
            member.name.clone(),
            member.system_id.to_string(),
            or_empty(member.level),
            member.state.clone(),
            duration(member.since_seconds),
            member.version.clone(),
            Vec::from_iter(member.labels.iter().map(|(name, value)| format!("{name}={value}"))).join(","),
            member.problems.join(","),
        ]
    });
    out.table(["NODE", "SYSTEM ID", "LEVEL", "STATE", "SINCE", "VERSION", "LABELS", "PROBLEMS"], rows)
}

pub fn lsdb(client: &mut Client, out: &mut Output) -> Result<()> {
    let ties = client.lsdb()?;
    if out.wants_json {
        return out.json(&LsdbPage { ties, next: None });
    }
    let names = Names::fetch(client)?;
    let rows = ties.iter().map(|tie| {
        [
            tie.direction.to_string(),
            names.node(tie.originator),
            tie.tie_type.clone(),
            tie.tie_nr.to_string(),
            tie.seq_nr.to_string(),
            duration(tie.remaining_lifetime.into()),
            tie.bytes.to_string(),
            or_empty(Some(tie.keys).filter(|&keys| keys > 0)),
            tie.state.clone(),
        ]
    });
    out.table(
        ["DIRECTION", "ORIGINATOR", "TYPE", "NR", "SEQUENCE", "LIFETIME", "BYTES", "KEYS", "STATE"],
        rows,
    )
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items.reduce(|list, item| list + ", " + &item).unwrap_or("none".into())
}
