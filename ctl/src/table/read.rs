//! `table get`, `list`, `watch`, `explain` and `publishers`.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rift_kv_client::{Client, Retain, TableCandidate, TableEntries, TableEntry, TableFilter};
use serde_json::json;

use crate::args::table::Get;
use crate::daemon::connect;
use crate::names::Names;
use crate::output::{self, Output};
use crate::{health, text, watch};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub fn get(socket: &Path, get: &Get, out: &mut Output) -> Result<()> {
    let (mut client, found) = look_until_found(socket, get)?;
    let names = if get.raw { Names::default() } else { Names::of_publishers(&mut client)? };
    if out.wants_json {
        out.json(&names.annotate_all(&found.entries, found.revision))?;
    }
    match found.entries.first() {
        None => {
            remark_if_behind(&mut client);
            bail!("no entry named {}", get.name)
        }
        Some(_) if out.wants_json => Ok(()),
        Some(latest) if get.raw => out.value(&latest.value),
        Some(_) => table(&found.entries, &names, out),
    }
}

/// An empty answer from such a node says little.
fn remark_if_behind(client: &mut Client) {
    if let Some(why) = client.status().ok().as_ref().and_then(health::why_not_converged) {
        output::remark(format_args!("this node may lack other nodes' entries: {why}"));
    }
}

fn look_until_found(socket: &Path, get: &Get) -> rift_kv_client::Result<(Client, TableEntries)> {
    let start = Instant::now();
    loop {
        let is_last_try = start.elapsed() >= get.wait.unwrap_or_default();
        let outcome = connect(socket).and_then(|mut client| {
            let found = match &get.origin {
                Some(origin) => client.table_get_from(&get.name, origin),
                None => client.table_get(&get.name),
            };
            Ok((client, found?))
        });
        let may_come = match &outcome {
            Ok((_, found)) => found.entries.is_empty(),
            Err(error) => {
                error.is_disconnected() || matches!(error.reason(), Some("unknown-node" | "unavailable"))
            }
        };
        if is_last_try || !may_come {
            return outcome;
        }
        sleep(POLL_INTERVAL);
    }
}

pub fn list(client: &mut Client, filter: &TableFilter, out: &mut Output) -> Result<()> {
    if out.wants_json {
        let mut names = Names::of_publishers(client)?;
        return each_page(client, filter, |client, entries| {
            names.learn_of(client, entries.iter().map(|entry| entry.origin))?;
            entries.iter().try_for_each(|entry| out.json(&names.annotate(entry)))
        });
    }
    let mut entries = Vec::new();
    each_page(client, filter, |_, page| {
        entries.extend_from_slice(page);
        Ok(())
    })?;
    if entries.is_empty() {
        remark_if_behind(client);
        output::remark("no entries");
    }
    table(&entries, &Names::of_publishers(client)?, out)
}

/// Passes each page of matching entries to `take`. Only one is in memory at a time.
pub fn each_page(
    client: &mut Client,
    filter: &TableFilter,
    mut take: impl FnMut(&mut Client, &[TableEntry]) -> Result<()>,
) -> Result<()> {
    let (mut after, mut is_partial) = (None, false);
    loop {
        let page = client.table_list_page(filter, after.as_deref())?;
        take(client, &page.entries)?;
        (after, is_partial) = (page.next, is_partial || page.partial);
        if after.is_none() {
            if is_partial {
                output::remark("this is only the part that this node holds (table.hold)");
            }
            return Ok(());
        }
    }
}

fn table(entries: &[TableEntry], names: &Names, out: &mut Output) -> Result<()> {
    let rows = entries.iter().map(|entry| {
        let (origin, version) = (names.node(entry.origin), entry.version.to_string());
        let retain = text::or_empty((entry.retain == Some(Retain::Fabric)).then_some("fabric"));
        [entry.name.clone(), origin, version, retain, text::brief(&entry.value)]
    });
    out.table(["NAME", "ORIGIN", "VERSION", "RETAIN", "VALUE"], rows)
}

pub fn watch(client: &mut Client, filter: &TableFilter, out: &mut Output) -> Result<()> {
    let names = Names::of_publishers(client)?;
    client.table_watch(filter)?;
    watch::print_events(client, names, out)
}

pub fn publishers(client: &mut Client, out: &mut Output) -> Result<()> {
    let publishers = client.table_publishers()?;
    if out.wants_json {
        return out.json(&json!({ "publishers": publishers }));
    }
    if publishers.is_empty() {
        output::remark("no node has an entry in the table");
    }
    let rows = publishers.iter().map(|node| {
        let name = text::or_empty(node.name.as_ref());
        [name, node.system_id.to_string(), node.entries.to_string(), node.bytes.to_string()]
    });
    out.table(["NODE", "SYSTEM ID", "ENTRIES", "BYTES"], rows)
}

pub fn explain(client: &mut Client, name: &str, out: &mut Output) -> Result<()> {
    let explanation = client.table_explain(name)?;
    let candidates = &explanation.candidates;
    if out.wants_json {
        out.json(&explanation)?;
    } else if !candidates.is_empty() {
        let latest = candidates.iter().find(|candidate| candidate.state == "latest");
        let outcome = latest
            .map_or("none is shown".into(), |it| format!("the one from {} is the latest", publisher(it)));
        out.line(format_args!("{name}: {}; {outcome}.", text::count(candidates.len(), "entry", "entries")))?;
        for candidate in candidates {
            out.line("")?;
            let version =
                candidate.version.map(|it| format!(", version {}", version(it))).unwrap_or_default();
            out.line(format_args!("  From {}{version}", publisher(candidate)))?;
            out.line(format_args!("    {}.", verdict(&candidate.state)))?;
        }
    }
    ensure!(
        !candidates.is_empty(),
        "this node holds nothing named {name}: no node publishes it, or its publisher is out of reach"
    );
    Ok(())
}

fn publisher(candidate: &TableCandidate) -> String {
    candidate.origin_name.clone().unwrap_or_else(|| candidate.origin.to_string())
}

fn version(version: u64) -> String {
    text::time_of_version(version).map_or(version.to_string(), |time| format!("{version} ({time})"))
}

fn verdict(state: &str) -> &str {
    match state {
        "latest" => "The latest: no other has a higher version, or the same and a higher System ID",
        "earlier" => "Shown, but not the latest",
        "incomplete" => "Its entries of this topic are still arriving, and this may be one",
        "refused" => {
            "Some of its entries of this topic are refused for a limit, here or on the way, and this may be one: see `rift-kvctl health --fabric`"
        }
        "unreachable" => "Not shown: its publisher is unreachable",
        "deleted" => "Not shown: it was deleted",
        "hidden" => "Not shown: a later entry of the fabric, or its deletion, hides it",
        "revoked" => "Not shown: the credential of its writer is revoked",
        "expired" => "Not shown: it has expired",
        other => other,
    }
}

/// Says so if another node still has an entry of this name. A delete removes only this node's, and another
/// may then become the latest.
pub fn remark_on_others(client: &mut Client, name: &str) {
    let Ok(left) = client.table_explain(name) else { return };
    if let Some(latest) = left.candidates.iter().find(|candidate| candidate.state == "latest") {
        output::remark(format_args!("{name} still has an entry from {}", publisher(latest)));
    }
}
