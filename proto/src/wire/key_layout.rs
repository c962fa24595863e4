//! Reads and writes a KV TIE in the one layout that rift-kvd gives it, without the general codec.
//!
//! Thrift allows many encodings of the same TIE. One in this layout can be written again byte for byte from its
//! header and its keys, so its bytes need not be kept, and its origin fingerprint stays valid. In this layout the
//! keys ascend, each has a value, and all have the same target, which is left out if it is 0.

use std::sync::{Arc, LazyLock};

use super::codec::{Reader, Wire};
use super::ids::SeqNr;
use super::key_block::{BlockDraft, KeyBlock};
use super::schema::{Content, Element, Packet, TieHeader, TieId, TiePacket};
use crate::types::{Direction, KeyTarget, Level, SystemId};

/// Where each field lies in the *head*, which is all that comes before the first key.
const SENDER: usize = 15;
const LEVEL: usize = 26;
const DIRECTION: usize = 43;
const ORIGINATOR: usize = 50;
const TIE_NR: usize = 68;
const SEQ_NR: usize = 76;
const COUNT: usize = 96;
const HEAD_LEN: usize = 100;
/// A zero ends each of the five structs around the keys.
const TAIL: [u8; 5] = [0; 5];
/// The wire type and number of a key's two fields.
const TARGET_FIELD: [u8; 3] = [10, 0, 1];
const VALUE_FIELD: [u8; 3] = [11, 0, 2];

#[derive(Clone, Copy)]
pub(super) struct Head {
    pub id: TieId,
    pub seq: SeqNr,
    pub level: Level,
}

impl Head {
    fn encode(self, count: u32) -> [u8; HEAD_LEN] {
        // The bytes between the fields come from the general codec, so they cannot drift from the schema.
        static TEMPLATE: LazyLock<[u8; HEAD_LEN]> = LazyLock::new(|| {
            let header = TieHeader::new(TieId::MAX, SeqNr(0));
            let tie = TiePacket { header, element: Element::Keyvalues(KeyBlock::empty().to_element()) };
            let mut bytes = Vec::new();
            Packet::new(SystemId(0), Some(Level::LEAF), Content::Tie(tie)).append_to(&mut bytes);
            bytes[..bytes.len() - TAIL.len()].try_into().expect("the schema has the layout above")
        });
        let mut head = *TEMPLATE;
        let mut put = |at: usize, bytes: &[u8]| head[at..][..bytes.len()].copy_from_slice(bytes);
        put(SENDER, &self.id.originator.0.to_be_bytes());
        put(LEVEL, &[self.level.0]);
        put(DIRECTION, &(self.id.direction as u32).to_be_bytes());
        put(ORIGINATOR, &self.id.originator.0.to_be_bytes());
        put(TIE_NR, &self.id.tie_nr.to_be_bytes());
        put(SEQ_NR, &self.seq.0.to_be_bytes());
        put(COUNT, &count.to_be_bytes());
        head
    }
}

/// What a key takes besides its value.
pub(crate) fn entry_overhead(target: KeyTarget) -> usize {
    let target_len = if target == KeyTarget::ALL { 0 } else { TARGET_FIELD.len() + size_of::<u64>() };
    size_of::<u32>() + target_len + VALUE_FIELD.len() + size_of::<u32>() + 1
}

/// What a TIE takes besides its entries.
pub(crate) const EMPTY_LEN: usize = HEAD_LEN + TAIL.len();

pub(super) fn overhead_of_one_key() -> usize {
    EMPTY_LEN + entry_overhead(KeyTarget::ALL)
}

pub(super) fn len(keys: &KeyBlock) -> usize {
    let overhead = keys.targets().first().map_or(0, |&target| entry_overhead(target));
    EMPTY_LEN + keys.len() * overhead + keys.values().len()
}

/// Appends the encoded TIE. All of `keys` must have the same target.
pub(super) fn write(head: Head, keys: &KeyBlock, out: &mut Vec<u8>) {
    out.reserve(len(keys));
    out.extend_from_slice(&head.encode(keys.len() as u32));
    for (index, key) in keys.keys().enumerate() {
        let (target, value) = (keys.target(index), keys.value(index));
        out.extend_from_slice(&key.to_be_bytes());
        if target != KeyTarget::ALL {
            out.extend_from_slice(&TARGET_FIELD);
            out.extend_from_slice(&target.0.to_be_bytes());
        }
        out.extend_from_slice(&VALUE_FIELD);
        out.extend_from_slice(&(value.len() as u32).to_be_bytes());
        out.extend_from_slice(value);
        out.push(0);
    }
    out.extend_from_slice(&TAIL);
}

