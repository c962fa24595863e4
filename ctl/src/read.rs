//! `get`, `list`, `watch` and `export`.

use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::time::SystemTime;

use anyhow::{Result, bail};
use rift_kv_client::{Client, Direction, Entry, Event, Filter};

use crate::args::Export;
use crate::names::Names;
use crate::output::{self, Output};
use crate::text;

pub fn get(client: &mut Client, key: &str, raw: bool, filter: &Filter, out: &mut Output) -> Result<()> {
    let found = client.get(key, filter)?;
    if out.wants_json {
        out.json(&found)?;
    }
    match &found.entries[..] {
        [] if client.get(key, &Filter::all().with_transit())?.entries.iter().any(|entry| entry.transit) => {
            bail!("no entry for {key}; one aimed at other nodes passes through, which --transit shows")
        }
        [] => bail!("no entry for {key}"),
        _ if out.wants_json => Ok(()),
        entries if !raw => table(entries, &Names::fetch(client)?, out),
        [entry] if io::stdout().is_terminal() => match str::from_utf8(&entry.value) {
            Ok(text) => text.lines().try_for_each(|line| out.line(line)),
            Err(_) => out.line(text::value(entry.key, &entry.value)),
        },
        [entry] => out.raw(&entry.value),
        entries => bail!("{key} has {} entries; choose one with --origin NODE or --south", entries.len()),
    }
}

pub fn list(client: &mut Client, filter: &Filter, out: &mut Output) -> Result<()> {
    if out.wants_json {
        return write_lines(client, filter, |_| true, out);
    }
    let entries = client.list(filter)?;
    if entries.is_empty() {
        output::remark("no entries");
    }
    table(&entries, &Names::fetch(client)?, out)
}

pub fn export(client: &mut Client, export: Export, out: &mut Output) -> Result<()> {
    let only_from = if export.own { Some(client.status()?.system_id) } else { None };
    // A tie-break key names the ToF that made it, so importing it elsewhere would publish a falsehood.
    let with_tie_break = export.prefix.is_some();
    let wanted = |entry: &Entry| {
        only_from.is_none_or(|own| entry.origin == own) && (with_tie_break || !entry.key.is_tie_break())
    };
    write_lines(client, &export.selection.filter(export.prefix), wanted, out)
}

/// Holds one page at a time, however large the store.
fn write_lines(
    client: &mut Client,
    filter: &Filter,
    wanted: impl Fn(&Entry) -> bool,
    out: &mut Output,
) -> Result<()> {
    let mut after = None;
    loop {
        let page = client.list_page(filter, after.as_deref())?;
        page.entries.iter().filter(|entry| wanted(entry)).try_for_each(|entry| out.json(entry))?;
        after = page.next;
        if after.is_none() {
            return Ok(());
        }
    }
}

fn table(entries: &[Entry], names: &Names, out: &mut Output) -> Result<()> {
    let rows = entries.iter().map(|entry| {
        let value = text::value(entry.key, &entry.value);
        let target = text::or_empty(target(entry));
        [names.key(entry.key), entry.direction.to_string(), names.node(entry.origin), target, value]
    });
    out.table(["KEY", "DIRECTION", "ORIGIN", "TARGET", "VALUE"], rows)
}

fn target(entry: &Entry) -> Option<String> {
    text::audience(entry.mask).map(|whom| if entry.transit { whom + " (in transit)" } else { whom })
}

pub fn watch(client: &mut Client, filter: &Filter, out: &mut Output) -> Result<()> {
    output::exit_when_pipe_closes();
    let mut names = if out.wants_json { Names::default() } else { Names::fetch(client)? };
    let mut looked_up = HashSet::new();
    client.watch(filter)?;
    client.set_timeout(None)?;
    loop {
        let events = client.next_events()?.events;
        if out.wants_json {
            events.iter().try_for_each(|event| out.json(event))?;
        } else {
            // Nodes join while we watch. One that has no name is asked about only once.
            let known_before = looked_up.len();
            looked_up.extend(events.iter().filter_map(|event| match event {
                Event::Put(entry) if !names.knows(entry.origin) => Some(entry.origin),
                _ => None,
            }));
            if looked_up.len() > known_before {
                names.refresh(client)?;
            }
            let now = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
            events
                .iter()
                .try_for_each(|event| out.line(format_args!("{now}  {}", describe(event, &names))))?;
        }
        out.flush()?;
    }
}

fn describe(event: &Event, names: &Names) -> String {
    match event {
        Event::Put(entry) => format!(
            "put     {}  {}  from {}{}  {}",
            entry.direction,
            names.key(entry.key),
            names.node(entry.origin),
            text::or_empty(target(entry).map(|whom| format!(" to {whom}"))),
            text::value(entry.key, &entry.value),
        ),
        Event::Delete(gone) => {
            let publisher = gone.origin.filter(|_| gone.direction == Direction::North);
            let from = text::or_empty(publisher.map(|origin| format!("  from {}", names.node(origin))));
            format!("delete  {}  {}{from}  {}", gone.direction, names.key(gone.key), gone.reason)
        }
        Event::Synced => "synced".into(),
        Event::Reset => "reset   this watch fell behind; what follows replaces all before it".into(),
        other => format!("{other:?}"),
    }
}
