//! A deterministic fabric: real nodes exchange real datagrams on a virtual clock.
//!
//! [`Network`] is what scripted tests drive. [`history`] builds a fabric and a schedule of faults
//! from a seed, and holds the outcome against the oracle. [`figures`] and [`scale`] measure large fabrics.

mod agenda;
mod bottleneck;
mod cable;
mod capture;
mod check;
mod clos;
pub mod credentials;
mod engine;
mod fabric;
pub mod figures;
pub mod history;
mod host;
mod ledger;
mod liar;
mod literal;
mod network;
mod observe;
mod oracle;
mod peer;
pub mod routed;
pub mod scale;
mod schedule;
mod table;
mod twins;
mod watcher;

use std::time::Duration;

pub use bottleneck::{Limit, Tally, Way};
pub use cable::{BlackHole, CableId, Families, Noise};
pub use capture::{Captured, Kind, Traffic};
pub use clos::Clos;
pub use network::Network;
pub use peer::{Peer, ScriptedTie};
use rift_proto::Key;
pub use table::{Disk, TableNotice};
pub use watcher::{Notice, WatchId};

/// The default lifetime of a TIE (RFC 9692 7.2).
pub const WEEK: Duration = secs(7 * 24 * 3600);

pub const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub const fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// A legal key for each `number` below 2^24 - 1, in ascending order.
pub fn key(number: u32) -> Key {
    Key::new(0xc800_0001 + number).expect("type 200 takes any identifier but zero")
}
