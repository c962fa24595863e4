//! What the fabric table needs of the store: the copies of a carrier's key, and ways to send one north or south.
//!
//! Carriers go through the same TIEs and the same north selection as other keys, but are kept out of the view
//! and out of the south tie-break. The table chooses among them.

use smallvec::SmallVec;

use super::store::Store;
use super::view::Entry;
use crate::topology::Source;
use crate::types::{Key, KeyTarget};
use crate::wire::Carrier;

/// The most north copies of one key that are looked at. The lowest System IDs come first, and those win.
const MAX_NORTH_COPIES: usize = 64;

/// All that this node holds under one key of the carriers' range.
pub(crate) struct KeyContents {
    /// Each with its source, if it came south.
    pub carriers: SmallVec<[(Entry, Option<Source>); 4]>,
    /// Some application has published this key, in either direction.
    pub is_ordinary: bool,
}

impl Store {
    /// A key whose carriers, or whose use as an ordinary key, may have changed.
    pub fn next_touched_carrier_key(&mut self) -> Option<Key> {
        self.draft.next_touched()
    }

    /// Makes the table look again at every key that has a north carrier.
    pub fn touch_north_carriers(&mut self) {
        self.draft.touch_north_carriers();
    }

    pub fn contents_of(&mut self, key: Key) -> KeyContents {
        let mut carriers = SmallVec::new();
        self.draft
            .north_carriers(key)
            .take(MAX_NORTH_COPIES)
            .for_each(|copy| carriers.push((copy.clone(), None)));
        self.south.carriers(key).for_each(|(copy, source)| carriers.push((copy, Some(source))));
        KeyContents { carriers, is_ordinary: self.draft.is_ordinary(key) }
    }

    /// The carrier that this node sends north under this key: one of its own, or a parent's that it echoes.
    pub fn north_carrier(&self, key: Key) -> Option<&[u8]> {
        self.publications.carriers.get(key)
    }

    /// Does nothing where an application on this node has published the key north.
    pub fn set_north_carrier(&mut self, key: Key, value: Option<&[u8]>) {
        match value.filter(|_| self.publications.north.tie_nr(key).is_none()) {
            Some(value) => self.publications.carriers.put(key, value, KeyTarget::ALL),
            None => _ = self.publications.carriers.delete(key),
        }
    }

    /// Passes a carrier south, unless an ordinary value goes there under this key.
    pub fn relay_carrier(&mut self, key: Key, copy: Option<&Entry>) {
        let Some(relayed) = &mut self.south.relayed else { return };
        match copy {
            _ if relayed.get(key).is_some_and(|present| !Carrier::is_claimed_by(key, present)) => {}
            Some(copy) if (copy.key(), copy.mask()) == (key, KeyTarget::ALL) => relayed.put_copy(copy),
            Some(copy) => relayed.put(key, copy.value(), KeyTarget::ALL),
            None => _ = relayed.delete(key),
        }
    }

    /// Whether this node knows of no use of the key.
    pub fn is_free_for_carrier(&mut self, key: Key) -> bool {
        let is_staged = [&self.publications.north, &self.publications.south, &self.publications.carriers]
            .iter()
            .any(|packer| packer.tie_nr(key).is_some());
        !is_staged
            && matches!(self.contents_of(key), KeyContents { carriers, is_ordinary: false } if carriers.is_empty())
    }
}
