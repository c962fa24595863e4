//! Credentials, from `rift-kvctl ca` to running daemons.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use rift_kv_client::{Direction, Event, Filter, PutOptions};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, binary, loopback_address, wait_eq};
use rift_kv_tests::process::{Process, is_installed, output_of, skip};
use tempfile::TempDir;

use crate::{KEY, lines_with};

const CHAIN: [(&str, &str); 3] = [("leaf", "1"), ("spine", "2"), ("tof", "3")];

struct Authority(TempDir);

impl Authority {
    fn new() -> Authority {
        let authority = Authority(tempfile::tempdir().unwrap());
        output_of(&mut authority.ctl("ca init ca"));
        authority
    }

    fn ctl(&self, line: &str) -> Command {
        let mut command = Command::new(binary("rift-kvctl"));
        command.current_dir(self.0.path()).args(line.split(' '));
        command
    }

    /// Returns the file.
    fn issue(&self, name: &str, options: &str) -> PathBuf {
        output_of(&mut self.ctl(&format!("ca issue ca {name} {options} --output {name}.credential")));
        self.0.path().join(format!("{name}.credential"))
    }

    /// For a node of [`Fabric::chain`], whose name is also its role.
    fn issue_in_chain(&self, index: usize) -> PathBuf {
        let (name, id) = CHAIN[index];
        self.issue(name, &format!("--role {name} --system-id {id} --write *"))
    }
}

#[track_caller]
fn assert_fails(command: &mut Command, cause: &str) {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && errors.contains(cause), "{}: {errors}", output.status);
}

fn holding(config: Config, credential: &PathBuf) -> Config {
    config.without("auth").with(&format!("auth.credential = {credential:?}"))
}

/// Takes each step on one node after another, while keys and entries flow both ways.
fn assert_unnoticed(daemons: &mut [Daemon; 3], steps: &[&dyn Fn(usize, Config) -> Config]) {
    let [leaf, _, tof] = &*daemons;
    leaf.put(Direction::North, "200/1", "stays");
    tof.put(Direction::South, "200/2", "stays");
    output_of(leaf.ctl().args(["table", "put", "host/leaf", "stays"]));
    leaf.wait_for_values("200", &["stays", "stays"]);
    tof.wait_for_values("200", &["stays", "stays"]);
    let entry = |at: &Daemon, name| at.ctl().args(["table", "get", name, "--raw"]).output().unwrap().stdout;
    wait_eq("the entry", || entry(tof, "host/leaf"), b"stays");
    let mut table = tof.client();
    table.table_watch(&Default::default()).unwrap();
    let watchers = daemons.each_ref().map(|daemon| daemon.watch(&Filter::prefix("200")));
    let mut count = 0;
    for step in steps {
        for index in [1, 0, 2] {
            let before = lines_with(&daemons[index], "configuration reloaded");
            daemons[index].reload(|config| step(index, config));
            wait_eq("the reload", || lines_with(&daemons[index], "configuration reloaded"), before + 1);
            let ([leaf, _, tof], value) = (&*daemons, count.to_string());
            leaf.put(Direction::North, KEY, &value);
            tof.put(Direction::South, KEY, &value);
            output_of(leaf.ctl().args(["table", "put", "host/count", &value]));
            [leaf, tof].iter().for_each(|end| end.wait_for_values(KEY, &[&value, &value]));
            wait_eq("the entry", || entry(tof, "host/count"), value.as_bytes());
            count += 1;
        }
    }
    for (daemon, watcher) in daemons.iter().zip(&watchers) {
        assert_eq!(
            (daemon.flaps(), watcher.changes(), daemon.problems()),
            (0, vec![], vec![]),
            "{}",
            daemon.name()
        );
    }
    let (last, mut events) = ((count - 1).to_string(), Vec::new());
    while !events.iter().any(|event| matches!(event, Event::TablePut(it) if it.value == last.as_bytes())) {
        events.extend(table.next_events().unwrap().events);
    }
    let mut changes = events.iter().skip_while(|event| **event != Event::Synced).skip(1);
    assert!(
        changes.all(|event| matches!(event, Event::TablePut(it) if it.name == "host/count")),
        "{events:?}"
    );

    // Only what was signed anew gets into a node that starts afresh.
    daemons[1].restart();
    daemons[1].wait_for_values("200", &["stays", "stays"]);
}

