//! RIFT adjacencies, flooding (RFC 9692) and the key/value store (RFC 9992), without I/O or a clock.
//!
//! Start at [`Node`].

mod adjacency;
mod config;
mod event;
mod flood;
mod kv;
mod lsdb;
mod node;
mod queues;
mod reason;
mod text;
mod time;
mod topology;
pub mod wire;
mod ztp;

pub use adjacency::{LinkState, Neighbor, Side};
pub use config::{LinkConfig, MAX_NAME_LEN, NodeConfig, Role, TIE_SIZES};
pub use event::{Counters, Event, PacketCounts};
pub use kv::{
    Candidate, Change, Entry, Filter, Key, KeyError, KeyPart, Position, Prefix, PutError, Removal, Verdict,
    View, ViewReader, WatchEvent,
};
pub use lsdb::LsdbSize;
pub use node::{Channel, Datagram, Destination, KnownNode, LinkStatus, Node, TieState, TieStatus, Transmit};
pub use reason::{DropReason, Rejection};
pub use text::ParseError;
pub use time::Time;
pub use wire::{Direction, KeyTarget, Level, LinkId, SystemId};
