//! A small JSON file that a thread of its own keeps up to date, so that the protocol thread never waits for a disk.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rift_kv_text::text_file;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::warn;

use crate::state_file;

/// Content that changes all the time gets one write in this long.
const PAUSE: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(1);

type Write = fn(&Path, &str) -> io::Result<()>;

pub struct BackgroundFile<T> {
    path: PathBuf,
    thread_name: &'static str,
    write: Write,
    shared: Arc<Mutex<Shared<T>>>,
    latest: Option<T>,
    /// Started by the first change.
    writer: Option<JoinHandle<()>>,
}

struct Shared<T> {
    unwritten: Option<T>,
    is_closing: bool,
    failure: Option<String>,
}

impl<T: Serialize + DeserializeOwned + Clone + PartialEq + Send + 'static> BackgroundFile<T> {
    pub fn new(path: PathBuf, thread_name: &'static str, write: Write) -> Self {
        let shared = Arc::new(Mutex::new(Shared { unwritten: None, is_closing: false, failure: None }));
        BackgroundFile { path, thread_name, write, shared, latest: None, writer: None }
    }

    /// For the start. `None` if there is no such file.
    pub fn read(&self) -> Result<Option<T>> {
        if !self.path.exists() {
            return Ok(None);
        }
        let content = serde_json::from_str(&text_file::read(&self.path)?);
        content.map(Some).with_context(|| format!("{} is damaged", self.path.display()))
    }

    /// Opens `NAME.json`, and gives its content too. If that cannot be read, the node starts without `what`.
    pub fn open(state_dir: &Path, name: &'static str, what: &str) -> (Self, T)
    where
        T: Default,
    {
        let file = BackgroundFile::new(state_dir.join(format!("{name}.json")), name, state_file::replace);
        let content = file.read().inspect_err(|error| {
            warn!(error = format!("{error:#}"), "starting without the {what} of the last run");
        });
        let content: T = content.ok().flatten().unwrap_or_default();
        (BackgroundFile { latest: Some(content.clone()), ..file }, content)
    }

    /// Has the content written, if it has changed.
    pub fn set(&mut self, content: T) {
        if self.latest.as_ref() == Some(&content) {
            return;
        }
        self.latest = Some(content.clone());
        self.shared.lock().unwritten = Some(content);
        if let Some(writer) = &self.writer {
            return writer.thread().unpark();
        }
        let (path, write, shared) = (self.path.clone(), self.write, self.shared.clone());
        let builder = thread::Builder::new().name(self.thread_name.into());
        match builder.spawn(move || keep_writing(&path, write, &shared)) {
            Ok(writer) => self.writer = Some(writer),
            Err(error) => self.shared.lock().failure = Some(format!("cannot start a thread: {error}")),
        }
    }

    /// For the start or the end, when nothing is being written.
    pub fn remove(&self) {
        // A file that stays is refused for its age.
        _ = std::fs::remove_file(&self.path);
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        self.shared.lock().failure.clone()
    }

    /// Waits for the last write.
    pub fn close(&mut self) {
        self.shared.lock().is_closing = true;
        if let Some(writer) = self.writer.take() {
            writer.thread().unpark();
            _ = writer.join();
        }
    }
}

fn keep_writing<T: Serialize>(path: &Path, write: Write, shared: &Mutex<Shared<T>>) {
    let mut pending = None;
    loop {
        let is_closing = {
            let mut shared = shared.lock();
            pending = shared.unwritten.take().or(pending);
            shared.is_closing
        };
        if let Some(content) = &pending {
            let outcome =
                serde_json::to_string(content).map_err(Into::into).and_then(|text| write(path, &text));
            pending.take_if(|_| outcome.is_ok());
            shared.lock().failure =
                outcome.err().map(|error| format!("cannot write {}: {error}", path.display()));
        }
        if is_closing {
            return;
        }
        thread::sleep(PAUSE);
        if pending.is_some() { thread::park_timeout(RETRY) } else { thread::park() }
    }
}
