//! Decides what a put or a deletion does, from what this node knows of its name.

use super::entry::TableEntry;
use super::limits::{MAX_VERSION, TableError};
use crate::types::SystemId;
use crate::wire::{LAST_VERSION, PageEntry};

/// Whose entry a client wants to write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Owner {
    /// The fabric's if the name is, and otherwise this node's.
    #[default]
    AsBefore,
    Node,
    Fabric,
}

/// What a client wants to write under a name.
#[derive(Clone, Copy, Debug, Default)]
pub struct Intent<'a> {
    /// Absent for a deletion.
    pub value: Option<&'a [u8]>,
    pub owner: Owner,
    pub version: Option<u64>,
    /// The version that the name must have. 0 stands for no entry.
    pub if_version: Option<u64>,
}

/// What is to be written, with its version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    /// An entry of this node, or its withdrawal.
    Own(u64),
    Lasting(u64),
    /// The fabric has that very entry already.
    Unchanged(u64),
}

impl Plan {
    pub fn version(self) -> u64 {
        let (Plan::Own(version) | Plan::Lasting(version) | Plan::Unchanged(version)) = self;
        version
    }
}

/// What a node knows of one name.
pub(super) struct Known<'a> {
    pub me: SystemId,
    pub own: Option<PageEntry<'a>>,
    /// An entry of the last run that the fabric still shows.
    pub leftover: Option<PageEntry<'a>>,
    /// The latest among the other nodes' own entries.
    pub others: Option<(u64, SystemId)>,
    pub lasting: Option<&'a TableEntry>,
    pub is_held: bool,
}

impl Known<'_> {
    /// `clock` is the time of day in microseconds.
    pub fn plan(&self, intent: Intent, clock: u64) -> Result<Plan, TableError> {
        let own = self.own.or(self.leftover);
        let (own_lateness, floor) =
            (own.map(|it| (it.version, self.me)), self.lasting.map(TableEntry::lateness));
        let highest = self.others.max(own_lateness).max(floor);
        // What is known of a topic that is no longer held may be out of date.
        let standing = self.lasting.filter(|it| self.is_held && !it.is_deletion());
        if !self.is_held && (intent.owner == Owner::Fabric || intent.if_version.is_some()) {
            return Err(TableError::NotHeld);
        }
        let shown = highest.filter(|_| highest > floor || standing.is_some()).map_or(0, |it| it.0);
        if let Some(expected) = intent.if_version.filter(|&expected| expected != shown) {
            return Err(TableError::OtherVersion { expected, present: shown });
        }
        if intent.version.is_some_and(|asked| asked > MAX_VERSION) {
            return Err(TableError::VersionTooHigh);
        }
        let next = || match highest.map_or(clock, |highest| clock.max(highest.0 + 1)) {
            version @ ..=LAST_VERSION => Ok(version),
            _ => Err(TableError::VersionTooHigh),
        };
        let behind = |asked| TableError::Overtaken { asked, present: highest.map_or(0, |it| it.0) };
        if standing.is_some() && intent.owner == Owner::Node {
            return Err(TableError::BelongsToFabric);
        }
        if standing.is_some() || intent.owner == Owner::Fabric {
            let same = standing.filter(|it| Some(it.value()) == intent.value && floor == highest);
            return match (intent.version, same) {
                (None, Some(same)) if same.origin() == self.me => Ok(Plan::Unchanged(same.version())),
                (Some(asked), Some(same)) if asked == same.version() => Ok(Plan::Unchanged(asked)),
                (Some(asked), _) if highest.is_some_and(|it| asked <= it.0) => Err(behind(asked)),
                (asked, _) => asked.map_or_else(next, Ok).map(Plan::Lasting),
            };
        }
        // In a topic that is not held, another node may have put the name since.
        let may_repeat = own_lateness == highest && (self.leftover.is_some() || self.is_held);
        let version = match (intent.version, own.map(|own| (own.version, Some(own.value) == intent.value))) {
            _ if intent.value.is_none() => 0,
            (Some(asked), Some((version, is_same))) if asked < version || asked == version && !is_same => {
                return Err(TableError::EarlierVersion { asked, present: version });
            }
            (Some(asked), _) if floor.is_some_and(|it| asked <= it.0) => return Err(behind(asked)),
            (Some(asked), _) => asked,
            (None, Some((version, true))) if may_repeat && own_lateness > floor => version,
            (None, _) => next()?,
        };
        Ok(Plan::Own(version))
    }
}
