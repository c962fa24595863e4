//! Why a copy of a key is selected, or is not.

/// The rule by which a copy is selected, or is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    PublishedHere,
    Reachable,
    OnlyCandidate,
    HighestLevel,
    HighestSystemId,
    Unreachable,
    NoAdjacency,
    Untargeted,
    LowerLevel,
    LowerSystemId,
    /// Its origin has the key in a TIE with a higher number.
    Moved,
}

impl Verdict {
    pub fn is_selected(self) -> bool {
        use Verdict::*;
        matches!(self, PublishedHere | Reachable | OnlyCandidate | HighestLevel | HighestSystemId)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Verdict::PublishedHere => "published-here",
            Verdict::Reachable => "reachable",
            Verdict::OnlyCandidate => "only-candidate",
            Verdict::HighestLevel => "highest-level",
            Verdict::HighestSystemId => "highest-system-id",
            Verdict::Unreachable => "unreachable",
            Verdict::NoAdjacency => "no-adjacency",
            Verdict::Untargeted => "untargeted",
            Verdict::LowerLevel => "lower-level",
            Verdict::LowerSystemId => "lower-system-id",
            Verdict::Moved => "moved",
        }
    }
}
