//! The random things that applications and operators do with the table.

use rift_proto::{Hold, Removal, SystemId};

use super::disk::Disk;
use super::host::{BATCH, FABRIC_BATCH, STAMP_LEN};
use crate::sim::fabric::Draw;
use crate::sim::schedule::Schedule;

const NAMES: [&str; 8] = ["a", "a/b", "a-b", "c", "t/1", "t/1/x", "t/2/x", "t/2/y/z"];
const PREFIXES: [&str; 6] = ["a", "t", "t/1", "t/2", "t/2/y", "none"];
/// Enough names for more pages than one transfer or one step of the view takes.
const MANY: u32 = 400;

impl Schedule {
    fn next_stamp(&mut self) -> usize {
        self.table_stamp += 1;
        self.table_stamp
    }

    fn table_value(&mut self, stamp: usize) -> Vec<u8> {
        let longest = self.rng.pick(&[20, 20, 20, 900, 3000]);
        let mut value = format!("{stamp:0STAMP_LEN$}").into_bytes();
        value.resize(STAMP_LEN + self.rng.usize(..longest), b'.');
        value
    }

    fn put_entry(&mut self, node: SystemId, name: &str) {
        let stamp = self.next_stamp();
        let value = self.table_value(stamp);
        self.net.table_put(node, name, value);
    }

    /// Some of these names have ordinary entries too.
    fn write_for_fabric(&mut self, node: SystemId) {
        let (name, stamp) = (self.rng.pick(&["f", "a/b", "t/1/f", "t/2/x"]), self.next_stamp());
        let value = self.table_value(stamp);
        match self.rng.u32(..10) {
            ..2 => _ = self.net.fabric_write(node, &[(name, None)]),
            2..4 => _ = self.net.fabric_write(node, &FABRIC_BATCH.map(|name| (name, Some(&value[..])))),
            4 => (0..12).for_each(|it| _ = self.net.fabric_write(node, &[(name, Some(&[it]))])),
            5 => self.net.host(node).table.backup = self.net.back_up(node),
            _ => _ = self.net.fabric_write(node, &[(name, Some(&value))]),
        }
    }

    /// An application on a running node changes the table, or what the node holds of it.
    pub(in crate::sim) fn publish_in_table(&mut self, node: SystemId) {
        if self.fabric_share > 0.0 && self.rng.chance(self.fabric_share) {
            return self.write_for_fabric(node);
        }
        let name = self.rng.pick(&NAMES);
        let first = self.rng.u32(..MANY);
        let many = (first..self.rng.u32(first..=MANY)).map(|number| format!("t/1/n/{number}"));
        match self.rng.u32(..100) {
            ..20 => self.net.table_remove(node, name, self.rng.pick(&[Removal::Withdrawn, Removal::Expired])),
            20..22 => many.for_each(|name| self.put_entry(node, &name)),
            22..24 => many.for_each(|name| self.net.table_delete(node, &name)),
            24..36 => {
                let stamp = self.next_stamp();
                let values = BATCH.map(|_| self.table_value(stamp));
                self.net.table_put_together(node, &[0, 1, 2].map(|at| (BATCH[at], &values[at][..])));
            }
            36..46 => {
                let (node, everything, members) =
                    (self.rng.pick(&self.fabric.nodes), self.rng.chance(0.25), self.rng.bool());
                let prefixes = PREFIXES.into_iter().filter(|_| self.rng.chance(0.25));
                let prefixes = prefixes.map(|prefix| prefix.parse().expect("it is a name")).collect();
                self.net.set_hold(node, Hold { everything, prefixes, members });
            }
            _ => self.put_entry(node, name),
        }
    }

    /// A node that is down may lose some of its entries or its disk, and may wake with a clock that is behind.
    pub(in crate::sim) fn disturb_table(&mut self, node: SystemId) {
        if self.fabric_share > 0.0 && self.rng.chance(0.5) {
            let disk =
                if self.rng.bool() { self.net.hosts[&node].table.backup.clone() } else { Disk::default() };
            self.net.replace_disk(node, disk);
        }
        if self.rng.chance(0.3) {
            NAMES.into_iter().for_each(|name| self.net.table_delete(node, name));
        }
        if self.rng.chance(0.3) {
            self.net.set_clock(node, self.rng.pick(&[0, -60, -1_000_000_000]));
        }
    }
}
