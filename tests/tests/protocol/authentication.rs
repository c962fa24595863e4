//! Nonces and the two layers of fingerprints (RFC 9692 6.9).

use std::collections::BTreeSet;

use rift_proto::Channel;
use rift_proto::wire::{Algorithm, AuthKey, Envelope, Keyring};

use crate::fabrics::*;

fn secret(id: u32) -> AuthKey {
    AuthKey::new(id, Algorithm::HmacSha256, format!("secret {id}").as_bytes())
}

fn keyring(signing: u32, also_accepted: &[u32]) -> Keyring {
    let also_accepted = also_accepted.iter().copied().map(secret).collect();
    Keyring { signing: Some(secret(signing)), also_accepted, accept_unsigned: false }
}

/// `SPINE` has these outer keys, and has listened to a leaf that signs with `theirs`.
fn meet(ours: Keyring, theirs: Option<AuthKey>) -> Network {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    let cable = net.add_peer(PEER, Some(0), SPINE);
    net.configure(cable, SPINE, |link| link.outer_keys = ours);
    net.peer(PEER).outer_key = theirs;
    net.run_for(secs(3));
    net
}

fn signed_adjacency() -> Network {
    let mut net = meet(keyring(1, &[]), Some(secret(1)));
    net.introduce_peer(PEER, SPINE);
    net
}

fn sign_everything(net: &mut Network, node: SystemId, keys: &Keyring) {
    net.set_origin_keys(node, keys.clone());
    for end in [LEAF, TOF].into_iter().filter(|&end| node == SPINE || node == end) {
        net.configure(net.cable(SPINE, end), node, |link| link.outer_keys = keys.clone());
    }
}

fn signed_chain(keys: &Keyring) -> Network {
    let mut net = lone(LEAF, Role::Leaf);
    net.add_node(SPINE, Role::Auto);
    net.add_node(TOF, Role::TopOfFabric);
    net.connect(LEAF, SPINE);
    net.connect(SPINE, TOF);
    [LEAF, SPINE, TOF].into_iter().for_each(|node| sign_everything(&mut net, node, keys));
    net.put_north(LEAF, key(0), padded("north", 1024));
    net.put_south(TOF, key(1), padded("south", 1024));
    net.settle();
    net
}

fn value_tie() -> ScriptedTie {
    ScriptedTie::keys(North, PEER, 0).with(key(0), "value")
}

#[test]
fn every_algorithm_signs_every_packet_and_every_tie() {
    for (name, algorithm) in Algorithm::NAMED {
        let keys = Keyring { signing: Some(AuthKey::new(9, algorithm, b"secret")), ..Keyring::default() };
        let net = signed_chain(&keys);
        assert_shows(net.north(TOF, key(0), LEAF), "north");
        for packet in net.log() {
            let envelope = Envelope::parse(&packet.bytes).unwrap();
            for fingerprint in [envelope.outer].iter().chain(&envelope.origin) {
                assert_eq!(keys.verify(fingerprint), Ok(()), "{name}: {packet}");
            }
        }
    }
}

#[test]
fn an_outer_key_refuses_other_secrets_other_keys_and_unsigned_packets() {
    let forged = AuthKey::new(1, Algorithm::HmacSha256, b"guess");
    for (theirs, why) in [
        (Some(forged), "the secret or algorithm of key 1 differs, or the packet was altered"),
        (Some(secret(2)), "key 2 is not accepted here"),
        (None, "it is unsigned"),
    ] {
        let net = meet(keyring(1, &[]), theirs);
        assert_eq!(net.state(SPINE, PEER), LinkState::OneWay);
        assert_eq!(net.complaint(SPINE, PEER), format!("outer fingerprint refused: {why}"));
    }
}

#[test]
fn unsigned_packets_pass_where_they_are_accepted() {
    let net = meet(Keyring { accept_unsigned: true, ..keyring(1, &[]) }, None);
    assert_eq!(net.state(SPINE, PEER), LinkState::ThreeWay);
}

#[test]
fn a_refused_lie_is_no_ztp_offer() {
    let mut net = lone(SPINE, Role::Auto);
    let cable = net.add_peer(PEER, Some(24), SPINE);
    net.configure(cable, SPINE, |link| link.outer_keys = keyring(1, &[]));
    net.run_for(secs(5));
    assert_eq!(net.level(SPINE), None);
}

#[test]
fn no_signed_byte_can_be_altered_and_nothing_is_decoded_before_that_is_checked() {
    const FIRST_SIGNED_BYTE: usize = 8;
    let mut net = signed_adjacency();
    let genuine = net.peer(PEER).encode_tie(&value_tie());
    for index in FIRST_SIGNED_BYTE..genuine.len() {
        let mut altered = genuine.clone();
        altered[index] ^= 1;
        net.send_bytes(PEER, Channel::Flood, altered);
    }
    net.run_for(secs(1));
    assert_eq!(net.north(SPINE, key(0), PEER), None);
    let refused = net.dropped(SPINE, "outer-fingerprint") + net.dropped(SPINE, "nonce");
    assert_eq!((refused as usize, net.dropped(SPINE, "malformed")), (genuine.len() - FIRST_SIGNED_BYTE, 0));
}

