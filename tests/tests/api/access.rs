//! `[[api.allow]]` rules, with clients that run as other users.

use std::fs::{self, Permissions};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use rift_kv_tests::daemon::{Daemon, Launcher, binary};
use rift_kv_tests::process::{is_installed, skip};
use serde_json::{Value, json};

use crate::rpc::{Rpc, put};
use crate::{in_memory, unstarted};

/// The socket's group.
const MEMBERS: u32 = 2000;
const RULES: &str = "
    keys.vtep = 'experimental/1/1'
    [[api.allow]]
    user = 1001
    read = ['200/2', 'experimental/2', 'experimental/2/5', 'well-known', 'table:mac']
    write = ['vtep', 'experimental/2', 'table:mac/100']
    [[api.allow]]
    group = 3000
    read = ['*']";
const KEYS: [&str; 7] =
    ["experimental/1/1", "experimental/2/5", "experimental/3/1", "well-known/1/1", "200/1", "200/2", "200/3"];

fn as_user(user: u32, groups: &[u32]) -> Launcher {
    let groups: Vec<String> = groups.iter().map(u32::to_string).collect();
    let (user, groups) = (user.to_string(), groups.join(","));
    Launcher::default().then(["setpriv", "--reuid", &user, "--regid", &user, "--groups", &groups])
}

fn can_change_user() -> bool {
    let can = as_user(1001, &[MEMBERS]).command("true").output().is_ok_and(|output| output.status.success());
    if !can {
        skip("another user takes root, or a user namespace with several IDs");
    } else if !is_installed("socat") {
        skip("socat is not installed");
    }
    can && is_installed("socat")
}

/// A daemon with [`KEYS`], whose socket the members can reach.
fn shared(daemon: Daemon) -> Daemon {
    fs::set_permissions(daemon.dir(), Permissions::from_mode(0o755)).unwrap();
    let mut daemon = daemon;
    daemon.configure(|config| config.with(&format!("api.group = {MEMBERS}")));
    daemon.start();
    daemon.client().put_many(KEYS.map(|key| (key, "")), &in_memory()).unwrap();
    daemon
}

/// A connection made by another user, through socat.
struct Guest {
    rpc: Rpc,
    relay: Child,
}

impl Guest {
    fn new(daemon: &Daemon, user: u32, groups: &[u32]) -> Guest {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let mut socat = as_user(user, groups).command("socat");
        socat.arg("-").arg(format!("UNIX-CONNECT:{}", daemon.socket().display()));
        socat
            .stdin(OwnedFd::from(theirs.try_clone().unwrap()))
            .stdout(OwnedFd::from(theirs))
            .stderr(Stdio::null());
        Guest { rpc: Rpc::over(ours), relay: socat.spawn().unwrap() }
    }

    #[track_caller]
    fn assert_denied(&mut self, method: &str, params: Value) {
        self.rpc.assert_refused(method, params, "permission-denied", "[[api.allow]]");
    }

    /// The key, or else the type, of each event of the next notification.
    fn events(&mut self) -> Vec<Value> {
        self.rpc.events().iter().map(|event| event.get("key").unwrap_or(&event["type"]).clone()).collect()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.relay.kill().unwrap();
        self.relay.wait().unwrap();
    }
}

#[test]
fn with_no_rule_the_sockets_group_decides() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(""));
    Guest::new(&daemon, 1001, &[MEMBERS]).rpc.result("put", put("200/9", "", "memory"));
    assert_eq!(Guest::new(&daemon, 1001, &[1001]).rpc.try_line(), None);
}

