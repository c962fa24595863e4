//! One seed, one history: a random fabric, what happens to it, and the checks on the outcome.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, Once};
use std::time::Duration;
use std::{fmt, panic, thread};

use anyhow::{Context, Result, anyhow, ensure};
use rift_proto::{Direction, Filter, KeyTarget, ProblemKind};

use super::cable::Noise;
use super::capture::Traffic;
use super::fabric::Draw;
use super::observe::EVERYTHING;
use super::schedule::Schedule;
use super::watcher::Notice;
use super::{key, millis, secs};

/// A history that broke a rule.
pub struct Failure {
    pub seed: u64,
    pub cause: anyhow::Error,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "seed {}: {:#}\n  {}", self.seed, self.cause, replay_hint(self.seed))
    }
}

fn replay_hint(seed: u64) -> String {
    format!("replay: cargo run --profile simulation -p rift-kv-tests --bin simulate -- replay {seed}")
}

thread_local! {
    static RUNNING_SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// A release build aborts on a panic, so the seed has to be printed before that.
fn name_the_seed_in_panics() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            RUNNING_SEED.get().inspect(|&seed| eprintln!("  {}", replay_hint(seed)));
        }));
    });
}

/// Runs the history of one seed, and returns the traffic that it took.
pub fn run(seed: u64, tracing: bool) -> Result<Traffic, Failure> {
    name_the_seed_in_panics();
    RUNNING_SEED.set(Some(seed));
    let outcome = panic::catch_unwind(|| Schedule::new(seed, tracing).play()).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(anyhow!("panicked: {}", message.unwrap_or("no message")))
    });
    RUNNING_SEED.set(None);
    outcome.map_err(|cause| Failure { seed, cause })
}

/// Runs many histories on every core. `report` hears of each failure as it is found.
pub fn run_all(seeds: Range<u64>, report: impl Fn(&Failure) + Sync) -> Vec<u64> {
    let (next, failed) = (AtomicU64::new(seeds.start), Mutex::new(Vec::new()));
    let work = || {
        let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for failure in claimed.take_while(|&seed| seed < seeds.end).filter_map(|seed| run(seed, false).err())
        {
            report(&failure);
            failed.lock().expect("no one panics with the lock").push(failure.seed);
        }
    };
    thread::scope(|scope| {
        (0..thread::available_parallelism().map_or(1, usize::from)).for_each(|_| _ = scope.spawn(work));
    });
    let mut failed = failed.into_inner().expect("no one panics with the lock");
    failed.sort_unstable();
    failed
}

impl Schedule {
    fn play(mut self) -> Result<Traffic> {
        self.add_watchers();
        let kind = self.rng.u32(..13);
        if kind != 4 {
            self.table_share = self.rng.pick(&[0.0, 0.1, 0.5]);
        }
        match kind {
            0 | 5 | 6 if self.net.renews_credentials && self.fabric.relays.is_empty() => {
                self.suffer_a_liar().context("with a liar")?
            }
            ..3 => self.harm_only_flooding().context("with faults to flooding only")?,
            3 => self.restart_on_clean_links().context("with restarts on clean links")?,
            // A TIE that only the clone issued could stay above a literal relay, unknown to the original.
            4 if self.fabric.relays.is_empty() => self.run_a_clone().context("with a clone")?,
            12 => self.keep_pace().context("with bulk on lossy links")?,
            10.. => self.restart_unnoticed().context("with restarts that keep adjacencies")?,
            _ => self.harm_everything().context("with faults of every kind")?,
        }
        self.stay_settled().context("after it had settled")?;
        Ok(self.net.traffic())
    }

    fn add_watchers(&mut self) {
        for &node in &self.fabric.nodes {
            let narrow = Filter {
                prefix: self.rng.chance(0.3).then(|| key(0).into()),
                direction: self.rng.pick(&[None, None, Some(Direction::North), Some(Direction::South)]),
                origin: self.rng.chance(0.2).then(|| self.rng.pick(&self.fabric.nodes)),
                transit: self.rng.chance(0.2),
            };
            self.net.watch(node, EVERYTHING);
            self.net.watch(node, narrow);
        }
    }

