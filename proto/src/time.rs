//! Time as an input: the protocol never reads a clock.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A point on a monotonic clock whose origin the caller chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    micros: u64,
}

impl Time {
    /// The clock's origin.
    pub const ZERO: Time = Time { micros: 0 };
    /// Later than every deadline.
    pub const NEVER: Time = Time { micros: u64::MAX };
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, duration: Duration) -> Time {
        let micros =
            duration.as_secs().saturating_mul(1_000_000).saturating_add(duration.subsec_micros().into());
        Time { micros: self.micros.saturating_add(micros) }
    }
}

impl Sub for Time {
    type Output = Duration;

    /// Zero if `earlier` is in fact later.
    fn sub(self, earlier: Time) -> Duration {
        Duration::from_micros(self.micros.saturating_sub(earlier.micros))
    }
}
