//! Restarts that keep their adjacencies, and that no other node's watchers notice.

use std::time::Duration;

use rift_kv_tests::sim::{Clos, Limit, WatchId, Way};
use rift_proto::wire::{Algorithm, AuthKey, Keyring};
use rift_proto::{Node, NodeConfig, ResumeError, Time};

use crate::fabrics::*;

const GRACE: u16 = 15;

/// Keys in both directions, and entries of the table, from each node.
fn load(net: &mut Network, nodes: &[SystemId]) {
    for (index, &node) in (0..).zip(nodes) {
        for number in 0..100 {
            net.put_north(node, key(number), padded("north", 50));
            net.put_south(node, key(1000 + 50 * index + number), format!("{node}"));
        }
        net.put_for(node, key(5000 + index), "targeted", KeyTarget::of(nodes[0]));
        net.table_put(node, "small", "value");
        net.table_put(node, "large", padded("value", 5000));
    }
    net.settle();
}

/// Restarts each node in turn, twice, so that it uses both halves of the TIE numbers.
fn assert_unnoticed(net: &mut Network, nodes: &[SystemId], end: impl Fn(&mut Network, SystemId)) {
    load(net, nodes);
    for &node in nodes.iter().chain(nodes) {
        let others = || nodes.iter().copied().filter(|&other| other != node);
        let watches: Vec<_> = others().map(|other| net.watch(other, Filter::default())).collect();
        let table_events = |net: &Network| others().map(|id| net.table_notices(id).len()).sum::<usize>();
        let before = table_events(net);
        net.clear_records();
        end(net, node);
        net.start(node);
        let took = net.run_until(|net| net.node(node).converged());
        assert!(took < secs(5), "{node:?} took {took:?}");
        net.settle();
        watches.iter().for_each(|&watch| assert_eq!(net.notices(watch).first(), None, "{node:?}, {watch:?}"));
        assert_eq!((table_events(net), net.adjacencies_lost()), (before, 0), "{node:?}");
    }
}

fn planned(net: &mut Network, node: SystemId) {
    net.end_for_restart(node, GRACE);
    net.run_for(secs(14));
}

fn killed(net: &mut Network, node: SystemId) {
    net.kill(node);
    net.run_for(millis(1500));
}

#[test]
fn no_watcher_notices_a_leaf_an_only_spine_or_an_only_tof_restart() {
    assert_unnoticed(&mut chain(), &[LEAF, SPINE, TOF], planned);
    assert_unnoticed(&mut chain(), &[LEAF, SPINE, TOF], killed);
}

#[test]
fn nor_in_a_fabric_with_ztp_and_several_parents() {
    let mut net = Network::default();
    Clos { tofs: 2, pods: 2, spines_per_pod: 2, leaves_per_pod: 2 }.build(&mut net, |_| {});
    let nodes = [
        Clos::leaf(0, 0),
        Clos::leaf(1, 1),
        Clos::spine(0, 0),
        Clos::spine(0, 1),
        Clos::tof(0),
        Clos::tof(1),
    ];
    assert_unnoticed(&mut net, &nodes, planned);
}

#[test]
fn nor_with_both_fingerprints() {
    let keyring = |id| Keyring {
        signing: Some(AuthKey::new(id, Algorithm::NAMED[0].1, b"secret")),
        ..Keyring::default()
    };
    let mut net = Network::default();
    for (node, role) in [(LEAF, Role::Auto), (SPINE, Role::Auto), (TOF, Role::TopOfFabric)] {
        net.add_node_with(node, role, |config| config.origin_keys = keyring(2));
    }
    for (a, b) in [(LEAF, SPINE), (SPINE, TOF)] {
        net.connect_with(a, b, |link| link.outer_keys = keyring(1));
    }
    assert_unnoticed(&mut net, &[LEAF, SPINE, TOF], killed);
}

#[test]
fn nor_when_the_neighbours_fill_several_node_ties() {
    let leaves: Vec<_> = (1..=40).map(|number| SystemId(number << 8 | 0x11)).collect();
    let mut net = fabric(&Vec::from_iter(leaves.iter().map(|&leaf| (leaf, SPINE)).chain([(SPINE, TOF)])));
    leaves.iter().for_each(|&leaf| net.put_north(leaf, key(0), "here"));
    assert_unnoticed(&mut net, &[leaves[39], SPINE, TOF], planned);
}

#[test]
fn nor_through_a_policer() {
    let mut net = chain();
    put_bulk(&mut net, LEAF, 3000);
    net.settle();
    let watch = net.watch(TOF, Filter::default());
    net.limit(TOF, Way::In, Limit::Policer { rate: 600, burst: 60 });
    planned(&mut net, LEAF);
    net.start(LEAF);
    net.settle();
    assert_eq!(net.notices(watch).len(), 0);
}

/// The publisher, the direction, and the node at the far end.
const WAYS: [(SystemId, Direction, SystemId); 2] = [(LEAF, North, TOF), (TOF, South, LEAF)];

