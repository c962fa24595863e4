//! Numbers every put and delete, so that what watchers saw can be judged afterwards.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use rift_proto::{Position, SystemId, Time};

use super::watcher::Notice;

/// A value starts with its version in this many decimal digits.
pub(super) const STAMP_LEN: usize = 6;

type Version = usize;

struct Record {
    at: Time,
    publisher: SystemId,
    position: Position,
    is_delete: bool,
}

/// A record's index is its version.
#[derive(Default)]
pub(super) struct Ledger {
    records: Vec<Record>,
}

fn version_of(value: &[u8]) -> Option<Version> {
    str::from_utf8(value.get(..STAMP_LEN)?).ok()?.parse().ok()
}

impl Ledger {
    /// Returns the value to publish. One shorter than a stamp cannot be traced.
    pub fn record_put(&mut self, at: Time, publisher: SystemId, position: Position, len: usize) -> Vec<u8> {
        let mut value = format!("{:0STAMP_LEN$}", self.records.len()).into_bytes();
        value.resize(len, b'.');
        self.records.push(Record { at, publisher, position, is_delete: false });
        value
    }

    pub fn record_delete(&mut self, at: Time, publisher: SystemId, position: Position) {
        self.records.push(Record { at, publisher, position, is_delete: true });
    }

    /// While adjacencies hold, a north entry only moves forward through its publisher's puts and deletes.
    pub fn check_forward_only(&self, notices: &[Notice]) -> Result<()> {
        let mut reached = BTreeMap::<Position, Version>::new();
        for Notice { at, position, value } in notices.iter().filter(|notice| notice.position.origin.is_some())
        {
            let before = reached.get(position).copied();
            let version = match value {
                Ok(value) => version_of(value).context("a north value has no stamp")?,
                Err(why) => (before.unwrap_or(0)..self.records.len())
                    .find(|&version| {
                        let record = &self.records[version];
                        record.is_delete && record.position == *position && record.at <= *at
                    })
                    .with_context(|| {
                        format!("saw a delete ({why:?}) of live {position:?}, version {before:?}, at {at:?}")
                    })?,
            };
            ensure!(
                Some(version) > before,
                "saw {position:?} go from version {before:?} back to {version} at {at:?}"
            );
            reached.insert(*position, version);
        }
        Ok(())
    }

    /// No value that `node` published before it lost its store, and restarted at `restart`, is seen again.
    pub fn check_stays_gone(&self, notices: &[Notice], node: SystemId, restart: Time) -> Result<()> {
        for Notice { at, position, value } in notices.iter().filter(|notice| notice.at >= restart) {
            let Some(version) = value.as_deref().ok().and_then(version_of) else { continue };
            let record = &self.records[version];
            ensure!(
                record.publisher != node || record.at >= restart,
                "saw version {version} of {position:?}, from before the restart of {node:?}, at {at:?}"
            );
        }
        Ok(())
    }
}
