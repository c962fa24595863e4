//! The state file under crashes, full and read-only disks, damage and other versions.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, io, thread};

use rift_kv_client::{Direction, Filter, KeyTarget, PutOptions};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, Launcher, loopback_address, wait_until};
use rift_kv_tests::process::{output_of, skip};
use serde_json::{Value, json};

use crate::rpc::{Rpc, put, reason, request};
use crate::{assert_contains, fail_to_start, fill, in_memory, lone, unstarted};

pub const FORMAT_1: &[u8] = include_bytes!("state-format-1.db");
const FORMAT_2: &[u8] = include_bytes!("state-format-2.db");
const FORMAT_3: &[u8] = include_bytes!("state-format-3.db");

pub fn state_file(daemon: &Daemon) -> PathBuf {
    daemon.state_dir().join("state.db")
}

fn files(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|file| file.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// One connection's endless changes to the keys of one type. Each replaces or deletes them all, so the
/// keys always show which change was the last, and whether it was whole.
struct Stream {
    key_type: u8,
    /// The number of the last change that is known to be stored.
    stored: u64,
}

impl Stream {
    const KEYS: usize = 200;
    const IN_FLIGHT: u64 = 3;

    fn change(&self, number: u64) -> String {
        let line = if self.values_after(number).is_empty() {
            request(number, "delete", json!({ "prefix": self.key_type, "direction": "north" }))
        } else {
            let entry = |(id, text)| json!({ "key": format!("{}/{id}", self.key_type), "text": text });
            let entries: Vec<Value> = (1..).zip(self.values_after(number)).map(entry).collect();
            request(number, "put_many", json!({ "entries": entries, "direction": "north" }))
        };
        line + "\n"
    }

    fn values_after(&self, number: u64) -> Vec<String> {
        vec![format!("{number:0100}"); if number.is_multiple_of(5) { 0 } else { Self::KEYS }]
    }

    /// Returns when the daemon is gone.
    fn write(&mut self, socket: UnixStream) {
        let (mut replies, mut sent) = (BufReader::new(&socket), self.stored);
        loop {
            while sent < self.stored + Self::IN_FLIGHT {
                sent += 1;
                // Replies may still be on their way.
                _ = (&socket).write_all(self.change(sent).as_bytes());
            }
            let mut reply = String::new();
            if replies.read_line(&mut reply).is_err() || !reply.ends_with('\n') {
                return;
            }
            self.stored += 1;
            assert_contains(&reply, format!(r#""id":{},"result""#, self.stored));
        }
    }

    fn check(&mut self, daemon: &Daemon) {
        let (found, acknowledged) = (daemon.values(&self.key_type.to_string()), self.stored);
        let last = (acknowledged..=acknowledged + Self::IN_FLIGHT)
            .find(|&number| self.values_after(number) == found);
        self.stored =
            last.unwrap_or_else(|| panic!("{acknowledged} was acknowledged, but there is {found:?}"));
    }
}

/// `RIFT_KILL_ROUNDS=200` runs more rounds.
#[test]
fn kill_9_loses_no_acknowledged_change_and_halves_no_batch() {
    let rounds = env::var("RIFT_KILL_ROUNDS").map_or(8, |rounds| rounds.parse().unwrap());
    let mut daemon = lone("");
    let mut streams = [200, 201].map(|key_type| Stream { key_type, stored: 0 });
    for round in 0..rounds {
        thread::scope(|scope| {
            let watcher = daemon.watch(&Filter::prefix("200/1"));
            for stream in &mut streams {
                let socket = UnixStream::connect(daemon.socket()).unwrap();
                scope.spawn(|| stream.write(socket));
            }
            // The first round may strike while the file is created. Others strike once writes flow.
            wait_until("writes", || round == 0 || watcher.changes().len() > 1);
            thread::sleep(Duration::from_micros(fastrand::u64(..50_000)));
            daemon.kill();
        });
        daemon.start();
        streams.iter_mut().for_each(|stream| stream.check(&daemon));
    }
    let changes: u64 = streams.iter().map(|stream| stream.stored).sum();
    println!("{changes} changes in {rounds} rounds");
    assert!(changes >= rounds - 1);
}

/// Runs a daemon in a mount namespace of its own, after a shell command in which `$0` is its state
/// directory. `None` if this system does not allow it.
pub fn with_mount(daemon: Daemon, mount: &str) -> Option<Daemon> {
    fs::create_dir_all(daemon.state_dir()).unwrap();
    let script = format!(r#"{mount} && exec "$@""#);
    let unshare = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", &script];
    let launcher = Launcher::default().then(unshare).then([daemon.state_dir()]);
    if !launcher.command("true").output().is_ok_and(|output| output.status.success()) {
        skip("this system allows no mounts in a user namespace");
        return None;
    }
    Some(daemon.launched_by(launcher))
}

/// Every kind of change to the disk key `200/1` is refused, and leaves it as it was.
fn assert_unchangeable(daemon: &Daemon, value: &str) {
    let mut rpc = Rpc::to(daemon);
    let path = state_file(daemon);
    for (method, params) in [
        ("put", put("200/1", "refused", "disk")),
        ("put", put("200/1", "refused", "memory")),
        ("put", put("200/2", "refused", "disk")),
        ("delete", json!({ "key": "200/1", "direction": "north" })),
        ("delete", json!({ "prefix": "200", "direction": "north" })),
    ] {
        rpc.assert_refused(method, params, "storage", path.to_str().unwrap());
    }
    rpc.send(&[
        request(1, "put", put("201/1", "", "disk")),
        request(2, "put", put("201/2", "kept", "memory")),
    ]);
    assert_eq!([rpc.receive(), rpc.receive()].each_ref().map(reason), ["storage", "no refusal"]);
    assert_eq!(daemon.values("201"), ["kept"]);
    assert_eq!(daemon.values("200"), [value]);
}

#[test]
fn a_full_disk_refuses_changes_to_disk_keys_and_nothing_else() {
    let [leaf, tof] =
        Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").daemons();
    let Some(mut leaf) = with_mount(leaf, r#"mount -t tmpfs -o size=1m tmpfs "$0""#) else { return };
    let metrics = loopback_address();
    leaf.configure(|config| config.with(&format!("metrics.listen = '{metrics}'")));
    let (leaf, tof) = (leaf.started(), tof.started());
    let mut client = leaf.client();
    client.put("200/1", "before", &PutOptions::north()).unwrap();
    tof.wait_for_values("200", &["before"]);
    let watcher = tof.watch(&Filter::prefix("200"));

    let too_much = (1..=2000).map(|number| (format!("200/{number}"), [0; 1000]));
    let refusal = client.put_many(too_much, &PutOptions::north()).unwrap_err();
    assert_eq!(refusal.reason(), Some("storage"));
    assert_contains(&refusal.to_string(), "full");

    let filler = format!("/proc/{}/root{}/filler", leaf.pid(), leaf.state_dir().display());
    assert!(fs::write(&filler, vec![0; 2 << 20]).is_err());
    assert_unchangeable(&leaf, "before");
    client.put("202/1", "flooded", &in_memory()).unwrap();
    tof.wait_for_values("202", &["flooded"]);
    assert_eq!(watcher.changes(), []);
    leaf.wait_for_log("state.db");
    let is_about_a_write = |line: &&str| line.contains("state.db") && !line.contains("problem: ");
    assert_eq!(leaf.log().lines().filter(is_about_a_write).count(), 1);

    let mut scrape = TcpStream::connect(metrics).unwrap();
    scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    assert_contains(&io::read_to_string(scrape).unwrap(), "storage_failures_total 7\n");

    fs::remove_file(filler).unwrap();
    client.put("200/1", "after", &PutOptions::north()).unwrap();
    tof.wait_for_values("200", &["after"]);
}

#[test]
fn a_read_only_disk_still_gives_its_keys_and_may_recover() {
    // After a crash the keys are in the log, and after a clean stop in the file itself.
    for stop in [Daemon::kill, Daemon::stop] {
        let mut daemon = lone("");
        daemon.client().put("200/1", "before", &PutOptions::north()).unwrap();
        stop(&mut daemon);
        let Some(mut daemon) = with_mount(daemon, r#"mount --bind -o ro "$0" "$0""#) else { return };
        daemon.start();
        daemon.wait_for_log("Read-only file system");
        assert_unchangeable(&daemon, "before");

        let pid = daemon.pid().to_string();
        let inside = Launcher::default().then([
            "nsenter",
            "--target",
            &pid,
            "--user",
            "--mount",
            "--preserve-credentials",
        ]);
        output_of(inside.command("mount").args(["-o", "remount,bind,rw"]).arg(daemon.state_dir()));
        daemon.client().put("200/2", "after", &PutOptions::north()).unwrap();
        daemon.restart();
        assert_eq!(daemon.values("200"), ["before", "after"]);
    }
}

#[test]
fn a_damaged_or_newer_file_is_named_and_left_as_it_is() {
    let mut daemon = lone("");
    fill(&mut daemon.client(), 1..1001, &[1; 100], &PutOptions::north());
    daemon.stop();
    let good = fs::read(state_file(&daemon)).unwrap();
    let patched = |offset: usize, bytes: &[u8]| {
        let mut file = good.clone();
        file[offset..][..bytes.len()].copy_from_slice(bytes);
        file
    };
    // SQLite keeps user_version at offset 60 and application_id at 68, in pages of 4096 bytes.
    for (content, words) in [
        (Vec::new(), "damaged"),
        (b"not a database".repeat(100), "damaged"),
        (good[..good.len() / 2].to_vec(), "damaged"),
        (patched(5 * 4096, &[0xff; 4096]), "damaged"),
        (patched(good.windows(100).rposition(|it| it == [1; 100]).unwrap() + 50, &[3]), "wrong checksum"),
        (patched(68, b"else"), "did not write it"),
        (patched(60, &4_u32.to_be_bytes()), "newer version"),
    ] {
        fs::write(state_file(&daemon), content).unwrap();
        let before = files(&daemon.state_dir());
        let log = fail_to_start(&mut daemon);
        for part in [state_file(&daemon), words.into(), "move".into()] {
            assert_contains(&log, part);
        }
        assert!(files(&daemon.state_dir()) == before, "the files changed");
    }
    fs::remove_file(state_file(&daemon)).unwrap();
    daemon.start();
    daemon.client().put("200/1", "afresh", &PutOptions::north()).unwrap();
}

#[test]
fn a_log_without_its_file_is_left_as_it_is() {
    let mut daemon = lone("");
    daemon.client().put("200/1", "in the log", &PutOptions::north()).unwrap();
    daemon.kill();
    let (path, away) = (state_file(&daemon), daemon.dir().join("away"));
    fs::rename(&path, &away).unwrap();
    assert_contains(&fail_to_start(&mut daemon), "state.db-wal");
    fs::write(&path, "").unwrap();
    assert_contains(&fail_to_start(&mut daemon), "damaged");
    fs::rename(&away, &path).unwrap();
    daemon.start();
    assert_eq!(daemon.values("200"), ["in the log"]);
}

#[test]
fn only_the_daemons_user_can_read_the_stored_values() {
    let daemon = lone("");
    daemon.client().put("200/1", "private", &PutOptions::north()).unwrap();
    for name in ["state.db", "state.db-wal"] {
        assert_eq!(fs::metadata(daemon.state_dir().join(name)).unwrap().mode() & 0o077, 0, "{name}");
    }
}

#[test]
fn the_state_directory_may_have_any_name() {
    let parent = tempfile::tempdir().unwrap();
    let mut daemon = lone(&format!("node.state_dir = {:?}", parent.path().join("new/a b?c#d%20é")));
    daemon.client().put("200/1", "kept", &PutOptions::north()).unwrap();
    daemon.restart();
    assert_eq!(daemon.values("200"), ["kept"]);
}

/// The files must never be made anew.
#[test]
fn a_file_of_each_format_opens() {
    for content in [FORMAT_1, FORMAT_2, FORMAT_3] {
        let mut daemon = unstarted("");
        fs::create_dir(daemon.state_dir()).unwrap();
        fs::write(state_file(&daemon), content).unwrap();
        assert_starts_with_the_fixtures_keys(&mut daemon);
        let table = rift_kv_tests::process::output_of(daemon.ctl().args(["table", "list"]));
        assert_eq!(table.contains("192.0.2.1"), content != FORMAT_1, "{table}");
        let versions =
            ["config/kept", "config/gone"].map(|name| daemon.client().table_history(name).unwrap().len());
        assert_eq!(
            (table.contains("second"), versions),
            if content == FORMAT_3 { (true, [2, 2]) } else { (false, [0, 0]) }
        );
    }
}

/// The fixtures also have `200/2`, whose deadline has passed.
pub fn assert_starts_with_the_fixtures_keys(daemon: &mut Daemon) {
    daemon.start();
    assert_eq!(daemon.problems(), []);
    daemon.client().put("200/3", "new", &PutOptions::north()).unwrap();
    daemon.restart();
    let entries = daemon.client().list(&Filter::all()).unwrap();
    let entries: Vec<_> = entries
        .iter()
        .map(|entry| (entry.key.bits(), entry.direction, &entry.value[..], entry.mask))
        .collect();
    assert_eq!(
        entries,
        [
            (0x0107_002a, Direction::South, &b"for the leaves"[..], KeyTarget::LEAVES),
            (0x0107_002a, Direction::North, b"hello", KeyTarget::ALL),
            (0x0300_005e, Direction::South, b"", KeyTarget(7)),
            (0xc800_0001, Direction::North, b"\0\xff for a century", KeyTarget::ALL),
            (0xc800_0003, Direction::North, b"new", KeyTarget::ALL),
        ]
    );
}
