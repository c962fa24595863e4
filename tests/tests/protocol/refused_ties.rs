//! A refused TIE is a named problem for as long as it matters, whatever the reason.

use rift_proto::wire::{Algorithm, AuthKey, Keyring};
use rift_proto::{Channel, DropReason, ProblemKind::TiesRefused};

use crate::fabrics::*;

const RIGHT: u32 = 1;
const WRONG: u32 = 2;

fn keyring(id: u32) -> Keyring {
    Keyring { signing: Some(AuthKey::new(id, Algorithm::HmacSha256, b"secret")), ..Keyring::default() }
}

fn named(net: &Network, at: SystemId) -> Vec<SystemId> {
    net.problems_of(at, TiesRefused).iter().filter_map(|problem| problem.system_id).collect()
}

fn reasons(net: &Network, at: SystemId, key: Key) -> Vec<DropReason> {
    net.node(at).refused_copies(key, net.now()).into_iter().map(|copy| copy.reason).collect()
}

/// The leaf has restarted with a wrong origin key, changed `key(0)` and deleted `key(1)`.
fn after_a_restart_with_the_wrong_key(mut net: Network) -> Network {
    [LEAF, TOF].into_iter().for_each(|node| net.set_origin_keys(node, keyring(RIGHT)));
    let lenient = Keyring { also_accepted: Vec::from_iter(keyring(WRONG).signing), ..keyring(RIGHT) };
    net.set_origin_keys(SPINE, lenient);
    (0..3).for_each(|number| net.put_north(LEAF, key(number), padded("old", 1000)));
    net.run_for(secs(10));
    net.crash(LEAF);
    net.delete(LEAF, North, key(1));
    net.start_with(LEAF, |config| config.origin_keys = keyring(WRONG));
    net.put_north(LEAF, key(0), "new");
    net.run_for(secs(10));
    net
}

#[test]
fn a_wrong_origin_key_is_named_until_it_is_corrected() {
    for net in [fabric(&[(LEAF, TOF), (SPINE, TOF)]), chain()] {
        let mut net = after_a_restart_with_the_wrong_key(net);
        for _ in 0..100 {
            assert_eq!(named(&net, TOF), [LEAF]);
            net.run_for(secs(2));
        }
        assert!(net.problems_of(TOF, TiesRefused)[0].message.contains("auth.origin_key"));
        for number in [0, 1] {
            assert!(matches!(reasons(&net, TOF, key(number))[..], [DropReason::OriginFingerprint(_)]));
        }
        assert_eq!(reasons(&net, TOF, key(9)), []);

        net.set_origin_keys(LEAF, keyring(RIGHT));
        net.run_for(secs(6));
        assert_shows(net.north(TOF, key(0), LEAF), "new");
        assert_eq!((named(&net, TOF), reasons(&net, TOF, key(0))), (vec![], vec![]));
    }
}

#[test]
fn the_problem_ends_when_its_originator_leaves_the_fabric() {
    let mut net = after_a_restart_with_the_wrong_key(chain());
    net.crash(LEAF);
    net.run_for(secs(30));
    assert_eq!(named(&net, TOF), []);
}

#[test]
fn every_fault_in_a_tie_is_named_until_a_sound_instance_comes() {
    let tie = |seq| ScriptedTie::keys(North, PEER, 0).seq(seq).with(key(0), "value");
    let send_malformed = |net: &mut Network| {
        const VALUE_FIELD: [u8; 7] = [11, 0, 2, 0, 0, 0, 5];
        let mut bytes = net.peer(PEER).encode_tie(&tie(2));
        // A string where the schema has the 64 bits of a target.
        let at = bytes.windows(7).position(|field| field == VALUE_FIELD).unwrap();
        bytes[at + 2] = 1;
        net.send_bytes(PEER, Channel::Flood, bytes);
    };
    type Fault<'a> = &'a dyn Fn(&mut Network);
    let faults: [(&str, Fault); 4] = [
        ("illegal-key", &|net| net.send_tie(PEER, &tie(2).with_content(0, None, None))),
        ("no-level", &|net| net.send_tie(PEER, &ScriptedTie { level: None, ..tie(2) })),
        ("originator-limit", &|net| net.send_tie(PEER, &tie(2).with(key(1), [0; 6000]))),
        ("malformed", &send_malformed),
    ];
    for (label, send) in faults {
        let mut net = lone(SPINE, Role::Fixed(Level(23)));
        net.start_with(SPINE, |config| config.max_originator_bytes = 5000);
        net.join_peer(PEER, 0, SPINE);
        flood(&mut net, PEER, &tie(1));
        send(&mut net);
        net.run_for(secs(60));
        assert_eq!(named(&net, SPINE), [PEER], "{label}");
        assert_eq!(Vec::from_iter(reasons(&net, SPINE, key(0)).iter().map(DropReason::into_str)), [label]);
        flood(&mut net, PEER, &tie(3));
        net.run_for(secs(1));
        assert_eq!(named(&net, SPINE), [], "{label}");
    }
}

