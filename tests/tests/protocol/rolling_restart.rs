//! `converged` is the signal that the next node may be restarted.

use std::time::Duration;

use rift_kv_tests::sim::{Limit, Way};

use crate::fabrics::*;

#[test]
fn spines_restarted_in_turn_cost_the_leaf_no_key() {
    let policer = Limit::Policer { rate: 600, burst: 60 };
    for (delay, limit) in [(Duration::ZERO, None), (millis(2), None), (Duration::ZERO, Some(policer))] {
        for order in [[SPINE, SPINE_2], [SPINE_2, SPINE]] {
            let mut net = diamond();
            (0..20_000).for_each(|number| net.put_south(TOF, key(number), [0; 64]));
            net.settle();
            let watch = net.watch(LEAF, Filter::default());
            limit.into_iter().for_each(|limit| net.limit(LEAF, Way::In, limit));
            for spine in order {
                net.set_noise(net.cable(LEAF, spine), Noise { delay, ..Noise::default() });
                net.shut_down(spine);
                net.run_for(millis(50));
                net.start(spine);
                net.run_until(|net| net.node(spine).converged());
            }
            net.settle();
            assert_eq!(net.notices(watch).len(), 0, "{delay:?}, {limit:?}, {order:?}");
        }
    }
}

#[test]
fn a_leaf_has_not_converged_until_its_parent_has_its_keys() {
    let mut net = fabric(&[(LEAF, TOF)]);
    put_bulk(&mut net, LEAF, 2000);
    net.crash(TOF);
    net.settle();
    net.limit(TOF, Way::In, Limit::Policer { rate: 600, burst: 60 });
    net.start(TOF);
    net.run_until(|net| net.node(LEAF).converged());
    assert_eq!(net.node(TOF).view().len(North), 2000);
}

#[test]
fn steady_updates_do_not_hold_up_convergence() {
    let mut net = chain();
    net.set_noise(net.cable(LEAF, SPINE), Noise { delay: millis(10), ..Noise::default() });
    net.start(SPINE);
    for round in 0..1000 {
        net.put_south(TOF, key(0), round.to_string());
        net.run_for(millis(1));
    }
    assert!(net.node(SPINE).converged());
}
