//! A blocking client for the socket API of rift-kvd.
//!
//! [`Client`] has one method for each of the API's. [`Mirror`] keeps a copy of some entries, and [`Session`]
//! keeps keys published; both outlast restarts of the daemon.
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

mod client;
mod connection;
mod error;
mod event;
pub mod messages;
mod mirror;
mod options;
mod session;

use std::time::Duration;

pub use client::Client;
pub use error::{Error, Refusal, Result};
pub use event::{Deletion, Event, Events, WatchId};
pub use messages::Entry;
pub use mirror::{Change, Mirror};
pub use options::{Filter, PutOptions, Retain};
pub use rift_proto::{Direction, Key, KeyTarget, Level, Prefix, SystemId};
pub use session::Session;

/// Where the daemon listens unless it is configured otherwise.
pub const DEFAULT_SOCKET: &str = "/run/rift-kvd/api.sock";

/// How often a mirror or a session looks for a daemon that is away. Brief beside its restart, and cheap.
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// A mirror or a session takes a daemon that does not answer in this time to be away.
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);
