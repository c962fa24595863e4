//! `table history` and `table rollback`: the earlier versions of a name that belongs to the fabric.

use anyhow::{Result, ensure};
use rift_kv_client::{Client, TableVersion};
use serde::Serialize;
use serde_json::json;

use crate::names::Names;
use crate::output::Output;
use crate::text;

pub fn show(client: &mut Client, name: &str, out: &mut Output) -> Result<()> {
    #[derive(Serialize)]
    struct History<T> {
        versions: Vec<T>,
    }
    let versions = client.table_history(name)?;
    if out.wants_json {
        // The daemon has named the origins, so this only adds `text`.
        let names = Names::default();
        let annotated = versions.iter().map(|it| names.annotate_with(it, None, it.value.as_deref()));
        out.json(&History { versions: annotated.collect() })?;
    } else {
        out.table(["VERSION", "TIME", "ORIGIN", "USER", "NOTE", "VALUE"], versions.iter().map(row))?;
    }
    ensure!(!versions.is_empty(), "{name} has no history; only an entry put with `--retain fabric` has one");
    Ok(())
}

fn row(version: &TableVersion) -> [String; 6] {
    [
        version.version.to_string(),
        text::or_empty(text::time_of_version(version.version)),
        version.origin_name.clone(),
        version.user.clone(),
        text::or_empty(version.unseen.then_some("replaced unseen")),
        version.value.as_deref().map_or("deleted".into(), text::brief),
    ]
}

pub fn roll_back(
    client: &mut Client,
    name: &str,
    to: Option<u64>,
    if_version: Option<u64>,
    out: &mut Output,
) -> Result<()> {
    let result =
        client.call("table.rollback", json!({ "name": name, "to": to, "if_version": if_version }))?;
    if out.wants_json {
        out.json(&result)
    } else {
        out.line(format_args!("rolled {name} back, as version {}", result["version"]))
    }
}
