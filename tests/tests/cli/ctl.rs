//! Running rift-kvctl. A command line is split at spaces.

use std::fs;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use rift_kv_tests::daemon::{Config, Daemon, binary};
use rift_kv_tests::process::{Process, output_of};
use serde_json::Value;

/// A leaf with no links, and a name for one key and one prefix.
pub fn lone_node() -> Daemon {
    Daemon::new(Config::leaf("leaf", 1).with("[keys]\nvtep = 'experimental/1/1'\nroutes = '200'")).started()
}

pub fn command(daemon: &Daemon, line: &str) -> Command {
    let mut command = daemon.ctl();
    command.current_dir(daemon.dir()).args(line.split(' '));
    command
}

/// Starts a command with a log of its own. Each of `more` is one argument.
pub fn spawn(daemon: &Daemon, line: &str, more: &[&str]) -> Process {
    static LOGS: AtomicU32 = AtomicU32::new(0);
    let log = daemon.dir().join(format!("ctl-{}.log", LOGS.fetch_add(1, Ordering::Relaxed)));
    Process::spawn(command(daemon, line).args(more), &log)
}

/// A file in the commands' working directory. It is empty if it is missing.
pub fn read(daemon: &Daemon, file: &str) -> String {
    fs::read_to_string(daemon.dir().join(file)).unwrap_or_default()
}

/// What a command that succeeds prints.
#[track_caller]
pub fn ok(daemon: &Daemon, line: &str) -> String {
    output_of(&mut command(daemon, line))
}

#[track_caller]
pub fn json(daemon: &Daemon, line: &str) -> Value {
    serde_json::from_str(&ok(daemon, &format!("--json {line}"))).unwrap()
}

/// Checks that a command ends with status 1 and names the cause, and returns all it said.
#[track_caller]
pub fn refused(daemon: &Daemon, line: &str, cause: &str) -> String {
    let output = command(daemon, line).output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && errors.contains(cause), "{line}: {}: {errors}", output.status);
    errors
}

/// All that a command sends to a terminal. Needs `script`.
pub fn on_terminal(daemon: &Daemon, line: &str) -> String {
    let mut script = Command::new("script");
    script.args(["-qec", &format!("\"$CTL\" {line}"), "/dev/null"]).current_dir(daemon.dir());
    script.env("CTL", binary("rift-kvctl")).env("RIFT_KVD_SOCKET", daemon.socket());
    output_of(script.env("TERM", "xterm").env("SHELL", "/bin/sh"))
}
