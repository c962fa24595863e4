//! From the TIEs that a node holds to the entries that it shows.

mod copies;
mod equal_ties;
mod north;
mod review;
mod south;
mod split_brain;
mod tie_break;
mod unreachable;
mod verdict;

pub(super) use copies::CopyId;
pub(super) use north::NorthSelection;
pub(super) use review::Reviews;
pub(super) use south::SouthSelection;
pub(super) use split_brain::Dispute;
pub(super) use unreachable::UnreachableCopies;
pub use verdict::Verdict;
