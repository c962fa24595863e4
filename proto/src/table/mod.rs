//! The fabric table: named entries from any node to every node. `docs/table.md` explains the mechanism.
//!
//! These terms are used throughout:
//!
//! - A topic is the first two segments of a name's directory.
//! - A stream is all that one node publishes in one topic.
//! - A page holds some entries of a stream. Its publisher writes it once, and no other node changes it.
//! - An offer is a neighbour's word that it has a stream up to some page, and can reach its publisher.
//! - A transfer brings a node's copy of a stream from one state to a later one.
//! - A lasting page holds entries that belong to the fabric. It is in no stream: see `lasting`.
//! - A note is a stream that nodes leave for each other, and that applications never see.
//!
//! An entry goes from `own` into `streams`, through a `channel` to each neighbour, and from `streams` through
//! `display` into the `view`.

mod belief;
mod channel;
mod display;
mod entry;
mod explain;
mod fetch;
mod files;
mod hiding;
mod index;
mod intent;
mod lasting;
mod limits;
mod members;
mod neighbors;
mod own;
mod pages;
mod progress;
mod receive;
mod reconcile;
mod review;
mod route;
mod seal;
mod streams;
mod topic;
mod view;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use channel::Channel;
use display::Display;
pub use entry::{TableChange, TableEntry};
pub use explain::{CandidateState, TableCandidate};
use fetch::Fetcher;
pub use files::{Digest, Layers};
use intent::Known;
pub use intent::{Intent, Owner, Plan};
use lasting::{Author, Lasting, Need};
pub use lasting::{LastingEntry, PastVersion, Unsaved, write_decrees};
pub use limits::{MAX_VERSION, TableError, TableSize};
use members::Membership;
pub use members::{Member, MemberDetails, MemberState, Members, RememberedMember};
use neighbors::Neighbors;
use own::{Clock, Own};
pub use progress::Arrival;
use progress::Progress;
use receive::Reception;
use reconcile::Reconciler;
use review::Review;
pub(crate) use route::Partner;
use streams::Streams;
pub use topic::Hold;
use topic::{Interest, LOST, MEMBERS, patterns_of, topic_of};
pub use view::{Publisher, TableView};
use warnings::Warnings;

use crate::budget::Budget;
use crate::config::{NodeConfig, TableLimits};
use crate::kv::Removal;
use crate::problem::Problem;
use crate::time::Time;
use crate::trust::{Certificate, Credential, PublicKey, Purpose, Trust};
use crate::types::{Level, Name, SystemId};
use crate::wire::{DECREES, DecodeError, LAST_VERSION, LastingPage, PageEntry, PageId, TableMessage};

/// A change of the time of day by more than this is told to the other members.
const CLOCK_STEP: u64 = 5_000_000;

/// What applications do with the table. A change takes effect in the node's next turn.
pub struct Table {
    me: SystemId,
    streams: Streams,
    pub(crate) neighbors: Neighbors,
    fetcher: Fetcher,
    own: Own,
    lasting: Lasting,
    reconciler: Reconciler,
    display: Display,
    membership: Membership,
    warnings: Warnings,
    pub(crate) progress: Progress,
    /// The time of day when it was last set.
    clock: Clock,
    reveals: bool,
    overriding: BTreeSet<Name>,
    /// The audit's serial that the streams follow, and whether the rest of the node has yet to.
    followed_audit: u64,
    has_revocations: bool,
}

impl Table {
    /// `is_resumed` says that the neighbours have kept their adjacencies, and so this node's entries.
    pub(crate) fn new(config: &NodeConfig, is_resumed: bool, rng: fastrand::Rng, now: Time) -> Table {
        let me = config.system_id;
        let mut table = Table {
            me,
            streams: Streams::new(me, config.table_limits),
            neighbors: Neighbors::new(me, is_resumed, rng),
            fetcher: Fetcher::default(),
            own: Own::new(me, &config.name, is_resumed),
            lasting: Lasting::default(),
            reconciler: Reconciler::new(),
            display: Display::default(),
            membership: Membership::new(me, &config.name, config.time_of_day),
            warnings: Warnings::default(),
            progress: Progress::new(is_resumed, now),
            clock: Clock { now, time_of_day: config.time_of_day },
            reveals: false,
            overriding: BTreeSet::new(),
            followed_audit: 0,
            has_revocations: false,
        };
        table.set_limits(config.table_limits);
        table.set_trust(config.trust.clone(), now);
        table.set_hold(Hold { everything: true, ..Hold::default() });
        table
    }