#[test]
fn a_user_writes_only_where_a_rule_says() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    let mut guest = Guest::new(&daemon, 1001, &[MEMBERS]);
    guest.rpc.result("put", put("vtep", "mine", "memory"));
    guest.assert_denied("put", put("200/2", "readable only", "memory"));
    let entries =
        json!([{ "key": "vtep", "text": "changed" }, { "key": "experimental/3/1", "text": "changed" }]);
    guest.assert_denied("put_many", json!({ "entries": entries, "direction": "north" }));
    guest.assert_denied("delete", json!({ "key": "200/2", "direction": "north" }));
    guest.assert_denied("delete", json!({ "prefix": "experimental", "direction": "north" }));
    assert_eq!(
        guest.rpc.result("delete", json!({ "prefix": "experimental/2", "direction": "north" }))["deleted"],
        1
    );
    assert_eq!(daemon.values("experimental"), ["mine", ""]);
    assert_eq!(daemon.values("200"), ["", "", ""]);
}

#[test]
fn a_wide_list_or_watch_shows_just_what_may_be_read() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    let mut guest = Guest::new(&daemon, 1001, &[MEMBERS]);
    let readable = ["experimental/2/5", "well-known/1/1", "200/2"];
    assert_eq!(guest.rpc.keys(json!({})), readable);
    assert_eq!(guest.rpc.keys(json!({ "prefix": "200" })), ["200/2"]);
    let next = guest.rpc.result("list", json!({ "limit": 2 }))["next"].clone();
    assert_eq!(guest.rpc.keys(json!({ "after": next })), ["200/2"]);
    for (method, params) in [
        ("get", json!({ "key": "vtep" })),
        ("explain", json!({ "key": "200/1" })),
        ("list", json!({ "prefix": "experimental/3" })),
        ("watch", json!({ "prefix": "201" })),
    ] {
        guest.assert_denied(method, params);
    }

    guest.rpc.result("watch", json!({}));
    assert_eq!(guest.events(), [&readable[..], &["synced"]].concat());
    daemon.client().put_many(KEYS.map(|key| (key, "changed")), &in_memory()).unwrap();
    assert_eq!(guest.events(), readable);
}

#[test]
fn a_rule_for_a_group_covers_the_primary_and_every_supplementary_one() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    let many: Vec<u32> = (MEMBERS..MEMBERS + 100).chain([3000]).collect();
    for mut guest in [Guest::new(&daemon, 3000, &[MEMBERS]), Guest::new(&daemon, 1002, &many)] {
        assert_eq!(guest.rpc.keys(json!({})), KEYS);
        assert_eq!(guest.rpc.result("status", json!({}))["name"], "lone");
        guest.assert_denied("put", put("200/1", "", "memory"));
    }
}

#[test]
fn whom_no_rule_names_may_do_nothing_but_for_root_and_the_daemons_user() {
    if !can_change_user() {
        return;
    }
    let daemon = unstarted(RULES).launched_by(as_user(1005, &[MEMBERS]));
    // The build may be where no other user can reach it.
    let program = daemon.dir().join("rift-kvd");
    assert!(Command::new("cp").arg(binary("rift-kvd")).arg(&program).status().unwrap().success());
    chown(daemon.dir(), Some(1005), None).unwrap();
    let daemon = shared(daemon.built_at(&program));
    assert_eq!(Guest::new(&daemon, 1005, &[1005]).rpc.keys(json!({})), KEYS);

    let mut stranger = Guest::new(&daemon, 1002, &[MEMBERS]);
    for method in ["list", "watch", "status", "neighbors", "lsdb", "topology"] {
        stranger.assert_denied(method, json!({}));
    }
    stranger.assert_denied("target", json!({ "nodes": ["lone"] }));
    stranger.assert_denied("put", put("vtep", "", "memory"));
    stranger.assert_denied("put_many", json!({ "entries": [], "direction": "north" }));
    stranger.assert_denied("delete", json!({ "key": "vtepp", "direction": "north" }));
}

