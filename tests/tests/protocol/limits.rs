//! The database stays bounded, whatever is published.

use crate::fabrics::*;

const LIMIT: usize = 50_000;

#[test]
fn a_full_database_discards_ties_keeps_its_topology_and_goes_quiet() {
    let mut net = chain();
    net.start_with(TOF, |config| config.max_lsdb_bytes = LIMIT);
    put_bulk(&mut net, LEAF, 200);
    net.run_until_quiet();
    let kept = net.node(TOF).view().len(North);
    assert!((20..LIMIT / 1024).contains(&kept), "{kept}");
    assert_eq!(net.dropped(TOF, "lsdb-limit"), 200 - kept as u64);
    assert!(net.events(TOF).iter().any(|event| matches!(event, Event::TieDiscarded { .. })));

    net.add_node(LEAF_2, Role::Leaf);
    net.connect(LEAF_2, SPINE);
    net.run_until_quiet();
    assert!(net.node(TOF).fabric().known_node(LEAF_2).unwrap().reachable);
}

#[test]
fn deletes_get_into_a_full_database_and_make_room() {
    let mut net = chain();
    net.start_with(TOF, |config| config.max_lsdb_bytes = 4 * LIMIT);
    put_bulk(&mut net, LEAF, 200);
    net.run_until_quiet();
    assert!(net.dropped(TOF, "lsdb-limit") > 0);
    (1000..1200).for_each(|number| net.delete(LEAF, North, key(number)));
    net.settle();
    net.put_north(LEAF, key(0), padded("fits now", 1024));
    net.settle();
    assert_shows(net.north(TOF, key(0), LEAF), "fits now");
}

#[test]
fn one_originator_over_its_limit_does_not_crowd_out_another() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE)]);
    net.start_with(SPINE, |config| config.max_originator_bytes = LIMIT);
    put_bulk(&mut net, LEAF, 200);
    net.run_until_quiet();
    net.put_north(LEAF_2, key(0), padded("modest", 1024));
    net.run_until_quiet();
    assert!(net.dropped(SPINE, "originator-limit") > 150);
    assert_shows(net.north(SPINE, key(0), LEAF_2), "modest");
}

#[test]
fn endless_fresh_keys_leave_the_database_flat() {
    const BATCH: u32 = 50;
    for (publisher, direction) in [(LEAF, North), (TOF, South)] {
        let mut net = chain();
        let mut peaks = [0; 3];
        for second in 0..1200 {
            for number in second * BATCH..(second + 1) * BATCH {
                net.try_put(publisher, direction, key(number + BATCH), &[0; 100], KeyTarget::ALL).unwrap();
                net.delete(publisher, direction, key(number));
            }
            net.run_for(secs(1));
            net.clear_records();
            let peak = &mut peaks[second as usize / 400];
            *peak = [LEAF, SPINE, TOF]
                .map(|node| net.node(node).lsdb_size().bytes)
                .iter()
                .sum::<usize>()
                .max(*peak);
        }
        net.settle();
        assert!(peaks[2] <= peaks[1] + peaks[1] / 20, "{direction}: {peaks:?}");
    }
}

#[test]
fn rewriting_one_key_leaves_the_database_as_it_was() {
    let mut net = chain();
    let mut size_after = |rewrites| {
        for version in 0..rewrites {
            net.put_north(LEAF, key(0), format!("{version:8}"));
            net.run_for(millis(1));
        }
        net.settle();
        net.node(TOF).lsdb_size()
    };
    assert_eq!(size_after(1), size_after(5000));
}

#[test]
fn content_that_is_shown_while_a_newer_instance_is_awaited_counts_against_the_limit() {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    net.start_with(SPINE, |config| config.max_originator_bytes = 5000);
    net.join_peer(PEER, 0, SPINE);
    net.join_peer(PEER_2, 24, SPINE);
    let tie = |seq, len| ScriptedTie::keys(North, PEER, 0).seq(seq).with(key(0), "x".repeat(len));
    net.send_tie(PEER, &tie(1, 1));
    net.run_for(millis(10));
    net.send_tide(PEER_2, vec![tie(4, 1).header()]);
    for (seq, len) in [(2, 2), (3, 10_000)] {
        net.run_for(millis(10));
        net.send_tie(PEER, &tie(seq, len));
    }
    net.run_for(millis(10));
    assert_eq!(net.north(SPINE, key(0), PEER).map(|value| value.len()), Some(2));
}

#[test]
fn a_neighbour_takes_all_that_a_node_with_the_same_limit_has_room_for() {
    let cases = [(LEAF, TOF, North), (TOF, LEAF, South)];
    for ((from, to, direction), longest) in
        cases.into_iter().flat_map(|it| [0, 100, 1024].map(|len| (it, len)))
    {
        let mut net = Network::default();
        for (id, role) in [(LEAF, Role::Leaf), (TOF, Role::TopOfFabric)] {
            net.add_node_with(id, role, |config| config.max_originator_bytes = 200_000);
        }
        net.connect(LEAF, TOF);
        net.settle();
        let mut rng = fastrand::Rng::with_seed(1);
        loop {
            let (key, value) = (key(rng.u32(..100_000)), vec![0; rng.usize(..=longest)]);
            let node = net.node(from);
            if node.own_keys().growth(direction, key, value.len(), KeyTarget::ALL) > node.room_for_keys() {
                break;
            }
            net.try_put(from, direction, key, &value, KeyTarget::ALL).unwrap();
        }
        net.settle();
        assert!(net.node(to).lsdb_size().bytes > 100_000, "{longest}: most of the limit is of use");
    }
}
