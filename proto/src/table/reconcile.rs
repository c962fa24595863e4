//! Brings this node's lasting pages and those of its neighbours together.
//!
//! A node pulls from one neighbour at a time, since the others mostly have the same pages.

use std::collections::BTreeMap;
use std::time::Duration;

use super::channel::{Channel, PATIENCE};
use super::lasting::{Lasting, Merged, Need, Outcome, Serial};
use super::limits::TableError;
use super::neighbors::Neighbors;
use super::route::Partner;
use super::topic::{ALL_STREAMS, StreamKey};
use crate::time::Time;
use crate::types::SystemId;
use crate::wire::{DecodeError, PagePart, TableRecord};

/// The time between looks at what is in doubt.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// A neighbour that has sent nothing for this long holds up no other...
const SILENCE: Duration = Duration::from_millis(250);
/// ...and none does for longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The longest that a reader waits for the pages of one neighbour.
const LONGEST_CATCHING_UP: Duration = Duration::from_secs(120);
/// The least time between two comparisons of everything.
const COMPARISON_SPACING: Duration = Duration::from_secs(5);

/// A page that did not fit the limits.
pub(super) struct RefusedPage {
    pub writer: SystemId,
    pub why: TableError,
    need: Need,
}

pub(super) struct Reconciler {
    /// The neighbours have been considered for the pages up to here.
    noted: Option<Serial>,
    next_check: Time,
    next_comparison: Time,
    /// The last of each neighbour.
    pub refused: BTreeMap<Partner, RefusedPage>,
}

impl Reconciler {
    pub fn new() -> Reconciler {
        Reconciler {
            noted: None,
            next_check: Time::NEVER,
            next_comparison: Time::ZERO,
            refused: BTreeMap::new(),
        }
    }

    /// For a neighbour that has asked for something else, or for the end of loading.
    pub fn reconsider(&mut self) {
        self.noted = None;
    }

    fn check_at_once(&mut self) {
        self.next_check = Time::ZERO;
    }

    fn check_soon(&mut self, now: Time) {
        self.next_check = self.next_check.min(now + CHECK_INTERVAL);
    }

    /// For a change in whom this node believes. What it has refused may count now.
    pub fn try_again(&mut self, neighbors: &mut Neighbors) {
        for channel in neighbors.channels.values_mut() {
            channel.taker.has_lost_track = true;
            channel
                .disputes
                .forget_lasting()
                .into_iter()
                .for_each(|it| channel.supply.say_unless_flooded(it));
        }
        self.check_at_once();
    }

    /// Acts on a neighbour's record about lasting pages.
    pub fn receive(
        &mut self,
        record: TableRecord,
        from: Partner,
        lasting: &mut Lasting,
        neighbors: &mut Neighbors,
        now: Time,
    ) -> Result<(), DecodeError> {
        let Some(channel) = neighbors.channels.get_mut(&from) else { return Ok(()) };
        match record {
            TableRecord::Digest(it) if channel.expects_topic(&it.topic) => {
                channel.taker.note_digest(&it.topic, it.digest, &lasting.store, now);
                self.check_at_once();
            }
            TableRecord::Notice(notice) if channel.expects_topic(&notice.topic) => {
                channel.taker.note_named(&notice, &lasting.store, now);
                self.check_soon(now);
            }
            TableRecord::Held(ids) => channel.giver.note_held(ids, lasting),
            TableRecord::Pull(pull) if pull.topic.len() <= u8::MAX.into() => {
                channel.giver.note_pull(&pull.topic, pull.after)
            }
            TableRecord::Part(part) => self.take_part(&part, from, lasting, neighbors, now)?,
            TableRecord::Delivered(_) => lasting.accept(channel.speaker(), channel.taker.finish(None)),
            TableRecord::Pulled(topic) => {
                lasting.accept(channel.speaker(), channel.taker.finish(Some(topic.into())));
                lasting.await_delivered();
                self.check_at_once();
            }
            TableRecord::Taken(id) => lasting.settle(id),
            TableRecord::Compare(_) => channel.giver.describe([ALL_STREAMS].into_iter()),
            _ => {}
        }
        Ok(())
    }

    fn take_part(
        &mut self,
        part: &PagePart,
        from: Partner,
        lasting: &mut Lasting,
        neighbors: &mut Neighbors,
        now: Time,
    ) -> Result<(), DecodeError> {
        let (max, is_queue_full) = (lasting.max_waiting_bytes(), lasting.is_queue_full());
        let Some(channel) = neighbors.channels.get_mut(&from) else { return Ok(()) };
        let page = channel.taker.extend(part)?.filter(|page| channel.expects_topic(page.topic()));
        let Some(page) = page else { return Ok(()) };
        if page.is_decree() && lasting.audit.trust.own().is_some() {
            // The decrees of a retired authority are of no concern.
            if lasting.take_decree(&page, from) {
                channel.supply.say_unless_flooded(TableRecord::Taken(page.id()));
            }
            return Ok(());
        }
        if is_queue_full {
            channel.taker.has_lost_track = true;
            self.check_soon(now);
            return Ok(());
        }
        channel.taker.stage(page);
        // No sound neighbour has that much. The largest delivery is cut here, and the limits then deal with it.
        let channels = &mut neighbors.channels;
        if channels.values().map(|it| it.taker.bytes).sum::<usize>() > max
            && let Some(largest) = channels.values_mut().max_by_key(|it| it.taker.bytes)
        {
            lasting.accept(largest.speaker(), largest.taker.finish(None));
        }
        Ok(())
    }

