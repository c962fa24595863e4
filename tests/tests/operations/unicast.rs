//! `[[unicast]]` links.

use std::net::UdpSocket;

use rift_kv_client::PutOptions;
use rift_kv_tests::daemon::{Config, Daemon, loopback_address, wait_eq};

use crate::{KEY, converged, leaf, lines_with, with_test_peer};

#[test]
fn only_the_remote_is_listened_to_and_a_datagram_may_have_any_size() {
    let (daemon, local, peer) = with_test_peer(leaf());
    let dropped = |reason| daemon.status().dropped_packets.get(reason).copied();
    UdpSocket::bind(loopback_address()).unwrap().send_to(b"hello", local).unwrap();
    wait_eq("a stranger's datagram", || dropped("unknown-sender"), Some(1));
    peer.set_ttl(1).unwrap();
    for size in [0, 1, 65_507] {
        peer.send_to(&vec![0xa1; size], local).unwrap();
    }
    wait_eq("the remote's datagrams", || dropped("malformed"), Some(3));
}

#[test]
fn a_port_in_use_is_reported_once_and_taken_when_it_is_free() {
    let (here, there) = (loopback_address(), loopback_address());
    let occupant = UdpSocket::bind(here).unwrap();
    let leaf = Daemon::new(leaf().unicast(here, there)).started();
    let _tof = Daemon::new(Config::tof("tof", 2).unicast(there, here)).started();
    let link = leaf.neighbors().remove(0);
    assert_eq!(link.state, "down");
    assert!(link.last_error.unwrap().starts_with(&format!("cannot bind {here}: Address")));
    wait_eq("a few retries", || leaf.status().uptime_seconds >= 3, true);
    drop(occupant);
    leaf.wait_for_adjacencies(1);
    assert_eq!(lines_with(&leaf, "cannot bind"), 1);
}

#[test]
fn the_largest_tie_crosses_whole() {
    let (here, there) = (loopback_address(), loopback_address());
    let configs = [
        leaf().unicast(here, there).with("kv.max_tie_size = 65000"),
        Config::tof("tof", 2).unicast(there, here),
    ];
    let [leaf, tof] = converged(configs.map(Daemon::new));
    let value = "x".repeat(leaf.status().max_value_size);
    assert!(value.len() > 64_000);
    leaf.client().put(KEY, &value, &PutOptions::north()).unwrap();
    tof.wait_for_values(KEY, &[&value]);
}
