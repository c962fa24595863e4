//! `backup` and `export --own`: what this node itself has stored and published.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rift_kv_client::{Client, Direction, Entry};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::output::Output;

/// A key as it was put on this node.
#[derive(Deserialize, Serialize)]
pub struct Published {
    #[serde(flatten)]
    entry: Entry,
    retain: String,
    /// Seconds that are left.
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl: Option<f64>,
}

impl Published {
    pub fn describe(&self) -> String {
        let kept = match self.retain.as_str() {
            "disk" => "on disk",
            "memory" => "until the daemon stops",
            _ => "until its client disconnects",
        };
        let left = self.ttl.map(|ttl| humantime::format_duration(Duration::from_secs(ttl.ceil() as u64)));
        let expiry = left.map_or("has no ttl".into(), |left| format!("expires in {left}"));
        format!("This node's own {} copy is kept {kept}, and {expiry}.", self.entry.direction)
    }
}

pub fn export(
    client: &mut Client,
    prefix: Option<&str>,
    direction: Option<Direction>,
    out: &mut Output,
) -> Result<()> {
    #[derive(Deserialize)]
    struct Page {
        entries: Vec<Published>,
        next: Option<String>,
    }
    let wanted = |Published { entry, .. }: &&Published| {
        direction.is_none_or(|it| it == entry.direction) && (prefix.is_some() || !entry.key.is_tie_break())
    };
    let mut after = None;
    loop {
        let page = Page::deserialize(client.call("published", json!({ "prefix": prefix, "after": after }))?)?;
        page.entries.iter().filter(wanted).try_for_each(|own| out.json(own))?;
        after = page.next;
        if after.is_none() {
            return Ok(());
        }
    }
}

/// Saves a backup. An existing file is replaced only once the new one is complete. Only its owner may read
/// it.
pub fn backup(client: &mut Client, path: &Path, out: &mut Output) -> Result<()> {
    if path == Path::new("-") {
        ensure!(!out.is_terminal(), "a backup is not text; name a file, or redirect the output");
        return fetch(client, |part| out.raw(part)).map(drop);
    }
    let cannot_write = || format!("cannot write {}", path.display());
    let is_replaceable = path.metadata().map_or(true, |file| file.is_file());
    ensure!(is_replaceable, "{} is not an ordinary file; use - for standard output", path.display());
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = NamedTempFile::new_in(directory).with_context(cannot_write)?;
    let bytes = fetch(client, |part| draft.write_all(part).with_context(cannot_write))?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    draft.persist(path).with_context(cannot_write)?;
    File::open(directory).and_then(|directory| directory.sync_all()).with_context(cannot_write)?;
    if out.wants_json {
        out.json(&json!({ "bytes": bytes }))
    } else {
        out.line(format_args!("wrote {bytes} bytes to {}", path.display()))
    }
}

/// Fetches a backup part by part, and returns its size.
fn fetch(client: &mut Client, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<u64> {
    #[derive(Deserialize)]
    struct Part {
        bytes: u64,
        data: String,
        next: Option<String>,
    }
    let mut after = None;
    loop {
        let part = Part::deserialize(client.call("backup", json!({ "after": after }))?)?;
        take(&base64_simd::STANDARD.decode_to_vec(part.data).ok().context("the daemon sent no base64")?)?;
        after = part.next;
        if after.is_none() {
            return Ok(part.bytes);
        }
    }
}
