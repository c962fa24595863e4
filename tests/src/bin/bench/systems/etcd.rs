//! etcd: three members with their data in memory, spoken to in gRPC. The writer is connected to the
//! leader, and the watcher to another member.

use std::net::SocketAddr;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use memchr::memmem::Finder;
use rift_kv_tests::daemon::loopback_address;
use rift_kv_tests::process::Process;
use tempfile::TempDir;

use super::{System, retry, spawn};
use crate::client::{Connection, Dialect, Request, Watcher, Writer, leading_number};

/// The most that etcd takes in one transaction by default.
const BATCH: u32 = 128;
const PREFIX: &str = "key/";

/// Frame types and flags of HTTP/2 (RFC 9113 6).
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;
const FRAME_HEADER_LEN: usize = 9;
const GRPC_HEADER_LEN: usize = 5;

pub struct Etcd {
    members: Vec<Process>,
    addresses: [SocketAddr; 3],
    leader: usize,
    _dir: TempDir,
}

impl Etcd {
    pub fn start() -> Result<Etcd> {
        let dir = TempDir::new_in("/dev/shm").context("cannot keep etcd's data in /dev/shm")?;
        let [addresses, peers] = [(); 2].map(|()| [(); 3].map(|()| loopback_address()));
        let cluster = [0, 1, 2].map(|member| format!("{member}=http://{}", peers[member])).join(",");
        let start = |member: usize| {
            let (client, peer) = (addresses[member], peers[member]);
            let arguments = format!(
                "--name {member} --initial-cluster {cluster} \
                 --listen-client-urls http://{client} --advertise-client-urls http://{client} \
                 --listen-peer-urls http://{peer} --initial-advertise-peer-urls http://{peer}"
            );
            spawn("etcd", &arguments, dir.path(), member)
        };
        let members = (0..3).map(start).collect();
        let leader = retry(|| {
            let leading = addresses.iter().map(|&address| is_leader(address)).collect::<Result<Vec<_>>>()?;
            leading.iter().position(|&leads| leads).context("etcd elected no leader")
        })?;
        Ok(Etcd { members, addresses, leader, _dir: dir })
    }

    fn follower(&self) -> usize {
        (self.leader + 1) % 3
    }
}

fn is_leader(member: SocketAddr) -> Result<bool> {
    let mut connection = Connection::tcp(member)?;
    connection.send("GET /metrics HTTP/1.0\r\n\r\n")?;
    Ok(connection.expect("\netcd_server_is_leader ")?.contains("\netcd_server_is_leader 1"))
}

/// Opens HTTP/2 with the widest windows, so that they never need an update.
fn connect(member: SocketAddr) -> Result<Connection> {
    const INITIAL_WINDOW_SIZE: [u8; 2] = [0, 4];
    let mut hello = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
    hello.extend(frame(SETTINGS, 0, 0, &[&INITIAL_WINDOW_SIZE[..], &i32::MAX.to_be_bytes()].concat()));
    hello.extend(frame(WINDOW_UPDATE, 0, 0, &(i32::MAX - 65_535).to_be_bytes()));
    let mut connection = Connection::tcp(member)?;
    connection.send(hello)?;
    connection.receive(|_| Ok(0))?;
    connection.send(frame(SETTINGS, 1, 0, &[]))?;
    Ok(connection)
}

impl System for Etcd {
    fn writer(&self) -> Result<Writer> {
        Ok(Writer::new(connect(self.addresses[self.leader])?, Grpc::new()))
    }

    fn watcher(&self) -> Result<Watcher> {
        let (mut connection, mut grpc) = (connect(self.addresses[self.follower()])?, Grpc::new());
        let (mut request, mut created) = (Request::default(), false);
        // WatchRequest { create_request { key, range_end } }
        let range = [field(1, PREFIX.as_bytes()), field(2, PREFIX.replace('/', "0").as_bytes())].concat();
        grpc.call("Watch/Watch", &field(1, &range), 0, &mut request);
        connection.send(request.bytes)?;
        while !created {
            connection.receive(|bytes| grpc.scan_messages(bytes, |_| created = true))?;
        }
        Ok(Watcher::new(connection, grpc))
    }