    fn check_watchers(&self, check: impl Fn(&[Notice]) -> Result<()>) -> Result<()> {
        self.net.hosts.iter().try_for_each(|(id, host)| {
            let mut watchers = host.watchers.iter();
            watchers
                .try_for_each(|watcher| check(&watcher.notices))
                .with_context(|| format!("a watcher at {id:?}"))
        })
    }

    fn harm_everything(&mut self) -> Result<()> {
        self.empty_values = true;
        for _round in 0..self.rng.u32(1..=2) {
            let fault_share = self.rng.pick(&[0.1, 0.3, 0.5]);
            for _ in 0..self.rng.u32(10..80) {
                if self.rng.chance(fault_share) {
                    self.disturb();
                } else {
                    self.publish();
                }
                self.pause();
            }
            self.end_noise();
            let repaired = self.rng.pick(&[0.5, 1.0, 1.0]);
            self.repair(repaired);
            self.outlast_stalls()?;
            self.settle_after_faults()?;
        }
        Ok(())
    }

    /// A stalled link rests for longer than the network takes to seem quiet.
    fn outlast_stalls(&mut self) -> Result<()> {
        for _ in 0..30 {
            self.net.run_for(secs(3));
            let is_stalled = |id| !self.net.problems_of(id, ProblemKind::FloodingStalled).is_empty();
            if !self.net.running().any(|(id, ..)| is_stalled(id)) {
                return Ok(());
            }
        }
        Err(anyhow!("a sound link is still named as stalled"))
    }

    /// A leaf cannot see a stale TIE return further up than its parents' parents. With a literal relay in
    /// between, that TIE goes only when the leaf next repeats its purges.
    fn settle_after_faults(&mut self) -> Result<()> {
        let outcome = self.net.try_settle();
        if outcome.is_ok() || self.fabric.relays.is_empty() || !self.net.has_nodes_beyond_grandparents() {
            return outcome;
        }
        self.net.run_for(secs(600));
        self.net.try_settle()
    }

    fn harm_only_flooding(&mut self) -> Result<()> {
        self.net.try_settle()?;
        let lost_at_first = self.net.adjacencies_lost();
        for step in 0..self.rng.u32(30..200) {
            if step % 25 == 0 {
                self.change_noise(true);
                self.add_limit(600);
            }
            self.publish();
            self.pause();
        }
        self.end_noise();
        self.net.try_settle()?;
        ensure!(self.net.adjacencies_lost() == lost_at_first, "an adjacency was lost");
        self.net.check_table_moves_forward()?;
        self.check_watchers(|notices| self.ledger.check_forward_only(notices))
    }

    /// Random loss costs only what it loses. It must not be taken for a reason to slow down.
    fn keep_pace(&mut self) -> Result<()> {
        const TIES: u32 = 400;
        /// What the fabric may need in all. Without pacing, it takes a tenth of that.
        const ALLOWED: Duration = secs(5);
        self.net.try_settle()?;
        let loss = self.rng.pick(&[0.1, 0.2]);
        let noise = Noise { loss, spares_lies: true, loses_batches: self.rng.bool(), ..Noise::default() };
        // A literal relay repeats a TIE only once a second.
        for &cable in &self.fabric.cables {
            let ends = [0, 1].map(|plug| self.net.cables[cable.0].plugs[plug].station);
            if !ends.iter().any(|end| self.fabric.relays.contains(end)) {
                let towards = self.rng.pick(&[None, Some(ends[0]), Some(ends[1])]);
                self.net.set_noise(cable, Noise { towards, ..noise });
            }
        }
        let (node, direction) = (self.some_node(), self.rng.pick(&[Direction::North, Direction::South]));
        for number in 0..TIES {
            self.net.try_put(node, direction, key(1000 + number), &[0; 600], KeyTarget::ALL)?;
        }
        self.net.run_for(ALLOWED);
        let in_time = self.net.check();
        self.end_noise();
        self.net.try_settle()?;
        in_time.with_context(|| format!("after {ALLOWED:?} at a loss of {loss}"))
    }

