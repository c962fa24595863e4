//! Uplinks and listeners.

use std::net::SocketAddr;

use rift_kv_tests::sim::credentials::{authority, claims, issue};
use rift_kv_tests::sim::routed::routed_config;
use rift_kv_tests::sim::{CableId, Captured, Network, Noise, key, millis, secs};
use rift_proto::trust::CertifiedRole;
use rift_proto::wire::Content;
use rift_proto::{Direction, Event, Filter, LinkState, ProblemKind, Role, SystemId};

const HUB: SystemId = SystemId(0x100);
const OTHER_HUB: SystemId = SystemId(0x200);
const A: SystemId = SystemId(1);
const B: SystemId = SystemId(2);

fn stranger() -> SocketAddr {
    "192.0.2.66:4000".parse().unwrap()
}

/// Two servers on each of the hubs. Gives the first server's first uplink.
fn star(hubs: &[SystemId], has_credentials: bool) -> (Network, CableId) {
    let mut net = Network::default();
    hubs.iter().for_each(|&hub| net.add_node(hub, Role::TopOfFabric));
    for server in [A, B] {
        net.add_node(server, if has_credentials { Role::Leaf } else { Role::Auto });
        hubs.iter().for_each(|&hub| _ = net.add_uplink(server, hub));
    }
    if has_credentials {
        net.enrol_all();
    }
    net.table_put(A, "a", "1");
    net.table_put(B, "b", "2");
    net.settle();
    let cable = net.cable(A, hubs[0]);
    (net, cable)
}

fn stars() -> impl Iterator<Item = (Network, CableId)> {
    [false, true].into_iter().map(|has_credentials| star(&[HUB], has_credentials))
}

#[test]
fn keys_and_the_table_cross_a_hub_whatever_their_size() {
    for (mut net, _) in stars() {
        net.start_with(A, |config| config.max_tie_size = 65_000);
        net.put_north(A, key(0), vec![b'n'; 60_000]);
        net.put_south(HUB, key(1), vec![b's'; 1024]);
        (2..500).for_each(|number| net.put_south(HUB, key(number), "small"));
        net.table_put(A, "large", vec![b't'; 200_000]);
        net.settle();
        assert_eq!(net.north(HUB, key(0), A).unwrap().len(), 60_000);
        assert_eq!(net.table_values(B, "large")[0].len(), 200_000);
        assert!(net.log().iter().all(|packet| packet.bytes.len() + 48 <= 1280));
    }
}

#[test]
fn a_new_address_costs_no_adjacency_whenever_it_comes() {
    for (mut net, cable) in stars() {
        net.set_noise(cable, Noise { delay: millis(50), ..Noise::default() });
        net.clear_records();
        for round in 0..20 {
            net.run_for(millis(1053));
            net.rebind(cable);
            net.table_put(B, "b", round.to_string());
            let took = net.run_until(|net| net.table_values(A, "b") == [round.to_string()]);
            assert!(took < secs(3), "{took:?}");
        }
        assert_eq!((net.adjacencies_lost(), net.node(HUB).links().count()), (0, 2));
    }
}

#[test]
fn restarts_of_either_end_go_unnoticed() {
    for (mut net, _) in stars() {
        net.put_north(A, key(0), "north");
        net.put_south(HUB, key(1), "south");
        net.settle();
        let watch = net.watch(B, Filter::default());
        net.run_for(secs(1));
        let seen = (net.notices(watch).len(), net.table_notices(B).len());
        net.clear_records();
        for node in [A, HUB] {
            net.end_for_restart(node, 15);
            net.run_for(secs(8));
            net.start(node);
            net.settle();
            net.kill(node);
            net.run_for(millis(500));
            net.start(node);
            net.settle();
        }
        assert_eq!((net.notices(watch).len(), net.table_notices(B).len()), seen);
        assert_eq!(net.adjacencies_lost(), 0);
    }
}

#[test]
fn either_end_comes_back_from_nothing() {
    for (mut net, _) in stars() {
        for node in [A, HUB, A, A, HUB] {
            net.crash(node);
            net.start(node);
            net.run_for(millis(300));
        }
        net.settle();
        assert_eq!(net.node(HUB).links().count(), 2);
    }
}

#[test]
fn a_hub_that_dies_causes_no_event() {
    for has_credentials in [false, true] {
        let (mut net, _) = star(&[HUB, OTHER_HUB], has_credentials);
        let seen = net.table_notices(B).len();
        for hub in [HUB, OTHER_HUB] {
            net.crash(hub);
            net.settle();
            net.start(hub);
            net.settle();
        }
        assert_eq!(net.table_notices(B).len(), seen);
    }
}