    fn clock(&self, now: Time) -> Clock {
        Clock {
            now,
            time_of_day: (self.clock.time_of_day + (now - self.clock.now).as_micros() as u64)
                .min(LAST_VERSION),
        }
    }

    /// In microseconds since 1970.
    pub fn set_time_of_day(&mut self, time_of_day: u64, now: Time) {
        let step = time_of_day.wrapping_sub(self.clock(now).time_of_day) as i64;
        if step.unsigned_abs() > CLOCK_STEP {
            self.membership.follow_clock(step);
        }
        (self.clock, self.warnings.time_of_day) = (Clock { now, time_of_day }, time_of_day);
    }

    pub(crate) fn run_limit(&self) -> u64 {
        self.own.run_limit
    }

    /// With the `run_limit` of the last start, a clock that has gone back lets no older pages pass for newer.
    pub(crate) fn stay_above_run(&mut self, limit: u64) {
        self.own.stay_above_run(limit.min(LAST_VERSION));
    }

    /// Entries that are already shown stay, even if they exceed the new limits.
    pub fn set_limits(&mut self, limits: TableLimits) {
        (self.streams.limits, self.lasting.limits) = (limits, limits);
    }

    /// While this is set, stored entries are still being put, and the neighbours keep those of the last run.
    pub fn set_loading(&mut self, is_loading: bool) {
        self.lasting.is_loading = is_loading;
        self.lasting.note_complete();
        self.lasting.audit.start();
        self.reconciler.reconsider();
    }

    /// The revocations are those of the decrees, whatever `trust` has.
    pub(crate) fn set_trust(&mut self, trust: Trust, now: Time) {
        let is_renewed = trust.own() != self.streams.trust.own();
        self.lasting.audit.set_trust(trust, &self.lasting.store);
        self.follow_audit();
        if is_renewed {
            let clock = self.clock(now);
            self.own.sign_anew(&mut self.streams, clock);
        }
    }

    /// Has all streams looked at again, if whom this node believes has changed.
    fn follow_audit(&mut self) {
        let audit = &self.lasting.audit;
        if std::mem::replace(&mut self.followed_audit, audit.serial) != audit.serial {
            self.streams.trust = audit.trust.clone();
            if audit.trust.own().is_some() {
                self.streams.ids().into_iter().for_each(|id| _ = self.streams.edit(id));
                self.reconciler.try_again(&mut self.neighbors);
                self.has_revocations = true;
            }
        }
    }

    /// Whether a decree says that a lasting page counts, whoever has signed it.
    pub fn is_vouched_for(&self, id: PageId) -> bool {
        self.lasting.audit.decrees.kept.contains(&id)
    }

    pub fn revoked(&self) -> &BTreeSet<PublicKey> {
        &self.lasting.audit.decrees.revoked
    }

    /// The keys that are revoked, if they may have changed since the last call.
    pub(crate) fn take_revoked(&mut self) -> Option<BTreeSet<PublicKey>> {
        std::mem::take(&mut self.has_revocations).then(|| self.revoked().clone())
    }

    /// Whether an accepted authority has signed it, so that it may be [published](Self::publish_lasting).
    pub fn is_decree(&self, page: &LastingPage) -> bool {
        page.is_decree() && self.streams.trust.own().is_some() && self.lasting.audit.judge(page, None).is_ok()
    }

    /// The lasting pages after a number, each with its own.
    pub fn lasting_pages(&self, after: u64) -> impl Iterator<Item = (u64, &LastingPage)> {
        self.lasting.store.after(None, after).map(|kept| (kept.serial, &kept.page))
    }

    /// Whether this node shows a topic, and is sent it.
    fn holds(&self, topic: &str) -> bool {
        self.display.held.covers(topic)
            && self.streams.trust.own().is_none_or(|it| it.certificate().may_read_topic(topic))
    }

    /// Chooses what this node shows. At first that is the whole table, and no members.
    pub fn set_hold(&mut self, hold: Hold) {
        let prefixes = hold
            .prefixes
            .iter()
            .map(Some)
            .filter(|_| !hold.everything)
            .chain(hold.everything.then_some(None));
        let notes = [MEMBERS, LOST].into_iter().filter(|_| hold.members).map(Arc::from);
        let held = Interest(prefixes.flat_map(patterns_of).chain(notes).collect());
        let before = std::mem::replace(&mut self.display.held, held.clone());
        for pattern in before.beyond(&held).chain(held.beyond(&before)) {
            self.streams.matching(pattern).for_each(|(id, stream)| self.display.note_change(id, stream));
        }
        self.progress.keep_only(&held);
        self.neighbors.held = held;
        self.neighbors.held.0.extend([topic::refusals_topic(self.me).into(), DECREES.into()]);
        self.neighbors.is_outdated = true;
    }

