//! A client for the socket API of rift-kvd.
//!
//! [`Client`] has one method for each of the API's. [`Mirror`] keeps a copy of some entries, and [`Session`]
//! keeps keys and table entries published; both outlast restarts of the daemon. These three block. With the
//! cargo feature `tokio`, the module `tokio` has the same three for async programs.
//!
//! ```no_run
//! use rift_kv_client::{Client, DEFAULT_SOCKET, Filter, PutOptions};
//!
//! let mut client = Client::connect(DEFAULT_SOCKET)?;
//! client.put("experimental/1/1", "192.0.2.1", &PutOptions::north())?;
//! for entry in client.list(&Filter::prefix("experimental/1"))? {
//!     println!("{} from {}: {:?}", entry.key, entry.origin, entry.value);
//! }
//! # Ok::<(), rift_kv_client::Error>(())
//! ```
//!
//! To announce something to every node for as long as the program runs, and follow what the others announce:
//!
//! ```no_run
//! use rift_kv_client::{DEFAULT_SOCKET, Mirror, Session, TableFilter, TableOptions};
//!
//! let session = Session::open(DEFAULT_SOCKET)?;
//! session.table_put("vtep/100", "192.0.2.1", &TableOptions::new())?;
//! let mut vteps = Mirror::open_table(DEFAULT_SOCKET, TableFilter::prefix("vtep/100"))?;
//! loop {
//!     for change in vteps.wait(None)? {
//!         println!("{change:?}; now {} entries", vteps.entries().len());
//!     }
//! }
//! # Ok::<(), rift_kv_client::Error>(())
//! ```

// The files in `shared/` are compiled twice, as part of `blocking` and of `tokio`.
#![allow(clippy::duplicate_mod)]

mod blocking;
mod error;
mod event;
pub mod messages;
mod options;
mod params;
mod replica;
mod table;
#[cfg(feature = "tokio")]
pub mod tokio;

use std::time::Duration;

pub use blocking::client::Client;
pub use blocking::mirror::Mirror;
pub use blocking::session::Session;
pub use error::{Error, Refusal, Result};
pub use event::{Deletion, Event, Events, WatchId};
pub use messages::Entry;
pub use options::{Filter, PutOptions, Retain};
pub use replica::{Change, Mirrored};
pub use rift_proto::{Direction, Key, KeyTarget, Level, Prefix, SystemId};
pub use table::{
    Publisher, TableCandidate, TableDeletion, TableEntries, TableEntry, TableExplanation, TableFilter,
    TableOptions, TableVersion,
};

/// Where the daemon listens unless it is configured otherwise.
pub const DEFAULT_SOCKET: &str = "/run/rift-kvd/api.sock";

/// About what the kernel buffers for a Unix socket, so that one read empties it.
const READ_BUFFER: usize = 256 * 1024;
/// How often a mirror or a session tries to reach a daemon that is away. That is cheap, and short compared
/// with a restart.
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// A mirror or a session takes a daemon that does not answer in this time to be away.
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);
