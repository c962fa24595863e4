//! `table rollout`, and the receipts behind it.

use std::fs;

use nix::sys::signal::Signal;
use rift_kv_tests::daemon::{Daemon, wait_eq, wait_until};
use serde_json::{Value, json};

use crate::ctl::{command, lone_node, ok, read, refused, spawn};
use crate::table::two_leaves;

/// A line for each node: its name, its state and any message.
fn rollout(node: &Daemon, prefix: &str) -> Vec<String> {
    let output = command(node, &format!("--json table rollout {prefix}")).output().unwrap();
    let Ok(result) = serde_json::from_slice::<Value>(&output.stdout) else {
        return vec![String::from_utf8_lossy(&output.stderr).into()];
    };
    let lines = Vec::from_iter(result["nodes"].as_array().unwrap().iter().map(|it| {
        Vec::from_iter(["name", "state", "message"].iter().filter_map(|field| it[field].as_str())).join(" ")
    }));
    assert_eq!(output.status.success(), !lines.is_empty() && lines.iter().all(|it| it.ends_with(" current")));
    lines
}

#[test]
fn no_cut_and_no_restart_makes_the_rest_look_unanimous() {
    let [one, mut two, mut tof] = two_leaves();
    ok(&tof, "table put a/x first --retain fabric");
    let _syncs = [&one, &two].map(|it| spawn(it, "table sync a files", &[]));
    wait_eq("both", || rollout(&tof, "a"), ["leaf-1 current", "leaf-2 current"]);
    two.kill();
    tof.stop();
    wait_eq("the cut", || one.status().adjacencies, 0);
    refused(&one, "table rollout a", "cut off");
    tof.start();
    wait_eq("both", || rollout(&tof, "a"), ["leaf-1 current", "leaf-2 unreachable"]);
}

#[test]
fn a_node_is_current_only_once_its_command_has_succeeded_on_the_last_put() {
    let [one, two, mut tof] = two_leaves();
    refused(&tof, "table rollout a", "no node syncs a");
    tof.reload(|config| config.with("table.hold = []"));
    let script =
        "while [ -e hold ]; do sleep 0.01; done; cat files/* > applied; seq 999 >&2; ! grep bad applied >&2";
    ok(&tof, "table put a/x first");
    let mut syncs =
        [&one, &two].map(|it| spawn(it, "table sync a files --exec-window 1ms", &["--exec", script]));
    wait_eq("both", || rollout(&tof, "a"), ["leaf-1 current", "leaf-2 current"]);
    for round in 0..5 {
        ok(&tof, &format!("table put a/x {round}"));
        ok(&tof, "table rollout a --wait 60s");
        assert_eq!([&one, &two].map(|it| read(it, "applied")), [round.to_string(), round.to_string()]);
    }

    syncs[0].signal(Signal::SIGSTOP);
    fs::write(two.dir().join("hold"), "").unwrap();
    ok(&tof, "table put a/x bad");
    assert_eq!(rollout(&tof, "a"), ["leaf-1 behind", "leaf-2 behind"]);
    fs::remove_file(two.dir().join("hold")).unwrap();
    wait_until("the failure", || rollout(&one, "a")[1].ends_with("998 999 bad"));
    assert!(rollout(&one, "a")[1].starts_with("leaf-2 failed the command failed (exit status: 1): "));
    refused(&tof, "table rollout a --wait 300ms", "0 of 2 nodes current");

    syncs[0].signal(Signal::SIGCONT);
    ok(&tof, "table put a/x good");
    assert_eq!(ok(&tof, "table rollout a --wait 60s").matches("current").count(), 2);
}

#[test]
fn each_node_is_judged_by_its_own_overrides() {
    let [one, two, tof] = two_leaves();
    ok(&tof, "table put a/x stable");
    let _canary = spawn(&one, "table sync a files --override canary", &["--check", "! grep bad x"]);
    let _stable = spawn(&two, "table sync a files", &[]);
    wait_eq("both", || rollout(&tof, "a"), ["leaf-1 current", "leaf-2 current"]);
    ok(&tof, "table put canary/x bad");
    let failed = "leaf-1 failed the check failed (exit status: 1): bad";
    wait_eq("the failure", || rollout(&tof, "a"), [failed, "leaf-2 current"]);
    assert_eq!(rollout(&tof, "canary"), [failed]);
    for (change, content) in [("put canary/x new", "new"), ("delete canary/x", "stable")] {
        ok(&tof, &format!("table {change}"));
        ok(&tof, "table rollout a --wait 60s");
        assert_eq!([&one, &two].map(|it| read(it, "files/x")), [content, "stable"]);
    }
    let all = tof.client().call("table.rollout", json!({})).unwrap();
    assert_eq!([&all["nodes"][0]["prefix"], &all["nodes"][1]["name"]], ["a", "leaf-2"]);
}

