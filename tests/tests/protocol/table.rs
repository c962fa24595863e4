//! The fabric table: from any node to every node, through faults, collisions and limits.

use rift_kv_tests::sim::{Clos, TableNotice};
use rift_proto::wire::Carrier;
use rift_proto::{MAX_TABLE_VALUE, NodeConfig, ProblemKind, PutError, TableError};

use crate::fabrics::*;

const CLOS: Clos = Clos { tofs: 2, pods: 2, spines_per_pod: 2, leaves_per_pod: 2 };
const NEAR: SystemId = Clos::leaf(0, 0);
const BESIDE: SystemId = Clos::leaf(0, 1);
const FAR: SystemId = Clos::leaf(1, 0);

fn pod(number: usize) -> [SystemId; 4] {
    [Clos::leaf(number, 0), Clos::leaf(number, 1), Clos::spine(number, 0), Clos::spine(number, 1)]
}

fn nodes() -> Vec<SystemId> {
    [&pod(0)[..], &pod(1), &[Clos::tof(0), Clos::tof(1)]].concat()
}

fn clos(adjust: impl Fn(&mut NodeConfig)) -> Network {
    let mut net = Network::default();
    // A spine that is cut off from the top would lose a level that it had derived.
    CLOS.build(&mut net, |config| {
        if config.role == Role::Auto {
            config.role = Role::Fixed(Level(23));
        }
        adjust(config);
    });
    net.settle();
    net
}

/// Every node publishes `from`, with its ID for a value.
fn busy_clos() -> Network {
    let mut net = clos(|_| {});
    nodes().into_iter().for_each(|id| _ = net.table_put(id, "from", id.to_string()));
    net.settle();
    net
}

fn notices_since(net: &Network, at: SystemId, start: rift_proto::Time) -> Vec<TableNotice> {
    net.table_notices(at).iter().filter(|notice| notice.at >= start).cloned().collect()
}

fn set_pod_links(net: &mut Network, is_up: bool) {
    for (spine, tof) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        net.set_carrier(net.cable(Clos::spine(0, spine), Clos::tof(tof)), is_up);
    }
}

fn carrier_key(net: &Network, publisher: SystemId, name: &str) -> Key {
    net.node(publisher).table_explain(&name.parse().unwrap())[0].keys[0]
}

#[test]
fn every_node_sees_every_nodes_entry_and_name_but_no_key() {
    let net = busy_clos();
    for id in nodes() {
        assert_eq!(net.table_values(id, "from").len(), nodes().len(), "at {id:?}");
        let table = net.node(id).table();
        assert!(table.publishers().all(|it| it.name == Some(&format!("node-{:x}", it.system_id.0))));
        let view = net.node(id).view();
        assert_eq!((view.len(North), view.len(South), net.node(id).published_count()), (0, 1, 0));
        assert!(net.node(id).explain(carrier_key(&net, NEAR, "from")).is_empty());
    }
}

#[test]
fn a_fabric_that_does_not_use_the_table_sends_nothing_for_it_and_one_that_stops_forgets_it() {
    let mut net = clos(|_| {});
    let keys_at_top = |net: &Network| net.ties(Clos::tof(0)).iter().map(|tie| tie.keys).sum::<usize>();
    assert!(
        net.log()
            .iter()
            .flat_map(|packet| packet.keys())
            .all(|(bits, _)| Key::new(*bits).unwrap().is_tie_break())
    );
    let before = keys_at_top(&net);
    net.table_put(NEAR, "a", "1");
    net.settle();
    net.table_delete(NEAR, "a");
    net.run_for(secs(150));
    assert_eq!(keys_at_top(&net), before);
}

#[test]
fn no_watcher_sees_an_event_when_one_of_two_tofs_or_spines_dies_or_returns() {
    for victim in [Clos::tof(0), Clos::tof(1), Clos::spine(0, 0), Clos::spine(0, 1)] {
        let mut net = busy_clos();
        let start = net.now();
        net.crash(victim);
        net.settle();
        net.start(victim);
        net.settle();
        for id in nodes().into_iter().filter(|&id| id != victim) {
            let notices = notices_since(&net, id, start);
            assert!(
                notices.iter().all(|it| it.origin == victim),
                "{victim:?} died, and {id:?} saw {notices:?}"
            );
            assert_eq!(notices.first().map(|it| it.removal), Some(Some(Removal::Unreachable)));
        }
    }
}

