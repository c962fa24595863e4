//! Finds links that pass LIEs but not flooding, as a filter or a small MTU on the path can cause.
//!
//! Two tests are used. A ping is this node's Node TIE, sent to get an acknowledgement. A query is a request
//! for the neighbour's Node TIE, and can be padded to try a packet size. Each check that points to a fault is
//! a strike, and several strikes make a verdict.
//!
//! The checks run when a LIE arrives. So they need no timer, and pause while the neighbour is away.

use std::time::Duration;

use super::outbox::Outbox;
use crate::event::PacketType;
use crate::time::Time;
use crate::wire::MAX_FRAMING;

/// The least time between checks. LIEs may come faster, and come once for each address family.
const CHECK_SPACING: Duration = Duration::from_millis(750);
/// The neighbour is pinged after this long without a packet. Even an idle one sends a TIDE every five
/// seconds.
const SILENCE_TO_PING: Duration = Duration::from_millis(5200);
/// The other address family is tried after this long without an acknowledgement.
const FAMILY_PATIENCE: Duration = Duration::from_millis(1500);
/// A link is stalled after this long without an acknowledgement. Like the next limit, it stays under ten
/// seconds when the wait for a LIE is added.
const ACK_PATIENCE: Duration = Duration::from_secs(7);
/// A link is also stalled after this long without any flooding packet, if a ping has gone unanswered.
const SILENCE_PATIENCE: Duration = Duration::from_millis(8900);
/// The longest wait for an acknowledgement from a neighbour that answers queries, and has sent no TIDE yet.
const FIRST_TIDE_PATIENCE: Duration = Duration::from_secs(60);
/// A link is stalled only once this many checks have found nothing acknowledged. Time alone would condemn a
/// neighbour that has just come back from a restart.
const UNANSWERED_CHECKS: u32 = 3;
/// Large packets to the neighbour count as blocked once, this many times in a row, a large query went
/// unanswered and a small one was answered.
const OUTBOUND_STRIKES: u32 = 3;
/// Large packets from the neighbour count as blocked once its packet numbers have shown, in this many checks,
/// that half of its TIEs or more are lost.
const INBOUND_STRIKES: u32 = 6;
/// The size of a large packet, in bytes without the framing. A link that passes this much is not blamed for
/// the loss of smaller TIEs.
const LARGE: usize = 1200;
/// A TIDE that is longer than this, the usual Ethernet MTU, makes a query test its size. TIDEs fill the MTU,
/// and nothing acknowledges them.
const JUMBO: usize = 1500;
/// The bytes that a TIRE takes besides its entries.
const QUERY_OVERHEAD: usize = 48;
/// The largest jump in packet numbers that is put down to loss. After a larger one, the packet is an old one
/// or the neighbour has restarted.
const MAX_GAP: u16 = 4096;
/// A neighbour that has restarted numbers its TIDEs from 1 again. This allows for the loss of the first few.
const FIRST_TIDES: u16 = 8;

/// Why flooding does not work on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// Nothing is acknowledged.
    Silence,
    /// Packets of this size do not reach the neighbour, and small ones do.
    LargeOutbound(usize),
    /// As `LargeOutbound`, but only TIDEs are that large, so TIEs still arrive.
    LargeTides(usize),
    /// Only the neighbour's small packets arrive.
    LargeInbound,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Sound,
    Unknown,
    TryOtherFamily,
    Stalled(Fault),
}

/// A TIRE that requests the neighbour's Node TIE. If that TIE comes, the TIRE must have arrived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Query {
    Small,
    /// Padded to this many bytes.
    Large(usize),
}

#[derive(Default)]
pub(crate) struct Health {
    /// The fault that ended the link's last adjacency, until this one has shown that it is gone.
    probation: Option<Fault>,
    /// The most that a query may be padded to.
    max_len: usize,
    last_check: Time,
    last_heard: Time,
    has_pinged_silence: bool,
    has_heard_tide: bool,
    unanswered_checks: u32,
    family_changed_at: Time,
    /// The last packet number received for each type of packet (RFC 9692 6.9.3).
    packet_numbers: [u16; 4],

    /// The query that is waiting to be sent.
    pub query: Option<Query>,
    asked: Option<Query>,
    is_answered: bool,
    outbound_strikes: u32,
    /// How many large queries in a row were answered.
    passes: u32,
    /// The packet size that is being tested, or 0.
    doubted_len: usize,
    proven_len: usize,
    doubts_tides: bool,
    /// TIEs are stuck because the neighbour refuses them, not because the link loses them.
    is_refusing: bool,

    /// How many TIEs have come from the neighbour since the last check.
    arrived: u32,
    missed: u32,
    has_missed_tides: bool,
    has_passed_large: bool,
    inbound_strikes: u32,
}

