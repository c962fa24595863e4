//! `backup` and `export --own`.

use std::fs;
use std::os::unix::fs::MetadataExt;

use rift_kv_client::{PutOptions, Retain};

use crate::ctl::{json, lone_node, ok, refused};

#[test]
fn a_backup_restores_the_keys_of_its_moment() {
    let mut node = lone_node();
    ok(&node, "put --north 200/1 before");
    refused(&node, "backup nowhere/saved", "cannot write nowhere/saved");
    let (bytes, saved) = (json(&node, "backup saved")["bytes"].take(), node.dir().join("saved"));
    assert_eq!(bytes, saved.metadata().unwrap().len());
    assert_eq!(saved.metadata().unwrap().mode() & 0o077, 0);
    ok(&node, "put --north 200/1 after");
    node.stop();
    fs::remove_dir_all(node.state_dir()).unwrap();
    fs::create_dir(node.state_dir()).unwrap();
    fs::rename(saved, node.state_dir().join("state.db")).unwrap();
    node.start();
    assert_eq!((node.values("200"), node.problems()), (vec!["before".into()], vec![]));
}

#[test]
fn retain_and_ttl_survive_an_export_and_show_in_explain() {
    let [from, to] = [lone_node(), lone_node()];
    ok(&from, "put --south 200/1 a --retain memory --ttl 90m");
    let mut client = from.client();
    client.put("200/2", "b", &PutOptions::north().retain(Retain::Session)).unwrap();
    fs::write(to.dir().join("keys"), ok(&from, "export --own")).unwrap();
    ok(&to, "import keys");
    assert_eq!(to.values("200"), ["a", "b"]);
    assert_eq!(json(&to, "export --own --south")["retain"], "memory");
    let story = ok(&to, "explain 200/1");
    assert!(story.contains("south copy is kept until the daemon stops, and expires in 1h"), "{story}");
}
