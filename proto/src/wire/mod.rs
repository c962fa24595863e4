//! Packets as bytes: the security envelope and the Thrift schema.
//!
//! [`Envelope::parse`] and [`Envelope::packet`] read a datagram; [`OuterHeader::encode`] writes one.

mod auth;
mod codec;
mod envelope;
mod ids;
mod macros;
mod schema;
mod target;
mod tie;

pub use auth::{Algorithm, AuthError, AuthKey, Fingerprint, Keyring};
pub(crate) use codec::Wire;
pub use codec::{Binary, DecodeError, Map, Set};
pub use envelope::{Envelope, OuterHeader};
pub(crate) use envelope::{MAX_FRAMING, MAX_TIE_FRAMING};
pub use ids::{Direction, Hierarchy, Level, LinkId, SeqNr, SystemId, TieType};
pub use schema::*;
pub use target::KeyTarget;
pub(crate) use tie::Tie;
