//! Gets the pages that neighbours offer and this node lacks.
//!
//! Most changes come unasked, from a child or from the parent that pushes. The others are requested, from one
//! neighbour at a time. If that one falls silent or lags, the request goes to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::limits::{TableError, TableSize};
use super::neighbors::Neighbors;
use super::route::{Offer, Partner, Relation};
use super::streams::{Role, Stream, StreamId, Streams};
use super::topic::StreamKey;
use crate::time::Time;
use crate::trust::Trust;
use crate::wire::{StreamRequest, TableRecord};

/// The time between looks at what is awaited.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Another neighbour is asked once the one that should send has sent nothing at all for this long...
const SILENCE: Duration = Duration::from_millis(250);
/// ...or has not brought the stream any further in this long. It doubles with each try.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);
const MAX_PATIENCE: Duration = Duration::from_secs(60);
/// How often a stream that did not fit the limits is tried again, if there may be room now.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

struct Fetch {
    source: Partner,
    /// How far the source has begun to send. If absent, it has only been asked, or is expected to push.
    promised: Option<(u64, u64)>,
    is_requested: bool,
    since: Time,
    patience: Duration,
}

/// Why a stream is not taken, and how large it was.
pub(super) struct Refusal {
    pub why: TableError,
    pub size: TableSize,
    pub slots: usize,
    pub age: (u64, u64),
}

#[derive(Default)]
pub(super) struct Fetcher {
    fetches: BTreeMap<StreamId, Fetch>,
    /// The streams that have yet to catch up with a neighbour's first offer.
    pub awaited: BTreeSet<StreamKey>,
    pub refused: BTreeMap<StreamId, Refusal>,
    next_check: Time,
    next_retry: Time,
}

fn request(stream: &Stream, source: Partner, neighbors: &mut Neighbors) {
    let request = StreamRequest { stream: stream.name(), position: stream.pages.held() };
    neighbors
        .channels
        .entry(source)
        .and_modify(|it| it.supply.say_unless_flooded(TableRecord::Request(request)));
}

impl Fetcher {
    pub fn is_fetching(&self, id: StreamId) -> bool {
        self.fetches.contains_key(&id)
    }

    /// For a transfer that this node will take.
    pub fn note_promise(&mut self, id: StreamId, offer: &Offer, now: Time) {
        let &Offer { from: source, age, is_doubtful, .. } = offer;
        if is_doubtful && self.is_fetching(id) {
            return;
        }
        let fetch =
            Fetch { source, promised: Some(age), is_requested: true, since: now, patience: FIRST_PATIENCE };
        let patience = self.fetches.get(&id).map_or(FIRST_PATIENCE, |earlier| earlier.patience);
        self.fetches.insert(id, Fetch { patience, ..fetch });
    }

    /// For an offer, or a transfer that does not fit. Either way, nothing will come unasked from that neighbour.
    pub fn expect_no_push(
        &mut self,
        id: StreamId,
        stream: &Stream,
        from: Partner,
        neighbors: &mut Neighbors,
        now: Time,
    ) {
        let pushes = neighbors.channels.get(&from).is_some_and(|channel| channel.demand.mode.pushes);
        let is_later = stream.offer_of(from).is_some_and(|offer| stream.pages.is_behind(offer.age));
        if pushes
            && is_later
            && self.may_fetch(id, stream)
            && self.fetches.get(&id).is_none_or(|it| !it.is_requested)
        {
            self.ask(id, stream, from, FIRST_PATIENCE, neighbors, now);
        }
    }

    /// For a neighbour that has lost its state, and the requests with it.
    pub fn forget_source(&mut self, source: Partner, streams: &mut Streams) {
        self.fetches
            .extract_if(.., |_, fetch| fetch.source == source)
            .for_each(|(id, _)| _ = streams.edit(id));
    }

    fn may_fetch(&self, id: StreamId, stream: &Stream) -> bool {
        matches!(stream.role, Role::Reader | Role::Recovering) && !self.refused.contains_key(&id)
    }

    fn ask(
        &mut self,
        id: StreamId,
        stream: &Stream,
        source: Partner,
        patience: Duration,
        neighbors: &mut Neighbors,
        now: Time,
    ) {
        request(stream, source, neighbors);
        self.fetches.insert(id, Fetch { source, promised: None, is_requested: true, since: now, patience });
    }

