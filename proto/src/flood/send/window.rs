//! The window, which is how many TIEs may be unacknowledged at once, and how long to wait for an
//! acknowledgement. RFC 9692 specifies neither, so both work much as in TCP.

use std::time::Duration;

use smart_default::SmartDefault;

use super::ACK_DELAY;

/// The window at the start and after a pause. A receiver acknowledges this many TIEs without delay.
const FIRST_SIZE: usize = 16;
/// The smallest window that loss can cause. With less, the sender would keep waiting for delayed
/// acknowledgements. If the link cannot take even this, the throttle paces the packets.
const LOSSY_SIZE: usize = 32;
/// On a long path that would be very slow. There, loss leaves room for this many TIEs a second, up to half the largest
/// window.
const LOSSY_RATE: f64 = 1280.0;
/// The smallest window that a long queue can cause.
const MIN_SIZE: usize = 4;
/// The largest window. A small update waits behind at most this many TIEs in the receiver's socket, which
/// takes about a millisecond.
pub(crate) const MAX_SIZE: usize = 256;
/// The window shrinks when the round trip is this much longer than the shortest one. LIEs may wait in the
/// same queue as TIEs, and have two seconds to spare. But some peers take 0.2 s to acknowledge, which must
/// not look like a queue.
const MAX_QUEUEING: Duration = Duration::from_millis(300);
/// The longest delay that is put down to a slow neighbour, not a queue, if the smallest window does not cure
/// it.
const MAX_INHERENT_DELAY: Duration = Duration::from_secs(1);

const FIRST_TIMEOUT: Duration = Duration::from_millis(50);
/// The least that the timeout adds to the round trip. A busy receiver may be kept off the processor for a few
/// scheduler ticks, though nothing is lost.
const MIN_TIMEOUT: Duration = Duration::from_millis(20);
const EARLY_MARGIN: Duration = Duration::from_millis(1);

/// The time from a TIE to its acknowledgement, estimated as in RFC 6298.
#[derive(SmartDefault)]
pub(crate) struct RoundTrip {
    /// How long the neighbour may hold an acknowledgement back.
    #[default(ACK_DELAY)]
    pub ack_delay: Duration,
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

    /// A time that an acknowledgement is very unlikely to exceed.
    pub fn timeout(&self) -> Duration {
        self.smoothed.map_or(FIRST_TIMEOUT, |smoothed| smoothed + MIN_TIMEOUT.max(self.variation * 4))
    }

    /// A time that an acknowledgement seldom exceeds. After it one more copy is worth sending, like the tail
    /// loss probe of RFC 8985.
    pub fn early_timeout(&self) -> Duration {
        let usual = |smoothed: Duration| (smoothed + self.variation * 2).max(self.ack_delay);
        self.smoothed.map_or(FIRST_TIMEOUT, |smoothed| usual(smoothed) + EARLY_MARGIN)
    }
}

/// How many TIEs may be unacknowledged. It grows with acknowledgements, and shrinks on loss and when a queue
/// builds up.
pub(crate) struct Window {
    size: usize,
    /// Below this size the window doubles in each round trip. Above it, the window grows by one.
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
        self.size <= self.lossy_size()
    }

    fn lossy_size(&self) -> usize {
        let path = if self.least_delay == Duration::MAX { Duration::ZERO } else { self.least_delay };
        ((path.as_secs_f64() * LOSSY_RATE) as usize).clamp(LOSSY_SIZE, MAX_SIZE / 2)
    }

    pub fn restart(&mut self) {
        (self.size, self.threshold) = (self.size.min(FIRST_SIZE), MAX_SIZE);
    }

    /// Notes an acknowledgement. `delay` is its round trip, which is unknown if the TIE was sent twice. The
    /// window grows only if it was `in_use`.
    pub fn on_ack(&mut self, delay: Option<Duration>, in_use: bool) {
        self.acks += 1;
        self.least_delay = delay.map_or(self.least_delay, |delay| delay.min(self.least_delay));
        match delay.filter(|&delay| delay - self.least_delay > MAX_QUEUEING) {
            Some(delay) if self.size == MIN_SIZE => {
                self.least_delay = self.least_delay.max(MAX_INHERENT_DELAY.min(delay - MAX_QUEUEING));
            }
            // One less for every second acknowledgement halves the window in a round trip.
            Some(_) => (self.size, self.threshold) = (self.size - self.acks % 2, MIN_SIZE),
            None if in_use && (self.size < self.threshold || self.acks >= self.size) => {
                (self.size, self.acks) = (MAX_SIZE.min(self.size + 1), 0);
            }
            None => {}
        }
    }

    /// Notes a loss. The first in a round trip, `is_first`, halves the window. Each other takes one off.
    pub fn on_loss(&mut self, is_first: bool) {
        let smaller = if is_first { self.size / 2 } else { self.size - 1 };
        self.size = smaller.max(self.size.min(self.lossy_size()));
        self.threshold = self.threshold.min(self.size.max(self.lossy_size()));
    }
}
