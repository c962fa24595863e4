//! Whatever happens to the files or the clock, an acknowledged write is there or the daemon says that it is
//! not, and a refused one never takes effect.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use rift_kv_client::{Direction, PutOptions};
use rift_kv_tests::daemon::{Daemon, Launcher, wait_eq, wait_until};
use rift_kv_tests::process::output_of;

use crate::storage::{FORMAT_1, assert_starts_with_the_fixtures_keys, state_file};
use crate::{assert_contains, fill, lone, unstarted};

const DAY: i64 = 86_400;
const YEAR: i64 = 365 * DAY;

/// A daemon, not yet started, with `faults.c` preloaded.
fn fallible() -> Daemon {
    let daemon = unstarted("");
    let (source, library) = (daemon.dir().join("faults.c"), daemon.dir().join("faults.so"));
    fs::write(&source, include_str!("faults.c")).unwrap();
    output_of(Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]));
    booted(daemon, "first")
}

/// From its next start on, the daemon is in this boot of its host.
fn booted(daemon: Daemon, boot: &str) -> Daemon {
    let dir = daemon.dir().display();
    let variables =
        [format!("LD_PRELOAD={dir}/faults.so"), format!("FAULTS={dir}"), format!("BOOT_ID={boot}")];
    daemon.launched_by(Launcher::default().then(["env"]).then(variables))
}

fn set(daemon: &Daemon, fault: &str, number: i64) {
    fs::write(daemon.dir().join("draft"), number.to_string()).unwrap();
    fs::rename(daemon.dir().join("draft"), daemon.dir().join(fault)).unwrap();
}

fn beside(daemon: &Daemon, suffix: &str) -> PathBuf {
    daemon.state_dir().join(format!("state.db{suffix}"))
}

fn size(path: PathBuf) -> u64 {
    path.metadata().map_or(0, |file| file.len())
}

fn put_for(daemon: &Daemon, key: &str, seconds: i64) {
    let options = PutOptions::north().ttl(Duration::from_secs(seconds.cast_unsigned()));
    daemon.client().put(key, seconds.to_string(), &options).unwrap();
}

#[test]
fn a_change_whose_sync_fails_is_refused_and_never_takes_effect() {
    let mut daemon = fallible().started();
    for stop in [Daemon::stop, Daemon::kill] {
        // Each is tried as the last, since a later write would cover it in the log.
        for last in 0..3 {
            daemon.put(Direction::North, "200/1", "before");
            set(&daemon, "sync", 1);
            let mut client = daemon.client();
            for change in 0..=last {
                let refusal = match change {
                    0 => client.put("200/1", "refused", &PutOptions::north()).map(drop),
                    _ => client.delete("200/1", Direction::North).map(drop),
                };
                assert_eq!(refusal.unwrap_err().reason(), Some("storage"));
            }
            daemon.wait_for_problem("storage");
            stop(&mut daemon);
            set(&daemon, "sync", 0);
            daemon.start();
            assert_eq!((daemon.values("200"), daemon.problems()), (vec!["before".into()], vec![]));
        }
    }
}

#[test]
fn writes_go_on_when_syncs_work_again() {
    let mut daemon = fallible().started();
    daemon.put(Direction::North, "200/1", "before");
    set(&daemon, "sync", 1);
    daemon.client().put("200/2", "refused", &PutOptions::north()).unwrap_err();
    set(&daemon, "sync", 0);
    daemon.put(Direction::North, "200/3", "after");
    // The file of TIE numbers may have met the fault too, and is tried again a second later.
    daemon.wait_for_no_problem();
    daemon.kill();
    daemon.start();
    assert_eq!(daemon.values("200"), ["before", "after"]);
}

fn put_100_keys(daemon: &Daemon) {
    (1..=100).for_each(|number| daemon.put(Direction::North, &format!("200/{number}"), "value"));
}

#[test]
fn an_idle_daemon_keeps_nothing_in_the_log() {
    let mut daemon = lone("");
    put_100_keys(&daemon);
    wait_eq("the log's size", || size(beside(&daemon, "-wal")), 0);
    daemon.kill();
    fs::remove_file(beside(&daemon, "-wal")).unwrap();
    daemon.start();
    assert_eq!((daemon.list("200").len(), daemon.problems()), (100, vec![]));
}

