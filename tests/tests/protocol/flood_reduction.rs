//! Electing flood repeaters and obeying the election (RFC 9692 6.3.9).

use std::collections::BTreeSet;

use rift_kv_tests::sim::Clos;

use crate::fabrics::*;

const POD: Clos = Clos { tofs: 2, pods: 1, spines_per_pod: 4, leaves_per_pod: 8 };
const CHILD: SystemId = Clos::leaf(0, 0);

fn pod(flood_reduction: bool) -> Network {
    let mut net = Network::default();
    POD.build(&mut net, |config| config.flood_reduction = flood_reduction);
    net.settle();
    net
}

/// The parents that the child's latest LIEs elect.
fn repeaters(net: &mut Network, child: SystemId) -> BTreeSet<SystemId> {
    net.clear_records();
    net.run_for(secs(1));
    let elects = |packet: &&Captured| {
        packet.lie().is_some_and(|lie| lie.you_are_flood_repeater && lie.neighbor.is_some())
    };
    net.log().iter().filter(|packet| packet.from == child).filter(elects).map(|packet| packet.to).collect()
}

/// `SPINE` under the scripted parent `PEER_2`, with a TIE from a child, `PEER`, that has not elected it.
fn passed_over() -> (Network, ScriptedTie) {
    let mut net = spine_with_peer(0);
    net.join_peer(PEER_2, 24, SPINE);
    net.peer(PEER).lie.you_are_flood_repeater = false;
    net.run_for(secs(2));
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(0), "value");
    flood(&mut net, PEER, &tie);
    (net, tie)
}

#[test]
fn two_of_four_equal_parents_are_elected_and_only_they_repeat() {
    let mut net = pod(true);
    let elected = repeaters(&mut net, CHILD);
    assert_eq!(elected.len(), 2);
    net.put_north(CHILD, key(0), "value");
    net.settle();
    let copies = || net.log().iter().filter(|packet| packet.carries(key(0)));
    assert_eq!(copies().filter(|packet| packet.from == CHILD).count(), 4, "every parent gets the TIE");
    assert_eq!(
        copies().map(|packet| packet.from).filter(|&from| from != CHILD).collect::<BTreeSet<_>>(),
        elected
    );
}

#[test]
fn leaves_spread_their_choices_over_the_parents() {
    let mut net = pod(true);
    let elected: BTreeSet<_> = POD.leaves().flat_map(|leaf| repeaters(&mut net, leaf)).collect();
    assert_eq!(elected.len(), 4);
}

#[test]
fn the_only_way_to_a_grandparent_is_always_elected() {
    let mut net = pod(true);
    net.add_node(TOF, Role::TopOfFabric);
    net.connect(Clos::spine(0, 2), TOF);
    net.settle();
    assert!(POD.leaves().all(|leaf| repeaters(&mut net, leaf).contains(&Clos::spine(0, 2))));
}

#[test]
fn a_repeater_that_loses_its_uplinks_is_replaced() {
    let mut net = pod(true);
    let lost = repeaters(&mut net, CHILD).pop_first().unwrap();
    net.start_with(lost, |config| config.role = Role::Fixed(Level(23)));
    (0..POD.tofs).for_each(|tof| net.cut(net.cable(lost, Clos::tof(tof))));
    net.settle();
    let mut elected = repeaters(&mut net, CHILD);
    elected.remove(&lost);
    assert_eq!(elected.len(), 2);
}

#[test]
fn an_update_arrives_even_if_both_repeaters_fail_to_pass_it_on() {
    let mut net = pod(true);
    for repeater in repeaters(&mut net, CHILD) {
        net.drop_if(net.cable(repeater, Clos::tof(0)), |packet| packet.carries(key(0)));
    }
    net.put_north(CHILD, key(0), "value");
    assert!(net.run_until(|net| net.north(Clos::tof(0), key(0), CHILD).is_some()) < secs(16));
}

#[test]
fn without_flood_reduction_every_parent_is_a_repeater() {
    assert_eq!(repeaters(&mut pod(false), CHILD).len(), 4);
}

#[test]
fn a_node_that_is_not_elected_ignores_the_first_request_only() {
    for by_tide in [false, true] {
        let (mut net, tie) = passed_over();
        assert_shows(net.north(SPINE, key(0), PEER), "value");
        for copies in [0, 1] {
            if by_tide {
                net.send_tide(PEER_2, Vec::new());
            } else {
                net.send_tire(PEER_2, vec![tie.clone().lifetime(0).header()]);
            }
            net.run_for(secs(5));
            assert_eq!(copies_sent(&net, SPINE, PEER_2, tie.id), copies);
        }
    }
}

#[test]
fn a_node_that_is_not_elected_still_floods_its_own_ties() {
    let (mut net, _) = passed_over();
    net.put_north(SPINE, key(1), "own");
    net.run_for(millis(1));
    assert!(net.sent(SPINE, PEER_2).any(|packet| packet.carries(key(1))));
}

#[test]
fn an_election_by_a_parent_is_ignored() {
    let mut net = spine_with_peer(24);
    net.join_peer(PEER_2, 24, SPINE);
    net.peer(PEER).lie.you_are_flood_repeater = false;
    net.run_for(secs(2));
    let tie = ScriptedTie::node(South, PEER, 24, &[(SPINE, 23)]).seq(2);
    net.clear_records();
    flood(&mut net, PEER, &tie);
    assert_eq!(copies_sent(&net, SPINE, PEER_2, tie.id), 1);
}
