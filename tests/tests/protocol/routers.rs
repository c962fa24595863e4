//! Doing no harm to routers: those beneath this node, and those at its level when it stops.

use rift_kv_tests::sim::BlackHole;
use rift_proto::ProblemKind::RouterBeneath;
use rift_proto::RoutersBeneath::{self, Refuse, Warn};
use rift_proto::wire::{Lie, LinkCapabilities};

use crate::fabrics::*;

/// `PEER` at this level, beneath `SPINE`, which has its level from `TOF`.
fn above_peer(policy: RoutersBeneath, level: u8) -> Network {
    let mut net = lone(TOF, Role::TopOfFabric);
    net.start_with(TOF, |config| config.routers_beneath = policy);
    net.add_node_with(SPINE, Role::Auto, |config| config.routers_beneath = policy);
    net.connect(SPINE, TOF);
    net.join_peer(PEER, level, SPINE);
    net
}

fn named(net: &Network, at: SystemId) -> Vec<SystemId> {
    net.problems_of(at, RouterBeneath).iter().filter_map(|problem| problem.system_id).collect()
}

fn last_lie(net: &Network) -> &Lie {
    net.sent(SPINE, PEER).filter_map(Captured::lie).next_back().unwrap()
}

#[test]
fn a_router_that_is_allowed_beneath_is_named() {
    let net = above_peer(Warn, 0);
    assert_eq!((named(&net, SPINE), named(&net, TOF)), (vec![PEER], vec![]));
    assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
}

#[test]
fn a_router_above_or_beside_is_no_problem() {
    for level in [23, 24] {
        let mut net = above_peer(Refuse, level);
        flood(&mut net, PEER, &ScriptedTie::prefixes(South, PEER, level));
        assert_eq!((named(&net, SPINE), net.state(SPINE, PEER)), (vec![], LinkState::ThreeWay));
    }
}

#[test]
fn by_default_a_router_is_never_offered_a_level_or_a_parent() {
    for (level, is_heard) in [(None, true), (Some(0), true), (Some(22), true), (None, false)] {
        let mut net = lone(SPINE, Role::Fixed(Level(23)));
        net.start_with(SPINE, |config| config.routers_beneath = RoutersBeneath::default());
        net.add_peer(PEER, level, SPINE);
        net.peer(PEER).sends_lies = is_heard;
        net.run_for(secs(30));
        let sent = Vec::from_iter(net.sent(SPINE, PEER).map(Captured::lie));
        let is_harmless =
            |lie: &Option<&Lie>| lie.is_some_and(|it| it.not_a_ztp_offer && it.neighbor.is_none());
        assert!(sent.len() >= 30 && sent.iter().all(is_harmless), "{level:?}");
        assert_eq!(named(&net, SPINE), Vec::from_iter(is_heard.then_some(PEER)));
    }
}

#[test]
fn the_offer_lasts_only_while_rift_kvd_is_heard() {
    let signs: [fn(&mut Lie); 2] = [
        |lie| lie.rift_kvd = Some(Default::default()),
        |lie| lie.link_capabilities = Some(LinkCapabilities { bfd: false, ipv4_forwarding_capable: true }),
    ];
    for show in signs {
        let mut net = lone(SPINE, Role::Fixed(Level(23)));
        net.start_with(SPINE, |config| config.routers_beneath = Refuse);
        net.add_peer(PEER, Some(22), SPINE);
        show(&mut net.peer(PEER).lie);
        net.run_for(millis(1));
        assert!(!last_lie(&net).not_a_ztp_offer && net.state(SPINE, PEER) == LinkState::ThreeWay);
        net.peer(PEER).ttl = 64;
        net.run_for(secs(5));
        assert!(last_lie(&net).not_a_ztp_offer);
    }
}

/// `SPINE` has its level from `TOF`, which refuses routers.
fn refusing_pair() -> Network {
    let mut net = lone(TOF, Role::TopOfFabric);
    net.start_with(TOF, |config| config.routers_beneath = Refuse);
    net.add_node(SPINE, Role::Auto);
    net.connect(SPINE, TOF);
    net
}

