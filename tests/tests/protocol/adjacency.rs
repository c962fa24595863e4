//! The LIE state machine and the rules for accepting a neighbour (RFC 9692 6.2).

use rift_kv_tests::sim::{Families, Peer};
use rift_proto::wire::{Content, Hierarchy, Packet, Reflection};
use rift_proto::{Channel, LinkConfig, LinkId, Side};

use crate::fabrics::*;

/// `SPINE` at level 5 has listened for a few seconds to a peer at level 4 with this quirk.
fn meet(quirk: impl FnOnce(&mut Peer)) -> Network {
    let mut net = lone(SPINE, Role::Fixed(Level(5)));
    net.add_peer(PEER, Some(4), SPINE);
    quirk(net.peer(PEER));
    net.run_for(secs(5));
    net
}

/// The peer's next LIE, on an adjacency that is up, has this quirk.
fn turn(quirk: impl FnOnce(&mut Peer)) -> Network {
    let mut net = meet(|_| {});
    assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
    net.run_for(millis(500));
    quirk(net.peer(PEER));
    net.send_lie(PEER);
    net.run_for(std::time::Duration::from_micros(150));
    net
}

#[track_caller]
fn assert_refused(net: &Network, message: &str) {
    assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
    assert_eq!(net.complaint(SPINE, PEER), message);
    let reports = net.events(SPINE).iter().filter(|event| matches!(event, Event::NeighborRejected { .. }));
    assert_eq!(reports.count(), 1, "a rejection is reported once");
}

#[test]
fn a_link_climbs_from_one_way_through_two_way_to_three_way() {
    let mut net = meet(|peer| (peer.sends_lies, peer.reflects_neighbor) = (false, false));
    assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
    assert!(net.sent(SPINE, PEER).all(|packet| packet.lie().unwrap().neighbor.is_none()));

    net.peer(PEER).sends_lies = true;
    net.run_for(secs(5));
    assert_eq!(net.state(SPINE, PEER), LinkState::TwoWay);
    let reflection = Reflection { originator: PEER, remote_id: net.peer(PEER).lie.local_id };
    assert_eq!(net.sent(SPINE, PEER).last().unwrap().lie().unwrap().neighbor, Some(reflection));
    assert!(net.log().iter().all(|packet| packet.lie().is_some()), "nothing is flooded before ThreeWay");

    net.peer(PEER).reflects_neighbor = true;
    net.run_for(secs(2));
    assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
    let [Event::AdjacencyUp { neighbor, .. }] = net.events(SPINE) else { panic!("{:?}", net.events(SPINE)) };
    assert_eq!(
        (neighbor.system_id, neighbor.level, neighbor.side),
        (PEER, Some(Level(4)), Some(Side::South))
    );
}

#[test]
fn two_nodes_exchange_keys_without_waiting_for_a_timer() {
    let mut net = lone(TOF, Role::TopOfFabric);
    net.add_node(LEAF, Role::Leaf);
    net.put_north(LEAF, key(0), "early");
    net.run_for(millis(1500));
    net.connect(LEAF, TOF);
    assert!(net.run_until(|net| net.north(TOF, key(0), LEAF).is_some()) < millis(50));
}

#[test]
fn lies_are_sent_once_a_second() {
    let mut net = chain();
    net.run_until(|net| net.sent(LEAF, SPINE).any(|packet| packet.lie().is_some()));
    net.clear_records();
    net.run_for(secs(30));
    assert_eq!(net.sent(LEAF, SPINE).filter(|packet| packet.lie().is_some()).count(), 30);
}

#[test]
fn a_silent_neighbour_is_lost_after_the_hold_time_that_it_stated() {
    let mut net = turn(|peer| (peer.lie.holdtime, peer.sends_lies) = (7, false));
    let held = net.run_until(|net| net.state(SPINE, PEER) == LinkState::OneWay);
    assert!((millis(6990)..millis(7010)).contains(&held), "{held:?}");
    assert_eq!(net.complaint(SPINE, PEER), "no LIE for 7 s");
}

