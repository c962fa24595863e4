//! Against rift-python, an independent implementation of RFC 9692. It relays North key/value TIEs but
//! originates none, so this checks adjacency, encoding and flooding rather than RFC 9992.
//!
//! These tests run when `RIFT_PYTHON` holds the command of an installed copy, with absolute paths.

mod peer;
mod routing;

use std::process::Command;

use peer::Peer;
use rift_kv_client::Direction::{North, South};
use rift_kv_client::{Direction, Filter, Level, PutOptions, SystemId};
use rift_kv_tests::daemon::{Config, Daemon, binary, wait_eq, wait_until};
use rift_kv_tests::netns::{Host, Lab};
use rift_kv_tests::process::output_of;
use rift_proto::wire::Content;
use serde_json::json;

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Ipv4,
    Ipv6,
}

/// Hosts in a line, from the bottom up, each joined to the next by `up0` and `down0`.
fn line<const N: usize>(lab: &Lab, family: Family) -> [Host; N] {
    let hosts: [Host; N] = lab.hosts();
    if family == Family::Ipv4 {
        hosts.iter().for_each(Host::disable_ipv6);
    }
    for (link, pair) in hosts.windows(2).enumerate() {
        pair[0].cable("up0", &pair[1], "down0");
        if family == Family::Ipv4 {
            pair[0].ip(&format!("address add 192.0.2.{}/30 broadcast + dev up0", 4 * link + 1));
            pair[1].ip(&format!("address add 192.0.2.{}/30 broadcast + dev down0", 4 * link + 2));
        }
    }
    hosts
}

/// rift-python floods with the system's default TTL.
fn beside_python(config: Config) -> Config {
    config.no_auth().with(routing::WARN).with(
        "interface = [{ name = 'up*', accept_any_ttl = true }, { name = 'down*', accept_any_ttl = true }]",
    )
}

#[track_caller]
fn assert_adjacent(ours: &Daemon, interface: &str, side: &str, level: u8) {
    let link = || ours.link(interface).map(|it| (it.state, it.system_id, it.direction, it.level));
    let expected =
        ("three-way".into(), Some(SystemId(peer::SYSTEM_ID)), Some(side.into()), Some(Level(level)));
    wait_eq("the adjacency", link, Some(expected));
    wait_until("the database exchange", || ours.status().converged);
}

#[track_caller]
fn wait_for_its_tie(ours: &Daemon, direction: Direction, tie_type: &str) {
    wait_until(&format!("its {direction} {tie_type} TIE"), || {
        ours.client().lsdb().unwrap().iter().any(|tie| {
            (tie.originator.0, tie.direction, &*tie.tie_type, &*tie.state)
                == (peer::SYSTEM_ID, direction, tie_type, "current")
        })
    });
}

/// It has acknowledged all that we sent, and we understood all that it sent.
#[track_caller]
fn assert_settled(ours: &Daemon, python: &mut Peer) {
    wait_until("acknowledgements", || ours.neighbors().iter().all(|link| link.queued_ties == 0));
    let dropped = ours.status().dropped_packets;
    for reason in ["malformed", "ttl", "outer-fingerprint", "origin-fingerprint"] {
        assert_eq!(dropped.get(reason).copied().unwrap_or(0), 0, "{dropped:?}");
    }
    assert_eq!(ours.flaps(), 0);
    python.assert_content();
}

/// It finds its level from our offer.
fn we_are_its_parent(family: Family) {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = line(&lab, family);
    let mut python = Peer::start(&below, &["up0"], json!({}), json!([]));
    let tof = above.start(beside_python(Config::tof("tof", 3)));
    assert_adjacent(&tof, "down0", "south", 23);
    wait_for_its_tie(&tof, North, "node");
    // Under ZTP it sends its prefix TIE with no level, which RFC 9692 6.3.3.1 has us discard.
    tof.wait_for_log("TIE discarded");

    tof.put(South, "experimental/1/1", "from above");
    let sent_to = || tof.client().explain("experimental/1/1").unwrap().candidates[0].sent_to.clone();
    wait_eq("the key to be sent", sent_to, [SystemId(peer::SYSTEM_ID)]);
    assert_settled(&tof, &mut python);
}

/// We find our level from its offer.
fn we_are_its_child(family: Family) {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = line(&lab, family);
    let mut python = Peer::start(&above, &["down0"], json!({ "level": "top-of-fabric" }), json!([]));
    let ours = below.start(beside_python(Config::auto("ours", 1)));
    assert_adjacent(&ours, "up0", "north", 24);
    assert_eq!(ours.status().level, Some(Level(23)));
    wait_for_its_tie(&ours, South, "node");
    // It lists us in its Node TIE only if it has read our LIEs as we meant them.
    wait_until("a bidirectional link", || {
        ours.client().topology().unwrap().links.iter().any(|link| link.bidirectional)
    });
    ours.put(North, "experimental/1/1", "from below");
    assert_settled(&ours, &mut python);
}

