//! Carriers that would be hidden by another use of their key.
//!
//! A publisher moves its carrier when it sees a collision. But it may never see the other use of the key, and
//! there may be no path on which to tell it. So a node that sees a collision treats the hidden carrier as if
//! it had also come under a spare key: the node reads it under that key, and passes it south under that key.
//! That is a *detour*.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::KeyPicker;
use super::own::OLD_COPY_LIFETIME;
use super::route::Copy;
use crate::kv::{Entry, KeyContents, Store};
use crate::queues::{Expiring, WorkQueue};
use crate::time::Time;
use crate::topology::Source;
use crate::types::{Key, Name, SystemId};
use crate::wire::Carrier;

/// The most detours in a row for one part. It may need several, since a spare key can collide too.
const MAX_IN_A_ROW: u8 = 16;
/// The most failed searches for a spare key that are repeated at a time. Each takes long.
const MAX_RETRIED: usize = 16;
const ENDED_PER_TURN: usize = 256;

/// One part of one entry, in whichever version.
#[derive(PartialEq, Eq)]
struct Part {
    publisher: SystemId,
    name: Name,
    number: u16,
}

impl Part {
    fn of(carrier: &Carrier) -> Part {
        Part { publisher: carrier.publisher, name: Name::unchecked(carrier.name), number: carrier.part }
    }

    fn is(&self, carrier: &Carrier) -> bool {
        (self.publisher, self.number, self.name.as_str()) == (carrier.publisher, carrier.part, carrier.name)
    }

    fn is_in(&self, value: &[u8]) -> bool {
        Carrier::decode(value).is_ok_and(|carrier| self.is(&carrier))
    }
}

struct Detour {
    from: Key,
    part: Part,
    /// How many detours of this part lead up to this one.
    earlier: u8,
    /// The copies that `from` has, or had last.
    copies: Vec<(Entry, Option<Source>)>,
    /// Whether one of those copies is passed south.
    goes_south: bool,
    /// Whether this detour may stay for a while after the part has left `from`. It may not if an earlier
    /// detour brought the part there and has ended, or the waits along a chain would add up.
    may_linger: bool,
}

/// What one key holds now.
pub(super) struct Occupants<'a> {
    pub key: Key,
    pub copies: &'a [Copy<'a>],
    /// This node. Its own carriers need no detour, since it moves them itself.
    pub me: SystemId,
    /// The carrier that nothing hides, here or further south.
    pub in_the_clear: Option<&'a Carrier<'a>>,
    pub is_ordinary: bool,
}

#[derive(Default)]
pub(super) struct Detours {
    by_spare_key: BTreeMap<Key, Detour>,
    /// The spare keys of each key that has detours.
    spare_keys: BTreeMap<Key, Vec<Key>>,
    /// The spare keys of detours whose part has given way to another use of its key. They stay for a while,
    /// because the parent that replaced the part makes its own detour, which may still be on its way.
    lingering: Expiring<Key, ()>,
    /// The keys that must be looked at again.
    pub outdated: WorkQueue<Key>,
    /// The keys with a hidden carrier for which no spare key was found.
    stuck: BTreeSet<Key>,
}

impl Detours {
    /// What the store holds under a key, and what a detour brings there.
    pub fn contents_of(&self, key: Key, store: &mut Store) -> KeyContents {
        let mut contents = store.contents_of(key);
        if let Some(detour) = self.by_spare_key.get(&key) {
            contents.carriers.extend(detour.copies.iter().cloned());
        }
        contents
    }

    pub fn uses(&self, key: Key) -> bool {
        self.by_spare_key.contains_key(&key) || self.spare_keys.contains_key(&key)
    }

