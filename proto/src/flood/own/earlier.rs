//! The KV TIEs that this node issued before it restarted, called earlier TIEs.
//!
//! A node normally supersedes such a TIE as soon as it learns of it. During a restart it only notes them.
//! They stay in the fabric until their keys have arrived in new TIEs, and are then purged.

use std::collections::BTreeMap;

use crate::lsdb::{Instance, PURGE_LIFETIME, Record};

use crate::wire::{SeqNr, TieId, TieType};

/// The most earlier TIEs that are noted. Any others are superseded after the restart, when a TIDE next lists
/// them.
const MAX_NOTED: usize = 1 << 18;

/// The highest sequence number that a neighbour has shown for each earlier TIE, by size class and ID.
#[derive(Default)]
pub(crate) struct EarlierTies(BTreeMap<(u8, TieId), SeqNr>);

/// A TIE's size class is in the low bits of its number's top byte. See `kv/size_class.rs`. A replaced certificate goes
/// last of all, since the other TIEs cannot be checked without it.
fn size_class(id: TieId) -> u8 {
    if id.is_for_certificate() { 0x10 } else { (id.tie_nr >> 24) as u8 & 0x0f }
}

impl EarlierTies {
    /// Whether to leave a neighbour's newer instance of this node's own TIE in the fabric for now. If so, it
    /// is noted to be purged later.
    pub fn spares(&mut self, seen: Instance, held: Option<&Record>) -> bool {
        let EarlierTies(noted) = self;
        let is_spared = (seen.id.tietype == TieType::KEY_VALUE || seen.id.is_for_certificate())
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

    /// The lowest size class of which earlier TIEs are left.
    pub fn lowest_class(&self) -> Option<u8> {
        self.0.first_key_value().map(|(&(class, _), _)| class)
    }

    /// Takes the next TIE to purge, if it is in a size class up to `up_to`.
    pub fn pop(&mut self, up_to: u8) -> Option<(TieId, SeqNr)> {
        let ((_, id), seq) = self.0.first_entry().filter(|first| first.key().0 <= up_to)?.remove_entry();
        Some((id, seq))
    }
}
