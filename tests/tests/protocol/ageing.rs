//! Lifetimes, refresh, purging, rollover, and superseding after a restart (RFC 9692 6.3.7).

use crate::fabrics::*;

/// Lets days pass without the adjacencies timing out, by way of the longest hold time.
fn pass_days(net: &mut Network, days: u32) {
    for (node, other) in [(LEAF, SPINE), (SPINE, LEAF), (SPINE, TOF), (TOF, SPINE)] {
        net.configure(net.cable(node, other), node, |link| link.hold_time = u16::MAX);
    }
    for _ in 0..2 * days {
        net.run_for(secs(2));
        net.jump(secs(12 * 3600));
    }
    net.run_for(secs(2));
}

#[test]
fn a_tie_and_its_keys_expire_with_its_lifetime() {
    let mut net = chain_over_peer();
    let watch = net.watch(SPINE, Filter::default());
    let tie = ScriptedTie::keys(North, PEER, 0).with(key(0), "brief").lifetime(30);
    flood(&mut net, PEER, &tie);
    assert_shows(net.north(TOF, key(0), PEER), "brief");
    let lived = net.run_until(|net| net.north(SPINE, key(0), PEER).is_none());
    assert!((secs(29)..secs(32)).contains(&lived), "{lived:?}");
    assert_eq!(net.notices(watch).last().unwrap().value, Err(Removal::Expired));
    net.run_for(secs(10));
    assert!(net.tie(SPINE, tie.id).is_none() && net.tie(TOF, tie.id).is_none());
}

#[test]
fn a_tie_is_passed_on_with_what_is_left_of_its_lifetime() {
    let mut net = chain_over_peer();
    flood(&mut net, PEER, &ScriptedTie::keys(North, PEER, 0).with(key(0), "value").lifetime(1000));
    net.run_for(secs(100));
    net.start(TOF);
    net.run_until(|net| net.north(TOF, key(0), PEER).is_some());
    assert!((890..=900).contains(&echo(tie_with(&net, SPINE, key(0))).lifetime));
}

#[test]
fn own_ties_are_refreshed_long_before_they_expire() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "north");
    net.put_south(TOF, key(1), "south");
    net.settle();
    let first = echo(tie_with(&net, LEAF, key(0)));
    assert!(WEEK - secs(first.lifetime.into()) <= secs(1));
    let watches = [LEAF, TOF].map(|node| net.watch(node, Filter::default()));
    pass_days(&mut net, 20);
    net.settle();
    assert!((3..20).contains(&(echo(tie_with(&net, LEAF, key(0))).seq - first.seq)));
    assert_eq!(watches.map(|watch| net.notices(watch).len()), [0, 0]);
}

#[test]
fn a_fabric_recovers_from_a_suspension_longer_than_every_lifetime() {
    let mut net = diamond();
    net.put_north(LEAF, key(0), "north");
    net.put_south(TOF, key(1), "south");
    net.settle();
    net.jump(2 * WEEK);
    net.settle();
    assert_shows(net.north(TOF, key(0), LEAF), "north");
    assert_shows(net.south(LEAF, key(1)), "south");
}

#[test]
fn a_dead_nodes_ties_age_out() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "value");
    net.settle();
    net.crash(LEAF);
    let holds_its_ties = |net: &Network| net.ties(TOF).iter().any(|tie| tie.id.originator == LEAF);
    pass_days(&mut net, 6);
    assert!(holds_its_ties(&net));
    pass_days(&mut net, 2);
    assert!(!holds_its_ties(&net));
    assert!(net.node(TOF).fabric().known_node(LEAF).is_none());
}

#[test]
fn an_emptied_tie_is_purged_and_then_forgotten_everywhere() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let full = echo(tie_with(&net, LEAF, key(0)));
    net.delete(LEAF, North, key(0));
    net.settle();
    let purged = net.tie(TOF, full.id).unwrap();
    assert!(purged.keys == 0 && purged.remaining_lifetime <= 300 && purged.seq_nr.0 > full.seq);
    net.run_for(secs(300));
    assert!([LEAF, SPINE, TOF].iter().all(|&node| net.tie(node, full.id).is_none()));
    assert_goes_quiet(&mut net);
}