#[test]
fn a_dropped_reflection_steps_down_to_two_way() {
    let net = turn(|peer| (peer.lie.neighbor, peer.reflects_neighbor) = (None, false));
    assert_eq!((net.state(SPINE, PEER), net.adjacencies_lost()), (LinkState::TwoWay, 1));
}

#[test]
fn a_neighbour_that_changes_level_is_reset() {
    let mut net = turn(|peer| peer.level = Some(Level(6)));
    assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
    assert_eq!(net.complaint(SPINE, PEER), "the neighbour's level changed from 4 to 6");
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
    assert_eq!(net.link(net.cable(SPINE, PEER), SPINE).neighbor.unwrap().side, Some(Side::North));
}

#[test]
fn a_neighbour_that_changes_address_is_reset() {
    let net = turn(|peer| peer.address = "fe80::bad".parse().unwrap());
    assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
    assert!(net.complaint(SPINE, PEER).ends_with("to fe80::bad"));
}

#[test]
fn a_neighbour_that_changes_mtu_is_reset() {
    let net = turn(|peer| peer.lie.link_mtu_size = 9000);
    assert_eq!((net.state(SPINE, PEER), net.adjacencies_lost()), (LinkState::OneWay, 1));
}

#[test]
fn a_new_name_or_flood_port_keeps_the_adjacency() {
    let net = turn(|peer| (peer.lie.name, peer.lie.flood_port) = (Some("renamed".into()), 10_001));
    let link = net.link(net.cable(SPINE, PEER), SPINE);
    assert_eq!((link.state, link.flood_address.unwrap().port()), (LinkState::ThreeWay, 10_001));
    assert_eq!(link.neighbor.unwrap().name.as_deref(), Some("renamed"));
}

#[test]
fn a_second_neighbour_silences_the_link_for_twelve_seconds() {
    let mut net = turn(|peer| peer.system_id = PEER_2);
    assert_eq!(net.state(SPINE, PEER), LinkState::MultipleNeighborsWait);
    assert_eq!(
        net.complaint(SPINE, PEER),
        "more than one neighbour on the link: on a shared segment, use [[listen]] and [[uplink]]"
    );
    net.clear_records();
    let waited = net.run_until(|net| net.state(SPINE, PEER) != LinkState::MultipleNeighborsWait);
    assert!((millis(11_990)..millis(12_010)).contains(&waited), "{waited:?}");
    assert!(net.log().iter().all(|packet| packet.at == net.now()), "it sent packets meanwhile");
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
}

#[test]
fn a_reflection_of_another_node_or_link_means_multiple_neighbours() {
    let other_node = turn(|peer| peer.lie.neighbor.as_mut().unwrap().originator = PEER_2);
    let other_link = turn(|peer| peer.lie.neighbor.as_mut().unwrap().remote_id = LinkId(999));
    for net in [other_node, other_link] {
        assert_eq!(net.state(SPINE, PEER), LinkState::MultipleNeighborsWait);
    }
}

#[test]
fn three_speakers_on_one_segment_cause_no_packet_storm() {
    let mut net = fabric(&[(SPINE, TOF)]);
    net.add_node(TOF_2, Role::TopOfFabric);
    net.attach(net.cable(SPINE, TOF), TOF_2, LinkConfig::default());
    net.run_for(secs(120));
    assert!(net.log().len() < 3 * 120 * 2, "{:?}", net.traffic());
    assert!(net.adjacencies_lost() > 0);
}

#[test]
fn loss_of_carrier_drops_the_adjacency_and_its_keys_at_once() {
    let mut net = chain();
    net.put_south(TOF, key(0), "value");
    net.settle();
    net.set_carrier(net.cable(SPINE, TOF), false);
    assert!(net.run_until(|net| net.south(LEAF, key(0)).is_none()) < millis(10));
    let [Event::AdjacencyDown { reason, .. }] = net.events(SPINE) else { panic!("{:?}", net.events(SPINE)) };
    assert_eq!(reason.to_string(), "carrier lost");
}

