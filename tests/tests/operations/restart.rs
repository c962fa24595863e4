//! Restarts that other nodes do not notice, and the saved state that they rest on.

use std::fs;
use std::time::Duration;

use rift_kv_client::Direction::{North, South};
use rift_kv_client::{Filter, Mirror, PutOptions, Retain, Session, TableFilter, TableOptions};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, Signal, loopback_address, wait_until};

use crate::{KEY, converged, leaf, lines_with, pair};

const SOUTH_KEY: &str = "experimental/2/1";
const SIGNED: &str = "auth.outer_key = 1\nauth.origin_key = 1\n\
                      auth.key = [{ id = 1, algorithm = 'hmac-sha-256', secret = 'secret' }]";
const REFUSAL: &str = "starting without the adjacencies";

/// Restarts one node of a signed chain, whose ends publish stored and session keys and entries.
fn assert_unnoticed(index: usize, end: fn(&mut Daemon)) {
    // A long hold time, so that a loaded machine is back within it.
    let settings = [Config::leaf("leaf", 1), Config::auto("spine", 2), Config::tof("tof", 3)];
    let [lower, upper] = [(); 2].map(|()| [(); 2].map(|()| loopback_address()));
    let links = [vec![lower], vec![[lower[1], lower[0]], upper], vec![[upper[1], upper[0]]]];
    let mut nodes = Vec::from_iter(settings.into_iter().zip(links).map(|(config, links)| {
        let with_link = |config: Config, [local, remote]: [_; 2]| {
            config.with(&format!("[[unicast]]\nlocal = '{local}'\nremote = '{remote}'\nhold_time = 20"))
        };
        Daemon::new(links.into_iter().fold(config.with(SIGNED), with_link)).started()
    }));
    let mut sessions = Vec::new();
    for (node, direction, prefix) in
        [(&nodes[0], North, "experimental/1"), (&nodes[2], South, "experimental/2")]
    {
        let stored = (2..=200).map(|id| (format!("{prefix}/{id}"), "stored"));
        node.client().put_many(stored, &PutOptions::new(direction)).unwrap();
        node.client().table_put("stored", "value", &TableOptions::new()).unwrap();
        let session = Session::open(node.socket()).unwrap();
        session.put(format!("{prefix}/1"), "session", &PutOptions::new(direction)).unwrap();
        session.table_put("session", "value", &TableOptions::new()).unwrap();
        sessions.push(session);
    }
    for node in &nodes {
        let entries = || node.client().table_list(&TableFilter::default()).unwrap().len();
        wait_until("all keys", || node.list("experimental").len() == 400 && entries() == 4);
        wait_until("convergence", || node.status().converged);
    }
    let open = |node: &Daemon| {
        let mut keys = Mirror::open(node.socket(), Filter::all()).unwrap();
        let mut table = Mirror::open_table(node.socket(), TableFilter::default()).unwrap();
        assert!(!keys.wait(None).unwrap().is_empty() && !table.wait(None).unwrap().is_empty());
        (keys, table)
    };
    let mut mirrors: Vec<_> = nodes.iter().map(open).collect();
    let mut assert_no_change = || {
        for (keys, table) in &mut mirrors {
            assert_eq!(keys.wait(Some(Duration::from_millis(1))).unwrap(), []);
            assert_eq!(table.wait(Some(Duration::from_millis(1))).unwrap(), []);
        }
        mirrors.iter().all(|(keys, table)| keys.is_current() && table.is_current())
    };

    wait_for_saved_state(&nodes[index]);
    end(&mut nodes[index]);
    nodes[index].start();
    wait_until("the end of the restart", || assert_no_change() && nodes[index].status().converged);
    assert!(assert_no_change());
    nodes[index].wait_for_log("the restart is over");
    assert_eq!(nodes.iter().map(Daemon::flaps).sum::<u64>(), 0);
}