#[test]
fn lost_commits_are_a_problem_until_the_operator_has_seen_it() {
    let damages: [fn(&Daemon); 4] = [
        |daemon| {
            let mut log = fs::read(beside(daemon, "-wal")).unwrap();
            log[32 + 2 * (24 + 4096) + 100] ^= 1;
            fs::write(beside(daemon, "-wal"), log).unwrap();
        },
        |daemon| fs::remove_file(beside(daemon, "-wal")).unwrap(),
        |daemon| ["", "-wal"].iter().for_each(|suffix| fs::remove_file(beside(daemon, suffix)).unwrap()),
        |daemon| fs::write(beside(daemon, "-commits"), "nonsense").unwrap(),
    ];
    let daemons = damages.map(|damage| {
        let mut daemon = unstarted("");
        // On a slow machine, the daemon may find time to empty its log.
        wait_until("a crash with commits in the log", || {
            _ = fs::remove_dir_all(daemon.state_dir());
            daemon.start();
            put_100_keys(&daemon);
            daemon.kill();
            size(beside(&daemon, "-wal")) > 100 * 4096
        });
        damage(&daemon);
        daemon.start();
        assert_contains(&daemon.wait_for_problem("storage").message, "lost");
        daemon.put(Direction::North, "201/1", "writes go on");
        daemon.restart();
        assert_contains(&daemon.wait_for_problem("storage").message, beside(&daemon, "-lost"));
        daemon
    });
    daemons.iter().for_each(|daemon| daemon.wait_for_log("problem: "));
    daemons.iter().for_each(|daemon| fs::remove_file(beside(daemon, "-lost")).unwrap());
    daemons.iter().for_each(Daemon::wait_for_no_problem);
}

#[test]
fn files_that_are_removed_under_a_running_daemon_are_missed() {
    let mut daemon = lone("");
    daemon.put(Direction::North, "200/1", "lost");
    for file in fs::read_dir(daemon.state_dir()).unwrap() {
        fs::remove_file(file.unwrap().path()).unwrap();
    }
    daemon.put(Direction::North, "200/2", "kept");
    assert_contains(&daemon.wait_for_problem("storage").message, "lost");
    daemon.restart();
    assert_eq!(daemon.values("200"), ["kept"]);
}

