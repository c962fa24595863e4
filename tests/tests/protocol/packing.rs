//! How keys are laid out in TIEs, and what watchers see when one has to move.

use std::collections::BTreeSet;

use rift_kv_tests::sim::WatchId;
use rift_proto::PutError;

use crate::fabrics::*;

/// A leaf whose first TIE is so full that `key(0)` cannot grow in it, and a watcher at the top.
fn crowded() -> (Network, WatchId, TieId) {
    let mut net = chain();
    let watch = net.watch(TOF, Filter::default());
    net.put_north(LEAF, key(0), "small");
    net.put_north(LEAF, key(1), padded("neighbour", 900));
    net.settle();
    let home = tie_with(&net, LEAF, key(0));
    assert!(home.carries(key(1)));
    let id = home.tie_id().unwrap();
    (net, watch, id)
}

fn grow(net: &mut Network) {
    net.put_north(LEAF, key(0), padded("grown", 500));
    net.run_for(millis(10));
}

/// Keeps some TIEs from the top for a while, so that others overtake them.
fn hold_back(
    net: &mut Network,
    held: impl Fn(TieId) -> bool + 'static,
    meanwhile: impl FnOnce(&mut Network),
) {
    let cable = net.cable(SPINE, TOF);
    net.drop_if(cable, move |packet| packet.node_element().is_none() && packet.tie_id().is_some_and(&held));
    meanwhile(net);
    net.run_for(secs(10));
    net.drop_nothing(cable);
    net.run_for(secs(70));
    net.settle();
}

#[test]
fn many_keys_share_a_tie_and_one_change_floods_one_tie() {
    let mut net = chain();
    (0..1000).for_each(|number| net.put_north(LEAF, key(number), [b'a'; 64]));
    net.settle();
    assert!(net.ties(TOF).iter().filter(|tie| tie.keys > 0).count() <= 80);
    let home = tie_with(&net, LEAF, key(500)).tie_id();
    net.clear_records();
    net.put_north(LEAF, key(500), [b'b'; 64]);
    net.settle();
    assert_eq!((net.traffic().ties, tie_with(&net, LEAF, key(500)).tie_id()), (2, home));
}

#[test]
fn putting_the_same_value_again_floods_nothing() {
    let (mut net, ..) = crowded();
    net.clear_records();
    net.put_north(LEAF, key(0), "small");
    net.settle();
    assert_eq!(net.traffic().ties, 0);
}

#[test]
fn a_tie_has_one_target() {
    let mut net = chain();
    let targets = [KeyTarget::ALL, KeyTarget::LEAVES, KeyTarget::of(LEAF)];
    for round in 0..2 {
        (0..30).for_each(|number| {
            net.put_for(TOF, key(number), "value", targets[(number + round) as usize % 3])
        });
        net.settle();
    }
    for packet in net.log() {
        let targets: BTreeSet<_> = packet.keys().iter().map(|(_, content)| content.targets).collect();
        assert!(targets.len() <= 1, "{packet}");
    }
}

#[test]
fn ties_keep_to_max_tie_size_and_values_to_376_bytes_less() {
    const FRAMING_AND_TWO_LONGEST_FINGERPRINTS: usize = 48 + 2 * 64;
    let mut net = chain();
    net.start_with(LEAF, |config| config.max_tie_size = 1000);
    let refusal = net.try_put(LEAF, North, key(0), &[0; 625], KeyTarget::ALL);
    assert!(matches!(refusal, Err(PutError::ValueTooLarge { len: 625, max: 624 })));
    (0..=624).for_each(|len| net.put_north(LEAF, key(len), vec![0; len as usize]));
    net.settle();
    let largest =
        net.sent(LEAF, SPINE).filter(|packet| packet.tie().is_some()).map(|packet| packet.bytes.len()).max();
    assert!((950..=1000).contains(&(largest.unwrap() + FRAMING_AND_TWO_LONGEST_FINGERPRINTS)), "{largest:?}");
}

#[test]
fn a_stored_value_survives_a_restart_with_a_smaller_max_tie_size() {
    let (mut net, ..) = crowded();
    net.start_with(LEAF, |config| config.max_tie_size = 1000);
    net.settle();
    assert_shows(net.north(TOF, key(1), LEAF), "neighbour");
}

#[test]
fn a_north_key_that_outgrows_its_tie_moves_to_a_higher_one_and_its_old_copy_goes_later() {
    let (mut net, watch, home) = crowded();
    grow(&mut net);
    net.settle();
    assert!(tie_with(&net, LEAF, key(0)).tie_id().unwrap() > home);
    assert_eq!(net.tie(TOF, home).unwrap().keys, 2);
    net.run_for(secs(60));
    assert_eq!(net.tie(TOF, home).unwrap().keys, 1);
    assert_eq!(story(&net, watch, key(0)), ["small", "grown"]);
}

#[test]
fn a_move_shows_no_delete_when_the_new_tie_is_late() {
    let (mut net, watch, home) = crowded();
    hold_back(
        &mut net,
        move |id| id != home,
        |net| {
            grow(net);
            net.put_north(LEAF, key(1), padded("changed", 900));
        },
    );
    assert_eq!(story(&net, watch, key(0)), ["small", "grown"]);
}

