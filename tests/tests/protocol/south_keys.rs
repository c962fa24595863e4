//! The southbound tie-break and re-origination (RFC 9692 6.8.5.1, RFC 9992 3.1).

use rift_proto::PutError;
use rift_proto::wire::SystemIdentifierKv;

use crate::fabrics::*;

fn two_tofs() -> Network {
    fabric(&[(LEAF, SPINE), (SPINE, TOF), (SPINE, TOF_2)])
}

fn split_brains(net: &Network) -> Vec<&Event> {
    net.events(SPINE).iter().filter(|event| matches!(event, Event::SplitBrain { .. })).collect()
}

#[test]
fn the_highest_system_id_wins_compared_unsigned() {
    const HIGH_TOF: SystemId = SystemId(1 << 63 | 0x30);
    let mut net = fabric(&[(SPINE, TOF), (SPINE, TOF_2), (SPINE, HIGH_TOF)]);
    for (tof, winner) in [(TOF_2, TOF_2), (TOF, TOF_2), (HIGH_TOF, HIGH_TOF)] {
        net.put_south(tof, key(0), tof.to_string());
        net.settle();
        assert_shows(net.south(SPINE, key(0)), &winner.to_string());
    }
}

#[test]
fn a_higher_level_beats_a_higher_system_id_and_the_nodes_own_publication() {
    const HIGH_SPINE: SystemId = SystemId(0xf21);
    let mut net = fabric(&[(LEAF, HIGH_SPINE), (HIGH_SPINE, TOF)]);
    net.put_south(HIGH_SPINE, key(0), "spine");
    net.put_south(TOF, key(0), "tof");
    net.settle();
    assert_shows(net.south(HIGH_SPINE, key(0)), "tof");
    assert_shows(net.south(LEAF, key(0)), "tof");
    net.delete(TOF, South, key(0));
    net.settle();
    assert_shows(net.south(LEAF, key(0)), "spine");
}

#[test]
fn three_way_is_not_enough_until_the_parents_node_tie_lists_this_node() {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_peer(PEER, Some(1), LEAF);
    net.run_for(secs(5));
    flood(&mut net, PEER, &ScriptedTie::keys(South, PEER, 1).with(key(0), "value"));
    for (seq, listed, shown) in [(1, LEAF_2, false), (2, LEAF, true), (3, LEAF_2, false)] {
        flood(&mut net, PEER, &ScriptedTie::node(South, PEER, 1, &[(listed, 0)]).seq(seq));
        assert_eq!((net.state(LEAF, PEER), net.south(LEAF, key(0)).is_some()), (LinkState::ThreeWay, shown));
    }
}

#[test]
fn the_winner_is_originated_anew_with_its_target() {
    let mut net = chain();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.settle();
    let passed_on = tie_with(&net, SPINE, key(0));
    assert_eq!(passed_on.tie_id().unwrap().originator, SPINE);
    assert_eq!(passed_on.keys()[0].1.targets, Some(KeyTarget::of(LEAF)));
    assert_eq!(net.south_entry(LEAF, key(0)).unwrap().origin(), SPINE);
}

#[test]
fn fail_over_brings_no_delete_and_no_event_at_all_if_the_values_agree() {
    let mut net = two_tofs();
    for (tof, value) in [(TOF, "standby"), (TOF_2, "active")] {
        net.put_south(tof, key(0), value);
        net.put_south(tof, key(1), "agreed");
    }
    net.settle();
    let watches = [SPINE, LEAF].map(|node| net.watch(node, Filter::default()));
    net.crash(TOF_2);
    net.settle();
    for watch in watches {
        assert_eq!(story(&net, watch, key(0)), ["standby"]);
        assert_eq!(story(&net, watch, key(1)), [""; 0]);
    }
}

#[test]
fn a_value_too_large_for_a_spine_goes_on_alone() {
    let mut net = chain();
    net.start_with(TOF, |config| config.max_tie_size = 9000);
    for node in [SPINE, TOF] {
        net.configure(net.cable(SPINE, TOF), node, |link| link.mtu = 9000);
    }
    net.settle();
    net.put_south(TOF, key(0), padded("large", 8000));
    net.settle();
    net.put_south(SPINE, key(1), "small");
    net.settle();
    assert_eq!(net.south(LEAF, key(0)).unwrap().len(), 8000);
    assert_eq!(tie_with(&net, SPINE, key(0)).keys().len(), 1);
}

#[test]
fn a_value_from_the_same_level_may_win_but_what_goes_south_is_the_best_of_the_rest() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, SPINE_2)]);
    net.put_south(SPINE_2, key(0), "sideways");
    net.settle();
    assert_shows(net.south(SPINE, key(0)), "sideways");
    assert_eq!(net.south(LEAF, key(0)), None);
    net.put_south(SPINE, key(0), "own");
    net.settle();
    assert_shows(net.south(SPINE, key(0)), "sideways");
    assert_shows(net.south(LEAF, key(0)), "own");
}

