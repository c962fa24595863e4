//! The fabric table on slow links and through restarts: never stale, and whole.

use rift_kv_tests::sim::{Clos, Limit, Way};
use rift_proto::{MAX_TABLE_VALUE, ProblemKind};

use crate::fabrics::*;
use crate::table_fabrics::*;

fn lose_everywhere(net: &mut Network, loss: f64) {
    for spine in [pod(0), pod(1)].into_iter().flat_map(|pod| [2, 3].map(|at| (pod, pod[at]))) {
        for other in [spine.0[0], spine.0[1], Clos::tof(0), Clos::tof(1)] {
            net.set_noise(net.cable(spine.1, other), Noise { loss, spares_lies: true, ..Noise::default() });
        }
    }
}

#[test]
fn a_stale_parent_on_a_policed_link_brings_nothing_back() {
    for (stale, is_alone) in FAR_PARENTS.into_iter().flat_map(|stale| [(stale, false), (stale, true)]) {
        let mut net = clos(|_| {});
        put_entries(&mut net, NEAR, "n", 30_000);
        net.settle();
        // The parent itself falls behind, and for a while it may be the only one.
        police(&mut net, stale, Way::In);
        let cables = FAR_PARENTS.map(|parent| net.cable(FAR, parent));
        net.set_carrier(net.cable(FAR, stale), false);
        names("n", 30_000).for_each(|name| net.table_delete(NEAR, &name));
        net.run_until(|net| shown(net, FAR) == 0);
        let start = net.now() + millis(1);
        net.run_for(millis(1));
        cables.into_iter().for_each(|cable| net.set_carrier(cable, !is_alone));
        net.set_carrier(net.cable(FAR, stale), true);
        net.run_for(secs(90));
        assert_eq!(notices_since(&net, FAR, start), []);
        assert!(net.table_notices(FAR).iter().all(|it| it.removal != Some(Removal::Unreachable)));
    }
}

#[test]
fn what_was_deleted_while_a_leaf_was_cut_off_does_not_show_on_its_return() {
    for absence in [70, 700, 90_000] {
        let mut net = clos(|_| {});
        put_entries(&mut net, NEAR, "n", 5000);
        net.settle();
        FAR_PARENTS.into_iter().for_each(|parent| net.set_carrier(net.cable(FAR, parent), false));
        names("n", 4999).for_each(|name| net.table_delete(NEAR, &name));
        net.run_for(secs(1));
        net.jump(secs(absence));
        net.settle();
        let start = net.now();
        police(&mut net, FAR, Way::In);
        FAR_PARENTS.into_iter().for_each(|parent| net.set_carrier(net.cable(FAR, parent), true));
        net.settle();
        assert_eq!(notices_since(&net, FAR, start).len(), 1, "after {absence} s");
    }
}

#[test]
fn a_slow_reader_keeps_seeing_whole_values_and_other_topics_overtake_them() {
    let mut net = clos(|_| {});
    police(&mut net, FAR, Way::In);
    for round in 0..30 {
        net.table_put(NEAR, "big/value", vec![b'a' + round % 26; MAX_TABLE_VALUE]);
        net.table_put(NEAR, "small/value", round.to_string());
        net.run_for(secs(1));
        net.clear_records();
        assert!(
            net.table_values(FAR, "big/value")
                .iter()
                .all(|it| it.bytes().all(|byte| byte == it.as_bytes()[0]))
        );
    }
    let seen = |name| net.table_notices(FAR).iter().filter(|it| it.name == name).count();
    assert!(
        seen("big/value") >= 10 && seen("small/value") >= 28,
        "{} and {}",
        seen("big/value"),
        seen("small/value")
    );
}

