//! Finds the rate of a policer, and keeps to it.
//!
//! A window cannot slow a sender down on a short link, where even two packets for each round trip are
//! thousands a second. So once the window is small and congestion goes on, packets are paced: a little below
//! the rate that was delivered, and then faster for as long as nothing is lost.
//!
//! A policer or a full queue drops the end of a burst, while a bad cable drops any packet of it. So a lost
//! packet speaks for congestion if nothing behind it in its burst arrived, and against it if the next one did.

use std::time::Duration;

use super::pace::Pace;
use super::tire::ACK_BATCH;
use crate::time::Time;

/// Pacing starts when losses to congestion outnumber an eighth of the deliveries by this many.
const LOSSES_TO_START: f64 = 8.0;
/// A batch that crosses the kernel as one datagram is lost as one. So a burst counts for no more losses than
/// this if it follows so many deliveries, and the first probe is answered.
const ISOLATED_BURST: (u32, u32) = (4, 8);
/// Once this many packets have been delivered in a row of measures, more than a slow policer lets through
/// at once, deliveries are saved up against this many losses.
const SAVINGS: (u32, f64) = (64, 40.0);
/// What a random loss takes off the count. With bursts of two, it evens out loss of up to a third.
const NOISE_CREDIT: f64 = 2.0;
/// Credit for random loss is saved up to this.
const MAX_CREDIT: f64 = 6.0;
/// TIREs count as policed when the lost ones outnumber a quarter of the others by this many.
const LOST_TIRES_TO_START: f64 = 4.0;

/// The first rate is what was delivered in about this long, since a policer's burst lasts less.
const FIRST_MEASURE: Duration = Duration::from_millis(100);
/// In packets a second, if nothing was delivered. Thirty senders then fit into the slowest common policer.
const LOWEST_FIRST_RATE: f64 = 20.0;
const MIN_RATE: f64 = 2.0;
/// Beyond this the window does as well, with no timer.
const MAX_RATE: f64 = 30_000.0;
/// The rate is reviewed this often. It is the same for all senders, so that the fast ones grow no sooner than
/// the slow ones, and meet loss more often.
const ROUND: Duration = Duration::from_millis(150);
/// While the rate doubles, it is reviewed sooner.
const SHORT_ROUND: Duration = Duration::from_millis(20);
/// The share of the delivered rate that is kept. The rest is for LIEs and for other protocols.
const BACK_OFF: f64 = 0.9;
/// Losses count as a share of at least this many packets, since one of two says little.
const MIN_SAMPLE: u32 = 16;
/// A round without congestion adds this many packets a second, which evens out the senders' shares...
const STEP: f64 = 2.0;
/// ...and this share of the rate, which doubles with each such round in a row...
const FIRST_GAIN: f64 = 1.0 / 256.0;
/// ...until, after this many, the rate itself does.
const ROUNDS_TO_DOUBLING: u32 = 8;
/// Pacing ends after this long without congestion.
const MEMORY: Duration = Duration::from_secs(30);

/// What the loss of a packet says about the path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    /// Nothing behind it in its burst arrived.
    Congestion,
    /// The next packet of its burst arrived.
    Noise,
    /// It may have arrived, as a TIRE was lost.
    Ack,
    Unclear,
}

struct Pacing {
    rate: f64,
    pace: Pace,
    /// Packets that left before this tell nothing about the present rate.
    cut_at: Time,
    clean_rounds: u32,
    /// The pace has held packets back in this round.
    was_felt: bool,
    /// It is the acknowledgements that are policed, so bursts are as long as one of them covers.
    saves_acks: bool,
}

#[derive(Default)]
pub(super) struct Throttle {
    pacing: Option<Pacing>,
    /// Losses to congestion, less the credit for random ones.
    congestion: f64,
    lost_tires: f64,
    round_start: Time,
    delivered: u32,
    lost: u32,
    delivered_before: u32,
    policed_rate: Option<f64>,
    delivered_since_loss: u32,
    /// The last TIRE came only after several probes.
    was_blacked_out: bool,
    /// When the last such burst left, and how many of it were lost.
    isolated: (Time, u32),
}

impl Throttle {
    pub fn pace(&self) -> Option<&Pace> {
        self.pacing.as_ref().map(|pacing| &pacing.pace)
    }

    /// The rate to which congestion last forced this link, however long ago.
    pub fn policed_rate(&self) -> Option<f64> {
        self.policed_rate
    }

    pub fn is_congested(&self, now: Time) -> bool {
        self.pacing.as_ref().is_some_and(|pacing| now - pacing.cut_at <= MEMORY)
    }

    pub fn spend(&mut self, now: Time) {
        self.pacing.take_if(|pacing| now - pacing.cut_at > MEMORY);
        if let Some(pacing) = &mut self.pacing {
            pacing.pace.spend(now);
            pacing.was_felt |= pacing.pace.ready_at() > now;
        }
    }

    /// `missed` TIREs were lost before this one, which took so many `probes`.
    pub fn on_tire(&mut self, missed: u32, probes: u32) {
        self.was_blacked_out = probes > 1;
        self.lost_tires = (self.lost_tires + f64::from(missed) - 0.25).clamp(0.0, 2.0 * LOST_TIRES_TO_START);
    }

    fn are_acks_policed(&self) -> bool {
        self.lost_tires >= LOST_TIRES_TO_START || self.pacing.as_ref().is_some_and(|pacing| pacing.saves_acks)
    }

    fn is_news(&self, sent_at: Time) -> bool {
        self.pacing.as_ref().is_none_or(|pacing| sent_at >= pacing.cut_at)
    }