#[test]
fn a_node_that_shuts_down_tells_its_neighbours() {
    let mut net = chain();
    net.shut_down(LEAF);
    assert!(net.run_until(|net| net.state(SPINE, LEAF) != LinkState::ThreeWay) < millis(1));
}

#[test]
fn parallel_links_stand_in_for_each_other() {
    let mut net = fabric(&[(LEAF, TOF), (LEAF, TOF)]);
    let watch = net.watch(TOF, Filter::default());
    net.put_north(LEAF, key(0), "first");
    net.settle();
    net.cut(net.cable(LEAF, TOF));
    net.put_north(LEAF, key(0), "second");
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["first", "second"]);
}

#[test]
fn lies_of_both_address_families_make_one_adjacency() {
    let mut net = chain();
    net.set_families(net.cable(LEAF, SPINE), Families::Both);
    net.put_north(LEAF, key(0), "value");
    net.settle();
    assert_eq!(net.adjacencies_lost(), 0);
}

#[test]
fn flooding_leaves_an_address_whose_lies_have_stopped() {
    let mut net = chain();
    let cable = net.cable(LEAF, SPINE);
    net.set_families(cable, Families::Both);
    net.settle();
    assert!(net.link(cable, LEAF).flood_address.unwrap().is_ipv4());
    net.set_families(cable, Families::Ipv6);
    net.run_until(|net| net.link(cable, LEAF).flood_address.unwrap().is_ipv6());
    assert_eq!(net.adjacencies_lost(), 0);
}

#[test]
fn a_goodbye_is_the_reason_given_even_when_it_costs_the_level() {
    let mut net = lone(TOF, Role::TopOfFabric);
    net.add_node(SPINE, Role::Auto);
    net.connect(SPINE, TOF);
    net.settle();
    net.clear_records();
    net.shut_down(TOF);
    net.run_for(millis(10));
    assert_eq!(net.level(SPINE), None);
    let Event::AdjacencyDown { reason, .. } = &net.events(SPINE)[0] else {
        panic!("{:?}", net.events(SPINE))
    };
    assert_eq!(reason.to_string(), "the neighbour ended the adjacency");
}

#[test]
fn another_major_version_is_refused() {
    let mut net = meet(|peer| peer.sends_lies = false);
    let peer = net.peer(PEER);
    let mut packet = Packet::new(PEER, peer.level, Content::Lie(peer.lie.clone()));
    packet.header.major_version = 7;
    let bytes = peer.outer.encode(&packet, None, None);
    net.send_bytes(PEER, Channel::Lie, bytes);
    net.run_for(secs(1));
    assert_refused(&net, "major version 8 here, 7 there");
}

#[test]
fn system_id_zero_is_refused() {
    assert_refused(&meet(|peer| peer.system_id = SystemId(0)), "the neighbour's System ID is 0");
}

#[test]
fn the_nodes_own_system_id_is_refused() {
    let message = "System ID 0x0000000000000021 here and there: a loop or a duplicate";
    assert_refused(&meet(|peer| peer.system_id = SPINE), message);
}

#[test]
fn another_mtu_is_refused_until_it_is_corrected() {
    let mut net = meet(|peer| peer.lie.link_mtu_size = 9000);
    assert_refused(&net, "MTU 1400 here, 9000 there");
    let cable = net.cable(SPINE, PEER);
    assert_eq!(net.link(cable, SPINE).neighbor.unwrap().system_id, PEER);
    net.configure(cable, SPINE, |link| link.mtu = 9000);
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
    assert!(net.link(cable, SPINE).last_error.is_none());
}

#[test]
fn a_neighbour_without_a_level_is_refused() {
    assert_refused(&meet(|peer| peer.level = None), "the neighbour has no level yet");
}

#[test]
fn levels_more_than_one_apart_are_refused_unless_one_is_a_leaf() {
    for level in [3, 7] {
        let net = meet(|peer| peer.level = Some(Level(level)));
        assert_refused(&net, &format!("level 5 here, {level} there: too far apart"));
    }
    for level in [0, 4, 5, 6] {
        assert_eq!(meet(|peer| peer.level = Some(Level(level))).state(SPINE, PEER), LinkState::ThreeWay);
    }
}

