//! A deleted key stays gone though the spine is one that does only what RFC 9692 says.

use crate::fabrics::*;

/// `PEER` relays between `LEAF` and `TOF`, and the leaf has published `key(0)`.
fn across_a_literal_spine() -> Network {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_node(TOF, Role::TopOfFabric);
    net.add_relay(PEER, Level(23), None);
    net.connect(LEAF, PEER);
    net.connect(PEER, TOF);
    net.put_north(LEAF, key(0), "deleted");
    net.settle();
    assert_shows(net.north(TOF, key(0), LEAF), "deleted");
    net
}

#[track_caller]
fn assert_gone_within(net: &mut Network, seconds: u64) {
    net.run_for(secs(seconds));
    assert!(net.node(TOF).fabric().known_node(LEAF).unwrap().reachable);
    assert_eq!(net.north(TOF, key(0), LEAF), None);
    net.settle();
}

#[test]
fn a_key_deleted_while_it_was_down_stays_gone_after_restarts_and_long_waits() {
    for (restarts, wait) in [(1, 5), (3, 5), (0, 400), (1, 400)] {
        let mut net = across_a_literal_spine();
        net.crash_relay(PEER);
        net.delete(LEAF, North, key(0));
        for _ in 0..restarts {
            net.run_for(secs(1));
            net.start(LEAF);
        }
        net.run_for(secs(wait));
        net.start_relay(PEER);
        assert_gone_within(&mut net, 10);
    }
}

#[test]
fn a_key_deleted_while_it_was_cut_off_from_the_top_stays_gone() {
    let mut net = across_a_literal_spine();
    net.cut(net.cable(PEER, TOF));
    net.delete(LEAF, North, key(0));
    net.run_for(secs(400));
    net.mend(net.cable(PEER, TOF));
    assert_gone_within(&mut net, 10);
}

#[test]
fn a_stale_key_that_returns_where_the_leaf_cannot_see_it_goes_within_minutes() {
    let mut net = across_a_literal_spine();
    net.add_node(TOF_2, Role::TopOfFabric);
    let ring = net.connect(TOF, TOF_2);
    net.settle();
    net.cut(ring);
    net.delete(LEAF, North, key(0));
    net.run_for(secs(400));
    net.mend(ring);
    assert_gone_within(&mut net, 300);
}

#[test]
fn purges_are_repeated_only_while_an_old_copy_could_live() {
    let mut net = across_a_literal_spine();
    net.delete(LEAF, North, key(0));
    net.settle();
    let used = net.node(LEAF).used_tie_numbers();
    net.jump(WEEK);
    net.settle();
    net.clear_records();
    net.run_for(secs(1300));
    assert_eq!(net.traffic().ties, 0);
    assert_ne!(net.node(LEAF).used_tie_numbers(), used);
}

/// rift-python does not even follow the RFC here.
#[test]
fn a_restarted_node_outdoes_its_old_ties_though_no_one_tells_it_their_numbers() {
    let mut net = lone(LEAF, Role::Leaf);
    net.join_peer(PEER, 23, LEAF);
    put_bulk(&mut net, LEAF, 8);
    let own = |net: &Network| {
        let sent =
            net.sent(LEAF, PEER).filter_map(Captured::tie).filter(|tie| tie.header.tieid.direction == North);
        std::collections::BTreeMap::from_iter(sent.map(|tie| (tie.header.tieid, tie.header.seq_nr.0)))
    };
    for deleted in 1000..1004 {
        net.run_for(secs(10));
        let before = own(&net);
        net.delete(LEAF, North, key(deleted));
        net.start(LEAF);
        net.clear_records();
        net.run_for(secs(10));
        let after = own(&net);
        assert!(before.len() == 9 && before.iter().all(|(id, seq)| after[id] > *seq), "{before:?} {after:?}");
    }
}

#[test]
fn a_node_without_north_keys_outdoes_its_old_node_tie_too() {
    let mut net = lone(LEAF, Role::Leaf);
    net.join_peer(PEER, 23, LEAF);
    let id = ScriptedTie::node(North, LEAF, 0, &[]).id;
    for _ in 0..8 {
        let before = net.tie(LEAF, id).unwrap().seq_nr.0;
        net.start(LEAF);
        net.run_for(secs(10));
        assert!(net.tie(LEAF, id).unwrap().seq_nr.0 > before);
    }
    let stored = net.node(LEAF).used_tie_numbers();
    net.jump(WEEK);
    net.run_for(secs(700));
    assert_eq!(net.node(LEAF).used_tie_numbers(), stored, "an idle node has nothing to write");
}

/// By 6.3.3.1.4 it does not acknowledge an older North TIE, and only its TIDE tells of the newer one.
#[test]
fn a_parent_that_answers_requests_has_a_minute_for_its_first_tide() {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_peer(PEER, Some(23), LEAF);
    (net.peer(PEER).acknowledges, net.peer(PEER).owes_tide) = (false, false);
    let theirs = ScriptedTie::node(South, PEER, 23, &[(LEAF, 0)]);
    let stalled_at = (0..900).find(|_| {
        net.clear_records();
        net.run_for(millis(100));
        if net.sent(LEAF, PEER).any(|packet| packet.requests(theirs.id)) {
            net.send_tie(PEER, &theirs);
        }
        net.adjacencies_lost() > 0
    });
    assert!(stalled_at.is_some_and(|tenths| (600..700).contains(&tenths)), "{stalled_at:?}");
}
