//! How much may be unacknowledged, and for how long. RFC 9692 leaves both open.

use std::time::Duration;

use super::tire::ACK_DELAY;

/// At first, and after a pause: what a receiver acknowledges without delay.
const FIRST_SIZE: usize = 16;
/// Loss shrinks the window no further, or the sender would wait for delayed acknowledgements. Where this
/// is still too much, the throttle takes over.
const LOSSY_SIZE: usize = 32;
/// A queue shrinks it down to this.
const MIN_SIZE: usize = 4;
/// A small update waits behind this many TIEs at most in the receiver's socket: about a millisecond.
pub(super) const MAX_SIZE: usize = 256;
/// LIEs may wait in the same queue as TIEs, and have two seconds to spare. Some peers take 0.2 s to
/// acknowledge, which must not look like a queue.
const MAX_QUEUEING: Duration = Duration::from_millis(300);
/// A delay that the smallest window does not cure is taken for the neighbour's own, up to this.
const MAX_INHERENT_DELAY: Duration = Duration::from_secs(1);

const FIRST_TIMEOUT: Duration = Duration::from_millis(50);
/// A busy receiver loses the processor for a few scheduler ticks without having lost anything.
const MIN_TIMEOUT: Duration = Duration::from_millis(20);
const EARLY_MARGIN: Duration = Duration::from_millis(1);

/// The time from a TIE to its acknowledgement, estimated as in RFC 6298.
#[derive(Default)]
pub(super) struct RoundTrip {
    smoothed: Option<Duration>,
    variation: Duration,
}

impl RoundTrip {
    pub fn smoothed(&self) -> Duration {
        self.smoothed.unwrap_or_default()
    }

    pub fn add(&mut self, sample: Duration) {
        (self.smoothed, self.variation) = match self.smoothed {
            Some(smoothed) => {
                (Some((smoothed * 7 + sample) / 8), (self.variation * 3 + smoothed.abs_diff(sample)) / 4)
            }
            None => (Some(sample), sample / 2),
        };
    }

    /// An acknowledgement is very unlikely to take longer.
    pub fn timeout(&self) -> Duration {
        self.smoothed.map_or(FIRST_TIMEOUT, |smoothed| smoothed + MIN_TIMEOUT.max(self.variation * 4))
    }

    /// It seldom takes longer, so one more copy is worth sending, like the tail loss probe of RFC 8985.
    pub fn early_timeout(&self) -> Duration {
        let usual = |smoothed: Duration| (smoothed + self.variation * 2).max(ACK_DELAY);
        self.smoothed.map_or(FIRST_TIMEOUT, |smoothed| usual(smoothed) + EARLY_MARGIN)
    }
}

/// Grows with acknowledgements, and shrinks on loss and when a queue builds up.
pub(super) struct Window {
    size: usize,
    /// Below this it doubles in each round trip, and above it grows by one.
    threshold: usize,
    acks: usize,
    /// The round trip with no queue.
    least_delay: Duration,
}

impl Default for Window {
    fn default() -> Window {
        Window { size: FIRST_SIZE, threshold: MAX_SIZE, acks: 0, least_delay: Duration::MAX }
    }
}

impl Window {
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether loss can shrink it no further.
    pub fn is_small(&self) -> bool {
        self.size <= LOSSY_SIZE
    }

    pub fn restart(&mut self) {
        (self.size, self.threshold) = (self.size.min(FIRST_SIZE), MAX_SIZE);
    }

    /// `delay` is absent if either of two copies may have been acknowledged. Only a window that was
    /// `in_use` grows.
    pub fn on_ack(&mut self, delay: Option<Duration>, in_use: bool) {
        self.acks += 1;
        self.least_delay = delay.map_or(self.least_delay, |delay| delay.min(self.least_delay));
        match delay.filter(|&delay| delay - self.least_delay > MAX_QUEUEING) {
            Some(delay) if self.size == MIN_SIZE => {
                self.least_delay = self.least_delay.max(MAX_INHERENT_DELAY.min(delay - MAX_QUEUEING));
            }
            // This halves it in a round trip.
            Some(_) => (self.size, self.threshold) = (self.size - self.acks % 2, MIN_SIZE),
            None if in_use && (self.size < self.threshold || self.acks >= self.size) => {
                (self.size, self.acks) = (MAX_SIZE.min(self.size + 1), 0);
            }
            None => {}
        }
    }

    /// `is_first` for the first loss in a round trip, which halves it.
    pub fn on_loss(&mut self, is_first: bool) {
        let smaller = if is_first { self.size / 2 } else { self.size - 1 };
        self.size = smaller.max(self.size.min(LOSSY_SIZE));
        self.threshold = self.threshold.min(self.size.max(LOSSY_SIZE));
    }
}
