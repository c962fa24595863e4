//! Weak nonces (RFC 9692 6.9.4).

use std::time::Duration;

use crate::reason::DropReason;
use crate::time::Time;

const UNDEFINED: u16 = 0;
/// `maximum_valid_nonce_delta`.
const WINDOW: u16 = 5;
/// The RFC allows 300 s. A packet can be replayed for about `WINDOW` times this long.
const REGENERATION: Duration = Duration::from_secs(60);
/// How long after a neighbour's nonce has moved on a LIE with an earlier one is taken for a late copy.
/// After that it comes from a neighbour that has restarted.
const REORDERING: Duration = Duration::from_millis(200);

pub(super) struct Nonces {
    local: u16,
    remote: u16,
    remote_since: Time,
    /// Reflected in one more LIE after a neighbour is forgotten, so that it hears of that at once.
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

    pub fn reflect(&mut self, remote: u16, now: Time) {
        if std::mem::replace(&mut self.remote, remote) != remote {
            self.remote_since = now;
        }
    }

    /// Whether the neighbour has only just gone on from `remote` to the nonce that is now reflected.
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

    /// The same for a LIE. The local one changes only here, where the neighbour will learn of it.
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
