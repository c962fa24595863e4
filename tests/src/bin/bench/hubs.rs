//! Routed links: many servers on two hubs, and one server at the end of a long and lossy path.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::sync::mpsc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rift_kv_client::{Client, Event, TableFilter, TableOptions};
use rift_kv_tests::daemon::{Config, Daemon, loopback_address, wait_eq};
use rift_kv_tests::sim::credentials::{authority, claims, issue};
use rift_proto::SystemId;
use rift_proto::trust::CertifiedRole;
use tempfile::TempDir;

use crate::results::{Figures, Metric, quantile};
use crate::setup::Bench;

const ONE_WAY: Duration = Duration::from_millis(50);
const LOSS: f64 = 0.01;
/// The most TIEs that a link has in flight.
const WINDOW: f64 = 256.0;

pub fn measure(bench: &Bench) -> Result<Figures> {
    let mut figures = many_servers(bench, bench.scaled(200).into())?;
    figures.push((Metric::LongPath, share_of_window(bench, bench.scaled(12_000))? * 100.0));
    Ok(figures)
}

fn many_servers(bench: &Bench, count: u64) -> Result<Figures> {
    let (files, addresses) = (TempDir::new()?, [loopback_address(), loopback_address()]);
    let certified = |id: u64, role| {
        let (credential, file) =
            (issue(&authority(), claims(SystemId(id), role), 0), files.path().join(id.to_string()));
        fs::write(&file, credential.to_text())?;
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600))?;
        anyhow::Ok(
            Config::named(credential.certificate().name()).with(&format!("auth.credential = {file:?}")),
        )
    };
    let hub =
        |place: usize| Ok(certified(10_000 + place as u64, CertifiedRole::Tof)?.listen(addresses[place]));
    let server = |id| Ok(certified(id, CertifiedRole::Leaf)?.uplink(addresses[0]).uplink(addresses[1]));
    let start = |config: Result<Config>| config.map(|config| bench.start_on_loopback(config));
    let mut hubs = [start(hub(0))?, start(hub(1))?];
    let servers = (1..=count).map(server).map(start).collect::<Result<Vec<_>>>()?;
    servers.iter().for_each(|server| server.wait_for_adjacencies(2));
    bench.settle();

    let mut watchers = servers.iter().map(watch).collect::<Result<Vec<_>>>()?;
    let (mut writer, mut samples) = (servers[0].client(), Vec::new());
    let mut update = |watchers: &mut [Client], value: u32| {
        let start = Instant::now();
        writer.table_put("config/x", value.to_string(), &TableOptions::new())?;
        let mut others = 0;
        for watcher in watchers {
            let is_it = |event: &Event| matches!(event, Event::TablePut(it) if it.value == value.to_string().as_bytes());
            while !{
                watcher.next_events()?.events.iter().inspect(|it| others += u32::from(!is_it(it))).any(is_it)
            } {}
        }
        anyhow::Ok((start.elapsed().as_secs_f64(), others))
    };
    for value in 0..bench.scaled(100) {
        samples.push(update(&mut watchers, value)?.0);
        sleep(Duration::from_millis(200));
    }
    let flaps: u64 = servers.iter().map(Daemon::flaps).sum();
    hubs[0].kill();
    servers.iter().for_each(|server| server.wait_for_adjacencies(1));
    bench.settle();
    let (_, events) = update(&mut watchers, u32::MAX)?;
    Ok(vec![
        (Metric::HubUpdate, quantile(&samples, 0.5) * 1e3),
        (Metric::HubUpdateP99, quantile(&samples, 0.99) * 1e3),
        (Metric::HubFlaps, flaps as f64),
        (Metric::HubDeath, events.into()),
    ])
}

fn watch(server: &Daemon) -> Result<Client> {
    let mut client = server.client();
    client.table_watch(&TableFilter::default())?;
    ensure!(client.next_events()?.events == [Event::Synced], "the table is not empty");
    Ok(client)
}

/// How much of what the window allows a server delivers. Two of its entries fill a packet.
fn share_of_window(bench: &Bench, packets: u32) -> Result<f64> {
    let (address, relay) = (loopback_address(), UdpSocket::bind(loopback_address())?);
    let hub = bench.start_on_loopback(Config::tof("hub", 1).listen(address).with_default_key());
    let server =
        bench.start_on_loopback(Config::leaf("server", 2).uplink(relay.local_addr()?).with_default_key());
    thread::spawn(move || delay(relay, address));
    server.wait_for_adjacencies(1);
    let (start, entries) =
        (Instant::now(), Vec::from_iter((0..2 * packets).map(|id| (format!("bulk/{id}"), [b'.'; 400]))));
    for batch in entries.chunks(1000) {
        server.client().table_put_many(batch.iter().cloned(), &TableOptions::new())?;
    }
    let mut client = hub.client();
    wait_eq("the hub's entries", || client.health().expect("status failed").table_entries, entries.len());
    Ok(f64::from(packets) / start.elapsed().as_secs_f64() / (WINDOW / (2 * ONE_WAY).as_secs_f64()))
}

/// Passes datagrams between a hub and its one server, until they have been silent for a while.
fn delay(socket: UdpSocket, hub: SocketAddr) -> Result<()> {
    let ((queue, due), sender) = (mpsc::channel::<(Instant, SocketAddr, Vec<u8>)>(), socket.try_clone()?);
    thread::spawn(move || {
        for (at, to, bytes) in due {
            sleep(at.saturating_duration_since(Instant::now()));
            _ = sender.send_to(&bytes, to);
        }
    });
    socket.set_read_timeout(Some(Duration::from_secs(5)))?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    let (mut server, mut buffer) = (hub, [0; 2000]);
    loop {
        let (len, from) = socket.recv_from(&mut buffer)?;
        server = if from == hub { server } else { from };
        if fastrand::f64() >= LOSS {
            queue.send((
                Instant::now() + ONE_WAY,
                if from == hub { server } else { hub },
                buffer[..len].to_vec(),
            ))?;
        }
    }
}
