//! Carriers that would be hidden by another use of their key.
//!
//! A publisher moves when it sees a collision, but it may not hear its rival, and no message need be able to
//! reach it. So a node that sees a collision treats the hidden carrier as if it had also come under a spare key:
//! it reads it there, and passes it south there. That is a *detour*.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::KeyPicker;
use crate::kv::{KeyContents, Store};
use crate::queues::WorkQueue;
use crate::topology::Source;
use crate::types::{Key, Name, SystemId};
use crate::wire::Carrier;

/// A spare key may collide in turn. One carrier has so many detours in a row at most.
const MAX_IN_A_ROW: usize = 16;
/// A search that finds no key is long, so only so many are repeated at a time.
const MAX_RETRIED: usize = 16;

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
}

#[derive(Default)]
pub(super) struct Detours {
    by_spare_key: BTreeMap<Key, Detour>,
    /// The spare keys of each key that has detours.
    spare_keys: BTreeMap<Key, Vec<Key>>,
    /// The keys that must be looked at again.
    pub outdated: WorkQueue<Key>,
    /// The keys with a hidden carrier for which no spare key was found.
    stuck: BTreeSet<Key>,
}

impl Detours {
    /// The detours by which one part comes to this key, the last one first.
    fn leading_to(&self, key: Key) -> impl Iterator<Item = &Detour> {
        std::iter::successors(self.by_spare_key.get(&key), |later| {
            self.by_spare_key.get(&later.from).filter(|earlier| earlier.part == later.part)
        })
    }

    /// What the store holds under a key, and what detours bring there.
    pub fn contents_of(&self, key: Key, store: &mut Store) -> KeyContents {
        let mut contents = store.contents_of(key);
        for Detour { from, part } in self.leading_to(key) {
            let copies = store.contents_of(*from).carriers.into_iter().filter(|it| part.is_in(it.0.value()));
            // Parents that collide see that from the echo under the key itself.
            let unechoed = |source| Source { is_echoed: false, ..source };
            contents.carriers.extend(copies.map(|(copy, source)| (copy, source.map(unechoed))));
        }
        contents
    }

    pub fn uses(&self, key: Key) -> bool {
        self.by_spare_key.contains_key(&key) || self.spare_keys.contains_key(&key)
    }

    /// Takes the carriers that other publishers now have under a key. All but the part that is `in_the_clear` get
    /// a detour. It lasts while the part is there, hidden or not: were it withdrawn as the rival leaves, a node
    /// beneath could hear of that first, and lose the entry for a moment.
    pub fn follow<'a>(
        &mut self,
        key: Key,
        carriers: impl Iterator<Item = &'a Carrier<'a>> + Clone,
        in_the_clear: Option<&Carrier>,
        store: &mut Store,
        picker: &mut KeyPicker,
    ) {
        self.stuck.remove(&key);
        let mut spare_keys = self.spare_keys.remove(&key).unwrap_or_default();
        spare_keys.retain(|spare| {
            self.outdated.push(*spare);
            let is_present = carriers.clone().any(|carrier| self.by_spare_key[spare].part.is(carrier));
            if !is_present {
                self.by_spare_key.remove(spare);
            }
            is_present
        });
        let is_hidden = |it: &&Carrier| {
            in_the_clear.is_none_or(|clear| {
                (clear.publisher, clear.part, clear.name) != (it.publisher, it.part, it.name)
            })
        };
        for hidden in carriers.filter(is_hidden) {
            if spare_keys.iter().any(|spare| self.by_spare_key[spare].part.is(hidden)) {
                continue;
            }
            let part = Part::of(hidden);
            let Some(spare) = self.find_spare_key(key, &part, store, picker) else {
                self.stuck.insert(key);
                break;
            };
            self.by_spare_key.insert(spare, Detour { from: key, part });
            self.outdated.push(spare);
            spare_keys.push(spare);
        }
        if !spare_keys.is_empty() {
            self.spare_keys.insert(key, spare_keys);
        }
    }

    /// No key that has detours is taken, so they never form a loop.
    fn find_spare_key(
        &self,
        key: Key,
        part: &Part,
        store: &mut Store,
        picker: &mut KeyPicker,
    ) -> Option<Key> {
        if self.leading_to(key).count() >= MAX_IN_A_ROW {
            return None;
        }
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