#[test]
fn a_pod_that_is_cut_off_keeps_its_own_entries_with_no_event() {
    let mut net = busy_clos();
    let start = net.now();
    set_pod_links(&mut net, false);
    net.settle();
    assert_eq!(net.table_values(NEAR, "from").len(), 4);
    set_pod_links(&mut net, true);
    net.settle();
    for id in pod(0) {
        assert!(notices_since(&net, id, start).iter().all(|it| !pod(0).contains(&it.origin)), "at {id:?}");
    }
}

#[test]
fn nodes_that_picked_the_same_keys_while_partitioned_all_end_up_complete_with_no_delete() {
    let mut net = clos(|config| config.carrier_keys = 64);
    set_pod_links(&mut net, false);
    net.settle();
    for (id, number) in [NEAR, FAR].into_iter().flat_map(|id| (0..5).map(move |number| (id, number))) {
        net.table_put(id, &format!("n/{number}"), vec![b'.'; 700 * number]);
    }
    net.settle();
    assert_eq!(carrier_key(&net, NEAR, "n/0"), carrier_key(&net, FAR, "n/0"));
    set_pod_links(&mut net, true);
    net.settle();
    for id in nodes() {
        assert_eq!(net.node(id).table().entry_count(), 10);
        assert!(net.table_notices(id).iter().all(|notice| notice.removal.is_none()), "at {id:?}");
    }
}

#[test]
fn publishers_that_collide_do_not_move_in_step() {
    let mut net = clos(|config| config.carrier_keys = 64);
    net.clear_records();
    // Each sees the other's carrier: one from beneath, and one because the ToF has the lower ID.
    [NEAR, Clos::tof(0)].into_iter().for_each(|id| _ = net.table_put(id, "a", "1"));
    net.settle();
    let sent =
        net.sent(NEAR, Clos::spine(0, 0)).filter(|it| it.tie_id().is_some_and(|id| id.originator == NEAR));
    let keys = std::collections::BTreeSet::from_iter(sent.flat_map(Captured::keys).map(|key| key.0));
    assert!((3..=8).contains(&keys.len()), "an entry and a name took {} keys", keys.len());
}

/// The carrier of an entry with the value "1".
fn carrier(publisher: SystemId, name: &str) -> Vec<u8> {
    let mut net = spine_with_peer(24);
    net.table_put(SPINE, name, "1");
    net.run_for(secs(1));
    let mut values = net.sent(SPINE, PEER).flat_map(Captured::keys).filter_map(|key| key.1.value.as_ref());
    let model = values.find_map(|value| Carrier::decode(&value.0).ok().filter(|it| it.name == name));
    let (mut carrier, mut value) = (model.unwrap(), Vec::new());
    carrier.publisher = publisher;
    carrier.append_to(&mut value);
    value
}

#[test]
fn the_old_copy_of_a_key_that_has_moved_to_another_tie_hides_no_entry() {
    let mut net = spine_with_peer(24);
    for (tie_nr, publisher, name) in [(1, LEAF, "earlier"), (0x0b00_0001, LEAF_2, "present")] {
        let tie = ScriptedTie::keys(South, PEER, 24).number(tie_nr);
        flood(&mut net, PEER, &tie.with("experimental/200/1".parse().unwrap(), carrier(publisher, name)));
        assert_eq!(net.table_values(SPINE, name), ["1"], "{name}");
    }
}

