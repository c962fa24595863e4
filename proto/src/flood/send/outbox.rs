//! Decides when the next TIE or TIDE may go to a neighbour, and learns from what becomes of each.

use std::time::Duration;

use super::backlog::{Backlog, NO_TICKET, Ticket};
use super::flight::{Flight, Predecessor, Purpose, Transmission};
use super::messages::Messages;
use super::pace::Pace;
use super::throttle::{Loss, Throttle, TireNews};
use super::window::Window;
use crate::flood::Lane;
use crate::time::Time;
use crate::wire::{MAX_MESSAGES_UNDER_WAY, SeqNr, Tie, TieId, TieType};

/// While the neighbour asks for a slower pace (RFC 9692 6.3.5), all but Node TIEs have this window...
const SLOW_WINDOW: usize = 2;
/// ...and go at this many a second, or at a sixteenth of a policer's rate.
const SLOW_RATE: f64 = 100.0;
/// After a pause this long, the window starts small again.
const IDLE: Duration = Duration::from_secs(1);
/// Nothing acknowledges a TIDE, so no more than this many leave until a packet behind them has arrived.
const TIDE_WINDOW: u32 = 16;
/// After so many losses in a row, a ping ends each burst. If that arrives, the link is not congested.
const LOSSES_IN_DOUBT: u32 = 8;

/// What to send next. It is then passed to [`Outbox::mark_sent`], or cancelled.
#[derive(Clone, Copy)]
pub(crate) struct NextTie {
    pub id: TieId,
    kind: Kind,
}

#[derive(Clone, Copy)]
enum Kind {
    Queued {
        lane: Lane,
        ticket: Ticket,
        is_retry: bool,
    },
    Shelved,
    /// One more copy of what is on its way.
    Repeat,
    Ping,
}

pub(crate) struct Outbox {
    pub backlog: Backlog,
    pub messages: Messages,
    /// Of the two lowest lanes, the table's was used last.
    was_tables_turn: bool,
    pub flight: Flight,
    window: Window,
    pub throttle: Throttle,
    /// Present while the neighbour asks for a slower pace.
    slow_pace: Option<Pace>,
    /// The window was last halved at this time. Earlier packets do not halve it again.
    halved_at: Time,
    /// Present while a TIRE is being handled.
    tire: Option<TireNews>,
    losses_in_a_row: u32,
    /// This node's first Node TIE. Any neighbour acknowledges it, however often it comes.
    ping: TieId,
    is_ping_wanted: bool,
    /// The TIDEs that nothing behind them vouches for yet, and when the last of them left.
    unproven_tides: (u32, Time),
    /// Whether the last such TIDEs seem to have arrived, once that is known.
    pub have_tides_arrived: Option<bool>,
    pub delivered: u32,
    /// The size of the largest TIE that is stuck, since one last came unstuck.
    pub stuck_len: usize,
}

impl Outbox {
    pub fn new(ping: TieId, random: u64) -> Outbox {
        Outbox {
            messages: Messages::new(TieId { tietype: TieType::KEY_VALUE, ..ping }, random),
            was_tables_turn: false,
            backlog: Backlog::default(),
            flight: Flight::default(),
            window: Window::default(),
            throttle: Throttle::default(),
            slow_pace: None,
            halved_at: Time::ZERO,
            tire: None,
            losses_in_a_row: 0,
            ping,
            is_ping_wanted: false,
            unproven_tides: (0, Time::ZERO),
            have_tides_arrived: None,
            delivered: 0,
            stuck_len: 0,
        }
    }

    /// Whether another message would leave soon. One that is written late has the latest news.
    pub fn has_room_for_message(&self) -> bool {
        self.backlog.queued(Lane::Table) + self.flight.count(Lane::Table) < self.window_of(Lane::Table)
            && self.messages.span() < MAX_MESSAGES_UNDER_WAY
    }

    pub fn push_message(&mut self, message: &[u8], session: u64) {
        if std::mem::replace(&mut self.messages.session, session) != session {
            self.drop_messages();
        }
        self.backlog.push(self.messages.add(message), Lane::Table);
    }

    /// For a new session. The neighbour may never acknowledge messages of one that it has not heard of.
    pub fn drop_messages(&mut self) {
        self.messages.forget_delivered(|id| {
            self.backlog.remove(id);
            false
        });
    }

