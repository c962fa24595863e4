//! `table`: the commands of the fabric table.

mod history;
mod read;
mod rollout;
mod sync;

use std::path::Path;

use anyhow::{Result, ensure};
use rift_kv_client::{Client, Mirror, Retain};
use serde_json::json;

use crate::args::table::{NameOrPrefix, TableCommand};
use crate::daemon::connect;
use crate::import::{self, Kind};
use crate::output::{self, Output};
use crate::{exec, input, text};

pub fn run(socket: &Path, command: TableCommand, out: &mut Output) -> Result<()> {
    match command {
        TableCommand::Put { name, content, lifetime, guard } => {
            let mut client = connect(socket)?;
            let value = input::value(
                content,
                input::MAX_TABLE_VALUE,
                "an entry of the table holds up to 1 MiB",
                || {
                    Ok(client
                        .table_get(&name)?
                        .entries
                        .first()
                        .is_some_and(|latest| !latest.value.is_empty()))
                },
            )?;
            let hidden =
                if lifetime.retain() == Some(Retain::Fabric) { announcers(&mut client, &name) } else { 0 };
            let mut params = json!(lifetime.table_options());
            params["name"] = name.into();
            params["value"] = base64_simd::STANDARD.encode_to_string(value).into();
            if let Some(version) = guard.if_version {
                params["if_version"] = version.into();
            }
            let result = client.call("table.put", params)?;
            if hidden > 1 {
                output::remark(format_args!(
                    "this hides the entries of {hidden} nodes; if that was not meant, delete it, and let them publish again"
                ));
            }
            if out.wants_json { out.json(&result) } else { Ok(()) }
        }
        TableCommand::Delete { which, guard } => delete(&mut connect(socket)?, which, guard.if_version, out),
        TableCommand::History { name } => history::show(&mut connect(socket)?, &name, out),
        TableCommand::Rollback { name, to, guard } => {
            history::roll_back(&mut connect(socket)?, &name, to, guard.if_version, out)
        }
        TableCommand::Get(get) => read::get(socket, &get, out),
        TableCommand::List(selection) => read::list(&mut connect(socket)?, &selection.filter(), out),
        TableCommand::Watch { selection, exec: None, .. } => {
            read::watch(&mut connect(socket)?, &selection.filter(), out)
        }
        TableCommand::Watch { selection, exec: Some(command), limits } => {
            let (is_latest, filter) = (selection.latest, selection.filter());
            exec::watch(socket, || Mirror::open_table(socket, filter.clone()), is_latest, &command, &limits)
        }
        TableCommand::Rollout { prefix, forget: true, .. } => {
            rollout::forget(&mut connect(socket)?, &prefix, out)
        }
        TableCommand::Rollout { prefix, wait, .. } => {
            rollout::show(socket, &prefix, wait.unwrap_or_default(), out)
        }
        TableCommand::Sync(options) => sync::run(socket, &options, out),
        TableCommand::Explain { name } => read::explain(&mut connect(socket)?, &name, out),
        TableCommand::Publishers => read::publishers(&mut connect(socket)?, out),
        TableCommand::Export(selection) => {
            read::each_page(&mut connect(socket)?, &selection.filter(), |_, entries| {
                entries.iter().try_for_each(|entry| out.json(entry))
            })
        }
        TableCommand::Import(file) => import::run(&mut connect(socket)?, Kind::Table, &file, out),
    }
}

/// How many nodes each publish this name as their own, as far as this client may know.
fn announcers(client: &mut Client, name: &str) -> usize {
    let entries = client.table_get(name).map(|found| found.entries).unwrap_or_default();
    entries.iter().filter(|entry| entry.retain != Some(Retain::Fabric)).count()
}

fn delete(client: &mut Client, which: NameOrPrefix, if_version: Option<u64>, out: &mut Output) -> Result<()> {
    let (deleted, asked) = match which.prefix {
        Some(prefix) => (client.table_delete_prefix(&prefix)?, format!("under {prefix}")),
        None => {
            let name = which.name.unwrap_or_default();
            let deleted = match if_version {
                Some(version) => client.table_delete_if(&name, version)?,
                None => client.table_delete(&name)?,
            };
            read::remark_on_others(client, &name);
            (deleted.into(), format!("named {name}"))
        }
    };
    if out.wants_json {
        out.json(&json!({ "deleted": deleted }))?;
    } else if deleted > 0 {
        out.line(format_args!("deleted {}", text::count(deleted, "entry", "entries")))?;
    }
    ensure!(
        deleted > 0,
        "this node publishes no entry {asked}; a node can delete only its own, and those of the fabric that it holds"
    );
    Ok(())
}
