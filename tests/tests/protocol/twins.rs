//! Two nodes with one System ID.

use rift_proto::ProblemKind::DuplicateSystemId;

use crate::fabrics::*;

const CLONE: SystemId = SystemId(0x99);
const OTHER_SPINE: SystemId = SystemId(0x23);

fn names(net: &Network, at: SystemId, id: SystemId) -> bool {
    net.problems_of(at, DuplicateSystemId).iter().any(|problem| problem.system_id == Some(id))
}

/// Two pods under two ToFs: `LEAF` under two spines, and `LEAF_2` under one.
fn two_pods() -> Network {
    let uplinks = [SPINE, SPINE_2, OTHER_SPINE].into_iter().flat_map(|spine| [(spine, TOF), (spine, TOF_2)]);
    fabric(&Vec::from_iter(uplinks.chain([(LEAF, SPINE), (LEAF, SPINE_2), (LEAF_2, OTHER_SPINE)])))
}

/// Every one of `witnesses` names the ID within 10 s, goes on doing so, and stops once the clone is gone.
#[track_caller]
fn assert_named(original: SystemId, role: Role, neighbors: &[SystemId], witnesses: &[SystemId]) {
    // The outcome depends on whose first sequence number is the higher, and on the phase of the TIDEs.
    for attempt in 0..4 {
        let mut net = two_pods();
        (0..attempt).for_each(|_| net.start(original));
        net.put_north(original, key(0), "original");
        net.run_for(secs(20) + millis(1300) * attempt);
        net.add_clone(CLONE, original, role);
        net.put_north(CLONE, key(1), "clone");
        neighbors.iter().for_each(|&neighbor| _ = net.connect(CLONE, neighbor));
        net.run_for(secs(10));
        net.clear_records();
        for second in 10..40 {
            for &witness in witnesses {
                assert!(names(&net, witness, original), "{witness:?} after {second} s, attempt {attempt}");
            }
            net.run_for(secs(1));
        }
        assert!(net.traffic().ties < 1500, "the twins flood without pause: {:?}", net.traffic());

        net.crash(CLONE);
        net.run_for(secs(25));
        assert!(witnesses.iter().all(|&witness| witness == CLONE || !names(&net, witness, original)));
        net.settle();
    }
}

const AT_23: Role = Role::Fixed(Level(23));

#[test]
fn twin_leaves_are_named_in_one_pod_and_in_two() {
    assert_named(LEAF, Role::Leaf, &[SPINE, SPINE_2], &[LEAF, CLONE, SPINE, TOF]);
    assert_named(LEAF, Role::Leaf, &[OTHER_SPINE], &[LEAF, CLONE, TOF]);
}

#[test]
fn twin_spines_are_named() {
    assert_named(SPINE, AT_23, &[LEAF, TOF, TOF_2], &[SPINE, CLONE, TOF]);
    assert_named(SPINE, AT_23, &[LEAF_2, TOF], &[SPINE, CLONE, TOF]);
}

#[test]
fn twin_tofs_are_named() {
    assert_named(TOF, Role::TopOfFabric, &[SPINE], &[TOF, CLONE, SPINE]);
}

#[test]
fn twins_at_different_levels_are_named() {
    assert_named(TOF, Role::Leaf, &[SPINE], &[TOF, CLONE, SPINE]);
    assert_named(SPINE, Role::Leaf, &[OTHER_SPINE], &[SPINE, CLONE, TOF]);
    assert_named(LEAF, AT_23, &[SPINE], &[SPINE]);
    assert_named(TOF, AT_23, &[LEAF, TOF_2], &[TOF_2]);
}

#[test]
fn twins_that_are_cabled_to_each_other_are_named() {
    assert_named(LEAF, AT_23, &[LEAF], &[LEAF, CLONE]);
}

#[test]
fn a_looped_cable_and_parallel_links_are_no_twins() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF, SPINE), (SPINE, SPINE)]);
    net.run_for(secs(10));
    assert!(!names(&net, SPINE, SPINE) && !names(&net, SPINE, LEAF));
}

#[test]
fn restarts_raise_nothing_however_fast_they_come() {
    let nodes = [LEAF, SPINE, SPINE_2, TOF, TOF_2];
    for pause in [millis(5), millis(300), secs(2)] {
        let mut net = two_pods();
        for node in nodes.into_iter().flat_map(|node| [node; 12]) {
            net.start(node);
            net.run_for(pause);
            assert!(nodes.iter().all(|&at| net.problems_of(at, DuplicateSystemId).is_empty()), "{node:?}");
        }
    }
}
