//! The one client that drives every system. Requests are encoded before the clock starts, and replies
//! are only scanned, so that the client is not what is measured. A [`Dialect`] is all that differs.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rift_kv_tests::daemon::DEADLINE;
use socket2::{Domain, SockAddr, Socket, Type};

pub const VALUE_LEN: usize = 64;
/// Keys in a batch, and single puts in one write.
pub const BATCH: u32 = 1000;
/// A value begins with its version in this many digits.
pub const VERSION_DIGITS: usize = 6;
const FIRST_BUFFER: usize = 4096;
const LARGE_BUFFER: usize = 1 << 20;

/// The value of every key when it is written for the `version`th time.
pub fn value(version: u32) -> String {
    format!("{:.<VALUE_LEN$}", format!("{version:0VERSION_DIGITS$}"))
}

/// The number at the start of some text.
pub fn leading_number(text: &[u8]) -> u32 {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold(0, |number, digit| number * 10 + u32::from(digit - b'0'))
}

/// A socket, and what was read from it but not yet used.
pub struct Connection {
    socket: Socket,
    buffer: Vec<u8>,
    filled: usize,
}

impl Connection {
    pub fn unix(path: &Path) -> Result<Connection> {
        Connection::open(Domain::UNIX, &SockAddr::unix(path)?)
    }

    pub fn tcp(address: SocketAddr) -> Result<Connection> {
        let connection = Connection::open(Domain::IPV4, &address.into())?;
        connection.socket.set_tcp_nodelay(true)?;
        Ok(connection)
    }

    fn open(domain: Domain, address: &SockAddr) -> Result<Connection> {
        let socket = Socket::new(domain, Type::STREAM, None)?;
        socket.connect(address)?;
        socket.set_write_timeout(Some(DEADLINE))?;
        let connection = Connection { socket, buffer: vec![0; FIRST_BUFFER], filled: 0 };
        connection.set_patience(DEADLINE)?;
        Ok(connection)
    }

    pub fn set_patience(&self, patience: Duration) -> Result<()> {
        Ok(self.socket.set_read_timeout(Some(patience))?)
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.socket.write_all(bytes.as_ref()).context("cannot send")
    }

    /// Reads once. `scan` gets all that is unused, and says how much of it it has used.
    pub fn receive(&mut self, scan: impl FnOnce(&[u8]) -> Result<usize>) -> Result<()> {
        let len = match self.socket.read(&mut self.buffer[self.filled..]) {
            Ok(0) => bail!("the server closed the connection"),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!("the server went silent"),
            other => other?,
        };
        self.filled += len;
        if self.filled == self.buffer.len() {
            self.buffer.resize(LARGE_BUFFER.max(2 * self.filled), 0);
        }
        let used = scan(&self.buffer[..self.filled])?;
        self.buffer.copy_within(used..self.filled, 0);
        self.filled -= used;
        Ok(())
    }

    /// Reads whole lines until they hold `text`, and returns them.
    pub fn expect(&mut self, text: &str) -> Result<String> {
        let mut lines = String::new();
        while !lines.contains(text) {
            let received = self.receive(|bytes| {
                let whole = whole_lines(bytes);
                lines.push_str(&String::from_utf8_lossy(whole));
                Ok(whole.len())
            });
            received.with_context(|| format!("got {lines:.200} while waiting for {text}"))?;
        }
        Ok(lines)
    }
}

pub fn whole_lines(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memrchr(b'\n', bytes).map_or(0, |end| end + 1)]
}

/// Bytes to send in one write, and how many replies they earn.
#[derive(Default)]
pub struct Request {
    pub bytes: Vec<u8>,
    pub replies: usize,
}

/// How one system is spoken to, on one connection.
pub trait Dialect: Send {
    /// Appends a put of one key.
    fn put(&mut self, key: u32, value: &str, request: &mut Request);

    /// Appends the system's best way to write many keys at once.
    fn put_many(&mut self, keys: Range<u32>, value: &str, request: &mut Request) {
        keys.for_each(|key| self.put(key, value, request));
    }

    /// Returns how many bytes were used, and how many replies they held. A refusal is an error.
    fn scan_replies(&mut self, bytes: &[u8]) -> Result<(usize, usize)>;

    /// Reports each event's key, and its version if the system may skip some. Returns the bytes used.
    fn scan_events(&mut self, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> Result<usize>;

    /// Keys in one request of a bulk transfer, and how many such requests may await their replies.
    fn pipeline(&self) -> (u32, usize) {
        (BATCH, 4)
    }
}

pub struct Writer {
    connection: Connection,
    dialect: Box<dyn Dialect>,
    replies: usize,
}

impl Writer {
    pub fn new(connection: Connection, dialect: impl Dialect + 'static) -> Writer {
        Writer { connection, dialect: Box::new(dialect), replies: 0 }
    }

    /// Keys from 1 to `keys`, in batches.
    pub fn encode_batches(&mut self, keys: u32, version: u32) -> Vec<Request> {
        self.encode(keys, |dialect, keys, request| dialect.put_many(keys, &value(version), request))
    }