    fn restart_on_clean_links(&mut self) -> Result<()> {
        for _round in 0..2 {
            for _ in 0..self.rng.u32(10..40) {
                self.publish();
            }
            self.net.try_settle()?;
            let node = self.some_node();
            self.net.wipe(node);
            self.net.try_settle()?;
            let restart = self.net.now();
            self.net.start(node);
            self.publish();
            self.net.try_settle()?;
            // A literal relay lists a neighbour at once, so its old TIEs count until they are superseded.
            if self.fabric.relays.is_empty() {
                self.check_watchers(|notices| self.ledger.check_stays_gone(notices, node, restart))?;
            }
        }
        Ok(())
    }

    fn restart_unnoticed(&mut self) -> Result<()> {
        for _ in 0..self.rng.u32(20..60) {
            self.publish();
        }
        // Under loss, the old copy of a key that has just moved may outlast the one that hides it.
        let loss = self.rng.pick(&[0.0, 0.05, 0.15]);
        self.net.run_for(secs(if loss > 0.0 { 60 } else { 0 }));
        let jitter = millis(if loss > 0.0 { 5 } else { 0 });
        let noise = Noise { loss, jitter, spares_lies: true, ..Noise::default() };
        self.net.try_settle()?;
        for _round in 0..3 {
            self.fabric.cables.iter().for_each(|&cable| self.net.set_noise(cable, noise));
            let (node, since) = (self.some_node(), self.net.now());
            if self.rng.bool() {
                self.net.end_for_restart(node, 15);
                self.net.run_for(millis(self.rng.pick(&[30, 1000, 14_000])));
            } else {
                self.net.kill(node);
                self.net.run_for(millis(self.rng.pick(&[30, 1500])));
            }
            self.net.start(node);
            self.net.run_until(|net| !net.node(node).is_restarting());
            self.end_noise();
            self.net.try_settle()?;
            for (id, host, _) in self.net.running().filter(|it| it.0 != node) {
                let mut notices = host.watchers.iter().flat_map(|watcher| &watcher.notices);
                let of_key = notices.find(|notice| notice.at > since).map(|it| (it.at, it.position));
                let of_table = self.net.table_notices(id).iter().find(|notice| notice.at > since);
                ensure!(
                    of_key.is_none() && of_table.is_none(),
                    "{id:?} noticed the restart of {node:?} at {since:?}: {of_key:?}, {of_table:?}"
                );
            }
        }
        Ok(())
    }

    /// Old copies of moved keys go after a minute and purged TIEs after five. No view may notice.
    fn stay_settled(&mut self) -> Result<()> {
        let settled = self.net.now();
        if self.rng.chance(0.3) {
            self.net.run_for(secs(self.rng.pick(&[45, 45, 300])));
            self.net.try_settle()?;
        }
        self.check_watchers(|notices| match notices.last() {
            Some(notice) if notice.at > settled => Err(anyhow!("saw {:?} change", notice.position)),
            _ => Ok(()),
        })?;
        self.net.check_table_is_unchanged_since(settled)?;
        for (id, ..) in self.net.running().filter(|_| self.net.peers.is_empty()) {
            let problems = self.net.problems_of(id, ProblemKind::Credential);
            ensure!(problems.is_empty(), "{id:?} has {problems:?}");
            for label in [
                "malformed",
                "malformed-page",
                "ttl",
                "outer-fingerprint",
                "origin-fingerprint",
                "illegal-key",
            ] {
                ensure!(self.net.dropped(id, label) == 0, "{id:?} dropped a sound packet as {label}");
            }
        }
        Ok(())
    }
}
