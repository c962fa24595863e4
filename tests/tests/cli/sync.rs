//! Which entries `table sync` follows, above all while their publishers come and go.

use std::fs;

use rift_kv_client::TableOptions;
use rift_kv_tests::daemon::{Daemon, wait_eq, wait_until};
use rift_kv_tests::process::Process;
use serde_json::{Value, json};

use crate::ctl::{json, lone_node, ok, read, spawn};
use crate::table::two_leaves;

const SYNC: &str = "table sync a files --delete";

pub fn wait_for_file(node: &Daemon, file: &str, content: &str) {
    wait_eq(file, || read(node, &format!("files/{file}")), content);
}

pub fn wait_for_log(process: &Process, text: &str) {
    wait_until(text, || process.log().contains(text));
}

/// Puts a name once the node shows another's entry of it, so that the put is the later one.
fn correct(node: &Daemon, name: &str, value: &str) {
    ok(node, &format!("table get {name} --wait 60s"));
    ok(node, &format!("table put {name} {value}"));
}

fn reinstall(node: &mut Daemon) {
    node.kill();
    fs::remove_dir_all(node.state_dir()).unwrap();
    node.start();
}

#[test]
fn sync_removes_only_when_asked_and_only_its_own_even_in_a_later_run() {
    let node = lone_node();
    fs::create_dir(node.dir().join("files")).unwrap();
    fs::write(node.dir().join("files/theirs"), "theirs").unwrap();
    for entry in ["a/x 1", "a/sub/y 2", "a/theirs theirs", "ab/z 3"] {
        ok(&node, &format!("table put {entry}"));
    }
    let list = "echo $(find files -mindepth 1 | sort | cut -c7-) >> runs";
    let sync = spawn(&node, "table sync a files", &["--exec", list]);
    let mut runs = String::from("sub sub/y theirs x\n");
    wait_eq("the first run", || read(&node, "runs"), runs.as_str());
    ok(&node, "table delete --prefix a");
    ok(&node, "table put a/x 4");
    runs += "sub sub/y theirs x\n";
    wait_eq("the second run", || read(&node, "runs"), runs.as_str());
    assert_eq!(sync.log(), "wrote files/sub/y\nwrote files/x\nwrote files/x\n");
    drop(sync);

    let sync = spawn(&node, "table sync a files --delete", &["--exec", list]);
    runs += "theirs x\n";
    wait_eq("the leftovers to go", || read(&node, "runs"), runs.as_str());
    ok(&node, "table put a/x/y 5");
    wait_until("the clash", || sync.log().contains("a/x/y is not synced: files/x is a file"));
    ok(&node, "table delete a/x");
    wait_eq("the file that had to wait", || read(&node, "files/x/y"), "5");
}

#[test]
fn a_file_outlasts_its_publisher_and_restarts_of_sync_and_of_the_daemon() {
    let [mut reader, mut writer, tof] = two_leaves();
    ok(&tof, "table put a/x old");
    correct(&writer, "a/x", "new");
    ok(&writer, "table put a/y only");
    ok(&tof, "table put a/missed x");
    let sync = spawn(&reader, SYNC, &[]);
    [("x", "new"), ("y", "only"), ("missed", "x")].iter().for_each(|it| wait_for_file(&reader, it.0, it.1));
    writer.stop();
    wait_for_log(&sync, "keeping the files of a/x and 1 more");
    reader.restart();
    wait_for_log(&sync, "the daemon is back");
    ok(&tof, "table put a/z 1");
    wait_for_file(&reader, "z", "1");
    assert!(!sync.log().contains("removed"));
    drop(sync);

    // The new daemon knows nothing of this deletion, but that the ToF is there and lacks the entry.
    ok(&tof, "table delete a/missed");
    reinstall(&mut reader);
    let sync = spawn(&reader, SYNC, &[]);
    wait_for_log(&sync, "removed files/missed");
    assert_eq!(["files/x", "files/y"].map(|file| read(&reader, file)), ["new", "only"]);

    writer.start();
    ok(&writer, "table delete --prefix a");
    wait_for_file(&reader, "x", "old");
    wait_for_log(&sync, "removed files/y");
}

#[test]
fn a_reader_that_is_cut_off_keeps_its_files_and_then_follows_what_it_missed() {
    let [reader, writer, mut tof] = two_leaves();
    for name in ["a/kept", "a/topic/gone"] {
        ok(&writer, &format!("table put {name} x"));
    }
    let sync = spawn(&reader, SYNC, &[]);
    wait_for_file(&reader, "topic/gone", "x");
    tof.kill();
    wait_for_log(&sync, "and 1 more, whose entries are out of reach");
    ok(&writer, "table delete a/topic/gone");
    assert!(!sync.log().contains("removed"));
    tof.start();
    wait_for_log(&sync, "removed files/topic/gone");
    assert_eq!(read(&reader, "files/kept"), "x");
}

