//! The key/value store (RFC 9992, RFC 9692 6.8.5).
//!
//! `publish` packs this node's keys into TIEs, `select` finds the winners among all TIEs, and `view` is
//! what readers see of them. `store` drives the three.

mod block_pool;
mod explain;
mod publish;
mod recent_keys;
mod select;
mod size_class;
mod store;
mod view;

pub use explain::{Candidate, Explanation};
pub(crate) use publish::check_put;
pub use publish::{OwnKeys, PutError};
pub use select::Verdict;
pub(crate) use size_class::Generation;
pub(crate) use store::{Store, Urgency};
pub use view::{Change, Entry, Filter, Position, Removal, View, WatchEvent};
