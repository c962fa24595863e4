//! Issuing this node's own TIEs: new content, refreshes, purges and superseding (RFC 9692 6.3.7).

use std::sync::Arc;
use std::time::Duration;

use super::Originator;
use super::earlier::EarlierTies;
use crate::budget::Budget;
use crate::flood::Lane;
use crate::flood::database::{Database, SCAN_STEP, scan_some};
use crate::flood::peer::Peers;
use crate::lsdb::{DEFAULT_LIFETIME, Holding, Instance, PURGE_LIFETIME, Record};
use crate::time::Time;
use crate::wire::{Direction, SeqNr, Tie, TieContent, TieId};

/// A first sequence number is below this.
const FIRST_SEQ_LIMIT: u64 = 1 << 30;
/// Enough for the TIEs of two million small keys.
const MAX_RETIRED: usize = 1 << 17;

/// The originator, with the database and the peers that its TIEs go to.
pub(crate) struct Issuer<'a> {
    pub own: &'a mut Originator,
    pub db: &'a mut Database,
    pub peers: &'a mut Peers,
}

impl Issuer<'_> {
    /// Issues `content`, and keeps it alive. Without any, purges the TIE. By default the lane follows
    /// from the size of the change.
    pub fn originate(&mut self, id: TieId, content: Option<TieContent>, lane: Option<Lane>, now: Time) {
        let old = self.db.lsdb.get(id);
        let last = old.as_ref().map(|old| old.seq).or_else(|| self.own.retired.remove(id));
        // A restart cannot wait for a round of purges to lift a new TIE above an old one of that number.
        let floor = self.own.earlier.as_ref().and_then(|_| self.own.used_numbers.earlier_limit_above(None));
        let seq = match (last, floor) {
            (Some(last), _) => last.plus(1),
            (None, Some(floor)) => floor.plus(self.own.rng.u64(SeqNr::LEAP..SeqNr::LEAP << 8)),
            (None, None) => SeqNr(self.own.rng.u64(..FIRST_SEQ_LIMIT)),
        };
        self.issue(id, seq, content, old.as_ref(), lane, now)
    }

    /// `bump_own_tie`.
    pub fn supersede(&mut self, seen: Instance, old: Option<&Record>, now: Time) {
        if self.spares_earlier(seen, old) {
            return;
        }
        if old.is_some_and(|old| self.own.twins.is_pausing(seen.id, age(old, now), now)) {
            return;
        }
        self.own.twins.note_leap(seen.id, now);
        self.leap_past(seen.id, seen.seq, old, now);
    }

    /// The leap is random, so that it does not land on another forgotten instance.
    fn leap_past(&mut self, id: TieId, seq: SeqNr, old: Option<&Record>, now: Time) {
        let leap = self.own.rng.u64(SeqNr::LEAP..SeqNr::LEAP << 8);
        self.own.retired.remove(id);
        self.issue(
            id,
            seq.plus(leap),
            old.and_then(|old| self.own.maintained_content(id, old)),
            old,
            None,
            now,
        );
    }

    fn issue(
        &mut self,
        id: TieId,
        seq: SeqNr,
        content: Option<TieContent>,
        old: Option<&Record>,
        lane: Option<Lane>,
        now: Time,
    ) {
        let is_purge = content.is_none();
        let content = content.unwrap_or_else(|| self.own.empty_content(id.tietype));
        let content = self.own.keep_within_grants(id, content);
        let tie = self.own.sign(id, seq, content);
        let record = if is_purge {
            Record::new(seq, PURGE_LIFETIME, Holding::Content(tie.clone()), now)
        } else {
            Record::new(seq, DEFAULT_LIFETIME, Holding::Maintained(tie.clone()), now)
        };
        self.own.used_numbers.note_seq(id, seq);
        if !is_purge {
            self.own.used_numbers.note_content(id);
        } else if old.is_some_and(Record::is_maintained) {
            self.own.used_numbers.note_purge(id, now);
        }
        let earlier = old.and_then(Record::content);
        self.own.twins.note_listing(earlier.map(Arc::as_ref), &tie);
        let lane = lane.unwrap_or_else(|| Lane::of_update(earlier, &tie));
        self.peers.offer(id, &record, lane, |_| true);
        self.db.install(id, record, lane, now);
    }

    /// Stores an earlier South TIE that a child has sent back. Otherwise each child would send it again after
    /// every round of TIDEs. Of one from a leaf, only the header is kept: it could be any that the leaf ever had, and
    /// must not reach the other children.
    pub fn hold_earlier(&mut self, tie: &Arc<Tie>, lifetime: u32, is_from_leaf: bool, now: Time) {
        let (id, held) = (tie.id, self.db.lsdb.get(tie.id));
        let seen = Instance { id, seq: tie.seq, lifetime };
        let holding = if is_from_leaf { Holding::Discarded } else { Holding::Content(tie.clone()) };
        let record = Record::new(tie.seq, lifetime, holding, now);
        if id.direction == Direction::South
            && held.as_ref().is_none_or(|held| held.compare(&seen, now).is_lt())
            && self.spares_earlier(seen, held.as_ref())
            && self.db.lsdb.admit(id, held.as_ref(), &record).is_ok()
        {
            self.db.lsdb.insert(id, record, now);
        }
    }

    /// Supersedes one turn's share of the earlier TIEs, in size classes up to `up_to`. Returns whether those
    /// classes have more.
    pub fn purge_earlier(&mut self, up_to: u8, now: Time, budget: Budget) -> bool {
        for () in budget.steps() {
            let Some((id, seq)) = self.own.earlier.as_mut().and_then(|it| it.pop(up_to)) else { break };
            let held = self.db.lsdb.get(id);
            if held.as_ref().is_none_or(|held| held.seq.compare(seq).is_le()) {
                self.leap_past(id, seq, held.as_ref(), now);
            }
        }
        self.own.earlier.as_ref().and_then(EarlierTies::lowest_class).is_some_and(|class| class <= up_to)
    }

    fn spares_earlier(&mut self, seen: Instance, held: Option<&Record>) -> bool {
        self.own.earlier.as_mut().is_some_and(|earlier| earlier.spares(seen, held))
    }

    /// Takes a step in freeing dropped TIEs, expiring old ones, and finding own ones to refresh.
    pub fn age_some(&mut self, now: Time) {
        let Database { lsdb, changes, .. } = &mut *self.db;
        changes.extend(std::iter::from_fn(|| lsdb.next_flushed()).take(SCAN_STEP).map(|id| (id, Lane::Bulk)));
        let mut expired = Vec::new();
        if lsdb.next_sweep() <= now {
            lsdb.sweep(SCAN_STEP, now, |id, record| {
                if record.is_maintained() {
                    self.own.to_reissue.push(id)
                } else {
                    expired.push((id, record.seq))
                }
            });
        }
        for (id, seq) in expired {
            self.db.changes.push_back((id, Lane::Bulk));
            self.db.withheld.remove(id);
            if id.originator == self.db.me {
                self.retire(id, seq);
            }
        }
    }

    /// Remembers the last number of a purged TIE, so that its next use is newer than any copy of it.
    fn retire(&mut self, id: TieId, seq: SeqNr) {
        if self.own.retired.len() < MAX_RETIRED {
            self.own.retired.insert(id, seq);
        }
        self.peers.iter_mut().for_each(|peer| peer.set_holds(id, false));
    }

    pub fn reissue_some(&mut self, now: Time, budget: Budget) {
        for () in budget.steps() {
            if let Some(id) = self.own.to_reissue.pop() {
                if let Some(record) = self.db.lsdb.get(id) {
                    self.originate(id, self.own.maintained_content(id, &record), None, now);
                }
            } else if let Some(range) = self.own.ranges_to_reissue.pop() {
                let (end, mut room) = (*range.end(), SCAN_STEP);
                let reached =
                    scan_some(&self.db.lsdb, range, &mut room, |id, _| self.own.to_reissue.push(id));
                let next = reached.and_then(|id| Some(TieId { tie_nr: id.tie_nr.checked_add(1)?, ..id }));
                self.own.ranges_to_reissue.extend(next.or(reached).map(|start| start..=end));
            } else if self.own.earlier.is_none()
                && let Some(id) = self.own.used_numbers.next_due(&self.db.lsdb, now)
            {
                self.outdo_old_copies(id, now);
            } else {
                return;
            }
        }
    }

    /// Makes sure that this node has an instance of the TIE which is newer than any other, and which lives
    /// long enough to reach the top.
    fn outdo_old_copies(&mut self, id: TieId, now: Time) {
        let held = self.db.lsdb.get(id);
        let last = held.as_ref().map(|held| held.seq).or_else(|| self.own.retired.get(id).copied());
        let is_fading = |held: &Record| !held.is_maintained() && held.lifetime(now) < PURGE_LIFETIME / 2;
        let needs_purge = held.as_ref().is_none_or(is_fading);
        if needs_purge {
            self.own.used_numbers.count_purge();
        }
        // Its keys may have been put again since, in other TIEs. A leap keeps a node that has missed the first
        // purge from taking those for old copies.
        match self.own.used_numbers.earlier_limit_above(last).or(last.filter(|_| needs_purge)) {
            Some(limit) => self.leap_past(id, limit, held.as_ref(), now),
            None if needs_purge => self.originate(id, None, None, now),
            None => {}
        }
    }
}

/// How long ago this node issued an instance of its own.
fn age(own: &Record, now: Time) -> Duration {
    let issued_with = if own.is_maintained() { DEFAULT_LIFETIME } else { PURGE_LIFETIME };
    Duration::from_secs(issued_with.saturating_sub(own.lifetime(now)).into())
}
