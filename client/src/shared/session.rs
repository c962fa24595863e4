//! Keys and table entries that last as long as the application, whatever becomes of the daemon.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use rift_proto::{Direction, Prefix};

use super::client::Client;
use super::{Mutex, flavored, lock, sleep, spawn};
use crate::error::{Error, Refusal, Result};
use crate::options::{Audience, PutOptions, Retain};
use crate::table::TableOptions;
use crate::{REPLY_TIMEOUT, RETRY_INTERVAL};

/// Keeps keys and table entries published for as long as the application runs.
///
/// It publishes with `retain: session`, and again whenever the daemon comes back. A thread or task of its own
/// does the reconnecting. Dropping the session, or the end of the process, withdraws all that it published.
#[derive(Debug)]
pub struct Session {
    state: Arc<Mutex<State>>,
}

#[derive(Debug)]
struct State {
    socket: PathBuf,
    client: Option<Client>,
    key_names: BTreeMap<String, Prefix>,
    held: BTreeMap<Identity, Held>,
}

/// A key and its direction, or the name of a table entry and `None`.
type Identity = (String, Option<Direction>);

#[derive(Debug)]
struct Held {
    value: Vec<u8>,
    kind: Kind,
    ttl: Option<f64>,
    /// When the application put it. A `ttl` counts from then, however often the value is published again.
    since: Instant,
    progress: Progress,
}

#[derive(Debug)]
enum Kind {
    Key(PutOptions),
    /// An entry keeps its version, so that publishing it again causes no event on other nodes.
    TableEntry {
        version: Option<u64>,
    },
}

#[derive(Debug)]
enum Progress {
    Waiting,
    Published,
    Refused(Refusal),
}

#[flavored]
impl Session {
    /// Connects to the daemon, which must be there at first.
    pub async fn open(socket: impl AsRef<Path>) -> Result<Session> {
        let socket = socket.as_ref().into();
        let mut state = State { socket, client: None, key_names: BTreeMap::new(), held: BTreeMap::new() };
        state.restore().await?;
        let state = Arc::new(Mutex::new(state));
        let tended = Arc::downgrade(&state);
        spawn(move || tend(tended));
        Ok(Session { state })
    }

    /// Publishes a key, ignoring the options' `retain`. If the daemon is away, this still succeeds, and the
    /// key is published when it is back.
    pub async fn put(&self, key: impl Display, value: impl AsRef<[u8]>, options: &PutOptions) -> Result<()> {
        let kind = Kind::Key(options.clone().retain(Retain::Session));
        let held = Held::new(value.as_ref(), kind, options.ttl);
        let mut state = lock(&self.state).await;
        let identity = (state.canonical(key), Some(options.direction));
        state.put(identity, held).await
    }

    /// As [`put`](Self::put), for an entry of the table.
    ///
    /// An entry with [`Retain::Fabric`] is not the session's. It is put once, which fails if the daemon is
    /// away, and never again, since that could undo what another node has written since.
    pub async fn table_put(
        &self,
        name: impl Display,
        value: impl AsRef<[u8]>,
        options: &TableOptions,
    ) -> Result<()> {
        if options.retain == Some(Retain::Fabric) {
            let (name, value) = (name.to_string(), value.as_ref());
            return lock(&self.state).await.give_to_fabric(name, value, options).await;
        }
        let held = Held::new(value.as_ref(), Kind::TableEntry { version: None }, options.ttl);
        lock(&self.state).await.put((name.to_string(), None), held).await
    }

    /// Withdraws a key, and returns whether this session had it.
    pub async fn delete(&self, key: impl Display, direction: Direction) -> Result<bool> {
        let mut state = lock(&self.state).await;
        let identity = (state.canonical(key), Some(direction));
        state.delete(identity).await
    }

    /// Withdraws an entry of the table, and returns whether this session had it. An entry of the fabric that
    /// has taken its place stays.
    pub async fn table_delete(&self, name: impl Display) -> Result<bool> {
        lock(&self.state).await.delete((name.to_string(), None)).await
    }

    /// Whether the daemon was there when last seen, and had taken everything.
    pub async fn is_published(&self) -> bool {
        let state = lock(&self.state).await;
        state.client.is_some() && state.held.values().all(|held| matches!(held.progress, Progress::Published))
    }

    /// The keys and names that the daemon refused on its return, and why. They stay in the session.
    pub async fn refusals(&self) -> Vec<(String, Refusal)> {
        let state = lock(&self.state).await;
        let refusals = state.held.iter().filter_map(|((label, _), held)| match &held.progress {
            Progress::Refused(refusal) => Some((label.clone(), refusal.clone())),
            _ => None,
        });
        refusals.collect()
    }
}

#[flavored]
async fn tend(state: Weak<Mutex<State>>) {
    loop {
        sleep(RETRY_INTERVAL).await;
        let Some(state) = state.upgrade() else { return };
        // A failure leaves the session without a connection, and the next round tries again.
        let _ = lock(&state).await.restore().await;
    }
}

