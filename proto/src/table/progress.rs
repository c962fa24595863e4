//! Whether all that the neighbours have has arrived. Readers, writers and the neighbours themselves wait for that.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::channel::Channel;
use super::display::Display;
use super::fetch::Fetcher;
use super::lasting::Lasting;
use super::neighbors::Neighbors;
use super::own::Own;
use super::route::Partner;
use super::streams::Streams;
use super::topic::{Interest, LOST, MEMBERS, StreamKey, patterns_of, ranges_of, topic_of};
use super::{explain, reconcile};
use crate::time::Time;
use crate::types::Name;
use crate::wire::TableRecord;

/// The time between looks at what waits for a neighbour that may never answer.
const WAITING_CHECK: Duration = Duration::from_millis(100);

pub(crate) struct Progress {
    /// The patterns of the hold whose entries have all been in the view.
    pub(super) arrived: Interest,
    pub(super) last_check: Time,
    /// The rest of the node has yet to finish a restart.
    pub is_restarting: bool,
}

impl Progress {
    pub(super) fn new(is_restarting: bool, now: Time) -> Progress {
        Progress { arrived: Interest::default(), last_check: now, is_restarting }
    }

    /// For a new hold.
    pub(super) fn keep_only(&mut self, held: &Interest) {
        self.arrived =
            Interest(held.0.iter().filter(|pattern| self.arrived.covers(pattern)).cloned().collect());
    }
}

/// Tells how far the neighbours' entries have come.
pub struct Arrival<'a> {
    pub(super) progress: &'a Progress,
    pub(super) streams: &'a Streams,
    pub(super) neighbors: &'a Neighbors,
    pub(super) fetcher: &'a Fetcher,
    pub(super) own: &'a Own,
    pub(super) lasting: &'a Lasting,
    pub(super) display: &'a Display,
}

fn has_any(keys: &BTreeSet<StreamKey>, pattern: &str) -> bool {
    !keys.is_empty() && ranges_of(pattern).into_iter().any(|range| keys.range(range).next().is_some())
}

impl Arrival<'_> {
    /// Whether the view has had all that the neighbours have for a prefix, since that was first held.
    pub fn has_all_of(&self, prefix: Option<&Name>) -> bool {
        patterns_of(prefix).iter().all(|pattern| self.progress.arrived.covers(pattern))
    }

    /// Whether changes under a prefix are on their way to this node, or kept out by a limit.
    pub fn lags(&self, prefix: &Name, now: Time) -> bool {
        patterns_of(Some(prefix)).iter().any(|pattern| {
            explain::lags(pattern, self.streams, self.fetcher)
                || !reconcile::has_fetched(pattern, self.lasting, self.neighbors, now)
        })
    }

    /// Whether the members have arrived, since the hold first asked for them.
    pub fn has_members(&self) -> bool {
        self.progress.arrived.covers(MEMBERS) && self.progress.arrived.covers(LOST)
    }

    /// Whether this node has all the pages for a pattern that its neighbours had.
    fn has_fetched(&self, pattern: &str, now: Time) -> bool {
        !has_any(&self.fetcher.awaited, pattern)
            && self.neighbors.have_answered(pattern, now)
            && reconcile::has_fetched(pattern, self.lasting, self.neighbors, now)
    }

    fn has_shown(&self, pattern: &str, now: Time) -> bool {
        !has_any(&self.display.arriving, pattern) && self.has_fetched(pattern, now)
    }

    /// Whether a put of this name, or of any, would get a version without knowing the earlier ones.
    pub fn awaits(&self, name: Option<&Name>) -> bool {
        let topic = name.map(|name| topic_of(name.as_str()));
        let is_arriving = |topic| {
            self.display.held.covers(topic)
                && !self.progress.arrived.covers(topic)
                && !(self.is_quiet() && self.has_shown(topic, self.progress.last_check))
        };
        let has_neighbors = self.neighbors.are_incomplete || !self.neighbors.channels.is_empty();
        self.lasting.is_loading
            || has_neighbors && (self.own.awaits(topic) || topic.map_or(!self.has_all_held(), is_arriving))
    }

    pub(crate) fn has_all_held(&self) -> bool {
        self.progress.arrived.0.len() == self.display.held.0.len()
    }

    /// Whether every change to a stream has been looked at.
    fn is_quiet(&self) -> bool {
        self.streams.changed.is_empty()
    }

    /// Whether this node and a neighbour have caught up with each other.
    pub(crate) fn is_settled(&self, with: Partner) -> bool {
        self.neighbors.channels.get(&with).is_some_and(|it| it.is_settled_here && it.is_settled_there)
    }

    pub fn has_neighbors(&self) -> bool {
        !self.neighbors.channels.is_empty()
    }

    /// Whether this node has neighbours, and shows what each of them had for it.
    pub fn has_caught_up(&self) -> bool {
        self.has_neighbors()
            && !self.neighbors.are_incomplete
            && self.neighbors.channels.values().all(|it| it.is_settled_here)
    }

    /// Whether this node or a neighbour waits to hear that the other has caught up.
    pub fn is_waiting(&self) -> bool {
        !self.has_all_held()
            || !self.own.knows_last_run && !self.neighbors.channels.is_empty()
            || self.neighbors.channels.values().any(Channel::awaits_milestone)
    }

    pub(super) fn deadline(&self) -> Time {
        if self.is_waiting() { self.progress.last_check + WAITING_CHECK } else { Time::NEVER }
    }

    /// Whether the parts have taken in all that has happened, so that their word counts.
    fn is_up_to_date(&self) -> bool {
        self.is_quiet() && !self.neighbors.is_outdated
    }

    /// What each neighbour can now be told of this node's progress.
    pub(super) fn due_milestones(&self, now: Time) -> Vec<(Partner, TableRecord)> {
        if !self.is_up_to_date() {
            return Vec::new();
        }
        let has_all = |wanted: &Interest| wanted.0.iter().all(|pattern| self.has_fetched(pattern, now));
        let channels = self.neighbors.channels.values();
        let has_caught_up = channels.clone().any(|it| !it.is_settled_here)
            && !self.progress.is_restarting
            && self.own.is_published()
            && self.fetcher.awaited.is_empty()
            && self.display.arriving.is_empty()
            && has_all(&self.neighbors.wanted);
        let due = |it: &Channel| it.due_milestone(|| has_all(&it.wants), has_caught_up, self.lasting, now);
        channels.filter_map(|channel| Some((channel.partner, due(channel)?))).collect()
    }

    /// The held patterns that the view has all of, if any were still awaited.
    pub(super) fn newly_arrived(&self, now: Time) -> Vec<Arc<str>> {
        if self.has_all_held() || !self.is_up_to_date() {
            return Vec::new();
        }
        let has_arrived = |it: &&Arc<str>| self.progress.arrived.covers(it) || self.has_shown(it, now);
        self.display.held.0.iter().filter(has_arrived).cloned().collect()
    }
}
