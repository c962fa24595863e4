//! Acts on the records in a neighbour's messages.

use std::sync::Arc;

use super::belief::{self, Claim, Distrust, Speaker};
use super::channel::{Channel, Incoming};
use super::fetch::{Fetcher, Refusal};
use super::lasting::Lasting;
use super::limits::{TableError, TableSize};
use super::neighbors::Neighbors;
use super::own::Own;
use super::reconcile::Reconciler;
use super::route::{Offer, Partner};
use super::streams::{Role, StreamId, Streams};
use super::topic::StreamKey;
use super::warnings::Warnings;
use crate::config::short_name;
use crate::time::Time;
use crate::trust::Certificate;
use crate::types::SystemId;
use crate::wire::{
    DecodeError, LaterRun, StreamName, StreamOffer, StreamRequest, StreamSeal, TableRecord, TransferData,
    TransferStart,
};

/// Runs and sequence numbers stay below this, so that the next one never overflows.
const MAX_NUMBER: u64 = 1 << 62;

/// No publisher is asked to pass a higher run than this, so it always can.
const MAX_PASSED_RUN: u64 = 1 << 54;

/// The handling of one neighbour's messages.
pub(super) struct Reception<'a> {
    pub me: SystemId,
    pub from: Partner,
    pub streams: &'a mut Streams,
    pub neighbors: &'a mut Neighbors,
    pub fetcher: &'a mut Fetcher,
    pub own: &'a mut Own,
    pub lasting: &'a mut Lasting,
    pub reconciler: &'a mut Reconciler,
    pub warnings: &'a mut Warnings,
    pub now: Time,
}

fn key_of(StreamName { publisher, topic }: &StreamName) -> Result<StreamKey, DecodeError> {
    let is_legal = publisher.0 != 0 && topic.len() <= u8::MAX.into();
    is_legal
        .then(|| StreamKey { topic: topic.as_str().into(), publisher: *publisher })
        .ok_or(DecodeError::Illegal("a stream's name"))
}