#[test]
fn a_daemon_whose_flooding_never_arrives_is_not_refused() {
    let mut net = refusing_pair();
    net.set_black_hole(net.cable(SPINE, TOF), Some(BlackHole::default()));
    net.run_for(secs(60));
    assert_eq!((named(&net, TOF), net.level(SPINE)), (vec![], Some(23)));
    net.set_black_hole(net.cable(SPINE, TOF), None);
    net.run_until(|net| net.node(SPINE).converged());
}

#[test]
fn a_daemon_that_starts_late_has_its_level_at_once() {
    let mut net = refusing_pair();
    net.crash(SPINE);
    net.run_for(millis(10_500));
    net.start(SPINE);
    assert!(net.run_until(|net| net.state(SPINE, TOF) == LinkState::ThreeWay) < millis(10));
}

#[test]
fn a_parallel_link_that_works_one_way_does_not_cost_a_daemon_its_level() {
    let mut net = refusing_pair();
    net.settle();
    net.clear_records();
    let second = net.connect(SPINE, TOF);
    net.drop_if(second, |packet| packet.from == SPINE);
    net.run_for(secs(20));
    assert!(!net.events(SPINE).iter().any(|event| matches!(event, Event::LevelChanged { .. })));
}

#[test]
fn a_router_at_this_level_is_named_while_a_shared_child_gives_it_cause_to_disaggregate() {
    let mut net = fabric(&[(LEAF, SPINE)]);
    net.join_peer(PEER, 23, LEAF);
    assert_eq!(named(&net, SPINE), []);
    flood(&mut net, PEER, &ScriptedTie::node(South, PEER, 23, &[(LEAF, 0), (PEER_2, 0)]).seq(2));
    assert_eq!((named(&net, SPINE), named(&net, LEAF)), (vec![PEER], vec![]));
    net.set_carrier(net.cable(LEAF, PEER), false);
    net.run_for(secs(1));
    assert_eq!(named(&net, SPINE), []);

    let net = fabric(&[(LEAF, SPINE), (LEAF, SPINE_2), (LEAF_2, SPINE_2)]);
    assert_eq!(named(&net, SPINE), []);
}

#[test]
fn a_refused_router_that_finds_its_place_above_becomes_a_parent() {
    let mut net = above_peer(Refuse, 23);
    net.peer(PEER).level = Some(Level(22));
    net.run_for(secs(3));
    assert!(net.complaint(SPINE, PEER).contains("node.routers_beneath"));
    net.peer(PEER).level = Some(Level(24));
    net.run_for(secs(3));
    assert_eq!((named(&net, SPINE), net.state(SPINE, PEER)), (vec![], LinkState::ThreeWay));
}

#[test]
fn a_node_that_stops_first_issues_node_ties_with_no_neighbours() {
    let mut net = diamond();
    net.put_south(TOF, key(0), "value");
    net.settle();
    let watch = net.watch(LEAF, Filter::default());
    // The first copy to the leaf is lost.
    let mut is_first = true;
    net.drop_if(net.cable(LEAF, SPINE_2), move |packet| {
        packet.tie().is_some() && std::mem::take(&mut is_first)
    });
    net.shut_down(SPINE_2);
    net.run_for(millis(10));
    for node in [LEAF, SPINE, TOF] {
        assert_eq!(net.node(node).fabric().known_node(SPINE_2).unwrap().neighbors, [], "{node:?}");
    }
    assert_eq!(net.state(LEAF, SPINE_2), LinkState::TwoWay);
    net.run_for(secs(10));
    assert_eq!(story(&net, watch, key(0)), [""; 0]);
    assert!(net.node(SPINE).fabric().known_node(SPINE_2).is_none(), "its South Node TIE outlives it");
}

#[test]
fn a_stop_waits_a_second_at_most_and_its_own_watchers_see_nothing() {
    let mut net = chain();
    net.put_north(LEAF, key(0), "value");
    net.settle();
    let (watch, start) = (net.watch(SPINE, Filter::default()), net.now());
    net.cut(net.cable(SPINE, TOF));
    net.shut_down(SPINE);
    assert_eq!((net.now() - start, net.notices(watch).len()), (secs(1), 0));
}
