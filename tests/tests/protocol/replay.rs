//! What weak nonces leave open to a listener on a signed link who has no key. docs/security.md lists it.

use rift_proto::Channel;
use rift_proto::wire::{Algorithm, AuthKey, Content, Keyring};

use crate::fabrics::*;

/// `SPINE`, and the first LIE of `PEER`, which reflects no nonce. The peer is silent until it is told.
fn signed_link(role: Role) -> (Network, Vec<u8>) {
    let key = AuthKey::new(1, Algorithm::HmacSha256, b"secret");
    let mut net = lone(SPINE, role);
    let cable = net.add_peer(PEER, Some(24), SPINE);
    let keys = Keyring { signing: Some(key.clone()), ..Keyring::default() };
    net.configure(cable, SPINE, |link| link.outer_keys = keys);
    let peer = net.peer(PEER);
    (peer.outer_key, peer.sends_lies) = (Some(key), false);
    let first = record_lie(&mut net);
    (net, first)
}

fn record_lie(net: &mut Network) -> Vec<u8> {
    let peer = net.peer(PEER);
    peer.encode(Content::Lie(peer.lie.clone()))
}

fn bring_up(net: &mut Network) {
    net.peer(PEER).sends_lies = true;
    net.introduce_peer(PEER, SPINE);
}

#[test]
fn a_recorded_lie_keeps_an_adjacency_up_for_six_minutes_at_most() {
    let (mut net, _) = signed_link(Role::Fixed(Level(23)));
    bring_up(&mut net);
    let recorded = record_lie(&mut net);
    net.peer(PEER).sends_lies = false;
    let mut seconds = 0;
    while net.state(SPINE, PEER) == LinkState::ThreeWay && seconds < 1000 {
        net.send_bytes(PEER, Channel::Lie, recorded.clone());
        net.run_for(secs(1));
        seconds += 1;
    }
    assert!((300..=366).contains(&seconds), "{seconds}");
}

#[test]
fn a_fresh_lie_replayed_from_another_address_resets_the_adjacency() {
    let (mut net, _) = signed_link(Role::Fixed(Level(23)));
    bring_up(&mut net);
    let recorded = record_lie(&mut net);
    net.peer(PEER).address = "fe80::bad".parse().unwrap();
    net.send_bytes(PEER, Channel::Lie, recorded);
    net.run_for(millis(1));
    assert_eq!(net.adjacencies_lost(), 1);
}

#[test]
fn a_first_lie_of_any_age_is_a_ztp_offer_but_makes_no_adjacency() {
    let (mut net, first) = signed_link(Role::Auto);
    net.run_for(secs(3600));
    for _ in 0..3 {
        net.send_bytes(PEER, Channel::Lie, first.clone());
        net.run_for(secs(1));
    }
    assert_eq!((net.level(SPINE), net.state(SPINE, PEER)), (Some(23), LinkState::TwoWay));
}

#[test]
fn each_replay_of_a_first_lie_moves_the_nonce_of_an_idle_link_on() {
    let (mut net, first) = signed_link(Role::Fixed(Level(23)));
    net.run_for(secs(1));
    let before = net.peer(PEER).outer.nonce_remote;
    for _ in 0..10 {
        net.send_bytes(PEER, Channel::Lie, first.clone());
        net.run_for(secs(4));
    }
    assert!(net.peer(PEER).outer.nonce_remote.wrapping_sub(before) >= 20);
}
