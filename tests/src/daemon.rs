//! Real daemons for tests. Every failure here is a panic, and a failing test prints each daemon's log.
//!
//! ```no_run
//! use rift_kv_client::{Filter, PutOptions};
//! use rift_kv_tests::daemon::{Config, Fabric};
//!
//! let [leaf, tof] = Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").start();
//! let watcher = tof.watch(&Filter::prefix("experimental"));
//! leaf.client().put("experimental/1/1", "hello", &PutOptions::north()).unwrap();
//! watcher.wait_for_put("experimental/1/1", "hello");
//! ```

mod config;
mod fabric;
mod watcher;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::{env, fs};

pub use config::Config;
pub use fabric::{Fabric, loopback_address};
pub use nix::sys::signal::Signal;
use rift_kv_client::messages::{Neighbor, Problem, Status};
use rift_kv_client::{Client, Direction, Entry, Filter, PutOptions, TableFilter, TableOptions};
use tempfile::TempDir;
pub use watcher::Watcher;

pub use crate::process::Launcher;
use crate::process::Process;
pub use crate::wait::{DEADLINE, wait_eq, wait_for, wait_until};

/// The path of `rift-kvd` or `rift-kvctl`, from the build that made the running test.
pub fn binary(name: &str) -> PathBuf {
    let test = env::current_exe().expect("cannot find the running test");
    let found = test.ancestors().skip(1).take(2).map(|dir| dir.join(name)).find(|path| path.is_file());
    found.unwrap_or_else(|| {
        panic!("{name} is not built: run `cargo test --workspace`, or `cargo build -p rift-kvd` first")
    })
}

/// One `rift-kvd`, with a temporary directory for its configuration, socket, state and log.
/// It dies when dropped, and with the thread that started it.
#[derive(Debug)]
pub struct Daemon {
    /// Declared before `dir`, so that the log is still there when it is dropped.
    process: Option<Process>,
    dir: TempDir,
    config: Config,
    launcher: Launcher,
    program: Option<PathBuf>,
}

impl Daemon {
    /// Writes the configuration and starts nothing.
    pub fn new(config: Config) -> Daemon {
        let dir = TempDir::with_prefix(format!("rift-{}-", config.name())).expect("cannot make a directory");
        let mut daemon = Daemon { process: None, dir, config, launcher: Launcher::default(), program: None };
        daemon.configure(|config| config);
        daemon
    }

    /// Runs it inside a wrapper from the next start on.
    pub fn launched_by(self, launcher: Launcher) -> Daemon {
        Daemon { launcher, ..self }
    }

    /// Runs another build than the test's own.
    pub fn built_at(self, program: &Path) -> Daemon {
        Daemon { program: Some(program.into()), ..self }
    }

