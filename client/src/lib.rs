//! A client for the socket API of rift-kvd.

pub mod messages;

pub use rift_proto::{Direction, Key, KeyTarget, Level, Prefix, SystemId};
