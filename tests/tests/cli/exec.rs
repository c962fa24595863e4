//! How `watch --exec` and `table sync` run their commands.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rift_kv_tests::daemon::{Config, Daemon, Fabric, Launcher, binary, wait_eq, wait_until};
use rift_kv_tests::process::{Process, skip};

use crate::ctl::{lone_node, ok, read, spawn};
use crate::table::two_leaves;

/// Adds a line to `runs` with the texts of the entries, and then waits for as long as `hold` exists.
const NOTE: &str = r#"mkdir busy || echo twice >> runs; echo $(grep -o '"text":"[^"]*' | cut -c9-) >> runs
                      while [ -e hold ]; do sleep 0.01; done; rmdir busy"#;

/// Each command that takes `--exec`, and the start of a put that it follows.
const FOLLOWERS: [(&str, &str); 3] = [
    ("watch 200", "put --north 200/"),
    ("table watch a", "table put a/"),
    ("table sync a files", "table put a/"),
];

fn runs(node: &Daemon) -> usize {
    read(node, "runs").lines().count()
}

/// Waits for a process ID that a command writes to a file.
fn process_in(node: &Daemon, file: &str) -> String {
    wait_until("a process ID", || read(node, file).ends_with('\n'));
    read(node, file).trim().into()
}

fn is_alive(id: &str) -> bool {
    fs::read_to_string(Path::new("/proc").join(id).join("stat")).is_ok_and(|stat| !stat.contains(") Z"))
}

#[test]
fn a_command_runs_once_for_each_state_one_at_a_time_and_across_restarts() {
    for (watch, put) in [("watch 200", "put --north 200/"), ("table watch a", "table put a/")] {
        let mut node = lone_node();
        ok(&node, &format!("{put}1 $(false)"));
        fs::write(node.dir().join("hold"), "").unwrap();
        let watch = spawn(&node, watch, &["--exec", NOTE]);
        wait_eq("the first run", || read(&node, "runs"), "$(false)\n");
        for change in ["1 a", "2 b", "1 c"] {
            ok(&node, &format!("{put}{change}"));
        }
        fs::remove_file(node.dir().join("hold")).unwrap();
        wait_eq("one run for all three", || read(&node, "runs"), "$(false)\nc b\n");
        node.restart();
        wait_until("the daemon's return", || watch.log().contains("the daemon is back"));
        ok(&node, &format!("{put}2 d"));
        wait_eq("no run for the restart", || read(&node, "runs"), "$(false)\nc b\nc d\n");
    }
}

#[test]
fn the_first_run_waits_until_the_node_has_heard_from_the_fabric() {
    let [mut leaf, mut tof] =
        Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").daemons();
    tof.start();
    ok(&tof, "put --south 200/1 x");
    tof.stop();
    leaf.start();
    let watch = spawn(&leaf, "watch 200", &["--exec", NOTE]);
    wait_until("a word about the wait", || watch.log().contains("waiting for the node to converge"));
    tof.start();
    wait_eq("the first run", || read(&leaf, "runs"), "x\n");
}

#[test]
fn a_command_that_fails_is_tried_again_until_it_succeeds() {
    for (follow, _) in FOLLOWERS {
        let node = lone_node();
        let follower = spawn(&node, follow, &["--exec", "echo >> runs; [ $(wc -l < runs) = 3 ]"]);
        wait_eq("three runs", || runs(&node), 3);
        let log = follower.log();
        assert!(
            log.contains("failed (exit status: 1); it runs again in 1 s") && log.contains("in 2 s"),
            "{log}"
        );
    }
}

#[test]
fn a_command_that_hangs_is_ended_with_its_children_and_updates_go_on() {
    for (follow, put) in FOLLOWERS {
        let node = lone_node();
        let hang = "[ -e child ] && exec echo >> runs; trap '' TERM; sleep 600 & echo $! > child; wait";
        let follower = spawn(&node, follow, &["--exec", hang, "--exec-timeout", "1s"]);
        let child = process_in(&node, "child");
        ok(&node, &format!("{put}1 x"));
        wait_until("the next run", || runs(&node) > 0);
        assert!(!is_alive(&child) && follower.log().contains("timed out after 1s"));
    }
}

#[test]
fn a_command_may_print_megabytes_and_leave_a_child_that_holds_its_output() {
    for (follow, put) in FOLLOWERS {
        let node = lone_node();
        let script = "[ -e child ] || { sleep 60 & echo $! > child; }; yes | head -c 4000000; echo >> runs";
        let follower = spawn(&node, follow, &["--exec", script]);
        let child = process_in(&node, "child");
        ok(&node, &format!("{put}1 x"));
        wait_eq("both runs", || runs(&node), 2);
        wait_eq("their output", || follower.log().matches("y\n").count(), 4_000_000);
        assert!(is_alive(&child));
        kill(Pid::from_raw(child.parse().unwrap()), Signal::SIGKILL).unwrap();
    }
}

