//! The fabric table: who sees what, versions, limits and members.

use rift_kv_tests::sim::Clos;
use rift_proto::wire::{LinkCapabilities, MESSAGE_KEY, MESSAGE_TIES, RiftKvdFields};
use rift_proto::{
    CandidateState, Hold, Intent, MAX_VERSION, MemberDetails, MemberState, Plan, ProblemKind, TableError,
};

use crate::fabrics::*;
use crate::table_fabrics::*;

fn set_pod_links(net: &mut Network, is_up: bool) {
    for (spine, tof) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        net.set_carrier(net.cable(Clos::spine(0, spine), Clos::tof(tof)), is_up);
    }
}

fn states(net: &Network, at: SystemId, name: &str) -> Vec<CandidateState> {
    net.node(at).table().explain(&name.parse().unwrap()).iter().map(|it| it.state).collect()
}

#[test]
fn every_node_sees_every_nodes_entry_and_name_but_no_key() {
    let net = busy_clos();
    for id in nodes() {
        assert_eq!(net.table_values(id, "from").len(), nodes().len(), "at {id:?}");
        let table = net.node(id).table().view();
        assert!(table.publishers().all(|it| it.name == Some(&format!("node-{:x}", it.system_id.0))));
        let view = net.node(id).view();
        assert_eq!((view.len(North), view.len(South), net.node(id).own_keys().count()), (0, 1, 0));
    }
}