/// Until the file has each link, and each is listed.
fn wait_for_saved_state(node: &Daemon) {
    wait_until("the saved adjacencies", || {
        let saved = fs::read_to_string(node.state_dir().join("adjacencies.json")).unwrap_or_default();
        saved.matches(r#""listed_in":1"#).count() == node.neighbors().len()
    });
}

#[test]
fn no_mirror_notices_sigusr2_on_a_leaf() {
    assert_unnoticed(0, Daemon::end_for_restart);
}

#[test]
fn no_mirror_notices_kill_9_on_an_only_spine() {
    assert_unnoticed(1, Daemon::kill);
}

#[test]
fn no_mirror_notices_sigusr2_on_an_only_tof() {
    assert_unnoticed(2, Daemon::end_for_restart);
}

#[test]
fn a_mirror_on_the_restarting_node_never_shows_a_losing_value() {
    let nodes = [leaf(), Config::tof("loser", 2), Config::tof("winner", 3)];
    let [mut leaf, loser, mut winner] =
        Fabric::new(nodes).link("leaf", "loser").link("leaf", "winner").start();
    loser.put(South, SOUTH_KEY, "loses");
    winner.put(South, SOUTH_KEY, "wins");
    leaf.wait_for_values(SOUTH_KEY, &["wins"]);
    let mut mirror = Mirror::open(leaf.socket(), Filter::prefix(SOUTH_KEY)).unwrap();
    assert_eq!(mirror.wait(None).unwrap().len(), 1);
    leaf.end_for_restart();
    winner.signal(Signal::SIGSTOP);
    leaf.start();
    let mut assert_no_change = || assert_eq!(mirror.wait(Some(Duration::from_millis(1))).unwrap(), []);
    wait_until("a watch, and the losing value", || {
        assert_no_change();
        leaf.status().watches == 1 && leaf.values(SOUTH_KEY) == ["loses"]
    });
    winner.signal(Signal::SIGCONT);
    wait_until("the end of the restart", || {
        assert_no_change();
        leaf.status().converged
    });
}

#[test]
fn memory_keys_go_and_an_entry_that_is_put_again_keeps_its_version() {
    let [mut leaf, tof] = converged(pair(leaf()));
    leaf.client().put(KEY, "memory", &PutOptions::north().retain(Retain::Memory)).unwrap();
    let put =
        |leaf: &Daemon| leaf.client().table_put("name", "value", &TableOptions::new().retain(Retain::Memory));
    let version = put(&leaf).unwrap();
    wait_until("the entry", || !tof.client().table_get("name").unwrap().entries.is_empty());
    wait_until("acknowledgements", || tof.neighbors()[0].queued_ties == 0);
    let watcher = tof.watch(&Filter::prefix(KEY));
    leaf.end_for_restart();
    leaf.start();
    assert_eq!(put(&leaf).unwrap(), version);
    assert_eq!(watcher.wait_for_delete(KEY).reason, "withdrawn");
}

#[test]
fn the_keys_of_a_daemon_that_does_not_return_go_when_the_grace_ends() {
    let [mut leaf, tof] = converged(pair(leaf().with("node.restart_grace = 1")));
    leaf.put(North, KEY, "value");
    tof.wait_for_values(KEY, &["value"]);
    leaf.end_for_restart();
    tof.wait_for_values(KEY, &[]);
    let error = tof.neighbors()[0].last_error.clone().unwrap();
    assert!(error.contains("1 s"), "{error}");
    leaf.start();
    tof.wait_for_values(KEY, &["value"]);
}

#[test]
fn state_that_is_old_damaged_or_of_another_boot_or_link_gives_an_ordinary_start() {
    let [mut leaf, tof] = converged(pair(leaf()));
    leaf.put(North, KEY, "value");
    let path = leaf.state_dir().join("adjacencies.json");
    for (field, value, reason) in [
        ("uptime", serde_json::json!(-100_000_000), "stopped waiting"),
        ("node", serde_json::json!(7), "adjacencies.json is damaged"),
        ("boot_id", serde_json::json!("other"), "another boot"),
        ("links", serde_json::json!(["swp1"]), "other links"),
    ] {
        leaf.end_for_restart();
        let mut saved: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        saved[field] = value;
        fs::write(&path, saved.to_string()).unwrap();
        leaf.start();
        leaf.wait_for_log(reason);
        leaf.wait_for_adjacencies(1);
        tof.wait_for_values(KEY, &["value"]);
    }
    leaf.restart();
    leaf.wait_for_adjacencies(1);
    assert_eq!((lines_with(&leaf, REFUSAL), lines_with(&leaf, "resuming")), (4, 0));
}
