//! A publisher's signature on a stream. It covers every page at once, through a tree of hashes, so a node that passes
//! the stream on can neither alter a page, nor leave one out, nor mix in an earlier one. And a transfer costs one
//! check, however many pages it has.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use ring::digest::{Context, SHA256, digest};

use super::topic::StreamKey;
use crate::trust::{Certificate, Credential, Purpose};
use crate::wire::{Binary, Page, StreamSeal};

pub(super) type Hash = [u8; 32];

/// Each node of the tree has 16 children, so eight levels reach every slot.
const BITS_PER_LEVEL: u32 = 4;
const LEVELS: u8 = 8;

pub(super) fn hash_of(page: &Page) -> Hash {
    digest(&SHA256, page.bytes()).as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

/// A Merkle tree over the slots of a stream. Its nodes are keyed by level and place.
#[derive(Default)]
pub(super) struct HashTree(BTreeMap<(u8, u32), Hash>);

impl HashTree {
    pub fn root(&self) -> Hash {
        self.0.get(&(LEVELS, 0)).copied().unwrap_or_default()
    }

    /// Gives what undoes it.
    pub fn set(&mut self, leaves: impl Iterator<Item = (u32, Option<Hash>)>) -> Vec<(u32, Option<Hash>)> {
        let mut undo = Vec::from_iter(leaves.map(|(slot, hash)| (slot, self.replace((0, slot), hash))));
        let mut changed = BTreeSet::from_iter(undo.iter().map(|it| it.0));
        for level in 0..LEVELS {
            changed = changed.into_iter().map(|place| place >> BITS_PER_LEVEL).collect();
            for &parent in &changed {
                let first = parent << BITS_PER_LEVEL;
                let children = self.0.range((level, first)..=(level, first | ((1 << BITS_PER_LEVEL) - 1)));
                let mut hash = None;
                for ((_, place), child) in children {
                    let hash = hash.get_or_insert_with(|| Context::new(&SHA256));
                    [&place.to_be_bytes()[..], child].iter().for_each(|part| hash.update(part));
                }
                self.replace((level + 1, parent), hash.and_then(|it| it.finish().as_ref().try_into().ok()));
            }
        }
        undo.reverse();
        undo
    }

    fn replace(&mut self, node: (u8, u32), hash: Option<Hash>) -> Option<Hash> {
        match hash {
            Some(hash) => self.0.insert(node, hash),
            None => self.0.remove(&node),
        }
    }
}

/// What shows that a stream's pages are those of its publisher.
pub(super) struct Proof {
    pub certificate: Certificate,
    pub tree: HashTree,
    /// The tree has the pages up to this sequence number.
    pub hashed_until: u64,
    /// For the stream's present position. A publisher signs only when it sends.
    pub seal: OnceLock<StreamSeal>,
}

impl Proof {
    pub fn new(certificate: Certificate) -> Box<Proof> {
        Box::new(Proof { certificate, tree: HashTree::default(), hashed_until: 0, seal: OnceLock::new() })
    }

    /// `own` is this node's credential, if it is the publisher.
    pub fn seal(&self, key: &StreamKey, age: (u64, u64), own: Option<&Credential>) -> Option<&StreamSeal> {
        let Some(own) = own else { return self.seal.get() };
        Some(self.seal.get_or_init(|| {
            let root = self.tree.root();
            let signature = own.sign(Purpose::Stream, &statement(key, age, &root));
            StreamSeal { root: Binary(root.to_vec().into()), signature: Binary(signature.to_vec().into()) }
        }))
    }
}

fn statement(key: &StreamKey, (run, seq): (u64, u64), root: &[u8]) -> Vec<u8> {
    [[key.publisher.0, run, seq].map(u64::to_be_bytes).as_flattened(), root, key.topic.as_bytes()].concat()
}

/// Whether the holder of the certificate publishes that stream, and has had it at that age with that root.
pub(super) fn is_genuine(
    seal: &StreamSeal,
    key: &StreamKey,
    age: (u64, u64),
    certificate: &Certificate,
) -> bool {
    certificate.system_id() == key.publisher
        && seal.root.0.len() == size_of::<Hash>()
        && certificate.verify(Purpose::Stream, &statement(key, age, &seal.root.0), &seal.signature.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_root_depends_on_each_slot_and_its_hash_and_not_on_the_order_of_changes() {
        let root = |leaves: &[(u32, u8)]| {
            let mut tree = HashTree::default();
            leaves.iter().for_each(|&(slot, byte)| _ = tree.set([(slot, Some([byte; 32]))].into_iter()));
            let undo =
                tree.set([(0, Some([9; 32])), (0, Some([8; 32])), (70_000, Some([9; 32]))].into_iter());
            tree.set(undo.into_iter());
            tree.root()
        };
        let usual = root(&[(0, 1), (17, 2), (u32::MAX, 3)]);
        assert_eq!(root(&[(u32::MAX, 3), (17, 7), (0, 1), (17, 2)]), usual);
        for other in
            [&[(0, 1), (17, 2)][..], &[(0, 1), (18, 2), (u32::MAX, 3)], &[(0, 2), (17, 1), (u32::MAX, 3)]]
        {
            assert_ne!(root(other), usual);
        }
        assert_eq!(root(&[]), Hash::default());
    }
}
