//! Redis: a primary and a chain of replicas, with no persistence and clients on Unix sockets. The
//! watcher gets keyspace events, which name the key and leave the value out.

use std::ops::Range;

use anyhow::{Result, ensure};
use memchr::memmem::Finder;
use rift_kv_tests::daemon::loopback_address;
use rift_kv_tests::process::Process;
use tempfile::TempDir;

use super::{System, retry, scan_keys, spawn};
use crate::client::{Connection, Dialect, Request, Watcher, Writer, whole_lines};

/// With its default limits Redis cuts off a replica or a subscriber that falls behind.
const SETTINGS: &str = "save \"\"
appendonly no
repl-diskless-sync-delay 0
client-output-buffer-limit replica 0 0 0
client-output-buffer-limit pubsub 0 0 0
";

pub struct Redis {
    servers: Vec<Process>,
    dir: TempDir,
}

impl Redis {
    pub fn start(members: usize) -> Result<Redis> {
        let mut redis = Redis { servers: Vec::new(), dir: TempDir::new()? };
        std::fs::write(redis.dir.path().join("redis.conf"), SETTINGS)?;
        let mut role = String::new();
        for member in 0..members {
            let address = loopback_address();
            let (ip, port) = (address.ip(), address.port());
            let events = if member == members - 1 { "--notify-keyspace-events E$" } else { "" };
            let files = format!("--unixsocket {member}.sock --dbfilename {member}.rdb");
            let arguments = format!("redis.conf --bind {ip} --port {port} {files} {role} {events}");
            redis.servers.push(spawn("redis-server", &arguments, redis.dir.path(), member));
            role = format!("--replicaof {ip} {port}");
            retry(|| {
                let info = redis.ask(member, "INFO replication", "repl_backlog_histlen")?;
                ensure!(member == 0 || info.contains("master_link_status:up"), "a replica did not connect");
                Ok(())
            })?;
        }
        // A primary starts its stream only at the replica's first acknowledgement, up to a second later.
        redis.ask(0, "SET ready yes", "+OK")?;
        retry(|| {
            ensure!(redis.ask(members - 1, "DBSIZE", ":")?.starts_with(":1"), "the chain does not replicate");
            Ok(())
        })?;
        Ok(redis)
    }

    fn connect(&self, member: usize) -> Result<Connection> {
        Connection::unix(&self.dir.path().join(format!("{member}.sock")))
    }

    fn ask(&self, member: usize, command: &str, answer: &str) -> Result<String> {
        let mut connection = self.connect(member)?;
        connection.send(format!("{command}\r\n"))?;
        connection.expect(answer)
    }
}

impl System for Redis {
    fn writer(&self) -> Result<Writer> {
        Ok(Writer::new(self.connect(0)?, Resp::new()))
    }

    fn watcher(&self) -> Result<Watcher> {
        let mut connection = self.connect(self.servers.len() - 1)?;
        connection.send("SUBSCRIBE __keyevent@0__:set\r\n")?;
        connection.expect(":1\r\n")?;
        Ok(Watcher::new(connection, Resp::new()))
    }

    fn far_end(&self) -> u32 {
        self.servers[self.servers.len() - 1].id()
    }
}

struct Resp {
    key: Finder<'static>,
}

impl Resp {
    fn new() -> Resp {
        Resp { key: Finder::new("K") }
    }

    fn command(name: &str, keys: Range<u32>, value: &str, request: &mut Request) {
        request.bytes.extend(format!("*{}\r\n", 1 + 2 * keys.len()).bytes());
        let pairs = keys.flat_map(|key| [format!("K{key}"), value.into()]);
        for word in [name.to_string()].into_iter().chain(pairs) {
            request.bytes.extend(format!("${}\r\n{word}\r\n", word.len()).bytes());
        }
        request.replies += 1;
    }
}

impl Dialect for Resp {
    fn put(&mut self, key: u32, value: &str, request: &mut Request) {
        Resp::command("SET", key..key + 1, value, request);
    }

    fn put_many(&mut self, keys: Range<u32>, value: &str, request: &mut Request) {
        Resp::command("MSET", keys, value, request);
    }

    fn scan_replies(&mut self, bytes: &[u8]) -> Result<(usize, usize)> {
        let lines = whole_lines(bytes);
        ensure!(memchr::memchr(b'-', lines).is_none(), "refused: {:.300}", String::from_utf8_lossy(lines));
        Ok((lines.len(), lines.len() / "+OK\r\n".len()))
    }

    fn scan_events(&mut self, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> Result<usize> {
        Ok(scan_keys(&self.key, bytes, report))
    }
}