#[test]
fn no_range_of_keys_is_closed() {
    let mut net = busy_clos();
    let key = "experimental/255/65535".parse().unwrap();
    net.put_north(NEAR, key, b"\xa1\xf7TBL");
    net.put_south(Clos::tof(0), key, "south");
    net.settle();
    assert_shows(net.south(FAR, key), "south");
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
fn an_update_does_not_wait_for_a_parent_that_has_just_died() {
    for victim in FAR_PARENTS {
        let mut net = busy_clos();
        net.crash(victim);
        net.table_put(NEAR, "a", "1");
        net.run_for(millis(500));
        net.table_put(NEAR, "a", "2");
        assert!(net.run_until(|net| net.table_values(FAR, "a") == ["2"]) < millis(500));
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
fn in_two_planes_every_leaf_sees_all_and_with_rings_every_node_does() {
    let mut net = Network::default();
    Clos { tofs: 4, ..CLOS }.build_in_planes(&mut net, 2, |_| {});
    let all = [nodes(), vec![Clos::tof(2), Clos::tof(3)]].concat();
    all.iter().for_each(|&id| _ = net.table_put(id, "from", "x"));
    net.settle();
    assert_eq!([NEAR, FAR].map(|id| shown(&net, id)), [all.len(); 2]);
    [(0, 1), (2, 3)].into_iter().for_each(|(a, b)| _ = net.connect(Clos::tof(a), Clos::tof(b)));
    net.settle();
    assert!(all.iter().all(|&id| shown(&net, id) == all.len()));
}

#[test]
fn a_ring_does_not_keep_a_dead_publisher_alive() {
    let tofs = [0x31, 0x32, 0x33, 0x34].map(SystemId);
    let mut net = fabric(&[
        (LEAF, tofs[0]),
        (tofs[0], tofs[1]),
        (tofs[1], tofs[2]),
        (tofs[2], tofs[3]),
        (tofs[3], tofs[0]),
    ]);
    net.table_put(LEAF, "a", "1");
    net.settle();
    net.set_carrier(net.cable(LEAF, tofs[0]), false);
    assert!(net.run_until(|net| tofs.iter().all(|&tof| shown(net, tof) == 0)) < millis(50));
}

#[test]
fn a_put_is_later_than_all_that_its_node_shows_and_a_repeat_keeps_its_version() {
    let (mut net, name) = (clos(|_| {}), "a".parse().unwrap());
    net.with_node(FAR, |node| node.table_mut().put(&name, b"from the future", MAX_VERSION));
    net.run_for(secs(1));
    assert_eq!(net.problems_of(NEAR, ProblemKind::ClockSkew)[0].system_id, Some(FAR));
    assert_eq!(net.table_put(NEAR, "a", "now"), MAX_VERSION + 1);
    assert_eq!(net.table_put(NEAR, "a", "now"), MAX_VERSION + 1);
    net.run_for(secs(1));
    assert_eq!(net.node(FAR).table().view().latest("a").unwrap().value(), b"now");
    assert_eq!(net.table_put(FAR, "a", "from the future"), MAX_VERSION + 2);
    let intent = |version| Intent { value: Some(b"now"), version: Some(version), ..Intent::default() };
    let asking = |version| net.node(NEAR).table().plan(&name, intent(version), 0).map(Plan::version);
    assert_eq!(asking(5), Err(TableError::EarlierVersion { asked: 5, present: MAX_VERSION + 1 }));
    assert_eq!(asking(MAX_VERSION + 5), Err(TableError::VersionTooHigh));
}

#[test]
fn an_entry_that_is_deleted_and_restored_with_its_old_version_shows_again() {
    let mut net = clos(|_| {});
    net.table_put(NEAR, "a", "new");
    net.settle();
    net.table_delete(NEAR, "a");
    net.with_node(NEAR, |node| node.table_mut().put(&"a".parse().unwrap(), b"old", 5));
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
    for name in names("n", 30) {
        net.table_put(NEAR, &name, "x");
        net.run_for(millis(10));
    }
    net.table_put(BESIDE, "other", "x");
    net.run_for(secs(5));
    assert_eq!([Clos::tof(0), FAR].map(|id| shown(&net, id)), [11; 2]);
    assert_eq!([Clos::tof(0), FAR].map(|id| states(&net, id, "n/20")), [[CandidateState::Refused]; 2]);
    for id in [NEAR, Clos::tof(0)] {
        let problems = net.problems_of(id, ProblemKind::TableLimit);
        assert!(problems[0].message.contains("limits.table_publisher_entries"), "{problems:?}");
    }
    assert!(net.problems_of(BESIDE, ProblemKind::TableLimit).is_empty());
    names("n", 20).for_each(|name| net.table_delete(NEAR, &name));
    net.settle();
    assert!(nodes().into_iter().all(|id| net.problems_of(id, ProblemKind::TableLimit).is_empty()));
}

#[test]
fn explain_tells_deleted_from_expired_and_unreachable() {
    let mut net = clos(|_| {});
    ["deleted", "expired", "kept"].into_iter().for_each(|name| _ = net.table_put(NEAR, name, "x"));
    net.settle();
    net.table_delete(NEAR, "deleted");
    net.table_remove(NEAR, "expired", Removal::Expired);
    net.settle();
    net.crash(NEAR);
    net.settle();
    let expected = [[CandidateState::Deleted], [CandidateState::Expired], [CandidateState::Unreachable]];
    assert_eq!(["deleted", "expired", "kept"].map(|name| states(&net, FAR, name)), expected);
}

#[test]
fn a_leaf_is_sent_only_the_topics_that_it_holds_until_it_holds_more() {
    let mut net = Network::default();
    // Of four leaves, the last three pass the spines' own entries between them. The first has no such duty.
    Clos { leaves_per_pod: 4, ..CLOS }.build(&mut net, |_| {});
    net.set_hold(FAR, holding(&["mac/7"]));
    net.settle();
    net.clear_records();
    (0..100).for_each(|tenant| put_entries(&mut net, NEAR, &format!("mac/{tenant}"), 100));
    net.settle();
    let received = |id| {
        net.log()
            .iter()
            .filter(|it| it.to == id && it.tie().is_some())
            .map(|it| it.bytes.len())
            .sum::<usize>()
    };
    assert!(received(FAR) * 100 <= received(Clos::leaf(1, 1)) * 3, "{}", received(FAR));
    assert_eq!(shown(&net, FAR), 100);

    let more = "mac/8".parse().unwrap();
    net.set_hold(FAR, holding(&["mac/7", "mac/8"]));
    assert!(!net.node(FAR).table().arrival().has_all_of(Some(&more)));
    assert!(net.run_until(|net| net.node(FAR).table().arrival().has_all_of(Some(&more))) < millis(20));
    assert_eq!(shown(&net, FAR), 200);
}

#[test]
fn a_topic_is_fetched_through_parents_that_do_not_hold_it() {
    let mut net = clos(|_| {});
    nodes().into_iter().for_each(|id| net.set_hold(id, holding(&[])));
    put_entries(&mut net, NEAR, "mac/1", 3000);
    net.settle();
    net.set_hold(FAR, holding(&["mac"]));
    net.run_until(|net| net.node(FAR).table().arrival().has_all_of(Some(&"mac".parse().unwrap())));
    assert_eq!([FAR, FAR_PARENTS[0], Clos::tof(0)].map(|id| shown(&net, id)), [3000, 0, 0]);
}

#[test]
fn a_leaf_lists_all_members_when_it_asks_with_those_that_have_gone_for_a_day() {
    let mut net = clos(|_| {});
    let details = MemberDetails { labels: vec![("pod".into(), "0".into())], ..MemberDetails::default() };
    net.with_node(NEAR, |node| node.table_mut().set_member_details(details.clone()));
    net.settle();
    net.crash(NEAR);
    net.shut_down(BESIDE);
    net.run_for(secs(100));
    assert_eq!(net.members(FAR).len(), 3, "itself and its parents");

    net.set_hold(FAR, Hold { members: true, ..Hold::default() });
    net.run_until(|net| net.node(FAR).table().arrival().has_members());
    let members = net.members(FAR);
    let member = |id| members.iter().find(|it| it.system_id == id).unwrap();
    assert_eq!(
        [NEAR, BESIDE, Clos::tof(0)].map(|id| member(id).state),
        [MemberState::Unreachable, MemberState::Left, MemberState::Up]
    );
    assert_eq!((members.len(), &member(NEAR).details, member(NEAR).level), (10, &details, Some(Level(0))));
    assert!((95..=100).contains(&member(NEAR).since_seconds));

    net.start(NEAR);
    net.settle();
    net.jump(secs(24 * 3600));
    net.settle();
    assert!(net.members(FAR).len() == 9 && net.members(FAR).iter().all(|it| it.state == MemberState::Up));
}

#[test]
fn two_nodes_of_one_name_are_reported() {
    let net = clos(|config| {
        if [NEAR, FAR].contains(&config.system_id) {
            config.name = "twice".into();
        }
    });
    assert!(net.problems_of(Clos::tof(0), ProblemKind::DuplicateName)[0].message.contains("twice"));
}

#[test]
fn a_neighbour_of_an_earlier_version_is_named_and_gets_keys_but_no_message() {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    net.add_peer(PEER, Some(0), SPINE);
    net.peer(PEER).lie.link_capabilities =
        Some(LinkCapabilities { bfd: false, ipv4_forwarding_capable: true });
    net.introduce_peer(PEER, SPINE);
    net.table_put(SPINE, "a", "1");
    net.put_south(SPINE, key(0), "value");
    net.run_for(secs(1));
    let kinds = Vec::from_iter(net.node(SPINE).problems(net.now()).iter().map(|it| (it.kind, it.system_id)));
    assert_eq!(kinds, [(ProblemKind::OldNeighbor, Some(PEER))]);
    assert_eq!(
        Vec::from_iter(net.sent(SPINE, PEER).flat_map(Captured::keys).map(|it| it.0)),
        [key(0).bits()]
    );
}

#[test]
fn a_full_table_costs_no_packet_while_nothing_changes() {
    let idle_packets = |topics| {
        let mut net = clos(|_| {});
        for (id, topic) in nodes().into_iter().flat_map(|id| (0..topics).map(move |topic| (id, topic))) {
            net.table_put(id, &format!("mac/{topic}/x"), "x");
        }
        net.settle();
        net.clear_records();
        net.run_for(secs(100));
        net.log().len()
    };
    assert!(idle_packets(200) * 100 <= idle_packets(0) * 102);
}

#[test]
fn a_topic_that_is_refused_from_its_first_page_is_explained_beyond() {
    let mut net = clos(|config| {
        if config.role == Role::TopOfFabric {
            config.table_limits.publisher_entries = 1;
        }
    });
    for name in ["one/a", "two/a"] {
        net.table_put(NEAR, name, "x");
        net.run_for(secs(1));
    }
    assert_eq!(states(&net, FAR, "two/a"), [CandidateState::Refused]);
    net.table_delete(NEAR, "one/a");
    net.settle();
}

#[test]
fn a_repeated_put_in_a_topic_that_is_not_held_is_the_latest_again() {
    let mut net = clos(|_| {});
    net.set_hold(NEAR, holding(&[]));
    let [_, between, last] = [NEAR, FAR, NEAR].map(|id| {
        net.run_for(millis(10));
        net.table_put(id, "mac/1/a", format!("{id}"))
    });
    assert!(last > between);
}

#[test]
fn a_message_that_cannot_be_read_starts_the_session_over() {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    net.add_peer(PEER, Some(0), SPINE);
    net.peer(PEER).lie.rift_kvd = Some(RiftKvdFields { table_session: 7, ..RiftKvdFields::default() });
    net.introduce_peer(PEER, SPINE);
    net.run_for(secs(1));
    let session = |net: &Network| net.sent(SPINE, PEER).rev().find_map(Captured::lie)?.rift_kvd.clone();
    let before = session(&net);
    let mut tie = ScriptedTie::keys(North, PEER, 0).with_content(MESSAGE_KEY, Some(b"\xff"), None);
    tie.id.tie_nr = MESSAGE_TIES;
    net.send_tie(PEER, &tie);
    net.run_for(millis(100));
    assert_ne!(session(&net), before);
    assert_eq!(net.dropped(SPINE, "malformed-page"), 1);
}