const ROOM_FOR_ONE_LEAF: usize = 150_000;

/// `LEAF` has filled the ToF's database, and is gone.
fn full_of_a_retired_leaf(cables: &[(SystemId, SystemId)]) -> Network {
    let mut net = fabric(cables);
    net.start_with(TOF, |config| config.max_lsdb_bytes = ROOM_FOR_ONE_LEAF);
    put_bulk(&mut net, LEAF, 100);
    net.settle();
    net.crash(LEAF);
    net.settle();
    net
}

const TWO_LEVELS: &[(SystemId, SystemId)] = &[(LEAF, TOF), (LEAF_2, TOF)];
const THREE_LEVELS: &[(SystemId, SystemId)] = &[(LEAF, SPINE), (LEAF_2, SPINE), (SPINE, TOF)];

#[test]
fn a_retired_leafs_content_makes_way_for_a_live_ones() {
    for cables in [TWO_LEVELS, THREE_LEVELS] {
        let mut net = full_of_a_retired_leaf(cables);
        put_bulk(&mut net, LEAF_2, 100);
        net.settle();
        assert_eq!((net.dropped(TOF, "lsdb-limit"), named(&net, TOF)), (0, vec![]));
        assert!(net.node(TOF).lsdb_size().bytes < ROOM_FOR_ONE_LEAF * 6 / 5);
    }
}

#[test]
fn content_that_was_given_up_is_fetched_again_when_its_node_returns() {
    let mut net = fabric(THREE_LEVELS);
    net.start_with(TOF, |config| config.max_lsdb_bytes = ROOM_FOR_ONE_LEAF);
    for (away, back) in [(LEAF_2, LEAF), (LEAF, LEAF_2), (LEAF_2, LEAF)] {
        net.set_carrier(net.cable(away, SPINE), false);
        net.set_carrier(net.cable(back, SPINE), true);
        put_bulk(&mut net, back, 100);
        net.run_for(secs(3));
        net.check().unwrap();
    }
}

#[test]
fn a_retired_parents_south_keys_make_way_too() {
    let mut net = fabric(&[(LEAF, SPINE), (LEAF, SPINE_2)]);
    net.start_with(LEAF, |config| config.max_lsdb_bytes = ROOM_FOR_ONE_LEAF);
    for spine in [SPINE, SPINE_2] {
        (0..100).for_each(|number| net.put_south(spine, key(number), padded("bulk", 1024)));
        net.settle();
        net.crash(spine);
        net.settle();
    }
}

#[test]
fn what_was_refused_is_fetched_once_there_is_room() {
    let make_room: [fn(&mut Network); 2] =
        [|net| net.crash(LEAF), |net| (1000..1100).for_each(|number| net.delete(LEAF, North, key(number)))];
    for (cables, make_room) in
        [TWO_LEVELS, THREE_LEVELS].into_iter().flat_map(|it| make_room.map(|way| (it, way)))
    {
        let mut net = full_of_a_retired_leaf(cables);
        net.start(LEAF);
        net.settle();
        put_bulk(&mut net, LEAF_2, 100);
        net.run_until_quiet();
        assert_eq!(named(&net, TOF), [LEAF_2]);
        assert!(net.problems_of(TOF, TiesRefused)[0].message.contains("limits.lsdb_bytes"));
        make_room(&mut net);
        net.settle();
        assert_eq!(named(&net, TOF), []);
    }
}

#[test]
fn a_returning_node_that_no_longer_fits_is_named() {
    let mut net = fabric(THREE_LEVELS);
    net.start_with(TOF, |config| config.max_lsdb_bytes = ROOM_FOR_ONE_LEAF);
    put_bulk(&mut net, LEAF, 100);
    net.settle();
    net.set_carrier(net.cable(LEAF, SPINE), false);
    put_bulk(&mut net, LEAF_2, 100);
    net.settle();
    net.set_carrier(net.cable(LEAF, SPINE), true);
    net.run_until_quiet();
    assert_eq!(named(&net, TOF), [LEAF]);
}
