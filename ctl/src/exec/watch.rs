//! `watch --exec`, of keys or of the table.

use std::ffi::OsStr;
use std::hash::{DefaultHasher, Hasher};
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use rift_kv_client::{Mirror, Mirrored};

use super::command::Shell;
use super::pace::{Backoff, LONGEST_BURST, Pace, QUIET};
use super::startup::{POLL_INTERVAL, Startup};
use super::supervisor::busy;
use crate::args::shared::ExecLimits;
use crate::daemon::{self, connect};
use crate::names::{Names, Shown};
use crate::output;

/// `is_latest` says that the mirror has one entry of each name, whatever its origin.
pub fn watch<E: Mirrored + Shown>(
    socket: &Path,
    open: impl Fn() -> rift_kv_client::Result<Mirror<E>>,
    is_latest: bool,
    script: &OsStr,
    limits: &ExecLimits,
) -> Result<()> {
    let mut mirror = open_when_ready(socket, open)?;
    let (shell, mut names) = (Shell { script, timeout: limits.exec_timeout }, Names::for_entries::<E>());
    let (mut pace, mut backoff) = (Pace::new(limits.exec_window), Backoff::default());
    let (mut last_seen, mut last_success, mut timeout) = (None, None, Some(Duration::ZERO));
    loop {
        take_changes(&mut mirror, timeout)?;
        let mut hasher = DefaultHasher::new();
        mirror.entries().for_each(|entry| entry.hash_content(is_latest, &mut hasher));
        let content = Some(hasher.finish());
        if std::mem::replace(&mut last_seen, content) != content {
            backoff = Backoff::default();
        }
        // Changes may have cancelled out while the command ran.
        let now = Instant::now();
        timeout = (last_success != content).then(|| pace.wait(now).max(backoff.wait(now)));
        if timeout != Some(Duration::ZERO) {
            continue;
        }
        // If the daemon has just gone away, use the names that are already known.
        if let Ok(mut client) = connect(socket) {
            _ = names.learn_of(&mut client, mirror.entries().map(Shown::origin));
        }
        let mut lines = Vec::new();
        mirror.entries().try_for_each(|entry| output::write_json(&mut lines, &names.annotate(entry)))?;
        let outcome = shell.run_on(&lines, &busy());
        pace.note_end(Instant::now());
        last_success = content.filter(|_| outcome.is_ok());
        if let Err(failure) = outcome {
            let pause = backoff.note_failure(Instant::now()).as_secs();
            output::remark(format_args!("the command {failure}; it runs again in {pause} s"));
        }
    }
}

fn open_when_ready<T>(socket: &Path, open: impl Fn() -> rift_kv_client::Result<T>) -> Result<T> {
    let mut startup = Startup::default();
    loop {
        let is_ready = connect(socket).and_then(|mut client| startup.advance(&mut client));
        match is_ready.and_then(|is_ready| is_ready.then(&open).transpose()) {
            Ok(Some(opened)) => return Ok(opened),
            Ok(None) => {}
            Err(error) => startup.endure(error)?,
        }
        sleep(POLL_INTERVAL);
    }
}

/// Waits for the next burst of changes, or for the daemon to go or come.
fn take_changes<E: Mirrored>(mirror: &mut Mirror<E>, timeout: Option<Duration>) -> Result<()> {
    let was_current = mirror.is_current();
    if !mirror.wait(timeout)?.is_empty() {
        let start = Instant::now();
        while start.elapsed() < LONGEST_BURST && !mirror.wait(Some(QUIET))?.is_empty() {}
    }
    if mirror.is_current() != was_current {
        daemon::remark_on_presence(mirror.is_current());
    }
    Ok(())
}
