//! Child processes that cannot outlive a test.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{env, io, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::wait::wait_for;

/// How much of a log a failing test prints.
const LOG_LINES_SHOWN: usize = 60;

/// The words that come before a program on its command line, such as `nsenter --net …` or `prlimit …`.
/// Each must `exec` the next, so that the child's process ID is the program's.
#[derive(Clone, Debug, Default)]
pub struct Launcher(Vec<OsString>);

impl Launcher {
    /// Adds a wrapper inside those already there.
    pub fn then(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Launcher {
        self.0.extend(words.into_iter().map(|word| word.as_ref().into()));
        self
    }

    /// A command that the kernel kills when the *thread* that spawned it ends, however that happens.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        // `setpriv` comes last, because a change of credentials would clear the death signal.
        let words = self.clone().then(["setpriv", "--pdeathsig", "KILL"]).then([program]).0;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).env("PATH", search_path()).stdin(Stdio::null());
        command
    }
}

/// `PATH`, plus the directories of `ip` and `nft`, which an ordinary user's often lacks.
fn search_path() -> OsString {
    let mut path = env::var_os("PATH").unwrap_or_default();
    path.push(":/usr/sbin:/sbin");
    path
}

/// Whether a program of this name can be run.
pub fn is_installed(program: &str) -> bool {
    env::split_paths(&search_path()).any(|directory| directory.join(program).is_file())
}

/// Says that the calling test cannot run on this system. Under `CI=true` that is a failure.
#[track_caller]
pub fn skip(why: &str) {
    assert!(env::var_os("CI").is_none_or(|ci| ci != "true"), "CI must run this test, but {why}");
    // Unlike `eprintln!`, this shows even though the harness hides a passing test's output.
    let _ = writeln!(io::stderr(), "SKIPPED {}: {why}", thread::current().name().unwrap_or("a test"));
}

/// Runs a command to its end and returns what it printed. Panics if it fails.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

/// A running program whose output is appended to a file. Dropping it kills it, and prints the end of
/// that file if the test is failing.
#[derive(Debug)]
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn spawn(command: &mut Command, log: &Path) -> Process {
        let open = || File::options().create(true).append(true).open(log).expect("cannot open the log");
        let child = command.stdout(open()).stderr(open()).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Process { child, log: log.into() }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).expect("cannot read the log")).into()
    }

    /// `None` while it runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("cannot ask after a child")
    }

    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        // Once a process has been reaped, its ID may belong to another.
        assert_eq!(self.exit_status(), None, "cannot send {signal}: the process has ended");
        kill(Pid::from_raw(self.id() as i32), signal).expect("cannot signal a child");
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.exit_status())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let ended = self.child.try_wait().ok().flatten();
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let log = fs::read(&self.log).unwrap_or_default();
            let log = String::from_utf8_lossy(&log);
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
            let state = ended.map_or("still running".into(), |status| status.to_string());
            eprintln!("---- {} ({state})\n{tail}", self.log.display());
        }
    }
}
