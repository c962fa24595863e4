//! The north keys of nodes that are not reachable. They are not shown, but `explain` names them.

use std::sync::Arc;

use super::copies::{Copies, CopyId};
use crate::kv::view::Entry;
use crate::paged_map::PagedMap;
use crate::types::Key;
use crate::wire::{KeyBlock, Tie, TieId};

#[derive(Default)]
pub(in crate::kv) struct UnreachableCopies {
    ties: PagedMap<TieId, Arc<Tie>>,
    pub copies: Copies,
}

impl UnreachableCopies {
    /// Takes the present content of a TIE, or `None` if it is gone or reachable.
    pub fn set(&mut self, id: TieId, new: Option<&Arc<Tie>>) {
        let old = match new {
            Some(new) => self.ties.insert(id, new.clone()),
            None => self.ties.remove(id),
        };
        for aligned in KeyBlock::align(Tie::keys_of(old.as_ref()), Tie::keys_of(new)) {
            let key = Key::unchecked(aligned.key);
            let copy = new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index));
            self.copies.set(CopyId::new(key, id), copy);
        }
    }
}