#[test]
fn the_file_is_locked_from_the_start_and_a_reader_that_came_first_is_named() {
    const READER: &str = "import sqlite3, sys
file = sqlite3.connect(sys.argv[1], timeout=0)
try: print(file.execute('SELECT count(*) FROM publications').fetchone()[0], flush=True)
except sqlite3.OperationalError as error: print(error, flush=True)
input()";
    let read = |daemon: &Daemon| {
        let mut python = Launcher::default().command("python3");
        python.args(["-c", READER]).arg(state_file(daemon)).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut reader = python.spawn().unwrap();
        let said = BufReader::new(reader.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        (said, move || {
            reader.stdin.take().unwrap().write_all(b"\n").unwrap();
            reader.wait().unwrap()
        })
    };
    let mut daemon = lone("");
    daemon.put(Direction::North, "200/1", "first");
    daemon.restart();
    let (said, mut end_reader) = read(&daemon);
    assert_eq!(said, "database is locked");
    daemon.put(Direction::North, "200/1", "second");
    end_reader();

    daemon.stop();
    let (said, mut end_reader) = read(&daemon);
    assert_eq!(said, "1");
    daemon.start();
    assert_contains(&daemon.wait_for_problem("storage").message, "another program has it open");
    end_reader();
    daemon.put(Direction::North, "200/1", "third");
    assert_eq!(daemon.problems(), []);
}

#[test]
fn a_clock_that_is_behind_at_the_start_does_not_prolong_a_ttl() {
    for boot in ["first", "second"] {
        let mut daemon = fallible().started();
        put_for(&daemon, "200/1", 2);
        put_for(&daemon, "200/2", DAY);
        daemon.kill();
        set(&daemon, "clock", -YEAR);
        booted(daemon, boot).started().wait_for_values("200", &["86400"]);
    }
}

#[test]
fn setting_the_clock_does_not_shorten_a_ttl() {
    type Ending = fn(&mut Daemon);
    let endings: [(&str, Ending); 3] = [
        ("first", Daemon::kill),
        ("second", Daemon::stop),
        // A power cut, once the daemon has stored the new time.
        ("second", |daemon| {
            let count = || fs::read_to_string(beside(daemon, "-commits")).unwrap();
            wait_until("a second commit", || count().starts_with("00000000000000000002"));
            daemon.kill();
        }),
    ];
    for (boot, end) in endings {
        let mut daemon = fallible();
        set(&daemon, "clock", -YEAR);
        daemon.start();
        put_for(&daemon, "200/1", DAY);
        set(&daemon, "clock", 0);
        end(&mut daemon);
        assert_eq!(booted(daemon, boot).started().values("200"), ["86400"]);
    }
}

#[test]
fn the_time_for_which_the_host_was_down_counts() {
    let mut daemon = fallible().started();
    put_for(&daemon, "200/1", DAY);
    put_for(&daemon, "200/2", 3 * DAY);
    daemon.kill();
    set(&daemon, "clock", 2 * DAY);
    assert_eq!(booted(daemon, "second").started().values("200"), ["259200"]);
}

#[test]
fn the_file_shrinks_when_keys_go_even_if_it_began_in_format_1() {
    let mut daemon = unstarted("");
    fs::create_dir(daemon.state_dir()).unwrap();
    fs::write(state_file(&daemon), FORMAT_1).unwrap();
    daemon.start();
    let total = || size(state_file(&daemon)) + size(beside(&daemon, "-wal"));
    fill(&mut daemon.client(), 1..10_001, &[1; 1000], &PutOptions::north());
    assert!(total() > 10_000_000);
    daemon.client().delete_prefix("200", Direction::North).unwrap();
    wait_until("the files to shrink", || total() < 100_000);
}

#[test]
fn a_crash_at_any_point_of_the_conversion_from_format_1_loses_nothing() {
    let mut daemon = fallible();
    for point in 1.. {
        _ = fs::remove_dir_all(daemon.state_dir());
        _ = fs::remove_file(daemon.socket());
        fs::create_dir(daemon.state_dir()).unwrap();
        fs::write(state_file(&daemon), FORMAT_1).unwrap();
        // As after a crash of the earlier version, one of the keys is only in the log.
        let script = "import os, sqlite3, sys
file = sqlite3.connect(sys.argv[1], isolation_level=None)
file.execute('PRAGMA locking_mode = EXCLUSIVE')
row = file.execute('SELECT * FROM publications').fetchall()[0]
file.execute('DELETE FROM publications WHERE slot = ?', row[:1])
file.execute('PRAGMA wal_checkpoint(TRUNCATE)')
file.execute('INSERT INTO publications VALUES (?, ?, ?, ?)', row)
os._exit(0)";
        output_of(Command::new("python3").args(["-c", script]).arg(state_file(&daemon)));
        set(&daemon, "crash", point);
        daemon.spawn(daemon.command());
        let answers = |daemon: &Daemon| {
            UnixStream::connect(daemon.socket()).is_ok_and(|mut socket| {
                _ = socket.write_all(b"{\"jsonrpc\":\"2.0\",\"id\":1,\"method\":\"status\"}\n");
                BufReader::new(socket).lines().next().is_some_and(|line| line.is_ok())
            })
        };
        wait_until("a crash or an answer", || !daemon.is_running() || answers(&daemon));
        set(&daemon, "crash", 0);
        if answers(&daemon) {
            assert!(point > 10, "the conversion made only {point} changes");
            return assert_eq!(fs::read(state_file(&daemon)).unwrap()[63], 3);
        }
        daemon.wait_for_exit();
        assert_starts_with_the_fixtures_keys(&mut daemon);
        daemon.stop();
    }
}