#[test]
fn a_leaf_keeps_only_its_highest_parents() {
    let mut net = chain();
    let shortcut = net.connect(LEAF, TOF);
    net.settle();
    assert_eq!(net.state(LEAF, TOF), LinkState::ThreeWay);
    assert_eq!(net.complaint(LEAF, SPINE), "level 23 there, but this leaf has a parent at level 24");
    net.set_carrier(shortcut, false);
    net.settle();
    assert_eq!(net.state(LEAF, SPINE), LinkState::ThreeWay);
}

#[test]
fn leaves_are_adjacent_only_if_both_allow_it() {
    for (role, claim, state) in [
        (Role::LeafToLeaf, Hierarchy::LEAF_TO_LEAF, LinkState::ThreeWay),
        (Role::LeafToLeaf, Hierarchy::LEAF_ONLY, LinkState::OneWay),
        (Role::Leaf, Hierarchy::LEAF_TO_LEAF, LinkState::OneWay),
    ] {
        let mut net = lone(LEAF, role);
        net.add_peer(PEER, Some(0), LEAF);
        net.peer(PEER).lie.node_capabilities.hierarchy_indications = Some(claim);
        net.run_for(secs(3));
        assert_eq!(net.state(LEAF, PEER), state, "{role:?} and {claim:?}");
    }
}

#[test]
fn a_lie_needs_ttl_1_or_255_even_where_any_ttl_is_accepted() {
    assert_eq!(meet(|peer| peer.ttl = 255).state(SPINE, PEER), LinkState::ThreeWay);
    let mut net = meet(|peer| peer.ttl = 64);
    net.configure(net.cable(SPINE, PEER), SPINE, |link| link.accept_any_ttl = true);
    net.run_for(secs(5));
    assert_refused(&net, "TTL 64, not 1 or 255: across a router, use [[listen]] and [[uplink]]");
}

#[test]
fn flooding_needs_ttl_1_or_255_unless_any_ttl_is_accepted() {
    let mut net = spine_with_peer(0);
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(0), "value");
    for accept_any_ttl in [false, true] {
        net.configure(net.cable(SPINE, PEER), SPINE, |link| link.accept_any_ttl = accept_any_ttl);
        net.peer(PEER).ttl = 64;
        net.send_tie(PEER, &tie);
        net.peer(PEER).ttl = 1;
        net.run_for(secs(1));
        assert_eq!(net.north(SPINE, key(0), PEER).is_some(), accept_any_ttl);
    }
    assert_eq!((net.dropped(SPINE, "ttl"), net.adjacencies_lost()), (1, 0));
}

#[test]
fn ties_are_ignored_without_an_adjacency() {
    let mut net = meet(|peer| peer.reflects_neighbor = false);
    let tie = ScriptedTie::keys(North, PEER, 4).with(key(0), "value");
    flood(&mut net, PEER, &tie);
    assert!(net.tie(SPINE, tie.id).is_none());
    assert_eq!(net.dropped(SPINE, "no-adjacency"), 1);
}

#[test]
fn malformed_packets_are_counted_and_change_nothing() {
    let mut net = spine_with_peer(0);
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(0), "value");
    let whole = net.peer(PEER).encode_tie(&tie);
    (0..whole.len()).for_each(|len| net.send_bytes(PEER, Channel::Flood, whole[..len].to_vec()));
    net.run_for(secs(1));
    assert_eq!(net.dropped(SPINE, "malformed"), whole.len() as u64);
    assert!(net.tie(SPINE, tie.id).is_none());
    assert_eq!(net.adjacencies_lost(), 0);
}

#[test]
fn the_fabric_id_that_the_rfc_leaves_undefined_is_a_sixteen_bit_one() {
    let net = meet(|_| {});
    const FIELD_35_I16_VALUE_1: [u8; 5] = [6, 0, 35, 0, 1];
    assert!(net.log()[0].bytes.windows(5).any(|bytes| bytes == FIELD_35_I16_VALUE_1));
}
