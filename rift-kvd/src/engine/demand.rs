//! What the node is asked to hold: the setting `table.hold`, the prefixes of the watches, and the list of members.
//! Any thread may add to it. The engine follows with its `holder`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rift_proto::{Name, Time};
use tokio::sync::Notify;

use crate::config::Prefixes;

/// How long the list of members is kept after a request, so that the next page finds it there.
const MEMBERS_LINGER: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Demand {
    wanted: Mutex<Wanted>,
    /// Counts the changes. It is written only under the lock.
    serial: AtomicU64,
    pub(super) changed: Notify,
}

#[derive(Default)]
struct Wanted {
    configured: Prefixes,
    /// How many watches each prefix has.
    watched: BTreeMap<Option<Name>, usize>,
    members_until: Option<Time>,
}

/// What a node holds at one moment.
#[derive(Clone, Default, PartialEq)]
pub struct Holding {
    /// The [serial](Demand::serial) of the demand that it follows.
    pub serial: u64,
    pub held: Prefixes,
    /// The part of `held` whose entries are in the view.
    pub arrived: Prefixes,
    pub has_members: bool,
    /// The node's stored entries are in the view.
    pub is_loaded: bool,
    pub contact: Contact,
}

/// How far a node can trust its table to be the fabric's.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Contact {
    /// It has no neighbour.
    #[default]
    None,
    CatchingUp,
    /// It has caught up, and has had some neighbour ever since.
    InTouch,
}

/// Makes the node hold a prefix for as long as this lives.
pub struct Claim {
    demand: Arc<Demand>,
    prefix: Option<Name>,
    serial: u64,
}

impl Demand {
    pub fn serial(&self) -> u64 {
        self.serial.load(Ordering::Acquire)
    }

    pub fn claim(self: &Arc<Self>, prefix: Option<Name>) -> Claim {
        let mut wanted = self.wanted.lock();
        let watches = wanted.watched.entry(prefix.clone()).or_default();
        *watches += 1;
        if *watches == 1 && !wanted.configured.cover(prefix.as_ref()) {
            self.note_change();
        }
        Claim { demand: self.clone(), prefix, serial: self.serial() }
    }

    /// Has the node hold the list of members for a while. Returns the serial from which on it does.
    pub fn claim_members(&self, now: Time) -> u64 {
        let mut wanted = self.wanted.lock();
        if wanted.members_until.replace(now + MEMBERS_LINGER).is_none() {
            self.note_change();
        }
        self.serial()
    }

    pub(super) fn expire_members(&self, now: Time) {
        let mut wanted = self.wanted.lock();
        if wanted.members_until.take_if(|until| *until <= now).is_some() {
            self.note_change();
        }
    }

    pub(super) fn configure(&self, hold: &Prefixes) {
        let mut wanted = self.wanted.lock();
        wanted.configured = hold.clone();
        self.note_change();
    }

    /// The serial, the prefixes, and whether the members are wanted.
    pub(super) fn read(&self) -> (u64, Prefixes, bool) {
        let wanted = self.wanted.lock();
        let prefixes = wanted.configured.iter().chain(wanted.watched.keys().map(Option::as_ref)).collect();
        (self.serial(), prefixes, wanted.members_until.is_some())
    }

    fn note_change(&self) {
        self.serial.fetch_add(1, Ordering::Release);
        self.changed.notify_one();
    }
}

impl Claim {
    /// Whether the entries are there, and will stay. What was held before the claim may be on its way out.
    pub fn is_met_by(&self, holding: &Holding) -> bool {
        holding.serial >= self.serial && holding.arrived.cover(self.prefix.as_ref())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut wanted = self.demand.wanted.lock();
        let watches = wanted.watched.get_mut(&self.prefix).expect("each claim is counted");
        *watches -= 1;
        if *watches == 0 {
            wanted.watched.remove(&self.prefix);
            if !wanted.configured.cover(self.prefix.as_ref()) {
                self.demand.note_change();
            }
        }
    }
}
