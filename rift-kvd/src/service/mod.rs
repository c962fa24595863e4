//! What a client can do, as typed calls: access rules, reads, writes and watches. It knows no encoding and no
//! socket. A front end parses a [`call`], gives it to the client's [`Session`], and encodes the [`Answer`]. Events
//! leave through the front end's [`Outlet`].
//!
//! The thread that serves a session is its [`Lane`]. Each lane has `watches`, which turn the engine's changes into
//! events for the clients there.
//!
//! A client that keeps no session, as over HTTP, goes to the [`Desk`] instead.

mod access;
mod answer;
mod authority;
pub mod call;
mod client;
mod desk;
mod held;
mod inspect;
mod lane;
mod names;
mod own;
mod page;
mod pending;
mod reads;
mod rollout;
mod routing;
mod scan;
mod selection;
mod session;
mod table;
mod watch;
mod watches;
mod writes;

pub use access::Credentials;
pub use answer::Answer;
pub use client::{EventEncoder, Outlet};
pub use desk::{Desk, Reading};
pub use lane::{Lane, LaneKind};
pub use routing::MAX_SMALL_REQUEST;
pub use scan::Span;
pub use selection::Item;
pub use session::{MovingSession, Session};