#[test]
fn a_fabric_moves_from_a_shared_secret_by_reload() {
    let (authority, mut daemons) = (Authority::new(), Fabric::chain().daemons());
    daemons.iter_mut().for_each(|daemon| daemon.configure(Config::with_default_key));
    let (mut daemons, files) =
        (crate::converged_chain(daemons), [0, 1, 2].map(|it| authority.issue_in_chain(it)));
    let add = |index: usize, config: Config| {
        config.with(&format!("auth.credential = {:?}\nauth.accept_uncertified = true", files[index]))
    };
    assert_unnoticed(&mut daemons, &[&add, &|index, config| holding(config, &files[index])]);
    assert_eq!(daemons[0].client().health().unwrap().authentication.as_deref(), Some("on"));
}

#[test]
fn a_fabric_with_no_keys_moves_to_credentials_by_reload() {
    let (authority, mut daemons) = (Authority::new(), Fabric::chain().daemons());
    daemons.iter_mut().for_each(|daemon| daemon.configure(Config::no_auth));
    let (mut daemons, files) =
        (crate::converged_chain(daemons), [0, 1, 2].map(|it| authority.issue_in_chain(it)));
    let add = |index: usize, config: Config| {
        config.with(&format!("auth.credential = {:?}\nauth.accept_uncertified = true", files[index]))
    };
    assert_unnoticed(&mut daemons, &[&add, &|index, config| holding(config, &files[index])]);
}

#[test]
fn credentials_are_renewed_and_the_authority_is_replaced_by_reload() {
    let (authorities, mut daemons) = ([Authority::new(), Authority::new()], Fabric::chain().daemons());
    let [old, new] = authorities.each_ref().map(|it| [0, 1, 2].map(|index| it.issue_in_chain(index)));
    daemons.iter_mut().zip(&old).for_each(|(daemon, file)| daemon.configure(|config| holding(config, file)));
    let both = |config, own, other: &PathBuf| {
        holding(config, own).with(&format!("auth.accept_credentials = [{other:?}]"))
    };
    assert_unnoticed(
        &mut crate::converged_chain(daemons),
        &[
            &|index, config| holding(config, &authorities[0].issue_in_chain(index)),
            &|index, config| both(config, &old[index], &new[index]),
            &|index, config| both(config, &new[index], &old[index]),
            &|index, config| holding(config, &new[index]),
        ],
    );
}

#[test]
fn the_file_alone_gives_a_node_its_identity_its_level_and_its_grants() {
    let authority = Authority::new();
    let files = [
        authority.issue("server", "--role leaf --write experimental/1 --write table:host/server"),
        authority.issue("top", "--role tof"),
    ];
    let nodes = [holding(Config::named("server"), &files[0]), holding(Config::named("top"), &files[1])];
    let [leaf, top] = Fabric::new(nodes).link("server", "top").start();
    let shown: serde_json::Value =
        serde_json::from_str(&output_of(&mut authority.ctl("--json ca show server.credential"))).unwrap();
    assert_eq!(shown["system_id"], leaf.status().system_id.to_string());
    assert_eq!([&leaf, &top].map(|it| it.status().level.unwrap().0), [0, 24]);

    leaf.put(Direction::North, KEY, "granted");
    top.wait_for_values(KEY, &["granted"]);
    output_of(leaf.ctl().args(["table", "put", "host/server/a", "granted"]));
    let refusal = leaf.client().put("200/1", "x", &PutOptions::north()).unwrap_err();
    assert_eq!(refusal.reason(), Some("permission-denied"));
    for line in ["table put host/top x", "table delete host/top", "table put host/top x --retain fabric"] {
        assert_fails(leaf.ctl().args(line.split(' ')), "credential has no grant to write table:host/top");
    }
}

