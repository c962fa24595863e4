//! What each method does.

use rift_kv_client::{Direction, Filter, KeyTarget, Level, PutOptions, SystemId};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq};
use serde_json::{Value, json};

use crate::rpc::{Rpc, put};
use crate::{ORIGIN, fill, in_memory, lone};

/// A ToF (System ID 9) over two leaves (1 and 2), once it knows both.
fn fabric() -> [Daemon; 3] {
    let nodes = [Config::tof("tof", 9), Config::leaf("left", 1), Config::leaf("right", 2)];
    let daemons = Fabric::new(nodes).link("tof", "left").link("tof", "right").start();
    let links =
        || daemons[0].client().topology().unwrap().links.iter().filter(|link| link.bidirectional).count();
    wait_eq("links", links, 2);
    daemons
}

/// The items of every page, and how many pages there were.
fn pages(rpc: &mut Rpc, method: &str, mut params: Value, items: &str) -> (Vec<Value>, usize) {
    let mut all = Vec::new();
    for count in 1.. {
        let page = rpc.result(method, params.clone());
        all.extend(page[items].as_array().unwrap().clone());
        match page.get("next") {
            Some(next) => params["after"] = next.clone(),
            None => return (all, count),
        }
    }
    unreachable!()
}

#[test]
fn entries_have_the_documented_form() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    let first = rpc.result("put", json!({ "key": " 1/7/42", "direction": "north", "text": "hello" }));
    let second = rpc
        .result("put", json!({ "key": 0x0107_002a, "direction": "south", "value": "", "target": "leaves" }));
    assert!(first["revision"].as_u64() < second["revision"].as_u64());
    let key = "experimental/7/42";
    let entries = json!([
        { "key": key, "direction": "south", "origin": ORIGIN, "value": "", "mask": "0xffffffffffffffff" },
        { "key": key, "direction": "north", "origin": ORIGIN, "value": "aGVsbG8=" },
    ]);
    assert_eq!(
        rpc.result("get", json!({ "key": key })),
        json!({ "entries": entries, "revision": second["revision"] })
    );
    assert_eq!(
        rpc.result("get", json!({ "key": key, "direction": "south" }))["entries"],
        json!([entries[0]])
    );
    assert_eq!(rpc.result("get", json!({ "key": key, "origin": 7 }))["entries"], json!([entries[1]]));
    assert_eq!(rpc.result("get", json!({ "key": "200/1" }))["entries"], json!([]));
}

#[test]
fn a_value_may_have_any_bytes_up_to_the_stated_size() {
    let daemon = lone("");
    let value: Vec<u8> = (0..=255).cycle().take(daemon.status().max_value_size).collect();
    daemon.client().put("oui/00-00-5e", &value, &PutOptions::north()).unwrap();
    assert_eq!((value.len(), &daemon.list("oui")[0].value), (1024, &value));
}

#[test]
fn the_last_of_a_key_in_a_batch_wins() {
    let mut daemon = lone("");
    let entries = [("200/2", "a"), ("200/1", "b"), ("200/2", "c")];
    daemon.client().put_many(entries, &PutOptions::north()).unwrap();
    daemon.client().put_many([("", ""); 0], &PutOptions::north()).unwrap();
    assert_eq!(daemon.values("200"), ["b", "c"]);
    daemon.restart();
    assert_eq!(daemon.values("200"), ["b", "c"]);
}

#[test]
fn delete_counts_this_nodes_keys_in_one_direction() {
    let daemon = lone("");
    let mut client = daemon.client();
    fill(&mut client, 1..10_001, b"", &in_memory());
    client.put("200/1", "south", &PutOptions::south()).unwrap();
    client.put("201/1", "other", &in_memory()).unwrap();
    assert!(client.delete("200/5", Direction::North).unwrap());
    assert!(!client.delete("200/5", Direction::North).unwrap());
    assert_eq!(client.delete_prefix("200", Direction::North).unwrap(), 9999);
    assert_eq!((daemon.values("200"), daemon.values("201")), (vec!["south".into()], vec!["other".into()]));
}

