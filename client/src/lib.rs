//! A blocking client for the socket API of rift-kvd.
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
mod options;

pub use client::Client;
pub use error::{Error, Refusal, Result};
pub use event::{Deletion, Event, Events, WatchId};
pub use messages::Entry;
pub use options::{Filter, PutOptions, Retain};
pub use rift_proto::{Direction, Key, KeyTarget, Level, Prefix, SystemId};

/// Where the daemon listens unless it is configured otherwise.
pub const DEFAULT_SOCKET: &str = "/run/rift-kvd/api.sock";
