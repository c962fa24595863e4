//! What a neighbour may do, or expects, if it follows RFC 9692 and nothing else.

use rift_proto::wire::{Element, NodeFlags, Set};

use crate::fabrics::*;

#[test]
fn a_request_for_a_purge_compares_as_older_by_figure_16() {
    let mut net = spine_with_peer(0);
    net.join_peer(PEER_2, 24, SPINE);
    let tie = ScriptedTie::keys(North, PEER, 0).seq(10);
    flood(&mut net, PEER, &tie.clone().with(key(0), "deleted"));
    let purge = tie.seq(11).lifetime(300).header();
    for from in [PEER_2, PEER] {
        net.send_tide(from, vec![purge]);
        net.run_for(millis(100));
    }
    let request =
        net.sent(SPINE, PEER).flat_map(Captured::tire).rfind(|it| it.remaining_lifetime == 0).unwrap();
    assert_eq!((request.header.tieid, request.header.seq_nr.0), (purge.header.tieid, 10));
}

#[test]
fn a_foreign_key_that_is_advertised_throughout_shows_throughout() {
    let moves = [(0x7a00_0001, 0x3100_0001), (0x0200_0001, 0x0100_0001), (0x0100_0001, 1), (1, 0x0300_0001)];
    for (from, to) in moves {
        let mut net = chain_over_peer();
        let watch = net.watch(TOF, Filter::default());
        let tie = |number| ScriptedTie::keys(North, PEER, 0).number(number);
        flood(&mut net, PEER, &tie(from).with(key(0), "old"));
        flood(&mut net, PEER, &tie(to).with(key(0), "new"));
        flood(&mut net, PEER, &tie(from).seq(2));
        assert_eq!(story(&net, watch, key(0)), ["old", "new"], "{from:#x} to {to:#x}");
    }
}

#[test]
fn numbers_that_rift_kvd_never_uses_have_no_meaning_even_from_a_node_that_looks_like_it() {
    let mut net = chain_over_peer();
    let mut lookalike = ScriptedTie::node(North, PEER, 0, &[(SPINE, 23)]).seq(2);
    let Element::Node(node) = &mut lookalike.element else { unreachable!() };
    (node.name, node.flags) = (Some("peer".into()), Some(NodeFlags { overload: true }));
    node.neighbors.0[0].1.link_ids = Some(Set(Vec::new()));
    flood(&mut net, PEER, &lookalike);
    let tie = |number| ScriptedTie::keys(North, PEER, 0).number(number);
    for step in [
        tie(0x7a00_0001).with(key(0), "value"),
        tie(0x3100_0001).with(key(0), "value"),
        tie(0x7a00_0001).seq(2),
    ] {
        flood(&mut net, PEER, &step);
        assert_shows(net.north(TOF, key(0), PEER), "value");
    }
}

#[test]
fn an_own_tie_with_the_same_number_is_superseded_only_if_its_content_differs() {
    let mut net = spine_with_peer(0);
    net.put_south(SPINE, key(0), "present");
    net.run_for(secs(1));
    let own = echo(tie_with(&net, SPINE, key(0)));
    flood(&mut net, PEER, &own);
    assert_eq!(net.tie(SPINE, own.id).unwrap().seq_nr.0, own.seq);
    flood(&mut net, PEER, &own.clone().with(key(1), "from an earlier run"));
    let answer = tie_with(&net, SPINE, key(0));
    assert!(echo(answer).seq > own.seq && !answer.carries(key(1)));
}

#[test]
fn a_link_of_infinite_or_invalid_cost_leads_nowhere() {
    for (cost, is_usable) in [(0, false), (0x7fff_fffe, true), (0x7fff_ffff, false), (u32::MAX, false)] {
        for (direction, level) in [(North, 0), (South, 24)] {
            let mut net = spine_with_peer(level);
            let mut listing = ScriptedTie::node(direction, PEER, level, &[(SPINE, 23)]).seq(2);
            let Element::Node(node) = &mut listing.element else { unreachable!() };
            node.neighbors.0[0].1.cost = cost;
            flood(&mut net, PEER, &ScriptedTie::keys(direction, PEER, level).with(key(0), "value"));
            flood(&mut net, PEER, &listing);
            assert_eq!(net.node(SPINE).view().len(direction) == 1, is_usable, "{direction} at {cost:#x}");
        }
    }
}

#[test]
fn parallel_links_to_one_neighbour_are_in_one_node_tie() {
    for (leaves, links) in [(13, 2), (1, 25), (14, 8)] {
        let ids = Vec::from_iter((1..=leaves).map(|number| SystemId(number << 8 | 0x10)));
        let net = {
            let mut net = fabric(&[(SPINE, TOF)]);
            ids.iter().for_each(|&leaf| net.add_node(leaf, Role::Leaf));
            (0..links).for_each(|_| ids.iter().for_each(|&leaf| _ = net.connect(leaf, SPINE)));
            net.settle();
            net
        };
        let own = net.sent(SPINE, TOF).filter(|packet| packet.packet.header.sender == SPINE);
        let latest: std::collections::BTreeMap<_, _> =
            own.filter_map(|packet| packet.tie_id().zip(packet.node_element())).collect();
        for leaf in ids {
            let entries = latest.values().flat_map(|node| &node.neighbors.0).filter(|entry| entry.0 == leaf);
            assert_eq!(Vec::from_iter(entries.map(|entry| entry.1.bandwidth)), [100 * links]);
        }
    }
}

