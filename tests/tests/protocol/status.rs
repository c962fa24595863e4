//! What a node says about itself: whether it has converged, and why it shows a value.

use crate::fabrics::*;

fn verdicts(net: &Network, at: SystemId, key: Key) -> Vec<(SystemId, &'static str, bool)> {
    let candidates = net.explain(at, key);
    let mut verdicts: Vec<_> = candidates
        .iter()
        .map(|copy| (copy.entry.origin(), copy.verdict.into_str(), copy.verdict.is_selected()))
        .collect();
    verdicts.sort();
    verdicts
}

#[test]
fn a_node_without_an_adjacency_has_not_converged() {
    let mut net = chain();
    assert!(net.node(LEAF).converged());
    net.cut(net.cable(LEAF, SPINE));
    net.settle();
    assert!(!net.node(LEAF).converged());
}

#[test]
fn a_node_that_has_converged_shows_all_that_its_neighbours_had() {
    for (publisher, direction, newcomer) in [(LEAF, North, TOF), (TOF, South, LEAF)] {
        let mut net = chain();
        (0..5000).for_each(|number| {
            net.try_put(publisher, direction, key(number), &[0; 200], KeyTarget::ALL).unwrap()
        });
        net.crash(newcomer);
        net.settle();
        net.start(newcomer);
        net.run_until(|net| net.node(newcomer).converged());
        assert!(net.node(newcomer).view().len(direction) >= 5000, "{direction}");
    }
}

/// The ToF has just started, and the one TIE with a key is listed to it but never arrives.
fn chain_with_an_outstanding_tie() -> Network {
    let mut net = chain();
    net.put_north(LEAF, key(0), "value");
    net.crash(TOF);
    net.settle();
    net.drop_if(net.cable(SPINE, TOF), |packet| packet.carries(key(0)));
    net.start(TOF);
    net
}

#[test]
fn a_node_has_not_converged_while_a_listed_tie_is_outstanding() {
    let mut net = chain_with_an_outstanding_tie();
    let cable = net.cable(SPINE, TOF);
    net.run_for(secs(10));
    assert!(!net.node(TOF).converged());
    net.drop_nothing(cable);
    net.run_until(|net| net.node(TOF).converged());
    assert_shows(net.north(TOF, key(0), LEAF), "value");
}

#[test]
fn explain_names_the_rule_that_decided_a_south_key() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, TOF), (SPINE, TOF_2)]);
    net.put_south(TOF, key(0), "value");
    net.settle();
    assert_eq!(verdicts(&net, SPINE, key(0)), [(TOF, "only-candidate", true)]);
    net.put_south(SPINE, key(0), "value");
    net.settle();
    assert_eq!(verdicts(&net, SPINE, key(0)), [(SPINE, "lower-level", false), (TOF, "highest-level", true)]);
    net.put_south(TOF_2, key(0), "value");
    net.settle();
    assert_eq!(
        verdicts(&net, SPINE, key(0))[1..],
        [(TOF, "lower-system-id", false), (TOF_2, "highest-system-id", true)]
    );
    net.crash(TOF_2);
    net.settle();
    assert_eq!(verdicts(&net, SPINE, key(0))[2], (TOF_2, "no-adjacency", false));
}

#[test]
fn explain_says_where_a_winner_was_sent_and_which_copies_are_for_others() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE), (SPINE, TOF)]);
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.join_peer(PEER, 24, SPINE);
    let for_another_pod = Some(KeyTarget::of(SPINE_2));
    flood(
        &mut net,
        PEER,
        &ScriptedTie::keys(South, PEER, 24).with_content(key(0).bits(), None, for_another_pod),
    );
    assert_eq!(verdicts(&net, SPINE, key(0))[1], (PEER, "untargeted", false));
    let winner = net.explain(SPINE, key(0)).into_iter().find(|copy| copy.verdict.is_selected()).unwrap();
    assert_eq!((winner.level, winner.sent_to), (Some(Level(24)), vec![LEAF]));
}

#[test]
fn explain_covers_every_north_copy() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE)]);
    [LEAF, LEAF_2, SPINE].into_iter().for_each(|node| net.put_north(node, key(0), "value"));
    net.settle();
    net.crash(LEAF_2);
    net.settle();
    let expected =
        [(LEAF, "reachable", true), (LEAF_2, "unreachable", false), (SPINE, "published-here", true)];
    assert_eq!(verdicts(&net, SPINE, key(0)), expected);
    assert!(verdicts(&net, SPINE, key(1)).is_empty());
}

#[test]
fn explain_shows_the_old_copy_of_a_key_that_moved() {
    let mut net = spine_with_peer(0);
    for number in [1, 2] {
        flood(&mut net, PEER, &ScriptedTie::keys(North, PEER, 0).number(number).with(key(0), "value"));
    }
    assert_eq!(verdicts(&net, SPINE, key(0)), [(PEER, "moved", false), (PEER, "reachable", true)]);
}

#[test]
fn counters_agree_with_the_packets_on_the_wire() {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_node(TOF, Role::TopOfFabric);
    net.connect(LEAF, TOF);
    net.settle();
    let [leaf, tof] = [LEAF, TOF].map(|node| net.node(node).counters().sent);
    let wire = net.traffic();
    assert_eq!(
        [leaf.lie + tof.lie, leaf.tie + tof.tie, leaf.tide + tof.tide, leaf.tire + tof.tire],
        [wire.lies, wire.ties, wire.tides, wire.tires]
    );
    assert_eq!(net.node(TOF).counters().received.tie, leaf.tie);
}

#[test]
fn a_tie_that_is_listed_but_never_sent_does_not_hold_up_convergence_for_ever() {
    let mut net = chain_with_an_outstanding_tie();
    let took = net.run_until(|net| net.node(TOF).converged());
    assert!((secs(30)..secs(35)).contains(&took), "{took:?}");
}
