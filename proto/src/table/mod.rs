//! The fabric table: named entries from any node to every node, on top of RFC 9992's keys.
//!
//! An entry travels in one or more *carriers*, which are keys under `experimental/192` and up. Its publisher
//! sends them north (`own`). Each node passes those from beneath it south under the same keys (`route`), and
//! puts together the entries whose carriers it holds (`assembly`).

mod assembly;
mod detours;
mod draft;
mod entry;
mod keys;
mod limits;
mod notes;
mod own;
mod route;
mod view;

use std::sync::Arc;
use std::time::Duration;

use assembly::Assembler;
use detours::Detours;
use draft::Draft;
pub use draft::TableChange;
pub use entry::TableEntry;
use keys::KeyPicker;
use limits::Admission;
pub use limits::{MAX_TABLE_VALUE, TableError, TableSize};
use own::OwnEntries;
use route::Echoes;
pub use view::{Publisher, TableView};

use crate::config::{NodeConfig, TableLimits};
use crate::event::Journal;
use crate::kv::{Removal, Store};
use crate::time::Time;
use crate::topology::Topology;
use crate::types::{Key, Name, SystemId};
use crate::wire::{Carrier, Deletion, MAX_VERSION, Tie};

/// The most keys that one turn looks at. Each takes a few microseconds.
const KEYS_PER_TURN: usize = 192;
/// How often carriers that found no key or no room are tried again, and the notes are brought up to date.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// What one publisher has under a name, as `table.explain` shows it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableCandidate {
    pub origin: SystemId,
    pub version: u64,
    pub state: CandidateState,
    pub parts: usize,
    pub parts_present: usize,
    /// The carriers' keys, for this node's own entry.
    pub keys: Vec<Key>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CandidateState {
    Shown,
    Incomplete,
    Deleted,
}

pub(crate) struct Table {
    me: SystemId,
    node_name: String,
    limits: TableLimits,
    draft: Draft,
    own: OwnEntries,
    picker: KeyPicker,
    assembler: Assembler,
    admission: Admission,
    echoes: Echoes,
    detours: Detours,
    /// The time of day at the last put, in microseconds. Deletions and notes come with no time of their own,
    /// so their stamps are based on this.
    clock: u64,
    next_retry: Time,
    /// The table has had an entry or a carrier. Until then, turns skip most of its work.
    is_in_use: bool,
}

impl Table {
    pub fn new(config: &NodeConfig, max_carrier_len: usize, rng: fastrand::Rng, now: Time) -> Table {
        Table {
            me: config.system_id,
            node_name: config.name.clone(),
            limits: config.table_limits,
            draft: Draft::default(),
            own: OwnEntries::new(max_carrier_len, now),
            picker: KeyPicker::new(config.carrier_keys, rng),
            assembler: Assembler::default(),
            admission: Admission::default(),
            echoes: Echoes::default(),
            detours: Detours::default(),
            clock: 0,
            next_retry: Time::NEVER,
            is_in_use: false,
        }
    }

    pub fn draft(&mut self) -> &mut Draft {
        &mut self.draft
    }

    pub fn view(&self) -> &Arc<TableView> {
        self.draft.published()
    }

    pub fn set_limits(&mut self, limits: TableLimits) {
        self.limits = limits;
        self.admission.note_room();
    }

    /// The version that a put would get, which is `asked` if that is given.
    pub fn version_for(
        &self,
        name: &Name,
        value: &[u8],
        asked: Option<u64>,
        clock: u64,
    ) -> Result<u64, TableError> {
        let own = self.own.live(name.as_str()).cloned().or_else(|| self.own.before_restart(name.as_str()));
        let own = own.map(|own| (own.version(), own.value() == value));
        let others = self.draft.shown().of_name(name.as_str()).filter(|entry| entry.origin() != self.me);
        let latest = others.map(|entry| (entry.version(), entry.origin())).max();
        match (asked, own) {
            (Some(asked), _) if asked > MAX_VERSION => Err(TableError::VersionTooHigh),
            (Some(asked), Some((version, is_same))) if asked < version || asked == version && !is_same => {
                Err(TableError::EarlierVersion { asked, present: version })
            }
            (Some(asked), _) => Ok(asked),
            (None, Some((version, true))) if Some((version, self.me)) > latest => Ok(version),
            (None, _) => {
                let highest = latest.map(|latest| latest.0).max(own.map(|own| own.0));
                Ok(highest.map_or(clock, |highest| clock.max(highest + 1)).min(MAX_VERSION))
            }
        }
    }

