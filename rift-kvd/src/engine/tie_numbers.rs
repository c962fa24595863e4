//! The file that remembers which North TIE numbers this node has used, and the thread that writes it.
//!
//! Losing it loses no key. It only lets a deleted key come back above a router that was down meanwhile.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use rift_kv_text::text_file;
use rift_proto::UsedTieNumbers;
use tracing::warn;

use crate::state_file;
use crate::storage::StateDir;

const FILE_NAME: &str = "tie_numbers.json";
/// A bulk load takes new numbers all the time. It gets one write in this long.
const PAUSE: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(1);

pub struct TieNumberFile {
    path: PathBuf,
    latest: UsedTieNumbers,
    shared: Arc<Mutex<Shared>>,
    /// Started by the first change.
    writer: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    unwritten: Option<UsedTieNumbers>,
    is_closing: bool,
    failure: Option<String>,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read(path: &Path) -> Result<UsedTieNumbers> {
    if !path.exists() {
        return Ok(UsedTieNumbers::default());
    }
    serde_json::from_str(&text_file::read(path)?).with_context(|| format!("{} is damaged", path.display()))
}

impl TieNumberFile {
    pub fn open(state_dir: &StateDir) -> TieNumberFile {
        let path = state_dir.path().join(FILE_NAME);
        let latest = read(&path).unwrap_or_else(|error| {
            warn!(error = format!("{error:#}"), "starting without the TIE numbers of the last run");
            UsedTieNumbers::default()
        });
        TieNumberFile { path, latest, shared: Arc::default(), writer: None }
    }

    pub fn numbers(&self) -> &UsedTieNumbers {
        &self.latest
    }

    /// Has them written, if they have changed. It never waits for the disk.
    pub fn update(&mut self, numbers: UsedTieNumbers) {
        if numbers == self.latest {
            return;
        }
        lock(&self.shared).unwritten = Some(numbers.clone());
        self.latest = numbers;
        if let Some(writer) = &self.writer {
            return writer.thread().unpark();
        }
        let (path, shared) = (self.path.clone(), self.shared.clone());
        match thread::Builder::new().name("tie-numbers".into()).spawn(move || keep_writing(&path, &shared)) {
            Ok(writer) => self.writer = Some(writer),
            Err(error) => lock(&self.shared).failure = Some(format!("cannot start a thread: {error}")),
        }
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        lock(&self.shared).failure.clone()
    }

    /// Waits for the last write.
    pub fn close(&mut self) {
        lock(&self.shared).is_closing = true;
        if let Some(writer) = self.writer.take() {
            writer.thread().unpark();
            _ = writer.join();
        }
    }
}

fn keep_writing(path: &Path, shared: &Mutex<Shared>) {
    let mut pending = None;
    loop {
        let is_closing = {
            let mut shared = lock(shared);
            pending = shared.unwritten.take().or(pending);
            shared.is_closing
        };
        if let Some(numbers) = &pending {
            let outcome = serde_json::to_string(numbers)
                .map_err(Into::into)
                .and_then(|text| state_file::replace(path, &text));
            pending.take_if(|_| outcome.is_ok());
            lock(shared).failure =
                outcome.err().map(|error| format!("cannot write {}: {error}", path.display()));
        }
        if is_closing {
            return;
        }
        thread::sleep(PAUSE);
        if pending.is_some() { thread::park_timeout(RETRY) } else { thread::park() }
    }
}
