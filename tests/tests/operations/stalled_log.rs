//! A log that nobody reads, on standard error or in the journal.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::iter;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use rift_kv_client::Direction;
use rift_kv_tests::daemon::{DEADLINE, Daemon, Launcher, wait_until};
use rift_kv_tests::netns::Lab;
use tempfile::tempdir;

use crate::{KEY, converged, leaf, pair};

/// Settings that need a restart. Each reload logs a line for each of them, and one for itself.
const CHANGES: &str =
    "node = {name = 'x', system_id = 9, level = 3, overload = false, flood_reduction = false}
                       kv = {max_tie_size = 2000, tie_break_key = 0}
                       limits = {lsdb_bytes = 99999, originator_bytes = 9999}";
const LINES_PER_RELOAD: usize = 10;
/// Together well over what a pipe or the journal's socket, and the daemon's queue, can hold.
const RELOADS: usize = 250;
const DROPPED: &str = "log lines were dropped";

/// Logs `RELOADS * LINES_PER_RELOAD` lines. The daemon must answer throughout.
fn fill_the_log(daemon: &mut Daemon) {
    for round in 1..=RELOADS {
        daemon.reload(|config| config.with(CHANGES).with(&format!("keys.round = '200/{round}'")));
        let expected = format!("200/{round}").parse().unwrap();
        wait_until("the reload", || daemon.status().key_names.get("round") == Some(&expected));
    }
}

/// Makes a named pipe, and a launcher that sends standard error there.
fn logging_to_pipe(pipe: &Path) -> Launcher {
    mkfifo(pipe, Mode::S_IRWXU).unwrap();
    // Opened for reading too, so that the shell need not wait for a reader.
    Launcher::default().then(["sh", "-c", r#"exec "$@" 2<>"$0""#]).then([pipe])
}

/// Reads a full log up to the report of its gap, then stops the daemon and reads the rest.
fn assert_no_line_is_lost_in_silence(daemon: &mut Daemon, mut lines: impl Iterator<Item = String>) {
    let mut accounted = 0;
    for line in &mut lines {
        if line.contains(DROPPED) {
            accounted += line.rsplit_once("count=").unwrap().1.parse::<usize>().unwrap();
            if daemon.is_running() {
                daemon.stop();
            }
        } else if line.contains("needs a restart") || line.contains("configuration reloaded") {
            accounted += 1;
        } else if line.contains("stopped signal=SIGTERM") {
            return assert_eq!(accounted, RELOADS * LINES_PER_RELOAD);
        }
    }
    panic!("the log ended without its last line");
}

#[test]
fn it_holds_up_neither_the_fabric_nor_sigterm() {
    let dir = tempdir().unwrap();
    let [leaf, tof] = pair(leaf());
    let [mut leaf, tof] = converged([leaf.launched_by(logging_to_pipe(&dir.path().join("pipe"))), tof]);
    fill_the_log(&mut leaf);
    leaf.put(Direction::North, KEY, "a");
    tof.wait_for_values(KEY, &["a"]);
    assert_eq!(tof.flaps(), 0);
    leaf.stop();
}

#[test]
fn standard_error_says_how_many_lines_it_lost() {
    let dir = tempdir().unwrap();
    let pipe = dir.path().join("pipe");
    let mut daemon = Daemon::new(leaf()).launched_by(logging_to_pipe(&pipe)).started();
    fill_the_log(&mut daemon);
    // A thread reads, so that a line that never comes fails the test at the deadline.
    let (sender, lines) = std::sync::mpsc::channel();
    let pipe = BufReader::new(File::open(pipe).unwrap());
    std::thread::spawn(move || pipe.lines().try_for_each(|line| sender.send(line.unwrap())));
    assert_no_line_is_lost_in_silence(&mut daemon, iter::from_fn(|| lines.recv_timeout(DEADLINE).ok()));
}

#[test]
fn the_journal_says_how_many_lines_it_lost() {
    let Some(lab) = Lab::or_skip() else { return };
    let (host, run) = (lab.host(), tempdir().unwrap());
    fs::create_dir_all(run.path().join("systemd/journal")).unwrap();
    let journal = UnixDatagram::bind(run.path().join("systemd/journal/socket")).unwrap();
    journal.set_read_timeout(Some(DEADLINE)).unwrap();
    // The daemon sees the temporary directory in place of the machine's.
    let script = r#"mount --no-mtab --bind "$0" /run && exec "$@""#;
    let launcher = host.launcher().then(["unshare", "--mount", "sh", "-c", script]).then([run.path()]);
    let mut daemon = Daemon::new(leaf().with("log.format = 'journald'")).launched_by(launcher).started();
    fill_the_log(&mut daemon);

    let mut entries = iter::from_fn(|| {
        let mut entry = [0; 4096];
        journal.recv(&mut entry).ok().map(|len| String::from_utf8(entry[..len].into()).unwrap())
    });
    let first = entries.find(|entry| !entry.is_empty()).unwrap();
    assert!(first.starts_with("PRIORITY=6\nSYSLOG_IDENTIFIER=rift-kvd\nMESSAGE=started version="), "{first}");
    assert!(first.contains("\nRIFT_NAME=leaf\n"), "{first}");
    let messages = entries.map(|entry| entry.lines().nth(2).unwrap().to_owned());
    assert_no_line_is_lost_in_silence(&mut daemon, messages);
    assert_eq!(daemon.log(), "");
}
