//! `ca revoke` and `ca adopt`: what the authority tells the fabric, through the local daemon.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Result, bail, ensure};
use rift_kv_client::Client;
use rift_kv_client::messages::{FabricWrite, WritesPage};
use rift_proto::trust::{Authority, Certificate, PublicKey};
use rift_proto::wire::PageId;
use rift_proto::write_decrees;
use serde::Deserialize;
use serde_json::json;

use super::directory::Directory;
use crate::args::ca::Revoke;
use crate::output::{self, Output};
use crate::text::count;

/// The writes for the fabric whose certificates `is_wanted` picks.
fn writes(client: &mut Client, is_wanted: impl Fn(Option<&Certificate>) -> bool) -> Result<Vec<FabricWrite>> {
    let (mut all, mut after, mut last) = (Vec::new(), None, (Vec::new(), is_wanted(None)));
    loop {
        let page = WritesPage::deserialize(client.call("ca.writes", json!({ "after": after }))?)?;
        for write in page.writes {
            // Reading a certificate checks its signature, and most writes have the one of the write before.
            if write.certificate != last.0 {
                last = (
                    write.certificate.clone(),
                    is_wanted(Certificate::parse(&write.certificate).ok().as_ref()),
                );
            }
            all.extend(last.1.then_some(write));
        }
        after = page.next;
        if after.is_none() {
            return Ok(all);
        }
    }
}

fn names(writes: &[FabricWrite]) -> BTreeSet<&str> {
    writes.iter().flat_map(|write| &write.names).map(String::as_str).collect()
}

fn decree(
    client: &mut Client,
    by: &Authority,
    kept: &[FabricWrite],
    revoked: (&str, &[PublicKey]),
) -> Result<()> {
    let ids = kept.iter().map(|write| u128::from_str_radix(&write.id, 16).map(PageId));
    let (ids, now) =
        (ids.collect::<Result<Vec<_>, _>>()?, SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as u64);
    for page in write_decrees(by, &ids, revoked, now) {
        client.call("ca.decree", json!({ "page": base64_simd::STANDARD.encode_to_string(page.encode()) }))?;
    }
    Ok(())
}

pub fn revoke(client: &mut Client, request: Revoke, out: &mut Output) -> Result<()> {
    let Revoke { directory: path, name, keep_entries, drop_entries } = request;
    let directory = Directory::open(&path)?;
    let keys = Vec::from_iter(directory.issued_to(&name).map(Certificate::public_key));
    ensure!(!keys.is_empty(), "the authority in {} has issued no credential to {name:?}", path.display());
    ensure!(
        client.status()?.name != name,
        "this node is {name:?}, and could tell no other: revoke it on another node"
    );
    let mut written = writes(client, |it| it.is_some_and(|it| keys.contains(&it.public_key())))?;
    let kept_before = written.extract_if(.., |write| write.is_vouched_for).count();
    if kept_before > 0 {
        output::remark(format_args!(
            "{} that an earlier decree has kept will stay",
            count(kept_before, "write", "writes")
        ));
    }
    let names = names(&written);
    if !out.wants_json {
        names.iter().try_for_each(|name| out.line(name))?;
    }
    let entries = count(names.len(), "entry", "entries");
    if !(names.is_empty() || keep_entries || drop_entries) {
        if out.wants_json {
            out.json(&json!({ "revoked": false, "entries": names }))?;
        }
        out.flush()?;
        bail!(
            "{name} has put or deleted {entries} of the fabric, so nothing was revoked yet. Pass --keep-entries if you \
             trust those writes, or --drop-entries to go back to the versions before them"
        );
    }
    decree(client, &directory.authority, if keep_entries { &written } else { &[] }, (&name, &keys))?;
    match (out.wants_json, names.is_empty(), keep_entries) {
        (true, ..) => out.json(&json!({ "revoked": true, "entries": names })),
        (_, true, _) => out.line(format_args!("revoked {name}")),
        (.., true) => out.line(format_args!("revoked {name}, and kept its writes to {entries}")),
        (.., false) => out.line(format_args!("revoked {name}, and dropped its writes to {entries}")),
    }
}

pub fn adopt(client: &mut Client, path: &Path, out: &mut Output) -> Result<()> {
    let authority = Directory::open(path)?.authority;
    let orphans = writes(client, |it| it.is_none_or(|it| it.authority() != authority.public_key()))?;
    decree(client, &authority, &orphans, ("", &[]))?;
    let names = names(&orphans);
    if out.wants_json {
        return out.json(&json!({ "entries": names }));
    }
    names.iter().try_for_each(|name| out.line(name))?;
    out.line(format_args!("adopted {}", count(names.len(), "entry", "entries")))
}
