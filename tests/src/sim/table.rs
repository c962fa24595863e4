//! The fabric table in a simulated network: publishing, watching, and what the oracle expects.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use rift_proto::{Name, Node, Removal, SystemId, TableEntry, Time};

use super::capture::brief;
use super::fabric::Draw;
use super::network::Network;
use super::oracle::Oracle;
use super::schedule::Schedule;

/// The time of day at which every simulation starts, in microseconds.
const EPOCH: u64 = 1_800_000_000_000_000;

/// A name and its origin.
type Id = (String, SystemId);
/// A version and a value.
type Content = (u64, Vec<u8>);

/// One event of a watch of the whole table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableNotice {
    pub at: Time,
    pub name: String,
    pub origin: SystemId,
    pub version: u64,
    pub removal: Option<Removal>,
}

/// What the applications of one host have done with the table, and have seen of it.
#[derive(Default)]
pub(super) struct HostTable {
    /// A restart publishes these again.
    pub published: BTreeMap<Name, Content>,
    /// The last version of each entry that was deleted.
    deleted: Vec<(Name, u64)>,
    has_published: bool,
    pub mirror: BTreeMap<Id, Content>,
    pub notices: Vec<TableNotice>,
}

fn clock(now: Time) -> u64 {
    EPOCH + (now - Time::ZERO).as_micros() as u64
}

fn item(entry: &TableEntry) -> (Id, Content) {
    ((entry.name().into(), entry.origin()), (entry.version(), entry.value().into()))
}

impl HostTable {
    pub fn restore(&self, node: &mut Node, now: Time) {
        self.published
            .iter()
            .for_each(|(name, (version, value))| node.table_put(name, value, *version, clock(now)));
    }

    /// Returns whether there was any change.
    pub fn watch(&mut self, node: &mut Node, at: Time) -> bool {
        let before = self.notices.len();
        for change in node.take_table_changes() {
            let ((id, content), removal) = (item(&change.entry), change.removal);
            self.notices.push(TableNotice {
                at,
                name: id.0.clone(),
                origin: id.1,
                version: content.0,
                removal,
            });
            if removal.is_some() {
                assert!(self.mirror.remove(&id).is_some(), "told to delete {id:?}, which is not there");
            } else if let Some(old) = self.mirror.insert(id.clone(), content.clone()) {
                assert!(
                    old != content && old.0 <= content.0,
                    "{id:?} went from version {} to {}",
                    old.0,
                    content.0
                );
            }
        }
        self.notices.len() > before
    }
}

impl Network {
    /// Returns the version.
    #[track_caller]
    pub fn table_put(&mut self, id: SystemId, name: &str, value: impl AsRef<[u8]>) -> u64 {
        let (name, value): (Name, _) = (name.parse().expect("not a name"), value.as_ref());
        let put = |node: &mut Node, now| {
            let version =
                node.table_version(&name, value, None, clock(now)).expect("no version was asked for");
            node.table_put(&name, value, version, clock(now));
            version
        };
        let version = self.drive(id, put).expect("the node is down");
        self.trace(format_args!("! {id:?} puts {name}={} at {version} in the table", brief(value)));
        let table = &mut self.host(id).table;
        table.published.insert(name, (version, value.into()));
        table.has_published = true;
        version
    }

    /// On a node that is down, this takes the entry out of its store.
    pub fn table_delete(&mut self, id: SystemId, name: &str) {
        self.trace(format_args!("! {id:?} deletes {name} from the table"));
        let (name, table): (Name, _) = (name.parse().expect("not a name"), &mut self.host(id).table);
        let version = table.published.remove(&name).map(|(version, _)| version);
        table.deleted.extend(version.map(|version| (name.clone(), version)));
        if let Some(deleted) = self.drive(id, |node, _| node.table_delete(&name, Removal::Withdrawn)) {
            assert_eq!(deleted, version.is_some(), "whether {id:?} had published {name}");
        }
    }

    /// The values that `at` shows for a name, in order of origin.
    pub fn table_values(&self, at: SystemId, name: &str) -> Vec<String> {
        self.node(at)
            .table()
            .of_name(name)
            .map(|entry| String::from_utf8_lossy(entry.value()).into())
            .collect()
    }

    pub fn table_notices(&self, at: SystemId) -> &[TableNotice] {
        &self.hosts[&at].table.notices
    }

    fn table_publishers(&self) -> Vec<SystemId> {
        self.running().filter(|it| it.1.table.has_published).map(|it| it.0).collect()
    }

