//! What the table finds wrong: limits that are reached, clocks that differ, and names that two nodes share.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::channel::Channel;
use super::fetch::Fetcher;
use super::neighbors::Neighbors;
use super::own::{Clock, Own};
use super::reconcile::RefusedPage;
use super::route::Partner;
use super::streams::{Role, Stream, StreamId, Streams};
use super::topic::refusals_topic;
use crate::problem::{Problem, ProblemKind};
use crate::time::Time;
use crate::types::SystemId;
use crate::wire::PageEntry;

/// A version this far ahead of this node's clock means that one of the two clocks is wrong.
const MAX_SKEW: Duration = Duration::from_secs(600);
/// The most nodes that are named for each kind of problem.
const MAX_NAMED: usize = 16;
/// How long it is reported that a stream found no room at all.
const NO_ROOM_NEWS: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Warnings {
    /// The highest version of the last transfer of each stream, where that was ahead of the clock.
    ahead: BTreeMap<StreamId, u64>,
    /// The time of day, a moment ago.
    pub time_of_day: u64,
    no_room: Option<(SystemId, Time)>,
    /// The name under which each live stream is counted in `users_of_name`.
    names: BTreeMap<StreamId, Arc<str>>,
    /// For each name, how many live streams each publisher of that name has.
    users_of_name: BTreeMap<Arc<str>, BTreeMap<SystemId, usize>>,
    shared_names: BTreeSet<Arc<str>>,
    /// The refusals that the publishers have been told of.
    told: BTreeMap<SystemId, String>,
}

fn describe(stream: &Stream) -> String {
    let id = stream.key.publisher;
    if stream.publisher_name.is_empty() {
        id.to_string()
    } else {
        format!("{id} ({})", stream.publisher_name)
    }
}

/// What this node and its neighbours refuse of each other for a credential, and how many lasting pages a new node would.
pub(super) fn of_credentials(neighbors: &Neighbors, orphans: usize) -> Vec<Problem> {
    let problem =
        |system_id, message| Problem { kind: ProblemKind::Credential, link: None, system_id, message };
    let disputes = neighbors.channels.values().filter_map(|Channel { partner: Partner { id, .. }, disputes, .. }| {
        let cure = "Give the writer the grant, or delete those entries there. If they are forged, revoke the sender";
        let refusal = disputes.refusal().map(|what| format!("this node refuses from {id} {what}. {cure}"));
        let complaint = disputes.complaint.as_ref().map(|what| format!("{id} refuses from this node {what}. {cure}"));
        Some(problem(Some(*id), refusal.or(complaint)?))
    });
    let orphans = (orphans > 0).then(|| {
        let cure = "if this node has the right credential, run `rift-kvctl ca adopt`, or no new node will take them";
        problem(
            None,
            format!("stored writes for the fabric, {orphans} in all, are not signed under an accepted authority: {cure}"),
        )
    });
    orphans.into_iter().chain(disputes.take(MAX_NAMED)).collect()
}

impl Warnings {
    fn is_ahead(&self, version: u64) -> bool {
        version > self.time_of_day + MAX_SKEW.as_micros() as u64
    }

    pub fn note_version(&mut self, id: StreamId, version: u64) {
        if self.is_ahead(version) {
            self.ahead.insert(id, version)
        } else {
            self.ahead.remove(&id)
        };
    }

    pub fn note_no_room(&mut self, publisher: SystemId, now: Time) {
        self.no_room = Some((publisher, now + NO_ROOM_NEWS));
    }

    /// For a stream whose standing may have changed.
    pub fn note_change(&mut self, id: StreamId, stream: &Stream) {
        let name = Some(&stream.publisher_name).filter(|_| stream.standing.is_live);
        if !stream.pages.has_content {
            self.ahead.remove(&id);
        }
        if self.names.get(&id) == name {
            return;
        }
        let old = match name {
            Some(name) => self.names.insert(id, name.clone()),
            None => self.names.remove(&id),
        };
        for (name, is_added) in [(name.cloned(), true), (old, false)] {
            let Some(name) = name else { continue };
            let users = self.users_of_name.entry(name.clone()).or_default();
            let count = users.entry(stream.key.publisher).or_default();
            *count = if is_added { *count + 1 } else { *count - 1 };
            users.retain(|_, count| *count > 0);
            match users.len() {
                0 => drop(self.users_of_name.remove(&name)),
                1 => drop(self.shared_names.remove(&name)),
                _ => drop(self.shared_names.insert(name)),
            }
        }
    }