    /// For a stream whose pages or offers have changed.
    pub fn note_change(
        &mut self,
        id: StreamId,
        stream: &Stream,
        trust: &Trust,
        neighbors: &mut Neighbors,
        now: Time,
    ) {
        // An offer from before a neighbour's restart cannot be taken up.
        let is_open =
            |from: &Partner| neighbors.channels.get(from).is_some_and(|it| it.offered.contains(&id));
        let best = stream
            .later_offers()
            .filter(|offer| is_open(&offer.from))
            .max_by_key(|offer| (!offer.is_doubtful, offer.age, Some(offer.from) == neighbors.pusher));
        let Some(best) = best.filter(|_| self.may_fetch(id, stream)) else {
            self.fetches.remove(&id);
            self.awaited.remove(&stream.key);
            return;
        };
        let is_waited_for = neighbors.channels[&best.from].is_waited_for(trust, now);
        if stream.standing.is_live && stream.has_caught_up() || !is_waited_for {
            self.awaited.remove(&stream.key);
        } else {
            self.awaited.insert(stream.key.clone());
        }
        let is_under_way = |fetch: &Fetch| {
            let offer = stream
                .offer_of(fetch.source)
                .filter(|it| is_open(&it.from) && it.is_doubtful <= best.is_doubtful);
            offer.is_some_and(|offer| {
                !fetch.is_requested || stream.pages.is_behind(fetch.promised.unwrap_or(offer.age))
            })
        };
        if self.fetches.get(&id).is_some_and(is_under_way) {
            return;
        }
        let pushes = |from: &Partner| is_open(from) && neighbors.channels[from].demand.mode.pushes;
        match stream.offers.iter().map(|offer| offer.from).filter(pushes).min_by_key(|from| from.relation) {
            Some(source) if stream.standing.is_live && !pushes(&best.from) => {
                self.fetches.insert(
                    id,
                    Fetch {
                        source,
                        promised: None,
                        is_requested: false,
                        since: now,
                        patience: FIRST_PATIENCE,
                    },
                );
            }
            _ => self.ask(id, stream, best.from, FIRST_PATIENCE, neighbors, now),
        }
    }

    /// Turns to other neighbours where the present ones do not deliver.
    fn check(&mut self, streams: &mut Streams, neighbors: &mut Neighbors, now: Time) {
        let is_doubtful = |streams: &Streams, id, fetch: &Fetch| {
            streams.get(id).and_then(|it| it.offer_of(fetch.source)).is_some_and(|offer| offer.is_doubtful)
        };
        for (&id, fetch) in &self.fetches {
            let Some(stream) = streams.get(id) else { continue };
            if neighbors.channels.get(&fetch.source).is_some_and(|it| !it.is_waited_for(&streams.trust, now))
            {
                self.awaited.remove(&stream.key);
                // This node can do without its own pages, and must get on with publishing.
                if stream.role == Role::Recovering {
                    streams
                        .edit(id)
                        .into_iter()
                        .for_each(|it| it.offers.retain(|offer| offer.from != fetch.source));
                }
            }
        }
        // A long transfer is not late while it keeps coming.
        let heard = neighbors.channels.values().filter(|channel| now - channel.last_heard < SILENCE);
        let arriving =
            BTreeSet::from_iter(heard.flat_map(|channel| channel.incoming.values()).map(|it| it.stream));
        let is_late = |fetch: &Fetch| {
            let last_heard = neighbors.channels.get(&fetch.source).map_or(Time::ZERO, |it| it.last_heard);
            now - fetch.since.max(last_heard) >= SILENCE || now - fetch.since >= fetch.patience
        };
        let late = self.fetches.iter().filter(|(id, fetch)| {
            is_late(fetch) && (!arriving.contains(id) || is_doubtful(streams, **id, fetch))
        });
        for id in Vec::from_iter(late.map(|(&id, _)| id)) {
            let (Some(stream), fetch) = (streams.get(id), &self.fetches[&id]) else { continue };
            let is_sending = |from| {
                neighbors.channels.get(&from).is_some_and(|it| it.incoming.values().any(|it| it.stream == id))
            };
            let others =
                stream.later_offers().filter(|offer| offer.from != fetch.source && !is_sending(offer.from));
            let heard = |from: &Partner| neighbors.channels.get(from).map(|it| it.last_heard);
            let is_lost = now - fetch.since >= fetch.patience && !is_sending(fetch.source);
            let Some(next) =
                others.map(|offer| offer.from).max_by_key(heard).or(is_lost.then_some(fetch.source))
            else {
                continue;
            };
            if neighbors.pusher == Some(fetch.source) && next.relation == Relation::Parent {
                (neighbors.pusher, neighbors.is_outdated) = (Some(next), true);
            }
            self.ask(id, stream, next, MAX_PATIENCE.min(2 * fetch.patience), neighbors, now);
        }
    }

    /// `fits` says whether a refused stream would be taken now.
    pub fn handle_timeout(
        &mut self,
        streams: &mut Streams,
        neighbors: &mut Neighbors,
        fits: impl Fn(&Streams, &Stream, &Refusal) -> bool,
        now: Time,
    ) {
        if !self.fetches.is_empty() && self.next_check <= now {
            self.next_check = now + CHECK_INTERVAL;
            self.check(streams, neighbors, now);
        }
        if !self.refused.is_empty() && self.next_retry <= now {
            self.next_retry = now + RETRY_INTERVAL;
            let is_over = |id: &StreamId, refusal: &mut Refusal| {
                streams
                    .get(*id)
                    .is_none_or(|it| it.later_offers().next().is_none() || fits(streams, it, refusal))
            };
            Vec::from_iter(self.refused.extract_if(.., is_over))
                .into_iter()
                .for_each(|(id, _)| _ = streams.edit(id));
        }
    }

    pub fn deadline(&self) -> Time {
        let check = if self.fetches.is_empty() { Time::NEVER } else { self.next_check };
        check.min(if self.refused.is_empty() { Time::NEVER } else { self.next_retry })
    }
}
