//! TIDEs, TIREs and relaying (RFC 9692 6.3.3.1), with the places where the RFC's text is a trap.

use rift_proto::Channel;
use rift_proto::wire::{Content, Packet, Tide, TiePacket};

use crate::fabrics::*;

/// The TIDEs of the first whole round that `from` sent.
fn first_round(net: &Network, from: SystemId, to: SystemId) -> Vec<Tide> {
    let tides = net.sent(from, to).filter_map(Captured::tide);
    let mut round: Vec<_> = tides.skip_while(|tide| tide.start_range != TieId::MIN.into()).cloned().collect();
    round.truncate(
        1 + round.iter().position(|tide| tide.end_range == TieId::MAX.into()).expect("no last TIDE"),
    );
    round
}

#[test]
fn tides_span_the_range_that_peers_use() {
    let mut net = chain();
    net.run_for(secs(6));
    let [tide] = &first_round(&net, LEAF, SPINE)[..] else { panic!("a small database takes one TIDE") };
    let ends =
        [tide.start_range, tide.end_range].map(|id| (id.direction, id.originator.0, id.tietype.0, id.tie_nr));
    assert_eq!(ends, [(1, 0, 2, 0), (2, u64::MAX, 7, u32::MAX)]);
}

#[test]
fn tides_tile_the_whole_range_in_unsigned_order() {
    const HIGH_LEAF: SystemId = SystemId(1 << 63 | 0x13);
    let mut net = fabric(&[(LEAF, SPINE), (HIGH_LEAF, SPINE), (SPINE, TOF)]);
    put_bulk(&mut net, LEAF, 50);
    put_bulk(&mut net, HIGH_LEAF, 50);
    net.settle();
    net.clear_records();
    net.run_for(secs(11));
    let round = first_round(&net, SPINE, TOF);
    assert!(round.len() > 2);
    for [tide, next] in round.array_windows() {
        let (end, start) = (TieId::from(tide.end_range), TieId::from(next.start_range));
        assert!(
            start == end || start == TieId { tie_nr: end.tie_nr + 1, ..end },
            "{end} is followed by {start}"
        );
    }
    let listed: Vec<_> =
        round.iter().flat_map(|tide| &tide.headers).map(|entry| entry.header.tieid).collect();
    assert!(listed.is_sorted_by_key(|id| (id.direction, id.originator.0, id.tietype, id.tie_nr)));
    assert!(
        net.ties(SPINE).iter().filter(|tie| tie.id.direction == North).all(|tie| listed.contains(&tie.id))
    );
}

#[test]
fn tides_are_exchanged_as_soon_as_an_adjacency_is_up_and_then_every_five_seconds() {
    let mut net = chain();
    net.add_node(LEAF_2, Role::Leaf);
    net.connect(LEAF_2, SPINE);
    let tides = |net: &Network, from, to| net.sent(from, to).filter_map(Captured::tide).count();
    assert!(net.run_until(|net| tides(net, LEAF_2, SPINE) > 0 && tides(net, SPINE, LEAF_2) > 0) < millis(5));
    net.settle();
    net.clear_records();
    net.run_for(secs(100));
    assert!((18..=22).contains(&tides(&net, LEAF_2, SPINE)));
}

#[test]
fn a_tide_out_of_order_resets_the_adjacency() {
    let mut net = spine_with_peer(0);
    let tie = ScriptedTie::keys(North, PEER, 0);
    net.send_tide(PEER, vec![tie.clone().number(2).header(), tie.header()]);
    net.run_for(millis(10));
    assert_eq!((net.dropped(SPINE, "unsorted-tide"), net.adjacencies_lost()), (1, 1));
}

#[test]
fn what_a_tide_lacks_or_has_older_is_sent_and_what_it_has_is_not() {
    let mut net = spine_with_peer(24);
    net.put_north(SPINE, key(0), "value");
    net.run_for(secs(1));
    let tie = echo(tie_with(&net, SPINE, key(0)));
    for (headers, copies) in
        [(vec![tie.header()], 0), (vec![], 1), (vec![tie.clone().seq(tie.seq - 1).header()], 1)]
    {
        net.clear_records();
        net.send_tide(PEER, headers);
        net.run_for(secs(2));
        assert_eq!(copies_sent(&net, SPINE, PEER, tie.id), copies);
    }
}

