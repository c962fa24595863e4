//! The engine's timer.
//!
//! Tokio's is set anew for every wait, and so twice for every update. This one stays set in the kernel.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use rift_proto::Time;

/// A wait of zero would stop the timer, and the kernel refuses one without end.
const WAITS: [Duration; 2] = [Duration::from_nanos(1), Duration::from_secs(3600)];

/// Readable from the time that it rings until it is set again.
pub struct Alarm {
    timer: TimerFd,
    rings_at: Time,
}

impl Alarm {
    pub fn new() -> nix::Result<Alarm> {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        Ok(Alarm { timer, rings_at: Time::NEVER })
    }

    /// Never moves it to a later time: most deadlines recede before they are due, and one needless
    /// wake-up is cheaper than following each.
    pub fn ring_by(&mut self, deadline: Time, now: Time) {
        if deadline < self.rings_at {
            self.set(deadline, now);
        }
    }

    /// As [`ring_by`](Self::ring_by), for the task that it wakes. Silences it if it has rung.
    pub fn rewind(&mut self, deadline: Time, now: Time) {
        if deadline < self.rings_at || self.rings_at <= now {
            self.set(deadline, now);
        }
    }

    fn set(&mut self, deadline: Time, now: Time) {
        let wait = (deadline - now).clamp(WAITS[0], WAITS[1]);
        self.rings_at = now + wait;
        let expiration = Expiration::OneShot(wait.into());
        self.timer.set(expiration, TimerSetTimeFlags::empty()).expect("the timer and the time are valid");
    }
}

impl AsFd for Alarm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.timer.as_fd()
    }
}
