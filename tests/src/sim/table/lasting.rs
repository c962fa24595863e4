//! The entries that belong to the fabric: writing them, and what the oracle expects of them.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use rift_proto::wire::{LastingPage, PageId};
use rift_proto::{Intent, LastingEntry, Name, Owner, Plan, SystemId};

use super::check::{topic, touches};
use super::disk::{Disk, Written};
use crate::sim::capture::brief;
use crate::sim::network::Network;
use crate::sim::oracle::Oracle;

impl Network {
    /// Puts or deletes entries of the fabric, which must be in order of name. Gives the pages that this has written.
    #[track_caller]
    pub fn fabric_write(&mut self, id: SystemId, entries: &[(&str, Option<&[u8]>)]) -> Vec<PageId> {
        let (clock, table) = (self.hosts[&id].table.clock(self.now), self.node(id).table());
        let names = Vec::from_iter(entries.iter().map(|it| it.0.parse::<Name>().expect("not a name")));
        let planned = names.iter().zip(entries).filter_map(|(name, &(_, value))| {
            match table.plan(name, Intent { value, owner: Owner::Fabric, ..Intent::default() }, clock) {
                Ok(Plan::Lasting(version)) => Some(LastingEntry { name, version, value }),
                _ => None,
            }
        });
        let planned = Vec::from_iter(planned);
        for LastingEntry { name, version, value } in &planned {
            self.trace(format_args!(
                "! {id:?} writes {name}={:?} at {version} for the fabric",
                value.map(brief)
            ));
        }
        let (pages, _) = table.write_lasting("user", planned);
        self.publish_pages(id, &pages);
        pages.iter().map(LastingPage::id).collect()
    }

    /// Stores them first, as the daemon does.
    pub fn publish_pages(&mut self, id: SystemId, pages: &[LastingPage]) {
        self.host(id).table.disk.pages.extend(pages.iter().map(|page| (page.id(), page.clone())));
        self.with_node(id, |node| pages.iter().for_each(|page| node.table_mut().publish_lasting(page)));
    }

    /// Runs until a neighbour has it, as a client's put does.
    #[track_caller]
    pub fn fabric_put(&mut self, id: SystemId, name: &str, value: impl AsRef<[u8]>) {
        let pages = self.fabric_write(id, &[(name, Some(value.as_ref()))]);
        self.run_until(|net| pages.iter().all(|&page| net.node(id).table().is_confirmed(page)));
    }

    pub fn back_up(&self, id: SystemId) -> Disk {
        self.hosts[&id].table.disk.clone()
    }

    /// Ends the process, and gives the host another disk.
    pub fn replace_disk(&mut self, id: SystemId, disk: Disk) {
        self.crash(id);
        self.trace(format_args!("! {id:?} has another disk, with {} pages", disk.pages.len()));
        let table = &mut self.host(id).table;
        (table.disk, table.latest_shown) = (disk, BTreeMap::new());
    }

    /// Whether a node, or one beneath it, holds a name's topic.
    fn wants(&self, oracle: &Oracle, id: SystemId, name: &str) -> bool {
        touches(&self.hosts[&id].table.hold, &topic(name))
            || oracle.children(id).any(|child| oracle.is_ours(child) && self.wants(oracle, child, name))
    }

    /// Each node's history is that of its disk, and it lacks nothing that a neighbour should have given it.
    pub(super) fn check_lasting(&self, oracle: &Oracle) -> Result<()> {
        let disks =
            BTreeMap::from_iter(self.running().map(|(id, host, _)| (id, host.table.disk.histories())));
        for (id, host, node) in self.running() {
            for (name, on_disk) in &disks[&id] {
                let history = node.table().history(&name.parse()?).into_iter().map(|it| it.entry);
                let history =
                    Vec::from_iter(history.map(|it| {
                        (it.version(), it.origin(), (!it.is_deletion()).then(|| it.value().to_vec()))
                    }));
                ensure!(history == *on_disk, "the history of {name} at {id:?} is not that of its disk");
            }
            let (above, ring) = (BTreeSet::from_iter(oracle.parents(id)), oracle.ring(id));
            let givers = disks.iter().filter(|(_, disk)| !disk.is_empty());
            for (&giver, theirs) in givers.filter(|(it, _)| oracle.adjacent(id, **it)) {
                for (name, versions) in theirs {
                    let takes = oracle.level(giver) < oracle.level(id)
                        || ring.contains(&giver)
                        || touches(&host.table.hold, &topic(name))
                        || above.contains(&giver) && self.wants(oracle, id, name);
                    let own = disks[&id].get(name).map_or(&[][..], |it| it);
                    let is_too_old =
                        |it: &Written| own.get(9).is_some_and(|last| (it.0, it.1) <= (last.0, last.1));
                    let lacking = versions.iter().find(|it| !own.contains(it) && !is_too_old(it));
                    ensure!(
                        !takes || lacking.is_none(),
                        "{id:?} lacks {name} at {:?}, which {giver:?} has",
                        lacking.map(|it| it.0)
                    );
                }
            }
        }
        Ok(())
    }
}
