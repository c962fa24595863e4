//! A local copy of some entries that outlasts the daemon's restarts.

mod replica;

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use rift_proto::{Key, SystemId};

use self::replica::{Replica, identity};
use crate::client::Client;
use crate::error::{Error, Result};
use crate::event::{Event, WatchId};
use crate::messages::Entry;
use crate::options::Filter;
use crate::{REPLY_TIMEOUT, RETRY_INTERVAL};

/// `converged` speaks only for the adjacencies that are up. In one default hold time the others follow.
const SETTLING_TIME: Duration = Duration::from_secs(3);
/// Several times what a million keys take to arrive.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(60);

/// How a [`Mirror`] has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// A new entry, or a new value or mask.
    Put(Entry),
    /// An entry that is gone, as it last was.
    Delete(Entry),
}

/// A copy of the entries that match a filter, brought up to date whenever it [`wait`](Self::wait)s.
///
/// While the daemon is away it keeps what it has. A daemon that is back starts out knowing nothing, so an
/// entry that it lacks is deleted only once it has been converged, or without links, for three seconds, or
/// else when the mirror's [patience](Self::set_patience) ends.
///
/// ```no_run
/// use rift_kv_client::{DEFAULT_SOCKET, Filter, Mirror};
///
/// let mut vteps = Mirror::open(DEFAULT_SOCKET, Filter::prefix("experimental/1/1"))?;
/// loop {
///     for change in vteps.wait(None)? {
///         println!("{change:?}; now {} entries", vteps.entries().len());
///     }
/// }
/// # Ok::<(), rift_kv_client::Error>(())
/// ```
#[derive(Debug)]
pub struct Mirror {
    socket: PathBuf,
    filter: Filter,
    patience: Duration,
    replica: Replica,
    link: Option<Link>,
}

#[derive(Debug)]
struct Link {
    client: Client,
    watch: WatchId,
    synced: bool,
    /// Present while an entry that this daemon lacks may only be late.
    doubt: Option<Doubt>,
}

#[derive(Debug)]
struct Doubt {
    since: Instant,
    next_check: Instant,
    settled_since: Option<Instant>,
}

impl Mirror {
    /// Connects and loads the present entries, which the first [`wait`](Self::wait) reports as puts.
    pub fn open(socket: impl AsRef<Path>, filter: Filter) -> Result<Mirror> {
        let socket = socket.as_ref().into();
        let mut mirror =
            Mirror { socket, filter, patience: DEFAULT_PATIENCE, replica: Replica::default(), link: None };
        while !mirror.is_current() {
            mirror.step(REPLY_TIMEOUT)?;
        }
        Ok(mirror)
    }

    /// How long to keep entries that a restarted daemon lacks, if it does not converge. By default a minute.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
    }

    /// Every entry, in order of key and origin.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.replica.entries.values()
    }

    /// The south entry of a key.
    pub fn south(&self, key: Key) -> Option<&Entry> {
        self.replica.entries.get(&(key, None))
    }

    /// One node's north entry of a key.
    pub fn north(&self, key: Key, origin: SystemId) -> Option<&Entry> {
        self.replica.entries.get(&(key, Some(origin)))
    }

    /// Whether the daemon was there at the last [`wait`](Self::wait), and had confirmed every entry.
    pub fn is_current(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.synced && link.doubt.is_none())
    }

    /// Waits for changes, applies them and returns them. There are none if the timeout passed, or if only
    /// [`is_current`](Self::is_current) changed. An error is one that connecting again does not cure.
    pub fn wait(&mut self, timeout: Option<Duration>) -> Result<Vec<Change>> {
        let (start, was_current) = (Instant::now(), self.is_current());
        let left = || timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
        while self.replica.changes.is_empty() && self.is_current() == was_current {
            match self.step(left().min(REPLY_TIMEOUT)) {
                Ok(()) => {}
                Err(error) if error.is_transient() => thread::sleep(left().min(RETRY_INTERVAL)),
                Err(error) => return Err(error),
            }
            if left().is_zero() {
                break;
            }
        }
        Ok(std::mem::take(&mut self.replica.changes))
    }

    /// Takes in one notification, if one comes in time. Any failure ends the connection.
    fn step(&mut self, mut timeout: Duration) -> Result<()> {
        let mut link = match self.link.take() {
            Some(link) => link,
            None => self.connect()?,
        };
        if link.synced
            && let Some(doubt) = &mut link.doubt
        {
            timeout = timeout.min(RETRY_INTERVAL);
            if doubt.has_ended(&mut link.client, self.patience)? {
                // Events may trail the status, so only a new snapshot proves that an entry is gone.
                link.client.unwatch(link.watch)?;
                link = Link { watch: link.client.watch(&self.filter)?, synced: false, doubt: None, ..link };
                self.replica.begin_snapshot();
            }
        }
        link.client.set_timeout(Some(timeout))?;
        match link.client.next_events() {
            Ok(next) => next.events.into_iter().for_each(|event| link.apply(event, &mut self.replica)),
            Err(Error::TimedOut) => {}
            Err(error) => return Err(error),
        }
        self.link = Some(link);
        Ok(())
    }

    fn connect(&mut self) -> Result<Link> {
        let mut client = Client::connect(&self.socket)?;
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        let watch = client.watch(&self.filter)?;
        self.replica.begin_snapshot();
        let now = Instant::now();
        let doubt = Some(Doubt { since: now, next_check: now, settled_since: None });
        Ok(Link { client, watch, synced: false, doubt })
    }
}

impl Link {
    fn apply(&mut self, event: Event, replica: &mut Replica) {
        match event {
            Event::Put(entry) => replica.put(entry),
            Event::Delete(gone) => replica.delete(identity(gone.key, gone.direction, gone.origin)),
            Event::Reset => {
                self.synced = false;
                replica.begin_snapshot();
            }
            Event::Synced => {
                self.synced = true;
                if self.doubt.is_none() {
                    replica.delete_unconfirmed();
                }
            }
        }
        if replica.is_confirmed() {
            self.doubt = None;
        }
    }
}

impl Doubt {
    fn has_ended(&mut self, client: &mut Client, patience: Duration) -> Result<bool> {
        let now = Instant::now();
        if now < self.next_check {
            return Ok(false);
        }
        self.next_check = now + RETRY_INTERVAL;
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        // A node without links never converges, and has nothing to wait for.
        let is_settled = client.status()?.converged || client.neighbors()?.is_empty();
        self.settled_since = is_settled.then(|| self.settled_since.unwrap_or(now));
        Ok(now - self.since >= patience
            || self.settled_since.is_some_and(|since| now - since >= SETTLING_TIME))
    }
}
