//! Brings the view in line with the publications, the database and the topology, a little at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::block_pool::BlockPool;
use super::publish::{OwnKeys, Packer};
use super::select::{Dispute, NorthSelection, Reviews, SouthSelection, UnreachableCopies};
use super::size_class::{Generation, SizeClass};
use super::view::{Draft, Removal};
use crate::budget::Budget;
use crate::config::NodeConfig;
use crate::event::Journal;
use crate::lsdb::Lsdb;
use crate::paged_map::{Paged, PagedMap};
use crate::queues::WorkQueue;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, KeyBlock, SeqNr, SystemId, Tie, TieContent, TieId};

/// How many TIEs are queued at a time when their originator becomes reachable or unreachable.
const TIES_PER_RESCAN: usize = 256;

/// How soon a changed TIE is selected.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// A small update, which overtakes the others.
    Express,
    Bulk,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum BulkWork {
    Tie(TieId),
    /// Lets a new parent's keys take part in the tie-break.
    Admit(SystemId),
    /// Queues the next North TIEs of a node that has become reachable or unreachable.
    Rescan(SystemId),
}

impl Paged for BulkWork {
    type Page = BulkWork;

    fn split(self) -> (BulkWork, u32) {
        if let BulkWork::Tie(id) = self { (BulkWork::Tie(id.split().0), id.split().1) } else { (self, 0) }
    }

    fn join(page: BulkWork, slot: u32) -> BulkWork {
        if let BulkWork::Tie(page) = page { BulkWork::Tie(TieId::join(page, slot)) } else { page }
    }
}

pub(crate) struct Store {
    pub(super) me: SystemId,
    max_tie_size: usize,
    generation: Generation,
    pub publications: OwnKeys,
    pub blocks: BlockPool,
    pub(super) north: NorthSelection,
    pub(super) south: SouthSelection,
    pub(super) unreachable: UnreachableCopies,
    pub draft: Draft,
    /// The instances that the view is made from.
    applied_north: PagedMap<TieId, Arc<Tie>>,
    applied_south: PagedMap<TieId, Arc<Tie>>,
    /// TIEs that may differ from what is applied. Own ones are never left for a later turn.
    own: BTreeSet<TieId>,
    express: WorkQueue<TieId>,
    bulk: WorkQueue<BulkWork>,
    /// For each [`BulkWork::Rescan`], the TIE numbers that are left.
    rescans: BTreeMap<SystemId, RangeInclusive<u32>>,
    reviews: Reviews,
    /// The staged puts belong to a batch that must not show yet.
    pub hides_staged: bool,
}

impl Store {
    pub fn new(config: &NodeConfig, generation: Generation, topology: &Topology) -> Store {
        Store {
            me: config.system_id,
            max_tie_size: config.max_tie_size,
            generation,
            publications: OwnKeys::new(config, generation),
            blocks: BlockPool::default(),
            north: NorthSelection::default(),
            south: SouthSelection::new(config.system_id, topology.surroundings().clone()),
            unreachable: UnreachableCopies::default(),
            draft: Draft::default(),
            applied_north: PagedMap::default(),
            applied_south: PagedMap::default(),
            own: BTreeSet::new(),
            express: WorkQueue::default(),
            bulk: WorkQueue::default(),
            rescans: BTreeMap::new(),
            reviews: Reviews::default(),
            hides_staged: false,
        }
    }

    pub fn generation(&self) -> Generation {
        self.generation
    }

    /// At least what this node's keys take in a neighbour's database, those that it passes south included.
    pub fn footprint(&self) -> usize {
        let OwnKeys { north, south, .. } = &self.publications;
        let relayed = self.south.relayed.as_ref().map_or(0, Packer::footprint);
        north.footprint() + south.footprint().max(relayed)
    }

    pub fn note_change(&mut self, id: TieId, urgency: Urgency) {
        match urgency {
            // Own South TIEs hold what has been selected already.
            _ if id.originator == self.me => {
                self.own.extend((id.direction == Direction::North).then_some(id))
            }
            Urgency::Bulk => self.bulk.push(BulkWork::Tie(id)),
            Urgency::Express => self.express.push(id),
        }
    }