    /// How far the neighbours' entries have come.
    pub fn arrival(&self) -> Arrival<'_> {
        let Table { progress, streams, neighbors, fetcher, own, lasting, display, .. } = self;
        Arrival { progress, streams, neighbors, fetcher, own, lasting, display }
    }

    /// What a put or a deletion would write. `clock` is the time of day in microseconds.
    pub fn plan(&self, name: &Name, intent: Intent, clock: u64) -> Result<Plan, TableError> {
        let (name, entries) = (name.as_str(), &self.own.entries);
        let others = self.display.draft.others.iter_from((name.as_bytes(), SystemId(0)));
        let known = Known {
            me: self.me,
            own: entries.get(name),
            leftover: entries.leftover(name).map(TableEntry::fields),
            others: others
                .take_while(|entry| entry.id().0 == name.as_bytes())
                .map(TableEntry::lateness)
                .max(),
            lasting: self.lasting.store.latest(name),
            is_held: self.holds(topic_of(name)),
        };
        known.plan(intent, clock)
    }

    /// The held names in a range that belong to the fabric. A deleted name is given as `Err`, so that a caller can
    /// bound its work.
    pub fn lasting_names(&self, range: Range<Name>) -> impl Iterator<Item = Result<&str, &str>> {
        let entries = self.lasting.store.latest_from(range.start.as_str());
        entries.take_while(move |it| it.name() < range.end.as_str()).map(|entry| {
            let stands = !entry.is_deletion() && self.holds(topic_of(entry.name()));
            if stands { Ok(entry.name()) } else { Err(entry.name()) }
        })
    }

    /// Whether this node has caught up on a name, and a neighbour that takes its topic has caught up too.
    pub fn can_write_lasting(&self, name: &str) -> bool {
        let topic = topic_of(name);
        let takes = |it: &Channel| it.is_settled_here && it.is_settled_there && it.supply.gives(topic);
        !self.holds(topic)
            || self.progress.arrived.covers(topic) && self.neighbors.channels.values().any(takes)
    }

    /// Packs entries, which must be in order of name. Also gives what they add to the fabric's entries.
    pub fn write_lasting(&self, user: &str, entries: Vec<LastingEntry>) -> (Vec<LastingPage>, TableSize) {
        let own = self.streams.trust.own();
        let sign = own.map(|own| |id: &[u8]| own.sign(Purpose::LastingPage, id));
        let author = Author {
            id: self.me,
            name: &self.own.name,
            user,
            topic: None,
            certificate: own.map(Credential::certificate),
            sign: sign.as_ref().map(|sign| sign as _),
        };
        let pages =
            lasting::write_pages(author, entries, |name| Some(self.lasting.store.latest(name)?.lateness()));
        let growth = pages.iter().fold(TableSize::default(), |sum, page| sum + self.lasting.growth(page));
        (pages, growth)
    }

    pub fn check_lasting_room(&self, growth: TableSize) -> Result<(), TableError> {
        self.lasting.check_room(Need::new(growth, self.streams.trust.own().map(Credential::certificate)), 4)
    }

    /// For a page from [`write_lasting`](Self::write_lasting), once it is on the disk.
    pub fn publish_lasting(&mut self, page: &LastingPage) {
        self.display.show_lasting(self.lasting.publish(page));
    }

    pub fn restore_lasting(&mut self, page: &LastingPage) {
        self.lasting.restore(page);
    }

    /// Whether a neighbour has a page that this node has published.
    pub fn is_confirmed(&self, id: PageId) -> bool {
        self.lasting.is_confirmed(id)
    }

    pub fn forget_unconfirmed(&mut self, id: PageId) {
        self.lasting.settle(id);
    }

    pub fn unsaved_count(&self) -> usize {
        self.lasting.store.unsaved.len()
    }

    /// The changes to lasting pages that the disk has yet to follow.
    pub fn take_unsaved(&mut self) -> Unsaved {
        self.lasting.take_unsaved()
    }

    pub fn put_back_unsaved(&mut self, unsaved: Unsaved) {
        unsaved.into_iter().for_each(|(id, page)| self.lasting.store.note_unsaved(id, page));
    }

    /// This node's own entry of that name, if it is later than the fabric's.
    fn overrides(&self, lasting: &TableEntry) -> Option<PageEntry<'_>> {
        self.own
            .entries
            .get(lasting.name())
            .filter(|own| !lasting.is_deletion() && (own.version, self.me) > lasting.lateness())
    }

    pub fn has_overriding(&self) -> bool {
        !self.overriding.is_empty()
    }

    /// The next entry that this node has put without knowing that its name belongs to the fabric, with its version.
    pub fn take_overriding(&mut self) -> Option<(Name, u64, Vec<u8>)> {
        let name = self.overriding.pop_first()?;
        let own = self.overrides(self.lasting.store.latest(name.as_str())?)?;
        Some((name, own.version, own.value.into()))
    }

    pub fn history(&self, name: &Name) -> Vec<PastVersion> {
        lasting::history(&self.lasting.store, name.as_str())
    }

    /// How much more this node's entries would take with a value of this length under that name.
    pub fn growth(&self, name: &Name, value_len: usize) -> TableSize {
        let present =
            self.own.entries.get(name.as_str()).map(|it| TableSize::of_entry(name.as_str(), it.value.len()));
        TableSize::of_entry(name.as_str(), value_len) - present.unwrap_or_default()
    }

    /// Whether this node's own entries may grow by `growth`.
    pub fn check_room(&self, growth: TableSize) -> Result<(), TableError> {
        let own = self.own.entries.size;
        limits::check(self.streams.limits, own, own + self.streams.live_total, growth)
    }

    /// Stages an entry of this node, with the version from its [`plan`](Self::plan).
    pub fn put(&mut self, name: &Name, value: &[u8], version: u64) {
        self.own.set(name, Ok((version.min(LAST_VERSION), value)));
    }

    /// Stages a withdrawal, and returns whether the entry was published.
    pub fn delete(&mut self, name: &Name, why: Removal) -> bool {
        self.own.set(name, Err(why))
    }

    /// The names that this node publishes in a range.
    pub fn names_in(&self, range: Range<Name>) -> impl Iterator<Item = &str> {
        self.own.entries.names_in(range)
    }

    pub fn published(&self) -> TableSize {
        self.own.entries.size
    }

    pub(crate) fn staged(&self) -> usize {
        self.own.entries.staged()
    }

    /// Makes the staged entries of each topic show together on every node.
    pub fn bind_staged(&mut self) {
        self.own.entries.bind_staged();
    }

    pub(crate) fn hide_staged(&mut self) {
        self.own.entries.hide_staged();
    }

    pub(crate) fn reveal(&mut self) {
        self.reveals = true;
    }

    pub fn view(&self) -> &Arc<TableView> {
        &self.display.published
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.display.changes.is_empty()
    }

    /// The changes between one view and the next. They are kept until they are taken.
    pub fn take_changes(&mut self) -> Vec<TableChange> {
        self.display.take_changes()
    }

    /// What each publisher has under a name, and the view does not show.
    pub fn explain(&self, name: &Name) -> Vec<TableCandidate> {
        explain::explain(name, &self.streams, &self.fetcher, &self.display, &self.lasting)
    }

    pub fn members(&self) -> Members {
        Members::of(&self.streams)
    }

    /// What to store for [`remember_members`](Self::remember_members), if that has changed.
    pub fn take_members_to_store(&mut self) -> Option<Vec<RememberedMember>> {
        self.membership.take_near(&self.streams)
    }

    pub fn remember_members(&mut self, members: Vec<RememberedMember>) {
        self.membership.remember(members, self.clock);
    }

    pub fn set_member_details(&mut self, details: MemberDetails) {
        self.membership.set_details(details);
    }

    /// Tells the other members that this node is being stopped.
    pub(crate) fn leave(&mut self, now: Time) {
        self.membership.leave(self.clock(now).time_of_day);
    }

    pub(crate) fn problems(&self, now: Time) -> Vec<Problem> {
        let refusals = (&self.fetcher, self.reconciler.refused.values().next());
        let mut problems = self.warnings.problems(self.me, refusals, &self.streams, now);
        problems.extend(warnings::of_credentials(&self.neighbors, self.lasting.audit.orphans));
        problems
    }

    /// Takes the adjacent neighbours that exchange the table.
    /// `are_incomplete` says that a restart has yet to bring some back.
    pub(crate) fn set_neighbors(
        &mut self,
        level: Option<Level>,
        partners: &BTreeMap<Partner, Option<Certificate>>,
        are_incomplete: bool,
        now: Time,
    ) {
        self.membership.set_level(level);
        self.neighbors.are_incomplete = are_incomplete;
        // A neighbour that has proved nothing has no grants, and is sent nothing.
        let admits_unsigned = self.streams.trust.admits_unsigned();
        let is_admitted = |certificate: &Option<Certificate>| admits_unsigned || certificate.is_some();
        self.neighbors.close_all_but(|partner| partners.get(&partner).is_some_and(is_admitted));
        for (&partner, certificate) in partners.iter().filter(|it| is_admitted(it.1)) {
            // It may read other topics now.
            if self.neighbors.open(partner, certificate.as_ref(), now) {
                self.start_over(partner, now);
            }
        }
    }

    /// For the number in a LIE. Returns whether it has started a session.
    pub(crate) fn note_session(&mut self, from: Partner, remote: u64, now: Time) -> bool {
        let is_new = self
            .neighbors
            .channels
            .get_mut(&from)
            .is_some_and(|it| it.note_session(remote, &self.streams, now));
        if is_new {
            self.neighbors.is_outdated = true;
            self.fetcher.forget_source(from, &mut self.streams);
        }
        is_new
    }

    /// For a message that cannot be read. All later ones would wait for it for ever.
    pub(crate) fn start_over(&mut self, with: Partner, now: Time) {
        if let Some(remote) = self.neighbors.channels.get_mut(&with).and_then(|it| it.session.abandon()) {
            self.note_session(with, remote, now);
        }
    }

    /// Takes the parents whose own streams this node is to pass to its other parents.
    pub(crate) fn set_echoed(&mut self, echoed: BTreeSet<SystemId>) {
        for &parent in echoed.symmetric_difference(&self.neighbors.echoed) {
            self.streams.of_publisher(parent).into_iter().for_each(|id| _ = self.streams.edit(id));
            self.neighbors.is_outdated = true;
        }
        self.neighbors.echoed = echoed;
    }

    /// Acts on one message. Any more that were waiting for it follow in later steps.
    pub(crate) fn receive(
        &mut self,
        from: Partner,
        message: TableMessage,
        now: Time,
    ) -> Result<(), DecodeError> {
        if self.neighbors.is_new_session(from, &message) {
            self.note_session(from, message.from_session, now);
        }
        let Some(channel) = self.neighbors.channels.get_mut(&from) else { return Ok(()) };
        channel.session.receive(message);
        channel.last_heard = now;
        self.read_message(from, now)
    }

    /// A record that is malformed is passed over.
    fn read_message(&mut self, from: Partner, now: Time) -> Result<(), DecodeError> {
        let Some(Channel { session, .. }) = self.neighbors.channels.get_mut(&from) else { return Ok(()) };
        let Some(records) = session.next_records() else { return Ok(()) };
        if session.has_records() && !self.neighbors.unread.contains(&from) {
            self.neighbors.unread.push_back(from);
        }
        self.warnings.time_of_day = self.clock(now).time_of_day;
        let Table { me, streams, neighbors, fetcher, own, lasting, reconciler, warnings, .. } = self;
        let mut reception =
            Reception { me: *me, from, streams, neighbors, fetcher, own, lasting, reconciler, warnings, now };
        let mut outcome = Ok(());
        records.into_iter().for_each(|record| outcome = outcome.and(reception.record(record)));
        outcome
    }

    /// The next message to a neighbour, of at most `capacity` bytes.
    pub(crate) fn next_message(&mut self, to: Partner, capacity: usize, now: Time) -> Option<Vec<u8>> {
        let channel = self.neighbors.channels.get_mut(&to).filter(|channel| channel.deadline() <= now)?;
        channel.next_message(capacity, &self.streams, &self.lasting, now)
    }

    /// Writes what is staged into pages, and tells the channels of all that has changed.
    pub(crate) fn commit(&mut self, budget: Budget, now: Time) {
        let clock = self.clock(now);
        self.seal(clock);
        self.membership.publish(&mut self.own, &mut self.streams, clock);
        self.neighbors.update_demands(&self.streams, now);
        let own = self.own.entries.size;
        let fits = |streams: &Streams, stream: &_, it: &fetch::Refusal| {
            streams.admit(stream, it.size, it.slots, own).is_ok()
        };
        self.fetcher.handle_timeout(&mut self.streams, &mut self.neighbors, fits, now);
        for () in budget.steps() {
            if self.own.deadline() <= now && !self.lasting.is_loading {
                self.own.step(&mut self.streams, clock);
                self.seal(clock);
            }
            self.neighbors.unread.pop_front().into_iter().for_each(|from| _ = self.read_message(from, now));
            self.neighbors.withdraw_lapsed(&mut self.streams);
            self.streams.expire_one(now, now);
            // A stream is looked at in well under a microsecond.
            for _ in 0..16 {
                let Some(id) = self.streams.changed.pop() else { break };
                let Table { streams, neighbors, fetcher, own, display, membership, warnings, .. } = self;
                Review { streams, neighbors, fetcher, own, display, membership, warnings }.stream(id, clock);
            }
            self.reconciler.merge_one(&mut self.lasting, &mut self.neighbors, now);
            self.follow_audit();
            self.lasting.audit_one();
            if self.deadline_of_streams() > now && !self.lasting.can_merge() && !self.lasting.can_audit() {
                break;
            }
        }
        self.reconciler.handle_timeout(&self.lasting, &mut self.neighbors, now);
        self.warnings.tell_publishers(&self.fetcher, &mut self.own, &mut self.streams, clock);
        if self.arrival().is_waiting() {
            self.follow_progress(clock);
        }
    }

    fn seal(&mut self, clock: Clock) {
        self.display.is_edited |= self.own.entries.staged() > 0;
        self.own.seal(&mut self.streams, &mut self.display.changes, clock);
    }

    fn follow_progress(&mut self, clock: Clock) {
        self.progress.last_check = clock.now;
        if !self.own.knows_last_run && !self.lasting.is_loading && self.neighbors.have_listed_ours(clock.now)
        {
            self.own.recover(self.neighbors.have_all_listed_ours(), &mut self.streams, clock);
        }
        for (partner, milestone) in self.arrival().due_milestones(clock.now) {
            self.neighbors.channels.entry(partner).and_modify(|channel| channel.pass(milestone));
        }
    }

    /// Brings the view up to date as far as the budget allows, and publishes it.
    pub(crate) fn select(&mut self, budget: Budget, now: Time) {
        for () in budget.steps() {
            self.display.step(&self.streams);
            if let Some(latest) = self.lasting.next_to_show() {
                let own = latest
                    .iter()
                    .filter_map(|it| it.entry.as_ref())
                    .filter(|it| self.overrides(it).is_some());
                self.overriding.extend(Vec::from_iter(own.map(|it| Name::unchecked(it.name()))));
                self.display.show_lasting(latest);
            }
            if !self.display.has_backlog() && !self.lasting.can_show() {
                break;
            }
        }
        if std::mem::take(&mut self.reveals) {
            self.own.entries.reveal(&mut self.display.changes);
            self.display.is_edited = true;
        }
        if self.display.is_edited {
            let (draft, own) = (&mut self.display.draft, self.own.entries.shown());
            let growth = view::growth((draft.own.len(), draft.own.value_bytes()), own);
            draft.own = own.clone();
            draft.count(self.me, &self.own.name, growth);
            self.display.publish(&self.lasting.store);
        }
        let arrived = self.arrival().newly_arrived(now);
        self.progress.arrived.0.extend(arrived);
    }

    fn deadline_of_streams(&self) -> Time {
        let own =
            if self.lasting.is_loading && self.staged() == 0 { Time::NEVER } else { self.own.deadline() };
        if self.neighbors.has_lapsed() || !self.neighbors.unread.is_empty() {
            Time::ZERO
        } else {
            self.streams.deadline().min(own)
        }
    }

    /// When [`commit`](Self::commit) or [`select`](Self::select) is due. Messages are apart, since they need room too.
    pub(crate) fn deadline(&self) -> Time {
        let has_news =
            self.display.has_backlog() || self.lasting.can_show() || self.display.is_edited || self.reveals;
        if has_news { Time::ZERO } else { self.commit_deadline() }
    }

    pub(crate) fn commit_deadline(&self) -> Time {
        if self.neighbors.is_outdated || self.followed_audit != self.lasting.audit.serial {
            return Time::ZERO;
        }
        let waiting = self.arrival().deadline();
        let exchange = self.fetcher.deadline().min(self.reconciler.deadline(&self.lasting));
        self.deadline_of_streams().min(exchange).min(self.membership.deadline()).min(waiting)
    }
}
