//! The entries that belong to the fabric, on real daemons and disks.

use std::fs;

use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq};
use serde_json::{Value, json};

use crate::rpc::{Rpc, reason, request, with};
use crate::storage::with_mount;
use crate::{assert_contains, lone};

const NAME: &str = "config/app";

fn fabric() -> Fabric<3> {
    let nodes = [Config::leaf("one", 1), Config::leaf("other", 2), Config::tof("tof", 3)];
    Fabric::new(nodes).link("tof", "one").link("tof", "other")
}

fn fabric_put(name: &str, text: &str) -> Value {
    json!({ "name": name, "text": text, "retain": "fabric" })
}

fn put(node: &Daemon, text: &str) -> Value {
    Rpc::to(node).result("table.put", fabric_put(NAME, text))["version"].clone()
}

/// The value, in base64, and the `retain` of each entry under a prefix.
fn shown(node: &Daemon, prefix: &str) -> Value {
    let listed = Rpc::to(node).result("table.list", json!({ "prefix": prefix }));
    listed["entries"].as_array().unwrap().iter().map(|it| json!([it["value"], it["retain"]])).collect()
}

fn wait_for(node: &Daemon, expected: Value) {
    wait_eq(&format!("what {} shows", node.name()), || shown(node, NAME), expected);
}

fn wait_until_stored(node: &Daemon) {
    wait_eq("what is unsaved", || node.client().health().unwrap().table_unsaved, 0);
}

#[test]
fn it_outlives_its_writer_and_a_power_cut_and_any_node_may_delete_it() {
    let [mut one, mut other, mut tof] = fabric().start();
    Rpc::to(&other).result("table.put", json!({ "name": NAME, "text": "old" }));
    wait_for(&one, json!([["b2xk", null]]));
    put(&one, "new");
    one.wait_for_log("put for the fabric");
    assert_contains(&one.log(), nix::unistd::User::from_uid(nix::unistd::geteuid()).unwrap().unwrap().name);
    one.kill();
    wait_for(&other, json!([["bmV3", "fabric"]]));
    wait_until_stored(&other);

    [&mut other, &mut tof].into_iter().for_each(Daemon::kill);
    [&one, &tof].into_iter().for_each(|node| fs::remove_dir_all(node.state_dir()).unwrap());
    other.start();
    assert_eq!(shown(&other, NAME), json!([["bmV3", "fabric"]]));
    [&mut one, &mut tof].into_iter().for_each(Daemon::start);
    wait_for(&one, json!([["bmV3", "fabric"]]));

    assert_eq!(Rpc::to(&tof).result("table.delete", json!({ "prefix": "config" }))["deleted"], 1);
    [&one, &other, &tof].into_iter().for_each(|node| wait_for(node, json!([])));
    let explained = Rpc::to(&one).result("table.explain", json!({ "name": NAME }));
    let states = Vec::from_iter(explained["candidates"].as_array().unwrap().iter().map(|it| &it["state"]));
    assert_eq!(states, ["deleted", "deleted", "hidden"]);
}

#[test]
fn versions_guard_a_write_and_the_history_undoes_one() {
    let node = lone("");
    let mut rpc = Rpc::to(&node);
    let first = put(&node, "1");
    assert_eq!(put(&node, "1"), first);
    let stale = json!({ "name": NAME, "text": "2", "if_version": 0 });
    rpc.assert_refused(
        "table.put",
        stale.clone(),
        "conflict",
        &format!("has version {first}, and was expected to have no entry"),
    );
    rpc.assert_refused(
        "table.delete",
        json!({ "name": NAME, "if_version": 7 }),
        "conflict",
        "to have version 7",
    );
    for other in [json!({ "retain": "disk" }), json!({ "ttl": 5 })] {
        rpc.assert_refused(
            "table.put",
            with(json!({ "name": NAME, "text": "2" }), other),
            "conflict",
            "fabric",
        );
    }
    rpc.assert_refused("table.put", with(fabric_put("b", ""), json!({ "ttl": 5 })), "invalid-request", "ttl");
    let key = json!({ "key": "200/1", "direction": "north", "text": "", "retain": "fabric" });
    rpc.assert_refused("put", key, "invalid-request", "table");
    rpc.assert_refused("table.rollback", json!({ "name": NAME }), "conflict", "no earlier value");

    // Requests that are sent together take effect in order.
    rpc.send(&[
        request(1, "table.put", with(stale, json!({ "if_version": first }))),
        request(2, "table.delete", json!({ "name": NAME })),
        request(3, "table.rollback", json!({ "name": NAME })),
        request(4, "table.rollback", json!({ "name": NAME, "to": first })),
    ]);
    let replies = [(); 4].map(|()| rpc.receive());
    assert_eq!(replies[1]["result"]["deleted"], 1, "{replies:?}");
    let history = rpc.result("table.history", json!({ "name": NAME }))["versions"].clone();
    let values = Vec::from_iter(history.as_array().unwrap().iter().map(|it| it["value"].as_str()));
    assert_eq!(values, [Some("MQ=="), Some("Mg=="), None, Some("Mg=="), Some("MQ==")]);
    assert_eq!(
        (&history[0]["version"], &history[2]["deleted"]),
        (&replies[3]["result"]["version"], &json!(true))
    );
    assert_eq!(history[0]["origin_name"], "lone");
}