#[test]
fn during_the_hold_down_the_level_is_not_offered_to_where_it_came_from() {
    let mut net = lone(SPINE, Role::Auto);
    net.join_peer(PEER, 23, SPINE);
    net.join_peer(PEER_2, 0, SPINE);
    net.clear_records();
    net.peer(PEER).level = None;
    net.run_for(secs(5));
    assert_eq!(net.level(SPINE), None);
    let mut with_a_level = net.sent(SPINE, PEER).filter(|packet| packet.packet.header.level.is_some());
    assert!(with_a_level.all(|packet| packet.lie().is_none_or(|lie| lie.not_a_ztp_offer)));
}

#[test]
fn a_neighbour_that_restarts_with_a_slightly_lower_nonce_is_heard_at_once() {
    let mut net = spine_with_peer(0);
    let peer = net.peer(PEER);
    (peer.outer.nonce_local, peer.lie.neighbor, peer.reflects_neighbor) =
        (peer.outer.nonce_local - 3, None, false);
    net.send_lie(PEER);
    net.run_for(millis(1));
    assert_eq!(net.state(SPINE, PEER), LinkState::TwoWay);
}

#[test]
fn a_late_copy_of_an_earlier_lie_does_not_end_the_adjacency() {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    net.add_peer(PEER, Some(0), SPINE);
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
    let peer = net.peer(PEER);
    (peer.outer.nonce_local, peer.lie.neighbor, peer.reflects_neighbor) =
        (peer.outer.nonce_local - 1, None, false);
    net.send_lie(PEER);
    net.run_for(millis(1));
    assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
}

#[test]
fn a_parent_may_be_above_level_24() {
    for (role, level, own) in [(Role::Leaf, 30, 0), (Role::Auto, 30, 29), (Role::Fixed(Level(24)), 25, 24)] {
        let mut net = lone(LEAF, role);
        net.join_peer(PEER, level, LEAF);
        flood(&mut net, PEER, &ScriptedTie::keys(South, PEER, level).with(key(0), "value"));
        assert_eq!(net.level(LEAF), Some(own));
        assert_shows(net.south(LEAF, key(0)), "value");
    }
}

#[test]
fn a_purge_of_any_type_has_a_member_in_its_union() {
    let mut net = spine_with_peer(24);
    for tietype in (2..=12).map(TieType) {
        let mut tie = ScriptedTie::prefixes(North, SPINE, 23).number(77);
        tie.id.tietype = tietype;
        flood(&mut net, PEER, &tie);
        let purge = net.sent(SPINE, PEER).rfind(|packet| packet.tie_id() == Some(tie.id)).unwrap();
        assert_ne!(purge.tie().unwrap().element, Element::Unknown, "{tietype}");
    }
}

#[test]
fn the_fabric_id_is_in_lies_and_node_ties() {
    let mut net = chain();
    net.start_with(LEAF, |config| config.fabric_id = 7);
    net.settle();
    let own = || net.sent(LEAF, SPINE).filter(|packet| packet.packet.header.sender == LEAF);
    assert_eq!(own().filter_map(Captured::lie).next_back().unwrap().fabric_id, 7);
    assert_eq!(own().filter_map(Captured::node_element).next_back().unwrap().fabric_id, 7);
}

/// It has a newer instance that it may not send this way, so by 6.3.3.1.4 it does not answer at all.
#[test]
fn a_former_parents_node_tie_is_not_repeated_to_a_parent_that_ignores_it() {
    let mut net = fabric(&[(SPINE, TOF)]);
    let stale = ScriptedTie::node(South, TOF, 24, &[]).id;
    net.crash(TOF);
    net.run_for(secs(5));
    net.join_peer(PEER, 24, SPINE);
    net.peer(PEER).refuses = Some(TOF);
    let mut request = ScriptedTie::node(South, TOF, 24, &[]).header();
    request.remaining_lifetime = 0;
    net.clear_records();
    net.send_tire(PEER, vec![request]);
    net.run_for(secs(30));
    assert_eq!(copies_sent(&net, SPINE, PEER, stale), 1);
}

#[test]
fn a_tie_is_not_repeated_to_a_neighbour_that_lists_a_newer_one() {
    let mut net = spine_with_peer(0);
    net.peer(PEER).refuses = Some(PEER_2);
    net.join_peer(LEAF, 0, SPINE);
    let reflected = ScriptedTie::node(South, PEER_2, 23, &[(LEAF, 0)]);
    flood(&mut net, LEAF, &reflected);
    assert!(copies_sent(&net, SPINE, PEER, reflected.id) > 0);
    net.send_tide(PEER, vec![reflected.clone().seq(9).header()]);
    net.run_for(secs(1));
    net.clear_records();
    net.run_for(secs(30));
    assert_eq!(copies_sent(&net, SPINE, PEER, reflected.id), 0);
}

/// A child sends again whatever a TIDE leaves out, and requests whatever it lists in vain.
#[test]
fn a_higher_nodes_tie_is_listed_only_to_the_child_that_reflected_it() {
    let mut net = spine_with_peer(0);
    net.join_peer(LEAF, 0, SPINE);
    let reflected = ScriptedTie::node(South, PEER_2, 24, &[(PEER, 0)]);
    flood(&mut net, PEER, &reflected);
    net.clear_records();
    net.run_for(secs(10));
    let is_listed = |child| net.sent(SPINE, child).any(|packet| packet.lists(reflected.id));
    assert_eq!([PEER, LEAF].map(is_listed), [true, false]);
}
