//! rift-kvctl and both client libraries, against real daemons on loopback.

mod ctl;
mod examples;
mod import;
mod inspect;
mod keys;
mod mirror;
mod python;
mod session;
mod surprises;
mod with_tokio;
