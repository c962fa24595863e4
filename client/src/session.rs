//! Keys that last as long as the application, whatever becomes of the daemon.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use rift_proto::{Direction, Prefix};

use crate::client::Client;
use crate::error::{Error, Refusal, Result};
use crate::options::{Audience, PutOptions, Retain};
use crate::{REPLY_TIMEOUT, RETRY_INTERVAL};

/// Publishes keys with `retain: session`, and again whenever the daemon comes back. Dropping it, or the end
/// of the process, withdraws them. A thread of its own does the reconnecting.
///
/// ```no_run
/// use rift_kv_client::{DEFAULT_SOCKET, PutOptions, Session};
///
/// let session = Session::open(DEFAULT_SOCKET)?;
/// session.put("experimental/1/1", "192.0.2.1", &PutOptions::north())?;
/// # Ok::<(), rift_kv_client::Error>(())
/// ```
#[derive(Debug)]
pub struct Session {
    state: Arc<Mutex<State>>,
    /// Dropping it ends the thread.
    _alive: mpsc::Sender<()>,
}

#[derive(Debug)]
struct State {
    socket: PathBuf,
    client: Option<Client>,
    key_names: BTreeMap<String, Prefix>,
    keys: BTreeMap<(String, Direction), Held>,
}

#[derive(Debug)]
struct Held {
    value: Vec<u8>,
    options: PutOptions,
    /// A `ttl` counts from here, however often the key is published.
    since: Instant,
    standing: Standing,
}

#[derive(Debug)]
enum Standing {
    Waiting,
    Published,
    Refused(Refusal),
}

impl Session {
    /// Connects to the daemon, which must be there at first.
    pub fn open(socket: impl AsRef<Path>) -> Result<Session> {
        let socket = socket.as_ref().into();
        let mut state = State { socket, client: None, key_names: BTreeMap::new(), keys: BTreeMap::new() };
        state.client = Some(state.connect()?);
        let state = Arc::new(Mutex::new(state));
        let (alive, dropped) = mpsc::channel();
        let tended = Arc::downgrade(&state);
        thread::spawn(move || tend(&tended, &dropped));
        Ok(Session { state, _alive: alive })
    }

    /// Publishes a key, whatever `retain` the options give. While the daemon is away this succeeds, and the
    /// key waits for its return.
    pub fn put(&self, key: impl Display, value: impl AsRef<[u8]>, options: &PutOptions) -> Result<()> {
        let options = options.clone().retain(Retain::Session);
        let mut held = Held {
            value: value.as_ref().into(),
            options,
            since: Instant::now(),
            standing: Standing::Waiting,
        };
        let mut state = lock(&self.state);
        let key = state.canonical(key);
        state.if_connected(|client| held.publish(&key, client))?;
        state.keys.insert((key, held.options.direction), held);
        Ok(())
    }

    /// Withdraws a key, and returns whether this session had it.
    pub fn delete(&self, key: impl Display, direction: Direction) -> Result<bool> {
        let mut state = lock(&self.state);
        let identity = (state.canonical(key), direction);
        if state.keys.contains_key(&identity) {
            state.if_connected(|client| client.delete(&identity.0, direction).map(drop))?;
        }
        Ok(state.keys.remove(&identity).is_some())
    }

    /// Whether the daemon was there when last seen, and had taken every key.
    pub fn is_published(&self) -> bool {
        let state = lock(&self.state);
        state.client.is_some() && state.keys.values().all(|held| matches!(held.standing, Standing::Published))
    }

    /// The keys that the daemon refused on its return, and why. They stay in the session.
    pub fn refusals(&self) -> Vec<(String, Refusal)> {
        let state = lock(&self.state);
        let refusals = state.keys.iter().filter_map(|((key, _), held)| match &held.standing {
            Standing::Refused(refusal) => Some((key.clone(), refusal.clone())),
            _ => None,
        });
        refusals.collect()
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

fn tend(state: &Weak<Mutex<State>>, dropped: &mpsc::Receiver<()>) {
    while dropped.recv_timeout(RETRY_INTERVAL) == Err(RecvTimeoutError::Timeout)
        && let Some(state) = state.upgrade()
    {
        // A failure leaves the session without a connection, and the next round tries again.
        let _ = lock(&state).restore();
    }
}

impl State {
    fn connect(&mut self) -> Result<Client> {
        let mut client = Client::connect(&self.socket)?;
        client.set_timeout(Some(REPLY_TIMEOUT))?;
        self.key_names = client.status()?.key_names;
        self.keys.values_mut().for_each(|held| held.standing = Standing::Waiting);
        Ok(client)
    }

    /// One spelling for each key, or a key deleted under its name would come back under its number.
    fn canonical(&self, key: impl Display) -> String {
        let text = key.to_string().trim().to_lowercase();
        Prefix::resolve(&text, &self.key_names).map_or(text, |prefix| prefix.to_string())
    }

    /// Only a refusal is an error. After any other failure, closing leaves the daemon with no key of ours.
    fn if_connected(&mut self, request: impl FnOnce(&mut Client) -> Result<()>) -> Result<()> {
        match self.client.as_mut().map(request) {
            Some(Err(refusal @ Error::Refused(_))) => return Err(refusal),
            Some(Err(_)) => self.client = None,
            _ => {}
        }
        Ok(())
    }

    fn restore(&mut self) -> Result<()> {
        let mut client = match self.client.take().filter(|client| !client.is_closed()) {
            Some(client) => client,
            None => self.connect()?,
        };
        self.keys.retain(|_, held| held.ttl_left().is_none_or(|left| !left.is_zero()));
        for ((key, _), held) in &mut self.keys {
            let is_due = match &held.standing {
                Standing::Waiting => true,
                Standing::Published => false,
                Standing::Refused(refusal) => refusal.is_transient(),
            };
            if is_due {
                match held.publish(key, &mut client) {
                    Err(Error::Refused(refusal)) => held.standing = Standing::Refused(refusal),
                    outcome => outcome?,
                }
            }
        }
        self.client = Some(client);
        Ok(())
    }
}

impl Held {
    fn ttl_left(&self) -> Option<Duration> {
        let ttl = Duration::try_from_secs_f64(self.options.ttl?).unwrap_or(Duration::MAX);
        Some(ttl.saturating_sub(self.since.elapsed()))
    }

    fn publish(&mut self, key: &str, client: &mut Client) -> Result<()> {
        // A daemon that has just started knows no node by name, so names become a mask once and for all.
        if let Some(Audience::Nodes(nodes)) = &self.options.audience {
            self.options.audience = Some(Audience::Mask(client.target(nodes)?.mask));
        }
        let mut options = self.options.clone();
        options.ttl = self.ttl_left().map(|left| left.max(Duration::from_millis(1)).as_secs_f64());
        client.put(key, &self.value, &options)?;
        self.standing = Standing::Published;
        Ok(())
    }
}
