//! What can go wrong between an application and the daemon.

use std::io;
use std::path::PathBuf;

use serde::Deserialize;

/// The result of a call to the daemon.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing listens at that path.
    #[error("no daemon at {}", path.display())]
    NoDaemon { path: PathBuf, source: io::Error },
    /// The socket cannot be opened for another reason, usually its permissions.
    #[error("cannot connect to {}", path.display())]
    Connect { path: PathBuf, source: io::Error },
    /// The connection broke. The request under way may or may not have taken effect.
    #[error("the connection to the daemon was lost")]
    ConnectionLost(#[source] io::Error),
    /// The daemon did not answer in time, and the request under way may yet take effect. The connection is
    /// still usable, unless the request itself could not be sent.
    #[error("the daemon sent nothing in time")]
    TimedOut,
    /// The daemon refused the request, which changed nothing. The one exception has the reason `unconfirmed`:
    /// that write is stored on this node, and spreads when a neighbour is back.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// A message is not the JSON that the API defines.
    #[error("a message does not follow the API of rift-kvd")]
    Protocol(#[from] serde_json::Error),
}

impl Error {
    /// The `data.reason` of a refusal, such as `illegal-key` or `limit`.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Error::Refused(refusal) => refusal.reason(),
            _ => None,
        }
    }

    /// Whether the daemon is absent or went away, so that connecting again may help.
    pub fn is_disconnected(&self) -> bool {
        matches!(self, Error::NoDaemon { .. } | Error::ConnectionLost(_))
    }

    /// Whether the same request may succeed later, with no one's help.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Error::Refused(refusal) => refusal.is_transient(),
            other => other.is_disconnected() || matches!(other, Error::TimedOut),
        }
    }
}

/// An error reply. It displays as the daemon's message.
#[derive(Clone, Debug, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    code: i64,
    message: String,
    data: Option<Data>,
}

#[derive(Clone, Debug, Deserialize)]
struct Data {
    reason: Option<String>,
}

impl Refusal {
    /// The JSON-RPC error code.
    pub fn code(&self) -> i64 {
        self.code
    }

    /// The `data.reason`, such as `illegal-key` or `limit`.
    pub fn reason(&self) -> Option<&str> {
        self.data.as_ref()?.reason.as_deref()
    }

    pub(crate) fn is_transient(&self) -> bool {
        matches!(self.reason(), Some("limit" | "unknown-node" | "unavailable"))
    }
}
