//! Commands that succeed but may not do what was meant. They say so on standard error.

use std::fs;
use std::process::Command;

use rift_kv_client::PutOptions;
use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_eq, wait_until};

use crate::ctl::{command, json, lone_node, ok};

#[track_caller]
fn notes_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_notes(node: &Daemon, line: &str, expected: &[&str]) {
    let notes = notes_of(&mut command(node, line));
    let is_expected = notes.lines().zip(expected).all(|(note, part)| note.contains(part));
    assert!(is_expected && notes.lines().count() == expected.len(), "{line}: {notes}");
}

#[test]
fn a_put_that_goes_nowhere_or_elsewhere_says_so() {
    let nodes = [
        Config::tof("t1", 1),
        Config::tof("t2", 2),
        Config::auto("s", 3),
        Config::leaf("l1", 4),
        Config::leaf("l2", 5),
    ];
    let [t1, t2, spine, l1, _l2] =
        Fabric::new(nodes).link("t1", "s").link("t2", "s").link("s", "l1").link("s", "l2").start();
    for tof in [&t1, &t2] {
        wait_eq("the whole fabric", || tof.client().topology().unwrap().nodes.len(), 5);
    }
    assert_notes(&l1, "put --north 200/1 x", &[]);
    assert_notes(&l1, "put --south 200/1 x", &["no neighbour to the south"]);
    assert_notes(&t2, "put --north 200/1 x", &["no neighbour to the north"]);
    assert_notes(&t2, "put --south 200/2 x --to 0x99,l1", &["System ID 0x0000000000000099;"]);
    assert_notes(&t2, "put --south 200/2 y --to l2", &["withdrawn from l1;"]);
    assert_notes(&t2, "put --south 200/2 y --to-leaves", &[]);
    assert_notes(&t2, "put --south 200/2 y", &[]);
    wait_until("the key", || spine.values("200/2") == ["y"] && spine.list("200/2")[0].mask.0 == 0);
    assert_notes(&spine, "put --south 200/2 z", &["the copy from t2 wins"]);
    assert_notes(&t1, "put --south 200/2 z", &["also published on t2"]);
    assert_notes(&t1, "explain 200/2", &["also published on t2"]);
    assert_notes(&t2, "explain 200/2", &[]);
}

#[test]
fn a_listing_shows_the_start_of_a_long_value_and_get_all_of_it() {
    let node = Daemon::new(Config::leaf("leaf", 1).with("kv.max_tie_size = 9000")).started();
    let value = "é".repeat(2000);
    node.client().put("200/1", &value, &PutOptions::north()).unwrap();
    assert!(ok(&node, "list").ends_with(&format!("  \"{}\"… (4000 bytes)\n", "é".repeat(24))));
    assert!(ok(&node, "get 200/1").contains(&value));
    assert_eq!(json(&node, "list")["text"], value);
}

#[test]
fn import_takes_targets_and_lifetimes() {
    let mut node = lone_node();
    let sheet = "key;direction;value;text;target;retain;ttl\n200/1;south;9000;;leaf;;\n\
                 200/2;north;;brief;;;0.05\n200/3;north;;volatile;;memory;\n";
    fs::write(node.dir().join("sheet"), sheet).unwrap();
    assert_notes(&node, "import sheet --base64", &[]);
    assert_eq!(node.list("200/1")[0].mask, node.client().target(["leaf"]).unwrap().mask);
    node.wait_for_values("200/2", &[]);
    assert_eq!(node.values("200/3"), ["volatile"]);
    fs::write(node.dir().join("listed"), ok(&node, "--json list")).unwrap();
    node.restart();
    assert_eq!(node.list("200").len(), 1);
    assert_notes(&node, "import listed", &[]);
    assert_eq!(node.values("200/3"), ["volatile"]);
}

#[test]
fn a_put_for_the_fabric_says_how_many_announcements_it_hides() {
    let [one, two, tof] = &crate::table::two_leaves();
    [one, two].into_iter().for_each(|leaf| assert_notes(leaf, "table put vtep/100 own", &[]));
    wait_eq("both entries", || tof.client().table_get("vtep/100").unwrap().entries.len(), 2);
    assert_notes(tof, "table put vtep/100 all --retain fabric", &["hides the entries of 2 nodes"]);
    assert_notes(tof, "table put vtep/100 again --retain fabric", &[]);
}

#[test]
fn a_value_that_names_a_file_is_published_as_text_with_a_remark() {
    let (node, file) = (lone_node(), tempfile::NamedTempFile::new().unwrap());
    let path = file.path().display();
    assert_notes(&node, &format!("table put config/a {path}"), &["--file"]);
    assert_eq!(ok(&node, "table get config/a --raw"), path.to_string());
}

#[test]
fn a_node_that_is_cut_off_says_so_when_it_finds_nothing() {
    let nodes = [Config::tof("tof", 1), Config::leaf("leaf", 2)];
    let [tof, leaf] = Fabric::new(nodes).link("tof", "leaf").daemons();
    let leaf = leaf.started();
    assert_notes(&leaf, "table list", &["no adjacency is up", "no entries"]);
    crate::ctl::refused(&leaf, "table get a/b", "no adjacency is up");
    let _tof = tof.started();
    ok(&leaf, "health --wait 30s");
    assert_notes(&leaf, "table list", &["no entries"]);
}