#[test]
fn changes_without_end_stay_within_the_start_limit_of_systemd() {
    let nodes = FOLLOWERS.map(|_| lone_node());
    let note = ["--exec", "cut -d' ' -f1 /proc/uptime >> runs"];
    let _followers = Vec::from_iter(nodes.iter().zip(FOLLOWERS).map(|(node, it)| spawn(node, it.0, &note)));
    let mut value = 0;
    wait_until("six runs of each", || {
        value += 1;
        nodes.iter().zip(FOLLOWERS).for_each(|(node, (_, put))| _ = ok(node, &format!("{put}1 {value}")));
        nodes.iter().all(|node| runs(node) >= 6)
    });
    for node in &nodes {
        let times = Vec::from_iter(read(node, "runs").lines().map(|line| line.parse::<f64>().unwrap()));
        assert!(times.windows(5).all(|five| five[4] - five[0] >= 9.99), "{times:?}");
    }
}

#[test]
fn a_change_of_version_alone_is_no_change() {
    let [one, two, tof] = two_leaves();
    for leaf in [&one, &two] {
        ok(leaf, "table put a/x same");
        wait_until("the entry", || ok(&tof, "table list a").contains(leaf.name()));
    }
    let logs = ["all", "latest", "sync"];
    let lines = ["table watch a", "table watch a --latest", "table sync a files"];
    let _followers = Vec::from_iter(lines.iter().zip(logs).map(|(follow, log)| {
        let note = format!("echo $(cat - files/y 2>&- | grep -c last) >> {log}");
        spawn(&tof, follow, &["--exec-window", "1ms", "--exec", &note])
    }));
    wait_eq("the first runs", || logs.map(|log| read(&tof, log)), ["0\n"; 3]);
    for leaf in [&one, &two].repeat(10) {
        let version = ok(leaf, "--json table put a/x same");
        let version = serde_json::from_str::<serde_json::Value>(&version).unwrap()["version"].to_string();
        for node in [&one, &two, &tof] {
            wait_until("the refresh", || ok(node, "table get a/x").contains(&version));
        }
    }
    ok(&one, "table put a/y last");
    wait_until("the last runs", || logs.iter().all(|log| !read(&tof, log).ends_with("0\n")));
    assert_eq!(logs.map(|log| read(&tof, log).lines().count()), [2; 3]);
}

#[test]
fn the_daemon_may_start_later() {
    for (follow, _) in FOLLOWERS {
        let mut node = Daemon::new(Config::leaf("leaf", 1));
        let follower = spawn(&node, follow, &["--exec", "echo >> runs"]);
        wait_until("a word about the wait", || follower.log().contains("no daemon at"));
        node.start();
        wait_eq("the first run", || runs(&node), 1);
    }
}

#[test]
fn sigterm_ends_the_command_too() {
    for (follow, _) in FOLLOWERS {
        let node = lone_node();
        let mut follower = spawn(&node, follow, &["--exec", "sleep 600 & echo $! > child; wait"]);
        let child = process_in(&node, "child");
        follower.signal(Signal::SIGTERM);
        assert_eq!(follower.wait_for_exit().signal(), Some(Signal::SIGTERM as i32));
        assert!(!is_alive(&child));
    }
}

#[test]
fn as_process_1_it_reaps_orphans_and_obeys_sigterm() {
    let contained = || Launcher::default().command("unshare");
    let namespaces = ["--user", "--map-root-user", "--pid", "--fork", "--kill-child"];
    if !contained().args(namespaces).arg("true").status().is_ok_and(|status| status.success()) {
        return skip("user namespaces are not allowed");
    }
    let children = |id: &str| {
        let tasks = fs::read_dir(format!("/proc/{id}/task")).unwrap().flatten();
        String::from_iter(tasks.flat_map(|task| fs::read_to_string(task.path().join("children"))))
    };
    let orphan = ["--exec", "(sleep 0.1; echo >> runs) &"];
    let plain = ("table watch a", &[][..], 143);
    for (follow, exec, status) in FOLLOWERS.iter().map(|it| (it.0, &orphan[..], 0)).chain([plain]) {
        let (node, mut command) = (lone_node(), contained());
        command.args(namespaces).arg(binary("rift-kvctl")).args(follow.split(' ')).args(exec);
        command.current_dir(node.dir()).env("RIFT_KVD_SOCKET", node.socket());
        let mut container = Process::spawn(&mut command, &node.dir().join("log"));
        wait_until("the start", || runs(&node) == 1 || container.log().contains("synced"));
        let first = children(&container.id().to_string()).trim().to_owned();
        wait_eq("no zombie", || children(&first), "");
        kill(Pid::from_raw(first.parse().unwrap()), Signal::SIGTERM).unwrap();
        assert_eq!(container.wait_for_exit().code(), Some(status));
    }
}