#[test]
fn an_entry_stays_while_the_spare_key_that_a_parent_gave_it_is_on_its_way() {
    let [key, spare] = ["experimental/200/1", "experimental/200/2"].map(|key| key.parse::<Key>().unwrap());
    // It loses its key to another entry of its own publisher, or while this node has it on a detour too.
    for (rival, is_hidden_here) in [(LEAF_2, false), (LEAF, true)] {
        let mut net = spine_with_peer(24);
        let tie = |peer| ScriptedTie::keys(South, peer, 24);
        if is_hidden_here {
            net.join_peer(PEER_2, 24, SPINE);
            flood(&mut net, PEER_2, &tie(PEER_2).with(key, carrier(LEAF, "first")));
        }
        flood(&mut net, PEER, &tie(PEER).seq(1).with(key, carrier(LEAF_2, "a")));
        flood(&mut net, PEER, &tie(PEER).seq(2).with(key, carrier(rival, "second")));
        net.run_for(secs(5));
        flood(&mut net, PEER, &tie(PEER).number(2).with(spare, carrier(LEAF_2, "a")));
        net.run_for(secs(20));
        let of_a = |net: &Network| net.table_notices(SPINE).iter().filter(|it| it.name == "a").count();
        assert_eq!(of_a(&net), 1, "{:?}", net.table_notices(SPINE));
        flood(&mut net, PEER, &tie(PEER).number(2).seq(1000));
        net.run_for(secs(1));
        assert_eq!((of_a(&net), net.table_values(SPINE, "a").len()), (2, 0));
    }
}

#[test]
fn an_ordinary_key_wins_over_a_carrier_and_the_entry_moves() {
    for (publisher, direction) in [(Clos::tof(1), South), (NEAR, North), (BESIDE, North)] {
        let mut net = clos(|_| {});
        net.table_put(NEAR, "a", "entry");
        net.settle();
        let key = carrier_key(&net, NEAR, "a");
        net.try_put(publisher, direction, key, b"ordinary", KeyTarget::ALL).unwrap();
        net.settle();
        assert_eq!(net.table_values(FAR, "a"), ["entry"]);
        assert_eq!(net.table_notices(FAR).len(), 1, "{publisher:?} {direction}");
    }
}

#[test]
fn a_large_value_shows_whole_and_the_earlier_version_until_then() {
    let mut net = clos(|_| {});
    let value = |letter: &str| letter.repeat(MAX_TABLE_VALUE);
    net.table_put(NEAR, "big", value("a"));
    net.settle();
    let held = carrier_key(&net, NEAR, "big");
    let cables = [0, 1].map(|spine| net.cable(Clos::spine(1, spine), FAR));
    cables.into_iter().for_each(|cable| net.drop_if(cable, move |packet| packet.carries(held)));
    net.table_put(NEAR, "big", value("b"));
    net.run_until(|net| net.table_notices(Clos::leaf(1, 1)).len() == 2);
    net.run_for(secs(1));
    assert!(net.table_values(FAR, "big") == [value("a")]);
    cables.into_iter().for_each(|cable| net.drop_nothing(cable));
    net.settle();
    net.table_put(NEAR, "big", "small");
    net.settle();
    assert_eq!(net.table_notices(FAR).iter().map(|it| it.removal).collect::<Vec<_>>(), [None; 3]);
}

#[test]
fn a_slow_parent_does_not_bring_a_deleted_entry_back() {
    for slow in [0, 1] {
        let mut net = clos(|_| {});
        net.set_noise(net.cable(Clos::spine(1, slow), FAR), Noise { delay: millis(400), ..Noise::default() });
        net.table_put(NEAR, "a", "1");
        net.run_for(millis(50));
        net.table_delete(NEAR, "a");
        net.settle();
        let seen: Vec<_> = net.table_notices(FAR).iter().map(|it| it.removal).collect();
        assert_eq!(seen, [None, Some(Removal::Withdrawn)]);
    }
}

#[test]
fn a_put_is_later_than_all_that_its_node_shows_and_a_repeat_keeps_its_version() {
    let mut net = clos(|_| {});
    let (name, future) = ("a".parse().unwrap(), 9_000_000_000_000_000);
    net.with_node(FAR, |node| node.table_put(&name, b"from the future", future, 0));
    net.run_for(secs(1));
    assert_eq!(net.table_put(NEAR, "a", "now"), future + 1);
    assert_eq!(net.table_put(NEAR, "a", "now"), future + 1);
    net.run_for(secs(1));
    assert_eq!(net.node(FAR).table().latest("a").unwrap().value(), b"now");
    assert_eq!(net.table_put(FAR, "a", "from the future"), future + 2);
    let restored = net.node(NEAR).table_version(&name, b"now", Some(5), 0);
    assert_eq!(restored, Err(TableError::EarlierVersion { asked: 5, present: future + 1 }));
}