#[test]
fn a_key_deleted_after_a_move_does_not_show_its_old_copy() {
    let (mut net, watch, home) = crowded();
    grow(&mut net);
    hold_back(&mut net, move |id| id == home, |net| net.delete(LEAF, North, key(0)));
    assert_eq!(story(&net, watch, key(0)), ["small", "grown", "-"]);
}

#[test]
fn a_key_deleted_and_put_again_after_a_move_only_moves_forward() {
    for old_tie_is_late in [true, false] {
        let (mut net, watch, home) = crowded();
        grow(&mut net);
        hold_back(
            &mut net,
            move |id| (id == home) == old_tie_is_late,
            |net| {
                net.delete(LEAF, North, key(0));
                net.run_for(millis(10));
                net.put_north(LEAF, key(0), "again");
            },
        );
        let mut values = story(&net, watch, key(0));
        values.retain(|value| value != "-");
        assert_eq!(values, ["small", "grown", "again"]);
    }
}

#[test]
fn a_key_deleted_during_a_move_stays_gone_when_the_moved_copy_comes_late() {
    let (mut net, watch, home) = crowded();
    let cable = net.cable(SPINE, TOF);
    net.drop_if(cable, move |packet| packet.tie_id().is_some_and(|id| id != home));
    grow(&mut net);
    let late = tie_with(&net, LEAF, key(0)).tie_id();
    // The spine keeps the moved copy, since the instance that removes it is held up below.
    net.drop_if(net.cable(LEAF, SPINE), move |packet| packet.tie_id() == late);
    net.delete(LEAF, North, key(0));
    net.run_until(|net| net.north(TOF, key(0), LEAF).is_none());
    net.drop_nothing(cable);
    net.run_until(|net| late.and_then(|id| net.tie(TOF, id)).is_some_and(|tie| tie.keys == 1));
    net.drop_nothing(net.cable(LEAF, SPINE));
    net.settle();
    assert_eq!(story(&net, watch, key(0)), ["small", "-"]);
}

#[test]
fn a_key_that_moves_twice_only_moves_forward() {
    let (mut net, watch, first_home) = crowded();
    let cable = net.cable(SPINE, TOF);
    net.drop_if(cable, |packet| packet.carries(key(0)));
    grow(&mut net);
    let second_home = tie_with(&net, LEAF, key(0)).tie_id().unwrap();
    hold_back(
        &mut net,
        move |id| id == second_home,
        |net| {
            net.put_north(LEAF, key(0), padded("grown again", 1000));
        },
    );
    assert!(
        [first_home, second_home, tie_with(&net, LEAF, key(0)).tie_id().unwrap()].is_sorted_by(|a, b| a < b)
    );
    assert_eq!(story(&net, watch, key(0)), ["small", "grown again"]);
}

#[test]
fn a_south_key_that_outgrows_its_tie_shows_no_delete() {
    let mut net = chain();
    let watch = net.watch(LEAF, Filter::default());
    net.put_south(TOF, key(0), "small");
    net.put_south(TOF, key(1), padded("neighbour", 900));
    net.settle();
    net.put_south(TOF, key(0), padded("grown", 500));
    net.run_for(secs(70));
    assert_eq!(story(&net, watch, key(0)), ["small", "grown"]);
}

/// The publisher has forgotten the delete by then, so it puts the key in a lower TIE than the one that is held.
#[test]
fn a_key_deleted_and_put_again_during_a_long_partition_shows_as_soon_as_its_ties_arrive() {
    for higher_tie_is_late in [true, false] {
        let (mut net, ..) = crowded();
        net.put_north(LEAF, key(2), "small");
        [0, 2].map(key).into_iter().for_each(|key| net.put_north(LEAF, key, padded("grown", 400)));
        net.run_for(secs(70));
        let higher = tie_with(&net, LEAF, key(2));
        assert!(higher.carries(key(0)) && !higher.carries(key(1)));
        let (higher, cable) = (higher.tie_id(), net.cable(SPINE, TOF));

        net.cut(cable);
        net.delete(LEAF, North, key(0));
        net.run_for(secs(150));
        net.put_north(LEAF, key(0), "again");
        net.drop_if(cable, |packet| !packet.keys().is_empty());
        net.mend(cable);
        net.run_until(|net| net.north(TOF, key(0), LEAF).is_some());
        net.drop_if(cable, move |it| !it.keys().is_empty() && (it.tie_id() == higher) == higher_tie_is_late);
        net.run_for(secs(6));
        net.drop_nothing(cable);
        net.run_for(secs(6));
        assert_shows(net.north(TOF, key(0), LEAF), "again");
    }
}

#[test]
fn a_key_that_moved_just_before_a_long_partition_and_was_deleted_does_not_show_its_old_copy() {
    let (mut net, watch, home) = crowded();
    net.put_north(LEAF, key(2), "small");
    [0, 2].map(key).into_iter().for_each(|key| net.put_north(LEAF, key, padded("grown", 400)));
    net.settle();
    let cable = net.cable(SPINE, TOF);
    net.cut(cable);
    net.delete(LEAF, North, key(0));
    net.run_for(secs(150));
    net.drop_if(cable, |packet| !packet.keys().is_empty());
    net.mend(cable);
    net.run_until(|net| net.north(TOF, key(0), LEAF).is_some());
    hold_back(&mut net, move |id| id == home, |_| {});
    assert_eq!(story(&net, watch, key(0)), ["small", "grown", "-", "grown", "-"]);
}
