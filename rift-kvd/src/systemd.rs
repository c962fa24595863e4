//! Tells a service manager how the daemon is doing. Without one, none of this does anything.

use std::time::Duration;

use rift_proto::Time;
use sd_notify::NotifyState;

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    // `Type=notify-reload` tells this reload from an earlier one by the time.
    match NotifyState::monotonic_usec_now() {
        Ok(now) => notify(&[NotifyState::Reloading, now]),
        Err(_) => notify(&[NotifyState::Reloading]),
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!(%error, "cannot notify the service manager");
    }
}

/// Driven by the engine task, so that it vouches for the work that matters.
pub struct Watchdog {
    period: Duration,
    due: Time,
}

impl Watchdog {
    pub fn from_environment() -> Watchdog {
        match sd_notify::watchdog_enabled() {
            // sd_watchdog_enabled(3) recommends half the timeout.
            Some(timeout) if !timeout.is_zero() => Watchdog { period: timeout / 2, due: Time::ZERO },
            _ => Watchdog { period: Duration::MAX, due: Time::NEVER },
        }
    }

    pub fn poll_timeout(&self) -> Time {
        self.due
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.due <= now {
            self.due = now + self.period;
            notify(&[NotifyState::Watchdog]);
        }
    }
}
