//! What a watch reports.

use rift_proto::{Direction, Key, KeyTarget, SystemId};
use serde::{Deserialize, Serialize};

use crate::messages::{Entry, base64};
use crate::options::Retain;
use crate::table::{TableDeletion, TableEntry};

/// Names a watch within its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct WatchId(u64);

/// One notification: the next events of one watch.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Events {
    pub watch: WatchId,
    pub revision: u64,
    pub events: Vec<Event>,
}

/// One event of a watch. Applying them in order reproduces what `list` returns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case", try_from = "FlatEvent")]
#[non_exhaustive]
pub enum Event {
    Put(Entry),
    Delete(Deletion),
    /// The snapshot is complete.
    Synced,
    /// The reader fell behind, or what it may read has changed. A fresh snapshot follows, and replaces all
    /// that came before.
    Reset,
    /// A put, from a watch of the table.
    #[serde(rename = "put")]
    TablePut(TableEntry),
    /// A delete, from a watch of the table.
    #[serde(rename = "delete")]
    TableDelete(TableDeletion),
}

/// An entry that is gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Deletion {
    pub key: Key,
    pub direction: Direction,
    /// Always present for a north entry. A south entry is identified without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<SystemId>,
    /// Why it is gone, for information only: `withdrawn`, `unreachable`, `expired` or `untargeted`.
    pub reason: String,
}

/// The fields of every kind of event, so that one can be read in a single pass. For a tagged enum, serde
/// would buffer every field before it picks the variant.
#[derive(Deserialize)]
struct FlatEvent {
    #[serde(rename = "type")]
    kind: Kind,
    key: Option<Key>,
    name: Option<String>,
    #[serde(default)]
    version: u64,
    direction: Option<Direction>,
    origin: Option<SystemId>,
    #[serde(default, with = "base64")]
    value: Vec<u8>,
    #[serde(default)]
    mask: KeyTarget,
    #[serde(default)]
    transit: bool,
    #[serde(default)]
    reason: String,
    retain: Option<Retain>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Put,
    Delete,
    Synced,
    Reset,
}

impl TryFrom<FlatEvent> for Event {
    type Error = &'static str;

    fn try_from(event: FlatEvent) -> Result<Event, Self::Error> {
        const INCOMPLETE: &str = "an event lacks its key, direction or origin";
        let FlatEvent { kind, key, name, version, direction, origin, value, mask, transit, reason, retain } =
            event;
        match (kind, key.zip(direction), origin) {
            (Kind::Put, None, Some(origin)) => {
                let name = name.ok_or(INCOMPLETE)?;
                Ok(Event::TablePut(TableEntry { name, origin, version, value, retain }))
            }
            (Kind::Delete, None, Some(origin)) => {
                let name = name.ok_or(INCOMPLETE)?;
                Ok(Event::TableDelete(TableDeletion { name, origin, reason }))
            }
            (Kind::Synced, ..) => Ok(Event::Synced),
            (Kind::Reset, ..) => Ok(Event::Reset),
            (Kind::Put, Some((key, direction)), Some(origin)) => {
                Ok(Event::Put(Entry { key, direction, origin, value, mask, transit }))
            }
            (Kind::Delete, Some((key, direction)), _)
                if origin.is_some() || direction == Direction::South =>
            {
                Ok(Event::Delete(Deletion { key, direction, origin, reason }))
            }
            _ => Err(INCOMPLETE),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_is_written_as_it_was_read() {
        for text in [
            r#"{"type":"put","key":"200/1","direction":"south","origin":"0x0000000000000065","value":"aGk=","mask":"0x0000000000000007","transit":true}"#,
            r#"{"type":"delete","key":"200/1","direction":"north","origin":"0x0000000000000065","reason":"expired"}"#,
            r#"{"type":"put","name":"a/b","origin":"0x0000000000000065","version":7,"value":"aGk="}"#,
            r#"{"type":"put","name":"a/b","origin":"0x0000000000000065","version":7,"value":"","retain":"fabric"}"#,
            r#"{"type":"delete","name":"a/b","origin":"0x0000000000000065","reason":"withdrawn"}"#,
            r#"{"type":"synced"}"#,
            r#"{"type":"reset"}"#,
        ] {
            let event: Event = serde_json::from_str(text).unwrap();
            assert_eq!(serde_json::to_string(&event).unwrap(), text);
        }
    }

    #[test]
    fn a_north_delete_needs_its_origin() {
        let error = serde_json::from_str::<Event>(r#"{"type":"delete","key":"200/1","direction":"north"}"#);
        assert!(error.unwrap_err().to_string().contains("lacks its key, direction or origin"));
    }
}
