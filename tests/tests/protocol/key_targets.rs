//! Key Targets (RFC 9992 3.2).

use crate::fabrics::*;

fn two_pods() -> Network {
    fabric(&[(LEAF, SPINE), (LEAF_2, SPINE_2), (SPINE, TOF), (SPINE_2, TOF)])
}

fn showing(net: &Network, key: Key) -> Vec<SystemId> {
    [LEAF, LEAF_2, SPINE, SPINE_2, TOF].into_iter().filter(|&node| net.south(node, key).is_some()).collect()
}

#[test]
fn a_key_for_one_leaf_passes_its_spine_in_transit_and_is_never_sent_elsewhere() {
    let mut net = two_pods();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.settle();
    assert_eq!(showing(&net, key(0)), [LEAF, TOF]);
    assert!(net.south_entry(SPINE, key(0)).unwrap().in_transit());
    assert!(
        net.log()
            .iter()
            .filter(|packet| packet.carries(key(0)))
            .all(|packet| [SPINE, LEAF].contains(&packet.to))
    );
}

#[test]
fn a_node_matches_only_if_all_its_bits_are_set() {
    let mut net = two_pods();
    let bits = KeyTarget::of(LEAF).0;
    net.put_for(TOF, key(0), "one bit short", KeyTarget(bits & (bits - 1)));
    net.put_for(TOF, key(1), "group", KeyTarget::of_group([LEAF, SPINE_2]));
    net.settle();
    assert_eq!(showing(&net, key(0)), [TOF]);
    assert_eq!(showing(&net, key(1)), [LEAF, SPINE_2, TOF]);
}

#[test]
fn a_group_whose_bits_are_all_ones_means_everyone_and_not_the_leaves() {
    let mut net = two_pods();
    let members = (1..=5000).map(SystemId);
    assert_eq!(members.clone().fold(0, |bits, id| bits | KeyTarget::of(id).0), u64::MAX);
    net.put_for(TOF, key(0), "value", KeyTarget::of_group(members));
    net.settle();
    assert_eq!(showing(&net, key(0)).len(), 5);
}

#[test]
fn a_bystander_with_the_same_bits_gets_the_key_too() {
    let mut leaves = (1..).map(|number| SystemId(number << 8 | 0x10));
    let bystander = leaves.find(|&id| KeyTarget::of(id) == KeyTarget::of(LEAF)).unwrap();
    let mut net = fabric(&[(LEAF, TOF), (bystander, TOF)]);
    net.put_for(TOF, key(0), "no secret", KeyTarget::of(LEAF));
    net.settle();
    assert_shows(net.south(bystander, key(0)), "no secret");
}

#[test]
fn a_leaf_is_any_node_without_a_southbound_adjacency() {
    let mut net = two_pods();
    net.put_for(TOF, key(0), "value", KeyTarget::LEAVES);
    net.settle();
    assert_eq!(showing(&net, key(0)), [LEAF, LEAF_2, TOF]);
    net.cut(net.cable(LEAF, SPINE));
    net.settle();
    assert_eq!(showing(&net, key(0)), [LEAF_2, SPINE, TOF]);
}

#[test]
fn a_key_follows_its_leaf_to_another_pod() {
    let mut net = two_pods();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.settle();
    net.set_carrier(net.cable(LEAF, SPINE), false);
    net.run_for(secs(1));
    net.connect(LEAF, SPINE_2);
    assert!(net.run_until(|net| net.south(LEAF, key(0)).is_some()) < millis(500), "it waited for a TIDE");
    net.settle();
    assert!(net.south_entry(SPINE, key(0)).is_none());
}

#[test]
fn east_west_neighbours_are_sent_every_target() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, SPINE_2)]);
    net.put_for(SPINE, key(0), "value", KeyTarget::of(LEAF));
    net.settle();
    assert!(net.sent(SPINE, SPINE_2).any(|packet| packet.carries(key(0))));
    assert!(net.south_entry(SPINE_2, key(0)).is_none());
}