    /// Whose entries each node shows.
    fn heard_publishers(&self, oracle: &Oracle) -> BTreeMap<SystemId, BTreeSet<SystemId>> {
        match self.table_publishers().is_empty() {
            true => BTreeMap::new(),
            false => self.running().map(|(id, ..)| (id, oracle.table_publishers(id))).collect(),
        }
    }

    pub(super) fn check_tables(&self, oracle: &Oracle) -> Result<()> {
        let (publishers, heard) = (self.table_publishers(), self.heard_publishers(oracle));
        for (id, host, node) in self.running() {
            let shown: BTreeMap<_, _> = node.table().entries(None, None).map(item).collect();
            ensure!(shown == host.table.mirror, "the table's events at {id:?} do not add up to its view");
            let mut expected = BTreeMap::new();
            for &origin in heard.get(&id).into_iter().flatten().filter(|it| publishers.contains(it)) {
                let published = self.hosts[&origin].table.published.iter();
                expected
                    .extend(published.map(|(name, content)| ((name.to_string(), origin), content.clone())));
            }
            let is_wrong = |entry: &&Id| shown.get(*entry) != expected.get(*entry);
            if let Some(entry) = expected.keys().chain(shown.keys()).find(is_wrong) {
                let [shown, expected] =
                    [&shown, &expected].map(|it| it.get(entry).map(|it| (it.0, brief(&it.1))));
                anyhow::bail!(
                    "for {entry:?} in the table, {id:?} shows {shown:?}, but should show {expected:?}"
                );
            }
        }
        Ok(())
    }

    pub(super) fn check_table_is_unchanged_since(&self, settled: Time) -> Result<()> {
        for (id, ..) in self.running() {
            let late = self.table_notices(id).iter().find(|notice| notice.at > settled);
            ensure!(late.is_none(), "a watcher of the table at {id:?} saw {late:?}");
        }
        Ok(())
    }

    /// While adjacencies hold, an entry is deleted only if its publisher did that, and never comes back.
    pub(super) fn check_table_moves_forward(&self) -> Result<()> {
        for (id, host) in &self.hosts {
            let mut reached = BTreeMap::new();
            for notice @ TableNotice { name, origin, version, removal, .. } in &host.table.notices {
                let is_right = match removal {
                    None => reached.insert((name, origin), version) < Some(version),
                    Some(_) => self.hosts[origin]
                        .table
                        .deleted
                        .iter()
                        .any(|it| it.0.as_str() == name && it.1 >= *version),
                };
                ensure!(is_right, "a watcher at {id:?} saw {notice:?}");
            }
        }
        Ok(())
    }
}

impl Oracle<'_> {
    /// Those whose entries `id` passes south: the nodes beneath it, and those that its parents pass to it.
    fn relayed_publishers(&self, id: SystemId) -> BTreeSet<SystemId> {
        if !self.is_ours(id) {
            return BTreeSet::new();
        }
        let from_above = self.parents(id).flat_map(|parent| self.relayed_publishers(parent));
        self.north_publishers(id).into_iter().chain(from_above).collect()
    }

    /// Those whose entries `id` shows.
    pub(super) fn table_publishers(&self, id: SystemId) -> BTreeSet<SystemId> {
        let mut publishers = self.north_publishers(id);
        publishers.extend(self.south_sources(id).flat_map(|source| self.relayed_publishers(source)));
        for child in self.children(id).filter(|&child| self.is_ours(child)) {
            // The three highest of the children that two parents share echo each one's entries to the other.
            let is_echoed = |&parent: &SystemId| {
                self.parents(child).filter(|&other| other != parent).any(|other| {
                    let shared = Vec::from_iter(
                        self.children(parent).filter(|&it| self.children(other).any(|c| c == it)),
                    );
                    shared.iter().rev().take(3).any(|&elected| elected == child)
                })
            };
            publishers.extend(self.parents(child).filter(is_echoed));
        }
        publishers
    }
}

impl Schedule {
    /// An application on a running node puts or deletes an entry of the table.
    pub(super) fn publish_in_table(&mut self, node: SystemId) {
        let name = self.rng.pick(&["a", "a/b", "a-b", "c"]);
        if self.rng.chance(0.25) {
            return self.net.table_delete(node, name);
        }
        let longest = self.rng.pick(&[20, 20, 20, 900, 3000]);
        let mut value = self.rng.u64(..).to_string().into_bytes();
        value.resize(value.len() + self.rng.usize(..longest), b'.');
        self.net.table_put(node, name, value);
    }
}
