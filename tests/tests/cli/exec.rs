//! `watch --exec` and `table sync`.

use std::fs;

use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq, wait_until};
use rift_kv_tests::process::Process;

use crate::ctl::{command, lone_node, ok};

/// Adds a line to `runs` with the texts of the entries, and then waits for as long as `hold` exists.
const NOTE: &str = r#"mkdir busy || echo twice >> runs; echo $(grep -o '"text":"[^"]*' | cut -c9-) >> runs
                      while [ -e hold ]; do sleep 0.01; done; rmdir busy; exit 1"#;

fn spawn(node: &Daemon, line: &str, exec: &str) -> Process {
    Process::spawn(command(node, line).args(["--exec", exec]), &node.dir().join("ctl.log"))
}

fn read(node: &Daemon, file: &str) -> String {
    fs::read_to_string(node.dir().join(file)).unwrap_or_default()
}

#[test]
fn a_command_runs_once_for_each_state_one_at_a_time_and_across_restarts() {
    for (watch, put) in [("watch 200", "put --north 200/"), ("table watch a", "table put a/")] {
        let mut node = lone_node();
        ok(&node, &format!("{put}1 $(false)"));
        fs::write(node.dir().join("hold"), "").unwrap();
        let watch = spawn(&node, watch, NOTE);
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
        assert!(watch.log().contains("the command failed (exit status: 1)"));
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
    let watch = spawn(&leaf, "watch 200", NOTE);
    wait_until("a word about the wait", || watch.log().contains("waiting for the node to converge"));
    tof.start();
    wait_eq("the first run", || read(&leaf, "runs"), "x\n");
}

#[test]
fn sync_removes_only_when_asked_and_only_its_own_even_in_a_later_run() {
    let node = lone_node();
    fs::create_dir(node.dir().join("files")).unwrap();
    fs::write(node.dir().join("files/theirs"), "theirs").unwrap();
    for entry in ["a/x 1", "a/sub/y 2", "a/theirs theirs", "ab/z 3"] {
        ok(&node, &format!("table put {entry}"));
    }
    let list = "echo $(find files -mindepth 1 | sort | cut -c7-) >> runs";
    let sync = spawn(&node, "table sync a files", list);
    let mut runs = String::from("sub sub/y theirs x\n");
    wait_eq("the first run", || read(&node, "runs"), runs.as_str());
    ok(&node, "table delete --prefix a");
    ok(&node, "table put a/x 4");
    runs += "sub sub/y theirs x\n";
    wait_eq("the second run", || read(&node, "runs"), runs.as_str());
    assert_eq!(sync.log(), "wrote files/sub/y\nwrote files/x\nwrote files/x\n");
    drop(sync);

    let sync = spawn(&node, "table sync a files --delete", list);
    runs += "theirs x\n";
    wait_eq("the leftovers to go", || read(&node, "runs"), runs.as_str());
    ok(&node, "table put a/x/y 5");
    wait_until("the clash", || sync.log().contains("a/x/y is not synced: files/x is a file"));
    ok(&node, "table delete a/x");
    wait_eq("the file that had to wait", || read(&node, "files/x/y"), "5");
}