    /// Keys from 1 to `keys`, all in one request.
    pub fn encode_one_batch(&mut self, keys: u32, version: u32) -> Request {
        let mut request = Request::default();
        self.dialect.put_many(1..keys + 1, &value(version), &mut request);
        request
    }

    /// Keys from 1 to `keys`, each in a put of its own.
    pub fn encode_singles(&mut self, keys: u32, version: u32) -> Vec<Request> {
        let value = value(version);
        self.encode(keys, |dialect, keys, request| keys.for_each(|key| dialect.put(key, &value, request)))
    }

    fn encode(
        &mut self,
        keys: u32,
        add: impl Fn(&mut dyn Dialect, Range<u32>, &mut Request),
    ) -> Vec<Request> {
        let (size, _) = self.dialect.pipeline();
        let encode_from = |first: u32| {
            let mut request = Request::default();
            add(&mut *self.dialect, first..(first + size).min(keys + 1), &mut request);
            request
        };
        (1..=keys).step_by(size as usize).map(encode_from).collect()
    }

    pub fn send_all(&mut self, requests: &[Request]) -> Result<()> {
        let (_, window) = self.dialect.pipeline();
        for (index, request) in requests.iter().enumerate() {
            if let Some(oldest) = index.checked_sub(window) {
                self.await_replies(&requests[oldest])?;
            }
            self.connection.send(&request.bytes)?;
        }
        let last = &requests[requests.len().saturating_sub(window)..];
        last.iter().try_for_each(|request| self.await_replies(request))
    }

    fn await_replies(&mut self, request: &Request) -> Result<()> {
        while self.replies < request.replies {
            self.connection.receive(|bytes| {
                let (used, replies) = self.dialect.scan_replies(bytes)?;
                self.replies += replies;
                Ok(used)
            })?;
        }
        self.replies -= request.replies;
        Ok(())
    }
}

pub struct Watcher {
    connection: Connection,
    dialect: Box<dyn Dialect>,
    /// The latest version seen of each key. There is no key 0.
    versions: Vec<u32>,
}

impl Watcher {
    /// `connection` is already subscribed.
    pub fn new(connection: Connection, dialect: impl Dialect + 'static) -> Watcher {
        Watcher { connection, dialect: Box::new(dialect), versions: Vec::new() }
    }

    /// Reads and ignores events until some key is seen at `version`.
    pub fn skip_to_version(&mut self, version: u32) -> Result<()> {
        let mut seen = false;
        while !seen {
            let mut report = |_, stated| seen |= stated == Some(version);
            self.connection.receive(|bytes| self.dialect.scan_events(bytes, &mut report))?;
        }
        Ok(())
    }

    /// Reads until every key from 1 to `keys` has been seen at `version`.
    pub fn await_version(&mut self, keys: u32, version: u32) -> Result<()> {
        self.versions.resize(keys as usize + 1, 0);
        let mut missing = self.versions[1..].iter().filter(|&&seen| seen != version).count();
        let mut strays = 0;
        while missing > 0 {
            let mut report = |key: u32, stated: Option<u32>| match self.versions.get_mut(key as usize) {
                Some(seen) if key != 0 => {
                    let new = stated.unwrap_or(*seen + 1);
                    missing = missing + usize::from(*seen == version) - usize::from(new == version);
                    *seen = new;
                }
                _ => strays += 1,
            };
            let received = self.connection.receive(|bytes| self.dialect.scan_events(bytes, &mut report));
            received.with_context(|| format!("{missing} of {keys} keys did not arrive"))?;
        }
        ensure!(strays == 0, "{strays} keys arrived that were never written");
        Ok(())
    }
}

/// The time from a put of key 1 until the last watcher has it. Versions must count up from 1.
pub fn time_update(writer: &mut Writer, watchers: &mut [Watcher], version: u32) -> Result<Duration> {
    let request = writer.encode_singles(1, version).remove(0);
    let start = Instant::now();
    writer.connection.send(&request.bytes)?;
    watchers.iter_mut().try_for_each(|watcher| watcher.await_version(1, version))?;
    let elapsed = start.elapsed();
    writer.await_replies(&request)?;
    Ok(elapsed)
}

/// As [`time_update`], for a value of this length.
pub fn time_value(writer: &mut Writer, watcher: &mut Watcher, version: u32, len: usize) -> Result<Duration> {
    let mut request = Request::default();
    writer.dialect.put(1, &value(version).repeat(len / VALUE_LEN), &mut request);
    time_transfer(writer, &[request], watcher, (1, version))
}

/// The time from the first request until the watcher has every key at `version`.
pub fn time_transfer(
    writer: &mut Writer,
    requests: &[Request],
    watcher: &mut Watcher,
    (keys, version): (u32, u32),
) -> Result<Duration> {
    thread::scope(|scope| {
        let start = Instant::now();
        let sender = scope.spawn(|| writer.send_all(requests));
        let arrived = watcher.await_version(keys, version).map(|()| start.elapsed());
        sender.join().expect("the writer panicked").and(arrived)
    })
}
