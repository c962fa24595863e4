//! Sends a datagram that exceeds a routed link's MTU in pieces.
//!
//! IP's fragments would not do. NATs and firewalls drop them, and without ICMP the sender never learns their size.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use crate::time::Time;
use crate::wire::{Binary, Content, IPV6_AND_UDP_LEN, Level, MAX_FRAMING, Packet, Piece, SystemId, Wire};

/// The most datagrams of one link that wait for a piece, and the most bytes that they hold: two of the largest.
const MAX_PARTIAL: usize = 64;
const MAX_BYTES: usize = 2 << 16;
/// A piece is never sent again. After a loss the whole datagram comes anew, under another number.
const PATIENCE: Duration = Duration::from_secs(1);

/// None if the datagram fits as it is. `number` tells its pieces from those of the datagrams around it.
pub(crate) fn split(datagram: &[u8], number: u16, mtu: u32) -> Option<Vec<Piece>> {
    if datagram.len() + IPV6_AND_UDP_LEN <= mtu as usize {
        return None;
    }
    let empty = Piece { number, index: 0, count: 0, bytes: Binary::default() };
    let framing = MAX_FRAMING
        + Packet::new(SystemId(1), Some(Level::LEAF), Content::Piece(empty.clone())).encoded_len();
    let count = datagram.len().div_ceil((mtu as usize).saturating_sub(framing).max(1));
    // The kernel sends pieces of one size in one go.
    let chunks = datagram.chunks(datagram.len().div_ceil(count));
    let count = chunks.len() as u16;
    let piece =
        |(index, chunk)| Piece { index, count, bytes: Binary(Bytes::copy_from_slice(chunk)), ..empty };
    Some((0..).zip(chunks).map(piece).collect())
}

struct Partial {
    number: u16,
    since: Time,
    pieces: BTreeMap<u16, Bytes>,
}

#[derive(Default)]
pub(crate) struct Reassembly {
    /// The oldest first.
    partial: VecDeque<Partial>,
    bytes: usize,
    /// The datagram that the last piece has completed.
    pub whole: Option<Vec<u8>>,
}

/// An empty piece takes memory too.
fn cost(piece: &Bytes) -> usize {
    piece.len().max(256)
}

impl Reassembly {
    pub fn add(&mut self, Piece { number, index, count, bytes }: Piece, now: Time) {
        self.expire(now);
        let place = self.partial.iter().rposition(|it| it.number == number).unwrap_or_else(|| {
            self.partial.push_back(Partial { number, since: now, pieces: BTreeMap::new() });
            self.partial.len() - 1
        });
        let pieces = &mut self.partial[place].pieces;
        self.bytes += cost(&bytes.0);
        self.bytes -= pieces.insert(index, bytes.0).as_ref().map_or(0, cost);
        if pieces.len() == usize::from(count) {
            self.whole = Some(Vec::from_iter(self.remove(place).into_values()).concat());
        }
        while self.partial.len() > MAX_PARTIAL || self.bytes > MAX_BYTES {
            self.remove(0);
        }
    }

    pub fn expire(&mut self, now: Time) {
        while self.partial.front().is_some_and(|it| now - it.since > PATIENCE) {
            self.remove(0);
        }
    }

    fn remove(&mut self, place: usize) -> BTreeMap<u16, Bytes> {
        let pieces = self.partial.remove(place).map(|it| it.pieces).unwrap_or_default();
        self.bytes -= pieces.values().map(cost).sum::<usize>();
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_in_any_order_and_with_copies_give_the_datagram() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [1233, 1400, 9000, 65_507] {
            let datagram = Vec::from_iter(std::iter::repeat_with(|| rng.u8(..)).take(len));
            let mut pieces = split(&datagram, 7, 1280).unwrap();
            rng.shuffle(&mut pieces);
            pieces.insert(0, pieces[0].clone());
            let mut reassembly = Reassembly::default();
            pieces.into_iter().for_each(|piece| reassembly.add(piece, Time::ZERO));
            assert_eq!((reassembly.whole, reassembly.bytes), (Some(datagram), 0));
        }
        assert_eq!(split(&[0; 1232], 7, 1280), None);
    }

    #[test]
    fn pieces_that_never_make_a_whole_take_bounded_room() {
        let mut reassembly = Reassembly::default();
        for step in 0..=u16::MAX {
            let bytes = Binary(vec![0; usize::from(step % 3) * 600].into());
            reassembly.add(Piece { number: step / 1000, index: step, count: 0, bytes }, Time::ZERO);
            let held: usize = reassembly.partial.iter().flat_map(|it| it.pieces.values()).map(cost).sum();
            assert!(held <= MAX_BYTES && reassembly.whole.is_none());
        }
    }
}