    fn far_end(&self) -> u32 {
        self.members[self.follower()].id()
    }
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// A length-delimited field of Protocol Buffers, shorter than 128 bytes.
fn field(number: u8, content: &[u8]) -> Vec<u8> {
    assert!(content.len() < 128);
    [&[number << 3 | 2, content.len() as u8], content].concat()
}

fn put_request(key: u32, value: &str) -> Vec<u8> {
    [field(1, format!("{PREFIX}{key}").as_bytes()), field(2, value.as_bytes())].concat()
}

struct Grpc {
    next_stream: u32,
    /// The data of frames that do not yet make a whole message. Only a watch's messages span frames.
    partial: Vec<u8>,
    key: Finder<'static>,
}

impl Grpc {
    fn new() -> Grpc {
        Grpc { next_stream: 1, partial: Vec::new(), key: Finder::new(PREFIX) }
    }

    fn call(&mut self, method: &str, message: &[u8], flags: u8, request: &mut Request) {
        let path = format!("/etcdserverpb.{method}");
        let headers = [
            (":method", "POST"),
            (":scheme", "http"),
            (":path", &path),
            (":authority", "etcd"),
            ("content-type", "application/grpc"),
            ("te", "trailers"),
        ];
        // Literals without indexing (RFC 7541 6.2.2).
        let literal = |(name, value): (&str, &str)| {
            [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
        };
        let data = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
        request.bytes.extend(frame(HEADERS, END_HEADERS, self.next_stream, &headers.map(literal).concat()));
        request.bytes.extend(frame(DATA, flags, self.next_stream, &data));
        request.replies += 1;
        self.next_stream += 2;
    }

    /// Hands over each whole message, and returns the length of the whole frames.
    fn scan_messages(&mut self, bytes: &[u8], mut handle: impl FnMut(&[u8])) -> Result<usize> {
        let mut rest = bytes;
        while let Some((&[a, b, c, kind, flags, ..], after)) = rest.split_first_chunk::<FRAME_HEADER_LEN>()
            && let Some((payload, after)) = after.split_at_checked(u32::from_be_bytes([0, a, b, c]) as usize)
        {
            match kind {
                DATA => self.partial.extend(payload),
                // A call that fails starts and ends with one frame, which begins with `:status: 200`.
                HEADERS => ensure!(flags & END_STREAM == 0 || payload[0] != 0x88, "etcd refused a request"),
                RST_STREAM if payload == [0; 4] => {}
                RST_STREAM | GOAWAY => bail!("etcd broke off: {payload:?}"),
                _ => {}
            }
            rest = after;
        }
        let mut data = &self.partial[..];
        while let Some((&[_, len @ ..], after)) = data.split_first_chunk::<GRPC_HEADER_LEN>()
            && let Some((message, after)) = after.split_at_checked(u32::from_be_bytes(len) as usize)
        {
            handle(message);
            data = after;
        }
        self.partial.drain(..self.partial.len() - data.len());
        Ok(bytes.len() - rest.len())
    }
}

impl Dialect for Grpc {
    fn put(&mut self, key: u32, value: &str, request: &mut Request) {
        self.call("KV/Put", &put_request(key, value), END_STREAM, request);
    }

    fn put_many(&mut self, keys: Range<u32>, value: &str, request: &mut Request) {
        // TxnRequest { success: [RequestOp { request_put }] }
        let puts: Vec<u8> = keys.flat_map(|key| field(2, &field(2, &put_request(key, value)))).collect();
        self.call("KV/Txn", &puts, END_STREAM, request);
    }

    fn scan_replies(&mut self, bytes: &[u8]) -> Result<(usize, usize)> {
        let mut replies = 0;
        Ok((self.scan_messages(bytes, |_| replies += 1)?, replies))
    }

    fn scan_events(&mut self, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> Result<usize> {
        let key = self.key.clone();
        self.scan_messages(bytes, |message| {
            key.find_iter(message).for_each(|at| report(leading_number(&message[at + PREFIX.len()..]), None));
        })
    }

    /// As many as fit the window that a server grants at first.
    fn pipeline(&self) -> (u32, usize) {
        (BATCH, 5)
    }
}
