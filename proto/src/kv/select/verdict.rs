//! Why a copy of a key is selected, or is not.

/// The rule by which a copy is selected, or is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[non_exhaustive]
#[strum(serialize_all = "kebab-case", const_into_str)]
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
}
