//! Links that pass LIEs, but no flooding or only its small packets.

use rift_kv_tests::sim::{BlackHole, CableId, Families};
use rift_proto::ProblemKind;

use crate::fabrics::*;

/// What `node` says of flooding on this cable.
fn stall(net: &Network, node: SystemId, cable: CableId) -> Option<String> {
    let link = Some(net.link_id(cable, node));
    let mut problems = net.node(node).problems(net.now()).into_iter();
    problems.find(|it| it.kind == ProblemKind::FloodingStalled && it.link == link).map(|it| it.message)
}

/// The leaf has two south keys from the winning spine, `SPINE_2`, and the cable to that one.
fn diamond_with_south_keys(len: usize) -> (Network, CableId) {
    let mut net = diamond();
    [0, 1].into_iter().for_each(|number| net.put_south(TOF, key(number), padded("old", len)));
    net.settle();
    let cable = net.cable(LEAF, SPINE_2);
    (net, cable)
}

#[test]
fn a_leaf_leaves_a_parent_whose_flooding_is_lost_until_the_link_is_sound() {
    for from in [Some(SPINE_2), Some(LEAF), None] {
        let (mut net, cable) = diamond_with_south_keys(8);
        let watch = net.watch(LEAF, Filter::default());
        net.set_black_hole(cable, Some(BlackHole { from, ..BlackHole::default() }));
        net.put_south(TOF, key(0), "new");
        net.delete(TOF, South, key(1));
        net.run_for(secs(10));
        assert_eq!((net.south(LEAF, key(0)).as_deref(), net.south(LEAF, key(1))), (Some("new"), None));
        for second in 0..200 {
            assert!(stall(&net, SPINE_2, cable).is_some(), "from {from:?}, after {second} s more");
            assert!(from == Some(LEAF) || stall(&net, LEAF, cable).is_some(), "{from:?}, {second} s");
            assert!(from == Some(LEAF) || net.node(LEAF).converged());
            net.run_for(secs(1));
        }
        assert!(net.adjacencies_lost() <= 2 * 10, "the retries back off");

        net.set_black_hole(cable, None);
        net.run_until(|net| [LEAF, SPINE_2].iter().all(|&end| stall(net, end, cable).is_none()));
        net.settle();
        assert_eq!([story(&net, watch, key(0)), story(&net, watch, key(1))], [["new"], ["-"]]);
    }
}

#[test]
fn a_black_hole_on_an_idle_link_is_found_within_ten_seconds() {
    for (from, phase) in [Some(SPINE_2), Some(LEAF), None]
        .into_iter()
        .flat_map(|it| [0, 1300, 2600, 3900, 4900].map(|at| (it, at)))
    {
        let (mut net, cable) = diamond_with_south_keys(8);
        net.run_for(millis(phase));
        net.set_black_hole(cable, Some(BlackHole { from, ..BlackHole::default() }));
        let took = net.run_until(|net| stall(net, LEAF, cable).or(stall(net, SPINE_2, cable)).is_some());
        assert!(took <= secs(10), "{took:?}");
    }
}

#[test]
fn flooding_moves_to_the_address_family_that_works() {
    for from in [Some(SPINE_2), Some(LEAF), None] {
        let (mut net, cable) = diamond_with_south_keys(8);
        net.set_families(cable, Families::Both);
        net.run_for(secs(2));
        net.set_black_hole(cable, Some(BlackHole { from, spares_ipv6: true, ..BlackHole::default() }));
        net.put_south(TOF, key(0), "new");
        net.run_for(secs(4));
        assert_shows(net.south(LEAF, key(0)), "new");
        net.settle();
        assert_eq!((net.adjacencies_lost(), stall(&net, SPINE_2, cable)), (0, None));
    }
}

#[test]
fn a_parent_that_takes_seconds_to_acknowledge_is_not_stalled() {
    let mut net = spine_with_peer(24);
    net.peer(PEER).ack_delay = secs(4);
    put_bulk(&mut net, SPINE, 100);
    for _ in 0..120 {
        net.run_for(secs(1));
        assert_eq!(net.node(SPINE).problems(net.now()), []);
    }
    assert_eq!((net.adjacencies_lost(), net.link(net.cable(SPINE, PEER), SPINE).queued_ties), (0, 0));
}

#[test]
fn a_link_that_drops_large_packets_is_named_at_both_ends_and_neither_has_converged() {
    for (from, is_there_at_first) in [(Some(TOF), true), (None, true), (Some(TOF), false), (None, false)] {
        let mut net = fabric(&[(LEAF, TOF)]);
        let cable = net.cable(LEAF, TOF);
        net.set_black_hole(cable, Some(BlackHole { from, above: 1200, ..BlackHole::default() }));
        (0..1000).for_each(|number| net.put_south(TOF, key(number), [0; 64]));
        if is_there_at_first {
            net.run_for(millis(1));
            net.start(LEAF);
        }
        for second in 1..60 {
            net.run_for(secs(1));
            let case = format!("{from:?}, {is_there_at_first}, after {second} s");
            assert!(!(is_there_at_first && net.node(LEAF).converged()), "{case}");
            for end in [LEAF, TOF].into_iter().filter(|_| second >= 10) {
                let problem = stall(&net, end, cable).unwrap_or_default();
                assert!(
                    problem.contains("small packets pass") && !net.node(end).converged(),
                    "{end:?}: {case}"
                );
            }
        }
        net.set_black_hole(cable, None);
        net.settle();
        assert_eq!([LEAF, TOF].map(|end| stall(&net, end, cable)), [None, None]);
    }
}

#[test]
fn a_leaf_leaves_a_parent_whose_large_packets_are_lost_if_it_has_another() {
    let (mut net, cable) = diamond_with_south_keys(1024);
    let watch = net.watch(LEAF, Filter::default());
    net.set_black_hole(cable, Some(BlackHole { above: 1000, ..BlackHole::default() }));
    net.put_south(TOF, key(0), padded("new", 1024));
    net.run_for(secs(10));
    assert_shows(net.south(LEAF, key(0)), "new");
    for second in 0..200 {
        assert!(stall(&net, SPINE_2, cable).unwrap_or_default().contains("small packets pass"), "{second} s");
        net.run_for(secs(1));
    }
    net.set_black_hole(cable, None);
    net.run_until(|net| stall(net, SPINE_2, cable).is_none());
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["new"]);
}

#[test]
fn a_link_that_drops_only_jumbo_tides_is_named() {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_node(TOF, Role::TopOfFabric);
    let cable = net.connect_with(LEAF, TOF, |link| link.mtu = 9000);
    net.set_black_hole(cable, Some(BlackHole { above: 1500, ..BlackHole::default() }));
    put_bulk(&mut net, LEAF, 100);
    net.run_for(secs(10));
    assert!(stall(&net, LEAF, cable).unwrap_or_default().contains("small packets pass"));
}