    /// `flipped` are the nodes that have become reachable or unreachable.
    pub fn note_topology(&mut self, flipped: &[SystemId], topology: &Topology) {
        for &origin in flipped {
            self.rescans.insert(origin, 0..=u32::MAX);
            self.bulk.push(BulkWork::Rescan(origin));
        }
        let returned = flipped.iter().copied().filter(|&origin| topology.is_reachable(origin));
        self.north.lift_tombstones_of(returned);
        self.follow_surroundings(None, topology);
    }

    /// A node's TIEs are shown from the highest number down, and hidden from the lowest up. Either way, the
    /// old copy of a moving key is never the only one that shows.
    fn rescan(&mut self, origin: SystemId, lsdb: &Lsdb, topology: &Topology) {
        let Some(numbers) = self.rescans.remove(&origin) else { return };
        let (id, descends) =
            (|nr| TieId::of_keys(Direction::North, origin, nr), topology.is_reachable(origin));
        let (lowest, highest) = numbers.into_inner();
        let mut ids = lsdb.ids_of_one_originator(id(lowest)..=id(highest), descends, TIES_PER_RESCAN + 1);
        let next = ids.get(TIES_PER_RESCAN).map(|next| next.tie_nr);
        ids.truncate(TIES_PER_RESCAN);
        ids.iter().for_each(|&id| self.bulk.push(BulkWork::Tie(id)));
        if let Some(next) = next {
            self.rescans.insert(origin, if descends { lowest..=next } else { next..=highest });
            self.bulk.push(BulkWork::Rescan(origin));
        }
    }

    /// A lost parent leaves the tie-break at once. A new parent joins only after the queued changes to its
    /// TIEs are applied. Otherwise its outdated instances would win for a moment.
    fn follow_surroundings(&mut self, admitted: Option<SystemId>, topology: &Topology) {
        let mut surroundings = topology.surroundings().clone();
        surroundings.sources.retain(|&source, _| {
            let counts = Some(source) == admitted || self.south.surroundings().sources.contains_key(&source);
            if !counts {
                self.bulk.push(BulkWork::Admit(source));
            }
            counts
        });
        if *self.south.surroundings() != surroundings {
            self.reviews.add(Some(self.south.replace_surroundings(surroundings)));
        }
    }

    /// Starts re-originating the south winners. It is called once the node has a neighbour to send them to.
    pub fn start_relaying(&mut self) {
        if self.south.relayed.is_none() {
            let packer = Packer::new(Direction::South, self.max_tie_size);
            self.south.relayed = Some(packer.numbered_from(self.generation.offset()));
            self.reviews.add(None);
        }
    }

    /// Calls `originate` for each TIE whose north publications or south winners have changed. The last
    /// argument of `originate` is true if the TIE must not overtake those before it.
    pub fn commit(
        &mut self,
        now: Time,
        budget: Budget,
        mut originate: impl FnMut(TieId, Option<Arc<KeyBlock>>, bool),
    ) {
        let packers = [
            (Direction::North, Some(&mut self.publications.north)),
            (Direction::South, self.south.relayed.as_mut()),
        ];
        for (direction, packer) in packers {
            let Some(packer) = packer else { continue };
            packer.seal(&mut self.blocks, now, budget, |tie_nr, keys, goes_last| {
                originate(TieId::of_keys(direction, self.me, tie_nr), keys, goes_last)
            });
        }
    }

    pub fn select(
        &mut self,
        lsdb: &Lsdb,
        topology: &Topology,
        journal: &mut Journal,
        now: Time,
        budget: Budget,
    ) {
        self.draft.is_hiding = std::mem::take(&mut self.hides_staged);
        self.select_own(lsdb, topology, now, budget);
        self.draft.is_hiding = false;
        self.north.handle_timeout(now, budget.share(4), &mut self.draft);
        for () in budget.steps() {
            if !self.select_next(lsdb, topology, now) || !self.has_backlog() {
                break;
            }
        }
        self.north.start_clocks(now);
        self.south.split_brain.poll(now).into_iter().for_each(|event| journal.report(event));
        self.draft.publish();
    }

    /// Does the most urgent piece of work. Returns whether there was any.
    fn select_next(&mut self, lsdb: &Lsdb, topology: &Topology, now: Time) -> bool {
        if let Some(id) = self.express.pop() {
            self.reconcile(id, lsdb, topology, now);
        } else if !self.reviews.is_empty() {
            match self.reviews.step(&self.applied_south, self.south.surroundings()) {
                Some(tie) => {
                    self.south.apply(tie.id, [Some(tie); 2], |_| Removal::Withdrawn, &mut self.draft)
                }
                None => self.south.is_reviewing &= !self.reviews.is_empty(),
            }
        } else {
            match self.bulk.pop() {
                Some(BulkWork::Tie(id)) => self.reconcile(id, lsdb, topology, now),
                Some(BulkWork::Rescan(origin)) => self.rescan(origin, lsdb, topology),
                Some(BulkWork::Admit(source)) => self.follow_surroundings(Some(source), topology),
                None => return false,
            }
        }
        true
    }

