//! The events of a watch, of keys or of the table, as lines.

use std::time::SystemTime;

use anyhow::Result;
use rift_kv_client::{Client, Direction, Event};

use crate::names::{Names, Shown};
use crate::output::{self, Output};
use crate::text;

pub fn print_events(client: &mut Client, mut names: Names, out: &mut Output) -> Result<()> {
    output::exit_when_pipe_closes();
    client.set_timeout(None)?;
    loop {
        let events = client.next_events()?.events;
        let origins = events.iter().filter_map(|event| match event {
            Event::Put(entry) => Some(entry.origin),
            Event::TablePut(entry) => Some(entry.origin),
            _ => None,
        });
        // Print these events even if the daemon has gone. The next read reports that.
        _ = names.learn_of(client, origins);
        let now = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        for event in &events {
            match event {
                _ if !out.wants_json => out.line(format_args!("{now}  {}", describe(event, &names))),
                Event::Put(entry) => {
                    out.json(&names.annotate_with(event, Some(entry.origin), Some(entry.value())))
                }
                Event::TablePut(entry) => {
                    out.json(&names.annotate_with(event, Some(entry.origin), Some(entry.value())))
                }
                Event::Delete(gone) => out.json(&names.annotate_with(event, gone.origin, None)),
                Event::TableDelete(gone) => out.json(&names.annotate_with(event, Some(gone.origin), None)),
                _ => out.json(event),
            }?;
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
            text::or_empty(text::target(entry).map(|whom| format!(" to {whom}"))),
            text::brief_value(entry.key, &entry.value),
        ),
        Event::Delete(gone) => {
            let publisher = gone.origin.filter(|_| gone.direction == Direction::North);
            let from = text::or_empty(publisher.map(|origin| format!("  from {}", names.node(origin))));
            format!("delete  {}  {}{from}  {}", gone.direction, names.key(gone.key), gone.reason)
        }
        Event::TablePut(entry) => {
            format!(
                "put     {}  from {}  {}",
                entry.name,
                names.node(entry.origin),
                text::brief(&entry.value)
            )
        }
        Event::TableDelete(gone) => {
            format!("delete  {}  from {}  {}", gone.name, names.node(gone.origin), gone.reason)
        }
        Event::Synced => "synced".into(),
        Event::Reset => {
            "reset   this watch fell behind, or its access changed; what follows replaces all before it"
                .into()
        }
        other => format!("{other:?}"),
    }
}
