//! Tells a send error that lasts from one that passes.

use std::collections::BTreeMap;
use std::time::Duration;

use nix::errno::Errno;
use rift_proto::{LinkId, Time};

/// An error counts as lasting once every send has failed for this long, which is the default hold time.
const LASTING: Duration = Duration::from_secs(3);
/// An error is forgotten when a send succeeds, or when none has been tried for this long. TIDEs go out every
/// few seconds.
const FORGOTTEN: Duration = Duration::from_secs(15);

/// What one socket of a link sends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, derive_more::Display)]
#[display("{} over IPv{}", if *is_flooding { "TIEs" } else { "LIEs" }, if *is_ipv6 { 6 } else { 4 })]
pub(super) struct Traffic {
    pub is_flooding: bool,
    pub is_ipv6: bool,
}

#[derive(Clone, Copy)]
pub(super) struct SendFault {
    pub traffic: Traffic,
    pub error: Errno,
    first: Time,
    last: Time,
}

#[derive(Default)]
pub(super) struct SendFaults(BTreeMap<(LinkId, Traffic), SendFault>);

impl SendFaults {
    pub fn note(&mut self, link: LinkId, traffic: Traffic, outcome: nix::Result<()>, now: Time) {
        let Err(error) = outcome else {
            self.0.remove(&(link, traffic));
            return;
        };
        self.0.retain(|_, fault| now - fault.last < FORGOTTEN);
        let first = self.0.get(&(link, traffic)).map_or(now, |fault| fault.first);
        self.0.insert((link, traffic), SendFault { traffic, error, first, last: now });
    }

    pub fn lasting(&self, link: LinkId, now: Time) -> Option<SendFault> {
        let mut of_link = self.0.iter().filter(|((id, _), _)| *id == link).map(|(_, fault)| *fault);
        of_link.find(|fault| fault.last - fault.first >= LASTING && now - fault.last < FORGOTTEN)
    }
}
