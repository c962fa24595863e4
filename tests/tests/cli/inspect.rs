//! `explain`, `target`, `status`, `neighbors`, `lsdb` and `topology`.

use rift_kv_client::{KeyTarget, SystemId};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq, wait_until};

use crate::ctl::{json, ok, refused};

fn two_tofs_a_spine_and_a_leaf() -> [Daemon; 4] {
    let nodes = [
        Config::tof("tof-1", 0x65),
        Config::tof("tof-2", 0x66),
        Config::auto("spine", 0x20),
        Config::leaf("leaf", 1),
    ];
    Fabric::new(nodes).link("tof-1", "spine").link("tof-2", "spine").link("spine", "leaf").start()
}

#[test]
fn explain_says_which_copy_won_why_the_others_lost_and_where_it_went() {
    let [tof_1, tof_2, spine, leaf] = two_tofs_a_spine_and_a_leaf();
    ok(&tof_1, "put --south 200/1 one");
    ok(&tof_2, "put --south 200/1 two");
    ok(&spine, "put --south 200/1 own");
    ok(&leaf, "put --north 200/1 up");
    let story = r#"
200/1, south: 3 copies; the one from tof-2 wins.

  From tof-2, level 24: "two"
    Wins: of the copies from the highest level, it has the highest System ID.
    Sent on to leaf.

  From tof-1, level 24: "one"
    Loses: same level as tof-2, but a lower System ID (0x0000000000000065 < 0x0000000000000066).

  From spine, level 23: "own"
    Loses: tof-2 is at a higher level.

200/1, north: 1 copy; 1 shown.

  From leaf, level 0: "up"
    Shown: its publisher is reachable from here.
    Sent on to tof-1, tof-2.

This node's own south copy is kept on disk, and has no ttl.
"#;
    wait_eq("the explanation", || ok(&spine, "explain 200/1"), &story[1..]);
    assert_eq!(json(&spine, "explain 200/1")["candidates"].as_array().unwrap().len(), 4);
    let tie_break = "system 0x0000000000000066 at level 24";
    wait_until("the decoded tie-break key", || ok(&leaf, "list well-known").contains(tie_break));
}

#[test]
fn a_key_in_transit_is_shown_on_request_and_explained() {
    let [leaf, spine, tof] = Fabric::chain().start();
    ok(&tof, "put --south 200/1 x --to-leaves");
    leaf.wait_for_values("200", &["x"]);
    refused(&spine, "get 200/1", "--transit shows");
    assert!(ok(&spine, "get 200/1 --transit").contains("leaves (in transit)"));
    assert!(ok(&spine, "explain 200/1").contains("Aimed at leaves, which leaves this node out"));
}

#[test]
fn target_lists_bystanders() {
    let mask = KeyTarget::of(SystemId(1));
    let twin = (3..).map(SystemId).find(|&id| KeyTarget::of(id) == mask).unwrap();
    let nodes = [Config::tof("tof", 2), Config::leaf("leaf", 1), Config::leaf("twin", twin.0)];
    let [tof, _leaf, _twin] = Fabric::new(nodes).link("tof", "leaf").link("tof", "twin").start();
    let expected = format!(
        "Mask {mask} reaches 2 known nodes, with 1 bystander.\n\
         NODE  SYSTEM ID           MATCH\n\
         leaf  0x0000000000000001  asked for\n\
         twin  {twin}  bystander: its bits are all in the mask\n"
    );
    wait_eq("the matches", || ok(&tof, "target 1"), expected);
    ok(&tof, "put --south 200/1 x --to leaf");
    assert_eq!(tof.list("200")[0].mask, mask);
}

#[test]
fn the_fabric_is_shown_by_name() {
    let [leaf, spine, tof] = Fabric::chain().start();
    let table = "\
        LEVEL  NODE   SYSTEM ID           NORTH KEYS  NEIGHBORS\n\
        24     tof    0x0000000000000003  shown       spine\n\
        23     spine  0x0000000000000002  shown       leaf, tof\n\
        0      leaf   0x0000000000000001  shown       spine\n";
    wait_eq("the topology", || ok(&tof, "topology"), table);
    assert!(
        ok(&leaf, "topology").contains("  0x0000000000000003, leaf\n"),
        "a node out of scope is no fault"
    );
    let graph = ok(&tof, "topology --dot");
    assert!(
        graph.contains(r#""0x0000000000000002" -- "0x0000000000000001";"#)
            && graph.contains(r"leaf\nlevel 0")
    );
    assert_eq!(json(&tof, "topology")["links"].as_array().unwrap().len(), 2);

    let has_row = |line: &str, cells: &str| {
        let text = ok(&spine, line);
        assert!(text.split_whitespace().collect::<Vec<_>>().join(" ").contains(cells), "{text}");
    };
    has_row("status", "Name spine System ID 0x0000000000000002 Level 23 Converged yes Adjacencies 2");
    has_row("neighbors", "three-way leaf 0x0000000000000001 0 south");
    has_row("lsdb", "north leaf node");
    assert_eq!(json(&leaf, "status")["level"], 0);
    assert_eq!(json(&leaf, "neighbors")["neighbors"][0]["name"], "spine");
    assert_eq!(json(&leaf, "lsdb")["ties"][0]["direction"], "south");
}

#[test]
fn explain_says_that_a_newer_copy_was_refused() {
    let signed = |secret| format!("auth.origin_key = 1\nauth.key = [{{ id = 1, secret = '{secret}' }}]");
    let nodes = [Config::tof("tof", 2), Config::leaf("leaf", 1)].map(|node| node.with(&signed("right")));
    let [tof, mut leaf] = Fabric::new(nodes).link("tof", "leaf").start();
    ok(&leaf, "put --north 200/1 old");
    tof.wait_for_values("200", &["old"]);
    leaf.kill();
    leaf.configure(|config| config.without("auth").with(&signed("wrong")));
    leaf.start();
    ok(&leaf, "put --north 200/1 new");
    let line = "A newer north copy from leaf was refused: origin fingerprint refused";
    wait_until("the refusal", || ok(&tof, "explain 200/1").contains(line));
    assert_eq!(json(&tof, "explain 200/1")["refused"][0]["reason"], "origin-fingerprint");
}

#[test]
fn a_name_that_a_retired_node_also_has_means_the_reachable_one() {
    let [tof, mut leaf] =
        Fabric::new([Config::tof("tof", 9), Config::leaf("leaf", 1)]).link("tof", "leaf").start();
    leaf.stop();
    leaf.configure(|config| config.with("node.system_id = 2"));
    leaf.start();
    let reachable = || {
        let nodes = tof.client().topology().unwrap().nodes;
        Vec::from_iter(nodes.into_iter().map(|node| (node.system_id.0, node.reachable)))
    };
    wait_eq("both leaves", reachable, [(1, false), (2, true), (9, true)]);
    assert_eq!(tof.client().target(["leaf"]).unwrap().mask, KeyTarget::of(SystemId(2)));
}