/// Our leaf, rift-python as the spine, and our ToF.
fn keys_cross_it(family: Family, algorithm: Option<&str>) {
    const KEYS: usize = 500;
    let Some(lab) = Lab::or_skip() else { return };
    let [bottom, middle, top] = line(&lab, family);
    let (auth, settings, keys) = match algorithm {
        None => (String::new(), json!({}), json!([])),
        Some(algorithm) => (
            format!(
                "[auth]\nouter_key = 1\norigin_key = 70000\nkey = [\
                 {{ id = 1, algorithm = '{algorithm}', secret = 'outer' }},\
                 {{ id = 70000, algorithm = '{algorithm}', secret = 'origin' }}]"
            ),
            json!({ "active_authentication_key": 1, "active_origin_authentication_key": 70000 }),
            json!([
                { "id": 1, "algorithm": algorithm, "secret": "outer" },
                { "id": 70000, "algorithm": algorithm, "secret": "origin" },
            ]),
        ),
    };
    let mut python = Peer::start(&middle, &["down0", "up0"], settings, keys);
    let mut leaf = bottom.start(beside_python(Config::leaf("leaf", 1)).with(&auth));
    let tof = top.start(beside_python(Config::tof("tof", 3)).with(&auth));
    assert_adjacent(&leaf, "up0", "north", 23);
    assert_adjacent(&tof, "down0", "south", 23);

    let watcher = tof.watch(&Filter::prefix("experimental/1"));
    for value in ["first", "second"] {
        leaf.put(North, "experimental/1/1", value);
        watcher.wait_for_put("experimental/1/1", value);
    }
    leaf.client().delete("experimental/1/1", North).unwrap();
    assert_eq!(watcher.wait_for_delete("experimental/1/1").origin, Some(SystemId(1)));
    assert_eq!(watcher.changes().len(), 3);

    let many = (1..=KEYS).map(|id| (format!("experimental/2/{id}"), "one of many, in several TIEs"));
    leaf.client().put_many(many, &PutOptions::north()).unwrap();
    wait_eq("many keys", || tof.list("experimental/2").len(), KEYS);
    assert_settled(&leaf, &mut python);
    assert_settled(&tof, &mut python);

    let watcher = tof.watch(&Filter::prefix("experimental"));
    for end in [Daemon::end_for_restart, Daemon::kill] {
        end(&mut leaf);
        leaf.start();
        leaf.wait_for_adjacencies(1);
        leaf.put(North, "experimental/3/1", &leaf.pid().to_string());
        watcher.wait_for_put("experimental/3/1", leaf.pid().to_string());
    }
    assert_eq!((watcher.changes().len(), leaf.log().matches("resuming").count()), (2, 2));
    assert_eq!(tof.flaps(), 0);

    // A restarted leaf learns from its TIDEs which old TIEs to supersede.
    leaf.kill();
    std::fs::remove_dir_all(leaf.state_dir()).unwrap();
    leaf.start();
    leaf.put(North, "experimental/2/1", "alone");
    tof.wait_for_values("experimental", &["alone"]);
    // Until its hold timer ran out it rightly complained of the new nonces.
    python.assert_running();
}

/// As above, with credentials on our two nodes, and shared secrets for it alone.
fn sealed_ties_cross_it() {
    let Some(lab) = Lab::or_skip() else { return };
    let [bottom, middle, top] = line(&lab, Family::Ipv6);
    let settings = json!({ "active_authentication_key": 1, "active_origin_authentication_key": 1 });
    let keys = json!([{ "id": 1, "algorithm": "hmac-sha-256", "secret": "shared" }]);
    let mut python = Peer::start(&middle, &["down0", "up0"], settings, keys);
    let dir = tempfile::tempdir().unwrap();
    let ctl =
        |line: &str| output_of(Command::new(binary("rift-kvctl")).current_dir(&dir).args(line.split(' ')));
    ctl("ca init ca");
    let config = |role: &str, id: u64| {
        ctl(&format!("ca issue ca {role} --role {role} --system-id {id} --write * --output {role}"));
        Config::named(role).with(routing::WARN).with(&format!(
            "interface = [{{ name = ['up*', 'down*'], accept_any_ttl = true, outer_key = 1, accept_uncertified = true }}]
             auth = {{ credential = {:?}, origin_key = 1, key = [{{ id = 1, secret = 'shared' }}] }}",
            dir.path().join(role)
        ))
    };
    let (leaf, tof) = (bottom.start(config("leaf", 1)), top.start(config("tof", 3)));
    assert_adjacent(&leaf, "up0", "north", 23);
    assert_adjacent(&tof, "down0", "south", 23);
    leaf.put(North, "experimental/1/1", "sealed");
    tof.wait_for_values("experimental/1", &["sealed"]);
    for ours in [&leaf, &tof] {
        assert_settled(ours, &mut python);
        assert_eq!(ours.status().dropped_packets.get("credential").copied().unwrap_or(0), 0);
    }
}

