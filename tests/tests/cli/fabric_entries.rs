//! Entries that belong to the fabric, through rift-kvctl and the Rust clients.

use std::fs;

use rift_kv_client::{Change, Mirror, Retain, Session, TableFilter, TableOptions};
use rift_kv_tests::daemon::{Daemon, wait_eq, wait_until};

use crate::ctl::{command, json, lone_node, ok, refused};
use crate::table::two_leaves;

fn fabric() -> TableOptions {
    TableOptions::new().retain(Retain::Fabric)
}

/// Each entry of a name, as its value and whether it belongs to the fabric.
fn shown(node: &Daemon, name: &str) -> Vec<(String, bool)> {
    let entries = node.client().table_get(name).unwrap().entries.into_iter();
    entries.map(|it| (String::from_utf8(it.value).unwrap(), it.retain == Some(Retain::Fabric))).collect()
}

#[track_caller]
fn wait_for_value(node: &Daemon, name: &str, value: &str) {
    wait_eq("the fabric's entry", || shown(node, name), [(value.into(), true)]);
}

#[test]
fn any_node_replaces_deletes_and_rolls_back_an_entry_and_the_history_says_who() {
    let [one, two, _tof] = two_leaves();
    let first = json(&one, "table put a/b first --retain fabric --if-version 0")["version"].clone();
    wait_for_value(&two, "a/b", "first");
    refused(&two, "table put a/b second --if-version 0", &first.to_string());
    refused(&two, "table put a/b second --retain disk", "fabric");
    let second = json(&two, &format!("table put a/b second --if-version {first}"))["version"].clone();
    wait_for_value(&one, "a/b", "second");
    assert_eq!(json(&one, "table list a")["retain"], "fabric");
    let listed = ok(&one, "table list a");
    assert!(listed.contains("RETAIN") && listed.contains(&format!("leaf-2  {second}  fabric  ")), "{listed}");

    refused(&one, &format!("table delete a/b --if-version {first}"), &second.to_string());
    assert_eq!(ok(&one, &format!("table delete a/b --if-version {second}")), "deleted 1 entry\n");
    wait_eq("the delete", || shown(&two, "a/b"), []);
    let versions = json(&two, "table history a/b")["versions"].clone();
    assert!(versions[0]["deleted"] == true && versions[0].get("value").is_none(), "{versions}");
    assert_eq!([&versions[1]["origin_name"], &versions[1]["text"]], ["leaf-2", "second"]);
    let user = versions[0]["user"].as_str().unwrap();
    let history = ok(&two, "table history a/b");
    let rows = history.lines().map(|line| Vec::from_iter(line.split_whitespace().skip(2)));
    assert_eq!(
        Vec::from_iter(rows),
        [
            ["ORIGIN", "USER", "VALUE"],
            ["leaf-1", user, "deleted"],
            ["leaf-2", user, "\"second\""],
            ["leaf-1", user, "\"first\""]
        ]
    );

    assert!(ok(&two, "table rollback a/b").starts_with("rolled a/b back, as version "));
    wait_for_value(&one, "a/b", "second");
    refused(&one, "table rollback a/b --if-version 1", "to have version 1");
    refused(&one, "table rollback a/b --to 7", "history");
    assert!(json(&one, &format!("table rollback a/b --to {first}"))["version"].as_u64() > second.as_u64());
    wait_for_value(&two, "a/b", "first");
}

#[test]
fn what_cannot_belong_to_the_fabric_is_refused_before_anything_is_written() {
    let node = lone_node();
    fs::write(node.dir().join("keys"), "key,direction,text,retain\n200/1,north,a,\n200/2,north,b,fabric\n")
        .unwrap();
    fs::write(node.dir().join("names"), "name,text,ttl\na,x,\nb,y,30s\n").unwrap();
    for (line, cause) in [
        ("put --north 200/1 a --retain fabric", "table"),
        ("import keys", "line 3: only an entry of the table"),
        ("import keys --retain fabric", "rift-kvctl: only an entry of the table"),
        ("table put a x --retain fabric --ttl 1s", "ttl"),
        ("table import names --retain fabric", "line 3: an entry that belongs to the fabric takes no ttl"),
        ("table history a", "no history"),
        ("table rollback a", "history"),
    ] {
        refused(&node, line, cause);
    }
    assert_eq!(ok(&node, "export") + &ok(&node, "table export"), "");
    assert_eq!(
        command(&node, "table delete --prefix a --if-version 1").output().unwrap().status.code(),
        Some(2)
    );
}