    fn select_own(&mut self, lsdb: &Lsdb, topology: &Topology, now: Time, budget: Budget) {
        while let Some(id) = self.own.pop_first() {
            self.reconcile(id, lsdb, topology, now);
        }
        let mut candidates = Vec::new();
        self.publications
            .south
            .seal(&mut self.blocks, now, budget, |tie_nr, keys, _| candidates.push((tie_nr, keys)));
        for (tie_nr, keys) in candidates {
            let id = TieId::of_keys(Direction::South, self.me, tie_nr);
            let tie = keys.map(|keys| Arc::new(Tie::unsigned(id, SeqNr(0), TieContent::Keys(keys))));
            self.apply(id, tie, Removal::Withdrawn, topology);
        }
        self.publications.expired.clear();
    }

    fn reconcile(&mut self, id: TieId, lsdb: &Lsdb, topology: &Topology, now: Time) {
        let record = lsdb.get(id);
        let content = record.as_ref().and_then(|record| record.content());
        if id.direction == Direction::North && !topology.is_reachable(id.originator) {
            self.apply(id, None, Removal::Unreachable, topology);
            return self.unreachable.set(id, content, now);
        }
        let why = if record.is_some() { Removal::Withdrawn } else { Removal::Expired };
        let is_aged = content.is_some_and(|tie| self.unreachable.is_aged(tie, now));
        self.unreachable.set(id, None, now);
        self.apply(id, content.cloned(), why, topology);
        if is_aged {
            self.north.aged.insert(id, ());
        }
    }

    fn apply(&mut self, id: TieId, new: Option<Arc<Tie>>, why: Removal, topology: &Topology) {
        let applied =
            if id.direction == Direction::North { &mut self.applied_north } else { &mut self.applied_south };
        let old = match &new {
            Some(new) => applied.insert(id, new.clone()),
            None => applied.remove(id),
        };
        let pair = old.as_ref().zip(new.as_ref());
        if pair.is_some_and(|(old, new)| Arc::ptr_eq(old, new)) {
            return;
        }
        old.iter().for_each(|_| self.blocks.note_replaced());
        let is_own = id.originator == self.me;
        let expired = &self.publications.expired;
        let why = |key| if is_own && expired.contains(&(id.direction, key)) { Removal::Expired } else { why };
        let instances = [old.as_ref(), new.as_ref()];
        if id.direction == Direction::South {
            return self.south.apply(id, instances, why, &mut self.draft);
        }
        let is_same_run = pair.map(|(old, new)| new.seq.continues(old.seq));
        // Only rift-kvd gives its TIE numbers a meaning. Any copy that another implementation has is live.
        let is_numbered_by_class = || {
            SizeClass::is_known(id.tie_nr)
                && topology.report(id.originator, Direction::North).is_some_and(|report| report.is_rift_kvd)
        };
        let may_overtake = !is_own && is_same_run == Some(true) && is_numbered_by_class();
        self.north.apply(id, instances, may_overtake, why, &mut self.draft);
        if is_same_run == Some(false) {
            self.north.lift_tombstones_of([id.originator]);
        }
    }

    /// A key on which nodes at the top have disagreed for a while.
    pub fn split_brain(&self) -> Option<Dispute> {
        self.south.split_brain.lasting()
    }

    pub fn has_backlog(&self) -> bool {
        !(self.own.is_empty()
            && self.express.is_empty()
            && self.bulk.is_empty()
            && self.reviews.is_empty()
            && !self.north.has_backlog())
    }

    pub fn deadline(&self) -> Time {
        let packers =
            [Some(&self.publications.north), Some(&self.publications.south), self.south.relayed.as_ref()];
        let timers = self.north.deadline().min(self.south.split_brain.deadline());
        let soonest = packers.into_iter().flatten().map(Packer::deadline).fold(timers, Time::min);
        if self.has_backlog() { Time::ZERO } else { soonest }
    }
}
