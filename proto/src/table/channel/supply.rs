//! What this node sends one neighbour: offers of streams, and transfers of their pages.
//!
//! Only the names of streams wait here. What is said of each is decided when its turn comes, so a stream that
//! changes often takes one place.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Bound;
use std::time::Duration;

use foldhash::HashMap;

use crate::queues::Fifo;
use crate::table::route::{Partner, Relation};
use crate::table::streams::{Role, Standing, Stream, StreamId, Streams};
use crate::table::topic::{ALL_STREAMS, Interest, KeyRange, MEMBERS, NOTE_MARK, ranges_of};
use crate::time::Time;
use crate::trust::Certificate;
use crate::wire::{
    Binary, LaterRun, MessageWriter, Page, ServiceMode, StreamOffer, StreamPosition, StreamSeal, TableRecord,
    TransferData, TransferStart,
};

/// How long the offer of a change waits for others, if the neighbour should be getting it from elsewhere.
const OFFER_DELAY: Duration = Duration::from_millis(20);
/// A transfer takes effect at its end, so long ones would keep the next hop idle.
const PAGES_PER_TRANSFER: usize = 96;
/// The most transfers that are under way at once. They take turns, so a small one overtakes the large.
const LANES: usize = 250;
/// A walk adds this many streams at a time to those that wait.
const WALK_STEP: usize = 64;
/// Beyond this many waiting records, those that will be repeated anyway are dropped.
const MAX_RECORDS: usize = 1 << 18;

#[derive(Clone, Copy)]
enum Plan {
    Offer,
    /// Send what a node at this position lacks.
    Send(Option<StreamPosition>),
}

/// The pages of one stream, as they were when it began. So even the slowest reader gets a whole state.
struct Transfer {
    stream: StreamId,
    lane: u8,
    pages: VecDeque<Page>,
    /// How much of the first page has been sent.
    offset: usize,
}

pub(in crate::table) struct Supply {
    to: Partner,
    /// The neighbour's certificate, which says what it may read.
    pub reader: Option<Certificate>,
    /// The last certificate that it was sent.
    sent_certificate: Option<Certificate>,
    /// The topics that the neighbour has asked for, once it has asked in this session.
    pub interest: Option<Interest>,
    pub mode: ServiceMode,
    records: VecDeque<TableRecord>,
    walks: VecDeque<KeyRange>,
    /// The streams that have a plan, but for those that wait for a transfer of their own to end.
    waiting: Fifo<StreamId>,
    plans: HashMap<StreamId, Plan>,
    served: u64,
    /// Records that go out once so many streams have been served.
    milestones: VecDeque<(u64, TableRecord)>,
    delayed: BTreeSet<StreamId>,
    delayed_until: Time,
    transfers: VecDeque<Transfer>,
    is_transfers_turn: bool,
}

impl Supply {
    pub fn new(to: Partner, reader: Option<Certificate>) -> Supply {
        Supply {
            to,
            reader,
            sent_certificate: None,
            interest: None,
            mode: ServiceMode::default(),
            records: VecDeque::new(),
            walks: VecDeque::new(),
            waiting: Fifo::default(),
            plans: HashMap::default(),
            served: 0,
            milestones: VecDeque::new(),
            delayed: BTreeSet::new(),
            delayed_until: Time::NEVER,
            transfers: VecDeque::new(),
            is_transfers_turn: false,
        }
    }

    pub fn say(&mut self, record: TableRecord) {
        self.records.push_back(record);
    }

    /// For a record that the neighbour can cause at will.
    pub fn say_unless_flooded(&mut self, record: TableRecord) {
        if self.records.len() < MAX_RECORDS {
            self.say(record);
        }
    }

    /// Says it once all the streams that wait now have been offered. No walk may be under way.
    pub fn say_afterwards(&mut self, record: TableRecord) {
        self.milestones.push_back((self.served + self.waiting.len() as u64, record));
    }