    /// Merges one page that has been delivered, if any waits.
    pub fn merge_one(&mut self, lasting: &mut Lasting, neighbors: &mut Neighbors, now: Time) {
        let Some(Merged { from, page, outcome }) = lasting.merge_one() else { return };
        let (writer, channel) = (page.page().publisher(), neighbors.channels.get_mut(&from));
        match (outcome, channel) {
            (Outcome::Taken, Some(channel)) if writer == from.id || page.is_decree() => {
                channel.supply.say_unless_flooded(TableRecord::Taken(page.id()))
            }
            (Outcome::Distrusted(why), Some(channel)) if !page.is_decree() => {
                channel.dispute(
                    &StreamKey { topic: page.topic().clone(), publisher: writer },
                    true,
                    Some(why),
                );
            }
            (Outcome::Taken | Outcome::Distrusted(_), _) => {}
            (Outcome::NoRoom(why, need), channel) => {
                channel.into_iter().for_each(|it| it.taker.has_lost_track = true);
                self.refused.insert(from, RefusedPage { writer, why, need });
                self.check_soon(now);
            }
        }
        if !lasting.has_deliveries() && self.next_check != Time::NEVER && !lasting.has_caught_up() {
            self.check_at_once();
        }
    }

    pub fn handle_timeout(&mut self, lasting: &Lasting, neighbors: &mut Neighbors, now: Time) {
        if lasting.is_loading {
            return;
        }
        if self.noted.replace(lasting.complete) != Some(lasting.complete) {
            for Channel { giver, partner, supply, .. } in neighbors.channels.values_mut() {
                giver.note_pages(*partner, supply, lasting, now);
            }
        }
        if self.next_check <= now {
            self.pull(lasting, neighbors, now);
            self.compare_anew(lasting, neighbors, now);
            let is_open = |it: &Channel| it.taker.has_doubts() || it.taker.has_lost_track;
            let goes_on = !self.refused.is_empty() || neighbors.channels.values().any(is_open);
            self.next_check = if goes_on { now + CHECK_INTERVAL } else { Time::NEVER };
        }
    }

    fn pull(&self, lasting: &Lasting, neighbors: &mut Neighbors, now: Time) {
        let is_heard =
            |it: &&Channel| now - it.last_heard < SILENCE && it.is_waited_for(&lasting.audit.trust, now);
        let heard = || neighbors.channels.values().filter(is_heard);
        let mut is_pulling = lasting.is_merging_awaited() || heard().any(|it| it.taker.pulls > 0);
        let is_receiving = lasting.has_deliveries() || heard().any(|it| it.taker.is_receiving());
        let long_ago = Time::ZERO + (now - Time::ZERO).saturating_sub(LONGEST_WAIT);
        for Channel { taker, supply, .. } in neighbors.channels.values_mut() {
            let (pulls, by) = (taker.pulls, |must_wait| if must_wait { long_ago } else { now });
            taker.settle(&lasting.store);
            taker.pull((by(is_pulling), by(is_pulling || is_receiving)), &lasting.store, supply);
            is_pulling |= taker.pulls > pulls;
        }
    }

    /// Asks for all digests again where something was left out, once that would fit.
    fn compare_anew(&mut self, lasting: &Lasting, neighbors: &mut Neighbors, now: Time) {
        self.refused.retain(|from, it| {
            neighbors.channels.contains_key(from) && lasting.check_room(it.need, 5).is_err()
        });
        if now < self.next_comparison {
            return;
        }
        for Channel { taker, supply, partner, .. } in neighbors.channels.values_mut() {
            if !self.refused.contains_key(partner)
                && !taker.has_doubts()
                && std::mem::take(&mut taker.has_lost_track)
            {
                supply.say(TableRecord::Compare(true));
                self.next_comparison = now + COMPARISON_SPACING;
            }
        }
    }

    pub fn deadline(&self, lasting: &Lasting) -> Time {
        match lasting.is_loading {
            true => Time::NEVER,
            false if lasting.can_merge() || lasting.can_audit() || self.noted != Some(lasting.complete) => {
                Time::ZERO
            }
            false => self.next_check,
        }
    }
}

/// Whether the view has all the lasting pages for a pattern that the neighbours had. A silent one is not waited for.
pub(super) fn has_fetched(pattern: &str, lasting: &Lasting, neighbors: &Neighbors, now: Time) -> bool {
    let is_awaited = |channel: &Channel| {
        let since =
            channel.taker.differs_since(pattern).filter(|_| channel.is_waited_for(&lasting.audit.trust, now));
        since.is_some_and(|since| now - since < LONGEST_CATCHING_UP && now - channel.last_heard < PATIENCE)
    };
    lasting.has_caught_up() && !neighbors.channels.values().any(is_awaited)
}
