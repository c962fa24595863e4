//! The systems that are measured. Each is a few processes, written at one end and watched at the other.

pub mod etcd;
pub mod floor;
pub mod nats;
pub mod redis;
pub mod rift;

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use memchr::memmem::Finder;
use rift_kv_tests::daemon::DEADLINE;
use rift_kv_tests::process::{Launcher, Process};

use crate::client::{Watcher, Writer, leading_number, whole_lines};

/// A running system. Dropping it ends its processes.
pub trait System {
    fn writer(&self) -> Result<Writer>;
    fn watcher(&self) -> Result<Watcher>;
    /// The process that the watcher is connected to.
    fn far_end(&self) -> u32;
}

/// Starts a server on this machine's loopback, with `dir` as its working directory.
pub fn spawn(program: &str, arguments: &str, dir: &Path, member: usize) -> Process {
    let mut command = Launcher::default().command(program);
    command.args(arguments.split_whitespace()).current_dir(dir);
    Process::spawn(&mut command, &dir.join(format!("{member}.log")))
}

/// For the steps that fail while servers start and find each other.
pub fn retry<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(_) if start.elapsed() < DEADLINE => sleep(Duration::from_millis(50)),
            outcome => return outcome,
        }
    }
}

/// Reports the key that follows each `marker` in the whole lines, and returns their length.
fn scan_keys(marker: &Finder, bytes: &[u8], report: &mut dyn FnMut(u32, Option<u32>)) -> usize {
    let lines = whole_lines(bytes);
    for at in marker.find_iter(lines) {
        report(leading_number(&lines[at + marker.needle().len()..]), None);
    }
    lines.len()
}