#[test]
fn an_entry_that_is_deleted_and_restored_with_its_old_version_shows_again() {
    let mut net = clos(|_| {});
    net.table_put(NEAR, "a", "new");
    net.settle();
    net.table_delete(NEAR, "a");
    net.with_node(NEAR, |node| node.table_put(&"a".parse().unwrap(), b"old", 5, 0));
    net.run_for(secs(1));
    let seen: Vec<_> = net.table_notices(FAR).iter().map(|it| it.removal).collect();
    assert_eq!(
        (net.table_values(FAR, "a"), seen),
        (vec!["old".into()], vec![None, Some(Removal::Withdrawn), None])
    );
}

#[test]
fn a_node_passes_on_no_more_than_its_limit_and_the_publisher_is_told() {
    let mut net = clos(|config| {
        if config.role == Role::TopOfFabric {
            config.table_limits.publisher_entries = 10;
        }
    });
    (0..30).for_each(|number| _ = net.table_put(NEAR, &format!("n/{number}"), "x"));
    net.table_put(BESIDE, "other", "x");
    net.run_for(secs(5));
    assert_eq!(net.node(Clos::tof(0)).table().entry_count(), 11);
    assert!(net.node(FAR).table().entry_count() <= 21 && net.table_values(FAR, "other") == ["x"]);
    for id in [NEAR, Clos::tof(0)] {
        let problems = net.problems_of(id, ProblemKind::TableLimit);
        assert!(problems[0].message.contains("limits.table_publisher_entries"), "{problems:?}");
    }
    assert!(net.problems_of(BESIDE, ProblemKind::TableLimit).is_empty());
    (0..20).for_each(|number| net.table_delete(NEAR, &format!("n/{number}")));
    net.settle();
    assert!(nodes().into_iter().all(|id| net.problems_of(id, ProblemKind::TableLimit).is_empty()));
}

#[test]
fn forged_and_malformed_carriers_are_not_shown_or_passed_on() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF_2, SPINE)]);
    net.table_put(LEAF, "a", "genuine");
    net.settle();
    let genuine =
        net.log().iter().flat_map(|packet| packet.keys()).filter_map(|(_, content)| content.value.clone());
    let genuine = genuine
        .map(|value| value.0)
        .find(|value| Carrier::decode(value).is_ok_and(|it| it.name == "a"))
        .unwrap();
    let (mut forged, mut bytes) = (Carrier::decode(&genuine).unwrap(), Vec::new());
    (forged.name, forged.bytes) = ("b", b"forged");
    forged.append_to(&mut bytes);
    let [one, other] = ["experimental/200/1", "experimental/200/2"].map(|key| key.parse::<Key>().unwrap());
    assert_eq!(net.try_put(LEAF_2, North, one, &bytes, KeyTarget::ALL), Err(PutError::CarrierSignature));

    net.join_peer(PEER, 0, SPINE);
    net.clear_records();
    net.send_tie(PEER, &ScriptedTie::keys(North, PEER, 0).with(one, &bytes).with(other, &bytes[..20]));
    net.run_for(secs(1));
    assert_eq!((net.node(SPINE).table().entry_count(), net.dropped(SPINE, "malformed-carrier")), (1, 1));
    assert!(net.log().iter().all(|packet| !packet.carries(one) && !packet.carries(other)));
}