    /// Whether the offers for the last ask are all under way or waiting, and no earlier milestone is.
    pub fn is_ready_for_milestone(&self) -> bool {
        self.interest.is_some() && self.walks.is_empty() && self.milestones.is_empty()
    }

    /// Takes the neighbour's new interest, and offers it what that adds. Gives the topics that it adds.
    pub fn set_interest(&mut self, interest: Interest) -> Vec<KeyRange> {
        let earlier = self.interest.take();
        let added = if !self.to.asks_first() {
            Vec::from_iter(earlier.is_none().then_some(ALL_STREAMS))
        } else if self.walks.len() + interest.0.len() > MAX_RECORDS {
            self.walks.clear();
            vec![ALL_STREAMS]
        } else {
            interest.beyond(&earlier.unwrap_or_default()).flat_map(|it| ranges_of(it)).collect()
        };
        self.walks.extend(added.iter().cloned());
        self.interest = Some(interest);
        added
    }

    /// Whether the neighbour gets what this node has in a topic.
    pub fn gives(&self, topic: &str) -> bool {
        self.interest.as_ref().is_some_and(|it| !self.to.asks_first() || it.covers(topic))
            && self.may_read(topic)
    }

    /// Whether many records wait to be sent.
    pub fn has_backlog(&self) -> bool {
        self.records.len() > LANES
    }

    pub fn may_read(&self, topic: &str) -> bool {
        topic.starts_with(NOTE_MARK) || self.reader.as_ref().is_none_or(|it| it.may_read_topic(topic))
    }

    /// The seal on a stream as it is here. Unless the neighbour `has_certificate`, that is sent first.
    fn seal(&mut self, stream: &Stream, has_certificate: bool, streams: &Streams) -> Option<StreamSeal> {
        let (proof, own) =
            (stream.pages.proof.as_ref()?, streams.trust.own().filter(|_| stream.role == Role::Publisher));
        if !has_certificate && self.sent_certificate.as_ref() != Some(&proof.certificate) {
            self.sent_certificate = Some(proof.certificate.clone());
            self.say(TableRecord::Certificate(Binary(proof.certificate.bytes().to_vec().into())));
        }
        proof.seal(&stream.key, stream.pages.age(), own).cloned()
    }

    /// Says that a stream has had a later run than the neighbour offers. A leaf can say only what it can prove.
    pub fn say_outdated(&mut self, stream: &Stream, streams: &Streams) {
        if self.records.len() < MAX_RECORDS {
            let seal = streams.trust.is_leaf().then(|| self.seal(stream, false, streams)).flatten();
            let (run, seq) = seal.as_ref().map(|_| stream.pages.age()).unzip();
            let run = run.unwrap_or(stream.highest_run);
            self.say(TableRecord::Outdated(LaterRun { stream: stream.name(), run, seq, seal }));
        }
    }

    pub fn offer_if_due(&mut self, id: StreamId, streams: &Streams) {
        if streams.get(id).is_some_and(|stream| self.hops(stream, &stream.standing).is_some()) {
            self.offer(id);
        }
    }

    pub fn offer(&mut self, id: StreamId) {
        if !self.plans.contains_key(&id) {
            self.plan(id, Plan::Offer);
        }
    }

    /// For a request.
    pub fn send(&mut self, id: StreamId, theirs: Option<StreamPosition>) {
        self.plan(id, Plan::Send(theirs));
    }

    fn plan(&mut self, id: StreamId, plan: Plan) {
        if self.plans.insert(id, plan).is_none() && self.transfers.iter().all(|it| it.stream != id) {
            self.waiting.push(id);
        }
    }

    /// Whether a stream in this standing is offered to the neighbour, and with how many ring hops.
    fn hops(&self, stream: &Stream, standing: &Standing) -> Option<u8> {
        self.interest.as_ref().filter(|_| standing.is_live && stream.key.publisher != self.to.id)?;
        let hops = standing.spread.hops_to(self.to)?;
        let is_own = stream.role != Role::Reader && (self.mode.offers_own || &*stream.key.topic == MEMBERS);
        (is_own && self.may_read(&stream.key.topic) || self.gives(&stream.key.topic)).then_some(hops)
    }

