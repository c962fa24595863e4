//! Electing flood repeaters (RFC 9692 6.3.9) and choosing whom to slow down (6.3.5).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::wire::{LinkId, SystemId};

/// R: how many copies each grandparent gets.
const REDUNDANCY: usize = 2;
/// S: parents whose numbers of parents differ by no more than this are as good as each other.
const SIMILARITY: usize = 1;
/// A child that owes more TIEs than this has more than one window to send.
const INRUSH_TIES: usize = 256;
/// So many children may send all they owe at once. Their windows together take a few milliseconds to read.
const INRUSH_SENDERS: usize = 4;

/// Steps 1 and 2: PR(N).
pub(crate) fn shuffle_number(node: SystemId, random: u64) -> u16 {
    let bits = node.0 ^ random;
    (0..4).fold(0, |number, word| number ^ ((bits >> (16 * word)) as u16).rotate_left(word + 1))
}

/// Steps 3 to 7, on each parent with its own parents. Gives those that need not repeat.
pub(crate) fn relieved_parents(
    mut parents: Vec<(SystemId, Vec<SystemId>)>,
    shuffle: u16,
) -> BTreeSet<SystemId> {
    // One with no parent has nowhere to repeat to. Left elected, it starts at once when it finds one.
    parents.retain(|(_, grandparents)| !grandparents.is_empty());
    parents.sort_by_key(|(id, grandparents)| Reverse((grandparents.len(), *id)));
    let mut rest = &mut parents[..];
    while let Some(most) = rest.first().map(|first| first.1.len()) {
        let (similar, fewer) = rest.split_at_mut(rest.partition_point(|it| most - it.1.len() <= SIMILARITY));
        // The RFC takes the number modulo i, not i + 1, which swaps any two parents the same way for all
        // children. Nodes need not agree on the algorithm, so this is the whole Fisher-Yates shuffle.
        for i in (1..similar.len()).rev() {
            similar.swap(i, usize::from(shuffle) % (i + 1));
        }
        rest = fewer;
    }
    let mut copies = BTreeMap::<SystemId, usize>::new();
    let mut relieved = BTreeSet::new();
    for (parent, grandparents) in parents {
        if grandparents.iter().any(|id| copies.get(id).is_none_or(|&count| count < REDUNDANCY)) {
            grandparents.into_iter().for_each(|id| *copies.entry(id).or_default() += 1);
        } else {
            relieved.insert(parent);
        }
    }
    relieved
}

/// Of the children, each with the number of TIEs that it owes, those that are to wait their turn.
pub(super) fn overwhelming(children: impl Iterator<Item = (LinkId, usize)>) -> impl Iterator<Item = LinkId> {
    children.filter(|&(_, owed)| owed > INRUSH_TIES).skip(INRUSH_SENDERS).map(|(link, _)| link)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parents(grandparents: &[&[u64]]) -> Vec<(SystemId, Vec<SystemId>)> {
        (1..)
            .map(SystemId)
            .zip(grandparents.iter().map(|ids| ids.iter().copied().map(SystemId).collect()))
            .collect()
    }

    #[test]
    fn children_of_the_same_parents_share_the_load_among_all() {
        let full_mesh = parents(&[&[10, 11][..]; 4]);
        let mut times_relieved = BTreeMap::<SystemId, usize>::new();
        for child in 1..=240 {
            let relieved = relieved_parents(full_mesh.clone(), shuffle_number(SystemId(child), child << 20));
            assert_eq!(relieved.len(), 2);
            relieved.into_iter().for_each(|parent| *times_relieved.entry(parent).or_default() += 1);
        }
        assert_eq!(times_relieved.len(), 4);
    }

    #[test]
    fn the_only_way_to_a_grandparent_is_always_elected() {
        let planes = parents(&[&[10], &[10], &[10], &[11]]);
        for shuffle in 0..100 {
            let relieved = relieved_parents(planes.clone(), shuffle);
            assert!(relieved.len() == 1 && !relieved.contains(&SystemId(4)));
        }
    }
}