#[test]
fn a_batch_shows_whole_on_a_slow_link() {
    let mut net = clos(|_| {});
    net.limit(FAR, Way::In, Limit::Shaper { rate: 900, depth: 100 });
    for round in 0..30 {
        let (key, chain) = (round.to_string(), padded(&round.to_string(), 50_000).repeat(2));
        net.table_put_together(NEAR, &[("tls/key", key.as_bytes()), ("tls/chain", chain.as_bytes())]);
        net.table_put(NEAR, "tls/other", &key);
        let end = net.now() + millis(50);
        net.run_until(|net| {
            let chains = net.table_values(FAR, "tls/chain");
            assert!(chains.iter().map(|it| it[..2].trim()).eq(net.table_values(FAR, "tls/key")));
            net.now() >= end
        });
    }
    net.settle();
}

#[test]
fn a_publisher_that_goes_and_returns_costs_the_fabric_no_page() {
    for is_restarted in [false, true] {
        let mut net = clos(|_| {});
        put_entries(&mut net, NEAR, "n", 10_000);
        net.settle();
        net.clear_records();
        let cables = [0, 1].map(|spine| net.cable(NEAR, Clos::spine(0, spine)));
        if is_restarted {
            net.crash(NEAR)
        } else {
            cables.into_iter().for_each(|it| net.cut(it))
        }
        net.settle();
        assert_eq!(shown(&net, FAR), 0);
        if is_restarted {
            net.start(NEAR)
        } else {
            cables.into_iter().for_each(|it| net.mend(it))
        }
        net.settle();
        assert_eq!(page_bytes(&net, |to| to != NEAR || !is_restarted), 0);
    }
}

#[test]
fn a_restart_sends_only_what_has_changed_and_counts_once_against_the_limits() {
    let mut net = clos(|config| {
        (config.table_limits.publisher_entries, config.table_limits.entries) = (10_001, 10_001)
    });
    put_entries(&mut net, NEAR, "n", 10_000);
    net.settle();
    net.clear_records();
    let start = net.now();
    net.kill(NEAR);
    net.table_delete(NEAR, "n/7");
    net.start(NEAR);
    net.run_until(|net| !net.node(NEAR).table().arrival().awaits(None));
    net.table_put(NEAR, "n/new", "x");
    net.run_until(|net| {
        assert_eq!(net.problems_of(Clos::spine(0, 0), ProblemKind::TableLimit), []);
        shown(net, FAR) == 10_000 && net.table_values(FAR, "n/7").is_empty()
    });
    net.settle();
    assert_eq!(
        Vec::from_iter(notices_since(&net, FAR, start).into_iter().map(|it| it.name)),
        ["n/new", "n/7"]
    );
    assert!(page_bytes(&net, |to| to == FAR) < 5000);
}

#[test]
fn after_a_restart_under_loss_a_put_and_a_delete_show_at_once_whatever_the_clock() {
    for clock in [0, -60] {
        let mut net = clos(|_| {});
        put_entries(&mut net, BESIDE, "mac/1", 50_000);
        ["config/a", "config/b"].into_iter().for_each(|name| _ = net.table_put(NEAR, name, "old"));
        net.table_put(FAR, "config/a", "other");
        net.settle();
        lose_everywhere(&mut net, 0.05);
        net.end_for_restart(NEAR, 15);
        net.set_clock(NEAR, clock);
        net.start(NEAR);
        let waited =
            net.run_until(|net| !net.node(NEAR).table().arrival().awaits(Some(&"config/a".parse().unwrap())));
        net.table_put(NEAR, "config/a", "new");
        net.table_delete(NEAR, "config/b");
        let is_latest = |net: &Network| {
            net.node(FAR).table().view().latest("config/a").is_some_and(|it| it.value() == b"new")
        };
        let took = net.run_until(|net| is_latest(net) && net.table_values(FAR, "config/b").is_empty());
        assert!(waited + took < millis(300), "{waited:?} and {took:?}");
    }
}