    /// For a stream whose standing was `before`.
    pub fn note_change(&mut self, id: StreamId, stream: &Stream, before: &Standing, now: Time) {
        let (was, is) = (self.hops(stream, before), self.hops(stream, &stream.standing));
        let theirs = stream.offer_of(self.to);
        // A child that offers the stream has it from beneath, and gets its changes from there.
        let is_pushed = self.mode.pushes && (self.to.relation != Relation::Child || theirs.is_none());
        let is_lacking = theirs.is_none_or(|theirs| theirs.age < stream.pages.age());
        if is.is_none() {
            if let Some(at) = self.transfers.iter().position(|it| it.stream == id) {
                self.end_transfer(at);
            }
            was.into_iter().for_each(|_| self.offer(id));
        } else if before.position == stream.standing.position || !is_lacking {
            if (was, before.is_cut_short) != (is, stream.standing.is_cut_short) {
                self.offer(id);
            }
        } else if is_pushed && (was.is_some() || before.position.is_none() && stream.pages.slots().len() == 1)
        {
            if !matches!(self.plans.get(&id), Some(Plan::Send(_))) {
                self.plan(id, Plan::Send(before.position));
            }
        } else if was != is || before.is_cut_short != stream.standing.is_cut_short {
            self.offer(id);
        } else {
            self.delayed.insert(id);
            self.delayed_until = self.delayed_until.min(now + OFFER_DELAY);
        }
    }

    pub fn deadline(&self) -> Time {
        let has_work = !(self.records.is_empty()
            && self.waiting.is_empty()
            && self.transfers.is_empty()
            && self.walks.is_empty()
            && self.milestones.is_empty());
        if has_work { Time::ZERO } else { self.delayed_until }
    }

    /// Puts into a message as much as fits.
    pub fn fill(&mut self, message: &mut MessageWriter, streams: &Streams, now: Time) {
        if self.delayed_until <= now {
            self.delayed_until = Time::NEVER;
            std::mem::take(&mut self.delayed).into_iter().for_each(|id| self.offer(id));
        }
        self.walk(streams);
        self.is_transfers_turn ^= true;
        // The start of a transfer is among the records, and must come before its pages.
        if !self.flush_records(message) || self.is_transfers_turn && !self.continue_transfers(message) {
            return;
        }
        loop {
            let reached = self.milestones.pop_front_if(|milestone| milestone.0 <= self.served);
            self.records.extend(reached.map(|(_, record)| record));
            if !self.flush_records(message) {
                return;
            }
            let Some(id) = (self.transfers.len() < LANES).then(|| self.waiting.pop()).flatten() else {
                break;
            };
            self.served += 1;
            if self.serve(id, streams) && !(self.flush_records(message) && self.continue_transfer(message)) {
                return;
            }
        }
        self.continue_transfers(message);
    }

    fn walk(&mut self, streams: &Streams) {
        for _ in 0..WALK_STEP {
            let Some(range) = self.walks.pop_front_if(|_| self.waiting.len() < WALK_STEP) else { return };
            let mut rest = streams.in_range(range.clone());
            rest.by_ref().take(WALK_STEP).for_each(|(_, id)| self.offer_if_due(id, streams));
            if let Some((next, _)) = rest.next() {
                return self.walks.push_front((Bound::Included(next.clone()), range.1));
            }
        }
    }

    /// Returns whether all of them fitted.
    fn flush_records(&mut self, message: &mut MessageWriter) -> bool {
        while self.records.pop_front_if(|record| message.push(record)).is_some() {}
        self.records.is_empty()
    }

