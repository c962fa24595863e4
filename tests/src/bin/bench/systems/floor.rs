//! The floor: the sockets and cables of rift-kvd's chain, with blocking reads and no logic.

use std::io::{Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::net::{UnixListener, UnixStream};
use std::{env, fs};

use anyhow::Result;
use memchr::memmem::Finder;
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::Process;
use tempfile::TempDir;

use super::{System, retry, scan_keys};
use crate::client::{Connection, Dialect, Request, Watcher, Writer};

pub struct Floor {
    relays: [Process; 3],
    _hosts: [Host; 3],
    dir: TempDir,
}

impl Floor {
    pub fn start(lab: &Lab) -> Result<Floor> {
        let (hosts, dir): ([Host; 3], _) = (lab.hosts(), TempDir::new()?);
        for (link, pair) in hosts.windows(2).enumerate() {
            pair[0].cable("up0", &pair[1], "down0");
            pair[0].ip(&format!("address add 192.0.2.{}/31 dev up0", 2 * link + 2));
            pair[1].ip(&format!("address add 192.0.2.{}/31 dev down0", 2 * link + 3));
        }
        let (this_program, stops) = (env::current_exe()?, ["in", "192.0.2.3:915", "192.0.2.5:915", "out"]);
        let relays = [0, 1, 2].map(|hop| {
            let mut command = hosts[hop].launcher().command(&this_program);
            command.arg("--relay").args(&stops[hop..hop + 2]).current_dir(&dir);
            Process::spawn(&mut command, &dir.path().join(format!("{hop}.log")))
        });
        for relay in &relays[1..] {
            // A datagram sent before its socket is bound would be lost.
            retry(|| {
                let sockets = fs::read_to_string(format!("/proc/{}/net/udp", relay.id()))?;
                anyhow::ensure!(sockets.contains(&format!(":{:04X} ", 915)), "a relay did not start");
                Ok(())
            })?;
        }
        Ok(Floor { relays, _hosts: hosts, dir })
    }

    fn connect(&self, socket: &str) -> Result<Connection> {
        retry(|| Connection::unix(&self.dir.path().join(socket)))
    }
}

impl System for Floor {
    fn writer(&self) -> Result<Writer> {
        Ok(Writer::new(self.connect("in")?, Lines::new()))
    }

    fn watcher(&self) -> Result<Watcher> {
        Ok(Watcher::new(self.connect("out")?, Lines::new()))
    }

    fn far_end(&self) -> u32 {
        self.relays[2].id()
    }
}

/// Copies from one stop to the next. Each is a UDP address or the path of a Unix socket.
pub fn relay(from: &str, to: &str) -> Result<()> {
    let accept = |path: &str| -> Result<UnixStream> { Ok(UnixListener::bind(path)?.accept()?.0) };
    let (from_udp, to_udp) = (from.parse::<SocketAddr>().ok(), to.parse::<SocketAddr>().ok());
    let udp = UdpSocket::bind(("0.0.0.0", from_udp.map_or(0, |address| address.port())))?;
    let mut input = from_udp.is_none().then(|| accept(from)).transpose()?;
    let mut output = to_udp.is_none().then(|| accept(to)).transpose()?;
    let mut buffer = [0; 1400];
    loop {
        let len = match &mut input {
            Some(stream) => stream.read(&mut buffer)?,
            None => udp.recv(&mut buffer)?,
        };
        match (&mut output, to_udp) {
            (Some(stream), _) => stream.write_all(&buffer[..len])?,
            (None, Some(next)) if len > 0 => drop(udp.send_to(&buffer[..len], next)?),
            _ => return Ok(()),
        }
    }
}

/// A key and a value on a line, which earns no reply.
struct Lines(Finder<'static>);

impl Lines {
    fn new() -> Lines {
        Lines(Finder::new("k"))
    }
}

impl Dialect for Lines {
    fn put(&mut self, key: u32, value: &str, request: &mut Request) {
        request.bytes.extend(format!("k{key} {value}\n").bytes());
    }

    fn scan_replies(&mut self, bytes: &[u8]) -> Result<(usize, usize)> {
        Ok((bytes.len(), 0))
    }

    fn scan_events(&mut self, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> Result<usize> {
        Ok(scan_keys(&self.0, bytes, report))
    }
}
