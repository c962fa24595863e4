//! `put`, `delete`, `get`, `list` and `watch`.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::process::Stdio;

use rift_kv_client::PutOptions;
use rift_kv_tests::daemon::{Config, Fabric, wait_eq, wait_for, wait_until};
use rift_kv_tests::process::{Process, is_installed, skip};
use serde_json::json;

use crate::ctl::{command, json, lone_node, ok, on_terminal, refused};

#[test]
fn values_of_every_kind_are_listed_in_columns_with_names() {
    let node = lone_node();
    fs::write(node.dir().join("value"), "two\nlines").unwrap();
    for line in [
        "--north vtep 192.0.2.1",
        "--south 200/7 --hex 00ff --to-leaves",
        "--north 201/1 --file value",
        "--north 201/2",
    ] {
        assert_eq!(ok(&node, &format!("put {line}")), "");
    }
    let table = r#"
KEY                      DIRECTION  ORIGIN  TARGET  VALUE
experimental/1/1 (vtep)  north      leaf    -       "192.0.2.1"
200/7 (routes)           south      leaf    leaves  0x00ff
201/1                    north      leaf    -       "two\nlines"
201/2                    north      leaf    -       ""
"#;
    assert_eq!(ok(&node, "list"), table[1..]);
    assert_eq!(command(&node, "get 200/7 --raw").output().unwrap().stdout, [0, 0xff]);
    let entry = json!({
        "key": "200/7", "direction": "south", "origin": "0x0000000000000001",
        "value": "AP8=", "mask": "0xffffffffffffffff", "origin_name": "leaf",
    });
    assert_eq!(json(&node, "list --south"), entry);
    assert_eq!(json(&node, "get 0xC8000007")["entries"], json!([entry]));
}

#[test]
fn what_is_absent_or_refused_is_status_1_with_the_cause() {
    let node = lone_node();
    ok(&node, "put --north vtep a");
    ok(&node, "put --south vtep b");
    fs::write(node.dir().join("large"), [0; 1025]).unwrap();
    for (line, cause) in [
        ("get 200/1", "no entry for 200/1"),
        ("--json get 200/1", "no entry for 200/1"),
        ("get vtep --raw", "has 2 entries"),
        ("put --north mac x", "under [keys]"),
        ("explain 200/1", "holds no copy"),
        ("delete --north 200/1", "publishes no north key 200/1"),
        ("put --north experimental/0/1 x", "sub-type"),
        ("put --north vtep x --to-leaves", "cannot have a target"),
        ("put --south vtep x --to nobody", "nobody"),
        ("put --north vtep --file large", "1024; an entry of the table"),
        ("put --north vtep --file /dev/zero", "too large: more than 65535 bytes; `rift-kvctl table put`"),
        ("put --north vtep --file absent", "cannot read absent"),
    ] {
        refused(&node, line, cause);
    }
    assert_eq!(node.values("vtep"), ["b", "a"]);
}

#[test]
fn delete_retain_and_ttl_each_end_a_key() {
    let mut node = lone_node();
    for line in
        ["200/1 a", "200/2 b", "201/1 c", "202/1 kept", "202/2 d --retain memory", "203/1 e --ttl 50ms"]
    {
        ok(&node, &format!("put --north {line}"));
    }
    assert_eq!(ok(&node, "delete --north --prefix routes"), "deleted 2 keys\n");
    assert_eq!(json(&node, "delete --north 201/1"), json!({"deleted": 1}));
    node.wait_for_values("203", &[]);
    assert_eq!(node.values("202"), ["kept", "d"]);
    node.restart();
    assert_eq!(ok(&node, "list"), "KEY    DIRECTION  ORIGIN  VALUE\n202/1  north      leaf    \"kept\"\n");
}

#[test]
fn watch_names_a_node_that_joins_later_and_ends_with_the_daemon() {
    let fabric = Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof");
    let [mut leaf, mut tof] = fabric.daemons();
    tof.start();
    let mut text = Process::spawn(&mut command(&tof, "watch 200"), &tof.dir().join("text"));
    let lines = Process::spawn(&mut command(&tof, "--json watch 200"), &tof.dir().join("json"));
    let wait_for_both =
        |word: &str| wait_until(word, || text.log().contains(word) && lines.log().contains(word));
    wait_for_both("synced");
    leaf.start();
    ok(&leaf, "put --north 200/1 hello");
    wait_for_both("put");
    ok(&leaf, "delete --north 200/1");
    wait_for_both("delete");
    let log = text.log();
    let untimed: Vec<_> = log.lines().map(|line| line.split_once("Z  ").unwrap().1).collect();
    assert_eq!(
        untimed,
        [
            "synced",
            r#"put     north  200/1  from leaf  "hello""#,
            "delete  north  200/1  from leaf  withdrawn"
        ]
    );
    let put = concat!(
        r#"{"type":"put","key":"200/1","direction":"north","#,
        r#""origin":"0x0000000000000001","value":"aGVsbG8=","origin_name":"leaf","text":"hello"}"#
    );
    assert_eq!(lines.log().lines().nth(1), Some(put));
    tof.stop();
    assert_eq!(text.wait_for_exit().code(), Some(3));
}

#[test]
fn every_command_ends_quietly_on_a_closed_pipe() {
    let node = lone_node();
    ok(&node, "put --north vtep a");
    let commands = "get vtep,get vtep --raw,list,watch,explain vtep,target leaf,status,neighbors --json,\
                    lsdb,topology,export";
    for line in commands.split(',') {
        let (_, writer) = io::pipe().unwrap();
        let output = command(&node, line).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{line}");
    }
    // With nothing more to write, a watch must notice by itself.
    let mut watch = command(&node, "watch 200").stdout(Stdio::piped()).spawn().unwrap();
    assert!(
        BufReader::new(watch.stdout.take().unwrap()).lines().next().unwrap().unwrap().ends_with("synced")
    );
    assert!(wait_for("the watch to end", || watch.try_wait().unwrap()).success());
}

#[test]
fn no_name_or_value_from_the_network_reaches_the_terminal_raw() {
    let leaf = Config::leaf("leaf", 1).with(r#"node.name = "a\u202eb""#);
    let [leaf, tof] = Fabric::new([leaf, Config::tof("tof", 2)]).link("leaf", "tof").start();
    leaf.client().put("200/1", "\x1b[2J\u{9b}2J", &PutOptions::north()).unwrap();
    wait_eq("the key", || tof.list("200").len(), 1);
    for line in [
        "list",
        "get 200/1",
        "explain 200/1",
        "target 1",
        "neighbors",
        "lsdb",
        "topology",
        "topology --dot",
        "--json neighbors",
    ] {
        let text = ok(&tof, line);
        assert!(text.is_ascii() && !text.contains('\x1b') && text.contains("202e"), "{line}: {text:?}");
    }
    assert!(!refused(&tof, "get \x1b[2J", "2J").contains('\x1b'));
    if !is_installed("script") {
        return skip("script, which gives a command a terminal, is not installed");
    }
    assert_eq!(on_terminal(&tof, "get 200/1 --raw").trim(), r"\u{1b}[2J\u{9b}2J");
}
