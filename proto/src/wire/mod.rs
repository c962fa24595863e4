//! Packets as bytes: the security envelope and the Thrift schema.
//!
//! [`Envelope::parse`] and [`Envelope::packet`] read a datagram; [`OuterHeader::encode`] writes one.

mod auth;
mod carrier;
mod codec;
mod envelope;
mod ids;
mod key_block;
mod key_layout;
mod macros;
mod outline;
mod schema;
mod tie;

pub use auth::{Algorithm, AuthError, AuthKey, Fingerprint, Keyring};
pub use carrier::{Carrier, Deletion};
pub(crate) use carrier::{MAX_PARTS, MAX_VERSION, NOTE_MARK};
pub(crate) use codec::Wire;
pub use codec::{Binary, DecodeError, Map, Set};
pub use envelope::{Envelope, OuterHeader};
pub(crate) use envelope::{MAX_FRAMING, MAX_TIE_FRAMING};
pub use ids::{Hierarchy, LinkId, SeqNr, TieType};
pub(crate) use key_block::{Aligned, BlockDraft, KeyBlock};
pub use schema::*;
pub(crate) use tie::{Tie, TieContent};

pub use crate::types::{Direction, KeyTarget, Level, SystemId};
