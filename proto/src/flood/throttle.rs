//! Finds the rate of a policer, such as a switch has before its CPU, and keeps below it.
//!
//! A window cannot slow a sender down on a short link, where even two packets for each round trip are
//! thousands a second. So once the window is small and congestion goes on, packets are paced. The pace starts
//! a little below the rate that was delivered, and rises for as long as nothing is lost.
//!
//! Random loss, called noise here, must not slow the link down. A policer or a full queue drops the end of a
//! burst, while a bad cable drops any packet of it. So a lost packet counts as congestion if nothing after it
//! in its burst arrived, and as noise if the next packet did.

use std::time::Duration;

use super::pace::Pace;
use super::tire::ACK_BATCH;
use crate::time::Time;

/// Pacing starts when the congestion score reaches this. Each loss to congestion adds 1 to the score, and
/// each delivery takes off an eighth.
const LOSSES_TO_START: f64 = 8.0;
/// An isolated burst of losses adds at most the first number to the score, since packets that cross the
/// kernel as one datagram are lost together. A burst is isolated if it follows at least the second number of
/// deliveries, and the first probe after it is answered.
const ISOLATED_BURST: (u32, u32) = (4, 8);
/// Once more than the first number of packets were delivered lately, deliveries can take the score below
/// zero, by up to the second number. A slow policer never lets that many through at once.
const SAVINGS: (u32, f64) = (64, 40.0);
/// What a random loss takes off the score. With bursts of two, this cancels out random loss of up to a third.
const NOISE_CREDIT: f64 = 2.0;
/// How far below zero random losses can take the score.
const MAX_CREDIT: f64 = 6.0;
/// TIREs count as policed when the lost ones outnumber a quarter of the others by this many.
const LOST_TIRES_TO_START: f64 = 4.0;
/// TIREs that are lost in a row count as this many at most, since they may have been lost as one datagram.
const MAX_LOST_TIRES_AT_ONCE: u32 = 3;

/// The first rate is measured over this long. The burst that a policer allows is over sooner.
const FIRST_MEASURE: Duration = Duration::from_millis(100);
/// The lowest rate at which pacing starts, in packets a second. Thirty senders at this rate fit into the
/// slowest common policer.
const LOWEST_FIRST_RATE: f64 = 20.0;
const MIN_RATE: f64 = 2.0;
/// Pacing ends above this rate. The window then does the job as well, and needs no timer.
const MAX_RATE: f64 = 30_000.0;
/// The time between reviews of the rate. It is the same for all senders, so fast ones speed up no sooner than
/// slow ones, but meet loss more often. That evens out their shares.
const ROUND: Duration = Duration::from_millis(150);
/// The time between reviews while the rate is doubling.
const SHORT_ROUND: Duration = Duration::from_millis(20);
/// After congestion, the new rate is this share of what was delivered. The rest is left for LIEs and for
/// other protocols.
const BACK_OFF: f64 = 0.9;
/// The share of lost packets is worked out over at least this many, since one loss in two packets says
/// little.
const MIN_SAMPLE: u32 = 16;
/// A round without congestion adds this many packets a second. A fixed step evens out the senders' shares.
const STEP: f64 = 2.0;
/// Such a round also adds this share of the rate. The share doubles with each such round in a row.
const FIRST_GAIN: f64 = 1.0 / 256.0;
/// After this many such rounds in a row, each further one doubles the rate.
const ROUNDS_TO_DOUBLING: u32 = 8;
/// Pacing ends after this long without congestion.
const MEMORY: Duration = Duration::from_secs(30);

/// What the loss of a packet says about the path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    /// Nothing after it in its burst arrived, as with a policer or a full queue.
    Congestion,
    /// The next packet of its burst arrived, so the loss was random.
    Noise,
    /// The packet may have arrived, since a TIRE that could have acknowledged it was lost.
    Ack,
    Unclear,
}

struct Pacing {
    rate: f64,
    pace: Pace,
    /// When the rate was last cut. Packets that left earlier tell nothing about the present rate.
    cut_at: Time,
    clean_rounds: u32,
    /// The pace has held packets back in this round.
    was_felt: bool,
    /// The policer drops the neighbour's TIREs, not this node's TIEs. So each burst has as many TIEs as one
    /// TIRE acknowledges.
    saves_acks: bool,
}

#[derive(Default)]
pub(super) struct Throttle {
    pacing: Option<Pacing>,
    /// The congestion score: losses to congestion, less the credit for random losses and for deliveries.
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
    /// When the last isolated burst left, and how many of its packets were lost.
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

    /// Notes a TIRE from the neighbour. `missed` TIREs were lost just before it, and it took `probes` probes
    /// to get it.
    pub fn on_tire(&mut self, missed: u32, probes: u32) {
        self.was_blacked_out = probes > 1;
        let missed = f64::from(missed.min(MAX_LOST_TIRES_AT_ONCE));
        self.lost_tires = (self.lost_tires + missed - 0.25).clamp(0.0, 2.0 * LOST_TIRES_TO_START);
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

    /// Counts a loss. Returns whether to leave it out of the score, because its isolated burst has added
    /// enough.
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

    /// Starts pacing or adjusts the rate, if the deliveries and losses so far call for it.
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
        // The first rate is only a guess. A sender that got little through probably shares the policer, so it
        // speeds up more slowly.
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
            // Occasional single updates are too few to cause congestion, and their loss cannot be told from
            // noise. So they do not take the rate to its minimum.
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
            // Heavy random loss may be all that started the pacing, so speed up sooner.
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
    // At a low rate, one such burst would use up the allowance of seconds.
    if saves_acks && rate >= LOWEST_FIRST_RATE {
        Pace::in_bursts_of(ACK_BATCH as u32, rate)
    } else {
        Pace::at_rate(rate)
    }
}
