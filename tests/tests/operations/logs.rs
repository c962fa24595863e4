//! What someone tailing the log sees.

use rift_kv_client::{Filter, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq, wait_until};
use serde_json::Value;

use crate::{KEY, converged, leaf, lines_with, pair, with_test_peer};

#[test]
fn each_event_that_matters_is_one_json_line_with_fields() {
    let [leaf, mut tof] = converged(pair(Config::auto("leaf", 1).with("log.format = 'json'")));
    tof.stop();
    leaf.wait_for_log("adjacency down");
    let lines: Vec<Value> = leaf.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let with = |message: &str| -> Vec<&Value> {
        lines.iter().filter(|line| line["message"].as_str().unwrap().starts_with(message)).collect()
    };
    assert_eq!(
        ["started", "no key", "adjacency up", "adjacency down"].map(|message| with(message).len()),
        [1; 4]
    );
    assert_eq!(with("level changed")[0]["to"], "23");
    let up = with("adjacency up")[0];
    assert_eq!([&up["neighbor"], &up["system_id"], &up["direction"]], ["tof", "0x0000000000000002", "north"]);
    let down = with("adjacency down")[0];
    assert!(down["interface"] == up["interface"] && down["reason"].is_string(), "{down}");
}

#[test]
fn a_link_that_keeps_flapping_is_logged_for_a_while_and_then_counted() {
    let [leaf, mut tof] = converged(pair(leaf()));
    let mut flaps = 0;
    wait_until("a flap that is not logged", || {
        tof.stop();
        flaps += 1;
        wait_eq("the flap", || leaf.flaps(), flaps as u64);
        tof.start();
        leaf.wait_for_adjacencies(1);
        lines_with(&leaf, "adjacency down") < flaps
    });
    assert!(lines_with(&leaf, "adjacency down") >= 8);
    leaf.wait_for_log("repeated: adjacency up or down on");
}

#[test]
fn neither_a_bulk_load_nor_idling_adds_a_line() {
    let [leaf, tof] = converged(pair(leaf()));
    [&leaf, &tof].iter().for_each(|daemon| daemon.wait_for_log("adjacency up"));
    let before = [leaf.log(), tof.log()];
    let entries = (1..=20_000).map(|id| (format!("200/{id}"), "value"));
    leaf.client().put_many(entries, &PutOptions::north().retain(Retain::Memory)).unwrap();
    wait_eq("the keys", || tof.status().north_entries, 20_000);
    let loaded_at = tof.status().uptime_seconds;
    wait_until("a few LIEs", || tof.status().uptime_seconds > loaded_at + 2);
    assert_eq!([leaf.log(), tof.log()], before);
}

#[test]
fn a_fault_that_repeats_is_logged_once_and_then_counted() {
    let (daemon, local, peer) = with_test_peer(leaf());
    peer.set_ttl(1).unwrap();
    for _ in 0..50 {
        peer.send_to(b"not RIFT", local).unwrap();
    }
    daemon.wait_for_log("(malformed) count=49");
    assert_eq!(lines_with(&daemon, "packet dropped"), 2);
}

#[test]
fn a_split_brain_is_logged_and_the_tie_break_key_is_none() {
    let nodes = [Config::auto("spine", 1), Config::tof("tof-1", 2), Config::tof("tof-2", 3)];
    let [spine, low, high] = Fabric::new(nodes).link("spine", "tof-1").link("spine", "tof-2").start();
    let watcher = spine.watch(&Filter::prefix(KEY));
    low.client().put(KEY, "a", &PutOptions::south()).unwrap();
    high.client().put(KEY, "b", &PutOptions::south()).unwrap();
    watcher.wait_for_put(KEY, "b");
    spine.wait_for_log(&format!("key={KEY} winner=\"0x0000000000000003 (tof-2)\""));
    assert_eq!(lines_with(&spine, "split brain"), 1);
}

#[test]
fn a_failure_to_start_is_in_the_format_of_the_log() {
    let mut daemon = Daemon::new(leaf().with("log.format = 'json'"));
    std::fs::write(daemon.state_dir(), "a file").unwrap();
    daemon.spawn(daemon.command());
    assert_eq!(daemon.wait_for_exit().code(), Some(1));
    let line: Value = serde_json::from_str(&daemon.log()).unwrap();
    assert_eq!(line["level"], "ERROR");
    assert!(line["message"].as_str().unwrap().contains(daemon.state_dir().to_str().unwrap()));
}
