//! `put` and `delete`.

use std::os::unix::ffi::OsStringExt;

use anyhow::{Result, ensure};
use rift_kv_client::Client;
use serde_json::json;

use crate::args::{Delete, Put};
use crate::output::Output;
use crate::{input, text};

/// No setting lets a value outgrow a datagram. Below this the daemon refuses, and names its own limit.
const MAX_VALUE_LEN: u64 = u16::MAX as u64;

pub fn put(client: &mut Client, put: Put, out: &mut Output) -> Result<()> {
    let value = match (put.file, put.hex) {
        (Some(file), _) => input::read(&file, MAX_VALUE_LEN)?,
        (_, Some(bytes)) => bytes.into(),
        _ => put.value.unwrap_or_default().into_vec(),
    };
    let options = put.lifetime.options(put.way.direction());
    let options = match put.mask {
        Some(mask) => options.mask(mask),
        None if put.to_leaves => options.to_leaves(),
        None if put.to.is_empty() => options,
        None => options.to_nodes(&put.to),
    };
    let revision = client.put(&put.key, value, &options)?;
    if out.wants_json { out.json(&json!({ "revision": revision })) } else { Ok(()) }
}

pub fn delete(client: &mut Client, Delete { way, keys }: Delete, out: &mut Output) -> Result<()> {
    let direction = way.direction();
    let (deleted, asked) = match keys.prefix {
        Some(prefix) => (client.delete_prefix(&prefix, direction)?, format!("under {prefix}")),
        None => {
            let key = keys.key.unwrap_or_default();
            (client.delete(&key, direction)?.into(), key)
        }
    };
    if out.wants_json {
        out.json(&json!({ "deleted": deleted }))?;
    } else if deleted > 0 {
        out.line(format_args!("deleted {}", text::count(deleted, "key", "keys")))?;
    }
    ensure!(deleted > 0, "this node publishes no {direction} key {asked}; a node can delete only its own");
    Ok(())
}
