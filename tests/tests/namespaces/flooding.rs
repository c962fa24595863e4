//! Links that police flooding or swallow it, and restarts that go by `converged`.

use rift_kv_client::Direction::{North, South};
use rift_kv_client::{Direction, Filter, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, Daemon, wait_eq, wait_until};
use rift_kv_tests::netns::{Host, Lab};

use crate::topologies::{Pair, leaf, tof, wait_for_adjacencies};

fn publish(daemon: &Daemon, direction: Direction, keys: usize) {
    let entries = (1..=keys).map(|id| (format!("200/{id}"), [b'.'; 64]));
    daemon.client().put_many(entries, &PutOptions::new(direction).retain(Retain::Memory)).unwrap();
}

fn drop_incoming(host: &Host, packets: &str) {
    host.nft(&format!(
        "add table inet hole; add chain inet hole input {{ type filter hook input priority 0; }}; \
         add rule inet hole input {packets} drop"
    ));
}

/// A leaf, two spines and a ToF. The second spine, on the leaf's `up1`, wins the tie-break.
fn diamond(lab: &Lab) -> ([Host; 4], [Daemon; 4]) {
    let hosts: [Host; 4] = lab.hosts();
    for (number, spine) in hosts[1..3].iter().enumerate() {
        hosts[0].cable(&format!("up{number}"), spine, "down0");
        spine.cable("up0", &hosts[3], &format!("down{number}"));
    }
    let spine = |id| Config::at_level(&format!("spine-{id}"), id, 23).interface("up*").interface("down*");
    let daemons =
        [hosts[0].start(leaf()), hosts[1].start(spine(21)), hosts[2].start(spine(22)), hosts[3].start(tof())];
    wait_for_adjacencies(&daemons, [2; 4]);
    wait_until("convergence", || daemons.iter().all(|daemon| daemon.status().converged));
    (hosts, daemons)
}

#[test]
fn sixteen_leaves_publish_through_a_policer_and_lose_no_adjacency() {
    const KEYS: usize = 5000;
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let (above, hosts) = (lab.host(), lab.hosts::<16>());
    let start_leaf = |(number, host): (u64, &Host)| {
        host.cable("up0", &above, &format!("down{number}"));
        host.disable_segmentation("up0");
        host.start(Config::leaf(&format!("leaf-{number}"), number).interface("up0"))
    };
    let leaves: Vec<_> = (10..).zip(&hosts).map(start_leaf).collect();
    let tof = above.start(tof());
    tof.wait_for_adjacencies(leaves.len());

    above.police(600);
    leaves.iter().for_each(|leaf| publish(leaf, North, KEYS));
    for arrived in 1..=leaves.len() {
        wait_until("more keys", || tof.status().north_entries >= arrived * KEYS);
    }
    let dropped = above.policed_share();
    assert!(dropped > 0.0 && dropped <= 0.2, "{dropped}");
    assert_eq!((tof.flaps(), tof.problems()), (0, vec![]));
}

#[test]
fn a_leaf_gives_up_a_spine_whose_flood_port_is_blocked() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let (hosts, [leaf, _, winner, tof]) = &diamond(&lab);
    ["200/1", "200/2"].into_iter().for_each(|key| tof.put(South, key, "old"));
    wait_until("the winner's copies", || {
        leaf.list("200").iter().filter(|entry| entry.origin.0 == 22).count() == 2
    });

    drop_incoming(&hosts[0], "iifname up1 udp dport 915");
    tof.put(South, "200/1", "new");
    tof.client().delete("200/2", South).unwrap();
    leaf.wait_for_values("200", &["new"]);
    assert_eq!(winner.wait_for_problem("flooding-stalled").interface.as_deref(), Some("down0"));
    assert_eq!(leaf.wait_for_problem("flooding-stalled").interface.as_deref(), Some("up1"));

    let watcher = leaf.watch(&Filter::prefix("200"));
    hosts[0].nft("flush ruleset");
    wait_eq("the problems to end", || [leaf, winner].map(|end| end.problems().len()), [0; 2]);
    tof.put(South, "200/3", "last");
    watcher.wait_for_put("200/3", "last");
    assert_eq!(watcher.changes().len(), 1);
}

#[test]
fn a_link_that_drops_large_packets_is_named_and_has_not_converged() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let pair = Pair::unnumbered(&lab);
    drop_incoming(&pair.below, "meta length > 1200");
    let tof = pair.above.start(tof());
    publish(&tof, South, 1000);
    let leaf = pair.below.start(leaf());
    for end in [&tof, &leaf] {
        let problem = end.wait_for_problem("flooding-stalled");
        assert!(problem.message.contains("small packets pass"), "{problem:?}");
        assert!(!end.status().converged);
    }
    pair.below.nft("flush ruleset");
    wait_until("convergence", || leaf.status().converged && tof.status().converged);
    assert_eq!(leaf.list("200").len(), 1000);
}

#[test]
fn spines_restarted_in_turn_cost_the_leaf_no_key() {
    const KEYS: usize = 20_000;
    let Some(lab) = Lab::or_skip() else { return };
    let (_hosts, [leaf, mut first, mut second, tof]) = diamond(&lab);
    publish(&tof, South, KEYS);
    wait_eq("the keys", || leaf.list("200").len(), KEYS);
    let watcher = leaf.watch(&Filter::prefix("200"));
    for spine in [&mut first, &mut second] {
        spine.restart();
        wait_until("convergence", || spine.status().converged);
    }
    tof.put(South, "200/1", "last");
    watcher.wait_for_put("200/1", "last");
    assert_eq!(watcher.changes().len(), 1);
}

#[test]
fn the_limit_on_flooding_follows_a_reload() {
    const KEYS: usize = 50_000;
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let mut leaf = pair.below.start(leaf().with("limits.flood_packets_per_second = 20"));
    let tof = pair.above.start(tof());
    publish(&leaf, North, KEYS);
    wait_until("the first keys", || tof.status().north_entries > 500);
    // At that rate, all of them would take minutes.
    assert!(tof.status().north_entries < KEYS / 2);
    leaf.reload(|config| config.without("limits"));
    wait_eq("the other keys", || tof.status().north_entries, KEYS);
}