#[test]
fn new_rules_apply_to_open_connections_and_their_watches() {
    if !can_change_user() {
        return;
    }
    let mut daemon = shared(unstarted(""));
    let (mut guest, mut reader) =
        (Guest::new(&daemon, 1001, &[MEMBERS]), Guest::new(&daemon, 3000, &[MEMBERS]));
    for watcher in [&mut guest, &mut reader] {
        watcher.rpc.result("watch", json!({ "prefix": "200" }));
        assert_eq!(watcher.events(), ["200/1", "200/2", "200/3", "synced"]);
    }
    daemon.reload(|config| config.with(RULES));
    assert_eq!(guest.events(), ["reset", "200/2", "synced"]);
    guest.assert_denied("put", put("200/1", "", "memory"));
    daemon.client().put_many([("200/1", "a"), ("200/2", "b")], &in_memory()).unwrap();
    assert_eq!(guest.events(), ["200/2"]);
    assert_eq!(reader.events(), ["200/1", "200/2"]);

    daemon.reload(|config| config.without("api").with(&format!("api.group = {MEMBERS}")));
    assert_eq!(guest.events(), ["reset", "200/1", "200/2", "200/3", "synced"]);
}

#[test]
fn the_table_has_rules_of_its_own() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    let entry = |name| json!({ "name": name, "text": "" });
    Rpc::to(&daemon)
        .result("table.put_many", json!({ "entries": (["mac/200/a", "macs", "secret"].map(entry)) }));
    let mut guest = Guest::new(&daemon, 1001, &[MEMBERS]);
    guest.rpc.result("table.put", entry("mac/100/a"));
    guest.assert_denied("table.put", entry("mac/1000"));
    guest.assert_denied("table.delete", json!({ "prefix": "mac" }));
    for method in ["table.get", "table.explain"] {
        guest.assert_denied(method, json!({ "name": "secret" }));
    }
    guest.assert_denied("table.watch", json!({ "prefix": "secret" }));
    let names = |rpc: &mut Rpc| {
        let page = rpc.result("table.list", json!({}));
        Vec::from_iter(page["entries"].as_array().unwrap().iter().map(|entry| entry["name"].clone()))
    };
    assert_eq!(names(&mut guest.rpc), ["mac/100/a", "mac/200/a"]);
    assert_eq!(
        names(&mut Guest::new(&daemon, 1002, &[MEMBERS, 3000]).rpc).len(),
        4,
        "`*` takes in the table"
    );
}

#[test]
fn neither_a_backup_nor_published_gives_a_value_that_may_not_be_read() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    let mut guest = Guest::new(&daemon, 1001, &[MEMBERS]);
    guest.assert_denied("backup", json!({}));
    guest.assert_denied("published", json!({ "prefix": "200/1" }));
    let own = guest.rpc.result("published", json!({}));
    let keys = Vec::from_iter(own["entries"].as_array().unwrap().iter().map(|entry| entry["key"].clone()));
    assert_eq!(keys, ["experimental/2/5", "well-known/1/1", "200/2"]);
    Guest::new(&daemon, 1002, &[MEMBERS, 3000]).rpc.result("backup", json!({}));
}

#[test]
fn a_user_who_may_read_a_prefix_may_report_on_it_and_see_its_rollout() {
    if !can_change_user() {
        return;
    }
    let daemon = shared(unstarted(RULES));
    daemon.client().call("table.report", json!({ "prefix": "secret", "directory": "/" })).unwrap();
    let mut guest = Guest::new(&daemon, 1001, &[MEMBERS]);
    guest.assert_denied("table.report", json!({ "prefix": "secret", "forget": true }));
    guest
        .assert_denied("table.report", json!({ "prefix": "mac", "overrides": ["secret"], "directory": "/" }));
    guest.assert_denied("table.rollout", json!({ "prefix": "secret" }));
    guest.rpc.result("table.report", json!({ "prefix": "mac/7", "directory": "/" }));
    let prefixes = || {
        let nodes = guest.rpc.result("table.rollout", json!({}))["nodes"].clone();
        Value::from_iter(nodes.as_array().unwrap().iter().map(|node| node["prefix"].clone()))
    };
    rift_kv_tests::daemon::wait_eq("the receipt", prefixes, json!(["mac/7"]));
}
