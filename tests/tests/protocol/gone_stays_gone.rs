//! No key outlives its withdrawal, and none from before a restart comes back even for a moment.

use crate::fabrics::*;

/// Restarts draw new sequence numbers, which may fall on either side of the old ones.
const RESTARTS: usize = 8;

/// `node` publishes, dies, and returns without its keys. `observer` must never see them again.
fn assert_restarts_leave_nothing(mut net: Network, node: SystemId, direction: Direction, observer: SystemId) {
    for _ in 0..RESTARTS {
        for number in 0..5 {
            net.try_put(node, direction, key(number), &[b'.'; 600], KeyTarget::ALL).unwrap();
        }
        net.settle();
        assert!(net.node(observer).view().len(direction) >= 5);
        net.wipe(node);
        net.settle();
        let watch = net.watch(observer, Filter::default());
        net.start(node);
        net.try_put(node, direction, key(9), b"new", KeyTarget::ALL).unwrap();
        net.settle();
        assert_eq!(story(&net, watch, key(9)), ["new"]);
        assert!((0..5).all(|number| story(&net, watch, key(number)).is_empty()));
    }
}

#[test]
fn a_restarted_leafs_old_north_keys_never_reappear() {
    assert_restarts_leave_nothing(chain(), LEAF, North, SPINE);
    assert_restarts_leave_nothing(chain(), LEAF, North, TOF);
    assert_restarts_leave_nothing(diamond(), LEAF, North, TOF);
}

#[test]
fn a_restarted_spines_old_keys_never_reappear() {
    assert_restarts_leave_nothing(diamond(), SPINE, North, TOF);
    assert_restarts_leave_nothing(diamond(), SPINE, South, LEAF);
}

#[test]
fn a_restarted_tofs_old_keys_never_reappear() {
    assert_restarts_leave_nothing(diamond(), TOF, South, SPINE);
    assert_restarts_leave_nothing(diamond(), TOF, South, LEAF);
    assert_restarts_leave_nothing(fabric(&[(SPINE, TOF), (TOF, TOF_2)]), TOF, North, TOF_2);
}

#[test]
fn old_keys_do_not_reappear_over_slow_links() {
    let mut net = diamond();
    net.set_noise(net.cable(LEAF, SPINE), Noise { delay: millis(40), ..Noise::default() });
    net.set_noise(net.cable(SPINE_2, TOF), Noise { delay: millis(90), ..Noise::default() });
    assert_restarts_leave_nothing(net, LEAF, North, TOF);
}

#[test]
fn a_key_deleted_while_a_spine_was_down_does_not_come_back_with_it() {
    let mut net = diamond();
    for _ in 0..RESTARTS {
        net.put_south(TOF, key(0), "value");
        net.settle();
        net.crash(SPINE);
        net.delete(TOF, South, key(0));
        net.settle();
        let watch = net.watch(LEAF, Filter::default());
        net.start(SPINE);
        net.settle();
        assert_eq!(story(&net, watch, key(0)), [""; 0]);
    }
}

#[test]
fn a_neighbour_that_never_sends_a_tide_is_listed_after_two_seconds() {
    let mut net = fabric(&[(SPINE, TOF)]);
    net.add_peer(PEER, Some(0), SPINE);
    net.peer(PEER).owes_tide = false;
    net.run_until(|net| net.state(SPINE, PEER) == LinkState::ThreeWay);
    let waited =
        net.run_until(|net| net.node(TOF).fabric().known_node(SPINE).unwrap().neighbors.contains(&PEER));
    assert!((millis(1900)..millis(2100)).contains(&waited), "{waited:?}");
}

#[test]
fn two_spines_do_not_keep_a_withdrawn_key_alive_between_them() {
    let mut net = diamond();
    net.connect(SPINE, SPINE_2);
    for withdraw in [|net: &mut Network| net.delete(TOF, South, key(0)), |net: &mut Network| net.crash(TOF)] {
        net.put_south(TOF, key(0), "value");
        net.settle();
        withdraw(&mut net);
        net.settle();
        assert_eq!([SPINE, SPINE_2, LEAF].map(|node| net.south(node, key(0))), [None, None, None]);
    }
}