#[test]
fn key_names_stand_for_keys_and_prefixes() {
    let daemon = lone("keys = { vtep = 'experimental/1/1', overlay = 'experimental/1' }");
    let mut rpc = Rpc::to(&daemon);
    rpc.result("put", put("VTEP", "a", "memory"));
    rpc.result("put", put("experimental/2/1", "b", "memory"));
    assert_eq!(rpc.keys(json!({ "prefix": "overlay" })), ["experimental/1/1"]);
    assert_eq!(rpc.result("status", json!({}))["key_names"]["overlay"], "experimental/1");
}

#[test]
fn pages_of_list_are_bounded_and_cover_every_entry_once() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    fill(&mut daemon.client(), 1..12_001, b"", &in_memory());
    assert_eq!(rpc.keys(json!({})).len(), 1000);
    assert_eq!(rpc.keys(json!({ "limit": u64::MAX })).len(), 10_000);
    let (entries, count) = pages(&mut rpc, "list", json!({ "limit": 4000 }), "entries");
    assert!(
        entries
            .iter()
            .map(|entry| entry["key"].as_str().unwrap())
            .eq((1..=12_000).map(|n| format!("200/{n}")))
    );
    assert_eq!(count, 3);

    fill(&mut daemon.client(), 1..5001, &[0; 1024], &in_memory());
    let page = rpc.result("list", json!({ "limit": 10_000 }));
    assert!(page["next"].is_string() && page.to_string().len() < (2 << 20) + 2000);
}

#[test]
fn a_page_may_end_among_the_entries_of_one_key() {
    let [tof, left, right] = fabric();
    tof.client().put("200/1", "south", &PutOptions::south()).unwrap();
    for daemon in [&left, &right] {
        daemon.client().put("200/1", daemon.name(), &in_memory()).unwrap();
    }
    tof.wait_for_values("200", &["south", "left", "right"]);
    let mut rpc = Rpc::to(&tof);
    let whole = pages(&mut rpc, "list", json!({ "prefix": "200" }), "entries").0;
    assert_eq!(
        pages(&mut rpc, "list", json!({ "prefix": "200", "limit": 1 }), "entries"),
        (whole.clone(), 3)
    );
    assert_eq!(rpc.result("list", json!({ "origin": " Right" }))["entries"], json!([whole[2]]));
    assert!(!tof.client().delete("200/1", Direction::North).unwrap());
}

#[test]
fn a_target_names_nodes_by_id_or_name() {
    let [tof, left, right] = fabric();
    let mask = KeyTarget::of(SystemId(2));
    let reach = tof.client().target(["right"]).unwrap();
    let matches: Vec<_> = reach.matches.iter().map(|node| (node.name.as_deref(), node.bystander)).collect();
    assert_eq!((reach.mask, matches), (mask, vec![(Some("right"), false)]));
    assert_eq!(Rpc::to(&tof).result("target", json!({ "nodes": [2, "0x2"] }))["mask"], mask.to_string());

    let both = tof.client().target(["LEFT", "0x2", "left"]).unwrap().mask;
    assert_eq!(both, KeyTarget::of_group([SystemId(1), SystemId(2)]));

    tof.client().put("200/1", "aimed", &PutOptions::south().to_nodes(["right"])).unwrap();
    tof.client().put("200/2", "for all", &PutOptions::south()).unwrap();
    right.wait_for_values("200", &["aimed", "for all"]);
    left.wait_for_values("200", &["for all"]);
    assert_eq!(right.list("200/1")[0].mask, mask);
}

#[test]
fn target_lists_the_bystanders() {
    let [tof, ..] = fabric();
    let twin = (10..).map(SystemId).find(|&id| KeyTarget::of(id) == KeyTarget::of(SystemId(1))).unwrap();
    let matches = tof.client().target([twin]).unwrap().matches;
    assert_eq!(
        matches.iter().map(|node| (node.system_id, node.bystander)).collect::<Vec<_>>(),
        [(SystemId(1), true)]
    );
}

#[test]
fn a_name_that_two_nodes_share_is_refused() {
    let [tof, _left, mut right] = fabric();
    right.configure(|config| config.with("node.name = 'left'"));
    right.restart();
    let refusal = || {
        tof.client()
            .target(["left"])
            .err()
            .map(|error| (error.reason() == Some("unknown-node"), error.to_string().contains("both")))
    };
    wait_eq("the refusal", refusal, Some((true, true)));
}