/// Takes a packet without its last byte, or all that comes before its seal. `None` unless [`write`] would give these
/// very bytes.
pub(super) fn read(fields: &[u8]) -> Option<(Head, Arc<KeyBlock>)> {
    fn field<T: Wire>(head: &[u8], at: usize) -> Option<T> {
        T::read(&mut Reader::new(&head[at..])).ok()
    }
    let (bytes, entries) = fields.strip_suffix(&TAIL[1..])?.split_first_chunk::<HEAD_LEN>()?;
    let direction: Direction = field(bytes, DIRECTION)?;
    let id = TieId::of_keys(direction, field(bytes, ORIGINATOR)?, field(bytes, TIE_NR)?);
    let head = Head { id, seq: field(bytes, SEQ_NR)?, level: field(bytes, LEVEL)? };
    let count = field(bytes, COUNT)?;
    (head.encode(count) == *bytes).then(|| Some((head, read_keys(entries, count as usize)?)))?
}

fn read_keys(mut rest: &[u8], count: usize) -> Option<Arc<KeyBlock>> {
    let target = match rest.get(size_of::<u32>()..).and_then(|first| first.strip_prefix(&TARGET_FIELD)) {
        Some(target) => KeyTarget(u64::from_be_bytes(*target.first_chunk()?)),
        None => KeyTarget::ALL,
    };
    let value_bytes = rest.len().checked_sub(count.checked_mul(entry_overhead(target))?)?;
    let (mut draft, mut last) = (BlockDraft::with_capacity(count, value_bytes), None);
    for _ in 0..count {
        let (key, mut fields) = rest.split_first_chunk()?;
        if target != KeyTarget::ALL {
            fields = fields.strip_prefix(&TARGET_FIELD)?.strip_prefix(&target.0.to_be_bytes())?;
        }
        let (len, fields) = fields.strip_prefix(&VALUE_FIELD)?.split_first_chunk()?;
        let (value, after) = fields.split_at_checked(u32::from_be_bytes(*len) as usize)?;
        let key = u32::from_be_bytes(*key);
        rest = after.strip_prefix(&[0]).filter(|_| last.replace(key) < Some(key))?;
        draft.set(key, Some(value));
    }
    rest.is_empty().then(|| draft.seal(target))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_tie(rng: &mut fastrand::Rng) -> (Head, Arc<KeyBlock>) {
        let direction = if rng.bool() { Direction::North } else { Direction::South };
        let id = TieId::of_keys(direction, SystemId(rng.u64(..)), rng.u32(..));
        let mut draft = BlockDraft::default();
        (0..rng.u8(..4)).for_each(|_| draft.set(rng.u32(..), Some(&vec![rng.u8(..); rng.usize(..4)])));
        let target = if rng.bool() { KeyTarget::ALL } else { KeyTarget(rng.u64(..)) };
        let level = if rng.bool() { Level::LEAF } else { Level::TOP_OF_FABRIC };
        (Head { id, seq: SeqNr(rng.u64(..)), level }, draft.seal(target))
    }

    fn general_encoding(Head { id, seq, level }: Head, keys: &KeyBlock) -> Vec<u8> {
        let tie =
            TiePacket { header: TieHeader::new(id, seq), element: Element::Keyvalues(keys.to_element()) };
        let mut bytes = Vec::new();
        Packet::new(id.originator, Some(level), Content::Tie(tie)).append_to(&mut bytes);
        bytes
    }

    #[test]
    fn it_writes_what_the_general_codec_writes_and_reads_it_back() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let ((head, keys), mut bytes) = (random_tie(rng), Vec::new());
            write(head, &keys, &mut bytes);
            assert_eq!((&bytes, bytes.len()), (&general_encoding(head, &keys), len(&keys)));
            assert_eq!(read(&bytes[..bytes.len() - 1]).unwrap().1, keys);
        }
    }

    #[test]
    fn whatever_it_reads_it_would_write_byte_for_byte() {
        let (rng, mut taken) = (&mut fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let (head, keys) = random_tie(rng);
            let mut bytes = general_encoding(head, &keys);
            let at = rng.usize(..bytes.len());
            match rng.u8(..4) {
                0 => _ = bytes.remove(at),
                1 => bytes.insert(at, 0),
                2 => bytes[at..].iter_mut().take(8).for_each(|byte| *byte = 0),
                _ => bytes[at] = rng.u8(..),
            }
            if let Some((head, keys)) = bytes.strip_suffix(&[0]).and_then(read) {
                assert_eq!(general_encoding(head, &keys), bytes);
                taken += 1;
            }
        }
        assert!(taken > 1000);
    }
}