    pub fn put(&mut self, name: &Name, value: &[u8], version: u64, clock: u64) {
        (self.clock, self.is_in_use) = (self.clock.max(clock), true);
        self.set_own(name, Ok((value, version)));
        self.note_own_name();
    }

    pub fn delete(&mut self, name: &Name, why: Removal) -> bool {
        let is_published = self.own.live(name.as_str()).is_some();
        if is_published {
            self.set_own(
                name,
                Err(if why == Removal::Expired { Deletion::Expired } else { Deletion::Withdrawn }),
            );
            self.admission.note_room();
        }
        is_published
    }

    /// Publishes a value with its version, or else that the entry is gone.
    fn set_own(&mut self, name: &Name, content: Result<(&[u8], u64), Deletion>) {
        if let Some(entry) = self.own.set(self.me, name, content, self.clock) {
            self.draft.stage(entry);
        }
    }

    pub fn own(&self) -> &OwnEntries {
        &self.own
    }

    /// An application is about to publish this key north, so a carrier of this node must leave it.
    pub fn vacate(&mut self, key: Key, store: &mut Store) {
        self.move_own_carrier(key, store);
        self.own.forget_old_copy(key);
        store.set_north_carrier(key, None);
    }

    /// Stops or resumes sending this node's carriers. Meanwhile its entries show only on this node.
    pub fn hold_carriers(&mut self, is_held: bool) {
        self.own.is_held = is_held;
    }

    /// Reads this node's entries from a TIE that it sent before a restart. A fabric's only ToF has no other
    /// way to learn them.
    pub fn note_earlier_tie(&mut self, tie: &Tie, now: Time) {
        for (index, bits) in tie.keys().keys().enumerate() {
            if Carrier::is_claimed_by(Key::unchecked(bits), tie.keys().value(index))
                && let Ok(carrier) = Carrier::decode(tie.keys().value(index))
                && carrier.publisher == self.me
            {
                self.own.note_returned(&carrier, now);
                self.is_in_use = true;
            }
        }
    }

    /// Sends a turn's worth of this node's carriers north.
    pub fn commit(&mut self, store: &mut Store, now: Time) {
        if !self.is_in_use {
            return;
        }
        if self.next_retry <= now {
            self.next_retry = Time::NEVER;
            self.own.retry_homeless();
            self.detours.retry();
            self.admission.start_retry();
            self.update_notes();
        }
        self.own.send_some(store, &mut self.picker, &self.detours, now);
    }

    /// Acts on the carriers that have changed, and publishes the view.
    pub fn select(&mut self, store: &mut Store, topology: &Topology, journal: &mut Journal, now: Time) {
        self.draft.apply_staged();
        for _ in 0..KEYS_PER_TURN {
            if self.draft.is_full() {
                break;
            }
            let key = self.detours.outdated.pop().or_else(|| store.next_touched_carrier_key());
            let Some(key) = key.or_else(|| self.admission.next_to_retry()) else { break };
            self.route(key, store, topology, journal, now);
            self.is_in_use = true;
        }
        if !self.is_in_use {
            return;
        }
        self.detours.handle_timeout(now);
        self.assembler.handle_timeout(&mut self.draft, now);
        self.draft.publish();
        if self.next_retry == Time::NEVER && (self.lacks_keys() || self.are_notes_due()) {
            self.next_retry = now + RETRY_INTERVAL;
        }
    }

    fn lacks_keys(&self) -> bool {
        self.own.has_homeless() || self.detours.is_stuck()
    }

    pub fn note_topology(&mut self, store: &mut Store, topology: &Topology) {
        if self.echoes.have_changed(self.me, topology) {
            store.touch_north_carriers();
        }
    }

    /// The copies of a name that are not shown, and this node's own.
    pub fn explain(&self, name: &Name) -> Vec<TableCandidate> {
        self.own.explain(name.as_str()).into_iter().chain(self.assembler.explain(name)).collect()
    }

    pub fn has_backlog(&self) -> bool {
        self.own.backlog() > 0
            || self.draft.has_staged()
            || self.admission.is_retrying()
            || !self.detours.outdated.is_empty()
    }

    pub fn deadline(&self) -> Time {
        if !self.is_in_use {
            return Time::NEVER;
        }
        if self.has_backlog() {
            return Time::ZERO;
        }
        self.next_retry.min(self.own.deadline()).min(self.assembler.deadline()).min(self.detours.deadline())
    }
}
