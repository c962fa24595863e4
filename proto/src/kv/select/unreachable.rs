//! The north keys of nodes that are not reachable. They are not shown, but `explain` names them.

use std::sync::Arc;

use super::copies::{Copies, CopyId};
use crate::kv::size_class::OLD_COPY_LIFETIME;
use crate::kv::view::Entry;
use crate::paged_map::PagedMap;
use crate::time::Time;
use crate::types::Key;
use crate::wire::{KeyBlock, Tie, TieId};

#[derive(Default)]
pub(in crate::kv) struct UnreachableCopies {
    /// Each with the time since which it has been here.
    ties: PagedMap<TieId, (Arc<Tie>, Time)>,
    pub copies: Copies,
}

impl UnreachableCopies {
    /// Whether this very instance has been here for as long as the old copy of a key lasts.
    pub fn is_aged(&self, tie: &Arc<Tie>, now: Time) -> bool {
        self.ties
            .get(tie.id)
            .is_some_and(|(held, since)| Arc::ptr_eq(held, tie) && now - *since >= OLD_COPY_LIFETIME)
    }

    /// Takes the present content of a TIE, or `None` if it is gone or reachable.
    pub fn set(&mut self, id: TieId, new: Option<&Arc<Tie>>, now: Time) {
        let old = match new {
            Some(new) => self.ties.insert(id, (new.clone(), now)),
            None => self.ties.remove(id),
        };
        for aligned in KeyBlock::align(Tie::keys_of(old.as_ref().map(|(old, _)| old)), Tie::keys_of(new)) {
            let key = Key::unchecked(aligned.key);
            let copy = new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index));
            self.copies.set(CopyId::new(key, id), copy);
        }
    }
}
