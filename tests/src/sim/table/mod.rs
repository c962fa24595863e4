//! The fabric table in a simulated network: publishing, watching, and what the oracle expects.

mod check;
mod disk;
mod host;
mod lasting;
mod schedule;

pub use disk::Disk;
pub(super) use host::HostTable;
pub use host::TableNotice;
use rift_proto::{Hold, Intent, Member, Name, Plan, Removal, SystemId};

use super::capture::brief;
use super::network::Network;

impl Network {
    /// Returns the version.
    #[track_caller]
    pub fn table_put(&mut self, id: SystemId, name: &str, value: impl AsRef<[u8]>) -> u64 {
        let (name, value): (Name, _) = (name.parse().expect("not a name"), value.as_ref());
        let clock = self.hosts[&id].table.clock(self.now);
        let plan =
            self.node(id).table().plan(&name, Intent { value: Some(value), ..Intent::default() }, clock);
        let version = match plan.expect("no version was asked for") {
            Plan::Own(version) => version,
            plan => {
                self.fabric_write(id, &[(name.as_str(), Some(value))]);
                return plan.version();
            }
        };
        self.with_node(id, |node| node.table_mut().put(&name, value, version));
        self.trace(format_args!("! {id:?} puts {name}={} at {version} in the table", brief(value)));
        self.host(id).table.published.insert(name, (version, value.into()));
        version
    }

    /// As `table.put_many` does for a small batch.
    pub fn table_put_together(&mut self, id: SystemId, entries: &[(&str, &[u8])]) {
        entries.iter().for_each(|(name, value)| _ = self.table_put(id, name, value));
        self.with_node(id, |node| node.table_mut().bind_staged());
    }

    /// On a node that is down, this takes the entry out of its store.
    pub fn table_delete(&mut self, id: SystemId, name: &str) {
        self.table_remove(id, name, Removal::Withdrawn);
    }

    pub fn table_remove(&mut self, id: SystemId, name: &str, why: Removal) {
        self.trace(format_args!("! {id:?} deletes {name} from the table"));
        let (name, table): (Name, _) = (name.parse().expect("not a name"), &mut self.host(id).table);
        let version = table.published.remove(&name).map(|(version, _)| version);
        table.deleted.extend(version.map(|version| (name.clone(), version)));
        if let Some(deleted) = self.drive(id, |node, _| node.table_mut().delete(&name, why)) {
            assert_eq!(deleted, version.is_some(), "whether {id:?} had published {name}");
        }
    }

    /// It lasts over restarts.
    pub fn set_hold(&mut self, id: SystemId, hold: Hold) {
        self.trace(format_args!("! {id:?} has {hold:?}"));
        self.drive(id, |node, _| node.table_mut().set_hold(hold.clone()));
        self.host(id).table.hold = hold;
    }

    /// Puts a host's clock this many seconds ahead of the true time, or behind it.
    pub fn set_clock(&mut self, id: SystemId, seconds: i64) {
        self.host(id).table.clock_error = seconds * 1_000_000;
        let time_of_day = self.hosts[&id].table.clock(self.now);
        self.drive(id, |node, now| node.table_mut().set_time_of_day(time_of_day, now));
    }

    /// The values that `at` shows for a name, in order of origin.
    pub fn table_values(&self, at: SystemId, name: &str) -> Vec<String> {
        self.node(at)
            .table()
            .view()
            .of_name(name)
            .map(|entry| String::from_utf8_lossy(entry.value()).into())
            .collect()
    }

    pub fn table_notices(&self, at: SystemId) -> &[TableNotice] {
        &self.hosts[&at].table.notices
    }

    /// Each member that `at` lists, with its state.
    pub fn members(&self, at: SystemId) -> Vec<Member> {
        self.node(at).table().members().list(self.hosts[&at].table.clock(self.now))
    }
}
