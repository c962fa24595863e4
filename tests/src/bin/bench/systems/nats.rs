//! NATS KV: a bucket with three replicas in memory. The writer is connected to its leader, and the
//! watcher to another server.

use std::fs;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use memchr::memmem::Finder;
use rift_kv_tests::daemon::loopback_address;
use rift_kv_tests::process::Process;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{System, retry, scan_keys, spawn};
use crate::client::{Connection, Dialect, Request, Watcher, Writer, whole_lines};

/// A cluster with no leader yet leaves requests unanswered.
const API_PATIENCE: Duration = Duration::from_secs(2);

pub struct Nats {
    servers: Vec<Process>,
    addresses: [SocketAddr; 3],
    leader: usize,
    _dir: TempDir,
}

impl Nats {
    pub fn start() -> Result<Nats> {
        let dir = TempDir::new()?;
        let [addresses, routes] = [(); 2].map(|()| [(); 3].map(|()| loopback_address()));
        let mut servers = Vec::new();
        for member in 0..3 {
            let config = json!({
                "server_name": member.to_string(),
                "listen": addresses[member],
                "ping_interval": "1h",
                "jetstream": { "store_dir": dir.path().join(member.to_string()) },
                "cluster": {
                    "name": "bench",
                    "listen": routes[member],
                    "routes": routes.map(|route| format!("nats://{route}")),
                },
            });
            fs::write(dir.path().join(format!("{member}.conf")), format!("{config:#}\n"))?;
            servers.push(spawn("nats-server", &format!("--config {member}.conf"), dir.path(), member));
        }
        // The stream that client libraries make for a bucket named `b`.
        let bucket = json!({
            "name": "KV_b", "subjects": ["$KV.b.>"], "storage": "memory", "num_replicas": 3,
            "max_msgs_per_subject": 1, "discard": "new", "allow_rollup_hdrs": true, "deny_delete": true,
        });
        let leader = retry(|| {
            let created = ask(addresses[0], "STREAM.CREATE.KV_b", &bucket)?;
            Ok(created["cluster"]["leader"].as_str().context("the bucket has no leader")?.parse()?)
        })?;
        Ok(Nats { servers, addresses, leader, _dir: dir })
    }

    fn follower(&self) -> usize {
        (self.leader + 1) % 3
    }
}

fn subscribe(server: SocketAddr, subject: &str) -> Result<Connection> {
    let mut connection = Connection::tcp(server)?;
    connection.send(format!("CONNECT {{\"verbose\":false}}\r\nSUB {subject} 1\r\nPING\r\n"))?;
    connection.expect("PONG")?;
    Ok(connection)
}

fn ask(server: SocketAddr, api: &str, request: &Value) -> Result<Value> {
    let (mut connection, request) = (subscribe(server, "answer")?, request.to_string());
    connection.set_patience(API_PATIENCE)?;
    connection.send(format!("PUB $JS.API.{api} answer {}\r\n{request}\r\n", request.len()))?;
    let lines = connection.expect("io.nats.jetstream")?;
    let answer: Value = serde_json::from_str(lines.lines().find(|line| line.starts_with('{')).unwrap_or(""))?;
    ensure!(answer["error"].is_null(), "{api}: {}", answer["error"]);
    Ok(answer)
}

impl System for Nats {
    fn writer(&self) -> Result<Writer> {
        Ok(Writer::new(subscribe(self.addresses[self.leader], "ack")?, Text::new()))
    }

    fn watcher(&self) -> Result<Watcher> {
        let server = self.addresses[self.follower()];
        let connection = subscribe(server, "watch")?;
        let config = json!({
            "deliver_subject": "watch", "deliver_policy": "new", "ack_policy": "none",
            "mem_storage": true, "num_replicas": 1,
        });
        ask(server, "CONSUMER.CREATE.KV_b", &json!({ "stream_name": "KV_b", "config": config }))?;
        Ok(Watcher::new(connection, Text::new()))
    }

    fn far_end(&self) -> u32 {
        self.servers[self.follower()].id()
    }
}

struct Text {
    key: Finder<'static>,
    ack: Finder<'static>,
    error: Finder<'static>,
}

impl Text {
    fn new() -> Text {
        Text { key: Finder::new("MSG $KV.b."), ack: Finder::new("\"seq\""), error: Finder::new("\"error\"") }
    }
}

impl Dialect for Text {
    fn put(&mut self, key: u32, value: &str, request: &mut Request) {
        request.bytes.extend(format!("PUB $KV.b.{key} ack {}\r\n{value}\r\n", value.len()).bytes());
        request.replies += 1;
    }

    fn scan_replies(&mut self, bytes: &[u8]) -> Result<(usize, usize)> {
        let lines = whole_lines(bytes);
        ensure!(self.error.find(lines).is_none(), "refused: {:.300}", String::from_utf8_lossy(lines));
        Ok((lines.len(), self.ack.find_iter(lines).count()))
    }

    fn scan_events(&mut self, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> Result<usize> {
        Ok(scan_keys(&self.key, bytes, report))
    }
}
