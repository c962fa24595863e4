//! A change that a client asks for, and what becomes of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use nix::unistd::Uid;
use rift_proto::wire::LastingPage;
use rift_proto::{Name, TableError, Time};
use tokio::sync::mpsc::UnboundedSender;

use crate::storage::{Items, Place, Places, Scope, StorageError};

/// Identifies a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(u64);

impl SessionId {
    pub fn unique() -> SessionId {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        SessionId(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Where a publication is kept, and so what ends it: a client's `retain`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    Disk,
    Memory,
    Session(SessionId),
}

pub enum Change {
    /// Each item has already passed the checks that do not depend on other publications.
    Put {
        items: Items,
        retention: Retention,
        ttl: Option<Duration>,
    },
    Delete {
        scope: Scope,
        /// Only for one name of the table.
        if_version: Option<u64>,
    },
    Rollback(Rollback),
    /// Publishes a page that the authority has signed.
    Decree(LastingPage),
    /// Withdraws what the session has published.
    EndSession,
}

/// Puts an earlier value of an entry of the fabric again.
pub struct Rollback {
    pub name: Name,
    /// Without it, the last value before the present version.
    pub to: Option<u64>,
    pub if_version: Option<u64>,
}

impl Change {
    /// A range that holds all the places that it may change.
    pub(super) fn span(&self) -> Option<Places> {
        match self {
            Change::Put { items, .. } => items.span(),
            Change::Rollback(Rollback { name, .. }) => Some(Place::Entry(name.clone()).alone()),
            Change::Delete { scope, .. } => {
                scope.ranges().into_iter().reduce(|first, last| first.start..last.end)
            }
            Change::Decree(_) | Change::EndSession => None,
        }
    }

    /// Whether it may change anything in this range.
    pub(super) fn touches(&self, places: &Places) -> bool {
        match self {
            Change::Put { items, .. } => items.has_any_in(places),
            _ => self.span().is_some_and(|own| own.start < places.end && places.start < own.end),
        }
    }
}

/// Who makes a change, as the log and the history name them.
#[derive(Clone, PartialEq, derive_more::Display)]
pub enum Author {
    #[display("user {_0}")]
    User(Uid),
    /// The name of the token's file.
    #[display("the token {_0}")]
    Token(Arc<str>),
}

pub struct Submission {
    pub change: Change,
    pub session: SessionId,
    /// Gets the outcomes of the session's changes, in order, once each shows in the view.
    pub outcomes: UnboundedSender<Outcome>,
    pub author: Author,
    /// Since when it has waited to start.
    pub since: Option<Time>,
}

/// What became of a submission that was offered a start.
pub enum Started {
    /// It is staged or refused, and its outcome is not sent.
    Done(Outcome),
    UnderWay,
    /// It has to wait for others.
    NotYet(Submission),
}

/// What a change did.
#[derive(Clone, Copy, Debug)]
pub enum Applied {
    Put,
    Deleted(usize),
    /// With the new version.
    RolledBack(u64),
    Decreed,
}

/// Why a change did nothing.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("this node may publish {0} keys, and no more (limits.published_keys)")]
    TooManyKeys(usize),
    #[error(
        "this node's keys would take more than its neighbours accept: delete some, or raise limits.originator_bytes \
         on every node"
    )]
    KeysTooLarge,
    #[error(transparent)]
    Table(#[from] TableError),
    /// For one entry of a batch.
    #[error("{0}: {1}")]
    Entry(Name, TableError),
    #[error(transparent)]
    Storage(StorageError),
    #[error(
        "nothing was changed: an entry of the fabric must be on two nodes, and for five seconds no neighbour has been ready \
         to take this one. See `rift-kvctl health`"
    )]
    NoNeighbor,
    #[error(
        "it is stored and shown on this node, but no neighbour has taken it within five seconds. It spreads when one does"
    )]
    Unconfirmed,
    #[error("the history of that name has no {}", .0.map_or("earlier value".into(), |it| format!("value at version {it}")))]
    NotInHistory(Option<u64>),
    #[error("this node has no credential from the authority that has signed that")]
    OtherAuthority,
}

pub type Outcome = Result<Applied, Failure>;

/// The time of day in microseconds, from which an entry's version starts.
pub fn time_of_day() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64)
}
