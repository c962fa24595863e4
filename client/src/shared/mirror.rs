//! A local copy of some entries that outlasts the daemon's restarts.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rift_proto::{Key, SystemId};
use serde_json::{Value, json};

use super::client::Client;
use super::{flavored, sleep};
use crate::error::{Error, Result};
use crate::event::WatchId;
use crate::messages::Entry;
use crate::options::Filter;
use crate::params::Watching;
use crate::replica::{Change, Doubt, Mirrored, Replica};
use crate::table::{TableEntry, TableFilter};
use crate::{REPLY_TIMEOUT, RETRY_INTERVAL};

/// How long to wait for a restarted daemon to converge. It is several times what a million keys take to
/// arrive.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(60);

/// A copy of the keys or table entries that match a filter. Each call of [`wait`](Self::wait) brings it up to
/// date.
///
/// While the daemon is away, the mirror keeps what it has. A restarted daemon starts out knowing nothing, so
/// an entry that it lacks may only be late. That entry is deleted once the daemon has been converged for
/// three seconds, or has had no links for that long. Failing that, it is deleted when the mirror's
/// [patience](Self::set_patience) ends.
#[derive(Debug)]
pub struct Mirror<E: Mirrored = Entry> {
    socket: PathBuf,
    filter: Value,
    patience: Duration,
    replica: Replica<E>,
    link: Option<Link>,
}

#[derive(Debug)]
struct Link {
    client: Client,
    watch: WatchId,
}

#[flavored]
impl Mirror<Entry> {
    /// Connects and loads the present keys, which the first [`wait`](Self::wait) reports as puts.
    pub async fn open(socket: impl AsRef<Path>, filter: Filter) -> Result<Self> {
        Self::load(socket.as_ref().into(), json!(filter), Replica::new(false)).await
    }

    /// The south entry of a key.
    pub fn south(&self, key: Key) -> Option<&Entry> {
        self.replica.entries.get(&(key, None))
    }

    /// One node's north entry of a key.
    pub fn north(&self, key: Key, origin: SystemId) -> Option<&Entry> {
        self.replica.entries.get(&(key, Some(origin)))
    }
}

#[flavored]
impl Mirror<TableEntry> {
    /// Connects and loads the present table entries, which the first [`wait`](Self::wait) reports as puts.
    pub async fn open_table(socket: impl AsRef<Path>, filter: TableFilter) -> Result<Self> {
        Self::load(socket.as_ref().into(), json!(filter), Replica::new(filter.latest)).await
    }

    /// The entries of one name, in order of origin.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &TableEntry> + use<'_> {
        let origins = (name.to_owned(), None)..=(name.to_owned(), Some(SystemId(u64::MAX)));
        self.replica.entries.range(origins).map(|(_, entry)| entry)
    }

    /// The latest entry of a name.
    pub fn latest(&self, name: &str) -> Option<&TableEntry> {
        self.named(name).max_by_key(|entry| (entry.version, entry.origin))
    }
}

#[flavored]
impl<E: Mirrored> Mirror<E> {
    async fn load(socket: PathBuf, filter: Value, replica: Replica<E>) -> Result<Self> {
        let mut mirror = Mirror { socket, filter, patience: DEFAULT_PATIENCE, replica, link: None };
        while !mirror.is_current() {
            mirror.step(REPLY_TIMEOUT).await?;
        }
        Ok(mirror)
    }

    /// How long to keep entries that a restarted daemon lacks, if it does not converge. By default a minute.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
    }

    /// Every entry, in order of key or name, and then of origin.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &E> {
        self.replica.entries.values()
    }

    /// Whether the daemon was there at the last [`wait`](Self::wait), and had confirmed every entry.
    pub fn is_current(&self) -> bool {
        self.link.is_some() && self.replica.is_current()
    }

    /// Waits for changes, applies them and returns them. The list is empty if the timeout passed, or if only
    /// [`is_current`](Self::is_current) changed. It reconnects by itself, and returns only errors that
    /// reconnecting would not cure.
    pub async fn wait(&mut self, timeout: Option<Duration>) -> Result<Vec<Change<E>>> {
        let (start, was_current) = (Instant::now(), self.is_current());
        let left = || timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
        while self.replica.changes.is_empty() && self.is_current() == was_current {
            if let Err(error) = self.step(left().min(REPLY_TIMEOUT)).await {
                self.link = None;
                if !error.is_transient() {
                    return Err(error);
                }
                sleep(left().min(RETRY_INTERVAL)).await;
            }
            if left().is_zero() {
                break;
            }
        }
        Ok(std::mem::take(&mut self.replica.changes))
    }

    /// Takes in one notification, if one comes in time.
    async fn step(&mut self, timeout: Duration) -> Result<()> {
        let Some(link) = &mut self.link else {
            let client = Client::connect(&self.socket).await?;
            return self.watch(client, Some(Doubt::begin())).await;
        };
        let timeout = match self.replica.doubt() {
            None => timeout,
            Some(doubt) => {
                if doubt.is_check_due() && doubt.has_ended(link.is_settled().await?, self.patience) {
                    return self.watch_afresh().await;
                }
                timeout.min(RETRY_INTERVAL)
            }
        };
        link.client.set_timeout(Some(timeout))?;
        match link.client.next_events().await {
            Ok(next) => next.events.into_iter().for_each(|event| self.replica.apply(event)),
            Err(Error::TimedOut) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Replaces the watch with a new one. Events may lag behind the status, so only a new snapshot proves
    /// that an entry is gone.
    async fn watch_afresh(&mut self) -> Result<()> {
        let Some(Link { mut client, watch }) = self.link.take() else { return Ok(()) };
        client.unwatch(watch).await?;
        self.watch(client, None).await
    }

    async fn watch(&mut self, mut client: Client, doubt: Option<Doubt>) -> Result<()> {
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        let Watching { watch } = client.connection.call(E::WATCH_METHOD, &self.filter).await?;
        self.replica.begin_watch(doubt);
        self.link = Some(Link { client, watch });
        Ok(())
    }
}

#[flavored]
impl Link {
    /// Whether the daemon has nothing more to wait for: it has converged, or it has no links and never will
    /// converge.
    async fn is_settled(&mut self) -> Result<bool> {
        self.client.set_timeout(Some(REPLY_TIMEOUT))?;
        Ok(self.client.status().await?.converged || self.client.neighbors().await?.is_empty())
    }
}