#[test]
fn a_deletion_or_an_expiry_removes_a_file_even_if_the_publisher_then_dies() {
    let [reader, mut writer, _tof] = two_leaves();
    let sync = spawn(&reader, SYNC, &[]);
    ok(&writer, "table put a/topic/last x");
    wait_for_file(&reader, "topic/last", "x");
    ok(&writer, "table put a/brief x --ttl 1s");
    wait_for_log(&sync, "removed files/brief");
    ok(&writer, "table delete a/topic/last");
    wait_eq("the deletion", || ok(&reader, "table export"), "");
    writer.kill();
    wait_for_log(&sync, "removed files/topic/last");
}

#[test]
fn a_second_publisher_that_is_out_of_reach_keeps_a_file_until_a_new_put_supersedes_it() {
    let [reader, mut writer, tof] = two_leaves();
    ok(&writer, "table put a/x same");
    correct(&tof, "a/x", "same");
    ok(&writer, "table get a/x --origin tof --wait 60s");
    let sync = spawn(&reader, SYNC, &[]);
    wait_for_file(&reader, "x", "same");
    writer.kill();
    wait_until("the loss", || !ok(&reader, "table list a").contains("leaf-2"));
    ok(&tof, "table delete a/x");
    wait_for_log(&sync, "keeping the file of a/x");
    ok(&tof, "table put a/x last");
    wait_for_file(&reader, "x", "last");
    ok(&tof, "table delete a/x");
    wait_for_log(&sync, "removed files/x");
}

#[test]
fn a_canary_stays_while_its_publisher_is_away_and_gives_way_when_it_is_withdrawn() {
    let [reader, mut writer, tof] = two_leaves();
    ok(&tof, "table put a/x stable");
    let line = format!("{SYNC} --override pod --override canary");
    let sync = spawn(&reader, &line, &[]);
    wait_for_file(&reader, "x", "stable");
    ok(&writer, "table put canary/x canary");
    ok(&writer, "table put pod/x pod");
    ok(&writer, "table put pod/extra pod");
    wait_for_file(&reader, "extra", "pod");
    wait_for_file(&reader, "x", "canary");
    drop(sync);
    writer.stop();
    ok(&tof, "table put a/x later");
    let sync = spawn(&reader, &line, &[]);
    wait_for_log(&sync, "out of reach");
    assert_eq!(read(&reader, "files/x"), "canary");
    writer.start();
    ok(&writer, "table delete canary/x");
    wait_for_file(&reader, "x", "pod");
    drop(sync);

    let sync = spawn(&reader, SYNC, &[]);
    wait_for_file(&reader, "x", "later");
    wait_for_log(&sync, "removed files/extra");
}

#[test]
fn the_command_is_told_of_each_change_until_it_succeeds_and_names_stay_text() {
    let node = lone_node();
    let odd = "$(touch${IFS}run)'\"*";
    let version = |line: &str| json(&node, line)["version"].clone();
    let first = version("table put a/x 1");
    let script = r#"[ ! -e fail ] && cat - "$RIFT_SYNC_CHANGES" > new && echo "$RIFT_SYNC_PREFIX $RIFT_SYNC_DIR" > env && mv new told"#;
    let told = || {
        let lines = read(&node, "told");
        let changes = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        Value::from_iter(changes.map(|it| json!([it["action"], it["file"], it["version"]])))
    };
    fs::create_dir(node.dir().join("files")).unwrap();
    fs::write(node.dir().join("files/x"), "1").unwrap();
    let gone = version("table put a/y 1");
    let sync = spawn(&node, SYNC, &["--exec", script]);
    wait_eq("the first run", told, json!([["kept", "x", first], ["wrote", "y", gone]]));
    assert_eq!(read(&node, "env"), format!("a {}\n", node.dir().join("files").display()));

    fs::write(node.dir().join("fail"), "").unwrap();
    let second = version(&format!("table put a/{odd} 2"));
    wait_for_log(&sync, "the command failed");
    ok(&node, "table delete a/y");
    wait_for_log(&sync, "removed");
    fs::remove_file(node.dir().join("fail")).unwrap();
    wait_eq("both changes", told, json!([["wrote", odd, second], ["removed", "y", null]]));
    assert!(!node.dir().join("run").exists());
}

