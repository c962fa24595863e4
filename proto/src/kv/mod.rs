//! The key/value store (RFC 9992, RFC 9692 6.8.5).

mod bin;
mod entry;
mod explain;
mod homes;
mod north;
mod packing;
mod publications;
mod rank;
mod runs;
mod south;
mod split_brain;
mod store;
mod view;

pub use entry::{Change, Entry, Filter, Position, Removal, WatchEvent};
pub use explain::{Candidate, Verdict};
pub(crate) use publications::Publications;
pub use publications::PutError;
pub(crate) use store::Store;
pub use view::{View, ViewReader};
