//! JSON-RPC over the Unix socket: framing, and telling replies from notifications.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Stream, flavored};
use crate::error::{Error, Refusal, Result};
use crate::event::{Events, WatchId};

#[derive(Serialize)]
struct Request<'a, P> {
    jsonrpc: &'static str,
    id: u64,
    method: &'a str,
    params: P,
}

#[derive(Deserialize)]
struct Incoming<'a> {
    id: Option<u64>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<Refusal>,
    params: Option<Events>,
}

#[derive(Debug)]
pub(super) struct Connection {
    stream: Stream,
    /// The part of a request that is still to be written. If its call was cancelled, it goes before the next
    /// request.
    unsent: VecDeque<u8>,
    /// The message being read. If a timeout cuts it short, the next read completes it.
    line: Vec<u8>,
    last_id: u64,
    /// Notifications that arrived while a reply was awaited.
    backlog: VecDeque<Events>,
}

#[flavored]
impl Connection {
    pub async fn open(path: &Path) -> Result<Connection> {
        let stream = Stream::connect(path).await.map_err(|source| match source.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::NotADirectory => {
                Error::NoDaemon { path: path.into(), source }
            }
            _ => Error::Connect { path: path.into(), source },
        })?;
        Ok(Connection::over(stream))
    }

    pub(super) fn over(stream: Stream) -> Connection {
        Connection { stream, unsent: VecDeque::new(), line: Vec::new(), last_id: 0, backlog: VecDeque::new() }
    }

    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<()> {
        self.stream.set_timeout(timeout).map_err(Error::ConnectionLost)
    }

    pub async fn call<T: DeserializeOwned>(&mut self, method: &str, params: impl Serialize) -> Result<T> {
        self.last_id += 1;
        let id = self.last_id;
        let mut request = serde_json::to_vec(&Request { jsonrpc: "2.0", id, method, params })?;
        request.push(b'\n');
        self.unsent.extend(request);
        self.send().await?;
        loop {
            match self.receive().await? {
                Incoming { params: Some(events), .. } => self.backlog.push_back(events),
                // The late reply to a call that timed out or was cancelled.
                Incoming { id: Some(other), .. } if other != id => {}
                Incoming { error: Some(refusal), .. } => return Err(refusal.into()),
                Incoming { result: Some(result), .. } => return Ok(serde_json::from_str(result.get())?),
                _ => return Err(serde_json::Error::missing_field("result").into()),
            }
        }
    }

    pub async fn next_events(&mut self) -> Result<Events> {
        if let Some(events) = self.backlog.pop_front() {
            return Ok(events);
        }
        loop {
            match self.receive().await? {
                Incoming { params: Some(events), .. } => return Ok(events),
                Incoming { id: None, error: Some(refusal), .. } => return Err(refusal.into()),
                _ => {}
            }
        }
    }

    /// Whether the daemon has hung up. Use it only on a connection with no watch and no call under way.
    pub fn is_closed(&self) -> bool {
        self.stream.is_closed()
    }

    pub fn discard_events(&mut self, watch: WatchId) {
        self.backlog.retain(|events| events.watch != watch);
    }

    async fn send(&mut self) -> Result<()> {
        while !self.unsent.is_empty() {
            match self.stream.write(self.unsent.as_slices().0).await {
                Ok(written) => drop(self.unsent.drain(..written)),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // A daemon that hangs up may have said why, so read on.
                Err(error) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
                    break;
                }
                Err(error) => {
                    // Part of the request may have been sent. No other request can follow that, so end the
                    // connection.
                    self.stream.shut_down().await;
                    return Err(failure(error));
                }
            }
        }
        self.unsent = VecDeque::new();
        Ok(())
    }

    async fn receive(&mut self) -> Result<Incoming<'_>> {
        if self.line.ends_with(b"\n") {
            self.line.clear();
        }
        self.stream.read_line(&mut self.line).await.map_err(failure)?;
        if !self.line.ends_with(b"\n") {
            return Err(Error::ConnectionLost(io::Error::new(
                ErrorKind::UnexpectedEof,
                "it closed the socket",
            )));
        }
        // Checking the whole line for UTF-8 is faster than checking each string in it.
        let text = str::from_utf8(&self.line).map_err(serde_json::Error::custom)?;
        Ok(serde_json::from_str(text)?)
    }
}

fn failure(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => Error::TimedOut,
        _ => Error::ConnectionLost(error),
    }
}
