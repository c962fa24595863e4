//! The window, retransmission, priorities, and inrush notification (RFC 9692 6.3.5).

use std::collections::BTreeSet;
use std::time::Duration;

use rift_kv_tests::sim::Clos;

use crate::fabrics::*;

fn north_keys(net: &Network, at: SystemId) -> usize {
    net.node(at).view().len(North)
}

fn slow_chain(delay: Duration) -> Network {
    let mut net = chain();
    for end in [LEAF, TOF] {
        net.set_noise(net.cable(SPINE, end), Noise { delay, ..Noise::default() });
    }
    net
}

fn distinct_ties_with_keys(net: &Network) -> usize {
    let with_keys = net.log().iter().filter(|packet| !packet.keys().is_empty());
    with_keys.filter_map(Captured::tie_id).collect::<BTreeSet<_>>().len()
}

/// How many of a bulk of TIEs `SPINE` sends in ten round trips to a peer that may say it is too quick.
fn sent_in_ten_round_trips(peer_level: u8, direction: Direction, too_quickly: bool) -> (Network, u64) {
    let mut net = spine_with_peer(peer_level);
    net.set_noise(net.cable(SPINE, PEER), Noise { delay: millis(5), ..Noise::default() });
    net.peer(PEER).lie.you_are_sending_too_quickly = too_quickly;
    net.run_for(secs(2));
    (0..1000)
        .for_each(|number| net.try_put(SPINE, direction, key(number), &[0; 1024], KeyTarget::ALL).unwrap());
    net.run_for(millis(100));
    let sent = distinct_ties_with_keys(&net) as u64;
    (net, sent)
}

#[test]
fn without_acknowledgements_only_a_window_of_ties_is_sent() {
    let mut net = spine_with_peer(24);
    net.peer(PEER).acknowledges = false;
    put_bulk(&mut net, SPINE, 2000);
    net.run_for(secs(5));
    let sent = distinct_ties_with_keys;
    assert!((1..64).contains(&sent(&net)), "{}", sent(&net));
    net.peer(PEER).acknowledges = true;
    net.run_for(secs(10));
    assert_eq!(sent(&net), 2000);
}

#[test]
fn the_window_grows_with_acknowledgements_and_shrinks_on_loss() {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_node(TOF, Role::TopOfFabric);
    let (cable, long) = (net.connect(LEAF, TOF), Noise { delay: millis(10), ..Noise::default() });
    net.set_noise(cable, long);
    net.settle();
    put_bulk(&mut net, LEAF, 10_000);
    let sent_in_a_round_trip = |net: &mut Network| {
        net.clear_records();
        net.run_for(millis(20));
        net.traffic().ties
    };
    let at_first = sent_in_a_round_trip(&mut net);
    net.run_for(millis(200));
    let grown = sent_in_a_round_trip(&mut net);
    net.set_noise(cable, Noise { loss: 0.1, spares_lies: true, ..long });
    net.run_for(millis(200));
    let under_loss = sent_in_a_round_trip(&mut net);
    assert!(
        at_first > 0 && grown >= 4 * at_first && under_loss <= grown / 4,
        "{at_first}, {grown}, {under_loss}"
    );
}

#[test]
fn a_bulk_transfer_sends_each_tie_once_and_loses_no_adjacency() {
    let mut net = chain();
    (0..100_000).for_each(|number| net.put_north(LEAF, key(number), [b'.'; 64]));
    net.settle();
    let ties = net.ties(LEAF).iter().filter(|tie| tie.id.direction == North && tie.keys > 0).count();
    assert_eq!((north_keys(&net, TOF), net.adjacencies_lost()), (100_000, 0));
    assert_eq!(net.traffic().ties, 2 * ties as u64);
}