    pub fn on_delivery(&mut self, packets: u32, sent_at: Time) {
        if self.is_news(sent_at) {
            self.delivered += packets;
        }
        self.delivered_since_loss = self.delivered_since_loss.saturating_add(packets);
        if self.pacing.is_none() {
            let floor = if self.delivered + self.delivered_before > SAVINGS.0 { -SAVINGS.1 } else { 0.0 };
            self.congestion = (self.congestion - f64::from(packets) / 8.0).max(self.congestion.min(floor));
        }
    }

    /// Counts a loss. Returns whether it is part of an isolated burst that has counted enough.
    fn is_excused(&mut self, sent_at: Time) -> bool {
        if std::mem::take(&mut self.delivered_since_loss) >= ISOLATED_BURST.1 && !self.was_blacked_out {
            self.isolated = (sent_at, 0);
        }
        self.isolated.1 = self.isolated.1.saturating_add(1);
        self.pacing.is_none() && self.isolated.0 == sent_at && self.isolated.1 > ISOLATED_BURST.0
    }

    pub fn on_loss(&mut self, loss: Loss, packets: u32, sent_at: Time) {
        if !self.is_news(sent_at) {
            return;
        }
        self.lost += packets;
        match loss {
            Loss::Congestion if self.is_excused(sent_at) => {}
            Loss::Congestion => self.congestion += f64::from(packets),
            Loss::Ack if self.are_acks_policed() => self.congestion += f64::from(packets),
            Loss::Noise => {
                self.congestion = (self.congestion - NOISE_CREDIT).max(self.congestion.min(-MAX_CREDIT));
                // A bad cable loses TIREs too.
                self.lost_tires = 0.0;
                self.pacing.iter_mut().for_each(|pacing| pacing.saves_acks = false);
            }
            Loss::Ack | Loss::Unclear => {}
        }
    }

    /// Draws the conclusions from the deliveries and losses so far.
    pub fn review(&mut self, round_trip: Duration, now: Time) {
        let elapsed = now - self.round_start;
        let is_congested = self.congestion >= LOSSES_TO_START;
        match &self.pacing {
            None if is_congested => self.start_pacing(now),
            None if elapsed >= FIRST_MEASURE => {
                self.delivered_before = if elapsed < 2 * FIRST_MEASURE { self.delivered } else { 0 };
                if self.delivered_before == 0 {
                    self.congestion = 0.0;
                }
            }
            Some(pacing)
                if is_congested
                    || elapsed >= pacing.round().max(2 * round_trip) && self.delivered + self.lost >= 2 =>
            {
                self.adjust(now);
            }
            _ => return,
        }
        (self.round_start, self.delivered, self.lost) = (now, 0, 0);
        self.congestion = self.congestion.min(0.0);
    }

    fn start_pacing(&mut self, now: Time) {
        let delivered = f64::from(self.delivered.max(self.delivered_before)) / FIRST_MEASURE.as_secs_f64();
        let (rate, saves_acks) = (delivered.max(LOWEST_FIRST_RATE), self.are_acks_policed());
        // The rate is only a guess. A sender that got next to nothing through has rivals, so it starts with care.
        let clean_rounds =
            if delivered > 4.0 * LOWEST_FIRST_RATE { ROUNDS_TO_DOUBLING } else { ROUNDS_TO_DOUBLING / 2 };
        let pace = pace_for(rate, saves_acks);
        self.pacing = Some(Pacing { rate, pace, cut_at: now, clean_rounds, was_felt: false, saves_acks });
        self.policed_rate = Some(rate);
    }

    fn adjust(&mut self, now: Time) {
        let are_acks_policed = self.are_acks_policed();
        let Some(pacing) = &mut self.pacing else { return };
        if self.congestion > 0.0 {
            let lost_share = self.congestion / f64::from(MIN_SAMPLE.max(self.delivered + self.lost));
            // Lone updates cannot tell congestion from noise, and are too few to cause it.
            let is_sparse = f64::from(self.delivered + self.lost)
                < (now - self.round_start).as_secs_f64() * pacing.rate / 2.0;
            let lowest = if is_sparse { pacing.rate.min(LOWEST_FIRST_RATE) } else { MIN_RATE };
            pacing.rate = (pacing.rate * (1.0 - lost_share).max(0.5) * BACK_OFF).max(lowest);
            // A rate that was doubling may have been cut too far.
            pacing.clean_rounds =
                if pacing.clean_rounds == ROUNDS_TO_DOUBLING { ROUNDS_TO_DOUBLING / 2 } else { 0 };
            (pacing.cut_at, pacing.saves_acks) = (now, are_acks_policed);
            self.policed_rate = Some(pacing.rate);
        } else if pacing.was_felt {
            pacing.rate += STEP + pacing.rate * FIRST_GAIN * f64::from(1 << pacing.clean_rounds);
            // Much random loss may be all that started the pacing.
            let rounds = if self.congestion <= -MAX_CREDIT && self.lost * 8 > self.delivered { 4 } else { 1 };
            pacing.clean_rounds = ROUNDS_TO_DOUBLING.min(pacing.clean_rounds + rounds);
        }
        pacing.was_felt = false;
        pacing.pace.follow(pace_for(pacing.rate, pacing.saves_acks));
        if pacing.rate > MAX_RATE {
            (self.pacing, self.policed_rate) = (None, None);
        }
    }
}

impl Pacing {
    fn round(&self) -> Duration {
        if self.clean_rounds == ROUNDS_TO_DOUBLING { SHORT_ROUND } else { ROUND }
    }
}

fn pace_for(rate: f64, saves_acks: bool) -> Pace {
    // At a low rate, such a burst would be all for seconds.
    if saves_acks && rate >= LOWEST_FIRST_RATE {
        Pace::in_bursts_of(ACK_BATCH as u32, rate)
    } else {
        Pace::at_rate(rate)
    }
}