#[test]
fn an_origin_key_refuses_ties_that_it_did_not_sign() {
    let mut net = spine_with_peer(0);
    net.set_origin_keys(SPINE, keyring(70_000, &[]));
    for theirs in [None, Some(secret(2)), Some(AuthKey::new(70_000, Algorithm::HmacSha256, b"guess"))] {
        net.peer(PEER).origin_key = theirs;
        flood(&mut net, PEER, &value_tie());
        assert_eq!(net.north(SPINE, key(0), PEER), None);
    }
    assert_eq!(net.dropped(SPINE, "origin-fingerprint"), 3);
    net.peer(PEER).origin_key = Some(secret(70_000));
    net.introduce_peer(PEER, SPINE);
    flood(&mut net, PEER, &value_tie());
    assert_shows(net.north(SPINE, key(0), PEER), "value");

    // What a key has signed goes with it.
    net.set_origin_keys(SPINE, keyring(2, &[]));
    net.run_for(millis(1));
    assert_eq!(net.north(SPINE, key(0), PEER), None);
}

#[test]
fn an_origin_fingerprint_crosses_a_node_that_has_no_keys() {
    let mut net = chain_over_peer();
    net.set_origin_keys(TOF, Keyring { accept_unsigned: true, ..keyring(5, &[]) });
    net.peer(PEER).origin_key = Some(secret(5));
    flood(&mut net, PEER, &value_tie());
    assert_shows(net.north(TOF, key(0), PEER), "value");
    net.peer(PEER).origin_key = Some(AuthKey::new(5, Algorithm::HmacSha256, b"guess"));
    flood(&mut net, PEER, &ScriptedTie::keys(North, PEER, 0).with(key(0), "forged").seq(2));
    assert_shows(net.north(SPINE, key(0), PEER), "forged");
    assert_shows(net.north(TOF, key(0), PEER), "value");
}

#[test]
fn a_fabric_rolls_to_a_new_key_under_load_and_no_one_notices() {
    let mut net = signed_chain(&keyring(1, &[]));
    let watches = [LEAF, TOF].map(|node| net.watch(node, Filter::default()));
    net.clear_records();
    for (step, keys) in [keyring(1, &[2]), keyring(2, &[1]), keyring(2, &[])].iter().enumerate() {
        for node in [SPINE, LEAF, TOF] {
            sign_everything(&mut net, node, keys);
            net.put_north(LEAF, key(2), format!("{step} {node}"));
            net.run_for(secs(2));
        }
    }
    net.settle();
    assert_eq!(net.adjacencies_lost(), 0);
    assert!(watches.iter().flat_map(|&watch| net.notices(watch)).all(|notice| notice.position.key == key(2)));

    // Only TIEs that were signed anew get into a node that never knew the old key.
    net.start(SPINE);
    net.settle();
    assert_shows(net.north(SPINE, key(0), LEAF), "north");
}

#[test]
fn the_latest_nonce_is_reflected_even_without_keys() {
    let mut net = spine_with_peer(24);
    net.peer(PEER).outer.nonce_local = 1234;
    net.run_for(secs(2));
    net.clear_records();
    net.put_north(SPINE, key(0), "value");
    net.run_for(secs(6));
    assert!(net.traffic().ties > 0 && net.traffic().tides > 0);
    assert!(
        net.log().iter().all(|packet| packet.outer.nonce_remote == 1234 && packet.outer.nonce_local != 0)
    );
}

#[test]
fn a_nonce_may_be_five_steps_off_but_not_six_nor_undefined() {
    let mut net = signed_adjacency();
    let current = net.peer(PEER).outer.nonce_remote;
    let nonces = [-6, -5, 5, 6].map(|steps| current.wrapping_add_signed(steps));
    for (number, nonce) in (0..).zip(nonces.into_iter().chain([0])) {
        net.peer(PEER).outer.nonce_remote = nonce;
        net.send_tie(PEER, &ScriptedTie::keys(North, PEER, 0).number(number).with(key(number), "value"));
    }
    net.peer(PEER).outer.nonce_remote = current;
    net.run_for(millis(10));
    let accepted = [0, 1, 2, 3, 4].map(|number| net.north(SPINE, key(number), PEER).is_some());
    assert_eq!(accepted, [false, true, true, false, false]);
}

#[test]
fn nonces_move_on_so_that_a_replay_is_refused_before_it_is_hashed() {
    let mut net = signed_adjacency();
    let recorded = net.peer(PEER).encode_tie(&value_tie());
    let mut forged = recorded.clone();
    *forged.last_mut().unwrap() ^= 1;
    net.clear_records();
    net.run_for(secs(6 * 300));
    assert!(net.log().iter().map(|packet| packet.outer.nonce_local).collect::<BTreeSet<_>>().len() > 6);
    net.send_bytes(PEER, Channel::Flood, recorded);
    net.send_bytes(PEER, Channel::Flood, forged);
    net.run_for(secs(1));
    assert_eq!(net.north(SPINE, key(0), PEER), None);
    assert_eq!((net.dropped(SPINE, "nonce"), net.dropped(SPINE, "outer-fingerprint")), (2, 0));
    assert_eq!(net.adjacencies_lost(), 0);
}

#[test]
fn a_replayed_first_lie_does_not_end_a_signed_adjacency() {
    let mut net = signed_adjacency();
    let peer = net.peer(PEER);
    (peer.lie.neighbor, peer.outer.nonce_remote) = (None, 0);
    net.send_lie(PEER);
    net.run_for(millis(1));
    assert_eq!((net.state(SPINE, PEER), net.dropped(SPINE, "nonce")), (LinkState::ThreeWay, 1));
}

#[test]
fn a_signed_node_that_restarts_is_back_soon_after_the_hold_time() {
    let mut net = signed_chain(&keyring(1, &[]));
    net.start(LEAF);
    assert!(net.run_until(|net| net.south(LEAF, key(1)).is_some()) < secs(6));
    net.settle();
}
