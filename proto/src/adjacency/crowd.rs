//! Notices that a link is a shared segment. RIFT needs exactly two nodes on each (RFC 9692 6.2).
//!
//! With keys the state machine never sees the third node, whose LIEs have the wrong nonces.

use std::net::IpAddr;
use std::time::Duration;

use crate::time::Time;

/// A node that has heard two others is silent for 12 s.
const MEMORY: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(crate) struct Crowd {
    /// For each address family, the sources of recent LIEs with the right key: the latest, and the two before.
    sources: [[Option<(IpAddr, Time)>; 3]; 2],
    until: Time,
}

impl Crowd {
    /// `has_key` is asked only when the source differs from the last one.
    pub fn note_lie(&mut self, source: IpAddr, has_key: impl FnOnce() -> bool, now: Time) {
        let sources = &mut self.sources[usize::from(source.is_ipv6())];
        if sources[0].is_none_or(|(last, _)| last != source) {
            if !has_key() {
                return;
            }
            // A neighbour that has a new address does not go back to the old one.
            if sources.iter().flatten().any(|&(earlier, at)| earlier == source && now - at < MEMORY) {
                self.until = now + MEMORY;
            }
            sources.rotate_right(1);
        }
        sources[0] = Some((source, now));
    }

    pub fn is_present(&self, now: Time) -> bool {
        now < self.until
    }
}