impl Health {
    pub fn new(mtu: u32, probation: Option<Fault>, now: Time) -> Health {
        let doubted_len = match probation {
            Some(Fault::LargeOutbound(len) | Fault::LargeTides(len)) => len,
            _ => 0,
        };
        let max_len = (mtu as usize).saturating_sub(MAX_FRAMING + QUERY_OVERHEAD);
        Health {
            probation,
            max_len,
            doubted_len,
            last_heard: now,
            family_changed_at: now,
            ..Health::default()
        }
    }

    pub fn is_on_probation(&self) -> bool {
        self.probation.is_some()
    }

    /// Whether the stuck TIEs reach the neighbour, which declines to acknowledge them.
    pub fn is_refusing(&self) -> bool {
        self.is_refusing
    }

    /// The fault that the checks so far point to. It is used if the neighbour ends the adjacency before there
    /// is a verdict.
    pub fn suspicion(&self) -> Option<Fault> {
        let is_silent = self.has_pinged_silence || self.unanswered_checks > UNANSWERED_CHECKS;
        let inbound = (self.inbound_strikes >= INBOUND_STRIKES / 2).then_some(Fault::LargeInbound);
        is_silent.then_some(Fault::Silence).or(inbound)
    }

    /// Whether a TIDE's number shows that the neighbour has restarted, and kept the adjacency.
    pub fn notices_restart(&mut self, number: u16) -> bool {
        let last = self.packet_numbers[PacketType::Tide as usize];
        let has_restarted = (1..=FIRST_TIDES).contains(&number) && number < last;
        if has_restarted {
            self.packet_numbers = [0; 4];
        }
        has_restarted
    }

    /// Returns how many packets of this type were lost just before.
    pub fn note_packet(&mut self, packet_type: PacketType, number: u16, len: usize, now: Time) -> u32 {
        (self.last_heard, self.has_pinged_silence) = (now, false);
        self.has_heard_tide |= matches!(packet_type, PacketType::Tide);
        let last = &mut self.packet_numbers[packet_type as usize];
        // The count skips 0 when it wraps, since 0 means that a packet has no number.
        let step = number.wrapping_sub(*last).wrapping_sub(u16::from(number < *last));
        let is_numbered = number != 0 && *last != 0;
        let missed = if is_numbered && (1..=MAX_GAP).contains(&step) { u32::from(step - 1) } else { 0 };
        if !is_numbered || last.wrapping_sub(number) > MAX_GAP {
            *last = number;
        }
        match packet_type {
            PacketType::Tie => {
                (self.arrived, self.missed) = (self.arrived + 1, self.missed.saturating_add(missed))
            }
            PacketType::Tide => self.has_missed_tides |= missed > 0,
            PacketType::Lie | PacketType::Tire => {}
        }
        if len >= LARGE.min(self.max_len) {
            (self.missed, self.inbound_strikes, self.has_passed_large) = (0, 0, true);
        }
        missed
    }

    /// Notes that the neighbour's Node TIE has come again unchanged, which is how a query is answered.
    pub fn note_answer(&mut self) {
        self.is_answered = true;
    }

    pub fn note_tide_sent(&mut self, len: usize) {
        if len > JUMBO.max(self.proven_len) {
            (self.doubted_len, self.doubts_tides) = (self.doubted_len.max(len), true);
        }
    }

    /// Judges the link. Call it for each LIE. `is_expecting` says that the first exchange is overdue.
    pub fn check(&mut self, outbox: &mut Outbox, is_expecting: bool, now: Time) -> Verdict {
        let is_due = now - self.last_check >= CHECK_SPACING;
        if is_due {
            if self.may_hold_newer_ties(outbox, now) {
                self.unanswered_checks = 0;
            }
            self.last_check = now;
            self.check_outbound(outbox);
            self.check_inbound(is_expecting);
        }
        if let Some(verdict) = self.check_acknowledgements(outbox, is_due, now) {
            return verdict;
        }
        if self.outbound_strikes >= OUTBOUND_STRIKES {
            self.probation = None;
            let is_only_tides = self.doubts_tides && outbox.backlog.stuck() == 0;
            let fault = if is_only_tides { Fault::LargeTides } else { Fault::LargeOutbound };
            return Verdict::Stalled(fault(self.doubted_len));
        }
        if self.inbound_strikes >= INBOUND_STRIKES {
            return Verdict::Stalled(Fault::LargeInbound);
        }
        let is_clear = self.doubted_len == 0 && self.inbound_strikes == 0;
        self.probation.take_if(|fault| match fault {
            Fault::Silence => outbox.delivered > 0,
            Fault::LargeOutbound(_) | Fault::LargeTides(_) => self.proven_len > 0,
            Fault::LargeInbound => is_clear && !is_expecting && outbox.delivered > 0,
        });
        if outbox.delivered == 0 && (self.probation.is_some() || now - self.last_heard >= CHECK_SPACING) {
            outbox.ping();
        }
        if self.probation.is_none() && is_clear { Verdict::Sound } else { Verdict::Unknown }
    }

