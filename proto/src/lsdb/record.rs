//! What the database knows of one TIE, and how instances compare (RFC 9692 6.3.3).

use std::cmp::Ordering;
use std::sync::Arc;
use std::time::Duration;

use crate::time::Time;
use crate::wire::{HeaderWithLifetime, Level, SeqNr, Tie, TieHeader, TieId};

/// `default_lifetime`: a week.
pub(crate) const DEFAULT_LIFETIME: u32 = 604_800;
/// `purge_lifetime`.
pub(crate) const PURGE_LIFETIME: u32 = 300;
/// `lifetime_diff2ignore`.
pub(crate) const LIFETIME_TOLERANCE: u32 = 400;

/// The ID, sequence number and remaining lifetime of a TIE, which is all that flooding compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Instance {
    pub id: TieId,
    pub seq: SeqNr,
    pub lifetime: u32,
}

impl From<&HeaderWithLifetime> for Instance {
    fn from(listed: &HeaderWithLifetime) -> Instance {
        Instance { id: listed.header.tieid, seq: listed.header.seq_nr, lifetime: listed.remaining_lifetime }
    }
}

impl From<Instance> for HeaderWithLifetime {
    fn from(Instance { id, seq, lifetime }: Instance) -> HeaderWithLifetime {
        HeaderWithLifetime { header: TieHeader::new(id, seq), remaining_lifetime: lifetime }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Holding {
    Content(Arc<Tie>),
    /// One of this node's own that is in use. It is refreshed, and never expires.
    Maintained(Arc<Tie>),
    /// Only the header of this instance is known. Earlier content still counts, but is not flooded.
    Awaited(Option<Arc<Tie>>),
    /// This instance was refused, or given up to make room. Its header is kept, so that it is not sent again.
    Discarded,
}

#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub seq: SeqNr,
    expires: Time,
    pub holding: Holding,
}

impl Record {
    pub fn new(seq: SeqNr, lifetime: u32, holding: Holding, now: Time) -> Record {
        Record { seq, expires: now + Duration::from_secs(lifetime.into()), holding }
    }

    /// Rounded down, so that no copy outlives the one it was made from.
    pub fn lifetime(&self, now: Time) -> u32 {
        (self.expires - now).as_secs() as u32
    }

    pub fn instance(&self, id: TieId, now: Time) -> Instance {
        Instance { id, seq: self.seq, lifetime: self.lifetime(now) }
    }

    /// Compares as RFC 9692 Figure 16 does, with two exceptions at equal sequence numbers. If `other` has
    /// lifetime 0, which marks a request, it is older even within the tolerance. If this record's content is
    /// awaited, any other lifetime counts as equal.
    pub fn compare(&self, other: &Instance, now: Time) -> Ordering {
        let lifetime = self.lifetime(now);
        self.seq.compare(other.seq).then(match lifetime.abs_diff(other.lifetime) {
            gap if other.lifetime > 0 && (gap <= LIFETIME_TOLERANCE || self.is_awaited()) => Ordering::Equal,
            _ => lifetime.cmp(&other.lifetime),
        })
    }

    /// The content of this very instance.
    pub fn floodable(&self) -> Option<&Arc<Tie>> {
        match &self.holding {
            Holding::Content(tie) | Holding::Maintained(tie) => Some(tie),
            Holding::Awaited(_) | Holding::Discarded => None,
        }
    }

    /// The latest content there is.
    pub fn content(&self) -> Option<&Arc<Tie>> {
        match &self.holding {
            Holding::Awaited(earlier) => earlier.as_ref(),
            _ => self.floodable(),
        }
    }

    pub fn is_awaited(&self) -> bool {
        matches!(self.holding, Holding::Awaited(_))
    }

    pub fn is_maintained(&self) -> bool {
        matches!(self.holding, Holding::Maintained(_))
    }

    pub fn originator_level(&self) -> Option<Level> {
        let tie = self.content()?;
        tie.node().map(|node| node.level).or(tie.level())
    }

    /// The time until the record expires. For a maintained one it is the time until its refresh, at half its
    /// lifetime.
    pub(super) fn time_left(&self, now: Time) -> Duration {
        let margin = if self.is_maintained() { DEFAULT_LIFETIME / 2 } else { 0 };
        (self.expires - now).saturating_sub(Duration::from_secs(margin.into()))
    }

    pub fn footprint(&self) -> usize {
        // The worst case, in which the record shares its page of the map with no other.
        2 * size_of::<(TieId, Record)>() + self.content().map_or(0, |tie| tie.footprint())
    }
}