#[test]
fn endless_carriers_of_one_entry_are_refused_and_named_as_such() {
    let mut net = chain_over_peer();
    net.table_put(SPINE, "a", "value");
    net.run_for(secs(1));
    let sent =
        net.log().iter().flat_map(|packet| packet.keys()).filter_map(|(_, content)| content.value.clone());
    let model = sent.map(|it| it.0).find(|it| Carrier::decode(it).is_ok_and(|it| it.name == "a")).unwrap();
    let (mut part, mut bytes) = (Carrier::decode(&model).unwrap(), Vec::new());
    (part.publisher, part.parts) = (PEER, 2);
    part.append_to(&mut bytes);
    for number in 1..=13_000 {
        let key = format!("experimental/200/{number}").parse().unwrap();
        net.send_tie(PEER, &ScriptedTie::keys(North, PEER, 0).number(number).with(key, &bytes));
    }
    net.run_for(secs(1));
    let problems = net.problems_of(SPINE, ProblemKind::TableLimit);
    assert!(problems[0].message.contains("one entry may have 12288 carriers"), "{problems:?}");
}

const ONE: SystemId = SystemId(1);
const OTHER: SystemId = SystemId(2);
const BETWEEN: SystemId = SystemId(3);
const BELOW: SystemId = SystemId(4);
const RIGHT: SystemId = SystemId(6);

/// `ONE` and `OTHER` have no node above them in common. `BETWEEN` hears both, and is the only parent of `BELOW`.
/// The range is one run of keys, so all publishers start with the same key.
fn two_planes() -> Network {
    let (mut net, left) = (Network::default(), SystemId(5));
    for (id, level) in [(ONE, 0), (OTHER, 0), (BELOW, 0), (BETWEEN, 1), (left, 2), (RIGHT, 2)] {
        net.add_node_with(id, Role::Fixed(Level(level)), |config| config.carrier_keys = 64);
    }
    for (child, parent) in [(ONE, left), (BETWEEN, left), (BETWEEN, RIGHT), (OTHER, RIGHT), (BELOW, BETWEEN)]
    {
        net.connect(child, parent);
    }
    net.settle();
    net
}

#[test]
fn a_collision_that_neither_publisher_can_see_hides_no_entry() {
    let mut net = two_planes();
    [ONE, OTHER].into_iter().for_each(|id| _ = net.table_put(id, "a", "first"));
    net.run_for(secs(1));
    assert_eq!(carrier_key(&net, ONE, "a"), carrier_key(&net, OTHER, "a"));
    assert_eq!([BETWEEN, BELOW].map(|id| net.table_values(id, "a")), [["first"; 2]; 2]);
    net.table_put(OTHER, "a", "second");
    net.settle();
    net.crash(ONE);
    net.settle();
    net.table_delete(OTHER, "a");
    net.run_for(secs(150));
    for id in [BETWEEN, BELOW] {
        let of_other = net.table_notices(id).iter().filter(|notice| notice.origin == OTHER);
        assert_eq!(Vec::from_iter(of_other.map(|it| it.removal)), [None, None, Some(Removal::Withdrawn)]);
    }
    assert_eq!(net.ties(BELOW).iter().map(|tie| tie.keys).sum::<usize>(), 0);
}

#[test]
fn a_restart_that_picks_the_key_of_an_unheard_publisher_causes_no_event() {
    for (restarted, unheard) in [(ONE, OTHER), (OTHER, ONE)] {
        let mut net = two_planes();
        net.table_put(restarted, "a", "entry");
        (0..20).for_each(|number| _ = net.table_put(unheard, &format!("n/{number}"), "entry"));
        net.settle();
        let start = net.now();
        for _ in 0..6 {
            net.kill(restarted);
            net.start(restarted);
            net.settle();
        }
        assert_eq!([BETWEEN, BELOW].map(|id| notices_since(&net, id, start)), [[], []]);
    }
}

#[test]
fn an_ordinary_key_that_the_publisher_cannot_see_hides_no_entry() {
    let mut net = two_planes();
    net.table_put(ONE, "a", "entry");
    net.settle();
    let key = carrier_key(&net, ONE, "a");
    net.put_south(RIGHT, key, "ordinary");
    net.settle();
    assert_eq!(net.south(BELOW, key).as_deref(), Some("ordinary"));
    assert_eq!((net.table_values(BELOW, "a"), net.table_notices(BELOW).len()), (vec!["entry".into()], 1));
}
