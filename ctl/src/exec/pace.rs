//! When a command may run.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Changes that come less than this far apart are taken together, until they have gone on for `LONGEST_BURST`.
pub const QUIET: Duration = Duration::from_millis(20);
pub const LONGEST_BURST: Duration = Duration::from_secs(1);

/// How many fifths of the window must have passed since the last run, the one before it, and so on. So a window has at
/// most four runs, and no run waits for more than two fifths of it. systemd allows five starts in ten seconds, of which
/// the service's own start may be one.
const FIFTHS_SINCE_RUN: [u32; 4] = [0, 1, 3, 5];
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// Spaces the runs of a command.
pub struct Pace {
    window: Duration,
    /// When the last runs ended, the latest first. The end counts, since a run may start a service at any point.
    ends: VecDeque<Instant>,
}

impl Pace {
    pub fn new(window: Duration) -> Pace {
        Pace { window, ends: VecDeque::new() }
    }

    pub fn note_end(&mut self, now: Instant) {
        self.ends.truncate(FIFTHS_SINCE_RUN.len() - 1);
        self.ends.push_front(now);
    }

    pub fn wait(&self, now: Instant) -> Duration {
        let waits = self.ends.iter().zip(FIFTHS_SINCE_RUN);
        waits
            .map(|(&end, fifths)| (self.window / 5 * fifths).saturating_sub(now - end))
            .max()
            .unwrap_or_default()
    }
}

/// The growing pause after failures.
#[derive(Default)]
pub struct Backoff(Option<(Instant, Duration)>);

impl Backoff {
    /// Returns the pause.
    pub fn note_failure(&mut self, now: Instant) -> Duration {
        let pause = self.0.map_or(FIRST_RETRY, |(_, last)| LONGEST_RETRY.min(last * 2));
        self.0 = Some((now, pause));
        pause
    }

    pub fn wait(&self, now: Instant) -> Duration {
        self.0.map_or(Duration::ZERO, |(since, pause)| pause.saturating_sub(now - since))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_window_has_five_runs_and_no_run_waits_long() {
        let window = Duration::from_secs(10);
        for seed in 0..200 {
            let (mut rng, mut pace) = (fastrand::Rng::with_seed(seed), Pace::new(window));
            let (mut now, mut runs) = (Instant::now(), Vec::new());
            for _ in 0..50 {
                now += Duration::from_millis(rng.u64(..=seed * 20));
                assert!(pace.wait(now) <= Duration::from_secs(4));
                now += pace.wait(now);
                runs.push(now);
                pace.note_end(now);
            }
            assert!(runs.windows(5).all(|five| five[4] - five[0] >= window));
        }
    }

    #[test]
    fn the_pause_doubles_up_to_a_minute() {
        let mut backoff = Backoff::default();
        let pauses = [(); 8].map(|()| backoff.note_failure(Instant::now()).as_secs());
        assert_eq!(pauses, [1, 2, 4, 8, 16, 32, 60, 60]);
    }
}