#[test]
fn a_credential_of_another_authority_is_named_at_both_ends() {
    let [ours, theirs] = [Authority::new(), Authority::new()];
    let nodes = [
        holding(crate::leaf(), &theirs.issue_in_chain(0)),
        holding(Config::tof("tof", 3), &ours.issue_in_chain(2)),
    ];
    for daemon in &Fabric::new(nodes).link("leaf", "tof").daemons().map(Daemon::started) {
        assert!(daemon.wait_for_problem("credential").message.contains("different authorities"));
    }
}

#[test]
fn a_credential_that_does_not_fit_the_node_stops_a_start_and_a_reload() {
    let authority = Authority::new();
    let file = authority.issue_in_chain(0);
    let start = |config| Daemon::new(holding(config, &file)).command().arg("--check").output().unwrap();
    let error = |config| String::from_utf8(start(config).stderr).unwrap();
    assert!(start(crate::leaf()).status.success());
    assert!(error(Config::leaf("other", 1)).contains("is the credential of \"leaf\""));
    assert!(error(Config::tof("leaf", 1)).contains("does not allow level 24"));

    let mut daemon = Daemon::new(Config::named("leaf")).started();
    daemon.reload(|config| holding(config, &file));
    daemon.wait_for_log(&format!("--system-id {}", daemon.status().system_id));
    assert_eq!(lines_with(&daemon, "configuration reloaded"), 0);

    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    assert!(error(crate::leaf()).contains("chmod 600"));
}

