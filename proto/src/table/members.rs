//! The list of the fabric's nodes.
//!
//! Each node describes itself in a note. Notes travel as entries do, but go down only to those that ask. A node's
//! note goes when the node does, so its neighbours and the nodes above it keep a copy in a note of their own.

use std::collections::BTreeMap;
use std::time::Duration;

use super::belief::may_vouch;
use super::own::{Clock, Own};
use super::streams::{Role, Stream, Streams};
use super::topic::{LOST, MEMBERS};
use crate::time::Time;
use crate::trust::Certificate;
use crate::types::{Level, SystemId};
use crate::wire::{Map, MemberRecord, Page, PageEntry, SyncReceipt};

const LISTED_FOR: Duration = Duration::from_secs(24 * 3600);
/// The list of the lost is one page, so it holds no more than this many bytes. The oldest go first.
const MAX_LOST_BYTES: usize = 512 << 10;
/// It is written at most this often, so that the loss of a pod makes few changes.
const LOST_SPACING: Duration = Duration::from_millis(200);
/// The longest record that is remembered.
const MAX_RECORD_LEN: usize = 8192;

/// What a node says of itself, besides its name and level.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemberDetails {
    pub version: String,
    pub labels: Vec<(String, String)>,
    /// The kinds of its problems.
    pub problems: Vec<String>,
    /// Its neighbours have all that it publishes, so an entry that the fabric lacks is not merely late.
    pub is_converged: bool,
    pub receipts: Vec<SyncReceipt>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberState {
    Up,
    /// It was stopped.
    Left,
    Unreachable,
}

impl MemberState {
    pub fn as_str(self) -> &'static str {
        match self {
            MemberState::Up => "up",
            MemberState::Left => "left",
            MemberState::Unreachable => "unreachable",
        }
    }
}

/// A node of the fabric. All its text is from the network: escape it before showing it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    pub system_id: SystemId,
    pub name: String,
    pub level: Option<Level>,
    pub details: MemberDetails,
    pub state: MemberState,
    pub since_seconds: u64,
}

/// The notes on members that a node held at one moment, for any thread to read.
#[derive(Clone)]
pub struct Members {
    /// Each with the name that its node has proved, if it has.
    live: Vec<(Page, Option<Certificate>)>,
    lost: Vec<Page>,
}

/// Each record in a page, with the version of its entry.
fn records(page: &Page) -> impl Iterator<Item = (MemberRecord, u64)> {
    page.entries().filter_map(|(_, entry)| Some((MemberRecord::decode(entry.value).ok()?, entry.version)))
}

/// What a node says of itself, unless it poses as another.
fn own_record(page: &Page, certificate: Option<&Certificate>) -> Option<MemberRecord> {
    let (record, _) = records(page).next()?;
    (record.system_id == page.publisher() && certificate.is_none_or(|it| it.name() == record.name))
        .then_some(record)
}

impl Members {
    pub(super) fn of(streams: &Streams) -> Members {
        let notes = |topic| {
            let live = streams.matching(topic).map(|it| it.1).filter(|stream| stream.standing.is_live);
            live.filter_map(|it| Some((it, it.pages.in_slot(0)?.clone(), it.certificate().cloned())))
        };
        // What a leaf has lost, the nodes above it have lost too.
        let lost = notes(LOST)
            .filter(|(it, _, by)| it.role != Role::Reader || may_vouch(&streams.trust, by.as_ref()));
        Members { live: notes(MEMBERS).map(|it| (it.1, it.2)).collect(), lost: lost.map(|it| it.1).collect() }
    }