    pub fn set_slowed(&mut self, is_slowed: bool) {
        let rate = self.throttle.policed_rate().map_or(SLOW_RATE, |rate| SLOW_RATE.min(1.0 + rate / 16.0));
        self.slow_pace = is_slowed.then(|| self.slow_pace.unwrap_or_else(|| Pace::at_rate(rate)));
    }

    /// Asks for an acknowledgement, unless one is awaited anyway.
    pub fn ping(&mut self) {
        self.is_ping_wanted |= self.flight.iter().next().is_none();
    }

    fn paced_at(&self) -> Time {
        self.throttle.pace().map_or(Time::ZERO, Pace::ready_at)
    }

    fn window_of(&self, lane: Lane) -> usize {
        if self.slow_pace.is_some() && lane != Lane::Topology { SLOW_WINDOW } else { self.window.size() }
    }

    fn lane_deadline(&self, lane: Lane) -> Time {
        if self.backlog.queued(lane) == 0 {
            return Time::NEVER;
        }
        let slow_pace = self.slow_pace.as_ref().filter(|_| lane != Lane::Topology);
        if self.flight.count(lane) >= self.window_of(lane) {
            return Time::NEVER;
        }
        let ready_at = if lane >= Lane::Table { Pace::ready_at } else { Pace::ready_on_credit_at };
        let paced_at = self.throttle.pace().map_or(Time::ZERO, ready_at);
        paced_at.max(slow_pace.map_or(Time::ZERO, Pace::ready_at))
    }

    fn probe_deadline(&self) -> Time {
        let at_least = self.throttle.pace().map_or(Duration::ZERO, |pace| pace.period() * 3 / 2);
        self.flight.probe_deadline(at_least, self.throttle.is_noisy())
    }

    /// Whether there is nothing to send, and nothing on its way.
    pub fn is_idle(&self) -> bool {
        self.backlog.len() == 0 && !self.is_ping_wanted && self.flight.iter().next().is_none()
    }

    /// Whether [`detect_losses`](Self::detect_losses) has nothing to measure or to act on.
    pub fn is_at_rest(&self) -> bool {
        self.is_idle()
            && self.throttle.pace().is_none()
            && self.have_tides_arrived.is_none()
            && self.unproven_tides.0 < TIDE_WINDOW
    }

    pub fn send_deadline(&self) -> Time {
        if self.is_ping_wanted {
            return Time::ZERO;
        }
        let shelf = self.backlog.shelf_deadline().max(self.paced_at());
        Lane::ALL
            .into_iter()
            .map(|lane| self.lane_deadline(lane))
            .fold(shelf.min(self.probe_deadline()), Time::min)
    }

    /// With `yields`, a paced bulk transfer leaves its turn to something else.
    pub fn pop(&mut self, yields: bool, now: Time) -> Option<NextTie> {
        let mut lanes = Lane::ALL;
        if self.was_tables_turn {
            lanes.swap(Lane::Table as usize, Lane::Bulk as usize);
        }
        for lane in lanes {
            if self.lane_deadline(lane) <= now
                && !(yields && lane >= Lane::Table && self.throttle.pace().is_some())
                && let Some((id, ticket, is_retry)) = self.backlog.pop(lane)
            {
                self.was_tables_turn = lane == Lane::Table || self.was_tables_turn && lane != Lane::Bulk;
                return Some(NextTie { id, kind: Kind::Queued { lane, ticket, is_retry } });
            }
        }
        let ping = NextTie { id: self.ping, kind: Kind::Ping };
        if std::mem::take(&mut self.is_ping_wanted) {
            return Some(ping);
        }
        if self.probe_deadline() <= now {
            let is_useful = |sent: &&Transmission| {
                sent.purpose != Purpose::Once && self.backlog.is_current(sent.id, sent.ticket)
            };
            let newest = self.flight.start_probe(now).filter(is_useful);
            return Some(newest.map_or(ping, |sent| NextTie { id: sent.id, kind: Kind::Repeat }));
        }
        let shelved = if self.paced_at() <= now { self.backlog.pop_shelved(now) } else { None };
        shelved.map(|id| NextTie { id, kind: Kind::Shelved })
    }

