//! Why the view does not show an entry.

use std::collections::BTreeMap;

use super::display::Display;
use super::fetch::Fetcher;
use super::lasting::Lasting;
use super::streams::{Role, Streams};
use super::topic::topic_of;
use crate::kv::Removal;
use crate::types::{Name, SystemId};

/// The most pages that are searched for the entries of unreachable publishers. They have no index.
const MAX_SEARCHED: usize = 4096;

/// What one publisher has or had under a name, and the view does not show.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableCandidate {
    pub origin: SystemId,
    /// Absent where this node knows only that the publisher has more in that topic.
    pub version: Option<u64>,
    pub state: CandidateState,
    /// It is the deletion of an entry of the fabric, and so hides all earlier entries.
    pub belongs_to_fabric: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CandidateState {
    /// Pages of the name's topic are on their way.
    Incomplete,
    /// A limit keeps some out, here or on the way here.
    Refused,
    Unreachable,
    Deleted,
    Expired,
    /// A later entry that belongs to the fabric, or its deletion, hides it.
    Hidden,
    /// It was dropped with its writer's credential.
    Revoked,
}

impl CandidateState {
    pub fn as_str(self) -> &'static str {
        match self {
            CandidateState::Incomplete => "incomplete",
            CandidateState::Refused => "refused",
            CandidateState::Unreachable => "unreachable",
            CandidateState::Deleted => "deleted",
            CandidateState::Expired => "expired",
            CandidateState::Hidden => "hidden",
            CandidateState::Revoked => "revoked",
        }
    }
}

/// Whether this node knows that it lacks some pages of the topics that a pattern stands for.
pub(super) fn lags(pattern: &str, streams: &Streams, fetcher: &Fetcher) -> bool {
    let mut read = streams.matching(pattern).take(MAX_SEARCHED).filter(|(_, it)| it.role == Role::Reader);
    read.any(|(id, it)| {
        fetcher.is_fetching(id) || fetcher.refused.contains_key(&id) || it.standing.is_cut_short
    })
}

/// At most one candidate for each origin.
pub(super) fn explain(
    name: &Name,
    streams: &Streams,
    fetcher: &Fetcher,
    display: &Display,
    lasting: &Lasting,
) -> Vec<TableCandidate> {
    let (mut candidates, mut searchable) = (BTreeMap::new(), MAX_SEARCHED);
    let is_shown = |origin| display.published.of_name(name.as_str()).any(|entry| entry.origin() == origin);
    for removed in
        display.removed.iter().rev().filter(|it| &*it.name == name.as_str() && !is_shown(it.origin))
    {
        let state =
            if removed.why == Removal::Expired { CandidateState::Expired } else { CandidateState::Deleted };
        candidates.insert(removed.origin, (Some(removed.version), state));
    }
    for (id, stream) in streams.matching(topic_of(name.as_str())).filter(|(_, it)| it.role == Role::Reader) {
        let found = if stream.is_revoked {
            Some((None, CandidateState::Revoked))
        } else if fetcher.refused.contains_key(&id) || stream.standing.is_cut_short {
            Some((None, CandidateState::Refused))
        } else if fetcher.is_fetching(id) {
            Some((None, CandidateState::Incomplete))
        } else if stream.standing.is_live {
            None
        } else {
            let pages = stream.pages.after(0).take(searchable).inspect(|_| searchable -= 1);
            let mut entries = pages.flat_map(|page| page.entries()).map(|(_, entry)| entry);
            entries
                .find(|it| it.name == name.as_str().as_bytes())
                .map(|it| (Some(it.version), CandidateState::Unreachable))
        };
        candidates.extend(found.map(|found| (stream.key.publisher, found)));
    }
    let hidden = display.published.published_under(name.as_str()).filter(|it| !is_shown(it.origin()));
    candidates.extend(hidden.map(|it| (it.origin(), (Some(it.version()), CandidateState::Hidden))));
    let dropped = lasting.audit.dropped.get(name.as_str());
    candidates.extend(dropped.map(|&(version, origin)| (origin, (Some(version), CandidateState::Revoked))));
    let deletion = lasting.store.latest(name.as_str()).filter(|it| it.is_deletion());
    let deleter = deletion.as_ref().map(|it| it.origin());
    candidates.extend(deletion.map(|it| (it.origin(), (Some(it.version()), CandidateState::Deleted))));
    candidates
        .into_iter()
        .map(|(origin, (version, state))| TableCandidate {
            origin,
            version,
            state,
            belongs_to_fabric: deleter == Some(origin),
        })
        .collect()
}