#[test]
fn a_key_deleted_during_a_partition_that_outlasts_the_purge_stays_deleted() {
    for (publisher, direction, far_end) in [(LEAF, North, TOF), (TOF, South, LEAF)] {
        for cut_at in [LEAF, TOF] {
            let mut net = chain();
            net.try_put(publisher, direction, key(0), b"value", KeyTarget::ALL).unwrap();
            net.settle();
            net.cut(net.cable(SPINE, cut_at));
            net.run_for(secs(5));
            net.delete(publisher, direction, key(0));
            net.run_for(secs(400));
            net.mend(net.cable(SPINE, cut_at));
            net.settle();
            assert_eq!((net.north(far_end, key(0), publisher), net.south(far_end, key(0))), (None, None));
        }
    }
}

#[test]
fn a_north_tie_that_only_the_top_still_holds_is_superseded_through_four_levels() {
    const SUPER_SPINE: SystemId = SystemId(0x29);
    let mut net = lone(TOF, Role::TopOfFabric);
    for (node, parent) in [(SUPER_SPINE, TOF), (SPINE, SUPER_SPINE), (LEAF, SPINE)] {
        net.add_node(node, Role::Auto);
        net.connect(node, parent);
    }
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let id = tie_with(&net, LEAF, key(0)).tie_id().unwrap();
    net.cut(net.cable(SUPER_SPINE, TOF));
    net.delete(LEAF, North, key(0));
    net.run_for(secs(400));
    assert_eq!(
        [LEAF, SPINE, SUPER_SPINE, TOF].map(|node| net.tie(node, id).is_some()),
        [false, false, false, true]
    );
    net.mend(net.cable(SUPER_SPINE, TOF));
    net.settle();
    assert_eq!(net.tie(TOF, id).unwrap().keys, 0);
}

#[test]
fn a_key_from_before_a_restart_does_not_reappear_at_a_top_that_alone_remembers_it() {
    for (depth, cables) in (3..=6).flat_map(|depth| [(depth, 1), (depth, 2)]) {
        let mut net = lone(TOF, Role::TopOfFabric);
        let between: Vec<_> = (2..depth).map(|step| SystemId(0x20 + step)).collect();
        for pair in [&[TOF], &between[..], &[LEAF]].concat().windows(2) {
            net.add_node(pair[1], Role::Auto);
            (0..cables).for_each(|_| _ = net.connect(pair[1], pair[0]));
        }
        net.put_north(LEAF, key(0), "old");
        net.settle();
        net.wipe(LEAF);
        between.iter().for_each(|&node| net.crash(node));
        between.iter().for_each(|&node| net.start(node));
        net.settle();
        let watch = net.watch(TOF, Filter::default());
        net.start(LEAF);
        net.settle();
        assert_eq!(story(&net, watch, key(0)), [""; 0], "{depth} levels, {cables} cables");
    }
}

#[test]
fn a_north_tie_that_only_the_far_end_of_the_ring_holds_is_superseded() {
    let mut net = fabric(&[(LEAF, SPINE), (SPINE, TOF), (TOF, TOF_2)]);
    net.put_north(LEAF, key(0), "value");
    net.settle();
    net.cut(net.cable(TOF, TOF_2));
    net.delete(LEAF, North, key(0));
    net.run_for(secs(400));
    net.mend(net.cable(TOF, TOF_2));
    net.settle();
    assert_eq!([TOF, TOF_2].map(|tof| net.north(tof, key(0), LEAF)), [None, None]);
}

#[test]
fn a_header_from_above_is_not_kept_for_a_node_that_is_not_beneath() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE_2), (SPINE, TOF), (SPINE_2, TOF)]);
    net.put_north(LEAF_2, key(0), "another pod");
    net.settle();
    assert!(net.ties(SPINE).iter().all(|tie| tie.id.originator != LEAF_2));
}
