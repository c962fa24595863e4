//! Consul's KV API: from a put to the blocking query that it wakes, and the cost of many queries that wait.

use std::net::SocketAddr;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use memchr::memmem;
use rift_kv_tests::daemon::{Config, Daemon, Fabric, loopback_address};
use rift_kv_tests::process::{Process, is_installed};
use tempfile::TempDir;

use crate::client::{Connection, Watcher, Writer, value};
use crate::gauges::{latencies, resident_bytes};
use crate::results::{Figures, Metric, quantile};
use crate::setup::Bench;
use crate::systems::rift::Keys;
use crate::systems::{System, retry, spawn};

const TOKEN: &str = "of-the-benchmark";
const KEY: &str = "config/x";

pub fn measure(bench: &Bench) -> Result<Figures> {
    let (chain, mut consuls) = (Chain::start(bench)?, Vec::new());
    let mut subjects = vec![(Metric::HttpWake, chain.ends)];
    if is_installed("consul") {
        for (metric, mode) in [(Metric::ConsulWake, "-server -bootstrap"), (Metric::ConsulDevWake, "-dev")] {
            let (address, agent) = start_consul(mode)?;
            subjects.push((metric, [address; 2]));
            consuls.push(agent);
        }
    }
    let mut figures = wake_times(bench, &subjects)?;
    drop(consuls);

    let (twin, before) = (Chain::start(bench)?, resident_bytes(chain.far_end())?);
    let index = Client::connect(chain.ends[1])?.index()?;
    let wait = |tenant| {
        let mut client = Client::connect(chain.ends[1])?;
        client.send("GET", &format!("tenant/{tenant}/?recurse&index={index}"), "").map(|()| client)
    };
    let mut waiting = (0..bench.scaled(10_000)).map(wait).collect::<Result<Vec<_>>>()?;
    bench.settle();
    let memory = (resident_bytes(chain.far_end())? - before) / f64::from(1 << 20);
    let updates = latencies(&[&chain, &twin], 1, bench.scaled(5000))?;
    // The last query would be the first to be refused.
    let mut writer = Client::connect(chain.ends[0])?;
    writer.send("PUT", &format!("tenant/{}/x", waiting.len() - 1), "")?;
    let head = waiting.last_mut().context("no query waits")?.receive()?;
    ensure!(head.starts_with("http/1.1 200"), "a query did not wait: {head}");
    figures.extend([
        (Metric::WaitingMemory, memory),
        (Metric::UpdateBesideWaiting, updates[0][0] * 1e6),
        (Metric::UpdateBesideNone, updates[1][0] * 1e6),
    ]);
    Ok(figures)
}

/// The subjects take turns. Each has an address to write at, and one to wait at.
fn wake_times(bench: &Bench, subjects: &[(Metric, [SocketAddr; 2])]) -> Result<Figures> {
    let connect = |(metric, [near, far]): &(Metric, [SocketAddr; 2])| {
        Ok((*metric, Client::connect(*near)?, Client::connect(*far)?, Vec::new()))
    };
    let mut all = subjects.iter().map(connect).collect::<Result<Vec<(Metric, _, _, _)>>>()?;
    for version in 0..bench.scaled(500) {
        for (_, writer, reader, samples) in &mut all {
            let index = reader.index()?;
            reader.send("GET", &format!("{KEY}?index={index}"), "")?;
            // Time for the query to begin its wait, and for every node to have stored the last put.
            thread::sleep(Duration::from_millis(15));
            let start = Instant::now();
            writer.send("PUT", KEY, &value(version))?;
            let head = reader.receive()?;
            samples.push(start.elapsed().as_secs_f64());
            ensure!([head, writer.receive()?].iter().all(|head| head.starts_with("http/1.1 200")), "refused");
        }
    }
    Ok(all.iter().map(|(metric, .., samples)| (*metric, quantile(samples, 0.5) * 1e6)).collect())
}