#[test]
fn a_publisher_without_its_disk_or_its_clock_is_heard_by_nodes_that_remember_more_than_its_parents() {
    let mut net = clos(|_| {});
    net.table_put(NEAR, "a", "old");
    net.settle();
    let lost = [NEAR, Clos::spine(0, 0), Clos::spine(0, 1)];
    lost.into_iter().for_each(|id| net.wipe(id));
    net.settle();
    net.set_clock(NEAR, -1_000_000);
    lost.into_iter().for_each(|id| net.start(id));
    net.table_put(NEAR, "a", "new");
    assert!(net.run_until(|net| net.table_values(FAR, "a") == ["new"]) < secs(3));
    net.settle();
}

#[test]
fn an_entry_that_outgrows_its_page_is_never_seen_deleted() {
    let mut net = clos(|_| {});
    put_entries(&mut net, NEAR, "n", 2000);
    net.settle();
    police(&mut net, FAR, Way::In);
    lose_everywhere(&mut net, 0.1);
    for (round, name) in names("n", 2000).step_by(5).enumerate() {
        net.table_put(NEAR, &name, vec![b'x'; 1000 + round]);
        net.run_for(millis(1));
    }
    net.run_for(secs(30));
    lose_everywhere(&mut net, 0.0);
    net.settle();
    assert!(net.table_notices(FAR).iter().all(|it| it.removal.is_none()));
}

#[test]
fn a_topic_that_is_held_again_does_not_come_from_a_stale_parent() {
    for stale in FAR_PARENTS {
        let mut net = clos(|_| {});
        net.table_put(NEAR, "t/1/a", "x");
        net.settle();
        silence_messages_to(&mut net, stale, &[Clos::tof(0), Clos::tof(1)]);
        net.table_delete(NEAR, "t/1/a");
        net.run_until(|net| shown(net, FAR) == 0);
        net.set_hold(FAR, holding(&[]));
        net.run_for(millis(100));
        silence_messages_to(
            &mut net,
            FAR,
            &Vec::from_iter(FAR_PARENTS.into_iter().filter(|&it| it != stale)),
        );
        let start = net.now();
        net.set_hold(FAR, holding(&["t/1"]));
        net.run_for(secs(2));
        assert_eq!(notices_since(&net, FAR, start), []);
    }
}

fn silence_messages_to(net: &mut Network, to: SystemId, senders: &[SystemId]) {
    for &from in senders {
        net.drop_if(net.cable(from, to), move |packet| packet.to == to && packet.message().is_some());
    }
}

#[test]
fn a_restart_beneath_a_stale_parent_brings_nothing_back() {
    let mut net = clos(|_| {});
    let [.., current, stale] = pod(0);
    ["t/1/a", "t/1/b"].into_iter().for_each(|name| _ = net.table_put(NEAR, name, "x"));
    net.settle();
    silence_messages_to(&mut net, stale, &[NEAR, Clos::tof(0), Clos::tof(1)]);
    net.table_delete(NEAR, "t/1/a");
    net.run_for(millis(100));
    let start = net.now();
    net.end_for_restart(NEAR, 15);
    net.drop_nothing(net.cable(NEAR, stale));
    silence_messages_to(&mut net, NEAR, &[current]);
    net.start(NEAR);
    net.run_for(millis(1200));
    (0..2).for_each(|tof| net.drop_nothing(net.cable(stale, Clos::tof(tof))));
    net.run_for(secs(5));
    assert_eq!((notices_since(&net, FAR, start), shown(&net, FAR)), (vec![], 1));
}

#[test]
fn a_long_transfer_over_a_policed_link_is_sent_once() {
    let mut net = clos(|_| {});
    net.set_hold(FAR, holding(&[]));
    put_entries(&mut net, NEAR, "n", 100_000);
    net.settle();
    let once = page_bytes(&net, |to| to == BESIDE);
    police(&mut net, FAR, Way::In);
    net.clear_records();
    net.set_hold(FAR, holding(&["n"]));
    net.settle();
    let sent = page_bytes(&net, |to| to == FAR);
    assert!(sent < once * 5 / 4, "{sent} bytes for {once}");
}