#[test]
fn an_export_restores_the_fabrics_entries_but_undoes_no_later_write() {
    let [from, to] = [lone_node(), lone_node()];
    ok(&from, "table put a first --retain fabric");
    ok(&from, "table put b own");
    let exported = ok(&from, "table export");
    fs::write(to.dir().join("entries"), &exported).unwrap();
    for _ in 0..2 {
        assert_eq!(ok(&to, "table import entries"), "imported 2 entries\n");
    }
    assert_eq!(ok(&to, "table export"), exported);
    assert_eq!([shown(&to, "a"), shown(&to, "b")], [[("first".into(), true)], [("own".into(), false)]]);

    fs::write(to.dir().join("sheet"), "name,text\na,second\n").unwrap();
    ok(&to, "table import sheet");
    refused(&to, "table import entries", "failed");
    assert_eq!(shown(&to, "a"), [("second".into(), true)]);
}

#[test]
fn a_batch_is_refused_whole_if_one_version_differs() {
    let node = lone_node();
    let mut client = node.client();
    let first = client.table_put_if("a", "first", 0, &fabric()).unwrap();
    let mut put =
        |version| client.table_put_many_if([("b", "new", None), ("a", "second", Some(version))], &fabric());
    assert_eq!(put(first + 1).unwrap_err().reason(), Some("conflict"));
    assert_eq!(shown(&node, "b"), []);
    put(first).unwrap();
    assert_eq!([shown(&node, "a"), shown(&node, "b")], [[("second".into(), true)], [("new".into(), true)]]);
}

#[tokio::test]
async fn the_client_for_tokio_guards_and_rolls_back() {
    let node = lone_node();
    let mut client = rift_kv_client::tokio::Client::connect(node.socket()).await.unwrap();
    let first = client.table_put("a", "", &fabric()).await.unwrap();
    let second = client.table_put_if("a", "second", first, &TableOptions::new()).await.unwrap();
    assert_eq!(client.table_delete_if("a", first).await.unwrap_err().reason(), Some("conflict"));
    assert!(client.table_delete_if("a", second).await.unwrap());
    let third = client.table_rollback("a", Some(first), Some(0)).await.unwrap();
    let history = client.table_history("a").await.unwrap();
    let values = Vec::from_iter(history.iter().map(|version| version.value.as_deref()));
    assert_eq!(values, [Some(&b""[..]), None, Some(b"second"), Some(b"")]);
    assert_eq!(history[0].version, third);
}

#[test]
fn a_mirror_has_one_entry_of_the_name_whoever_replaces_it() {
    let [one, two, tof] = two_leaves();
    let mut mirror = Mirror::open_table(tof.socket(), TableFilter::all()).unwrap();
    one.client().table_put("a", "first", &fabric()).unwrap();
    let [Change::Put(first)] = &mirror.wait(None).unwrap()[..] else { panic!("no put") };
    assert_eq!(first.retain, Some(Retain::Fabric));
    wait_for_value(&two, "a", "first");
    two.client().table_put("a", "second", &TableOptions::new()).unwrap();
    assert!(mirror.wait(None).unwrap().contains(&Change::Delete(first.clone())));
    assert_eq!(Vec::from_iter(mirror.entries().map(|entry| &entry.value[..])), [b"second"]);
}

#[test]
fn a_session_neither_repeats_nor_deletes_an_entry_of_the_fabric() {
    let mut node = lone_node();
    let session = Session::open(node.socket()).unwrap();
    for name in ["given", "taken", "own"] {
        session.table_put(name, "session", &TableOptions::new()).unwrap();
    }
    session.table_put("given", "first", &fabric()).unwrap();
    assert_eq!(shown(&node, "given"), [("first".into(), true)]);
    ok(&node, "table put given second");
    ok(&node, "table put taken kept --retain fabric");
    assert!(session.table_delete("taken").unwrap());

    node.kill();
    wait_until("the loss to be noticed", || !session.is_published());
    assert!(session.table_put("late", "x", &fabric()).unwrap_err().is_disconnected());
    node.start();
    wait_until("the session's entry", || session.is_published());
    drop(session);
    wait_eq("the session to end", || shown(&node, "own"), []);
    let left = ["given", "taken", "late"].map(|name| shown(&node, name)).concat();
    assert_eq!(left, [("second".into(), true), ("kept".into(), true)]);
}
