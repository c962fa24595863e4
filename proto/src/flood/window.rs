//! How much may be unacknowledged, and for how long. RFC 9692 leaves both open.

use std::time::Duration;

/// Twice the acknowledgements that a receiver holds back, so that a sender never waits for that timer.
const MIN_SIZE: usize = 32;
/// A small update waits behind this many TIEs at most in the receiver's socket: about a millisecond.
pub(super) const MAX_SIZE: usize = 256;
const FIRST_TIMEOUT: Duration = Duration::from_millis(50);
/// A busy receiver loses the processor for a few scheduler ticks without having lost anything.
const MIN_TIMEOUT: Duration = Duration::from_millis(20);
const MAX_TIMEOUT: Duration = Duration::from_secs(1);

/// Grows with acknowledgements and halves on loss. The timer follows RFC 6298.
pub(super) struct Window {
    size: usize,
    acks_toward_growth: usize,
    has_seen_loss: bool,
    /// The smoothed round trip and its variation.
    round_trip: Option<(Duration, Duration)>,
    timeout: Duration,
}

impl Default for Window {
    fn default() -> Window {
        Window {
            size: MIN_SIZE,
            acks_toward_growth: 0,
            has_seen_loss: false,
            round_trip: None,
            timeout: FIRST_TIMEOUT,
        }
    }
}

impl Window {
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// `sample` is absent for a retransmission, since either copy may have been acknowledged.
    pub fn on_ack(&mut self, sample: Option<Duration>) {
        self.acks_toward_growth += 1;
        if !self.has_seen_loss || self.acks_toward_growth >= self.size {
            self.acks_toward_growth = 0;
            self.size = MAX_SIZE.min(self.size + 1);
        }
        if let Some(sample) = sample {
            let (smoothed, variation) = match self.round_trip {
                Some((smoothed, variation)) => {
                    ((smoothed * 7 + sample) / 8, (variation * 3 + smoothed.abs_diff(sample)) / 4)
                }
                None => (sample, sample / 2),
            };
            self.round_trip = Some((smoothed, variation));
            self.timeout = (smoothed + MIN_TIMEOUT.max(variation * 4)).min(MAX_TIMEOUT);
        }
    }

    pub fn on_loss(&mut self) {
        self.has_seen_loss = true;
        self.size = MIN_SIZE.max(self.size / 2);
    }

    pub fn on_timeout(&mut self) {
        self.timeout = MAX_TIMEOUT.min(self.timeout * 2);
    }
}