#[test]
fn a_large_batch_keeps_the_owner_of_each_name_and_a_prefix_deletes_both_kinds() {
    let mut node = lone("");
    let entries = |step| {
        Vec::from_iter(
            (0..3000).step_by(step).map(|id| json!({ "name": format!("a/{}/{id}", id % 3), "text": "x" })),
        )
    };
    let mut rpc = Rpc::to(&node);
    rpc.result("table.put_many", json!({ "entries": entries(2), "retain": "fabric" }));
    rpc.result("table.put_many", json!({ "entries": entries(1) }));
    node.restart();
    let mut rpc = Rpc::to(&node);
    assert_eq!(shown(&node, "a/1/1"), json!([["eA==", null]]));
    let health = node.client().health().unwrap();
    assert_eq!((health.table_entries, health.table_published), (3000, 1500));
    assert_eq!(rpc.result("table.delete", json!({ "prefix": "a" }))["deleted"], 3000);
    node.restart();
    assert_eq!(shown(&node, "a"), json!([]));
}

#[test]
fn a_put_that_could_not_know_the_fabrics_entry_becomes_the_fabrics() {
    let [one, mut other, mut tof] = fabric().start();
    put(&one, "old");
    [&mut other, &mut tof].into_iter().for_each(Daemon::stop);
    fs::remove_dir_all(other.state_dir()).unwrap();
    other.start();
    Rpc::to(&other).result("table.put", json!({ "name": NAME, "text": "new" }));
    tof.start();
    wait_for(&one, json!([["bmV3", "fabric"]]));
    other.kill();
    wait_eq("the publishers", || one.client().health().unwrap().table_entries, 1);
    assert_eq!(shown(&one, NAME), json!([["bmV3", "fabric"]]));
}

#[test]
fn a_node_that_is_cut_off_refuses_and_changes_nothing() {
    let [one, ..] = fabric().daemons();
    let one = one.started();
    let mut rpc = Rpc::to(&one);
    rpc.send(&[1, 2, 3].map(|id| request(id, "table.put", fabric_put(NAME, "x"))));
    (0..3).for_each(|_| assert_eq!(reason(&rpc.receive()), "unavailable"));
    assert_eq!(rpc.result("table.history", json!({ "name": NAME }))["versions"], json!([]));
}

#[test]
fn kill_9_of_the_writer_with_its_disk_or_of_its_neighbour_loses_no_answered_write() {
    let [mut one, other, mut tof] = fabric().start();
    let mut answered = 0;
    for round in 0..8 {
        let mut rpc = Rpc::to(&one);
        let put = |id: usize| request(id, "table.put", fabric_put(&format!("round/{round}/{id:03}"), "x"));
        rpc.send(&Vec::from_iter((0..200).map(put)));
        let count = 1 + 23 * round;
        (0..count).for_each(|_| assert_eq!(rpc.receive()["error"], Value::Null));
        answered += count;
        if round % 2 == 0 {
            one.kill();
            fs::remove_dir_all(one.state_dir()).unwrap();
        } else {
            [&mut one, &mut tof].into_iter().for_each(Daemon::kill);
            tof.start();
        }
        one.start();
        let last = format!("round/{round}/{:03}", count - 1);
        [&one, &other]
            .into_iter()
            .for_each(|node| wait_eq(&last, || shown(node, &last), json!([["eA==", "fabric"]])));
    }
    assert!(other.client().health().unwrap().table_entries >= answered);
}

#[test]
fn a_holder_with_a_full_disk_has_a_problem_passes_it_on_and_stores_it_later() {
    let [one, other, tof] = fabric().daemons();
    let Some(tof) = with_mount(tof, r#"mount -t tmpfs -o size=1m none "$0""#) else { return };
    let [one, other, tof] = [one, other, tof].map(Daemon::started);
    let filler = format!("/proc/{}/root{}/filler", tof.pid(), tof.state_dir().display());
    fs::write(&filler, vec![0; 2 << 20]).unwrap_err();
    put(&one, "new");
    wait_for(&other, json!([["bmV3", "fabric"]]));
    assert_contains(&tof.wait_for_problem("storage").message, "state.db");
    assert_eq!(tof.client().health().unwrap().table_unsaved, 1);
    fs::remove_file(filler).unwrap();
    wait_until_stored(&tof);
    tof.wait_for_no_problem();
}

#[test]
fn the_limits_refuse_new_names_and_never_a_delete() {
    let node = lone("limits.fabric_entries = 1");
    let mut rpc = Rpc::to(&node);
    put(&node, "1");
    put(&node, "2");
    rpc.assert_refused("table.put", fabric_put("b", ""), "limit", "limits.fabric_entries");
    assert_eq!(rpc.result("table.delete", json!({ "name": NAME }))["deleted"], 1);
    rpc.assert_refused("table.put", fabric_put("b", ""), "limit", "deleted ones included");
}