/// Deletes a table entry, unless the name now belongs to the fabric: a delete would then remove that entry
/// from every node.
#[flavored]
async fn withdraw(client: &mut Client, name: &str) -> Result<bool> {
    match client.table_get(name).await {
        Ok(shown) if shown.entries.iter().any(|entry| entry.retain == Some(Retain::Fabric)) => Ok(false),
        // A node may publish what it does not hold, and a user what it may not read.
        Ok(_) | Err(Error::Refused(_)) => client.table_delete(name).await,
        Err(error) => Err(error),
    }
}

// Before each request the entry is marked as waiting. If the call is then cancelled, the next round of
// `tend` makes the daemon agree with the session again.
#[flavored]
impl State {
    async fn put(&mut self, identity: Identity, held: Held) -> Result<()> {
        let earlier = self.held.remove(&identity);
        let held = self.held.entry(identity.clone()).or_insert(held);
        let Some(client) = &mut self.client else { return Ok(()) };
        let outcome = held.publish(&identity.0, client).await;
        self.only_refusal(outcome).inspect_err(|_| match earlier {
            Some(earlier) => _ = self.held.insert(identity, earlier),
            None => _ = self.held.remove(&identity),
        })
    }

    async fn give_to_fabric(&mut self, name: String, value: &[u8], options: &TableOptions) -> Result<()> {
        // A connection of its own, so that a failure here withdraws nothing else.
        let mut client = Client::connect(&self.socket).await?;
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        client.table_put(&name, value, options).await?;
        self.held.remove(&(name, None));
        Ok(())
    }

    async fn delete(&mut self, identity: Identity) -> Result<bool> {
        if let Some(held) = self.held.get_mut(&identity)
            && let Some(client) = &mut self.client
        {
            held.progress = Progress::Waiting;
            let outcome = match identity.1 {
                Some(direction) => client.delete(&identity.0, direction).await,
                None => withdraw(client, &identity.0).await,
            };
            self.only_refusal(outcome.map(drop))?;
        }
        Ok(self.held.remove(&identity).is_some())
    }

    /// Passes on a refusal, and hides any other failure. That closes the connection, so the daemon drops the
    /// session's keys, and `tend` publishes them again.
    fn only_refusal(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Ok(()) | Err(Error::Refused(_)) => return outcome,
            Err(_) => self.client = None,
        }
        Ok(())
    }

    /// The one spelling under which a key is held. Otherwise a key that was put by number and deleted by name
    /// would come back.
    fn canonical(&self, key: impl Display) -> String {
        let text = key.to_string().trim().to_lowercase();
        Prefix::resolve(&text, &self.key_names).map_or(text, |prefix| prefix.to_string())
    }

    async fn connect(&mut self) -> Result<Client> {
        let mut client = Client::connect(&self.socket).await?;
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        self.key_names = client.status().await?.key_names;
        self.held.values_mut().for_each(|held| held.progress = Progress::Waiting);
        Ok(client)
    }

    async fn restore(&mut self) -> Result<()> {
        let mut client = match self.client.take().filter(|client| !client.connection.is_closed()) {
            Some(client) => client,
            None => self.connect().await?,
        };
        self.held.retain(|_, held| held.ttl_left().is_none_or(|left| !left.is_zero()));
        for ((label, _), held) in &mut self.held {
            if held.is_due() {
                match held.publish(label, &mut client).await {
                    Err(Error::Refused(refusal)) => held.progress = Progress::Refused(refusal),
                    outcome => outcome?,
                }
            }
        }
        self.client = Some(client);
        Ok(())
    }
}

#[flavored]
impl Held {
    fn new(value: &[u8], kind: Kind, ttl: Option<f64>) -> Held {
        Held { value: value.into(), kind, ttl, since: Instant::now(), progress: Progress::Waiting }
    }

    fn is_due(&self) -> bool {
        match &self.progress {
            Progress::Waiting => true,
            Progress::Published => false,
            Progress::Refused(refusal) => refusal.is_transient(),
        }
    }

    fn ttl_left(&self) -> Option<Duration> {
        let ttl = Duration::try_from_secs_f64(self.ttl?).unwrap_or(Duration::MAX);
        Some(ttl.saturating_sub(self.since.elapsed()))
    }

    async fn publish(&mut self, label: &str, client: &mut Client) -> Result<()> {
        let ttl = self.ttl_left().map(|left| left.max(Duration::from_millis(1)).as_secs_f64());
        match &mut self.kind {
            Kind::Key(options) => {
                // Turn the node names into a mask once, and keep it. A daemon that has just restarted knows
                // no names.
                if let Some(Audience::Nodes(nodes)) = &options.audience {
                    options.audience = Some(Audience::Mask(client.target(nodes.clone()).await?.mask));
                }
                options.ttl = ttl;
                client.put(label, &self.value, options).await?;
            }
            Kind::TableEntry { version } => {
                let mut options = TableOptions::new().retain(Retain::Session);
                options.ttl = ttl;
                let is_restored = version.is_some()
                    && match client.table_restore([(label, &self.value, *version)], &options).await {
                        Err(error) if error.reason() == Some("invalid-value") => false,
                        outcome => outcome.map(|_| true)?,
                    };
                if !is_restored {
                    *version = Some(client.table_put(label, &self.value, &options).await?);
                }
            }
        }
        self.progress = Progress::Published;
        Ok(())
    }
}
