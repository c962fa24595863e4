//! Doing no harm to routers: those beneath this node, and those at its level when it stops.

use rift_kv_tests::sim::BlackHole;
use rift_proto::ProblemKind::RouterBeneath;
use rift_proto::RoutersBeneath::{self, Refuse, Warn};
use rift_proto::wire::Lie;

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

fn prefixes() -> ScriptedTie {
    ScriptedTie::prefixes(North, PEER, 0)
}

fn named(net: &Network, at: SystemId) -> Vec<SystemId> {
    net.problems_of(at, RouterBeneath).iter().filter_map(|problem| problem.system_id).collect()
}

fn last_lie(net: &Network) -> &Lie {
    net.sent(SPINE, PEER).filter_map(Captured::lie).next_back().unwrap()
}

/// Whom the last South Node TIE that `from` sent to `to` lists.
fn last_listed(net: &Network, from: SystemId, to: SystemId) -> Vec<SystemId> {
    let own = net.sent(from, to).filter(|packet| packet.packet.header.sender == from);
    own.filter_map(Captured::node_element).next_back().unwrap().neighbors.0.iter().map(|it| it.0).collect()
}

#[test]
fn a_child_that_originates_a_prefix_tie_is_named_until_it_purges_it() {
    let signs: [fn(&mut Network); 3] = [
        |net| net.send_tie(PEER, &prefixes()),
        |net| net.send_tie(PEER, &ScriptedTie { level: None, ..prefixes() }),
        |net| net.send_tide(PEER, vec![prefixes().header()]),
    ];
    for show in signs {
        let mut net = above_peer(Warn, 0);
        assert_eq!(named(&net, SPINE), []);
        show(&mut net);
        net.run_for(millis(10));
        assert_eq!((named(&net, SPINE), named(&net, TOF)), (vec![PEER], vec![]));
        assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
        flood(&mut net, PEER, &prefixes().seq(2).lifetime(300));
        assert_eq!(named(&net, SPINE), []);
    }
}

#[test]
fn a_child_without_prefixes_that_carries_the_traffic_of_a_router_is_named() {
    let mut net = above_peer(Warn, 22);
    flood(&mut net, PEER, &ScriptedTie::node(North, PEER, 22, &[(SPINE, 23), (PEER_2, 0)]).seq(2));
    flood(&mut net, PEER, &ScriptedTie::node(North, PEER_2, 0, &[(PEER, 22)]));
    assert_eq!(named(&net, SPINE), []);
    flood(&mut net, PEER, &ScriptedTie::prefixes(North, PEER_2, 0));
    assert_eq!((named(&net, SPINE), named(&net, TOF)), (vec![PEER], vec![]));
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
fn a_refused_router_gets_no_parent_and_no_offer_until_its_link_goes_down() {
    let mut net = above_peer(Refuse, 0);
    flood(&mut net, PEER, &prefixes());
    assert_eq!(last_listed(&net, SPINE, PEER), [TOF]);
    let last_word = net.sent(SPINE, PEER).rfind(|packet| packet.node_element().is_some()).unwrap();
    assert!(echo(last_word).lifetime < 10 && net.state(SPINE, PEER) == LinkState::OneWay);
    net.clear_records();
    net.run_for(secs(60));
    let lies = Vec::from_iter(net.sent(SPINE, PEER).filter_map(Captured::lie));
    assert!(lies.len() >= 60 && lies.iter().all(|lie| lie.not_a_ztp_offer && lie.neighbor.is_none()));
    assert_eq!((named(&net, SPINE), named(&net, TOF)), (vec![PEER], vec![]));
    assert!(net.complaint(SPINE, PEER).contains("node.routers_beneath"));
    assert_eq!(net.state(SPINE, TOF), LinkState::ThreeWay);

    [false, true].into_iter().for_each(|present| net.set_carrier(net.cable(SPINE, PEER), present));
    net.run_for(secs(3));
    assert_eq!((named(&net, SPINE), net.state(SPINE, PEER)), (vec![], LinkState::ThreeWay));
    assert!(!last_lie(&net).not_a_ztp_offer);
}

#[test]
fn a_foreign_child_whose_flooding_never_arrives_is_refused() {
    for policy in [Refuse, Warn] {
        let mut net = lone(SPINE, Role::Fixed(Level(23)));
        net.start_with(SPINE, |config| config.routers_beneath = policy);
        let cable = net.add_peer(PEER, Some(22), SPINE);
        net.drop_if(cable, |packet| packet.lie().is_none());
        (net.peer(PEER).acknowledges, net.peer(PEER).owes_tide) = (false, false);
        net.run_for(secs(10));
        net.clear_records();
        net.run_for(secs(120));
        let mut lies = net.sent(SPINE, PEER).filter_map(Captured::lie);
        assert_eq!(lies.all(|lie| lie.not_a_ztp_offer && lie.neighbor.is_none()), policy == Refuse);
        let is_named = net.problems_of(SPINE, RouterBeneath).iter().any(|it| it.message.contains("UDP 915"));
        assert_eq!(is_named, policy == Refuse);
    }
}

#[test]
fn no_level_is_offered_on_a_link_while_no_valid_lie_arrives() {
    for is_garbled in [false, true] {
        let mut net = lone(SPINE, Role::Fixed(Level(23)));
        net.start_with(SPINE, |config| config.routers_beneath = Refuse);
        net.add_peer(PEER, None, SPINE);
        for _ in 0..2 {
            (net.peer(PEER).sends_lies, net.peer(PEER).ttl) = (is_garbled, 64);
            net.run_for(secs(5));
            assert!(last_lie(&net).not_a_ztp_offer);
            (net.peer(PEER).sends_lies, net.peer(PEER).ttl) = (true, 1);
            net.send_lie(PEER);
            net.run_for(millis(1));
            assert!(!last_lie(&net).not_a_ztp_offer);
        }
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
    let mut net = above_peer(Refuse, 22);
    flood(&mut net, PEER, &prefixes());
    net.peer(PEER).level = Some(Level(24));
    net.run_for(secs(3));
    assert_eq!((named(&net, SPINE), net.state(SPINE, PEER)), (vec![], LinkState::ThreeWay));
}

#[test]
fn a_node_that_takes_over_a_routers_system_id_is_not_taken_for_one() {
    let mut net = above_peer(Refuse, 22);
    net.start_with(SPINE, |config| config.routers_beneath = Warn);
    net.introduce_peer(PEER, SPINE);
    flood(&mut net, PEER, &ScriptedTie::prefixes(North, LEAF, 0));
    net.set_carrier(net.cable(SPINE, PEER), false);
    net.add_node(LEAF, Role::Leaf);
    net.connect(LEAF, TOF);
    net.run_for(secs(10));
    assert_eq!((named(&net, TOF), net.state(TOF, LEAF)), (vec![], LinkState::ThreeWay));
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
        assert_eq!(net.node(node).known_node(SPINE_2).unwrap().neighbors, [], "{node:?}");
    }
    assert_eq!(net.state(LEAF, SPINE_2), LinkState::TwoWay);
    net.run_for(secs(10));
    assert_eq!(story(&net, watch, key(0)), [""; 0]);
    assert!(net.node(SPINE).known_node(SPINE_2).is_none(), "its South Node TIE outlives it");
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
