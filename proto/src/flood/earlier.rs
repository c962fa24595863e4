//! The KV TIEs of this node's last run. During a restart they stay in the fabric until new ones have their keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Flooder;
use crate::lsdb::{Holding, Instance, PURGE_LIFETIME, Record};
use crate::time::Time;
use crate::wire::{Direction, Level, SeqNr, Tie, TieId, TieType};

/// Any more are superseded when a TIDE next shows them, after the restart.
const MAX_NOTED: usize = 1 << 18;
/// Each takes a few microseconds.
const PURGES_PER_TURN: usize = 256;

/// The latest instance that a neighbour has shown of each TIE, by its size class and ID.
#[derive(Default)]
pub(super) struct EarlierTies(BTreeMap<(u8, TieId), SeqNr>);

/// The low bits of the number's top byte, as `kv/size_class.rs` lays them out.
fn size_class(id: TieId) -> u8 {
    (id.tie_nr >> 24) as u8 & 0x0f
}

impl Flooder {
    /// For a new flooder. From now on, the KV TIEs of the last run are noted, and not superseded.
    pub fn resume_at(&mut self, level: Level) {
        self.level = Some(level);
        self.earlier = Some(EarlierTies::default());
    }

    /// Those that are left are superseded as neighbours show them.
    pub fn stop_sparing(&mut self) {
        self.earlier = None;
    }

    /// For an own TIE of which a neighbour has a newer instance. Notes it, if it is to stay for now.
    pub(super) fn spares_earlier(&mut self, seen: Instance, held: Option<&Record>) -> bool {
        let Some(EarlierTies(noted)) = &mut self.earlier else { return false };
        let is_spared = seen.id.tietype == TieType::KEY_VALUE
            && seen.lifetime > PURGE_LIFETIME
            && !held.is_some_and(Record::is_maintained);
        if is_spared && noted.len() < MAX_NOTED {
            let seq = noted.entry((size_class(seen.id), seen.id)).or_insert(seen.seq);
            if seen.seq.compare(*seq).is_gt() {
                *seq = seen.seq;
            }
        }
        is_spared
    }

    /// The table learns the versions of its earlier entries from the content of the South TIEs.
    pub(super) fn request_earlier(&mut self, seen: Instance, now: Time) {
        if let Some(child) = self.peers.iter_mut().find(|peer| peer.holds(seen.id)) {
            child.request(seen, now);
        }
    }

    /// Holds an own South TIE that has come back, or each child would send it again after every round of TIDEs.
    pub fn hold_earlier(&mut self, tie: &Arc<Tie>, lifetime: u32, now: Time) {
        let (id, held) = (tie.id, self.lsdb.get(tie.id));
        let seen = Instance { id, seq: tie.seq, lifetime };
        let record = Record::new(tie.seq, lifetime, Holding::Content(tie.clone()), now);
        if id.direction == Direction::South
            && held.as_ref().is_none_or(|held| held.compare(&seen, now).is_lt())
            && self.spares_earlier(seen, held.as_ref())
            && self.lsdb.admit(id, held.as_ref(), &record).is_ok()
        {
            self.lsdb.insert(id, record, now);
        }
    }

    /// The lowest size class of which earlier TIEs are left.
    pub fn lowest_earlier_class(&self) -> Option<u8> {
        self.earlier.as_ref()?.0.first_key_value().map(|(&(class, _), _)| class)
    }

    /// Supersedes some earlier TIEs, up to a size class. Returns whether more of those are left.
    pub fn purge_earlier(&mut self, up_to: u8, now: Time) -> bool {
        let is_left = |flooder: &Flooder| flooder.lowest_earlier_class().is_some_and(|class| class <= up_to);
        for _ in 0..PURGES_PER_TURN {
            if is_left(self)
                && let Some(((_, id), seq)) = self.earlier.as_mut().and_then(|earlier| earlier.0.pop_first())
            {
                let held = self.lsdb.get(id);
                if held.as_ref().is_none_or(|held| held.seq.compare(seq).is_le()) {
                    self.leap_past(id, seq, held.as_ref(), now);
                }
            }
        }
        is_left(self)
    }
}
