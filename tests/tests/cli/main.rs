//! rift-kvctl and both client libraries, against real daemons on loopback.

mod config;
mod ctl;
mod examples;
mod exec;
mod fabric_entries;
mod hold;
mod import;
mod inspect;
mod keys;
mod members;
mod mirror;
mod own;
mod python;
mod rollout;
mod session;
mod stdin;
mod surprises;
mod sync;
mod sync_files;
mod table;
mod with_tokio;
