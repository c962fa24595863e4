//! `get`, `list`, `watch` and `export`.

use anyhow::{Result, bail};
use rift_kv_client::{Client, Entry, Filter, Key};

use crate::args::Export;
use crate::names::Names;
use crate::output::{self, Output};
use crate::{text, watch};

pub fn get(client: &mut Client, key: &str, raw: bool, filter: &Filter, out: &mut Output) -> Result<()> {
    let found = client.get(key, filter)?;
    if out.wants_json {
        out.json(&Names::fetch(client)?.annotate_all(&found.entries, found.revision))?;
    }
    match &found.entries[..] {
        [] if client.get(key, &Filter::all().with_transit())?.entries.iter().any(|entry| entry.transit) => {
            bail!("no entry for {key}; one aimed at other nodes passes through, which --transit shows")
        }
        [] => bail!("no entry for {key}"),
        _ if out.wants_json => Ok(()),
        entries if !raw => table(entries, text::value, &Names::fetch(client)?, out),
        [entry] if out.is_terminal() && entry.key.is_tie_break() => {
            out.line(text::value(entry.key, &entry.value))
        }
        [entry] => out.value(&entry.value),
        entries => bail!("{key} has {} entries; choose one with --origin NODE or --south", entries.len()),
    }
}

pub fn list(client: &mut Client, filter: &Filter, out: &mut Output) -> Result<()> {
    if out.wants_json {
        let names = Names::fetch(client)?;
        return each_entry(client, filter, |entry| out.json(&names.annotate(entry)));
    }
    let entries = client.list(filter)?;
    if entries.is_empty() {
        output::remark("no entries");
    }
    table(&entries, text::brief_value, &Names::fetch(client)?, out)
}

pub fn export(client: &mut Client, export: Export, out: &mut Output) -> Result<()> {
    // Tie-break keys are exported only under a prefix. Each names the ToF that made it, and would be false if
    // imported elsewhere.
    let with_tie_break = export.prefix.is_some();
    let wanted = |entry: &Entry| with_tie_break || !entry.key.is_tie_break();
    each_entry(client, &export.selection.filter(export.prefix), |entry| {
        if wanted(entry) { out.json(entry) } else { Ok(()) }
    })
}

/// Passes each matching entry to `take`. Only one page is in memory at a time.
fn each_entry(
    client: &mut Client,
    filter: &Filter,
    mut take: impl FnMut(&Entry) -> Result<()>,
) -> Result<()> {
    let mut after = None;
    loop {
        let page = client.list_page(filter, after.as_deref())?;
        page.entries.iter().try_for_each(&mut take)?;
        after = page.next;
        if after.is_none() {
            return Ok(());
        }
    }
}

fn table(entries: &[Entry], show: fn(Key, &[u8]) -> String, names: &Names, out: &mut Output) -> Result<()> {
    let rows = entries.iter().map(|entry| {
        let value = show(entry.key, &entry.value);
        let target = text::or_empty(text::target(entry));
        [names.key(entry.key), entry.direction.to_string(), names.node(entry.origin), target, value]
    });
    out.table(["KEY", "DIRECTION", "ORIGIN", "TARGET", "VALUE"], rows)
}

pub fn watch(client: &mut Client, filter: &Filter, out: &mut Output) -> Result<()> {
    let names = Names::fetch(client)?;
    client.watch(filter)?;
    watch::print_events(client, names, out)
}