impl Reception<'_> {
    fn channel(&mut self) -> &mut Channel {
        self.neighbors.channels.get_mut(&self.from).expect("no record closes a channel")
    }

    pub fn record(&mut self, record: TableRecord) -> Result<(), DecodeError> {
        let now = self.now;
        match record {
            TableRecord::Offer(offer) => {
                if let Some((id, _)) = self.offer(&offer, None)? {
                    self.expect_no_push(id);
                }
            }
            TableRecord::Gone(name) => self.gone(&key_of(&name)?, None),
            TableRecord::Certificate(bytes) => {
                let certificate = belief::read_certificate(&self.streams.trust, &bytes.0);
                self.channel().disputes.last_certificate = Some(certificate);
            }
            TableRecord::Refused(text) => self.channel().disputes.note_complaint(&text),
            TableRecord::Request(request) => match self.streams.find(&key_of(&request.stream)?) {
                Some(id) => self.channel().supply.send(id, request.position),
                None => self.channel().supply.say_unless_flooded(TableRecord::Gone(request.stream)),
            },
            TableRecord::Transfer(start) => self.transfer(start)?,
            TableRecord::Data(data) => self.data(&data)?,
            TableRecord::Outdated(LaterRun { stream, run, seq, seal }) => {
                let key = key_of(&stream)?;
                let is_news = |id: &StreamId| self.streams.get(*id).is_some_and(|it| run > it.highest_run);
                if let Some(id) = self.streams.find(&key).filter(is_news).filter(|_| run < MAX_NUMBER)
                    && self
                        .judge(&key, (run, seq.unwrap_or(0)), seal.as_ref(), None)
                        .err()
                        .is_none_or(|why| why == Distrust::OtherLeafs)
                {
                    self.note_run(id, run);
                }
            }
            TableRecord::Want(pattern) => self.channel().note_want(&pattern, true),
            TableRecord::Unwant(pattern) => self.channel().note_want(&pattern, false),
            // A sound neighbour waits for the answer to the last one.
            TableRecord::Ask(_) if self.channel().asked_at.is_some() => {}
            TableRecord::Ask(_) => {
                let is_first = self.channel().supply.interest.is_none();
                self.channel().note_ask(now);
                self.neighbors.is_outdated = true;
                self.reconciler.reconsider();
                if is_first {
                    self.offer_own();
                }
            }
            TableRecord::Answered(_) => {
                let demand = &mut self.channel().demand;
                (demand.answered, demand.waiting_since) = (demand.asked.clone(), None);
                self.neighbors.is_outdated |= self.from.must_be_asked();
                self.lasting.await_delivered();
            }
            TableRecord::Mode(mode) => {
                if !std::mem::replace(&mut self.channel().supply.mode, mode).offers_own && mode.offers_own {
                    self.offer_own();
                }
            }
            TableRecord::ListedYours(_) => self.channel().demand.has_listed_ours = true,
            TableRecord::Settled(_) => {
                self.channel().is_settled_there = true;
                let earlier = std::mem::take(&mut self.channel().offered_earlier);
                self.neighbors.lapse(self.from, earlier);
            }
            other => self.reconciler.receive(other, self.from, self.lasting, self.neighbors, now)?,
        }
        Ok(())
    }

    fn offer_own(&mut self) {
        let Some(channel) = self.neighbors.channels.get_mut(&self.from) else { return };
        self.streams
            .of_publisher(self.me)
            .into_iter()
            .for_each(|id| channel.supply.offer_if_due(id, self.streams));
    }

    /// Gives the publisher's certificate, if there is a seal. `transfer` is the one that the claim begins, if any.
    fn judge(
        &self,
        key: &StreamKey,
        age: (u64, u64),
        seal: Option<&StreamSeal>,
        transfer: Option<&TransferStart>,
    ) -> Result<Option<Certificate>, Distrust> {
        let channel = &self.neighbors.channels[&self.from];
        let held =
            || Some(Ok(self.streams.get(self.streams.find(key)?)?.pages.proof.as_ref()?.certificate.clone()));
        let goes_on = transfer.and_then(|it| it.start).is_some_and(|start| start.run == age.0);
        let held = seal.filter(|_| goes_on).and_then(|_| held());
        let certificate = if goes_on { held.as_ref() } else { channel.disputes.last_certificate.as_ref() };
        let claim =
            Claim { key, age, seal: seal.map(|seal| (seal, certificate)), brings_pages: transfer.is_some() };
        let speaker = Speaker { partner: self.from, certificate: channel.supply.reader.as_ref() };
        belief::judge_claim(&self.streams.trust, self.me, speaker, claim)
    }

    /// Gives the stream and its publisher's certificate, unless this node has no use for it or does not believe it.
    fn offer(
        &mut self,
        offer: &StreamOffer,
        transfer: Option<&TransferStart>,
    ) -> Result<Option<(StreamId, Option<Certificate>)>, DecodeError> {
        let &StreamOffer { run, seq, entries, ring_hops, is_cut_short, .. } = offer;
        let (key, me, from) = (key_of(&offer.stream)?, self.me, self.from);
        if run.max(seq) >= MAX_NUMBER {
            return Err(DecodeError::Illegal("a stream's position"));
        }
        if !self.channel().expects(&key, me) {
            return Ok(None);
        }
        let certificate = match self.judge(&key, (run, seq), offer.seal.as_ref(), transfer) {
            Ok(certificate) => certificate,
            Err(Distrust::Unsigned) if seq == 0 => return Ok(None),
            Err(why) => {
                self.refuse(&key, why, transfer.is_some_and(|it| it.start.is_some()));
                return Ok(None);
            }
        };
        let Some(id) = self
            .streams
            .find(&key)
            .or_else(|| self.streams.has_room(key.publisher).then(|| self.streams.find_or_add(key)))
        else {
            self.warnings.note_no_room(offer.stream.publisher, self.now);
            return Ok(None);
        };
        self.note_run(id, run);
        let speaker = self.neighbors.channels[&from].supply.reader.as_ref();
        let is_doubtful =
            offer.stream.publisher != from.id && !belief::may_vouch(&self.streams.trust, speaker);
        let Some(stream) = self.streams.edit(id) else { return Ok(None) };
        if stream.key.publisher == me && self.own.knows_last_run && stream.role != Role::Recovering {
            return Ok(None);
        }
        let earlier =
            stream.offers.iter().position(|it| it.from == from).map(|at| stream.offers.swap_remove(at));
        let first_seq = earlier.filter(|it| it.age.0 == run).map_or(seq, |it| it.first_seq);
        stream.offers.reserve_exact(1);
        stream.offers.push(Offer {
            from,
            age: (run, seq),
            first_seq,
            entries,
            ring_hops,
            is_cut_short,
            is_doubtful,
        });
        let is_outdated = run < stream.highest_run && earlier.is_none_or(|it| it.age.0 != run);
        let Some(channel) = self.neighbors.channels.get_mut(&from) else { return Ok(None) };
        channel.offered.insert(id);
        channel.offered_earlier.remove(&id);
        if let Some(stream) = self.streams.get(id).filter(|_| is_outdated) {
            channel.supply.say_outdated(stream, self.streams);
        }
        Ok(Some((id, certificate)))
    }

    /// A transfer that `is_partial` may have failed only because of what is here, so the whole stream is tried first.
    fn refuse(&mut self, key: &StreamKey, why: Distrust, is_partial: bool) {
        if is_partial && why == Distrust::Forged {
            let stream = StreamName { publisher: key.publisher, topic: key.topic.to_string() };
            self.channel()
                .supply
                .say_unless_flooded(TableRecord::Request(StreamRequest { stream, position: None }));
        } else {
            self.gone(key, Some(why));
        }
    }

    /// A publisher that has lost its disk and its clock may start below a run that some node remembers. That node
    /// would never show it, so word goes back along the offers.
    fn note_run(&mut self, id: StreamId, run: u64) {
        if run > MAX_PASSED_RUN || self.streams.get(id).is_none_or(|stream| run <= stream.highest_run) {
            return;
        }
        let Some(stream) = self.streams.edit(id) else { return };
        stream.highest_run = run;
        if stream.key.publisher == self.me {
            return self.own.note_outdated(id);
        }
        let Some(stream) = self.streams.get(id) else { return };
        for offer in stream.offers.iter().filter(|offer| offer.age.0 < run && offer.from != self.from) {
            self.neighbors
                .channels
                .entry(offer.from)
                .and_modify(|it| it.supply.say_outdated(stream, self.streams));
        }
    }

    fn expect_no_push(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get(id) {
            self.fetcher.expect_no_push(id, stream, self.from, self.neighbors, self.now);
        }
        // The stream may have shrunk.
        let Some(offer) = self.streams.get(id).and_then(|it| it.offer_of(self.from)) else { return };
        let is_first = offer.first_seq == offer.age.1;
        let may_fit =
            |it: &Refusal| offer.entries as usize != it.size.entries() || is_first && offer.age > it.age;
        if self.fetcher.refused.get(&id).is_some_and(may_fit) {
            self.fetcher.refused.remove(&id);
        }
    }

    /// Withdraws the neighbour's offer. It has said so itself, unless there is a reason `why`.
    fn gone(&mut self, key: &StreamKey, why: Option<Distrust>) {
        self.channel().dispute(key, false, why);
        let (Some(id), from) = (self.streams.find(key), self.from) else { return };
        let channel = self.channel();
        channel.offered.remove(&id);
        channel.offered_earlier.remove(&id);
        channel.incoming.retain(|_, incoming| incoming.stream != id);
        self.streams.edit(id).into_iter().for_each(|stream| stream.offers.retain(|offer| offer.from != from));
    }

    fn transfer(&mut self, start: TransferStart) -> Result<(), DecodeError> {
        let lane = start.lane;
        self.channel().incoming.remove(&lane);
        let Some((id, certificate)) = self.offer(&start.offer, Some(&start))? else { return Ok(()) };
        let incoming = Incoming::new(id, start, certificate, self.streams.trust.own().is_some());
        if !incoming.is_plausible() {
            return Err(DecodeError::Illegal("a transfer's length"));
        }
        if !self.takes(&incoming, incoming.declared_size()) {
            return Ok(());
        }
        let lanes = self.channel().incoming.values();
        let under_way = lanes.fold(incoming.start.length, |sum, it| sum.saturating_add(it.start.length));
        if under_way <= self.streams.most_bytes() as u64 {
            let offer = self.streams.get(id).and_then(|stream| stream.offer_of(self.from));
            offer.into_iter().for_each(|offer| self.fetcher.note_promise(id, offer, self.now));
            self.go_on(lane, incoming);
        }
        Ok(())
    }

    /// Whether a transfer is of use, fits what is here, and leaves its stream at a `size` within the limits.
    fn takes(&mut self, incoming: &Incoming, size: TableSize) -> bool {
        let id = incoming.stream;
        let stream = self.streams.get(id).filter(|it| matches!(it.role, Role::Reader | Role::Recovering));
        let Some(stream) = stream.filter(|it| incoming.is_news(&it.pages)) else { return false };
        let (fits, slots) = (incoming.fits(&stream.pages), incoming.start.slots as usize);
        if let Err(why) = self.make_room(id, size, slots) {
            let StreamOffer { run, seq, .. } = incoming.start.offer;
            self.fetcher.refused.insert(id, Refusal { why, size, slots, age: (run, seq) });
            self.streams.edit_pages(id, |pages| {
                if pages.age() == (0, 0) {
                    pages.start_run(run);
                }
            });
            return false;
        }
        self.fetcher.refused.remove(&id);
        if !fits {
            self.expect_no_push(id);
        }
        fits
    }

    /// The pages of unreachable publishers go first, if that helps.
    fn make_room(&mut self, id: StreamId, size: TableSize, slots: usize) -> Result<(), TableError> {
        self.streams.keep(id);
        loop {
            let verdict = self
                .streams
                .get(id)
                .map_or(Ok(()), |it| self.streams.admit(it, size, slots, self.own.entries.size));
            if verdict.is_ok() || !self.streams.expire_one(Time::NEVER, self.now) {
                return verdict;
            }
        }
    }

    fn data(&mut self, TransferData { lane, pages }: &TransferData) -> Result<(), DecodeError> {
        let Some(mut incoming) = self.channel().incoming.remove(lane) else { return Ok(()) };
        let Some(stream) = self.streams.get(incoming.stream) else { return Ok(()) };
        let writer = incoming.certificate.clone().filter(|_| incoming.is_checked());
        let new = incoming.extend(&pages.0, stream)?;
        let mut granted = new.iter().filter(|_| !stream.key.is_note());
        match writer.map(|writer| granted.try_for_each(|page| belief::check_names(&writer, page))) {
            Some(Err(why)) => {
                self.gone(&stream.key.clone(), Some(why));
                return Ok(());
            }
            None if stream.role == Role::Recovering => new.iter().for_each(|page| self.own.adopt(page)),
            _ => {}
        }
        self.go_on(*lane, incoming);
        Ok(())
    }

    fn go_on(&mut self, lane: u8, incoming: Incoming) {
        if !incoming.is_complete() {
            self.channel().incoming.insert(lane, incoming);
            return;
        }
        let (id, declared) = (incoming.stream, incoming.declared_size());
        let Some(actual) = self.streams.get(id).map(|stream| incoming.resulting_size(&stream.pages)) else {
            return;
        };
        // Until the last transfer, the entries that it will remove may still be here.
        let halved = TableSize { entries: actual.entries / 2, bytes: actual.bytes / 2 };
        let size = if incoming.start.through == incoming.start.offer.seq {
            actual
        } else {
            declared + (halved - declared)
        };
        if !self.takes(&incoming, size) {
            return;
        }
        let name = incoming.certificate.as_ref().map_or(&*incoming.start.publisher_name, Certificate::name);
        let name = Some(short_name(name))
            .filter(|new| self.streams.get(id).is_some_and(|it| &*it.publisher_name != *new));
        let (name, highest_version) = (name.map(Arc::from), incoming.highest_version);
        let is_recovering =
            incoming.is_checked() && self.streams.get(id).is_some_and(|it| it.role == Role::Recovering);
        let (recovered, is_partial) =
            (is_recovering.then(|| incoming.pages.clone()), incoming.start.start.is_some());
        let outcome = self.streams.edit_pages(id, |pages| incoming.install(pages));
        let Some((outcome, stream)) = outcome.zip(self.streams.edit(id)) else { return };
        let key = stream.key.clone();
        if let Err(why) = outcome {
            return self.refuse(&key, why, is_partial);
        }
        stream.is_revoked = false;
        name.into_iter().for_each(|name| stream.publisher_name = name);
        self.own.adopt_later(recovered.into_iter().flatten());
        self.warnings.note_version(id, highest_version);
        self.channel().dispute(&key, false, None);
    }
}