    /// In order of System ID. `time_of_day` is in microseconds.
    pub fn list(&self, time_of_day: u64) -> Vec<Member> {
        // Several nodes may have lost a member. The one with its last words counts, and then the one that lost it last.
        let mut lost = Vec::from_iter(self.lost.iter().flat_map(records));
        lost.sort_by_key(|(record, lost_at)| (record.written, *lost_at));
        let lost = lost.into_iter().map(|(record, lost_at)| (record, Some(lost_at)));
        let live = self.live.iter().filter_map(|(page, by)| Some((own_record(page, by.as_ref())?, None)));
        let member = |(record, lost_at): (MemberRecord, Option<u64>)| {
            let MemberRecord { system_id, name, level, version, labels, problems, has_left, since, .. } =
                record;
            let state = match (has_left, lost_at) {
                (true, _) => MemberState::Left,
                (false, Some(_)) => MemberState::Unreachable,
                (false, None) => MemberState::Up,
            };
            let since_seconds = time_of_day.saturating_sub(lost_at.unwrap_or(since)) / 1_000_000;
            let (is_converged, receipts) = (record.is_converged, record.receipts.unwrap_or_default());
            let details = MemberDetails { version, labels: labels.0, problems, is_converged, receipts };
            (system_id, Member { system_id, name, level, details, state, since_seconds })
        };
        BTreeMap::from_iter(lost.chain(live).map(member)).into_values().collect()
    }
}

/// What a node stores of another, so that no restart takes a dead node out of a rollout.
#[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct RememberedMember {
    #[serde(with = "hex")]
    record: Vec<u8>,
    /// In microseconds since 1970. Absent if it was up.
    lost_at: Option<u64>,
}

struct Lost {
    record: Box<[u8]>,
    at: Clock,
}

/// This node's own notes on members.
pub(super) struct Membership {
    record: MemberRecord,
    is_record_due: bool,
    /// Some other member's record or state has changed.
    pub have_changed: bool,
    lost: BTreeMap<SystemId, Lost>,
    /// When the note of the lost is to be written, and when it last was.
    lost_due: Time,
    lost_written: Option<Time>,
}

impl Membership {
    pub fn new(system_id: SystemId, name: &str, since: u64) -> Membership {
        let (name, version, labels, problems) = (name.to_owned(), String::new(), Map(Vec::new()), Vec::new());
        let record = MemberRecord {
            system_id,
            name,
            level: None,
            version,
            labels,
            problems,
            has_left: false,
            since,
            written: 0,
            is_converged: false,
            receipts: None,
        };
        Membership {
            record,
            is_record_due: true,
            have_changed: false,
            lost: BTreeMap::new(),
            lost_due: Time::NEVER,
            lost_written: None,
        }
    }

    pub fn set_details(&mut self, details: MemberDetails) {
        let MemberDetails { version, labels, problems, is_converged, receipts } = details;
        let record = MemberRecord {
            version,
            labels: Map(labels),
            problems,
            is_converged,
            receipts: Some(receipts).filter(|it| !it.is_empty()),
            ..self.record.clone()
        };
        self.is_record_due |= record != self.record;
        self.record = record;
    }

    pub fn set_level(&mut self, level: Option<Level>) {
        self.is_record_due |= std::mem::replace(&mut self.record.level, level) != level;
    }

    pub fn leave(&mut self, time_of_day: u64) {
        (self.record.has_left, self.record.since, self.is_record_due) = (true, time_of_day, true);
    }

    /// For a step of the clock by this many microseconds.
    pub fn follow_clock(&mut self, step: i64) {
        (self.record.since, self.is_record_due) = (self.record.since.saturating_add_signed(step), true);
    }

    /// For a stream that has just become live, or is no longer. `was_near` says that it had come from beneath,
    /// or straight from its publisher.
    pub fn note_flip(&mut self, stream: &Stream, was_near: bool, clock: Clock) {
        if &*stream.key.topic != MEMBERS || stream.role != Role::Reader {
            return;
        }
        let page = stream
            .pages
            .in_slot(0)
            .filter(|page| was_near && own_record(page, stream.certificate()).is_some());
        let record = page.and_then(|page| page.entries().next()).map(|(_, entry)| entry.value);
        let has_changed = match record.filter(|it| it.len() <= MAX_RECORD_LEN) {
            _ if stream.standing.is_live => self.lost.remove(&stream.key.publisher).is_some(),
            Some(record) => {
                self.lost.insert(stream.key.publisher, Lost { record: record.into(), at: clock });
                true
            }
            None => false,
        };
        if has_changed {
            self.lost_due =
                self.lost_due.min(self.lost_written.map_or(clock.now, |last| last + LOST_SPACING));
        }
    }

