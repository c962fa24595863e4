//! Tells an entry that is gone from one whose publisher is out of reach. Without evidence, an entry is not gone.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rift_kv_client::{Client, Error, Retain, SystemId, TableCandidate};

use super::feed::Feed;
use super::plan::{Goal, Wanted};
use super::source::{Source, Sources, UNKNOWN_ORIGIN};

/// How long a publisher must have been up and converged before an entry that it does not show counts as deleted. Its
/// member record may overtake its entries, and a session needs two seconds to publish again.
const SETTLING_TIME: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// The deletion of an entry that is not shown causes no event, so each poll asks again about this many.
const NAMES_PER_POLL: usize = 64;

const MAX_GRAVES: usize = 100_000;

/// An entry that is missing, and would be the latest.
#[derive(Default)]
struct Doubt {
    /// An event said that it was deleted or had expired.
    was_deleted: bool,
    last_asked: Option<Instant>,
}

#[derive(Default)]
pub struct Evidence {
    doubts: BTreeMap<(String, SystemId), Doubt>,
    /// Since when each node has been up and converged. For `UNKNOWN_ORIGIN`, since when all have.
    settled: BTreeMap<SystemId, Instant>,
    last_poll: Option<Instant>,
}

impl Evidence {
    pub fn is_due(&self) -> bool {
        !self.doubts.is_empty() && self.is_poll_due()
    }

    fn is_poll_due(&self) -> bool {
        self.last_poll.is_none_or(|last| last.elapsed() >= POLL_INTERVAL)
    }

    /// Drops the sources that are known to be gone.
    pub fn weed(
        &mut self,
        client: &mut Client,
        feed: &mut Feed,
        sources: &mut Sources,
        graves: &mut Graves,
    ) -> Result<(), Error> {
        let (deleted, mut earlier) = (std::mem::take(&mut feed.deleted), std::mem::take(&mut self.doubts));
        let mut gone = BTreeSet::new();
        let mut missing = Vec::new();
        for source in sources.values().flatten().filter(|source| !feed.has(source)) {
            let id = (source.name.clone(), source.origin);
            if feed.is_behind(&source.name, source.lateness()) {
                let doubt = if deleted.contains(&id) {
                    Doubt { was_deleted: true, last_asked: None }
                } else {
                    earlier.remove(&id).unwrap_or_default()
                };
                missing.push((source, id, doubt));
            } else if deleted.contains(&id) {
                gone.insert(id);
            }
        }
        let is_poll = !missing.is_empty() && self.is_poll_due();
        missing.sort_by_key(|(.., doubt)| doubt.last_asked);
        if is_poll {
            self.last_poll = Some(Instant::now());
        }
        // A leaf has to fetch the members, so ask only once the cheaper question has failed.
        if is_poll && missing.iter().any(|(source, _, doubt)| !source.is_fabric && doubt.last_asked.is_some())
        {
            self.settled = unless_refused(self.settled_nodes(client))?.unwrap_or_default();
        }
        for (place, (source, id, mut doubt)) in missing.into_iter().enumerate() {
            let has_settled =
                self.settled.get(&source.origin).is_some_and(|it| it.elapsed() >= SETTLING_TIME);
            let is_disowned = is_poll && has_settled && doubt.last_asked.is_some();
            if doubt.last_asked.is_none() || is_disowned || is_poll && place < NAMES_PER_POLL {
                doubt.last_asked = Some(Instant::now());
                let found = unless_refused(client.table_explain(&source.name))?;
                if found
                    .is_some_and(|it| is_gone(source, &it.candidates, feed, doubt.was_deleted, is_disowned))
                {
                    graves.note(source);
                    gone.insert(id);
                    continue;
                }
            }
            self.doubts.insert(id, doubt);
        }
        if self.doubts.is_empty() {
            self.settled.clear();
        }
        if !gone.is_empty() {
            for sources in sources.values_mut() {
                sources.retain(|it| feed.has(it) || !gone.contains(&(it.name.clone(), it.origin)));
            }
        }
        Ok(())
    }