    /// Calls [`start`](Self::start) and returns the daemon, to end a chain of calls.
    #[track_caller]
    pub fn started(mut self) -> Daemon {
        self.start();
        self
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn config_file(&self) -> PathBuf {
        self.dir().join("rift-kvd.toml")
    }

    pub fn socket(&self) -> PathBuf {
        self.dir().join("api.sock")
    }

    pub fn state_dir(&self) -> PathBuf {
        self.dir().join("state")
    }

    fn log_file(&self) -> PathBuf {
        self.dir().join("log")
    }

    /// Rewrites the configuration file. The daemon is not told.
    pub fn configure(&mut self, change: impl FnOnce(Config) -> Config) {
        self.config = change(self.config.clone());
        let text = self.config.render(&self.socket(), &self.state_dir());
        fs::write(self.config_file(), text).expect("cannot write the configuration");
    }

    /// Rewrites the configuration file and sends SIGHUP. The reload happens some time after.
    pub fn reload(&mut self, change: impl FnOnce(Config) -> Config) {
        self.configure(change);
        self.signal(Signal::SIGHUP);
    }

    /// `rift-kvd --config FILE`, with nothing in its environment that would override the file.
    pub fn command(&self) -> Command {
        let mut command = self.launcher.command(self.program.clone().unwrap_or_else(|| binary("rift-kvd")));
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"RIFT_KVD_") {
                command.env_remove(name);
            }
        }
        command.env_remove("NOTIFY_SOCKET").env_remove("JOURNAL_STREAM");
        command.arg("--config").arg(self.config_file());
        command
    }

    /// Starts it and waits until it answers.
    #[track_caller]
    pub fn start(&mut self) {
        self.spawn(self.command());
        self.wait_until_ready();
    }

    /// Starts a [`command`](Self::command), perhaps with more arguments, and does not wait.
    #[track_caller]
    pub fn spawn(&mut self, mut command: Command) {
        assert!(!self.is_running(), "{} is running already", self.name());
        self.process = Some(Process::spawn(&mut command, &self.log_file()));
    }

    #[track_caller]
    pub fn wait_until_ready(&mut self) {
        wait_until("the daemon to answer", || {
            assert!(self.is_running(), "{} ended as it started", self.name());
            self.try_client().and_then(|mut client| client.status()).is_ok()
        });
    }

    pub fn is_running(&mut self) -> bool {
        self.process.as_mut().is_some_and(|process| process.exit_status().is_none())
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the daemon was never started").id()
    }

    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        self.process.as_mut().expect("the daemon was never started").signal(signal);
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        self.process.as_mut().expect("the daemon was never started").wait_for_exit()
    }

    /// Sends SIGTERM and waits for a clean exit.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::SIGTERM);
        let status = self.wait_for_exit();
        assert!(status.success(), "{} ended with {status}", self.name());
    }

    /// Sends SIGUSR2 and waits for a clean exit.
    #[track_caller]
    pub fn end_for_restart(&mut self) {
        self.signal(Signal::SIGUSR2);
        let status = self.wait_for_exit();
        assert!(status.success(), "{} ended with {status}", self.name());
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&mut self) {
        self.signal(Signal::SIGKILL);
        self.wait_for_exit();
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    pub fn name(&self) -> &str {
        self.config.name()
    }

    /// All that it has printed, over every start.
    pub fn log(&self) -> String {
        self.process.as_ref().map(Process::log).unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{text:?} in the log of {}", self.name()), || self.log().contains(text));
    }

    /// A new connection, whose calls fail at the [`DEADLINE`].
    #[track_caller]
    pub fn client(&self) -> Client {
        self.try_client().unwrap_or_else(|error| panic!("cannot reach {}: {error:?}", self.name()))
    }

    fn try_client(&self) -> rift_kv_client::Result<Client> {
        let mut client = Client::connect(self.socket())?;
        client.set_timeout(Some(DEADLINE))?;
        Ok(client)
    }

    /// `rift-kvctl --socket PATH`.
    pub fn ctl(&self) -> Command {
        let mut command = Launcher::default().command(binary("rift-kvctl"));
        command.arg("--socket").arg(self.socket());
        command
    }

    /// Starts recording a watch, and waits for the end of its snapshot.
    pub fn watch(&self, filter: &Filter) -> Watcher {
        Watcher::start(self.client(), filter)
    }

    pub fn status(&self) -> Status {
        self.client().status().expect("status failed")
    }

    pub fn problems(&self) -> Vec<Problem> {
        self.client().health().expect("status failed").problems
    }

    /// Waits for a problem of this kind, and returns the first.
    #[track_caller]
    pub fn wait_for_problem(&self, kind: &str) -> Problem {
        wait_for(&format!("{kind} at {}", self.name()), || {
            self.problems().into_iter().find(|it| it.kind == kind)
        })
    }

    #[track_caller]
    pub fn wait_for_no_problem(&self) {
        wait_eq(&format!("the problems of {}", self.name()), || self.problems(), []);
    }

    pub fn neighbors(&self) -> Vec<Neighbor> {
        self.client().neighbors().expect("neighbors failed")
    }

    /// The item of [`neighbors`](Self::neighbors) for one interface.
    pub fn link(&self, interface: &str) -> Option<Neighbor> {
        self.neighbors().into_iter().find(|link| link.interface == interface)
    }

    /// Publishes a key with the default options.
    #[track_caller]
    pub fn put(&self, direction: Direction, key: &str, value: &str) {
        self.client().put(key, value, &PutOptions::new(direction)).expect("put failed");
    }

    /// The entries under a prefix, or of one key.
    pub fn list(&self, prefix: &str) -> Vec<Entry> {
        self.client().list(&Filter::prefix(prefix)).expect("list failed")
    }

    /// The values of [`list`](Self::list), as text.
    pub fn values(&self, prefix: &str) -> Vec<String> {
        self.list(prefix).iter().map(|entry| String::from_utf8_lossy(&entry.value).into()).collect()
    }

    /// Waits until the entries under a prefix have just these values, in order of key and origin.
    #[track_caller]
    pub fn wait_for_values(&self, prefix: &str, values: &[&str]) {
        wait_eq(&format!("{prefix} at {}", self.name()), || self.values(prefix), values);
    }

    /// Publishes an entry of the table with the default options.
    #[track_caller]
    pub fn table_put(&self, name: &str, value: impl AsRef<[u8]>) {
        self.client().table_put(name, value, &TableOptions::new()).expect("table.put failed");
    }

    /// Waits until some node's entry of this name has this value.
    #[track_caller]
    pub fn wait_for_entry(&self, name: &str, value: impl AsRef<[u8]>) {
        wait_until(&format!("{name} at {}", self.name()), || {
            let entries = self.client().table_list(&TableFilter::prefix(name)).unwrap_or_default();
            entries.iter().any(|entry| entry.value == value.as_ref())
        });
    }

    /// Waits until just this many links are three-way and, if any is, the node has converged.
    #[track_caller]
    pub fn wait_for_adjacencies(&self, count: usize) {
        let probe = || {
            let status = self.status();
            (status.adjacencies, status.converged)
        };
        wait_eq(&format!("(adjacencies, converged) at {}", self.name()), probe, (count, count > 0));
    }

    /// How often an adjacency has gone down, over all links.
    pub fn flaps(&self) -> u64 {
        self.neighbors().iter().map(|link| link.flaps).sum()
    }
}