    /// Whether a restart of this node could explain the lack of acknowledgements. A parent does not
    /// acknowledge a North TIE that is older than its copy from before the restart (RFC 9692 6.3.3.1.4), and
    /// only its TIDEs reveal that copy. Until those come, an answered query shows that the link works.
    fn may_hold_newer_ties(&self, outbox: &Outbox, now: Time) -> bool {
        !self.has_heard_tide
            && self.is_answered
            && self.last_heard >= self.last_check
            && outbox.flight.unanswered_for(now).is_some_and(|waited| waited < FIRST_TIDE_PATIENCE)
    }

    fn check_acknowledgements(&mut self, outbox: &mut Outbox, is_due: bool, now: Time) -> Option<Verdict> {
        let silence = now - self.last_heard;
        if silence >= SILENCE_TO_PING {
            self.has_pinged_silence = true;
            outbox.ping();
            outbox.flight.probe_urgently();
        }
        // A slow neighbour is given twice what it usually takes.
        let usual = outbox.flight.round_trip.timeout();
        let Some(waited) =
            outbox.flight.unanswered_for(now).filter(|&waited| waited >= usual.max(CHECK_SPACING))
        else {
            self.unanswered_checks = 0;
            return None;
        };
        self.unanswered_checks += u32::from(is_due);
        if self.unanswered_checks >= UNANSWERED_CHECKS
            && waited >= 2 * usual
            && (waited >= ACK_PATIENCE || silence >= SILENCE_PATIENCE)
        {
            return Some(Verdict::Stalled(Fault::Silence));
        }
        if waited.min(now - self.family_changed_at) < FAMILY_PATIENCE {
            return None;
        }
        self.family_changed_at = now;
        outbox.flight.probe_urgently();
        Some(Verdict::TryOtherFamily)
    }

    /// Tests whether large packets reach the neighbour. A TIE gets stuck both when the neighbour refuses it
    /// and when it is too large for the link. A large query tells which it is, and a small one shows whether
    /// queries are answered at all.
    fn check_outbound(&mut self, outbox: &mut Outbox) {
        match (self.asked.take(), std::mem::take(&mut self.is_answered)) {
            // A ping from the neighbour looks like an answer, so it takes two answers to pass.
            (Some(Query::Large(len)), true) if self.passes == 0 => {
                (self.passes, self.outbound_strikes) = (1, 0);
                return self.ask(Query::Large(len));
            }
            (Some(Query::Large(len)), true) => {
                (self.proven_len, self.doubted_len) = (self.proven_len.max(len), 0);
                (self.outbound_strikes, self.doubts_tides, self.is_refusing) = (0, false, true);
            }
            (Some(Query::Large(_)), false) => {
                self.passes = 0;
                return self.ask(Query::Small);
            }
            (Some(Query::Small), true) => {
                // Retry a stuck TIE. If it arrives now, its losses were only bad luck.
                outbox.backlog.unshelve();
                (self.outbound_strikes, self.is_refusing) = (self.outbound_strikes + 1, false);
            }
            (Some(Query::Small), false) => self.is_refusing = self.outbound_strikes == 0,
            (None, _) => {}
        }
        if outbox.backlog.stuck() == 0 {
            (outbox.stuck_len, self.is_refusing) = (0, false);
        }
        if outbox.stuck_len > 0 {
            self.doubted_len = self.doubted_len.max(outbox.stuck_len.max(LARGE));
        } else if !self.doubts_tides && self.probation.is_none() && self.outbound_strikes < OUTBOUND_STRIKES {
            // What was stuck has arrived after all.
            (self.doubted_len, self.outbound_strikes) = (0, 0);
        }
        if self.doubted_len > 0 {
            self.ask(Query::Large(self.doubted_len));
        }
    }

    fn ask(&mut self, query: Query) {
        self.asked = Some(query);
        self.query =
            Some(if let Query::Large(len) = query { Query::Large(len.min(self.max_len)) } else { query });
    }

    /// Tests whether the neighbour's large packets arrive. The answer to a small query carries a packet
    /// number, which tells how many TIEs were lost before it.
    fn check_inbound(&mut self, is_expecting: bool) {
        let (arrived, missed) = (std::mem::take(&mut self.arrived), std::mem::take(&mut self.missed));
        if arrived == 0 {
            // The answer may have come on a parallel link.
            self.inbound_strikes = self.inbound_strikes.saturating_sub(1);
        } else {
            // The count may go a little past the limit, so that one quiet check does not undo the verdict.
            let (more, fewer) = (self.inbound_strikes + 1, self.inbound_strikes.saturating_sub(2));
            self.inbound_strikes = if missed >= arrived { more.min(INBOUND_STRIKES + 2) } else { fewer };
        }
        let is_suspect =
            std::mem::take(&mut self.has_missed_tides) || is_expecting || self.inbound_strikes > 0;
        if !std::mem::take(&mut self.has_passed_large) && is_suspect && self.query.is_none() {
            self.query = Some(Query::Small);
        }
    }
}