    /// For a node that is no member any more.
    pub fn forget(&mut self, node: SystemId) {
        if self.lost.remove(&node).is_some() {
            self.lost_due = Time::ZERO;
        }
    }

    /// The members that sync files, among those that this node has lost or would notice the loss of.
    /// Gives nothing unless they have changed since the last call.
    pub fn take_near(&mut self, streams: &Streams) -> Option<Vec<RememberedMember>> {
        std::mem::take(&mut self.have_changed).then(|| {
            let near = streams
                .matching(MEMBERS)
                .map(|it| it.1)
                .filter(|it| it.standing.is_live && it.standing.is_near);
            let live =
                near.filter_map(|stream| Some((stream.pages.in_slot(0)?.entries().next()?.1.value, None)));
            let lost = self.lost.values().map(|lost| (&*lost.record, Some(lost.at.time_of_day)));
            let syncs = |record: &[u8]| MemberRecord::decode(record).is_ok_and(|it| it.receipts.is_some());
            let all = live.chain(lost).filter(|(record, _)| record.len() <= MAX_RECORD_LEN && syncs(record));
            all.map(|(record, lost_at)| RememberedMember { record: record.into(), lost_at }).collect()
        })
    }

    /// Lists those of an earlier run as lost, until they show again.
    pub fn remember(&mut self, members: Vec<RememberedMember>, clock: Clock) {
        for RememberedMember { record, lost_at } in members {
            let (Ok(decoded), time_of_day) =
                (MemberRecord::decode(&record), lost_at.unwrap_or(clock.time_of_day))
            else {
                continue;
            };
            if Duration::from_micros(clock.time_of_day.saturating_sub(time_of_day)) < LISTED_FOR {
                self.lost.insert(
                    decoded.system_id,
                    Lost { record: record.into(), at: Clock { time_of_day, ..clock } },
                );
                self.lost_due = clock.now;
            }
        }
    }

    pub fn publish(&mut self, own: &mut Own, streams: &mut Streams, clock: Clock) {
        if std::mem::take(&mut self.is_record_due) {
            self.record.written = clock.time_of_day.max(self.record.written + 1);
            let value = self.record.encode();
            own.set_note(
                MEMBERS,
                &[PageEntry { name: b"member", version: clock.time_of_day, value: &value }],
                streams,
                clock,
            );
        }
        if self.lost_due > clock.now {
            return;
        }
        let mut newest_first = Vec::from_iter(std::mem::take(&mut self.lost));
        newest_first.sort_by_key(|(_, lost)| std::cmp::Reverse(lost.at.now));
        let mut bytes = 0;
        self.lost.extend(newest_first.into_iter().take_while(|(_, lost)| {
            bytes += lost.record.len();
            bytes <= MAX_LOST_BYTES && clock.now - lost.at.now < LISTED_FOR
        }));
        let names = Vec::from_iter(self.lost.keys().map(|id| format!("{:016x}", id.0)));
        let entries = names.iter().zip(self.lost.values());
        let entries = entries.map(|(name, lost)| PageEntry {
            name: name.as_bytes(),
            version: lost.at.time_of_day,
            value: &lost.record,
        });
        own.set_note(LOST, &Vec::from_iter(entries), streams, clock);
        (self.lost_written, self.have_changed) = (Some(clock.now), true);
        self.lost_due = self.lost.values().map(|lost| lost.at.now + LISTED_FOR).min().unwrap_or(Time::NEVER);
    }

    pub fn deadline(&self) -> Time {
        if self.is_record_due { Time::ZERO } else { self.lost_due }
    }
}