#[test]
fn a_node_stays_listed_through_a_crash_a_death_and_a_reboot_until_it_is_forgotten() {
    let [one, mut two, _tof] = two_leaves();
    ok(&one, "table put a/x 1");
    let [_first, second] = [&one, &two].map(|it| spawn(it, "table sync a files", &[]));
    let second_is =
        |state: &str| wait_eq(state, || rollout(&one, "a"), ["leaf-1 current", &format!("leaf-2 {state}")]);
    second_is("current");
    refused(&two, "table rollout a --forget", "no sync of a that has ended");
    two.restart();
    second_is("current");
    drop(second);
    let ended = format!("failed table sync is not running for {}", two.dir().join("files").display());
    second_is(&ended);
    wait_until("the list to be stored", || two.state_dir().join("syncs.json").exists());
    two.kill();
    second_is("unreachable");
    two.start();
    second_is(&ended);
    assert_eq!(ok(&two, "table rollout a --forget"), "forgot 1 sync\n");
    wait_eq("one node", || rollout(&one, "a"), ["leaf-1 current"]);
    two.restart();
    wait_eq("one node", || rollout(&two, "a"), ["leaf-1 current"]);
}

#[test]
fn a_node_that_keeps_a_file_or_cannot_write_one_is_not_current() {
    let [one, mut two, tof] = two_leaves();
    ok(&two, "table put a/x 1");
    let _sync = spawn(&one, "table sync a files", &[]);
    wait_eq("the file", || read(&one, "files/x"), "1");
    two.stop();
    let kept = "leaf-1 behind keeping the file of a/x, whose entry is out of reach";
    wait_eq("the loss", || rollout(&tof, "a"), [kept]);
    ok(&tof, "table put a/x/y 2");
    wait_until("the clash", || rollout(&tof, "a")[0].starts_with("leaf-1 failed a/x/y is not synced"));
}

#[test]
fn the_most_receipts_that_a_node_takes_are_remembered_when_it_is_lost() {
    let [one, mut two, _tof] = two_leaves();
    let labels =
        String::from_iter((0..32).map(|id| format!("node.labels.l{id:02} = '{}'\n", "x".repeat(61))));
    two.reload(|config| config.with(&labels));
    two.wait_for_log("configuration reloaded");
    let (mut client, message) = (two.client(), "é".repeat(9999));
    let mut report = |id: usize| {
        let digest = "00".repeat(32);
        let receipt = json!({ "prefix": format!("a/{id}"), "directory": "/", "digest": digest, "failed": true, "message": message });
        client.call("table.report", receipt).err().map(|error| (id, error))
    };
    let (taken, refusal) = (0..1000).find_map(&mut report).unwrap();
    assert!(refusal.reason() == Some("limit") && taken > 50 && report(0).is_none());
    let last = format!("a/{}", taken - 1);
    wait_until("the last receipt", || !rollout(&one, &last).is_empty());
    two.kill();
    wait_eq("the loss", || rollout(&one, &last), ["leaf-2 unreachable"]);
}

#[test]
fn a_receipt_that_makes_no_sense_is_refused() {
    let node = lone_node();
    for (receipt, cause) in [
        (json!({ "prefix": "a" }), "directory"),
        (json!({ "prefix": "a/", "directory": "/" }), "not a name"),
        (json!({ "prefix": "a", "directory": "/", "digest": "00" }), "64 hex digits"),
        (json!({ "prefix": "a", "directory": "/", "overrides": vec!["b"; 9] }), "8 at most"),
    ] {
        assert!(
            node.client().call("table.report", receipt).unwrap_err().to_string().contains(cause),
            "{cause}"
        );
    }
    assert_eq!(rollout(&node, "a"), [""; 0]);
}