fn put(net: &mut Network, node: SystemId, direction: Direction, number: u32, value: &str) {
    net.try_put(node, direction, key(number), value.as_bytes(), KeyTarget::ALL).unwrap();
}

#[test]
fn keys_that_are_put_again_in_time_stay_and_the_others_go() {
    for (node, direction, far) in WAYS {
        let mut net = chain();
        for _generation in 0..2 {
            (0..3).for_each(|number| put(&mut net, node, direction, number, "old"));
            let version = net.table_put(node, "session", "same");
            net.settle();
            let (watch, table_events) = (net.watch(far, Filter::default()), net.table_notices(far).len());
            net.end_for_restart(node, GRACE);
            (0..3).for_each(|number| net.delete(node, direction, key(number)));
            net.table_delete(node, "session");
            net.start(node);
            net.run_for(millis(1990));
            put(&mut net, node, direction, 0, "old");
            put(&mut net, node, direction, 1, "new");
            assert_eq!(net.table_put(node, "session", "same"), version);
            net.run_for(secs(3));
            let stories = |net: &Network| [0, 1, 2].map(|number| story(net, watch, key(number)).join(" "));
            assert_eq!(stories(&net), ["", "new", "-"], "{direction}");
            net.settle();
            assert_eq!(stories(&net), ["", "new", "-"], "{direction}");
            assert_eq!(net.table_notices(far).len(), table_events);
        }
    }
}

#[test]
fn changes_made_while_a_spine_is_away_arrive() {
    for (node, direction, far) in WAYS {
        let mut net = chain();
        (0..2).for_each(|number| put(&mut net, node, direction, number, "old"));
        net.settle();
        let watch = net.watch(far, Filter::default());
        net.end_for_restart(SPINE, GRACE);
        net.delete(node, direction, key(0));
        (1..3).for_each(|number| put(&mut net, node, direction, number, "new"));
        net.run_for(secs(10));
        net.start(SPINE);
        net.run_for(secs(5));
        assert_eq!([0, 1, 2].map(|number| story(&net, watch, key(number)).join(" ")), ["-", "new", "new"]);
        net.settle();
    }
}

#[test]
fn the_old_copy_of_a_moved_key_stays_hidden() {
    for (node, direction, far) in WAYS {
        let mut net = chain();
        for round in 0..2 {
            let numbers = 100 * round..100 * round + 20;
            numbers.clone().for_each(|number| put(&mut net, node, direction, number, "small"));
            net.run_for(secs(1));
            numbers.for_each(|number| put(&mut net, node, direction, number, &padded("large", 900)));
            net.run_for(secs(1));
            let watch = net.watch(far, Filter::default());
            net.end_for_restart(node, GRACE);
            net.start(node);
            net.settle();
            assert_eq!(net.notices(watch).len(), 0);
        }
    }
}

fn leaf_with_a_key() -> (Network, WatchId) {
    let mut net = chain();
    net.put_north(LEAF, key(0), "here");
    net.settle();
    let watch = net.watch(TOF, Filter::default());
    (net, watch)
}

#[test]
fn a_crash_at_any_point_of_a_restart_goes_unnoticed_too() {
    for after in [0, 1, 100, 2100, 3550, 3700] {
        let (mut net, watch) = leaf_with_a_key();
        for _ in 0..2 {
            net.kill(LEAF);
            net.start(LEAF);
            net.run_for(millis(after));
        }
        net.settle();
        assert_eq!(net.notices(watch).len(), 0, "after {after} ms");
    }
}

#[test]
fn a_node_that_does_not_return_loses_its_keys_when_the_grace_ends() {
    let (mut net, watch) = leaf_with_a_key();
    net.end_for_restart(LEAF, GRACE);
    let took = net.run_until(|net| !net.notices(watch).is_empty());
    assert!((secs(15)..millis(15_100)).contains(&took), "{took:?}");
    net.delete(LEAF, North, key(0));
    net.start(LEAF);
    assert!(!net.node(LEAF).is_restarting());
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["-"]);
}

#[test]
fn a_link_that_has_gone_meanwhile_leaves_the_node_ties() {
    let mut net = diamond();
    load(&mut net, &[LEAF, TOF]);
    net.end_for_restart(SPINE_2, GRACE);
    net.set_carrier(net.cable(SPINE_2, TOF), false);
    net.start(SPINE_2);
    net.settle();
}

#[test]
fn the_state_of_another_node_or_level_is_refused() {
    let saved = chain().node(SPINE).saved_state().unwrap();
    let refusal = |id, level, age| {
        let mut config = NodeConfig::new(id, "spine");
        config.role = Role::Fixed(Level(level));
        Node::resume(config, &saved, age, Time::ZERO).err()
    };
    assert_eq!(refusal(SPINE, 23, Duration::ZERO), None);
    assert_eq!(refusal(SPINE_2, 23, Duration::ZERO), Some(ResumeError::OtherSystemId));
    assert_eq!(refusal(SPINE, 22, Duration::ZERO), Some(ResumeError::OtherLevel));
    assert_eq!(refusal(SPINE, 23, secs(3)), Some(ResumeError::TooLate));
}
