//! Nonces, which limit the replay of signed packets. RFC 9692 6.9.4 calls them weak nonces.
//!
//! Each end of a link has a 16-bit number that it advances now and then. Every packet carries the sender's
//! nonce, and reflects the last one heard from the other end. A packet that reflects too old a nonce is
//! refused.

use std::time::Duration;

use crate::reason::DropReason;
use crate::time::Time;

const UNDEFINED: u16 = 0;
/// How far a reflected nonce may be from this node's own: the RFC's `maximum_valid_nonce_delta`.
const WINDOW: u16 = 5;
/// How often the nonce advances. A packet can be replayed for about `WINDOW` times this long. The RFC allows
/// up to 300 s.
const REGENERATION: Duration = Duration::from_secs(60);
/// For this long after the neighbour's nonce has advanced, a LIE with an earlier one is taken for a late
/// copy. After that, it means that the neighbour has restarted.
const REORDERING: Duration = Duration::from_millis(200);

pub(super) struct Nonces {
    local: u16,
    remote: u16,
    remote_since: Time,
    /// The nonce of a neighbour that was just dropped. One more LIE reflects it, so that the neighbour
    /// accepts that LIE and learns of the drop at once.
    parting: u16,
    regenerate_at: Time,
}

impl Nonces {
    pub fn new(random: u16, now: Time) -> Nonces {
        let regenerate_at = now + REGENERATION;
        Nonces {
            local: random.max(1),
            remote: UNDEFINED,
            remote_since: now,
            parting: UNDEFINED,
            regenerate_at,
        }
    }

    pub fn advance(&mut self, now: Time) {
        self.local = self.local.wrapping_add(1).max(1);
        self.regenerate_at = now + REGENERATION;
    }

    /// Skips a periodic advance that is due now.
    pub fn postpone(&mut self, now: Time) {
        self.regenerate_at = self.regenerate_at.max(now + Duration::from_micros(1));
    }

    pub fn reflect(&mut self, remote: u16, now: Time) {
        if std::mem::replace(&mut self.remote, remote) != remote {
            self.remote_since = now;
        }
    }

    /// Whether `remote` is a nonce that the neighbour has only just replaced with a later one.
    pub fn is_superseded(&self, remote: u16, now: Time) -> bool {
        now - self.remote_since < REORDERING
            && self.remote != UNDEFINED
            && remote != UNDEFINED
            && (1..=WINDOW).contains(&self.remote.wrapping_sub(remote))
    }

    pub fn is_far_from_reflected(&self, remote: u16) -> bool {
        self.remote.abs_diff(remote) > WINDOW
    }

    pub fn forget_neighbor(&mut self) {
        self.parting = std::mem::replace(&mut self.remote, UNDEFINED);
    }

    /// The local and the remote nonce of a flooding packet.
    pub fn current(&self) -> (u16, u16) {
        (self.local, self.remote)
    }

    /// The local and the remote nonce of a LIE. A periodic advance happens only here, because the neighbour
    /// learns the new nonce from a LIE.
    pub fn for_lie(&mut self, now: Time) -> (u16, u16) {
        if now >= self.regenerate_at {
            self.advance(now);
        }
        let parting = std::mem::replace(&mut self.parting, UNDEFINED);
        (self.local, if self.remote == UNDEFINED { parting } else { self.remote })
    }

    pub fn check(&self, reflected: u16, is_three_way: bool) -> Result<(), DropReason> {
        let is_valid = match reflected {
            UNDEFINED => !is_three_way,
            _ => {
                // Zero is skipped, so the ring has one value fewer than 16 bits hold.
                let distance = self.local.abs_diff(reflected);
                distance.min(u16::MAX - distance) <= WINDOW
            }
        };
        if is_valid { Ok(()) } else { Err(DropReason::Nonce { here: self.local, there: reflected }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_is_five_steps_wide_across_the_wrap() {
        let mut nonces = Nonces::new(u16::MAX - 1, Time::ZERO);
        for _ in 0..WINDOW {
            nonces.advance(Time::ZERO);
            assert_ne!(nonces.local, UNDEFINED);
            assert_eq!(nonces.check(u16::MAX - 1, true), Ok(()));
        }
        nonces.advance(Time::ZERO);
        assert!(nonces.check(u16::MAX - 1, true).is_err());
    }
}
