//! Northbound keys and the reachability of their originators (RFC 9692 6.8.5.2).

use crate::fabrics::*;

#[test]
fn the_top_sees_one_entry_for_each_leaf_and_a_spine_only_its_own_pods() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE_2), (SPINE, TOF), (SPINE_2, TOF)]);
    net.put_north(LEAF, key(0), "one");
    net.put_north(LEAF_2, key(0), "two");
    net.settle();
    assert_shows(net.north(TOF, key(0), LEAF), "one");
    assert_shows(net.north(TOF, key(0), LEAF_2), "two");
    assert_eq!([LEAF, SPINE, TOF].map(|node| net.node(node).view().len(North)), [1, 1, 2]);
}

#[test]
fn a_put_crosses_the_fabric_without_waiting_for_a_timer() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "north");
    net.put_south(TOF, key(1), "south");
    let took =
        net.run_until(|net| net.north(TOF, key(0), LEAF).is_some() && net.south(LEAF, key(1)).is_some());
    assert!(took < millis(1), "{took:?}");
}

#[test]
fn keys_show_only_while_their_originator_is_reachable() {
    let mut net = diamond();
    let watch = net.watch(TOF, Filter::default());
    net.put_north(LEAF, key(0), "value");
    net.settle();
    net.cut(net.cable(LEAF, SPINE));
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["value"]);
    net.cut(net.cable(LEAF, SPINE_2));
    net.settle();
    assert_eq!(net.notices(watch).last().unwrap().value, Err(Removal::Unreachable));
    net.mend(net.cable(LEAF, SPINE));
    net.settle();
    net.delete(LEAF, North, key(0));
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["value", "-", "value", "-"]);
    assert_eq!(net.notices(watch).last().unwrap().value, Err(Removal::Withdrawn));
}

#[test]
fn every_link_on_the_way_must_be_listed_by_both_ends() {
    let mut net = spine_with_peer(22);
    flood(&mut net, PEER, &ScriptedTie::keys(North, LEAF, 0).with(key(0), "value"));
    for (seq, (parent_lists, child_lists)) in (2..).zip([(LEAF_2, PEER), (LEAF, PEER), (LEAF, PEER_2)]) {
        flood(
            &mut net,
            PEER,
            &ScriptedTie::node(North, PEER, 22, &[(SPINE, 23), (parent_lists, 0)]).seq(seq),
        );
        flood(&mut net, PEER, &ScriptedTie::node(North, LEAF, 0, &[(child_lists, 22)]).seq(seq));
        assert_eq!(net.north(SPINE, key(0), LEAF).is_some(), (parent_lists, child_lists) == (LEAF, PEER));
    }
}

#[test]
fn a_tof_reaches_another_plane_over_the_ring() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, TOF), (SPINE_2, TOF_2), (TOF, TOF_2)]);
    net.put_north(LEAF, key(0), "value");
    net.settle();
    assert_shows(net.north(TOF_2, key(0), LEAF), "value");
    net.cut(net.cable(TOF, TOF_2));
    net.settle();
    assert_eq!(net.north(TOF_2, key(0), LEAF), None);
}

#[test]
fn a_path_that_goes_sideways_or_up_again_does_not_count() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF, SPINE_2), (SPINE, SPINE_2), (SPINE, TOF), (SPINE_2, TOF)]);
    net.put_north(SPINE_2, key(0), "value");
    net.settle();
    net.cut(net.cable(SPINE_2, TOF));
    net.settle();
    assert_eq!([SPINE, TOF].map(|node| net.north(node, key(0), SPINE_2)), [None, None]);
}

#[test]
fn an_overloaded_spine_still_leads_to_its_leaves() {
    let mut net = chain();
    net.start(SPINE);
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let own = net.sent(SPINE, TOF).filter(|packet| packet.packet.header.sender == SPINE);
    assert!(own.filter_map(Captured::node_element).next_back().unwrap().flags.as_ref().unwrap().overload);
    assert_shows(net.north(TOF, key(0), LEAF), "value");
}