/// Its TIEs cross our spine to our ToF, with its signature intact.
fn we_relay_its_ties() {
    let Some(lab) = Lab::or_skip() else { return };
    let [bottom, middle, top] = line(&lab, Family::Ipv6);
    let settings = json!({ "level": "leaf", "active_origin_authentication_key": 5 });
    let keys = json!([{ "id": 5, "algorithm": "hmac-sha-256", "secret": "origin" }]);
    let auth = "auth.origin_key = 5\nauth.key = [{ id = 5, algorithm = 'hmac-sha-256', secret = 'origin' }]";
    let tof = top.start(Config::tof("tof", 4).interface("down0").no_auth().with(auth));
    let spine = middle.start(beside_python(Config::auto("spine", 3)).with(auth));
    let mut python = Peer::start(&bottom, &["up0"], settings, keys);
    assert_adjacent(&spine, "down0", "south", 0);
    wait_for_its_tie(&tof, North, "node");
    wait_for_its_tie(&tof, North, "prefix");
    assert_settled(&spine, &mut python);
}

/// It keeps requests and acknowledgements for each link, and repeats them until that link clears them.
fn parallel_links_go_quiet() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = line(&lab, Family::Ipv6);
    below.cable("up1", &above, "down1");
    let leaf = below.start(beside_python(Config::leaf("leaf", 1)));
    let keys = (1..=50).map(|id| (format!("experimental/1/{id}"), [b'x'; 1000]));
    leaf.client().put_many(keys, &PutOptions::north()).unwrap();
    let mut python = Peer::start(&above, &["down0", "down1"], json!({ "level": "top-of-fabric" }), json!([]));
    ["up0", "up1"].into_iter().for_each(|link| assert_adjacent(&leaf, link, "north", 24));
    let capture = below.capture();
    wait_until("forty packets in a row that are only LIEs and TIDEs", || {
        let packets = capture.packets();
        packets
            .iter()
            .rev()
            .take_while(|it| matches!(it.content(), Content::Lie(_) | Content::Tide(_)))
            .count()
            >= 40
    });
    assert_settled(&leaf, &mut python);
}

macro_rules! with_rift_python {
    ($($name:ident: $body:expr;)*) => {$(
        #[test]
        #[cfg_attr(not(rift_python), ignore = "RIFT_PYTHON is not set")]
        fn $name() {
            $body
        }
    )*};
}

with_rift_python! {
    as_its_parent_over_ipv4: we_are_its_parent(Family::Ipv4);
    as_its_parent_over_ipv6: we_are_its_parent(Family::Ipv6);
    as_its_child_over_ipv4: we_are_its_child(Family::Ipv4);
    as_its_child_over_ipv6: we_are_its_child(Family::Ipv6);
    puts_updates_and_deletes_cross_it_over_ipv4: keys_cross_it(Family::Ipv4, None);
    puts_updates_and_deletes_cross_it_over_ipv6: keys_cross_it(Family::Ipv6, None);
    both_layers_signed_with_sha_256: keys_cross_it(Family::Ipv4, Some("hmac-sha-256"));
    both_layers_signed_with_sha_512: keys_cross_it(Family::Ipv6, Some("hmac-sha-512"));
    sealed_ties_cross_it_and_are_checked_beyond: sealed_ties_cross_it();
    spines_beneath_keep_their_default_route: routing::as_the_only_top();
    a_leaf_stays_with_its_spine: routing::between_a_tof_and_a_bottom_router("leaf");
    a_router_under_ztp_stays_with_its_spine: routing::between_a_tof_and_a_bottom_router("undefined");
    a_clean_stop_ends_the_disaggregation: routing::as_a_partly_cabled_spine();
    two_links_to_it_go_quiet: parallel_links_go_quiet();
    a_key_deleted_while_it_was_down_stays_gone: routing::a_deleted_key_stays_gone();
    its_signed_ties_are_relayed_unchanged: we_relay_its_ties();
}
