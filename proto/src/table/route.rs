//! What a node does with the carriers under one key: which it reads, which it passes south, and which it
//! echoes.
//!
//! To *echo* is to send a parent's own carrier north again, so that this node's other parents hear of it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::Table;
use super::assembly::Loss;
use super::detours::Occupants;
use super::entry::TableEntry;
use crate::event::Journal;
use crate::kv::{Entry, KeyContents, Store};
use crate::reason::DropReason;
use crate::time::Time;
use crate::topology::{Source, Topology};
use crate::types::{Direction, Key, SystemId};
use crate::wire::Carrier;

/// How a carrier came to this node.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    /// From its publisher, which is this node or lies beneath it.
    North,
    /// From a parent. `is_echoed` says that the parent published it, and that this node is to echo it.
    South { is_echoed: bool },
    /// From a neighbour at the same level, or a child's echo of another parent's carrier. Passing it south could
    /// keep it alive after its publisher has gone.
    Sideways,
}

#[derive(Clone, Copy)]
pub(super) struct Copy<'a> {
    pub entry: &'a Entry,
    pub source: Option<Source>,
    pub carrier: Carrier<'a>,
    way: Way,
}

impl Copy<'_> {
    pub fn may_go_south(&self) -> bool {
        self.way != Way::Sideways
    }
}

/// Every node prefers the publisher with the lowest System ID. So in a collision, the other publisher gets
/// the winner's carrier, and notices.
fn best<'a>(copies: impl Iterator<Item = &'a Copy<'a>>) -> Option<&'a Copy<'a>> {
    copies.max_by_key(|copy| (Reverse(copy.carrier.publisher), copy.carrier.stamp, copy.way == Way::North))
}

/// The children that echo, each with the publishers whose carriers it may echo: its parents.
#[derive(Default)]
pub(super) struct Echoes(BTreeMap<SystemId, Vec<SystemId>>);

impl Echoes {
    fn parents_of(child: SystemId, me: SystemId, topology: &Topology) -> Vec<SystemId> {
        let parents =
            Vec::from_iter(topology.report(child, Direction::North).into_iter().flat_map(|it| it.parents()));
        if parents.contains(&me) { parents } else { Vec::new() }
    }

    fn allows(&mut self, child: SystemId, publisher: SystemId, me: SystemId, topology: &Topology) -> bool {
        self.0.entry(child).or_insert_with(|| Echoes::parents_of(child, me, topology)).contains(&publisher)
    }

    /// Whether the parents of an echoing child have changed. If so, every echo must be checked again.
    pub fn have_changed(&mut self, me: SystemId, topology: &Topology) -> bool {
        let has_changed =
            self.0.iter().any(|(&child, parents)| *parents != Echoes::parents_of(child, me, topology));
        if has_changed {
            self.0.clear();
        }
        has_changed
    }
}

impl Table {
    pub(super) fn route(
        &mut self,
        key: Key,
        store: &mut Store,
        topology: &Topology,
        journal: &mut Journal,
        now: Time,
    ) {
        let KeyContents { carriers, is_ordinary } = self.detours.contents_of(key, store);
        let mut copies = SmallVec::<[Copy; 4]>::new();
        for (entry, source) in &carriers {
            // Parents mostly send the same bytes, which are then held once.
            let is_same = |last: &&Copy| std::ptr::eq(last.entry.value(), entry.value());
            let known = copies.last().filter(is_same).map(|last| last.carrier);
            match known.map_or_else(|| Carrier::decode(entry.value()), Ok) {
                Ok(carrier) => {
                    let way = self.way_of(entry, *source, &carrier, topology);
                    copies.extend(way.map(|way| Copy { entry, source: *source, carrier, way }));
                }
                Err(error) => journal.count_drop(&DropReason::MalformedCarrier(error)),
            }
        }
        let me = self.me;
        let is_own = |copy: &&Copy| copy.carrier.publisher == me;
        if let Some(returned) = best(copies.iter().filter(|copy| is_own(copy) && copy.way != Way::North)) {
            self.own.note_returned(&returned.carrier, now);
        }
        if is_ordinary || !copies.iter().all(|copy| is_own(&copy)) {
            self.move_own_carrier(key, store);
        }

        let stranger = best(copies.iter().filter(|copy| !is_own(copy))).map(|copy| &copy.carrier);
        let has_other_use = is_ordinary || copies.iter().any(|it| is_own(&it));
        let in_the_clear = stranger.filter(|_| !has_other_use);
        let occupants = Occupants { key, copies: &copies, me, in_the_clear, is_ordinary };
        self.detours.follow(occupants, store, &mut self.picker);
        let is_taken = self.read(key, stranger, has_other_use);
        let to_relay = best(copies.iter().filter(|copy| copy.may_go_south() && (is_taken || is_own(copy))));
        store.relay_carrier(key, to_relay.map(|copy| copy.entry));
        if self.own_carrier(key, store).is_none() {
            let to_echo =
                best(copies.iter().filter(|copy| is_taken && copy.way == Way::South { is_echoed: true }));
            store.set_north_carrier(key, to_echo.map(|copy| copy.entry.value()));
        }
    }

    /// How a carrier came here. `None` if it is to be ignored: it is this node's own echo, or a node beneath
    /// has sent it in another publisher's name and may not echo that publisher.
    fn way_of(
        &mut self,
        entry: &Entry,
        source: Option<Source>,
        carrier: &Carrier,
        topology: &Topology,
    ) -> Option<Way> {
        let is_from_publisher = carrier.publisher == entry.origin();
        match source {
            Some(source) if source.is_east_west => Some(Way::Sideways),
            Some(source) => Some(Way::South { is_echoed: source.is_echoed && is_from_publisher }),
            None if is_from_publisher => Some(Way::North),
            None if entry.origin() == self.me => None,
            None => self
                .echoes
                .allows(entry.origin(), carrier.publisher, self.me, topology)
                .then_some(Way::Sideways),
        }
    }

    fn own_carrier<'a>(&self, key: Key, store: &'a Store) -> Option<Carrier<'a>> {
        Carrier::decode(store.north_carrier(key)?).ok().filter(|carrier| carrier.publisher == self.me)
    }

    /// Moves this node's carrier to another key. Both publishers in a collision move, since the one with the
    /// lower ID cannot tell whether the other has noticed.
    pub(super) fn move_own_carrier(&mut self, key: Key, store: &Store) {
        if let Some(carrier) = self.own_carrier(key, store) {
            self.picker.avoid(key);
            self.own.move_from(key, carrier.name, carrier.part);
        }
    }

    /// Takes the carrier that a key now has from another node. Returns false if the limits leave no room for it.
    fn read(&mut self, key: Key, carrier: Option<&Carrier>, has_other_use: bool) -> bool {
        let held = self.admission.held(key);
        if held.is_some() && held.map(TableEntry::carrier).as_ref() == carrier {
            return true;
        }
        let has_other_entry = held.zip(carrier).is_some_and(|(old, new)| {
            (old.origin(), old.name_bytes()) != (new.publisher, new.name.as_bytes())
        });
        let loss = if has_other_use || has_other_entry { Loss::Displaced } else { Loss::Gone };
        let part = carrier.map(TableEntry::of);
        let refusal = part.as_ref().and_then(|part| Some((part.origin(), self.admit(key, part).err()?)));
        let (is_taken, part) = (refusal.is_none(), part.filter(|_| refusal.is_none()));
        self.admission.set_refused(key, refusal);
        let old = self.admission.swap(key, part.clone());
        self.assembler.replace(old, part, loss, &mut self.draft);
        is_taken
    }
}
