//! Finds the address at which an uplink's hub answers.

use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use rift_proto::{HubStatus, Time};
use tokio::sync::oneshot;

use crate::config::UplinkConfig;
use crate::observe::problems::{HUB_FULL, HUB_UNREACHABLE, HUB_UNRESOLVED};

/// How long an address gets to answer before the next one is tried, and how often a quiet hub's name is looked up.
const TRIAL: Duration = Duration::from_secs(1);
const LOOKUP_SPACING: Duration = Duration::from_secs(2);
/// A lookup is asked for its result this often, at least and at most.
const POLL_INTERVALS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(100)];

struct Lookup {
    started: Time,
    result: oneshot::Receiver<io::Result<Vec<SocketAddr>>>,
}

pub(super) struct Hub {
    /// The one that is in use comes first.
    pub addresses: VecDeque<SocketAddr>,
    trial_ends: Time,
    /// When the hub last answered at any address, or else when the uplink was configured.
    quiet_since: Time,
    lookup: Option<Lookup>,
    next_lookup: Time,
    lookup_error: Option<String>,
    /// When [`follow`](Self::follow) is next due.
    pub deadline: Time,
}

fn hold_time(config: &UplinkConfig) -> Duration {
    Duration::from_secs(config.link.config.hold_time.into())
}

impl Hub {
    /// `saved` is where the hub was before a restart, which cannot wait for a lookup.
    pub fn new(config: &UplinkConfig, saved: Option<SocketAddr>, now: Time) -> Hub {
        Hub {
            addresses: config.address().or(saved).into_iter().collect(),
            trial_ends: now + TRIAL,
            quiet_since: now,
            lookup: None,
            next_lookup: if config.address().is_some() { Time::NEVER } else { now },
            lookup_error: None,
            deadline: now,
        }
    }

    /// Returns whether the addresses have changed. `status` is absent while the link is down.
    pub fn follow(&mut self, config: &UplinkConfig, status: Option<HubStatus>, now: Time) -> bool {
        let (before, heard_at) = (self.addresses.clone(), status.and_then(|it| it.heard_at));
        self.quiet_since = self.quiet_since.max(heard_at.unwrap_or_default());
        let is_quiet = heard_at.is_none_or(|at| now - at >= hold_time(config))
            || status.is_some_and(|it| it.is_refusing);
        // A hub that has asked for time to restart will be back where it was.
        let is_awaited = status.is_some_and(|it| it.is_adjacent) && heard_at.is_some();
        if is_quiet && !is_awaited && self.trial_ends <= now {
            self.addresses.rotate_left(self.addresses.len().min(1));
        }
        if is_quiet && self.lookup.is_none() && self.next_lookup <= now {
            let ((answer, result), name) = (oneshot::channel(), config.remote.clone());
            tokio::task::spawn_blocking(move || answer.send(name.to_socket_addrs().map(Vec::from_iter)));
            self.lookup = Some(Lookup { started: now, result });
        }
        if let Some(found) = self.lookup.as_mut().and_then(|lookup| lookup.result.try_recv().ok()) {
            (self.lookup, self.next_lookup) = (None, now + LOOKUP_SPACING);
            self.lookup_error = found.map(|found| self.take(found)).err().map(|error| error.to_string());
        }
        if self.addresses.front() != before.front() {
            self.trial_ends = now + TRIAL;
        }
        let [least, most] = POLL_INTERVALS;
        self.deadline = now + self.lookup.as_ref().map_or(TRIAL, |it| (now - it.started).clamp(least, most));
        self.addresses != before
    }

    /// Known addresses keep their turns, whatever order the resolver gives. Of new ones IPv4 goes first, since the
    /// usual listener is on 0.0.0.0.
    fn take(&mut self, mut found: Vec<SocketAddr>) {
        self.addresses.retain(|known| found.contains(known));
        found.sort_by_key(SocketAddr::is_ipv6);
        for address in found {
            if !self.addresses.contains(&address) {
                self.addresses.push_back(address);
            }
        }
    }

    /// The kind of what is wrong, and the message.
    pub fn problem(
        &self,
        config: &UplinkConfig,
        status: Option<HubStatus>,
        now: Time,
    ) -> Option<(&'static str, String)> {
        let remote = &config.remote;
        let quiet_since = self.quiet_since.max(status.and_then(|it| it.heard_at).unwrap_or_default());
        let is_quiet = now - quiet_since >= hold_time(config) && !status.is_some_and(|it| it.is_adjacent);
        let unresolved = |why: &str| {
            let cure = "correct the name in --uplink or [[uplink]], or this host's DNS";
            Some((HUB_UNRESOLVED, format!("the name of the hub {remote} does not resolve ({why}): {cure}")))
        };
        match (&self.lookup_error, self.addresses.front()) {
            (Some(error), address) if is_quiet || address.is_none() => unresolved(error),
            (None, None) if is_quiet => unresolved("the resolver has not answered"),
            (None, Some(address)) if is_quiet => {
                let place = if config.address().is_some() { String::new() } else { format!(" at {address}") };
                Some((
                    HUB_UNREACHABLE,
                    format!(
                        "the hub {remote} does not answer{place}: check that it has `listen` set to that port, and that \
                     UDP reaches it. A hub does not answer a wrong key or credential either, but says so in its log"
                    ),
                ))
            }
            _ => status.filter(|it| it.is_full).map(|_| {
                (
                    HUB_FULL,
                    format!(
                        "the hub {remote} takes no more neighbours: raise max_neighbors in its [[listen]]"
                    ),
                )
            }),
        }
    }
}