#[test]
fn first_sequence_numbers_are_random_and_below_two_to_the_thirty() {
    let mut net = lone(LEAF, Role::Leaf);
    net.put_north(LEAF, key(0), "value");
    let firsts: std::collections::BTreeSet<_> = (0..20)
        .map(|_| {
            net.start(LEAF);
            net.run_for(millis(1));
            net.ties(LEAF).iter().find(|tie| tie.keys == 1).unwrap().seq_nr.0
        })
        .collect();
    assert!(firsts.len() == 20 && firsts.iter().all(|&seq| seq < 1 << 30), "{firsts:?}");
}

#[test]
fn received_sequence_numbers_roll_over() {
    let mut net = chain_over_peer();
    for (seq, shown) in [(u64::MAX - 1, u64::MAX - 1), (u64::MAX, u64::MAX), (0, 0), (u64::MAX, 0), (1, 1)] {
        flood(&mut net, PEER, &ScriptedTie::keys(North, PEER, 0).with(key(0), seq.to_string()).seq(seq));
        assert_shows(net.north(TOF, key(0), PEER), &shown.to_string());
    }
}

#[test]
fn own_sequence_numbers_roll_over() {
    let mut net = spine_with_peer(24);
    net.put_north(SPINE, key(0), "value");
    net.run_for(secs(1));
    for seq in [1 << 62, 1 << 63, 3 << 62, u64::MAX] {
        let newer = echo(tie_with(&net, SPINE, key(0))).seq(seq);
        net.send_tide(PEER, vec![newer.header()]);
        net.run_for(secs(5));
        let step = echo(tie_with(&net, SPINE, key(0))).seq.wrapping_sub(seq);
        assert!((1..1 << 31).contains(&step), "{seq} was answered with {step} more");
    }
}

#[test]
fn a_newer_copy_of_an_own_tie_is_superseded_with_the_present_content() {
    let mut net = spine_with_peer(0);
    net.put_south(SPINE, key(0), "present");
    net.run_for(secs(1));
    let own = echo(tie_with(&net, SPINE, key(0)));
    let stale =
        ScriptedTie::keys(South, SPINE, 23).number(own.id.tie_nr).with(key(1), "stale").seq(own.seq + 50);
    flood(&mut net, PEER, &stale);
    assert!(echo(tie_with(&net, SPINE, key(0))).seq > stale.seq);
    assert_eq!(net.south(SPINE, key(1)), None);
}

#[test]
fn an_own_tie_that_is_no_longer_in_use_is_superseded_by_an_empty_one() {
    let mut net = spine_with_peer(24);
    for stale in [ScriptedTie::keys(North, SPINE, 23), ScriptedTie::prefixes(North, SPINE, 23)] {
        let stale = stale.number(77).seq(1 << 40);
        net.send_tide(PEER, vec![stale.header()]);
        net.run_for(secs(1));
        let answer = net.sent(SPINE, PEER).rfind(|packet| packet.tie_id() == Some(stale.id)).unwrap();
        assert!(answer.keys().is_empty() && echo(answer).seq > stale.seq && echo(answer).lifetime <= 300);
    }
}

#[test]
fn a_restarted_node_learns_its_old_sequence_numbers_from_tides() {
    let mut net = chain();
    for life in 0..10 {
        net.wipe(LEAF);
        net.start(LEAF);
        net.put_north(LEAF, key(0), life.to_string());
        assert!(net.run_until(|net| net.north(TOF, key(0), LEAF) == Some(life.to_string())) < secs(3));
        net.settle();
    }
}

/// A suspended machine leaves copies whose ages differ. Where that is about `lifetime_diff2ignore`, the
/// parent's copy counts as newer here and as equal at the originator, which so never supersedes it.
#[test]
fn a_parents_copy_that_merely_lives_longer_is_not_fetched_again_and_again() {
    for is_header_first in [false, true] {
        let mut net = spine_with_peer(0);
        net.join_peer(PEER_2, 24, SPINE);
        let tie = |lifetime| ScriptedTie::keys(North, PEER, 0).with(key(0), "value").lifetime(lifetime);
        for is_header in [is_header_first, !is_header_first] {
            if is_header {
                net.send_tide(PEER_2, vec![tie(10_402).header()]);
            } else {
                net.send_tie(PEER, &tie(10_000));
            }
            net.run_for(millis(100));
        }
        assert_eq!(net.tie(SPINE, tie(0).id).unwrap().state, rift_proto::TieState::Current);
    }
}