    fn refusals<'a>(fetcher: &Fetcher, streams: &'a Streams) -> BTreeMap<SystemId, (&'a Stream, String)> {
        let refused = fetcher.refused.iter().filter_map(|(&id, refusal)| Some((streams.get(id)?, refusal)));
        let mut refusals = BTreeMap::new();
        for (stream, refusal) in
            refused.filter(|(stream, _)| stream.role == Role::Reader).take(MAX_NAMED * MAX_NAMED)
        {
            if refusals.len() < MAX_NAMED {
                refusals.entry(stream.key.publisher).or_insert_with(|| (stream, refusal.why.to_string()));
            }
        }
        refusals
    }

    /// Leaves a note for each publisher whose entries this node refuses, and withdraws the others.
    pub fn tell_publishers(&mut self, fetcher: &Fetcher, own: &mut Own, streams: &mut Streams, clock: Clock) {
        if self.told.is_empty() && fetcher.refused.is_empty() {
            return;
        }
        let refusals =
            BTreeMap::from_iter(Self::refusals(fetcher, streams).into_iter().map(|(id, it)| (id, it.1)));
        for &id in self.told.keys().filter(|id| !refusals.contains_key(id)) {
            own.set_note(&refusals_topic(id), &[], streams, clock);
        }
        for (&id, why) in refusals.iter().filter(|&(id, why)| self.told.get(id) != Some(why)) {
            own.set_note(
                &refusals_topic(id),
                &[PageEntry { name: b"why", version: 0, value: why.as_bytes() }],
                streams,
                clock,
            );
        }
        self.told = refusals;
    }

    pub fn problems(
        &self,
        me: SystemId,
        (fetcher, refused_page): (&Fetcher, Option<&RefusedPage>),
        streams: &Streams,
        now: Time,
    ) -> Vec<Problem> {
        let mut problems = Vec::new();
        let mut report =
            |kind, id, message| problems.push(Problem { kind, link: None, system_id: Some(id), message });
        let cure = "Have it publish less, or raise that limit here";
        for (id, (stream, why)) in Self::refusals(fetcher, streams) {
            let message = format!(
                "this node refuses some table entries of {}, and their later changes: {why}. {cure}",
                describe(stream)
            );
            report(ProblemKind::TableLimit, id, message);
        }
        if let Some(RefusedPage { writer, why, .. }) = refused_page {
            let message = format!(
                "this node refuses entries that belong to the fabric, the last of them from {writer}: {why}. Raise that \
                 limit here"
            );
            report(ProblemKind::TableLimit, *writer, message);
        }
        if let Some((id, _)) = self.no_room.filter(|&(_, until)| now < until) {
            report(
                ProblemKind::TableLimit,
                id,
                format!("this node has no room for more topics of {id} (limits.table_bytes). {cure}"),
            );
        }
        let notes =
            streams.matching(&refusals_topic(me)).map(|(_, stream)| stream).filter(|it| it.standing.is_live);
        for note in notes.take(MAX_NAMED) {
            let why =
                note.pages.in_slot(0).and_then(|page| page.entries().next()).map_or(&[][..], |it| it.1.value);
            let (refuser, why) = (describe(note), String::from_utf8_lossy(why));
            let message = format!(
                "{refuser} refuses some table entries of this node: {why:.200}. Publish less, or raise that limit there"
            );
            report(ProblemKind::TableLimit, note.key.publisher, message);
        }
        let ahead =
            self.ahead.iter().filter(|it| self.is_ahead(*it.1)).filter_map(|(&id, _)| streams.get(id));
        let ahead = BTreeMap::from_iter(
            ahead.filter(|it| it.standing.is_live).take(MAX_NAMED).map(|it| (it.key.publisher, it)),
        );
        for (id, stream) in ahead {
            let message = format!(
                "versions from {} are over ten minutes ahead of this node's clock, so an earlier put there may pass \
                 for the latest: set the clocks of both nodes",
                describe(stream)
            );
            report(ProblemKind::ClockSkew, id, message);
        }
        for (name, users) in
            self.shared_names.iter().take(MAX_NAMED).map(|name| (name, &self.users_of_name[name]))
        {
            let ids = Vec::from_iter(users.keys().take(2));
            let message = format!(
                "{} and {} are both named {name:?}: give one of them another node.name",
                ids[0], ids[1]
            );
            report(ProblemKind::DuplicateName, *ids[0], message);
        }
        problems
    }
}