#[test]
fn a_parents_north_tie_is_not_sent_back_each_time_its_tide_leaves_it_out() {
    let mut net = spine_with_peer(24);
    let from_when_it_was_below = ScriptedTie::keys(North, PEER, 22).with(key(0), "value");
    flood(&mut net, PEER, &from_when_it_was_below);
    assert!(net.tie(SPINE, from_when_it_was_below.id).is_some());
    net.send_tide(PEER, Vec::new());
    net.run_for(secs(1));
    assert_eq!(copies_sent(&net, SPINE, PEER, from_when_it_was_below.id), 0);
}

#[test]
fn a_request_with_lifetime_zero_is_answered_even_for_a_purged_tie() {
    let mut net = spine_with_peer(24);
    net.put_north(SPINE, key(0), "value");
    net.run_for(secs(1));
    let id = tie_with(&net, SPINE, key(0)).tie_id().unwrap();
    net.delete(SPINE, North, key(0));
    net.run_for(secs(1));
    let purge = echo(net.sent(SPINE, PEER).rfind(|packet| packet.tie_id() == Some(id)).unwrap());
    assert!(purge.lifetime <= 300);
    net.clear_records();
    net.send_tire(PEER, vec![purge.lifetime(0).header()]);
    net.run_for(secs(1));
    assert_eq!(copies_sent(&net, SPINE, PEER, id), 1);
}

#[test]
fn an_older_tie_is_answered_with_the_newer_one() {
    let mut net = spine_with_peer(24);
    let tie = ScriptedTie::keys(South, PEER, 24);
    flood(&mut net, PEER, &tie.clone().with(key(0), "newer").seq(5));
    flood(&mut net, PEER, &tie.with(key(0), "older").seq(4));
    assert_shows(net.south(SPINE, key(0)), "newer");
    assert!(net.sent(SPINE, PEER).any(|packet| packet.carries(key(0)) && echo(packet).seq == 5));
}

#[test]
fn a_relayed_tie_keeps_its_originators_header_and_is_accepted_with_it() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let header = tie_with(&net, SPINE, key(0)).packet.header;
    assert_eq!((header.sender, header.level), (LEAF, Some(Level(0))));
    assert_shows(net.north(TOF, key(0), LEAF), "value");
}

#[test]
fn prefixes_unknown_types_and_unknown_fields_are_relayed_byte_for_byte() {
    const OUTER_HEADER_LEN: usize = 16;
    const FIELD_99_BYTE_7_THEN_STOP: [u8; 5] = [3, 0, 99, 7, 0];
    let mut net = chain_over_peer();
    for tietype in [TieType::PREFIX, TieType(6), TieType::KEY_VALUE, TieType(42)] {
        let mut tie = ScriptedTie::prefixes(North, PEER, 0);
        tie.id.tietype = tietype;
        let mut bytes = net.peer(PEER).encode_tie(&tie);
        bytes.pop();
        bytes.extend(FIELD_99_BYTE_7_THEN_STOP);
        net.send_bytes(PEER, Channel::Flood, bytes.clone());
        net.run_for(secs(1));
        let relayed = net.sent(SPINE, TOF).find(|packet| packet.tie_id() == Some(tie.id)).unwrap();
        assert_eq!(relayed.bytes[OUTER_HEADER_LEN..], bytes[OUTER_HEADER_LEN..]);
    }
}

#[test]
fn a_tie_without_a_level_is_discarded() {
    let mut net = spine_with_peer(0);
    let tie = ScriptedTie { level: None, ..ScriptedTie::keys(North, PEER, 0).with(key(0), "value") };
    flood(&mut net, PEER, &tie);
    assert_eq!((net.north(SPINE, key(0), PEER), net.dropped(SPINE, "no-level")), (None, 1));
}

#[test]
fn a_tie_in_the_envelope_of_another_packet_is_malformed() {
    let mut net = spine_with_peer(0);
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(0), "value");
    let content = Content::Tie(TiePacket { header: tie.header().header, element: tie.element });
    let bytes = net.peer(PEER).outer.encode(&Packet::new(PEER, tie.level, content), None, None);
    net.send_bytes(PEER, Channel::Flood, bytes);
    net.run_for(secs(1));
    assert_eq!((net.north(SPINE, key(0), PEER), net.dropped(SPINE, "malformed")), (None, 1));
}

