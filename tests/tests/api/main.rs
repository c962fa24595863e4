//! The socket API, publications and storage of a real daemon, on loopback.

mod access;
mod faults;
mod large;
mod limits;
mod methods;
mod own;
mod requests;
mod retain;
mod rpc;
mod socket;
mod storage;
mod stress;
mod table;
mod table_fabric;
mod table_lasting;
mod watches;

use std::ops::Range;
use std::path::Path;

use rift_kv_client::{Client, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, Daemon};

/// The System ID of a [`lone`] daemon.
const ORIGIN: &str = "0x0000000000000007";

/// A leaf with no links, not yet started.
fn unstarted(settings: &str) -> Daemon {
    Daemon::new(Config::leaf("lone", 7).with(settings))
}

fn lone(settings: &str) -> Daemon {
    unstarted(settings).started()
}

fn in_memory() -> PutOptions {
    PutOptions::north().retain(Retain::Memory)
}

/// Publishes `200/N` for each number, in batches.
fn fill(client: &mut Client, numbers: Range<u32>, value: &[u8], options: &PutOptions) {
    for batch in numbers.collect::<Vec<_>>().chunks(1000) {
        client.put_many(batch.iter().map(|number| (format!("200/{number}"), value)), options).unwrap();
    }
}

/// Expects the daemon to exit with a failure, and returns its log.
fn fail_to_start(daemon: &mut Daemon) -> String {
    let earlier = daemon.log().len();
    daemon.spawn(daemon.command());
    assert_eq!(daemon.wait_for_exit().code(), Some(1));
    daemon.log().split_off(earlier)
}

/// A field of `/proc/PID/status` that is given in kB, in bytes.
fn memory(daemon: &Daemon, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    1024 * line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
}

#[track_caller]
fn assert_contains(text: &str, part: impl AsRef<Path>) {
    let part = part.as_ref().to_str().unwrap();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