#[test]
fn tofs_do_not_see_each_others_south_keys() {
    let mut net = fabric(&[(SPINE, TOF), (SPINE, TOF_2), (TOF, TOF_2)]);
    net.put_south(TOF_2, key(0), "value");
    net.settle();
    assert_eq!(net.south(TOF, key(0)), None);
}

#[test]
fn a_tof_publishes_the_tie_break_key_by_itself() {
    let mut net = two_tofs();
    let winner = |net: &Network| {
        let entry = net.south_entry(LEAF, Key::tie_break(1).unwrap())?;
        Some(SystemIdentifierKv::decode(entry.value()).unwrap())
    };
    assert_eq!(winner(&net), Some(SystemIdentifierKv { system_id: TOF_2, level: Some(Level(24)) }));
    net.start_with(TOF_2, |config| config.tie_break_key = None);
    net.settle();
    assert_eq!(winner(&net).unwrap().system_id, TOF);
    net.crash(TOF);
    net.settle();
    assert_eq!(winner(&net), None);
}

#[test]
fn the_tie_break_sub_type_takes_only_a_system_identifier() {
    let mut net = chain();
    let mut put = |value: &[u8]| net.try_put(TOF, South, Key::tie_break(7).unwrap(), value, KeyTarget::ALL);
    assert!(matches!(put(b"text"), Err(PutError::InvalidTieBreakValue(..))));
    put(&SystemIdentifierKv { system_id: TOF, level: None }.encode()).unwrap();
    net.settle();
}

#[test]
fn tofs_that_disagree_are_reported_once_as_a_split_brain() {
    let mut net = two_tofs();
    for number in 0..100 {
        net.put_south(TOF, key(number), "one");
        net.put_south(TOF_2, key(number), "other");
    }
    net.run_for(secs(30));
    let reports = split_brains(&net);
    assert!(
        matches!(reports[..], [Event::SplitBrain { winner: TOF_2, loser: TOF, keys: 100, .. }]),
        "{reports:?}"
    );
}

#[test]
fn a_split_brain_is_a_problem_until_the_last_key_agrees_or_a_tof_goes() {
    let mut net = two_tofs();
    let problems = |net: &Network| net.problems_of(SPINE, rift_proto::ProblemKind::SplitBrain);
    let cures: [fn(&mut Network); 2] = [|net| net.put_south(TOF_2, key(1), "one"), |net| net.crash(TOF)];
    for cure in cures {
        for number in 0..2 {
            net.put_south(TOF, key(number), "one");
            net.put_south(TOF_2, key(number), "other");
            net.run_for(secs(30));
        }
        assert!(problems(&net)[0].message.contains("and 1 more"));
        net.delete(TOF_2, South, key(0));
        net.run_for(secs(1));
        assert!(problems(&net)[0].message.contains(&key(1).to_string()));
        cure(&mut net);
        net.run_for(secs(4));
        assert_eq!(problems(&net), []);
    }
}

#[test]
fn spines_that_disagree_are_a_split_brain_only_while_they_are_the_top() {
    let mut net = diamond();
    net.put_south(SPINE, key(0), "one");
    net.put_south(SPINE_2, key(0), "other");
    for has_tof in [true, false, true] {
        [SPINE, SPINE_2].into_iter().for_each(|spine| net.set_carrier(net.cable(spine, TOF), has_tof));
        net.run_for(secs(10));
        assert_eq!(net.problems_of(LEAF, rift_proto::ProblemKind::SplitBrain).is_empty(), has_tof);
    }
}

#[test]
fn the_tie_break_key_and_an_update_that_both_tofs_make_are_no_split_brain() {
    let mut net = two_tofs();
    net.start(SPINE);
    for value in ["first", "second"] {
        net.put_south(TOF, key(0), value);
        net.run_for(millis(100));
        net.put_south(TOF_2, key(0), value);
        net.settle();
    }
    assert!(split_brains(&net).is_empty());
}

#[test]
fn a_value_that_two_parents_pass_on_is_held_once_and_outlives_the_winner() {
    const KEYS: u32 = 500;
    let mut net = diamond();
    (0..KEYS).for_each(|number| net.put_south(TOF, key(number), padded(&number.to_string(), 64)));
    net.settle();
    for number in 0..KEYS {
        let copies = net.explain(LEAF, key(number));
        assert_eq!(Vec::from_iter(copies.iter().map(|copy| copy.entry.origin())), [SPINE_2, SPINE]);
        assert!(std::ptr::eq(copies[0].entry.value(), copies[1].entry.value()), "key {number} is held twice");
    }
    net.set_carrier(net.cable(LEAF, SPINE_2), false);
    net.settle();
    (0..KEYS).for_each(|number| assert_shows(net.south(LEAF, key(number)), &number.to_string()));
}
