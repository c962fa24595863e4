//! Packets as bytes: the security envelope and the Thrift schema.
//!
//! [`Envelope::parse`] and [`Envelope::packet`] read a datagram; [`OuterHeader::encode`] writes one.

mod auth;
mod codec;
mod envelope;
mod ids;
mod key_block;
pub(crate) mod key_layout;
mod lasting;
mod macros;
mod outline;
mod page;
mod schema;
mod seal;
mod table;
mod tie;

pub use auth::{Algorithm, AuthError, AuthKey, Fingerprint, Keyring};
pub(crate) use codec::Wire;
pub use codec::{Binary, DecodeError, Map, Set};
pub use envelope::{Envelope, LIE_MARK_OFFSET, OuterHeader};
pub(crate) use envelope::{
    IPV6_AND_UDP_LEN, MAX_FRAMING, MAX_TIE_FRAMING, TieLayers, has_lie_mark, set_lie_mark,
};
pub use ids::{Hierarchy, LinkId, SeqNr, TieType};
pub(crate) use key_block::{Aligned, BlockDraft, KeyBlock};
pub use lasting::*;
pub(crate) use page::LAST_VERSION;
pub use page::{MAX_TABLE_VALUE, Page, PageEntry, PageHead, expiry_mark};
pub use schema::*;
pub use seal::{KeyNumber, Seal, Sealer};
pub use table::*;
pub(crate) use tie::{Tie, TieContent};

pub use crate::types::{Direction, KeyTarget, Level, SystemId};
