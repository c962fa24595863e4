//! Issuing this node's own TIEs: new content, refreshes, purges and superseding (RFC 9692 6.3.7).

use std::sync::Arc;

use super::{Flooder, Lane};
use crate::lsdb::{DEFAULT_LIFETIME, Holding, Instance, PURGE_LIFETIME, Record};
use crate::time::Time;
use crate::wire::{
    AuthKey, Direction, Element, KeyValueElement, Level, Map, NodeElement, PrefixElement, SeqNr, Tie, TieId,
    TieType,
};

/// A first sequence number is below this.
const FIRST_SEQ_LIMIT: u64 = 1 << 30;
/// Enough for the TIEs of two million small keys.
const MAX_RETIRED: usize = 1 << 17;
/// Reissuing takes a few microseconds for each TIE.
const REISSUES_PER_TURN: usize = 256;

impl Flooder {
    /// Issues `element`, and keeps it alive. Without one, purges the TIE. By default the lane follows
    /// from the size of the change.
    pub fn originate(
        &mut self,
        id: TieId,
        element: Option<Element>,
        lane: Option<Lane>,
        now: Time,
    ) -> Arc<Tie> {
        let old = self.lsdb.get(id);
        let last = old.as_ref().map(|old| old.seq).or_else(|| self.retired.remove(&id));
        let seq = last.map_or_else(|| SeqNr(self.rng.u64(..FIRST_SEQ_LIMIT)), |last| last.plus(1));
        self.issue(id, seq, element, old.as_ref(), lane, now)
    }

    /// `bump_own_tie`. The leap is random, so that it does not land on another forgotten instance.
    pub(super) fn supersede(&mut self, seen: Instance, old: Option<&Record>, now: Time) {
        let leap = self.rng.u64(SeqNr::LEAP..SeqNr::LEAP << 8);
        self.retired.remove(&seen.id);
        self.issue(seen.id, seen.seq.plus(leap), old.and_then(maintained_element), old, None, now);
    }

    fn issue(
        &mut self,
        id: TieId,
        seq: SeqNr,
        element: Option<Element>,
        old: Option<&Record>,
        lane: Option<Lane>,
        now: Time,
    ) -> Arc<Tie> {
        let is_purge = element.is_none();
        let element = element.unwrap_or_else(|| self.empty_element(id.tietype));
        let tie = Arc::new(Tie::originate(id, seq, self.level, element, self.origin_key.as_ref()));
        let record = if is_purge {
            Record::new(seq, PURGE_LIFETIME, Holding::Content(tie.clone()), now)
        } else {
            Record::new(seq, DEFAULT_LIFETIME, Holding::Maintained(tie.clone()), now)
        };
        let lane =
            lane.unwrap_or_else(|| Lane::of_update(old.and_then(Record::content).map(Arc::as_ref), &tie));
        self.peers.iter_mut().for_each(|peer| peer.offer(id, &record, lane));
        self.install(id, record, lane, now);
        tie
    }

    fn empty_element(&self, tietype: TieType) -> Element {
        let prefixes = PrefixElement { prefixes: Map(Vec::new()) };
        match tietype {
            TieType::NODE => Element::Node(self.bare_node_element()),
            TieType::KEY_VALUE => Element::Keyvalues(KeyValueElement { keyvalues: Map(Vec::new()) }),
            // This System ID may have belonged to a router.
            TieType::PREFIX => Element::Prefixes(prefixes),
            TieType(4) => Element::PositiveDisaggregationPrefixes(prefixes),
            TieType(5) => Element::NegativeDisaggregationPrefixes(prefixes),
            TieType(8) => Element::ExternalPrefixes(prefixes),
            TieType(9) => Element::PositiveExternalDisaggregationPrefixes(prefixes),
            _ => Element::Unknown,
        }
    }

    /// This node's Node TIE without neighbours.
    pub fn bare_node_element(&self) -> NodeElement {
        NodeElement { level: self.level.unwrap_or(Level::LEAF), ..self.node_template.clone() }
    }

    /// Remembers the last number of a purged TIE, so that its next use is newer than any copy of it.
    pub(super) fn retire(&mut self, id: TieId, seq: SeqNr) {
        if self.retired.len() < MAX_RETIRED {
            self.retired.insert(id, seq);
        }
        self.peers.iter_mut().for_each(|peer| peer.set_holds(id, false));
    }

    pub fn set_origin_key(&mut self, key: Option<AuthKey>) {
        if self.origin_key != key {
            self.origin_key = key;
            self.reissue_all();
        }
    }

    pub(super) fn reissue_all(&mut self) {
        for direction in [Direction::South, Direction::North] {
            self.lsdb.for_each(TieId::all_from(direction, self.me), |id, _| self.to_reissue.push(id));
        }
    }

    pub(super) fn reissue_some(&mut self, now: Time) {
        for _ in 0..REISSUES_PER_TURN {
            let Some(id) = self.to_reissue.pop() else { return };
            if let Some(record) = self.lsdb.get(id) {
                self.originate(id, maintained_element(&record), None, now);
            }
        }
    }
}

fn maintained_element(record: &Record) -> Option<Element> {
    record.content().filter(|_| record.is_maintained()).map(|tie| tie.element())
}