fn start_consul(mode: &str) -> Result<(SocketAddr, (Process, TempDir))> {
    let (dir, [http, server, serf]) = (TempDir::new()?, [(); 3].map(|()| loopback_address()));
    let arguments = format!(
        "agent {mode} -data-dir=data -log-level=err -bind={0} -client={0} -http-port={1} -server-port={2} \
         -serf-lan-port={3} -serf-wan-port=-1 -dns-port=-1 -grpc-port=-1 -hcl=disable_update_check=true",
        http.ip(),
        http.port(),
        server.port(),
        serf.port()
    );
    let agent = spawn("consul", &arguments, dir.path(), 0);
    retry(|| Client::connect(http)?.index())?;
    Ok((http, (agent, dir)))
}

/// Leaf, spine, ToF, spine and leaf, on loopback. Both leaves serve HTTP.
struct Chain {
    daemons: [Daemon; 5],
    ends: [SocketAddr; 2],
}

impl Chain {
    fn start(bench: &Bench) -> Result<Chain> {
        let ends = [loopback_address(), loopback_address()];
        let leaf = |name, end: usize| {
            let rule = "{token_file = 'token', read = ['*'], write = ['*']}";
            Config::leaf(name, 1 + end as u64)
                .with(&format!("http.listen = '{}'\napi.allow = [{rule}]", ends[end]))
        };
        let nodes =
            [leaf("a", 0), Config::auto("b", 3), Config::tof("c", 4), Config::auto("d", 5), leaf("e", 1)];
        let fabric = Fabric::new(nodes.map(Config::with_default_key));
        let daemons = fabric.link("a", "b").link("b", "c").link("c", "d").link("d", "e").daemons();
        daemons.iter().try_for_each(|daemon| fs::write(daemon.dir().join("token"), TOKEN))?;
        let daemons = daemons.map(|daemon| bench.start_as_built(daemon));
        daemons.iter().zip([1, 2, 2, 2, 1]).for_each(|(daemon, links)| daemon.wait_for_adjacencies(links));
        Ok(Chain { daemons, ends })
    }
}

impl System for Chain {
    fn writer(&self) -> Result<Writer> {
        Keys::table().writer(&self.daemons[0])
    }

    fn watcher(&self) -> Result<Watcher> {
        Keys::table().watcher(&self.daemons[4])
    }

    fn far_end(&self) -> u32 {
        self.daemons[4].pid()
    }
}

struct Client(Connection);

impl Client {
    fn connect(address: SocketAddr) -> Result<Client> {
        Connection::tcp(address).map(Client)
    }

    fn send(&mut self, method: &str, key: &str, body: &str) -> Result<()> {
        let headers = format!("Host: localhost\r\nX-Consul-Token: {TOKEN}\r\nContent-Length: {}", body.len());
        self.0.send(format!("{method} /v1/kv/{key} HTTP/1.1\r\n{headers}\r\n\r\n{body}"))
    }

    /// Reads one response, and returns its head in lower case.
    fn receive(&mut self) -> Result<String> {
        let mut whole = String::new();
        while whole.is_empty() {
            self.0.receive(|bytes| {
                let Some(end) = memmem::find(bytes, b"\r\n\r\n").map(|at| at + 4) else { return Ok(0) };
                let head = String::from_utf8_lossy(&bytes[..end]).to_lowercase();
                if bytes.len() < end + number_in(&head, "content-length")? as usize {
                    return Ok(0);
                }
                whole = head;
                Ok(bytes.len())
            })?;
        }
        Ok(whole)
    }

    fn index(&mut self) -> Result<u64> {
        self.send("GET", KEY, "")?;
        number_in(&self.receive()?, "x-consul-index")
    }
}

fn number_in(head: &str, header: &str) -> Result<u64> {
    let value = head.lines().find_map(|line| line.strip_prefix(header)?.strip_prefix(':'));
    Ok(value.with_context(|| format!("no {header} in {head}"))?.trim().parse()?)
}