#[test]
fn an_entry_in_transit_is_shown_only_on_request() {
    let [leaf, spine, tof] = Fabric::chain().start();
    let (plain, curious) = (Filter::prefix("200"), Filter::prefix("200").with_transit());
    let (plain_watch, curious_watch) = (spine.watch(&plain), spine.watch(&curious));
    tof.client().put("200/1", "below", &PutOptions::south().to_leaves()).unwrap();
    leaf.wait_for_values("200", &["below"]);
    curious_watch.wait_for_put("200/1", "below");
    assert_eq!(spine.client().list(&plain).unwrap(), []);
    assert!(spine.client().get("200/1", &curious).unwrap().entries[0].transit);

    tof.client().put("200/1", "everywhere", &PutOptions::south()).unwrap();
    plain_watch.wait_for_put("200/1", "everywhere");
    assert_eq!(plain_watch.changes().len(), 1);
    tof.client().put("200/1", "below", &PutOptions::south().to_leaves()).unwrap();
    assert_eq!(plain_watch.wait_for_delete("200/1").reason, "untargeted");
}

#[test]
fn explain_gives_every_copy_and_the_rule_that_decided() {
    let [tof, left, _right] = fabric();
    left.client().put("200/1", "own", &PutOptions::south()).unwrap();
    tof.client().put("200/1", "above", &PutOptions::south()).unwrap();
    left.wait_for_values("200", &["above"]);
    let mut copies = left.client().explain("200/1").unwrap().candidates;
    copies.sort_by_key(|copy| copy.origin);
    let copies: Vec<_> = copies
        .iter()
        .map(|copy| (copy.name.as_deref(), copy.level, copy.selected, &*copy.reason, &*copy.value))
        .collect();
    assert_eq!(
        copies,
        [
            (Some("left"), Some(Level::LEAF), false, "lower-level", &b"own"[..]),
            (Some("tof"), Some(Level::TOP_OF_FABRIC), true, "highest-level", b"above"),
        ]
    );
}

#[test]
fn status_and_neighbors_describe_the_node() {
    let [tof, left, _right] = fabric();
    left.client().put("200/1", "a", &in_memory()).unwrap();
    tof.wait_for_values("200", &["a"]);
    let _watcher = tof.watch(&Filter::all());
    let status = tof.status();
    assert_eq!(
        (status.system_id, &*status.name, status.level),
        (SystemId(9), "tof", Some(Level::TOP_OF_FABRIC))
    );
    assert_eq!((status.adjacencies, status.north_entries, status.watches), (2, 1, 1));
    assert_eq!((status.published_keys, left.status().published_keys), (0, 1));
    let [above] = &left.neighbors()[..] else { panic!("not one link") };
    assert_eq!(
        (&*above.state, above.name.as_deref(), above.direction.as_deref()),
        ("three-way", Some("tof"), Some("north"))
    );

    let orphan = Daemon::new(Config::auto("orphan", 5)).started();
    let status = Rpc::to(&orphan).result("status", json!({}));
    assert_eq!((status.get("level"), &status["converged"]), (Some(&Value::Null), &json!(false)));
}

#[test]
fn lsdb_and_topology_are_paged() {
    let [tof, _left, _right] = fabric();
    let mut rpc = Rpc::to(&tof);
    let mut tie_ids = |params| {
        let (ties, count) = pages(&mut rpc, "lsdb", params, "ties");
        let id = |tie: &Value| ["direction", "originator", "type", "tie_nr"].map(|field| tie[field].clone());
        (ties.iter().map(id).collect::<Vec<_>>(), count)
    };
    let (whole, _) = tie_ids(json!({}));
    assert!(whole.iter().any(|id| id[..3] == ["north", "0x0000000000000002", "node"]), "{whole:?}");
    assert_eq!(tie_ids(json!({ "limit": 1 })), (whole.clone(), whole.len()));

    let (nodes, count) = pages(&mut rpc, "topology", json!({ "limit": 1 }), "nodes");
    assert_eq!(
        (nodes.iter().map(|node| node["name"].as_str().unwrap()).collect(), count),
        (vec!["left", "right", "tof"], 3)
    );
    let link = |leaf| json!({ "from": SystemId(leaf), "to": SystemId(9), "bidirectional": true });
    assert_eq!(pages(&mut rpc, "topology", json!({ "limit": 1 }), "links").0, [link(1), link(2)]);
}
