//! `--check` and `--exec`: when they run, and what they are told.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::args::table::Sync;
use crate::exec::{Backoff, Busy, Failure, Pace, Shell};
use crate::output;

/// Files that change less than this far apart cause one run, until that has been put off for `LONGEST_DELAY`. It is
/// longer than a script takes from one put to the next.
const QUIET: Duration = Duration::from_millis(300);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Wrote,
    Removed,
    /// It was already right when sync started.
    Kept,
}

#[derive(Clone, Serialize)]
pub struct Change {
    pub action: Action,
    pub file: String,
    pub path: String,
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
}

/// A command, and how its last run went.
pub struct Hook<'a> {
    title: &'static str,
    shell: Shell<'a>,
    prefix: &'a str,
    backoff: Backoff,
    pub failure: Option<String>,
}

impl<'a> Hook<'a> {
    pub fn check(options: &'a Sync) -> Option<Hook<'a>> {
        options.check.as_ref().map(|script| Hook::new("check", script, options))
    }

    fn new(title: &'static str, script: &'a std::ffi::OsStr, options: &'a Sync) -> Hook<'a> {
        let shell = Shell { script, timeout: options.limits.exec_timeout };
        Hook { title, shell, prefix: &options.prefix, backoff: Backoff::default(), failure: None }
    }

    /// For new content, which may be the cure.
    pub fn forget_failure(&mut self) {
        (self.backoff, self.failure) = (Backoff::default(), None);
    }

    pub fn wait(&self) -> Duration {
        self.backoff.wait(Instant::now())
    }

    /// Runs it on a directory, and within that if `enters`. Returns whether it succeeded.
    pub fn run<'c>(
        &mut self,
        directory: io::Result<impl AsRef<Path>>,
        enters: bool,
        changes: impl Iterator<Item = &'c Change>,
        busy: &Busy,
    ) -> bool {
        let attempt = || -> Result<(), Failure> {
            let (directory, mut command, mut lines) = (directory?, self.shell.command(), Vec::new());
            { changes }.try_for_each(|change| output::write_json(&mut lines, change))?;
            command.env("RIFT_SYNC_PREFIX", self.prefix).env("RIFT_SYNC_DIR", directory.as_ref());
            if enters {
                command.current_dir(&directory);
            }
            self.shell.run_with_file(command, "RIFT_SYNC_CHANGES", &lines, busy)
        };
        let Err(failure) = attempt() else {
            self.forget_failure();
            return true;
        };
        let (title, pause) = (self.title, self.backoff.note_failure(Instant::now()).as_secs());
        output::remark(format_args!("the {title} {}; it runs again in {pause} s", failure.how()));
        self.failure = Some(format!("the {title} {failure}"));
        false
    }
}

/// `--exec`, and the changes that it has yet to succeed on.
pub struct Reload<'a> {
    pub hook: Hook<'a>,
    pace: Pace,
    /// `None` if no run is owed.
    owed: Option<BTreeMap<String, Change>>,
    /// The first and the last change since the last run.
    burst: Option<(Instant, Instant)>,
}

impl<'a> Reload<'a> {
    pub fn new(options: &'a Sync) -> Option<Reload<'a>> {
        let hook = Hook::new("command", options.exec.as_ref()?, options);
        Some(Reload { hook, pace: Pace::new(options.limits.exec_window), owed: None, burst: None })
    }

    /// Makes a run due, even with no changes.
    pub fn owe(&mut self, changes: Vec<Change>) {
        if changes.iter().any(|change| change.action != Action::Kept) {
            self.hook.forget_failure();
            let now = Instant::now();
            self.burst = Some((self.burst.map_or(now, |(first, _)| first), now));
        }
        self.owed.get_or_insert_default().extend(changes.into_iter().map(|it| (it.file.clone(), it)));
    }

    /// `None` if no run is owed.
    pub fn wait(&self) -> Option<Duration> {
        let for_quiet = self.burst.map_or(Duration::ZERO, |(first, last)| {
            QUIET.saturating_sub(last.elapsed()).min(LONGEST_DELAY.saturating_sub(first.elapsed()))
        });
        self.owed.as_ref().map(|_| for_quiet.max(self.pace.wait(Instant::now())).max(self.hook.wait()))
    }

    pub fn run(&mut self, directory: &Path, busy: &Busy) {
        let changes = self.owed.iter().flat_map(BTreeMap::values);
        if self.hook.run(std::path::absolute(directory), false, changes, busy) {
            self.owed = None;
        }
        self.pace.note_end(Instant::now());
        self.burst = None;
    }
}