#[test]
fn a_hub_may_have_an_uplink_and_cables_too() {
    let (mut net, _) = star(&[HUB], false);
    let (c, d) = (SystemId(3), SystemId(4));
    [c, d].into_iter().for_each(|id| net.add_node(id, Role::Auto));
    net.add_uplink(c, A);
    net.connect(d, A);
    net.table_put(c, "c", "3");
    net.settle();
    assert_eq!([B, d].map(|at| net.table_values(at, "c")), [["3"], ["3"]]);
}

#[test]
fn the_link_of_a_server_that_has_gone_is_forgotten_and_makes_room() {
    let (mut net, _) = star(&[HUB], true);
    let c = SystemId(3);
    net.limit_neighbors(HUB, 2);
    net.add_node(c, Role::Leaf);
    let cable = net.add_uplink(c, HUB);
    net.enrol_all();
    net.run_for(secs(10));
    let is_full = |net: &Network| net.node(c).hub_status(net.link_id(cable, c)).unwrap().is_full;
    assert!(is_full(&net) && net.node(HUB).links().count() == 2);
    net.crash(A);
    let took = net.run_until(|net| net.state(c, HUB) == LinkState::ThreeWay);
    assert!(took < secs(6) && !is_full(&net), "{took:?}");
    net.shut_down(B);
    net.run_until(|net| net.node(HUB).links().count() == 1);
}

#[test]
fn one_node_cannot_take_all_the_room() {
    let (mut net, _) = star(&[HUB], true);
    (0..50).for_each(|_| _ = net.add_uplink(A, HUB));
    net.enrol_all();
    net.run_for(secs(10));
    assert!(net.node(HUB).links().count() <= 5);
    assert_eq!(net.state(B, HUB), LinkState::ThreeWay);
}

#[test]
fn a_wrong_key_gets_no_answer_and_is_reported_with_its_address() {
    let (mut net, cable) = star(&[HUB], false);
    net.crash(A);
    net.run_until(|net| net.node(HUB).links().count() == 1);
    let signed = routed_config("another").outer_keys;
    for keys in [signed, Default::default()] {
        net.configure(cable, A, |link| link.outer_keys = keys);
        net.clear_records();
        net.start(A);
        net.run_for(secs(5));
        assert_eq!((net.sent(HUB, A).count(), net.node(HUB).links().count()), (0, 1));
        assert!(net.events(HUB).iter().any(|event| matches!(event,
            Event::StrangerRefused { source, reason, .. }
            if source.to_string().starts_with("198.18.0.0:") && reason.into_str() == "outer-fingerprint")));
    }
}

#[test]
fn a_revoked_server_gets_no_link_and_is_told_why() {
    let (mut net, _) = star(&[HUB], true);
    net.set_revoked(HUB, &[net.credential(A).certificate().public_key()]);
    net.run_for(secs(10));
    assert_eq!(net.node(HUB).links().count(), 1);
    assert!(net.problems_of(A, ProblemKind::Credential)[0].message.contains("revoked"));
    net.enrol(A, issue(&authority(), claims(A, CertifiedRole::Leaf), 1));
    net.run_until(|net| net.state(A, HUB) == LinkState::ThreeWay);
    assert_eq!(net.problems_of(A, ProblemKind::Credential), []);
}

#[test]
fn a_recording_from_another_address_moves_nothing_and_draws_no_more_than_it_had() {
    for (mut net, cable) in stars() {
        net.rebind(cable);
        net.run_until(|net| net.sent(A, HUB).next_back().and_then(token).is_some());
        net.run_for(millis(10));
        let recording = Vec::from_iter(net.log().iter().map(|packet| packet.bytes.clone()));
        let address = net.link(cable, HUB).flood_address;
        net.clear_records();
        for bytes in recording.iter().rev() {
            let before = net.sent_to_strangers().len();
            net.send_as_stranger(HUB, stranger(), bytes);
            net.run_for(millis(20));
            assert!(net.sent_to_strangers()[before..].concat().len() <= bytes.len());
        }
        assert!(!net.sent_to_strangers().is_empty());
        assert_eq!((net.link(cable, HUB).flood_address, net.adjacencies_lost()), (address, 0));
        assert_eq!(net.node(HUB).links().count(), 2);
    }
}

fn token(packet: &Captured) -> Option<rift_proto::wire::Token> {
    let Content::Lie(lie) = &packet.packet.content else { return None };
    lie.rift_kvd.as_ref()?.token
}

#[test]
fn a_copy_of_the_lie_that_joined_does_not_end_the_adjacency() {
    let (mut net, cable) = star(&[HUB], false);
    net.crash(A);
    net.start(A);
    net.run_for(millis(500));
    let joining = net.sent(A, HUB).rfind(|it| token(it).is_some()).unwrap().bytes.clone();
    let link = net.link(cable, HUB);
    net.send_as_stranger(HUB, link.flood_address.unwrap(), &joining);
    net.run_for(secs(1));
    assert_eq!((link.state, net.link(cable, HUB).up_since), (LinkState::ThreeWay, link.up_since));
}