    fn settled_nodes(&self, client: &mut Client) -> Result<BTreeMap<SystemId, Instant>, Error> {
        let own = client.status()?;
        let mut nodes = vec![own.system_id];
        if own.converged || client.neighbors()?.is_empty() {
            let others = client.members()?.into_iter().filter(|it| it.system_id != own.system_id);
            let (settled, unsettled): (Vec<_>, Vec<_>) =
                others.partition(|it| it.state == "up" && it.converged);
            nodes.extend(settled.iter().map(|it| it.system_id));
            nodes.extend(unsettled.is_empty().then_some(UNKNOWN_ORIGIN));
        }
        let now = Instant::now();
        Ok(nodes.into_iter().map(|node| (node, *self.settled.get(&node).unwrap_or(&now))).collect())
    }
}

/// The entries of the fabric that sync has seen go. A daemon that starts from an old disk shows them again, until it
/// has reached a neighbour.
#[derive(Default)]
pub struct Graves {
    versions: BTreeMap<String, u64>,
    /// Since when the daemon has been converged while it showed any of them.
    converged_since: Option<Instant>,
    pub is_holding_back: bool,
}

impl Graves {
    fn note(&mut self, source: &Source) {
        if source.is_fabric && self.versions.len() < MAX_GRAVES {
            self.versions.insert(source.name.clone(), source.version);
        }
    }

    /// Takes such entries out of the goals. One that stays on a converged daemon is real: its deletion was revoked.
    pub fn hold_back(
        &mut self,
        client: &mut Client,
        goals: &mut BTreeMap<String, Goal>,
    ) -> Result<(), Error> {
        let is_buried = |goal: &Goal| matches!(goal.wanted, Wanted::Entry(it) if self.versions.get(&it.source.name) >= Some(&it.source.version));
        self.is_holding_back = !self.versions.is_empty() && goals.values().any(is_buried);
        let is_converged = self.is_holding_back && client.status()?.converged;
        self.converged_since = is_converged.then(|| self.converged_since.unwrap_or_else(Instant::now));
        if self.converged_since.is_some_and(|since| since.elapsed() >= SETTLING_TIME) {
            *self = Graves::default();
        } else if self.is_holding_back {
            goals.retain(|_, goal| !is_buried(goal));
        }
        Ok(())
    }
}

/// A refusal is no evidence, and no reason to stop.
fn unless_refused<T>(outcome: Result<T, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(Error::Refused(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// `is_disowned` says that the publisher has been within reach for long enough to have shown the entry.
fn is_gone(
    source: &Source,
    candidates: &[TableCandidate],
    feed: &Feed,
    was_deleted: bool,
    is_disowned: bool,
) -> bool {
    let in_state =
        |states: [&'static str; 2]| candidates.iter().filter(move |it| states.contains(&&*it.state));
    let lateness = |it: &TableCandidate| (it.version.unwrap_or_default(), it.origin);
    // What takes its place is still on its way to this process.
    if in_state(["latest", "earlier"]).any(|it| feed.is_behind(&source.name, lateness(it))) {
        return false;
    }
    let is_revoked = |it: &TableCandidate| it.state == "revoked" && it.origin == source.origin;
    if candidates.iter().any(|it| is_revoked(it) && it.version.is_none_or(|it| it >= source.version)) {
        return true;
    }
    let deletions = || in_state(["deleted", "expired"]).filter(|it| lateness(it) >= source.lateness());
    if deletions().any(|it| it.retain == Some(Retain::Fabric)) {
        return true;
    }
    let is_from_publisher = |it: &TableCandidate| [it.origin, UNKNOWN_ORIGIN].contains(&source.origin);
    let is_late = in_state(["incomplete", "refused"]).any(is_from_publisher);
    !source.is_fabric && (was_deleted || deletions().any(is_from_publisher) || is_disowned && !is_late)
}
