//! What one run has to work with: its namespaces, its size, and one build of the daemon.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, anyhow};
use rift_kv_tests::daemon::{Config, Daemon};
use rift_kv_tests::netns::{Host, Lab};

use crate::turns::{METRICS_SETTING, MeasuredDaemon, Turns};

pub const FULL_SIZE: u32 = 1_000_000;

pub struct Bench {
    pub lab: Lab,
    pub keys: u32,
    daemon: PathBuf,
    /// Each daemon reports here as it ends.
    turns: (Sender<Result<Turns>>, Receiver<Result<Turns>>),
}

impl Bench {
    pub fn new(daemon: &Path, keys: u32) -> Result<Bench> {
        let lab = Lab::new().map_err(|why| anyhow!("cannot make network namespaces: {why}"))?;
        Ok(Bench { lab, keys, daemon: daemon.into(), turns: mpsc::channel() })
    }

    pub fn reported_turns(&self) -> Result<Option<Turns>> {
        let reports = self.turns.1.try_iter().collect::<Result<Vec<_>>>()?;
        Ok(reports.into_iter().reduce(Turns::and))
    }

    /// A daemon that runs on every cable of its host.
    pub fn start_daemon(&self, host: &Host, config: Config) -> MeasuredDaemon {
        let config = config.interface("up*").interface("down*").with(METRICS_SETTING);
        // The build to compare with may be one that needs no key, and would refuse the setting.
        let help = rift_kv_tests::process::output_of(std::process::Command::new(&self.daemon).arg("--help"));
        let config = if help.contains("--no-auth") { config.no_auth() } else { config };
        MeasuredDaemon {
            daemon: Daemon::new(config).launched_by(host.launcher()).built_at(&self.daemon).started(),
            report: self.turns.0.clone(),
        }
    }

    pub fn start_on_loopback(&self, config: Config) -> Daemon {
        self.start_as_built(Daemon::new(config))
    }

    pub fn start_as_built(&self, daemon: Daemon) -> Daemon {
        daemon.built_at(&self.daemon).started()
    }

    /// A count or a time that shrinks with the number of keys, to a tenth at most.
    pub fn scaled(&self, full: u32) -> u32 {
        (f64::from(full) * (f64::from(self.keys) / f64::from(FULL_SIZE)).clamp(0.1, 1.0)) as u32
    }

    /// Time for the last acknowledgements, and for buffers to be freed.
    pub fn settle(&self) {
        sleep(Duration::from_millis(self.scaled(3000).into()));
    }
}
