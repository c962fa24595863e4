//! What each `table sync` on this node has applied. It travels in the node's member record.
//!
//! A receipt outlasts its client, and the daemon, as a failure. Otherwise a node whose sync has died would drop out
//! of a rollout, and the others would look unanimous.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rift_proto::wire::{Binary, SyncReceipt};
use rift_proto::{Digest, Layers, Name};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::background_file::BackgroundFile;
use crate::storage::StateDir;

/// Other nodes remember a member record of up to 8 KiB, of which the rest takes up to 3 KiB. So the receipts may take
/// this much, and this much of that without their messages.
const MAX_BYTES: usize = 5 << 10;
const MAX_BYTES_WITHOUT_MESSAGES: usize = 4 << 10;
const MAX_MESSAGE_BYTES: usize = 512;
/// What a receipt takes on the wire besides its texts, and what each override adds.
const RECEIPT_FRAMING: usize = 66;
const OVERRIDE_FRAMING: usize = 4;

#[derive(Clone, PartialEq)]
pub struct Receipt {
    pub layers: Layers,
    /// `None` while the files are being changed, or the command has yet to succeed.
    pub digest: Option<Digest>,
    pub has_failed: bool,
    pub message: String,
}

/// A prefix and a directory, which identify a sync.
type SyncId = (Name, String);

struct Kept {
    receipt: Receipt,
    /// The number of the reporter, while it is connected.
    reporter: Option<u64>,
}

/// What is stored of a sync.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Stored {
    prefix: String,
    overrides: Vec<String>,
    directory: String,
}

pub struct Receipts {
    state: Mutex<State>,
    pub(super) changed: Notify,
}

struct State {
    kept: BTreeMap<SyncId, Kept>,
    last_reporter: u64,
    file: BackgroundFile<Vec<Stored>>,
}

/// A client that sends receipts. Its syncs count as running for as long as this lives.
pub struct Reporter {
    receipts: Arc<Receipts>,
    number: u64,
}

/// The member record has no room for another receipt.
pub struct NoRoom;

fn wire_size(layers: &Layers) -> usize {
    let overrides = layers.overrides.iter().map(|it| OVERRIDE_FRAMING + it.as_str().len());
    RECEIPT_FRAMING + layers.prefix.as_str().len() + overrides.sum::<usize>()
}

/// Cuts out the middle, since a message begins with what failed and ends with why.
fn shortened(message: &str, max_bytes: usize) -> String {
    const GAP: &str = "…";
    if message.len() <= max_bytes {
        return message.into();
    }
    let room = max_bytes.saturating_sub(GAP.len());
    let start = &message[..message.floor_char_boundary(room / 3)];
    let end = &message[message.ceil_char_boundary(message.len() - (room - start.len()))..];
    format!("{start}{GAP}{end}")
}

impl Stored {
    fn restore(self) -> Option<(SyncId, Kept)> {
        let overrides = self.overrides.iter().map(|it| it.parse().ok()).collect::<Option<_>>()?;
        let layers = Layers { prefix: self.prefix.parse().ok()?, overrides };
        let id = (layers.prefix.clone(), self.directory);
        let receipt = Receipt { layers, digest: None, has_failed: false, message: String::new() };
        Some((id, Kept { receipt, reporter: None }))
    }
}

impl State {
    fn store(&mut self) {
        let stored = self.kept.iter().map(|((prefix, directory), kept)| Stored {
            prefix: prefix.to_string(),
            overrides: kept.receipt.layers.overrides.iter().map(Name::to_string).collect(),
            directory: directory.clone(),
        });
        self.file.set(stored.collect());
    }
}

impl Receipts {
    pub(super) fn open(state_dir: &StateDir) -> Arc<Receipts> {
        let (file, stored) = BackgroundFile::<Vec<Stored>>::open(state_dir.path(), "syncs", "syncs");
        let kept = stored.into_iter().filter_map(Stored::restore).collect();
        Arc::new(Receipts {
            state: Mutex::new(State { kept, last_reporter: 0, file }),
            changed: Notify::new(),
        })
    }

    pub fn reporter(self: &Arc<Self>) -> Reporter {
        let mut state = self.lock();
        state.last_reporter += 1;
        Reporter { receipts: self.clone(), number: state.last_reporter }
    }

    /// Drops the receipts of a prefix whose syncs are not running, and counts them.
    pub fn forget(&self, prefix: &Name) -> usize {
        let mut state = self.lock();
        let forgotten =
            state.kept.extract_if(.., |id, kept| id.0 == *prefix && kept.reporter.is_none()).count();
        state.store();
        self.changed.notify_one();
        forgotten
    }

    pub(super) fn for_member_record(&self) -> Vec<SyncReceipt> {
        let kept = &self.lock().kept;
        let room = MAX_BYTES.saturating_sub(kept.values().map(|it| wire_size(&it.receipt.layers)).sum());
        let messages = kept.values().filter(|it| it.reporter.is_none() || !it.receipt.message.is_empty());
        let share = room / messages.count().max(1);
        let describe = |((prefix, directory), Kept { receipt, reporter }): (&SyncId, &Kept)| SyncReceipt {
            prefix: prefix.to_string(),
            overrides: receipt.layers.overrides.iter().map(Name::to_string).collect(),
            digest: receipt.digest.map(|digest| Binary(digest.0.to_vec().into())),
            has_failed: receipt.has_failed || reporter.is_none(),
            message: match reporter {
                Some(_) => shortened(&receipt.message, share),
                None => shortened(&format!("table sync is not running for {directory}"), share),
            },
        };
        kept.iter().map(describe).collect()
    }

    /// Why the file is out of date, if it is.
    pub(super) fn failure(&self) -> Option<String> {
        self.lock().file.failure()
    }

    /// Waits for the last write.
    pub(super) fn close(&self) {
        self.lock().file.close();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reporter {
    pub fn report(&self, directory: &str, mut receipt: Receipt) -> Result<(), NoRoom> {
        let id = (receipt.layers.prefix.clone(), directory.to_owned());
        let mut state = self.receipts.lock();
        let others = state.kept.iter().filter(|it| *it.0 != id).map(|it| wire_size(&it.1.receipt.layers));
        if others.sum::<usize>() + wire_size(&receipt.layers) > MAX_BYTES_WITHOUT_MESSAGES {
            return Err(NoRoom);
        }
        receipt.message = shortened(&receipt.message, MAX_MESSAGE_BYTES);
        state.kept.insert(id, Kept { receipt, reporter: Some(self.number) });
        state.store();
        self.receipts.changed.notify_one();
        Ok(())
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        for kept in self.receipts.lock().kept.values_mut() {
            kept.reporter.take_if(|number| *number == self.number);
        }
        self.receipts.changed.notify_one();
    }
}