#[test]
fn a_lost_tie_is_sent_again_after_a_time_that_follows_the_round_trip() {
    let repair_time = |delay| {
        let mut net = slow_chain(delay);
        for round in 0..30 {
            net.put_north(LEAF, key(1), round.to_string());
            net.run_for(secs(1));
        }
        let mut losses = 1..=1;
        net.drop_if(net.cable(LEAF, SPINE), move |packet| packet.carries(key(0)) && losses.next().is_some());
        net.clear_records();
        net.put_north(LEAF, key(0), "value");
        net.settle();
        let copies: Vec<_> = net.sent(LEAF, SPINE).filter(|packet| packet.carries(key(0))).collect();
        assert_eq!(copies.len(), 2);
        copies[1].at - copies[0].at
    };
    let (near, far) = (repair_time(Duration::ZERO), repair_time(millis(200)));
    assert!(near < millis(250) && (millis(400)..secs(2)).contains(&far), "{near:?} and {far:?}");
}

#[test]
fn retransmission_backs_off_but_never_gives_up() {
    let mut net = spine_with_peer(24);
    net.drop_if(net.cable(SPINE, PEER), |packet| packet.carries(key(0)));
    net.put_north(SPINE, key(0), "value");
    net.run_for(secs(60));
    let times: Vec<_> =
        net.log().iter().filter(|packet| packet.carries(key(0))).map(|packet| packet.at).collect();
    let gaps: Vec<_> = times.array_windows().map(|&[earlier, later]| later - earlier).collect();
    assert!(
        gaps[20..].iter().all(|&gap| gap >= secs(1))
            && gaps.len() < 80
            && net.now() - times[times.len() - 1] < secs(10),
        "{gaps:?}"
    );
    assert_eq!(net.node(SPINE).counters().retransmissions, gaps.len() as u64);
}

#[test]
fn a_bulk_transfer_survives_heavy_loss_reordering_and_duplication() {
    let mut net = chain();
    let noise =
        Noise { loss: 0.3, duplication: 0.1, jitter: millis(5), spares_lies: true, ..Noise::default() };
    [LEAF, TOF].into_iter().for_each(|end| net.set_noise(net.cable(SPINE, end), noise));
    put_bulk(&mut net, LEAF, 1000);
    let took = net.run_until(|net| north_keys(net, TOF) == 1000);
    assert!(took < secs(60) && net.traffic().ties < 6000, "{took:?} and {:?}", net.traffic());
}

#[test]
fn a_small_update_overtakes_a_bulk_transfer() {
    let mut net = slow_chain(millis(5));
    net.put_north(LEAF, key(0), padded("before", 1024));
    net.settle();
    put_bulk(&mut net, LEAF, 10_000);
    net.run_until(|net| north_keys(net, TOF) > 100);
    net.put_north(LEAF, key(0), "urgent");
    let took = net.run_until(|net| net.north(TOF, key(0), LEAF).as_deref() == Some("urgent"));
    assert!(took < millis(40) && north_keys(&net, TOF) < 5000, "{took:?}");
}

#[test]
fn a_node_tie_overtakes_a_bulk_transfer() {
    let mut net = slow_chain(millis(5));
    net.add_node(LEAF_2, Role::Leaf);
    let cable = net.connect(LEAF_2, SPINE);
    net.settle();
    put_bulk(&mut net, SPINE, 10_000);
    net.run_until(|net| north_keys(net, TOF) > 100);
    net.set_carrier(cable, false);
    let took = net.run_until(|net| !net.node(TOF).fabric().known_node(LEAF_2).unwrap().reachable);
    assert!(took < millis(20) && north_keys(&net, TOF) < 5000, "{took:?}");
}

#[test]
fn periodic_tides_of_a_large_database_are_paced() {
    let mut net = chain();
    put_bulk(&mut net, LEAF, 20_000);
    net.settle();
    net.clear_records();
    net.run_for(secs(20));
    let tides = net.log().iter().filter(|packet| packet.from == SPINE && packet.tide().is_some());
    let times: Vec<_> = tides.map(|packet| packet.at).collect();
    assert!(times.len() > 1000);
    assert!(times.windows(300).all(|burst| burst[299] - burst[0] > secs(1)));
}

