//! The configuration files in etc/ and in the manual.

use std::fs;
use std::path::Path;

use rift_kv_client::Direction;
use rift_kv_tests::daemon::{Config, Launcher, binary};
use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::output_of;

use crate::{read, shipped};

const FILES: [&str; 4] = ["etc/rift-kvd.toml", "etc/leaf.toml", "etc/spine.toml", "etc/tof.toml"];

#[track_caller]
fn assert_valid(file: &Path) {
    let mut command = Launcher::default().command(binary("rift-kvd"));
    assert!(output_of(command.arg("--check").arg("--config").arg(file)).ends_with(": valid\n"));
}

/// Puts a credential, a shared secret and a token where the examples look for them.
fn equip(dir: &Path, authority: &Path, name: &str, role: &str) {
    let ctl = || Launcher::default().command(binary("rift-kvctl"));
    if !authority.exists() {
        output_of(ctl().args(["ca", "init"]).arg(authority));
    }
    let options = [name, "--role", role, "--write", "*", "--output", "node.credential"];
    output_of(ctl().args(["ca", "issue"]).arg(authority).args(options).current_dir(dir));
    ["fabric.key", "app.token"].iter().for_each(|file| fs::write(dir.join(file), "secret").unwrap());
}

#[track_caller]
fn assert_valid_beside_a_secret(settings: &str) {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("rift-kvd.toml");
    equip(dir.path(), &dir.path().join("ca"), "node", "tof");
    fs::write(&file, settings).unwrap();
    assert_valid(&file);
}

#[test]
fn each_is_valid_as_shipped() {
    assert_valid(&shipped(FILES[0]));
    for file in FILES {
        assert_valid_beside_a_secret(&read(file));
    }
}

#[test]
fn each_is_valid_with_every_suggestion_enabled() {
    for file in FILES {
        // A setting has no space after its `#`, and prose has.
        let enabled = read(file).replace("\n# ", "\n## ").replace("\n#", "\n");
        assert!(enabled.contains("\n[auth]"), "{file}");
        assert_valid_beside_a_secret(&enabled);
    }
}

#[test]
fn those_in_the_manual_are_valid() {
    let page = read("docs/configuration.md") + &read("docs/placement.md");
    let examples: Vec<_> =
        page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() >= 3);
    examples.into_iter().for_each(assert_valid_beside_a_secret);
}

/// The package starts the daemon, which must not join a fabric or open a port unasked.
#[test]
fn the_default_uses_no_network() {
    let settings: toml::Table = read("etc/rift-kvd.toml").parse().unwrap();
    // Nor may it set a level, which would override the role in a credential.
    assert_eq!(settings, "[node]".parse().unwrap());
}

#[test]
fn the_three_examples_make_a_fabric() {
    let Some(lab) = Lab::or_skip() else { return };
    let [bottom, middle, top] = lab.hosts();
    bottom.cable("eth1", &middle, "swp1");
    middle.cable("swp2", &top, "swp1");
    let authority = tempfile::tempdir().unwrap();
    let [leaf, spine, tof] = [(&bottom, "leaf"), (&middle, "spine"), (&top, "tof")].map(|(host, role)| {
        let daemon = host.daemon(Config::named(role).with(&read(&format!("etc/{role}.toml"))));
        equip(daemon.dir(), &authority.path().join("ca"), role, role);
        daemon.started()
    });
    leaf.put(Direction::North, "vtep", "192.0.2.1");
    tof.put(Direction::South, "experimental/2/1", "on");
    tof.wait_for_values("vtep", &["192.0.2.1"]);
    leaf.wait_for_values("settings", &["on"]);
    assert_eq!(spine.status().level.map(|level| level.0), Some(23));
}
