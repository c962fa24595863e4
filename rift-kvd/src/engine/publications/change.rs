//! A change that a client asks for, and what becomes of it.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use rift_proto::{Direction, Prefix};
use tokio::sync::mpsc::UnboundedSender;

use crate::storage::{Batch, StorageError};

/// Names a connection to the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u64);

/// What a key outlasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    Disk,
    Memory,
    Session(SessionId),
}

/// How long a key is kept.
#[derive(Clone, Copy, Debug)]
pub struct Keeping {
    pub retention: Retention,
    pub ttl: Option<Duration>,
}

pub enum Change {
    /// The batch has passed `check_put`, and is [sorted](Batch::sorted).
    Put {
        batch: Arc<Batch>,
        keeping: Keeping,
    },
    Delete {
        direction: Direction,
        prefix: Prefix,
    },
    /// Withdraws the session's keys.
    EndSession,
}

impl Change {
    /// The direction and the range of keys within which it lies.
    pub(super) fn span(&self) -> Option<(Direction, RangeInclusive<u32>)> {
        match self {
            Change::Put { batch, .. } => Some((batch.direction, batch.span()?)),
            Change::Delete { direction, prefix } => Some((*direction, prefix.range())),
            Change::EndSession => None,
        }
    }

    /// Whether it may change a key in this range.
    pub(super) fn touches(&self, way: Direction, bits: &RangeInclusive<u32>) -> bool {
        match self {
            Change::Put { batch, .. } => batch.direction == way && batch.has_key_in(bits),
            _ => self.span().is_some_and(|(direction, own)| {
                direction == way && own.start() <= bits.end() && bits.start() <= own.end()
            }),
        }
    }
}

pub struct Submission {
    pub change: Change,
    pub requester: Requester,
}

pub struct Requester {
    pub session: SessionId,
    /// Gets the outcomes of the session's changes, in order, once each shows in the view.
    pub outcomes: UnboundedSender<Outcome>,
}

/// What a change did.
#[derive(Clone, Copy, Debug)]
pub enum Applied {
    Put,
    Deleted(usize),
}

/// Why a change did nothing.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("this node may publish {0} keys, and no more (limits.published_keys)")]
    TooManyKeys(usize),
    #[error(transparent)]
    Storage(StorageError),
}

pub type Outcome = Result<Applied, Failure>;