#[test]
fn old_content_shows_while_only_the_newer_header_has_come_from_above() {
    let mut net = diamond();
    let watch = net.watch(SPINE, Filter::default());
    net.put_north(LEAF, key(0), "old");
    net.settle();
    let slow_path = net.cable(LEAF, SPINE);
    net.drop_if(slow_path, |packet| packet.carries(key(0)));
    net.put_north(LEAF, key(0), "new");
    net.run_for(secs(12));
    let newer = echo(tie_with(&net, LEAF, key(0)));
    assert_eq!(net.tie(SPINE, newer.id).unwrap().seq_nr.0, newer.seq);
    assert_shows(net.north(SPINE, key(0), LEAF), "old");
    net.drop_nothing(slow_path);
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["old", "new"]);
}

#[test]
fn node_ties_are_split_when_they_outgrow_a_packet() {
    let leaves: Vec<_> = (1..=100).map(|number| SystemId(number << 8 | 0x10)).collect();
    let cables: Vec<_> = leaves.iter().map(|&leaf| (leaf, SPINE)).chain([(SPINE, TOF)]).collect();
    let mut net = fabric(&cables);
    let is_node_tie = |id: TieId| (id.direction, id.originator, id.tietype) == (North, SPINE, TieType::NODE);
    assert!(net.ties(TOF).iter().filter(|tie| is_node_tie(tie.id)).count() > 1);
    assert_eq!(net.node(TOF).fabric().known_node(SPINE).unwrap().neighbors.len(), 101);

    leaves.iter().for_each(|&leaf| net.put_north(leaf, key(0), "value"));
    net.settle();
    let watch = net.watch(TOF, Filter::default());
    net.crash(leaves[0]);
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["-"], "no other leaf may drop out of the Node TIEs meanwhile");
}

#[test]
fn node_ties_give_the_link_ids_of_every_parallel_link() {
    let mut net = fabric(&[(LEAF, TOF)]);
    let cables = [net.cable(LEAF, TOF), net.connect(LEAF, TOF)];
    net.settle();
    let own = net.sent(LEAF, TOF).filter(|packet| packet.packet.header.sender == LEAF);
    let [(TOF, parent)] = &own.filter_map(Captured::node_element).next_back().unwrap().neighbors.0[..] else {
        panic!("the leaf has one neighbour");
    };
    let pairs: Vec<_> =
        parent.link_ids.as_ref().unwrap().0.iter().map(|ids| (ids.local_id, ids.remote_id)).collect();
    assert_eq!(pairs, cables.map(|cable| (net.link_id(cable, LEAF), net.link_id(cable, TOF))));
}

/// The originator's level has changed, so the parent neither lists the newer instance nor sends it.
#[test]
fn a_south_node_tie_is_not_reflected_again_to_a_parent_that_has_a_newer_one() {
    let mut net = spine_with_peer(24);
    net.join_peer(PEER_2, 24, SPINE);
    let tie = |seq| ScriptedTie::node(South, PEER_2, 24, &[(SPINE, 23)]).seq(seq);
    flood(&mut net, PEER_2, &tie(1000));
    net.send_tire(PEER, vec![tie(1001).header()]);
    net.run_for(millis(100));
    net.clear_records();
    net.send_tide(PEER, Vec::new());
    net.run_for(millis(100));
    assert_eq!(copies_sent(&net, SPINE, PEER, tie(0).id), 0);
}

#[test]
fn the_tides_of_a_large_idle_database_leave_in_batches() {
    let mut net = fabric(&[(LEAF, TOF)]);
    put_bulk(&mut net, LEAF, 10_000);
    net.run_for(secs(15));
    net.clear_records();
    net.run_for(secs(10));
    let mut times = Vec::from_iter(net.sent(TOF, LEAF).filter(|it| it.tide().is_some()).map(|it| it.at));
    let tides = times.len();
    times.dedup();
    assert!(tides > 300 && times.len() <= 200, "{tides} TIDEs woke the node {} times", times.len());
}