#[test]
fn a_key_that_does_not_concern_this_node_is_no_candidate_though_the_sender_does_not_filter() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, TOF)]);
    net.put_south(TOF, key(0), "for everyone");
    net.join_peer(PEER, 24, SPINE);
    let mixed = ScriptedTie::keys(South, PEER, 24)
        .with_content(key(0).bits(), Some(b"for another pod"), Some(KeyTarget::of(LEAF_2)))
        .with_content(key(1).bits(), Some(b"for this pod"), Some(KeyTarget::of(LEAF)));
    flood(&mut net, PEER, &mixed);
    assert_shows(net.south(LEAF, key(0)), "for everyone");
    assert_shows(net.south(LEAF, key(1)), "for this pod");
}

#[test]
fn tides_and_requests_are_filtered_like_ties() {
    let mut net = fabric(&[(LEAF, SPINE)]);
    net.join_peer(PEER, 0, SPINE);
    net.put_for(SPINE, key(0), "value", KeyTarget::of(LEAF));
    net.run_for(secs(11));
    let tie = echo(tie_with(&net, SPINE, key(0)));
    assert!(net.sent(SPINE, LEAF).any(|packet| packet.lists(tie.id)));
    assert!(!net.sent(SPINE, PEER).any(|packet| packet.lists(tie.id)));
    net.send_tide(PEER, Vec::new());
    net.run_for(secs(1));
    assert_eq!(copies_sent(&net, SPINE, PEER, tie.id), 0);

    // One that asks may hold it, and so may be told to drop it, but is not given it to keep.
    net.send_tire(PEER, vec![tie.clone().lifetime(0).header()]);
    net.run_for(secs(1));
    assert!(
        net.sent(SPINE, PEER)
            .filter(|packet| packet.carries(key(0)))
            .all(|packet| echo(packet).lifetime <= 5)
    );
}

#[test]
fn a_change_of_target_takes_the_key_from_those_left_out() {
    let mut net = two_pods();
    let watches = [LEAF, LEAF_2].map(|leaf| net.watch(leaf, Filter::default()));
    net.put_for(TOF, key(0), "value", KeyTarget::of_group([LEAF, LEAF_2]));
    net.settle();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    assert!(net.run_until(|net| net.south(LEAF_2, key(0)).is_none()) < millis(10));
    net.settle();
    assert_eq!(story(&net, watches[0], key(0)), ["value", "value"], "a new mask is a put, with no delete");
    assert_eq!(story(&net, watches[1], key(0)), ["value", "-"]);
}

#[test]
fn a_holder_that_no_longer_matches_gets_a_short_lifetime_and_its_acknowledgement_starts_no_loop() {
    let mut net = fabric(&[(LEAF, TOF), (LEAF_2, TOF)]);
    net.put_for(TOF, key(0), "value", KeyTarget::of_group([LEAF, LEAF_2]));
    net.settle();
    let held = echo(tie_with(&net, TOF, key(0)));
    net.clear_records();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.run_for(secs(60));
    let purges: Vec<_> =
        net.sent(TOF, LEAF_2).filter(|packet| packet.tie_id() == Some(held.id)).map(echo).collect();
    assert!(matches!(&purges[..], [purge] if purge.seq > held.seq && purge.lifetime <= 5), "{purges:?}");
    assert!(net.tie(LEAF_2, held.id).is_none());
}

#[test]
fn an_emptied_tie_reaches_a_holder_that_was_away() {
    let mut net = two_pods();
    net.put_for(TOF, key(0), "value", KeyTarget::of(LEAF));
    net.settle();
    let id = tie_with(&net, SPINE, key(0)).tie_id().unwrap();
    net.cut(net.cable(LEAF, SPINE));
    net.delete(TOF, South, key(0));
    net.settle();
    net.mend(net.cable(LEAF, SPINE));
    net.settle();
    assert!(net.tie(LEAF, id).is_none_or(|tie| tie.keys == 0));
}

#[test]
fn a_spine_passes_on_one_winner_even_if_the_loser_has_another_target() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE), (SPINE, TOF), (SPINE, TOF_2)]);
    net.put_for(TOF, key(0), "loser", KeyTarget::of(LEAF));
    net.put_for(TOF_2, key(0), "winner", KeyTarget::of(LEAF_2));
    net.settle();
    assert_eq!(net.south(LEAF, key(0)), None);
    assert_shows(net.south(LEAF_2, key(0)), "winner");
}
