//! `published` and `backup`, and `params` as an empty array.

use std::fs;
use std::time::Duration;

use rift_kv_client::{Direction, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, Fabric};
use serde_json::{Value, json};

use crate::rpc::Rpc;
use crate::storage::state_file;
use crate::{fill, in_memory, lone, unstarted};

#[test]
fn published_has_a_key_that_loses_and_tells_how_long_each_is_kept() {
    let [leaf, tof] =
        Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").start();
    let mut client = leaf.client();
    client.put("200/1", "own", &PutOptions::south().to_leaves().ttl(Duration::from_secs(3600))).unwrap();
    tof.put(Direction::South, "200/1", "wins");
    leaf.wait_for_values("200", &["wins"]);
    client.put("200/1", "", &PutOptions::north().retain(Retain::Session)).unwrap();

    let mut rpc = Rpc::to(&leaf);
    for mut own in [
        rpc.result("published", json!([]))["entries"].take(),
        rpc.result("explain", json!({ "key": "200/1" }))["published"].take(),
    ] {
        assert!((3000.0..=3600.0).contains(&own[0]["ttl"].take().as_f64().unwrap()));
        let origin = "0x0000000000000001";
        let expected = json!([
            { "key": "200/1", "direction": "south", "origin": origin, "value": "b3du",
              "mask": "0xffffffffffffffff", "retain": "disk", "ttl": null },
            { "key": "200/1", "direction": "north", "origin": origin, "value": "", "retain": "session" },
        ]);
        assert_eq!(own, expected);
    }
}

#[test]
fn the_pages_of_published_have_each_key_once() {
    let daemon = lone("");
    fill(&mut daemon.client(), 1..1001, b"", &in_memory());
    fill(&mut daemon.client(), 1..1001, b"", &PutOptions::south());
    daemon.put(Direction::North, "201/1", "");
    let (mut rpc, mut after, mut found) = (Rpc::to(&daemon), Value::Null, Vec::new());
    while found.is_empty() || !after.is_null() {
        let mut page = rpc.result("published", json!({ "prefix": "200", "limit": 333, "after": after }));
        found.extend(page["entries"].as_array().unwrap().iter().map(|it| json!([it["key"], it["retain"]])));
        after = page["next"].take();
    }
    let both = |number| ["disk", "memory"].map(|retain| json!([format!("200/{number}"), retain]));
    assert!(found == Vec::from_iter((1..=1000).flat_map(both)));
}

#[test]
fn a_backup_is_of_one_moment_though_writes_go_on() {
    let daemon = lone("");
    fill(&mut daemon.client(), 1..2001, &[b'a'; 1000], &PutOptions::north());
    let (mut rpc, mut after, mut file) = (Rpc::to(&daemon), Value::Null, Vec::new());
    while file.is_empty() || !after.is_null() {
        let mut part = rpc.result("backup", json!({ "after": after }));
        file.extend(base64_simd::STANDARD.decode_to_vec(part["data"].as_str().unwrap()).unwrap());
        after = part["next"].take();
        fill(&mut daemon.client(), 1..2001, b"later", &PutOptions::north());
    }
    rpc.assert_refused("backup", json!({ "after": "1" }), "invalid-request", "after");

    let mut restored = unstarted("");
    fs::create_dir(restored.state_dir()).unwrap();
    fs::write(state_file(&restored), file).unwrap();
    restored.start();
    assert!(restored.values("200") == vec!["a".repeat(1000); 2000]);
    assert_eq!(restored.problems(), []);
}
