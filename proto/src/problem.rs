//! What is wrong with a node now, as opposed to an [`Event`](crate::Event), which happens once.

use crate::types::SystemId;
use crate::wire::LinkId;

/// The kinds of problem that the protocol can find.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, strum::VariantNames)]
#[non_exhaustive]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum ProblemKind {
    NoLevel,
    FloodingStalled,
    TiesRefused,
    DuplicateSystemId,
    SplitBrain,
    RouterBeneath,
    TableLimit,
    DuplicateName,
    ClockSkew,
    OldNeighbor,
    Credential,
    SharedSegment,
}

/// A problem. It counts as the same one while its kind, link and System ID stay the same.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    pub kind: ProblemKind,
    pub link: Option<LinkId>,
    pub system_id: Option<SystemId>,
    /// Names the cause and the cure. It may hold text from the network: escape it before showing it.
    pub message: String,
}
