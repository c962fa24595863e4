//! What the applications of one host have done with the table, and have seen of it.

use std::collections::BTreeMap;

use rift_proto::{Hold, Name, Node, Removal, SystemId, TableEntry, Time};

use super::disk::Disk;

/// The time of day at which every simulation starts, in microseconds.
const EPOCH: u64 = 1_800_000_000_000_000;
/// A value may begin with a number of this many digits, which rises with every put of the simulation.
pub(super) const STAMP_LEN: usize = 8;
/// These names are only ever put together, with one stamp.
pub(super) const BATCH: [&str; 3] = ["t/1/batch/key", "t/1/batch/chain", "t/1/batch/root"];

/// The same, for the fabric.
pub(super) const FABRIC_BATCH: [&str; 2] = ["t/2/pair/chain", "t/2/pair/key"];

/// A name and its origin.
pub(super) type Id = (String, SystemId);
/// A version and a value.
pub(super) type Content = (u64, Vec<u8>);

/// One event of a watch of the whole table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableNotice {
    pub at: Time,
    pub name: String,
    pub origin: SystemId,
    pub version: u64,
    pub removal: Option<Removal>,
}

pub(in crate::sim) struct HostTable {
    /// A restart publishes these again.
    pub published: BTreeMap<Name, Content>,
    /// The last version of each entry that was deleted.
    pub(super) deleted: Vec<(Name, u64)>,
    pub(super) hold: Hold,
    /// In microseconds.
    pub(super) clock_error: i64,
    pub(super) mirror: BTreeMap<Id, Content>,
    /// The lowest stamp that each entry may have from now on, as far as this process has seen.
    floors: BTreeMap<Id, u64>,
    pub notices: Vec<TableNotice>,
    pub(super) disk: Disk,
    pub(super) backup: Disk,
    /// The latest entry of the fabric that each name has shown since the host has had this disk.
    pub(super) latest_shown: BTreeMap<String, (u64, SystemId)>,
}

impl Default for HostTable {
    fn default() -> HostTable {
        HostTable {
            published: BTreeMap::new(),
            deleted: Vec::new(),
            hold: Hold { everything: true, ..Hold::default() },
            clock_error: 0,
            mirror: BTreeMap::new(),
            floors: BTreeMap::new(),
            notices: Vec::new(),
            disk: Disk::default(),
            backup: Disk::default(),
            latest_shown: BTreeMap::new(),
        }
    }
}

pub(super) fn item(entry: &TableEntry) -> (Id, Content) {
    ((entry.name().into(), entry.origin()), (entry.version(), entry.value().into()))
}

fn stamp(value: &[u8]) -> Option<u64> {
    str::from_utf8(value.get(..STAMP_LEN)?).ok()?.parse().ok()
}

impl HostTable {
    pub fn clock(&self, now: Time) -> u64 {
        (EPOCH + (now - Time::ZERO).as_micros() as u64).saturating_add_signed(self.clock_error)
    }

    pub fn restore(&self, node: &mut Node) {
        node.table_mut().set_hold(self.hold.clone());
        self.disk.load(node);
        self.published
            .iter()
            .for_each(|(name, (version, value))| node.table_mut().put(name, value, *version));
    }

    /// The process has ended.
    pub fn reset(&mut self) {
        self.mirror.clear();
        self.floors.clear();
    }

    /// Takes the node's changes, and checks that none is stale and no batch is split. Returns whether there were any.
    pub fn watch(&mut self, node: &mut Node, at: Time) -> bool {
        let (me, changes) = (node.system_id(), node.take_table_changes());
        self.disk.follow(node);
        for change in &changes {
            let ((id, content), removal) = (item(&change.entry), change.removal);
            self.notices.push(TableNotice {
                at,
                name: id.0.clone(),
                origin: id.1,
                version: content.0,
                removal,
            });
            if change.entry.belongs_to_fabric() {
                let (new, floor) = (change.entry.lateness(), self.latest_shown.get(&id.0));
                let has_revoked = !node.table().revoked().is_empty();
                assert!(
                    removal.is_some() || Some(&new) >= floor || has_revoked,
                    "{me:?} went back to {new:?} for {id:?}"
                );
                let floor = floor.map_or(new, |&floor| floor.max(new));
                self.latest_shown.insert(id.0.clone(), floor);
            } else if let Some(stamp) = stamp(&content.1) {
                let floor = self.floors.entry(id.clone()).or_default();
                assert!(stamp >= *floor, "{me:?} went back to {stamp} for {id:?}, after {floor}");
                match removal {
                    Some(Removal::Withdrawn | Removal::Expired) => *floor = stamp + 1,
                    _ => *floor = stamp,
                }
            }
            if removal.is_some() {
                assert!(self.mirror.remove(&id).is_some(), "told to delete {id:?}, which is not there");
            } else if let Some(old) = self.mirror.insert(id.clone(), content.clone()) {
                assert!(
                    (old != content || change.entry.belongs_to_fabric()) && old.0 <= content.0,
                    "{id:?} went from version {} to {}",
                    old.0,
                    content.0
                );
            }
        }
        for origin in changes.iter().filter(|it| BATCH.contains(&it.entry.name())).map(|it| it.entry.origin())
        {
            let stamps =
                BATCH.map(|name| self.mirror.get(&(name.into(), origin)).and_then(|it| stamp(&it.1)));
            assert!(
                stamps.iter().all(|it| *it == stamps[0]),
                "{me:?} shows parts of batches of {origin:?}: {stamps:?}"
            );
        }
        if changes.iter().any(|it| FABRIC_BATCH.contains(&it.entry.name())) {
            let stamps =
                FABRIC_BATCH.map(|name| node.table().view().latest(name).and_then(|it| stamp(it.value())));
            assert_eq!(stamps[0], stamps[1], "{me:?} shows parts of two batches of the fabric");
        }
        !changes.is_empty()
    }
}
