//! Interfaces that come, go and change under a running daemon.

use rift_kv_client::Direction::{North, South};
use rift_kv_client::Filter;
use rift_kv_tests::daemon::{Config, wait_eq, wait_until};
use rift_kv_tests::netns::Lab;

use crate::topologies::{
    NO_HOLD_TIMER, Pair, assert_keys_flow, leaf, tof, wait_for_adjacencies, wait_for_error,
};

#[test]
fn loss_of_carrier_drops_the_adjacency_at_once_and_its_return_heals_it() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let [leaf, tof] = pair.start(NO_HOLD_TIMER);
    assert_keys_flow(&leaf, &tof);

    pair.below.ip("link set dev up0 down");
    wait_for_error(&tof, "down0", "carrier");
    assert_eq!(tof.link("down0").unwrap().state, "down");
    tof.wait_for_values("experimental/9/1", &[]);
    leaf.wait_for_values("experimental/9/2", &[]);

    pair.below.ip("link set dev up0 up");
    assert_keys_flow(&leaf, &tof);
    assert_eq!(tof.flaps(), 1);
}

#[test]
fn either_of_two_parallel_links_carries_the_keys_and_no_watcher_notices() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let daemons = pair.start(NO_HOLD_TIMER);
    let [leaf, tof] = &daemons;
    leaf.put(North, "experimental/1/1", "standing");
    tof.put(South, "experimental/1/2", "standing");
    let watchers = daemons.each_ref().map(|daemon| {
        daemon.wait_for_values("experimental/1", &["standing"; 2]);
        daemon.watch(&Filter::prefix("experimental/1"))
    });

    pair.cable(1);
    for interface in ["up0", "up1"] {
        wait_for_adjacencies(&daemons, [2, 2]);
        assert_keys_flow(leaf, tof);
        pair.below.ip(&format!("link set dev {interface} down"));
        assert_keys_flow(leaf, tof);
        wait_for_adjacencies(&daemons, [1, 1]);
        pair.below.ip(&format!("link set dev {interface} up"));
    }
    assert_eq!(watchers.map(|watcher| watcher.changes()), [[], []]);
}

/// Linux lets one socket join 20 IPv4 groups.
#[test]
fn sixty_four_links_come_up_with_default_sysctls() {
    let Some(lab) = Lab::or_skip() else { return };
    for ipv4 in [true, false] {
        let pair = Pair::uncabled(&lab);
        if ipv4 {
            pair.below.disable_ipv6();
            pair.above.disable_ipv6();
        }
        for link in 0..64 {
            pair.cable(link);
            if ipv4 {
                pair.below.ip(&format!("address add 192.0.2.{}/31 dev up{link}", 2 * link));
                pair.above.ip(&format!("address add 192.0.2.{}/31 dev down{link}", 2 * link + 1));
            }
        }
        let daemons = [pair.below.start(leaf()), pair.above.start(tof())];
        wait_for_adjacencies(&daemons, [64, 64]);
        assert_keys_flow(&daemons[0], &daemons[1]);
        assert_eq!(daemons.each_ref().map(|daemon| daemon.flaps()), [0, 0]);
    }
}

#[test]
fn an_interface_may_appear_after_the_start() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::uncabled(&lab);
    let by_name = pair.below.start(Config::leaf("leaf", 1).interface("up0"));
    let by_glob = pair.above.start(tof());
    assert_eq!(by_name.link("up0").expect("a named interface is always listed").state, "down");
    pair.cable(0);
    assert_keys_flow(&by_name, &by_glob);
}

#[test]
fn a_start_during_duplicate_address_detection_only_waits() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::uncabled(&lab);
    pair.below.sysctl("net/ipv6/conf/default/accept_dad", "1");
    pair.below.sysctl("net/ipv6/conf/default/dad_transmits", "5");
    let tof = pair.above.start(tof());
    pair.cable(0);
    let is_tentative = || pair.below.ip("address show dev up0").contains("tentative");
    wait_until("detection to begin", is_tentative);
    let leaf = pair.below.start(leaf());
    assert!(is_tentative(), "detection ended before the daemon started");
    assert_keys_flow(&leaf, &tof);
    assert!(!leaf.log().contains("ERROR"));
}

#[test]
fn an_interface_may_be_deleted_and_made_again() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let daemons = pair.start(NO_HOLD_TIMER);
    for _ in 0..3 {
        pair.below.ip("link delete dev up0");
        wait_for_adjacencies(&daemons, [0, 0]);
        pair.cable(0);
        assert_keys_flow(&daemons[0], &daemons[1]);
    }
    assert_eq!(daemons.each_ref().map(|daemon| daemon.neighbors().len()), [1, 1]);
}

#[test]
fn an_interface_is_used_only_while_its_name_matches() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let [leaf, tof] = pair.start(NO_HOLD_TIMER);
    let rename = |from, to| {
        pair.below.ip(&format!("link set dev {from} down"));
        pair.below.ip(&format!("link set dev {from} name {to} up"));
    };
    rename("up0", "other");
    wait_eq("the link to go", || leaf.neighbors(), []);
    rename("other", "up7");
    assert_keys_flow(&leaf, &tof);
    assert_eq!(leaf.link("up7").unwrap().state, "three-way");
}

#[test]
fn a_reload_adds_and_removes_interfaces_and_leaves_the_others_alone() {
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    pair.cable(1);
    let interface = |name| format!("[[interface]]\nname = '{name}'\n{NO_HOLD_TIMER}");
    let mut leaf = pair.below.start(Config::leaf("leaf", 1).with(&interface("up0")));
    let tof = pair.above.start(tof());
    tof.wait_for_adjacencies(1);

    leaf.reload(|config| config.with(&interface("up1")));
    tof.wait_for_adjacencies(2);
    assert_eq!(tof.flaps(), 0);

    leaf.reload(|config| config.without("interface").with(&interface("up1")));
    tof.wait_for_adjacencies(1);
    assert_keys_flow(&leaf, &tof);
    assert_eq!(leaf.link("up0"), None);
    assert_eq!(tof.link("down1").map(|link| (link.state, link.flaps)), Some(("three-way".into(), 0)));
}
