//! The settings of the configuration file, as `rift-kvd --check` knows them.

use std::fs;
use std::process::Output;

use rift_kv_tests::daemon::{Config, Daemon};

use crate::{Names, assert_none_is_lost};

const TABLES: &str = "[node] [[interface]] [[unicast]] [api] [[api.allow]] [kv] [auth] [[auth.key]] [limits] \
                      [metrics] [log] [[listen]] [[uplink]] [table] [http]";

/// Settings that take one of a few words: what must come before, and the words.
const CHOICES: [(&str, &str); 4] = [
    ("node.level", "auto leaf top-of-fabric"),
    ("log.level", "off error warn warning info debug trace"),
    ("log.format", "auto text json journald"),
    ("[[auth.key]]\nid = 1\nsecret = 's'\nalgorithm", "hmac-sha-1 hmac-sha-256 hmac-sha-384 hmac-sha-512"),
];

fn check(text: &str) -> Output {
    let daemon = Daemon::new(Config::named("checked"));
    fs::write(daemon.config_file(), text).unwrap();
    daemon.command().arg("--check").output().unwrap()
}

#[test]
fn every_table_keeps_its_settings() {
    let mut names = Names::new();
    for table in TABLES.split(' ').chain([""]) {
        // A name that is like no other is answered with a list of all.
        let refusal = String::from_utf8(check(&format!("{table}\n0000 = 1")).stderr).unwrap();
        let (_, known) = refusal.split_once("those known here are ").unwrap_or_else(|| panic!("{refusal}"));
        names.extend(known.trim().split(", ").map(|setting| format!("{table} {setting}").trim().to_owned()));
    }
    assert_none_is_lost("settings", &names);
}

#[test]
fn settings_keep_their_choices() {
    for (setting, choices) in CHOICES {
        for choice in choices.split(' ') {
            let output = check(&format!("{setting} = '{choice}'"));
            assert!(output.status.success(), "{setting} = '{choice}': {output:?}");
        }
    }
}
