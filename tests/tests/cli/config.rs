//! `config`, and what `status` says of authentication.

use std::fs;

use rift_kv_tests::daemon::{Config, Daemon, loopback_address, wait_eq};

use crate::ctl::{json, lone_node, ok};

const KEY: &str = "[[auth.key]]\nid = 7\nsecret = 'hunter2'\n";

#[test]
fn the_settings_in_effect_are_a_file_that_gives_the_same_settings() {
    let rules =
        "[[api.allow]]\nuser = 4242\nread = ['*']\nwrite = ['1/1', '200', 'oui/00-00-5e', 'table:a/b']\n";
    let config = Config::leaf("leaf", 1).unicast(loopback_address(), loopback_address());
    let mut node =
        Daemon::new(config.with(KEY).with(rules).with("auth.outer_key = 7\nkeys.'a.b' = '200'")).started();
    node.reload(|config| config.with("limits.clients = 9\nnode.name = 'after a restart'"));
    wait_eq("the reload", || json(&node, "config")["limits"]["clients"].clone(), 9);
    let shown = ok(&node, "config");
    for part in [
        "name = \"leaf\"",
        "outer_key = 7",
        "hold_time = ",
        r#"["experimental/1","200","oui/00-00-5e","table:a/b"]"#,
    ] {
        assert!(shown.contains(part), "{part}: {shown}");
    }
    assert!(!shown.contains("hunter2"));
    node.stop();
    fs::write(node.config_file(), format!("{shown}{KEY}")).unwrap();
    node.start();
    assert_eq!(ok(&node, "config"), shown);
    assert!(ok(&node, "status").contains("Authentication   on\n"));
}

#[test]
fn status_says_when_authentication_is_not_on() {
    assert!(ok(&lone_node(), "status").contains("Authentication   off: anyone"));
    let config = Config::leaf("leaf", 1).unicast(loopback_address(), loopback_address()).with(KEY);
    assert_eq!(json(&Daemon::new(config).started(), "status")["authentication"], "partial");
}
