//! Keys that only another implementation would send (RFC 9992 2, 3.2.1).

use rift_proto::PutError;

use crate::fabrics::*;

fn leaf_tie() -> ScriptedTie {
    ScriptedTie::keys(North, PEER, 0)
}

fn count(net: &Network, at: SystemId, wanted: fn(&Event) -> bool) -> usize {
    net.events(at).iter().filter(|event| wanted(event)).count()
}

#[test]
fn a_tie_with_an_illegal_key_is_discarded_whole_counted_logged_and_acknowledged() {
    let zero_type_identifier_sub_type_and_sub_identifier =
        [0x0000_0001, 0x0300_0000, 0xc800_0000, 0x0100_0001, 0x0200_0001, 0x0107_0000, 0x027f_0000];
    for bits in zero_type_identifier_sub_type_and_sub_identifier {
        let mut net = chain_over_peer();
        let tie = leaf_tie().with(key(0), "legal").with_content(bits, Some(b"illegal"), None);
        flood(&mut net, PEER, &tie);
        assert_eq!(
            (net.node(SPINE).view().len(North), net.dropped(SPINE, "illegal-key")),
            (0, 1),
            "{bits:#x}"
        );
        assert_eq!(count(&net, SPINE, |event| matches!(event, Event::TieDiscarded { .. })), 1);
        assert!(net.sent(SPINE, PEER).any(|packet| packet.acknowledges(tie.id)));
    }
}

#[test]
fn a_discarded_instance_hides_its_earlier_keys_and_is_neither_requested_nor_offered() {
    let mut net = chain_over_peer();
    flood(&mut net, PEER, &leaf_tie().with(key(0), "earlier"));
    net.clear_records();
    let illegal = leaf_tie().with(key(0), "tainted").with_content(0, None, None).seq(2);
    flood(&mut net, PEER, &illegal);
    net.send_tide(PEER, vec![illegal.header()]);
    assert_goes_quiet(&mut net);
    assert_eq!(net.north(SPINE, key(0), PEER), None);
    assert_shows(net.north(TOF, key(0), PEER), "earlier");
    assert!(
        !net.log().iter().any(|packet| packet.requests(illegal.id) || packet.tie_id() == Some(illegal.id))
    );

    flood(&mut net, PEER, &leaf_tie().with(key(0), "legal again").seq(3));
    assert_shows(net.north(SPINE, key(0), PEER), "legal again");
    assert_shows(net.north(TOF, key(0), PEER), "legal again");
}

#[test]
fn unknown_types_and_sub_types_are_carried_and_only_types_one_and_two_have_sub_types() {
    let mut net = chain_over_peer();
    let keys = [0x0205_0001, 0x0300_005e, 0x0301_0000, 0xff00_0001].map(|bits| Key::new(bits).unwrap());
    flood(&mut net, PEER, &keys.iter().fold(leaf_tie(), |tie, &key| tie.with(key, "value")));
    keys.iter().for_each(|&key| assert_shows(net.north(TOF, key, PEER), "value"));
}

#[test]
fn a_north_target_is_refused_on_put_and_never_sent() {
    let mut net = chain();
    let refusal = net.try_put(LEAF, North, key(0), b"value", KeyTarget::LEAVES);
    assert!(matches!(refusal, Err(PutError::TargetNorthbound)));
    net.put_north(LEAF, key(1), "value");
    net.settle();
    assert!(matches!(tie_with(&net, LEAF, key(1)).keys(), [(_, content)] if content.targets.is_none()));
}

#[test]
fn a_received_north_target_is_ignored_logged_and_relayed_unchanged() {
    for (target, warnings) in [(KeyTarget::of(LEAF_2), 1), (KeyTarget::ALL, 0)] {
        let mut net = chain_over_peer();
        flood(&mut net, PEER, &leaf_tie().with_content(key(0).bits(), Some(b"value"), Some(target)));
        let view = net.node(TOF).view();
        let entry = view.entries(Filter::default(), None).find(|entry| entry.key() == key(0)).unwrap();
        assert_eq!(entry.mask(), KeyTarget::ALL);
        assert_eq!(tie_with(&net, SPINE, key(0)).keys()[0].1.targets, Some(target));
        assert_eq!(count(&net, SPINE, |event| matches!(event, Event::NorthTargetIgnored { .. })), warnings);
    }
}

#[test]
fn an_absent_value_is_an_empty_one() {
    let mut net = chain_over_peer();
    flood(&mut net, PEER, &leaf_tie().with_content(key(0).bits(), None, None));
    assert_shows(net.north(TOF, key(0), PEER), "");
}

#[test]
fn a_key_that_another_implementation_moves_in_any_order_ends_up_right() {
    for (direction, level) in [(North, 0), (South, 24)] {
        for (from, to, adds_first) in [(1, 2, true), (1, 2, false), (2, 1, true), (2, 1, false)] {
            let mut net = spine_with_peer(level);
            let tie = |number| ScriptedTie::keys(direction, PEER, level).number(number);
            let shown = |net: &Network| net.north(SPINE, key(0), PEER).or(net.south(SPINE, key(0)));
            flood(&mut net, PEER, &tie(from).with(key(0), "old"));
            let mut steps = [tie(from).seq(2), tie(to).with(key(0), "new")];
            steps.rotate_left(adds_first.into());
            steps.iter().for_each(|step| flood(&mut net, PEER, step));
            assert_shows(shown(&net), "new");
            flood(&mut net, PEER, &tie(to).seq(2));
            assert_eq!(shown(&net), None);
        }
    }
}

#[test]
fn a_key_that_another_implementation_keeps_in_two_ties_survives_the_removal_of_either() {
    for (removed, left) in [(1, "2"), (2, "1")] {
        let mut net = spine_with_peer(0);
        for number in [2, 1] {
            flood(&mut net, PEER, &leaf_tie().number(number).with(key(0), number.to_string()));
        }
        assert_shows(net.north(SPINE, key(0), PEER), "2");
        flood(&mut net, PEER, &leaf_tie().number(removed).seq(2));
        assert_shows(net.north(SPINE, key(0), PEER), left);
    }
}

#[test]
fn a_key_that_another_implementation_puts_again_in_the_same_tie_shows_at_once_whatever_its_number() {
    for number in [1, 0x0100_0001, 0x0200_0001, u32::MAX] {
        let mut net = spine_with_peer(0);
        let tie = || ScriptedTie::keys(North, PEER, 0).number(number);
        for step in [tie().with(key(0), "old"), tie().seq(2), tie().seq(3).with(key(0), "new")] {
            flood(&mut net, PEER, &step);
        }
        assert_shows(net.north(SPINE, key(0), PEER), "new");
    }
}