#[test]
fn the_authority_keeps_its_key_private_and_remembers_all_that_it_issues() {
    let authority = Authority::new();
    let path = |name: &str| authority.0.path().join(name);
    let shown = |_| {
        authority.issue("a", "--role leaf --write table:host/a --read table:mac/100");
        serde_json::from_str::<serde_json::Value>(&output_of(
            &mut authority.ctl("--json ca show a.credential"),
        ))
        .unwrap()
    };
    let [first, renewed] = [(); 2].map(shown);
    assert!(first["system_id"] == renewed["system_id"] && first["key"] != renewed["key"]);
    for file in ["ca/authority.key", "a.credential"] {
        assert_eq!(path(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    let taken =
        format!("ca issue ca b --role leaf --system-id {} -o b", first["system_id"].as_str().unwrap());
    for (line, cause) in [
        ("ca init ca", "has an authority already"),
        ("ca issue none b --role leaf -o b", "has no authority"),
        ("ca issue ca b --role leaf --read table:mac/100/x -o b", "only a part of the topic mac/100"),
        ("ca issue ca b --role leaf -o ca/authority.key", "is no credential, so it is kept"),
        ("ca issue ca b --role leaf -o ca/issued", "is no credential, so it is kept"),
        (&taken, "was issued to \"a\""),
        ("ca show ca/authority.key", "is not a credential"),
    ] {
        assert_fails(&mut authority.ctl(line), cause);
    }

    if !is_installed("ssh-keygen") {
        return skip("ssh-keygen is not installed");
    }
    let listing = |file| output_of(Command::new("ssh-keygen").arg("-Lf").arg(path(file)));
    let issued = listing("ca/issued");
    assert!([&first, &renewed].iter().all(|it| issued.contains(it["key"].as_str().unwrap())), "{issued}");
    for words in ["Key ID: \"a\"", "role=leaf", "write=table:host/a", first["authority"].as_str().unwrap()] {
        assert!(listing("a.credential").contains(words), "{words}");
    }
}

#[test]
fn a_revocation_asks_about_the_fabrics_entries_and_shuts_the_node_out_for_good() {
    for (choice, expected) in [("--keep-entries", "doubtful"), ("--drop-entries", "good")] {
        let authority = Authority::new();
        let mut daemons = Fabric::chain().daemons();
        for (index, daemon) in daemons.iter_mut().enumerate() {
            daemon.configure(|config| holding(config, &authority.issue_in_chain(index)));
            daemon.start();
        }
        let [leaf, spine, tof] = &mut daemons;
        let value =
            |at: &Daemon, name| at.ctl().args(["table", "get", name, "--raw"]).output().unwrap().stdout;
        output_of(tof.ctl().args(["table", "put", "config/a", "good", "--retain", "fabric"]));
        wait_eq("the entry", || value(leaf, "config/a"), b"good");
        output_of(leaf.ctl().args(["table", "put", "config/a", "doubtful"]));
        output_of(leaf.ctl().args(["table", "put", "host/leaf", "up"]));
        wait_eq("the entries", || [value(tof, "config/a"), value(tof, "host/leaf")].concat(), b"doubtfulup");

        let files = tof.dir().join("files");
        let _sync = Process::spawn(
            tof.ctl().args(["table", "sync", "config"]).arg(&files),
            &tof.dir().join("sync.log"),
        );
        let file = || fs::read_to_string(files.join("a")).unwrap_or_default();
        wait_eq("the file", file, "doubtful");

        let revoke = |at: &Daemon, rest: &str| {
            let mut command = authority.ctl(&format!("ca revoke ca {rest}"));
            command.env("RIFT_KVD_SOCKET", at.socket());
            command
        };
        assert_fails(&mut revoke(tof, "nobody"), "has issued no credential");
        assert_fails(&mut revoke(leaf, "leaf"), "another node");
        assert_fails(&mut revoke(tof, "leaf"), "--keep-entries");
        assert_eq!(value(tof, "host/leaf"), b"up");
        assert!(output_of(&mut revoke(tof, &format!("leaf {choice}"))).starts_with("config/a\nrevoked leaf"));
        wait_eq("the file", file, expected);
        for _ in 0..2 {
            for node in [&*spine, &*tof] {
                wait_eq(
                    "the entries",
                    || [value(node, "config/a"), value(node, "host/leaf")].concat(),
                    expected.as_bytes(),
                );
            }
            wait_eq(
                "the spine's refusal",
                || spine.problems().iter().any(|it| it.message.contains("revoked")),
                true,
            );
            wait_eq("the leaf's adjacencies", || leaf.status().adjacencies, 0);
            wait_eq("the spine's disk", || spine.client().health().unwrap().table_unsaved, 0);
            spine.kill();
            spine.start();
        }
    }
}

#[test]
fn a_link_that_has_led_to_a_leaf_takes_no_spine_after_a_restart_until_it_is_told_to() {
    let (authority, here, there) = (Authority::new(), loopback_address(), loopback_address());
    let node = |name: &str, local, remote| {
        let credential = authority.issue(name, &format!("--role {name}"));
        Daemon::new(holding(Config::named(name), &credential).unicast(local, remote)).started()
    };
    let (mut tof, mut leaf) = (node("tof", here, there), node("leaf", there, here));
    tof.wait_for_adjacencies(1);
    tof.stop();
    leaf.stop();
    tof.start();
    let _spine = node("spine", there, here);
    assert!(tof.wait_for_problem("credential").message.contains("set its neighbor_role"));

    let link = format!("[[unicast]]\nlocal = '{here}'\nremote = '{there}'\nneighbor_role = 'spine'");
    tof.reload(|config| config.without("unicast").with(&link));
    tof.wait_for_adjacencies(1);
}

#[test]
fn issuing_again_names_the_grants_that_are_gone() {
    let authority = Authority::new();
    authority.issue("leaf", "--role leaf --write table:vtep --write table:config/a --write experimental/1");
    let remarks = |grants| {
        let line = format!("ca issue ca leaf --role leaf {grants} --output leaf.credential");
        String::from_utf8(authority.ctl(&line).output().unwrap().stderr).unwrap()
    };
    let narrower = remarks("--write table:config");
    assert!(narrower.contains("could also write table:vtep, experimental/1;"), "{narrower}");
    assert_eq!(remarks("--write *"), "");
    assert!(remarks("--write hosts/leaf").contains(r#"write "table:hosts/leaf""#));
}
