//! RIFT adjacencies, flooding (RFC 9692) and the key/value store (RFC 9992), without I/O or a clock.

mod kv;
mod text;
mod time;
pub mod wire;

pub use kv::{Key, KeyError, KeyPart, Prefix};
pub use text::ParseError;
pub use time::Time;
pub use wire::{Direction, KeyTarget, Level, LinkId, SystemId};
