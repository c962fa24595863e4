//! Leaves announce their VTEP address and VNIs. A ToF keeps a table of them, and pushes a setting to the
//! leaves that carry one VNI.
//!
//! ```text
//! vtep SOCKET leaf ADDRESS VNI...
//! vtep SOCKET tof VNI SETTING
//! ```

use std::process::ExitCode;

use rift_kv_client::{Change, Direction, Filter, Mirror, PutOptions, Result, Session};

/// The north key that each leaf publishes: its address and its VNIs, with spaces between.
const VTEP: &str = "experimental/10/1";
/// The south key that the ToF publishes.
const SETTING: &str = "experimental/11/1";

fn leaf(socket: &str, announcement: &str) -> Result<()> {
    let session = Session::open(socket)?;
    session.put(VTEP, announcement, &PutOptions::north())?;
    let mut settings = Mirror::open(socket, Filter::prefix(SETTING).direction(Direction::South))?;
    loop {
        for change in settings.wait(None)? {
            match change {
                Change::Put(entry) => println!("setting: {}", entry.value.escape_ascii()),
                Change::Delete(_) => println!("setting withdrawn"),
            }
        }
    }
}

fn tof(socket: &str, vni: &str, setting: &str) -> Result<()> {
    let session = Session::open(socket)?;
    let mut vteps = Mirror::open(socket, Filter::prefix(VTEP).direction(Direction::North))?;
    loop {
        if vteps.wait(None)?.is_empty() {
            continue;
        }
        println!("VTEPs: {}", vteps.entries().len());
        let mut chosen = Vec::new();
        for entry in vteps.entries() {
            println!("  {} {}", entry.origin, entry.value.escape_ascii());
            if String::from_utf8_lossy(&entry.value).split(' ').skip(1).any(|carried| carried == vni) {
                chosen.push(entry.origin);
            }
        }
        if chosen.is_empty() {
            session.delete(SETTING, Direction::South)?;
        } else {
            session.put(SETTING, setting, &PutOptions::south().to_nodes(chosen))?;
        }
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        [socket, role, announcement @ ..] if role == "leaf" && !announcement.is_empty() => {
            leaf(socket, &announcement.join(" "))
        }
        [socket, role, vni, setting] if role == "tof" => tof(socket, vni, setting),
        _ => {
            eprintln!("usage: vtep SOCKET (leaf ADDRESS VNI... | tof VNI SETTING)");
            return ExitCode::from(2);
        }
    };
    outcome.inspect_err(|error| eprintln!("vtep: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