#[test]
fn a_long_and_lossy_path_carries_a_quarter_of_what_the_window_allows() {
    const WINDOW: f64 = 256.0;
    let (mut net, cable) = star(&[HUB], true);
    net.set_noise(cable, Noise { delay: millis(50), loss: 0.01, ..Noise::default() });
    net.start(A);
    net.settle();
    net.clear_records();
    // A table's messages fill the packets of any link.
    (0..20_000).for_each(|number| _ = net.table_put(A, &format!("bulk/{number}"), [b'.'; 500]));
    let took = net.run_until(|net| net.node(HUB).table().view().entry_count() == 20_002);
    let packets = net.sent(A, HUB).count() as f64 * 0.98;
    assert!(packets / took.as_secs_f64() >= WINDOW / 0.1 / 4.0, "{packets} packets in {took:?}");
    (0..20_000).for_each(|number| net.put_north(A, key(number), [b'.'; 500]));
    let took = net.run_until(|net| net.node(HUB).view().len(Direction::North) == 20_000);
    assert!(10_000.0 / took.as_secs_f64() >= WINDOW / 0.1 / 4.0, "10,000 TIEs in {took:?}");
    assert_eq!(net.adjacencies_lost(), 0);
}

#[test]
fn a_shared_segment_is_a_problem_on_every_node_with_or_without_a_key() {
    for config in [routed_config("simulated"), Default::default()] {
        let mut net = Network::default();
        net.add_node(HUB, Role::TopOfFabric);
        [A, B].into_iter().for_each(|id| net.add_node(id, Role::Leaf));
        let cable = net.connect_with(HUB, A, |link| *link = config.clone());
        net.settle();
        assert_eq!(net.problems_of(HUB, ProblemKind::SharedSegment), []);
        net.attach(cable, B, config);
        net.run_for(secs(14));
        for node in [HUB, A, B] {
            let problems = net.problems_of(node, ProblemKind::SharedSegment);
            assert!(
                problems.iter().any(|it| it.message.contains("[[uplink]]")),
                "{:?}",
                net.link(cable, node)
            );
        }
    }
}

#[test]
fn altered_packets_with_the_right_key_leave_the_hub_sound() {
    let (mut net, cable) = star(&[HUB], false);
    net.put_north(A, key(0), [0; 1024]);
    net.rebind(cable);
    net.settle();
    let (recording, mut rng) = (net.log().to_vec(), fastrand::Rng::with_seed(1));
    let is_new_kind = |it: &&Captured| matches!(it.packet.content, Content::Piece(_) | Content::Challenge(_));
    let recording = Vec::from_iter(recording.iter().filter(|it| is_new_kind(it) || token(it).is_some()));
    let (signing, home) =
        (routed_config("simulated").outer_keys.signing, net.link(cable, HUB).flood_address.unwrap());
    for _ in 0..20_000 {
        let packet = rng.choice(&recording).unwrap();
        let (mut payload, mut bytes) = (packet.bytes[48..].to_vec(), Vec::new());
        let place = rng.usize(..payload.len().min(80));
        payload[place] = rng.u8(..);
        packet.outer.wrap(&mut bytes, signing.as_ref(), |out| out.extend(payload));
        bytes[4] = rng.u8(..2);
        net.send_as_stranger(HUB, if rng.bool() { home } else { stranger() }, &bytes);
        net.run_for(millis(1));
    }
    net.settle();
    assert_eq!(net.node(HUB).links().count(), 2);
}

#[test]
fn a_server_that_still_has_the_shared_secret_joins_a_hub_that_has_dropped_it() {
    let (mut net, cable) = star(&[HUB], true);
    let own = net.credential(A).link_key();
    net.configure(cable, A, |link| {
        *link = routed_config("old");
        (link.outer_keys.also_accepted, link.certified_key) = (vec![own.clone()], Some(own));
    });
    net.start(A);
    net.settle();
}

#[test]
fn a_role_that_the_listener_does_not_take_gets_no_link() {
    let (mut net, _) = star(&[HUB], true);
    net.configure_links(HUB, |link| link.neighbor_role = Some(CertifiedRole::Leaf));
    net.crash(A);
    net.enrol(A, issue(&authority(), claims(A, CertifiedRole::Spine), 0));
    net.run_until(|net| net.node(HUB).links().count() == 1);
    net.start(A);
    net.run_until(|net| {
        assert_eq!(net.node(HUB).links().count(), 1);
        !net.problems_of(A, ProblemKind::Credential).is_empty()
    });
}

#[test]
fn a_server_resumes_after_a_long_grace() {
    let (mut net, _) = star(&[HUB], false);
    net.end_for_restart(A, 1000);
    net.run_for(secs(900));
    net.start(A);
    net.settle();
    assert_eq!(net.adjacencies_lost(), 0);
}
