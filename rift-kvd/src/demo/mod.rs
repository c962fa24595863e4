//! `rift-kvd demo`: real daemons on loopback, driven through the public API.

mod fabric;
mod story;

use std::env;
use std::io::{Write, stdout};
use std::path::Path;
use std::sync::mpsc;

use anyhow::{Result, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::getppid;
use tokio::signal::unix::{SignalKind, signal};

use fabric::Fabric;

const KEY_NAMES: &str = "vtep = 'experimental/1/1'\nntp = 'experimental/2/1'\ndrain = 'experimental/2/2'\n";

const SUGGESTIONS: [(&str, &str); 8] = [
    ("leaf-2", "table put greeting hello"),
    ("leaf-3", "table list"),
    ("spine-1", "neighbors"),
    ("tof-1", "topology"),
    ("leaf-1", "put --north vtep 192.0.2.99"),
    ("tof-1", "get vtep"),
    ("spine-1", "explain ntp"),
    ("leaf-3", "list"),
];

pub fn run(keep: bool) -> Result<()> {
    let mut fabric = Fabric::start(catch_interrupts()?)?;
    story::tell(&mut fabric)?;
    if keep {
        let (mut out, ctl) = (stdout(), ctl_command()?);
        writeln!(
            out,
            "\nThe fabric stays up until Ctrl-C. See it in a browser:\n\n   {}",
            fabric.page_address()
        )?;
        writeln!(out, "\nIn another terminal, try:\n")?;
        for (node, command) in SUGGESTIONS {
            writeln!(out, "   {ctl} --socket {} {command}", quoted(&fabric.file(node, "sock"))?)?;
        }
        writeln!(out, "\nEach node's configuration and log are beside its socket.")?;
        fabric.wait_for_interrupt();
    }
    Ok(())
}

/// Makes this daemon stop when its parent ends, so that none outlives the demo even if that is killed.
pub fn stop_with_parent(parent: i32) -> Result<()> {
    set_pdeathsig(Signal::SIGTERM)?;
    ensure!(getppid().as_raw() == parent, "the parent process has ended");
    Ok(())
}

/// Turns the signals that would end the demo into a message, so that it can clean up first.
fn catch_interrupts() -> Result<mpsc::Receiver<()>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _context = runtime.enter();
    let (sender, interrupts) = mpsc::channel();
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
        let (mut signal, sender) = (signal(kind)?, sender.clone());
        runtime.spawn(async move { signal.recv().await.map(|()| sender.send(())) });
    }
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(interrupts)
}

/// A command that runs rift-kvctl from any directory.
fn ctl_command() -> Result<String> {
    let beside = env::current_exe()?.with_file_name("rift-kvctl");
    let path = env::var_os("PATH").unwrap_or_default();
    let on_path = env::split_paths(&path).map(|dir| dir.join("rift-kvctl")).find(|found| found.is_file());
    match env::var_os("CARGO_MANIFEST_PATH") {
        _ if beside.is_file() && on_path.as_ref() != Some(&beside) => quoted(&beside),
        // `cargo run` builds only the program that it runs.
        Some(manifest) if !beside.is_file() => {
            let profile = if cfg!(debug_assertions) { "" } else { " --release" };
            Ok(format!(
                "cargo run -q{profile} --manifest-path {} --bin rift-kvctl --",
                quoted(Path::new(&manifest))?
            ))
        }
        _ => Ok("rift-kvctl".to_owned()),
    }
}

fn quoted(path: &Path) -> Result<String> {
    Ok(shlex::try_quote(&path.to_string_lossy())?.into_owned())
}
