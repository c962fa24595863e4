//! JSON-RPC over the Unix socket: framing, and telling replies from notifications.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::error::{Error, Refusal, Result};
use crate::event::{Events, WatchId};

/// About what the kernel buffers for a Unix socket, so that one read empties it.
const READ_BUFFER: usize = 256 * 1024;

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
pub(crate) struct Connection {
    stream: BufReader<UnixStream>,
    /// The message being read. What a timeout cuts short is completed by the next read.
    line: Vec<u8>,
    last_id: u64,
    /// Notifications that arrived while a reply was awaited.
    backlog: VecDeque<Events>,
}

impl Connection {
    pub fn open(path: &Path) -> Result<Connection> {
        let stream = UnixStream::connect(path).map_err(|source| match source.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::NotADirectory => {
                Error::NoDaemon { path: path.into(), source }
            }
            _ => Error::Connect { path: path.into(), source },
        })?;
        Ok(Connection::over(stream))
    }

    fn over(stream: UnixStream) -> Connection {
        let stream = BufReader::with_capacity(READ_BUFFER, stream);
        Connection { stream, line: Vec::new(), last_id: 0, backlog: VecDeque::new() }
    }

    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<()> {
        // The socket option cannot express zero.
        let timeout = timeout.map(|timeout| timeout.max(Duration::from_micros(1)));
        let stream = self.stream.get_ref();
        stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout)).map_err(Error::ConnectionLost)
    }

    pub fn call<T: DeserializeOwned>(&mut self, method: &str, params: impl Serialize) -> Result<T> {
        self.last_id += 1;
        let id = self.last_id;
        let mut request = serde_json::to_vec(&Request { jsonrpc: "2.0", id, method, params })?;
        request.push(b'\n');
        match self.stream.get_mut().write_all(&request) {
            Ok(()) => {}
            // A daemon that hangs up may have said why, so read on.
            Err(error) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {}
            Err(error) => {
                // Part of a request may have gone, and no other can follow that.
                _ = self.stream.get_ref().shutdown(Shutdown::Both);
                return Err(failure(error));
            }
        }
        loop {
            match self.receive()? {
                Incoming { params: Some(events), .. } => self.backlog.push_back(events),
                // The late reply to a call that timed out.
                Incoming { id: Some(other), .. } if other != id => {}
                Incoming { error: Some(refusal), .. } => return Err(refusal.into()),
                Incoming { result: Some(result), .. } => return Ok(serde_json::from_str(result.get())?),
                _ => return Err(serde_json::Error::missing_field("result").into()),
            }
        }
    }

    pub fn next_events(&mut self) -> Result<Events> {
        if let Some(events) = self.backlog.pop_front() {
            return Ok(events);
        }
        loop {
            match self.receive()? {
                Incoming { params: Some(events), .. } => return Ok(events),
                Incoming { id: None, error: Some(refusal), .. } => return Err(refusal.into()),
                _ => {}
            }
        }
    }

    /// To a connection with no watch and no call under way, the daemon speaks only to hang up.
    pub fn is_closed(&self) -> bool {
        let mut stream = self.stream.get_ref();
        let heard = stream.set_nonblocking(true).and_then(|()| stream.read(&mut [0]));
        stream.set_nonblocking(false).is_err()
            || !heard.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    pub fn discard_events(&mut self, watch: WatchId) {
        self.backlog.retain(|events| events.watch != watch);
    }

    fn receive(&mut self) -> Result<Incoming<'_>> {
        if self.line.ends_with(b"\n") {
            self.line.clear();
        }
        self.stream.read_until(b'\n', &mut self.line).map_err(failure)?;
        if !self.line.ends_with(b"\n") {
            return Err(Error::ConnectionLost(io::Error::new(
                ErrorKind::UnexpectedEof,
                "it closed the socket",
            )));
        }
        // One check of the whole line is faster than one for each string in it.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Event;

    const SYNCED: &str =
        r#"{"method":"events","params":{"watch":1,"revision":3,"events":[{"type":"synced"}]}}"#;

    fn pair() -> (Connection, UnixStream) {
        let (ours, daemon) = UnixStream::pair().unwrap();
        (Connection::over(ours), daemon)
    }

    #[test]
    fn events_that_precede_a_reply_are_kept() {
        let (mut connection, mut daemon) = pair();
        writeln!(daemon, "{SYNCED}\n{{\"id\":1,\"result\":7}}").unwrap();
        assert_eq!(connection.call::<u8>("status", ()).unwrap(), 7);
        assert_eq!(connection.next_events().unwrap().events, [Event::Synced]);
    }

    #[test]
    fn a_timeout_loses_neither_half_a_line_nor_the_order_of_replies() {
        let (mut connection, mut daemon) = pair();
        connection.set_timeout(Some(Duration::ZERO)).unwrap();
        write!(daemon, "{{\"id\":1,").unwrap();
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::TimedOut)));
        writeln!(daemon, "\"result\":1}}\n{{\"id\":2,\"result\":2}}").unwrap();
        assert_eq!(connection.call::<u8>("status", ()).unwrap(), 2);
    }

    #[test]
    fn a_request_that_the_daemon_does_not_read_times_out_and_ends_the_connection() {
        let (mut connection, _daemon) = pair();
        connection.set_timeout(Some(Duration::ZERO)).unwrap();
        assert!(matches!(connection.call::<u8>("put", "x".repeat(16 << 20)), Err(Error::TimedOut)));
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::ConnectionLost(_))));
    }

    #[test]
    fn the_last_words_of_a_daemon_that_hangs_up_are_heard() {
        let (mut connection, mut daemon) = pair();
        let refusal = r#"{"id":null,"error":{"code":-32000,"message":"full","data":{"reason":"limit"}}}"#;
        writeln!(daemon, "{refusal}").unwrap();
        drop(daemon);
        assert_eq!(connection.call::<u8>("status", ()).unwrap_err().reason(), Some("limit"));
        assert!(matches!(connection.call::<u8>("status", ()), Err(Error::ConnectionLost(_))));
    }

    #[test]
    fn a_missing_socket_means_no_daemon() {
        assert!(matches!(Connection::open("/nonexistent/api.sock".as_ref()), Err(Error::NoDaemon { .. })));
    }
}
