//! The clock that measures the deadlines of stored keys with a `ttl`.
//!
//! Switches boot with a wrong time of day and correct it later. So deadlines are in file time: a clock that
//! belongs to the state file, and is never set. The time of day is used only to tell how long the host was
//! down.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{env, fs};

use nix::time::{ClockId, clock_gettime};

/// The time of day is taken to have been set when it has moved this far against file time.
const STEP_MICROS: u64 = 1_000_000;
/// How old the stored reading may get. If the time of day is behind after a power cut, a key lives at most
/// this much longer than it should.
const MAX_READING_AGE_MICROS: i64 = 600_000_000;

/// What all the clocks showed at one moment, in microseconds. Each commit stores one.
#[derive(Clone, Debug, Default)]
pub(super) struct Reading {
    pub file_time: i64,
    pub time_of_day: i64,
    pub uptime: i64,
    /// The kernel's ID of this boot, or empty if it is not known.
    pub boot_id: String,
}

impl Reading {
    /// A reading for a file whose clock starts at this time of day.
    pub fn starting_at(time: SystemTime) -> Reading {
        Reading { file_time: since_1970(time), time_of_day: since_1970(time), ..Reading::default() }
    }
}

#[derive(Clone)]
pub(super) struct Clock {
    started: Instant,
    started_at: i64,
    boot_id: String,
}

impl Clock {
    /// Continues from the last stored reading, plus the time that the daemon was down. The clock never goes
    /// back.
    pub fn resume(last: &Reading) -> Clock {
        let boot_id = boot_id();
        let downtime = if !boot_id.is_empty() && boot_id == last.boot_id {
            uptime().saturating_sub(last.uptime)
        } else {
            since_1970(SystemTime::now()).saturating_sub(last.time_of_day)
        };
        Clock { started: Instant::now(), started_at: last.file_time.saturating_add(downtime.max(0)), boot_id }
    }

    pub fn read(&self) -> Reading {
        Reading {
            file_time: self.time_at(Instant::now()),
            time_of_day: since_1970(SystemTime::now()),
            uptime: uptime(),
            boot_id: self.boot_id.clone(),
        }
    }

    pub fn time_at(&self, instant: Instant) -> i64 {
        self.started_at.saturating_add(micros(instant.saturating_duration_since(self.started)))
    }

    /// How long a deadline had to go when the clock was resumed.
    pub fn left_until(&self, deadline: i64) -> Duration {
        Duration::from_micros(deadline.saturating_sub(self.started_at).try_into().unwrap_or(0))
    }

    /// Whether the stored reading should be replaced, because it is old or the time of day has been set. It
    /// would mislead the next start.
    pub fn has_outdated(&self, stored: &Reading) -> bool {
        let now = self.read();
        let age = now.file_time.saturating_sub(stored.file_time);
        age > MAX_READING_AGE_MICROS
            || age.abs_diff(now.time_of_day.saturating_sub(stored.time_of_day)) > STEP_MICROS
    }
}

/// The kernel's ID of this boot. The systemd unit hides `/proc/sys`, and passes the ID in the environment
/// instead.
pub fn boot_id() -> String {
    let id = env::var("BOOT_ID").or_else(|_| fs::read_to_string("/proc/sys/kernel/random/boot_id"));
    id.unwrap_or_default().trim().replace('-', "")
}

/// Microseconds since boot, including any time that the host was suspended.
pub fn uptime() -> i64 {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(0, |time| micros(time.into()))
}

fn since_1970(time: SystemTime) -> i64 {
    micros(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}