#[test]
fn a_parent_that_says_too_quickly_slows_all_but_node_ties() {
    let (mut net, sent) = sent_in_ten_round_trips(24, North, true);
    assert!(sent > 0 && sent < sent_in_ten_round_trips(24, North, false).1 / 10, "{sent}");
    net.add_node(LEAF, Role::Leaf);
    net.connect(LEAF, SPINE);
    net.run_for(millis(20));
    assert!(net.sent(SPINE, PEER).any(|packet| packet.tie_id().is_some_and(|id| id.originator == LEAF)));
    net.peer(PEER).lie.you_are_sending_too_quickly = false;
    net.send_lie(PEER);
    net.run_for(millis(100));
    assert!(net.sent(SPINE, PEER).filter(|packet| !packet.keys().is_empty()).count() >= 1000);
}

#[test]
fn a_child_that_says_too_quickly_is_ignored() {
    assert_eq!(sent_in_ten_round_trips(0, South, true).1, 1000);
}

#[test]
fn a_node_under_an_inrush_tells_its_children_only_and_then_relents() {
    let clos = Clos { tofs: 1, pods: 1, spines_per_pod: 1, leaves_per_pod: 12 };
    let (spine, tof) = (Clos::spine(0, 0), Clos::tof(0));
    let mut net = Network::default();
    clos.build(&mut net, |_| {});
    for leaf in clos.leaves() {
        net.set_noise(net.cable(leaf, spine), Noise { delay: millis(1), ..Noise::default() });
        put_bulk(&mut net, leaf, 1000);
    }
    net.run_until(|net| north_keys(net, tof) == 12 * 1000);
    let complains = |packet: &Captured| packet.lie().is_some_and(|lie| lie.you_are_sending_too_quickly);
    let slowed = clos.leaves().filter(|&leaf| net.sent(spine, leaf).any(complains)).count();
    assert!((1..12).contains(&slowed), "some go on at full speed, but {slowed} were slowed");
    assert!(!net.sent(spine, tof).any(complains));
    net.run_until_quiet();
    net.clear_records();
    net.run_for(secs(2));
    assert!(!net.log().iter().any(complains));
}

#[test]
fn a_large_database_is_offered_to_a_new_neighbour_over_many_turns() {
    let mut net = lone(LEAF, Role::Leaf);
    put_bulk(&mut net, LEAF, 20_000);
    net.run_for(secs(1));
    let cable = net.add_peer(PEER, Some(24), LEAF);
    net.peer(PEER).acknowledges = false;
    let (mut queued, mut longest_step) = (0, 0);
    net.run_until(|net| {
        let before = std::mem::replace(&mut queued, net.link(cable, LEAF).queued_ties);
        longest_step = longest_step.max(queued.saturating_sub(before));
        queued > 20_000
    });
    assert!(longest_step <= 5000, "{longest_step}");
}

#[test]
fn a_large_database_expires_over_many_turns() {
    let mut net = fabric(&[(LEAF, TOF)]);
    put_bulk(&mut net, LEAF, 10_000);
    net.settle();
    net.crash(LEAF);
    net.jump(WEEK + secs(1));
    let (mut held, mut longest_step) = (net.node(TOF).lsdb_size().ties, 0);
    net.run_until(|net| {
        let before = std::mem::replace(&mut held, net.node(TOF).lsdb_size().ties);
        longest_step = longest_step.max(before.saturating_sub(held));
        held < 10
    });
    assert!(longest_step <= 2500, "{longest_step}");
}

#[test]
fn a_stream_of_ties_to_one_parent_gives_way_to_the_other() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF, SPINE_2)]);
    // A first transfer opens both windows wide. A pause of a second would close them again.
    put_bulk(&mut net, LEAF, 2000);
    net.run_for(millis(500));
    net.clear_records();
    (0..500).for_each(|number| net.put_north(LEAF, key(number), padded("more", 1024)));
    net.settle();
    let ties = net.log().iter().filter(|packet| packet.from == LEAF && !packet.keys().is_empty());
    let recipients = Vec::from_iter(ties.map(|packet| packet.to));
    assert_eq!(recipients[..128].chunk_by(|a, b| a == b).map(<[_]>::len).max(), Some(64));
}