    /// Returns whether it was a retransmission. With `is_sent_once`, the TIE needs no acknowledgement.
    pub fn mark_sent(&mut self, turn: NextTie, tie: &Tie, is_sent_once: bool, now: Time) -> bool {
        if now - self.flight.last_sent() >= IDLE {
            self.window.restart();
            // A link at rest is not measured, so its next round of measuring begins here.
            self.throttle.review(self.flight.round_trip.smoothed(), now);
        }
        self.throttle.spend(now);
        let (lane, ticket, purpose) = match turn.kind {
            Kind::Queued { lane, ticket, .. } if is_sent_once => (lane, ticket, Purpose::Once),
            Kind::Queued { lane, ticket, is_retry: false } => (lane, ticket, Purpose::First),
            Kind::Queued { lane, ticket, is_retry: true } => (lane, ticket, Purpose::Retry),
            Kind::Ping if !self.flight.repeat(tie.id, tie.seq, now) => {
                (Lane::Topology, NO_TICKET, Purpose::Ping { tides: self.unproven_tides.0 })
            }
            Kind::Repeat => return self.flight.repeat(tie.id, tie.seq, now),
            Kind::Ping | Kind::Shelved => return true,
        };
        if lane != Lane::Topology {
            self.slow_pace.iter_mut().for_each(|pace| pace.spend(now));
            self.is_ping_wanted |=
                self.losses_in_a_row >= LOSSES_IN_DOUBT && !self.flight.contains(self.ping);
        }
        let (id, seq, len, loss) = (tie.id, tie.seq, tie.payload_len(), Loss::Congestion);
        self.flight.add(Transmission {
            id,
            seq,
            ticket,
            lane,
            purpose,
            len,
            at: now,
            repeated_at: None,
            loss,
        });
        purpose == Purpose::Retry
    }

    /// When a TIDE may go. The periodic ones are too slow to need a window.
    pub fn tide_deadline(&self, is_urgent: bool) -> Time {
        if is_urgent && self.unproven_tides.0 >= TIDE_WINDOW { Time::NEVER } else { self.paced_at() }
    }

    pub fn mark_tide_sent(&mut self, is_urgent: bool, now: Time) {
        self.throttle.spend(now);
        if is_urgent {
            self.unproven_tides = (self.unproven_tides.0 + 1, now);
            self.is_ping_wanted |= self.unproven_tides.0 >= TIDE_WINDOW;
        }
    }

    /// Comes before the acknowledgements in a TIRE. `missed` TIREs were lost before it.
    pub fn note_tire(&mut self, missed: u32) {
        self.tire = Some(TireNews { missed, probes: self.flight.probes(), first_ack: None });
    }

    /// An acknowledgement covers the earlier instances too.
    pub fn acknowledge(&mut self, id: TieId, seq: SeqNr, now: Time) {
        if self.backlog.is_stuck(id) {
            // Whatever held it up may be over. Two for each one empty the shelf in a few round trips.
            self.stuck_len = 0;
            self.backlog.unshelve();
            self.backlog.unshelve();
        }
        while let Some((sent, predecessor)) = self.flight.acknowledge(id, seq, now) {
            if let Some(tire) = &mut self.tire {
                tire.first_ack.get_or_insert((sent.at, predecessor != Predecessor::None));
            }
            self.backlog.note_delivery(id, sent.ticket);
            self.note_delivery(&sent, predecessor == Predecessor::Delivered, now);
            if sent.seq == seq {
                break;
            }
        }
        if id.is_for_table() && seq == self.messages.seq {
            // It may have been given up for lost, and no TIDE will show that it has arrived.
            self.backlog.remove(id);
            self.messages.forget_delivered(|id| self.backlog.contains(id));
        }
    }