    /// Gives each hidden part a detour. The detour lasts while the part is under the key, even if nothing
    /// hides it any more. If it ended with the collision, a node beneath could see it go before the part is
    /// back under its own key, and lose the entry for a moment.
    pub fn follow(&mut self, occupants: Occupants, store: &mut Store, picker: &mut KeyPicker) {
        let Occupants { key, copies, me, in_the_clear, is_ordinary } = occupants;
        self.stuck.remove(&key);
        let is_hidden = |it: &&Carrier| {
            let is_same = |clear: &Carrier| {
                (clear.publisher, clear.part, clear.name) == (it.publisher, it.part, it.name)
            };
            it.publisher != me && !in_the_clear.is_some_and(is_same)
        };
        for hidden in copies.iter().map(|copy| &copy.carrier).filter(is_hidden) {
            if self.spare_keys_of(key).iter().any(|spare| self.by_spare_key[spare].part.is(hidden)) {
                continue;
            }
            let part = Part::of(hidden);
            let before = self.by_spare_key.get(&key).filter(|before| before.part == part);
            let earlier = before.map_or(0, |before| before.earlier + 1);
            let spare = (earlier < MAX_IN_A_ROW).then(|| self.find_spare_key(key, &part, store, picker));
            let Some(spare) = spare.flatten() else {
                self.stuck.insert(key);
                break;
            };
            let detour =
                Detour { from: key, part, earlier, copies: Vec::new(), goes_south: false, may_linger: true };
            self.by_spare_key.insert(spare, detour);
            self.spare_keys.entry(key).or_default().push(spare);
        }
        for spare in self.spare_keys_of(key).to_vec() {
            self.refresh(spare, copies, is_ordinary || !copies.is_empty());
        }
    }

    fn spare_keys_of(&self, key: Key) -> &[Key] {
        self.spare_keys.get(&key).map_or(&[], Vec::as_slice)
    }

    /// `copies` are those under the key from which the detour leads.
    fn refresh(&mut self, spare: Key, copies: &[Copy], is_key_in_use: bool) {
        let Some(detour) = self.by_spare_key.get_mut(&spare) else { return };
        // A detour is not echoed. Parents that collide learn of it from the echo under the original key.
        let unechoed = |source| Source { is_echoed: false, ..source };
        let present = copies.iter().filter(|copy| detour.part.is(&copy.carrier));
        let goes_south = present.clone().any(Copy::may_go_south);
        let present = Vec::from_iter(present.map(|copy| (copy.entry.clone(), copy.source.map(unechoed))));
        // For the nodes beneath, the part has also left if all that remains is a copy that is not passed on.
        if !present.is_empty() && (goes_south || !detour.goes_south) {
            (detour.copies, detour.goes_south, detour.may_linger) = (present, goes_south, true);
            self.lingering.remove(&spare);
            self.outdated.push(spare);
        } else if self.lingering.get(&spare).is_none() {
            if is_key_in_use && detour.may_linger {
                self.lingering.insert(spare, ())
            } else {
                self.end(spare)
            }
        }
    }

    fn end(&mut self, spare: Key) {
        let Some(Detour { from, part, .. }) = self.by_spare_key.remove(&spare) else { return };
        let others = self.spare_keys_of(from).iter().copied().filter(|&other| other != spare);
        match Vec::from_iter(others) {
            others if others.is_empty() => self.spare_keys.remove(&from),
            others => self.spare_keys.insert(from, others),
        };
        for next in self.spare_keys.get(&spare).into_iter().flatten() {
            self.by_spare_key.entry(*next).and_modify(|next| next.may_linger &= next.part != part);
        }
        // A copy that remains under the first key needs a new detour.
        self.outdated.push(from);
        self.outdated.push(spare);
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.lingering.start_clocks(now + OLD_COPY_LIFETIME);
        for _ in 0..ENDED_PER_TURN {
            let Some((spare, ())) = self.lingering.pop_due(now) else { break };
            self.end(spare);
        }
    }

    pub fn deadline(&self) -> Time {
        self.lingering.next_due()
    }

    /// A key that has detours of its own is never picked, so detours cannot form a loop.
    fn find_spare_key(
        &self,
        key: Key,
        part: &Part,
        store: &mut Store,
        picker: &mut KeyPicker,
    ) -> Option<Key> {
        let has_same_detour = |KeyContents { carriers, is_ordinary }| {
            !is_ordinary && !carriers.is_empty() && carriers.iter().all(|it| part.is_in(it.0.value()))
        };
        picker.pick_spare(key, part.publisher, |spare| {
            spare != key
                && !self.uses(spare)
                && (store.is_free_for_carrier(spare) || has_same_detour(store.contents_of(spare)))
        })
    }

    pub fn is_stuck(&self) -> bool {
        !self.stuck.is_empty()
    }

    pub fn retry(&mut self) {
        self.stuck.iter().take(MAX_RETRIED).for_each(|&key| self.outdated.push(key));
    }
}
