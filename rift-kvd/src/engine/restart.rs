//! The file of adjacencies by which a restart goes unnoticed. Losing it only gives an ordinary start.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use rift_proto::{Node, NodeConfig, SavedState, Time};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::publications::MAX_WAIT;
use crate::background_file::BackgroundFile;
use crate::config::Config;
use crate::state_file;
use crate::storage::{StateDir, boot_id, uptime};

const FILE_NAME: &str = "adjacencies.json";
/// The node's state is looked at this soon after a turn, and no more often.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Even with no change it is written after this long, since its age tells when a daemon that crashed last ran.
const REFRESH_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Saved {
    boot_id: String,
    /// In microseconds.
    uptime: i64,
    links: BTreeSet<String>,
    node: Option<SavedState>,
}

pub struct RestartFile {
    file: BackgroundFile<Saved>,
    boot_id: String,
    latest: Option<SavedState>,
    written: Time,
    next_check: Time,
    is_check_owed: bool,
    /// How many LIEs the node had sent and received at the last check, if it had converged.
    converged_with_lies: Option<u64>,
    was_restarting: bool,
}

fn configured_links(config: &Config) -> BTreeSet<String> {
    let unicast = config.unicast.iter().map(|link| format!("{} to {}", link.local, link.remote));
    let listeners = config.listen.iter().map(|link| format!("on {}", link.address));
    let uplinks = config.uplinks.iter().map(|link| format!("to {}", link.remote));
    let interfaces = config.interfaces.iter().map(|interface| interface.name.clone());
    interfaces.chain(unicast).chain(listeners).chain(uplinks).collect()
}

/// Whether watches of keys should wait, since the view lacks what the last run showed.
pub fn awaits_database(node: &Node, now: Time) -> bool {
    node.is_relearning() && now < Time::ZERO + MAX_WAIT
}

impl RestartFile {
    /// Also gives the node, which has the last run's adjacencies if the neighbours are still waiting.
    pub fn open(state_dir: &StateDir, config: &Config, settings: NodeConfig) -> (RestartFile, Node) {
        let mut restart = RestartFile {
            file: BackgroundFile::new(state_dir.path().join(FILE_NAME), "adjacencies", state_file::overwrite),
            boot_id: boot_id(),
            latest: None,
            written: Time::ZERO,
            next_check: Time::ZERO,
            is_check_owed: false,
            converged_with_lies: None,
            was_restarting: false,
        };
        let resumed = restart.resume(config, settings.clone()).unwrap_or_else(|error| {
            warn!(error = format!("{error:#}"), "starting without the adjacencies of the last run");
            None
        });
        restart.was_restarting = resumed.is_some();
        if restart.was_restarting {
            info!("resuming the adjacencies of the last run");
        } else {
            restart.file.remove();
        }
        (restart, resumed.unwrap_or_else(|| Node::new(settings, Time::ZERO)))
    }

    fn resume(&self, config: &Config, settings: NodeConfig) -> Result<Option<Node>> {
        let Some(Saved { boot_id, uptime: saved_at, links, node: Some(state) }) = self.file.read()? else {
            return Ok(None);
        };
        ensure!(!self.boot_id.is_empty(), "the boot ID is unknown: set BOOT_ID");
        ensure!(boot_id == self.boot_id, "they are from another boot");
        ensure!(links.is_subset(&configured_links(config)), "they are for other links");
        let age =
            u64::try_from(uptime().saturating_sub(saved_at)).map_or(Duration::MAX, Duration::from_micros);
        Ok(Some(Node::resume(settings, &state, age, Time::ZERO)?))
    }

    /// Comes after each turn, and is told whether the node had an event in it.
    pub fn update(&mut self, node: &Node, had_event: bool, config: impl FnOnce() -> Arc<Config>, now: Time) {
        if self.was_restarting && !node.is_restarting() {
            self.was_restarting = false;
            info!("the restart is over");
        }
        // Flooding changes nothing in the state of a node that has converged, so it costs no wake-up for a check.
        let lies = node.counters().received.lie + node.counters().sent.lie;
        if now < self.next_check {
            self.is_check_owed |= had_event || self.converged_with_lies != Some(lies);
            return;
        }
        (self.next_check, self.is_check_owed) = (now + CHECK_INTERVAL, false);
        self.converged_with_lies = node.converged().then_some(lies);
        let state = node.saved_state();
        if state != self.latest || state.is_some() && now - self.written >= REFRESH_INTERVAL {
            self.written = now;
            self.save(state, &config());
        }
    }

    pub fn deadline(&self) -> Time {
        if self.is_check_owed { self.next_check } else { Time::NEVER }
    }

    fn save(&mut self, state: Option<SavedState>, config: &Config) {
        let (boot_id, links) = (self.boot_id.clone(), configured_links(config));
        self.file.set(Saved { boot_id, uptime: uptime(), links, node: state.clone() });
        self.latest = state;
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        self.file.failure()
    }

    /// Leaves the node's state for the next run, unless the node has ended its adjacencies.
    pub fn close(&mut self, node: &Node, config: &Config) {
        let Some(state) = node.saved_state() else {
            self.file.close();
            return self.file.remove();
        };
        self.save(Some(state), config);
        self.file.close();
        if let Some(error) = self.failure() {
            warn!(error, "other nodes will notice this restart");
        }
    }
}