    fn note_delivery(&mut self, sent: &Transmission, follows_delivery: bool, now: Time) {
        self.delivered = self.delivered.saturating_add(1);
        let in_use =
            self.backlog.queued(sent.lane) > 0 || 2 * self.flight.count(sent.lane) >= self.window.size();
        self.window.on_ack(sent.is_only_copy().then(|| now - sent.at), in_use);
        match sent.purpose {
            // It took a second copy, so the TIDEs before the first probably met the same fate.
            Purpose::Ping { tides: tides @ 1.. } if sent.repeated_at.is_some() => {
                self.throttle.on_loss(Loss::Congestion, tides, sent.at);
            }
            Purpose::Ping { tides } => self.throttle.on_delivery(1 + tides, sent.at, follows_delivery),
            _ => {
                if sent.lane != Lane::Topology {
                    self.losses_in_a_row = 0;
                }
                self.throttle.on_delivery(1, sent.at, follows_delivery);
            }
        }
        if self.unproven_tides.0 > 0 && sent.repeated_at.unwrap_or(sent.at) >= self.unproven_tides.1 {
            self.have_tides_arrived = Some(sent.repeated_at.is_none() && !self.flight.shows_congestion());
            self.unproven_tides.0 = 0;
        }
    }

    /// Queues again what has been overtaken, and adapts the window and the pace.
    pub fn detect_losses(&mut self, now: Time) {
        if let Some(tire) = self.tire.take() {
            self.throttle.on_tire(tire);
            if tire.missed > 0 {
                self.flight.blame_acks();
            }
        }
        while let Some(lost) = self.flight.pop_lost(now) {
            match lost.purpose {
                Purpose::Once if self.backlog.is_current(lost.id, lost.ticket) => {
                    self.backlog.remove(lost.id)
                }
                Purpose::Once => {}
                _ => self.note_loss(&lost, now),
            }
        }
        if self.unproven_tides.0 >= TIDE_WINDOW {
            self.ping();
        }
        self.throttle.review(self.flight.round_trip.smoothed(), now);
    }

    fn note_loss(&mut self, lost: &Transmission, now: Time) {
        if lost.loss == Loss::Ack {
            self.backlog.retry(lost.id, lost.ticket);
        } else if lost.ticket != NO_TICKET && self.backlog.note_loss(lost.id, lost.ticket, lost.at, now) {
            self.stuck_len = self.stuck_len.max(lost.len);
        }
        let is_first = lost.at >= self.halved_at;
        if is_first {
            self.halved_at = now;
        }
        let is_window_enough = !self.window.is_small() && self.throttle.pace().is_none();
        self.window.on_loss(is_first);
        self.losses_in_a_row =
            if lost.loss == Loss::Ack { 0 } else { self.losses_in_a_row.saturating_add(1) };
        if !is_window_enough || lost.loss == Loss::Noise {
            self.throttle.on_loss(lost.loss, 1, lost.at);
        }
    }

    /// Takes on all that `other`, on a parallel link, has not delivered.
    pub fn take_over(&mut self, other: &mut Outbox) {
        self.recall();
        other.recall();
        // A router may have asked for these on this very link.
        let own = self.backlog.take_all();
        std::mem::swap(&mut self.backlog, &mut other.backlog);
        std::mem::swap(&mut self.messages, &mut other.messages);
        own.into_iter().for_each(|(id, lane)| self.backlog.push(id, lane));
    }

    /// Queues again what is on its way.
    fn recall(&mut self) {
        self.flight.iter().for_each(|sent| _ = self.backlog.retry(sent.id, sent.ticket));
        self.flight.disown();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Direction, KeyBlock, SystemId, TieContent};

    #[test]
    fn a_link_that_takes_over_still_delivers_what_it_had_sent() {
        let id = |tie_nr| TieId {
            direction: Direction::North,
            originator: SystemId(1),
            tietype: TieType::KEY_VALUE,
            tie_nr,
        };
        let [mut old, mut new] = [1, 2].map(|tie_nr| {
            let mut outbox = Outbox::new(id(0), 0);
            outbox.backlog.push(id(tie_nr), Lane::Bulk);
            let tie = Tie::unsigned(id(tie_nr), SeqNr(1), TieContent::Keys(KeyBlock::empty().clone()));
            let turn = outbox.pop(false, Time::ZERO).unwrap();
            outbox.mark_sent(turn, &tie, false, Time::ZERO);
            outbox
        });
        new.take_over(&mut old);
        let mut sent =
            Vec::from_iter(std::iter::from_fn(|| new.pop(false, Time::ZERO)).map(|it| it.id.tie_nr).take(3));
        sent.sort_unstable();
        assert_eq!((sent, old.backlog.len()), (vec![1, 2], 0));
    }
}
