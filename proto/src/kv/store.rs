//! Brings the view in line with the publications, the database and the topology, a little at a time.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use super::bin::Measure;
use super::entry::{Change, Removal};
use super::north::NorthSelection;
use super::packing::Packer;
use super::publications::Publications;
use super::south::SouthSelection;
use super::view::{Draft, ViewReader};
use crate::config::NodeConfig;
use crate::event::Journal;
use crate::flood::{Flooder, Lane};
use crate::lsdb::Lsdb;
use crate::queues::WorkQueue;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, Element, KeyValueElement, Map, SeqNr, SystemId, Tie, TieId, TieType};

/// About a millisecond of selection.
const COPIES_PER_TURN: usize = 1024;

pub(crate) struct Store {
    pub(super) me: SystemId,
    measure: Measure,
    pub publications: Publications,
    north: NorthSelection,
    pub(super) south: SouthSelection,
    draft: Draft,
    /// The instances that the view is made from.
    applied_north: HashMap<TieId, Arc<Tie>>,
    applied_south: HashMap<TieId, Arc<Tie>>,
    /// TIEs that may differ from what is applied. Own ones are never left for a later turn.
    own: BTreeSet<TieId>,
    express: WorkQueue<TieId>,
    bulk: WorkQueue<TieId>,
    /// South TIEs whose keys are to be selected anew, changed or not.
    under_review: BTreeSet<TieId>,
}

pub(super) fn key_tie(direction: Direction, originator: SystemId, tie_nr: u32) -> TieId {
    TieId { direction, originator, tietype: TieType::KEY_VALUE, tie_nr }
}

impl Store {
    pub fn new(config: &NodeConfig, topology: &Topology) -> Store {
        let measure = Measure::new(config.max_tie_size);
        Store {
            me: config.system_id,
            measure,
            publications: Publications::new(config, measure),
            north: NorthSelection::default(),
            south: SouthSelection::new(config.system_id, topology.standing().clone()),
            draft: Draft::default(),
            applied_north: HashMap::default(),
            applied_south: HashMap::default(),
            own: BTreeSet::new(),
            express: WorkQueue::default(),
            bulk: WorkQueue::default(),
            under_review: BTreeSet::new(),
        }
    }

    pub fn reader(&self) -> &ViewReader {
        &self.draft.reader
    }

    pub fn next_change(&mut self) -> Option<Change> {
        self.draft.next_change()
    }

    pub fn note_change(&mut self, id: TieId, lane: Lane, lsdb: &Lsdb) {
        match lane {
            _ if id.originator == self.me => self.note_own_change(id, lsdb),
            Lane::Bulk => self.bulk.push(id),
            _ => self.express.push(id),
        }
    }

    fn note_own_change(&mut self, id: TieId, lsdb: &Lsdb) {
        let packer = match id.direction {
            Direction::North => {
                self.own.insert(id);
                Some(&mut self.publications.north)
            }
            Direction::South => self.south.relayed.as_mut(),
        };
        if let (Some(packer), Some(record)) = (packer, lsdb.get(id)) {
            record.content().into_iter().for_each(|tie| packer.adopt(tie));
        }
    }

    /// `flipped` are the nodes that have become reachable or unreachable.
    pub fn note_topology(&mut self, flipped: &[SystemId], topology: &Topology, lsdb: &Lsdb) {
        for &origin in flipped {
            let mut ids = Vec::new();
            lsdb.for_each(TieId::all_of_type(Direction::North, origin, TieType::KEY_VALUE), |id, _| {
                ids.push(id)
            });
            // Either way, the old copy of a moving key is never the only one.
            if topology.is_reachable(origin) {
                ids.reverse();
            }
            ids.into_iter().for_each(|id| self.bulk.push(id));
        }
        let returned = flipped.iter().copied().filter(|&origin| topology.is_reachable(origin));
        self.north.lift_tombstones_of(returned, &mut self.draft);
        self.follow_standing(None, topology);
    }

    /// A lost source stops counting at once. A new one waits in the queue behind the changes to its TIEs,
    /// under the ID of a Node TIE, or the instances that those replace would win for a moment.
    fn follow_standing(&mut self, admitted: Option<SystemId>, topology: &Topology) {
        let mut standing = topology.standing().clone();
        standing.sources.retain(|&source, _| {
            let counts = Some(source) == admitted || self.south.judge.standing.sources.contains_key(&source);
            if !counts {
                self.bulk.push(TieId { originator: source, ..TieId::MIN });
            }
            counts
        });
        if self.south.judge.standing != standing {
            let before = std::mem::replace(&mut self.south.judge.standing, standing);
            let affected = self.applied_south.values().filter(|tie| self.south.needs_review(tie, &before));
            self.under_review.extend(affected.map(|tie| tie.id));
        }
    }

