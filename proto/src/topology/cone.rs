//! A *cone* is a node and all the nodes beneath it. Only their Key Target masks are kept (RFC 9992 3.2).

use crate::wire::{KeyTarget, SystemId};

/// The distinct masks of a set of nodes. There are at most 1,020, however many nodes there are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cone {
    masks: Box<[KeyTarget]>,
}

impl Cone {
    pub fn of(nodes: impl IntoIterator<Item = SystemId>) -> Cone {
        Cone::of_masks(nodes.into_iter().map(KeyTarget::of))
    }

    pub(super) fn of_masks(masks: impl Iterator<Item = KeyTarget>) -> Cone {
        let mut masks: Vec<_> = masks.collect();
        masks.sort_unstable();
        masks.dedup();
        Cone { masks: masks.into() }
    }

    /// Whether `target` matches any of the nodes. The target for all leaves needs no special case: every cone
    /// has a leaf, and that target has all bits set, so it covers any mask.
    pub fn is_concerned_by(&self, target: KeyTarget) -> bool {
        target == KeyTarget::ALL || self.masks.iter().any(|&mask| target.covers(mask))
    }

    pub fn is_concerned_by_any(&self, targets: &[KeyTarget]) -> bool {
        targets.iter().any(|&target| self.is_concerned_by(target))
    }
}