    /// Carries out the plan for a stream. Returns whether that has begun a transfer, which is then the first.
    fn serve(&mut self, id: StreamId, streams: &Streams) -> bool {
        let Some((plan, stream)) = self.plans.remove(&id).zip(streams.get(id)) else { return false };
        let pages = &stream.pages;
        // A publisher is offered its own streams only so that it can fetch them after a restart.
        let hops = self.hops(stream, &stream.standing).or((stream.key.publisher == self.to.id).then_some(0));
        let Some(ring_hops) = hops.filter(|_| pages.has_content) else {
            self.say(TableRecord::Gone(stream.name()));
            return false;
        };
        let ((run, seq), entries) = (pages.age(), pages.size.entries() as u32);
        let mut offer = StreamOffer {
            stream: stream.name(),
            seal: None,
            run,
            seq,
            entries,
            ring_hops,
            is_cut_short: stream.standing.is_cut_short,
        };
        let start = match plan {
            Plan::Send(theirs) if theirs.is_none_or(|it| (it.run, it.seq) < (run, seq)) => {
                theirs.filter(|it| pages.continues(*it))
            }
            _ => {
                let must_prove = stream.role == Role::Reader && streams.trust.is_leaf();
                offer.seal = must_prove.then(|| self.seal(stream, false, streams)).flatten();
                self.say(TableRecord::Offer(offer));
                return false;
            }
        };
        offer.seal = self.seal(stream, start.is_some_and(|start| start.run == run), streams);
        // A seal is for the stream as it is, and for no state on the way there.
        let limit = if start.is_none() || offer.seal.is_some() { usize::MAX } else { PAGES_PER_TRANSFER };
        let (part, through) = pages.next_part(start.map_or(0, |it| it.seq), limit);
        let lane = (0..).find(|&lane| self.transfers.iter().all(|it| it.lane != lane)).unwrap_or(0);
        self.say(TableRecord::Transfer(TransferStart {
            lane,
            offer,
            publisher_name: stream.publisher_name.to_string(),
            start,
            through,
            base: pages.base.filter(|_| start.is_none_or(|start| start.run != run)),
            bytes: pages.size.bytes() as u64,
            slots: pages.slots().len() as u32,
            length: part.iter().map(|page| page.bytes().len() as u64).sum(),
        }));
        if through < seq {
            self.plans.insert(id, Plan::Send(Some(StreamPosition { run, seq: through, fingerprint: 0 })));
        }
        self.transfers.push_front(Transfer { stream: id, lane, pages: part.into(), offset: 0 });
        true
    }

    /// Returns whether the message has room left.
    fn continue_transfers(&mut self, message: &mut MessageWriter) -> bool {
        while !self.transfers.is_empty() {
            if !self.continue_transfer(message) {
                return false;
            }
        }
        true
    }

    /// Goes on with the first transfer, which then takes the last place. Returns whether it has ended instead.
    fn continue_transfer(&mut self, message: &mut MessageWriter) -> bool {
        let (transfer, room) = (&mut self.transfers[0], message.room_for_pages());
        let mut bytes = Vec::with_capacity(room);
        while let Some(page) = transfer.pages.front().filter(|_| bytes.len() < room) {
            let rest = &page.bytes()[transfer.offset..];
            let taken = rest.len().min(room - bytes.len());
            bytes.extend_from_slice(&rest[..taken]);
            transfer.offset = if taken == rest.len() { 0 } else { transfer.offset + taken };
            transfer.pages.pop_front_if(|_| transfer.offset == 0);
        }
        if !bytes.is_empty() {
            message
                .push(&TableRecord::Data(TransferData { lane: transfer.lane, pages: Binary(bytes.into()) }));
        }
        let has_ended = transfer.pages.is_empty();
        if has_ended {
            self.end_transfer(0)
        } else {
            self.transfers.rotate_left(1)
        }
        has_ended
    }

    fn end_transfer(&mut self, at: usize) {
        if let Some(ended) = self.transfers.remove(at).filter(|it| self.plans.contains_key(&it.stream)) {
            self.waiting.push(ended.stream);
        }
    }
}