    /// For a node that has a neighbour to send south keys to.
    pub fn start_relaying(&mut self) {
        if self.south.relayed.is_none() {
            self.south.relayed = Some(Packer::new(Direction::South, self.measure));
            self.under_review.extend(self.applied_south.keys());
        }
    }

    /// Floods the north publications and the south winners that have changed.
    pub fn commit(&mut self, flooder: &mut Flooder, now: Time) {
        let packers = [
            (Direction::North, Some(&mut self.publications.north)),
            (Direction::South, self.south.relayed.as_mut()),
        ];
        for (direction, packer) in packers {
            packer.into_iter().for_each(|packer| {
                packer.seal(now, |tie_nr, element, goes_last| {
                    let id = key_tie(direction, self.me, tie_nr);
                    flooder.originate(id, element, goes_last.then_some(Lane::Bulk), now)
                });
            });
        }
    }

    pub fn select(&mut self, lsdb: &Lsdb, topology: &Topology, journal: &mut Journal, now: Time) {
        self.select_own(lsdb, topology, now);
        let mut work = 0;
        while work < COPIES_PER_TURN {
            work += 1 + if let Some(id) = self.express.pop() {
                self.reconcile(id, lsdb, topology)
            } else if let Some(id) = self.under_review.pop_first() {
                let tie = self.applied_south.get(&id);
                self.south.apply(id, [tie, tie], |_| Removal::Withdrawn, &mut self.draft)
            } else if let Some(id) = self.bulk.pop() {
                self.reconcile(id, lsdb, topology)
            } else {
                break;
            };
        }
        self.north.handle_timeout(now, &mut self.draft);
        self.south.split_brain.poll(now).into_iter().for_each(|event| journal.report(event));
        self.draft.publish();
    }

    fn select_own(&mut self, lsdb: &Lsdb, topology: &Topology, now: Time) {
        while let Some(id) = self.own.pop_first() {
            self.reconcile(id, lsdb, topology);
        }
        let mut candidates = Vec::new();
        self.publications.south.seal(now, |tie_nr, element, _| {
            let id = key_tie(Direction::South, self.me, tie_nr);
            let element =
                element.unwrap_or(Element::Keyvalues(KeyValueElement { keyvalues: Map(Vec::new()) }));
            let tie = Arc::new(Tie::originate(id, SeqNr(0), None, element, None));
            candidates.push(tie.clone());
            tie
        });
        for tie in candidates {
            self.apply(tie.id, Some(tie), Removal::Withdrawn);
        }
        self.publications.expired.clear();
    }

    /// Gives the number of copies that it looked at.
    fn reconcile(&mut self, id: TieId, lsdb: &Lsdb, topology: &Topology) -> usize {
        match lsdb.get(id) {
            _ if id.tietype == TieType::NODE => {
                self.follow_standing(Some(id.originator), topology);
                0
            }
            _ if id.direction == Direction::North && !topology.is_reachable(id.originator) => {
                self.apply(id, None, Removal::Unreachable)
            }
            Some(record) => self.apply(id, record.content().cloned(), Removal::Withdrawn),
            None => self.apply(id, None, Removal::Expired),
        }
    }

    fn apply(&mut self, id: TieId, new: Option<Arc<Tie>>, why: Removal) -> usize {
        let applied =
            if id.direction == Direction::North { &mut self.applied_north } else { &mut self.applied_south };
        let old = match &new {
            Some(new) => applied.insert(id, new.clone()),
            None => applied.remove(&id),
        };
        let pair = old.as_ref().zip(new.as_ref());
        if pair.is_some_and(|(old, new)| Arc::ptr_eq(old, new)) {
            return 0;
        }
        let is_own = id.originator == self.me;
        let expired = &self.publications.expired;
        let why = |key| if is_own && expired.contains(&(id.direction, key)) { Removal::Expired } else { why };
        let instances = [old.as_ref(), new.as_ref()];
        if id.direction == Direction::South {
            return self.south.apply(id, instances, why, &mut self.draft);
        }
        let is_same_run = pair.map(|(old, new)| new.seq.continues(old.seq));
        let work =
            self.north.apply(id, instances, !is_own && is_same_run == Some(true), why, &mut self.draft);
        if is_same_run == Some(false) {
            self.north.lift_tombstones_of([id.originator], &mut self.draft);
        }
        work
    }

    pub fn has_backlog(&self) -> bool {
        !(self.own.is_empty()
            && self.express.is_empty()
            && self.bulk.is_empty()
            && self.under_review.is_empty())
    }

    pub fn deadline(&self) -> Time {
        let packers =
            [Some(&self.publications.north), Some(&self.publications.south), self.south.relayed.as_ref()];
        let timers = self.north.deadline().min(self.south.split_brain.deadline());
        let soonest = packers.into_iter().flatten().map(Packer::deadline).fold(timers, Time::min);
        if self.has_backlog() { Time::ZERO } else { soonest }
    }
}