#[test]
fn thousands_of_files_come_and_go_and_the_command_is_told_of_each_change() {
    let node = lone_node();
    let _sync = spawn(&node, SYNC, &["--exec", r#"wc -l < "$RIFT_SYNC_CHANGES" >> runs"#]);
    wait_eq("the first run", || read(&node, "runs"), "0\n");
    let entries = (0..3000).map(|id| (format!("a/{}/{id:0>100}", id % 7), "x"));
    node.client().table_put_many(entries, &TableOptions::new()).unwrap();
    wait_eq("the files", || read(&node, "runs"), "0\n3000\n");
    ok(&node, "table delete --prefix a");
    // A large delete shows in steps, so how many runs it takes depends on the machine.
    let told = || read(&node, "runs").lines().map(|it| it.parse::<usize>().unwrap()).sum::<usize>();
    wait_eq("their removal", told, 6000);
    assert_eq!(fs::read_dir(node.dir().join("files")).unwrap().count(), 0);
}

#[test]
fn a_deleted_file_stays_gone_when_the_daemon_starts_alone_from_an_old_disk() {
    let [one, mut two, mut tof] = two_leaves();
    ok(&one, "table put a/x 1 --retain fabric");
    let _sync = spawn(&two, SYNC, &[]);
    wait_for_file(&two, "x", "1");
    wait_eq("the disk", || two.client().health().unwrap().table_unsaved, 0);
    ok(&two, "backup old.db");
    ok(&one, "table delete a/x");
    wait_for_file(&two, "x", "");

    [&mut two, &mut tof].into_iter().for_each(Daemon::stop);
    fs::remove_dir_all(two.state_dir()).unwrap();
    fs::create_dir(two.state_dir()).unwrap();
    fs::copy(two.dir().join("old.db"), two.state_dir().join("state.db")).unwrap();
    two.start();
    fs::remove_dir_all(two.dir().join("files")).unwrap();
    ok(&two, "table put a/y 2");
    wait_for_file(&two, "y", "2");
    assert_eq!((ok(&two, "table get a/x --raw").trim(), &*read(&two, "files/x")), ("1", ""));

    fs::remove_dir_all(two.dir().join("files")).unwrap();
    ok(&two, "table put a/z 3");
    wait_for_file(&two, "y", "2");
}

#[test]
fn the_check_sees_the_directory_as_it_would_be_and_a_failure_changes_nothing() {
    let node = lone_node();
    fs::create_dir(node.dir().join("files")).unwrap();
    fs::write(node.dir().join("files/theirs"), "0").unwrap();
    for entry in ["a/same 1", "a/sub/x 2", "a/y 3"] {
        ok(&node, &format!("table put {entry}"));
    }
    let seen = node.dir().join("seen").display().to_string();
    let check = format!(r#"echo $(grep -R . | sort) > {seen}; ! grep -r bad "$RIFT_SYNC_DIR""#);
    let sync = spawn(&node, SYNC, &["--check", &check, "--exec", "cat files/sub/x >> runs"]);
    wait_eq("the first run", || read(&node, "runs"), "2");

    ok(&node, "table put a/sub/x bad");
    ok(&node, "table delete a/y");
    ok(&node, "table put a/z 4");
    wait_eq("the check", || read(&node, "seen"), "same:1 sub/x:bad theirs:0 z:4\n");
    wait_for_log(&sync, "the check failed (exit status: 1); it runs again in 2 s");
    assert_eq!(["files/sub/x", "files/y", "files/z"].map(|file| read(&node, file)), ["2", "3", ""]);
    ok(&node, "table put a/sub/x 5");
    wait_eq("the next run", || read(&node, "runs"), "25");
    assert_eq!(["files/y", "files/z"].map(|file| read(&node, file)), ["", "4"]);
}

#[test]
fn a_file_of_the_fabric_outlasts_its_writer_and_goes_only_with_its_deletion() {
    let [mut reader, mut writer, tof] = two_leaves();
    ok(&writer, "table put a/x first --retain fabric");
    ok(&writer, "table put a/y first --retain fabric");
    ok(&writer, "table put a/ordinary first");
    let sync = spawn(&reader, SYNC, &[]);
    ["x", "y", "ordinary"].iter().for_each(|file| wait_for_file(&reader, file, "first"));
    writer.stop();
    ok(&tof, "table put a/x second");
    wait_for_file(&reader, "x", "second");
    assert!(!sync.log().contains("removed"));
    drop(sync);

    ok(&tof, "table put a/ordinary second --retain fabric");
    ["y", "ordinary"].iter().for_each(|file| _ = ok(&tof, &format!("table delete a/{file}")));
    reinstall(&mut reader);
    let sync = spawn(&reader, SYNC, &[]);
    ["y", "ordinary"].iter().for_each(|file| wait_for_log(&sync, &format!("removed files/{file}")));
    ok(&tof, "table rollout a --wait 60s");
    assert_eq!(read(&reader, "files/x"), "second");
    ok(&tof, "table delete a/x");
    wait_for_log(&sync, "removed files/x");
}
