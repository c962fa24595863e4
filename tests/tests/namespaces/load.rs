//! Many keys, lost packets and full buffers. These tests check outcomes; the benchmark times them.

use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use rift_kv_client::Direction::{North, South};
use rift_kv_client::{Direction, Filter, PutOptions, Retain};
use rift_kv_tests::daemon::{Config, Daemon, Signal, wait_eq};
use rift_kv_tests::netns::Lab;

use crate::topologies::{Pair, assert_keys_flow, chain, leaf, start_chain, tof};

/// Longer than the default hold time, so that starved LIEs would cost the adjacency.
const SIEGE: Duration = Duration::from_secs(4);

fn prefix(direction: Direction) -> &'static str {
    if direction == North { "200" } else { "201" }
}

fn value(id: u32, len: usize) -> String {
    format!("{id:0len$}")
}

fn publish(daemon: &Daemon, direction: Direction, ids: Range<u32>, len: usize) {
    let mut client = daemon.client();
    let options = PutOptions::new(direction).retain(Retain::Memory);
    for batch in ids.collect::<Vec<_>>().chunks(1000) {
        let entries = batch.iter().map(|&id| (format!("{}/{id}", prefix(direction)), value(id, len)));
        client.put_many(entries, &options).unwrap();
    }
}

/// Waits until the daemon shows just these keys, and checks every value.
#[track_caller]
fn assert_arrival(daemon: &Daemon, direction: Direction, ids: Range<u32>, len: usize) {
    let wrong = || {
        let values = daemon.values(prefix(direction));
        let differing = values.iter().zip(ids.clone()).filter(|&(found, id)| *found != value(id, len));
        differing.count() + values.len().abs_diff(ids.len())
    };
    wait_eq(&format!("no {direction} key to be missing or wrong at {}", daemon.name()), wrong, 0);
}

#[test]
fn a_hundred_thousand_keys_cross_three_nodes_with_no_flap_and_no_fragment() {
    let Some(lab) = Lab::or_skip() else { return };
    let hosts = chain(&lab);
    for pair in hosts.windows(2) {
        pair[0].ip("link set dev up0 mtu 1400");
        pair[1].ip("link set dev down0 mtu 1400");
    }
    // IPv6 and the longest fingerprints leave the least room.
    let auth = "[auth]\nouter_key = 1\norigin_key = 1\n\
                [[auth.key]]\nid = 1\nalgorithm = 'hmac-sha-512'\nsecret = 'long'";
    let mut daemons = start_chain(&hosts, |config| config.with(auth));
    publish(&daemons[0], North, 1..100_001, 64);
    publish(&daemons[2], South, 1..100_001, 64);
    assert_arrival(&daemons[2], North, 1..100_001, 64);
    assert_arrival(&daemons[0], South, 1..100_001, 64);

    let largest = "x".repeat(daemons[0].status().max_value_size);
    daemons[0].put(North, "experimental/1/1", &largest);
    daemons[2].wait_for_values("experimental/1/1", &[&largest]);
    assert_eq!(daemons.each_ref().map(Daemon::flaps), [0; 3]);

    // A database exchange has the fullest TIDEs and TIREs.
    daemons[2].restart();
    assert_arrival(&daemons[2], North, 1..100_001, 64);
    for host in &hosts {
        assert_eq!(["Ip6FragCreates", "Ip6FragFails"].map(|name| host.counter(name)), [0, 0]);
    }
}

#[test]
fn a_value_beyond_the_mtu_goes_in_fragments() {
    let Some(lab) = Lab::or_skip() else { return };
    for (pair, fragments) in
        [(Pair::ipv4_only(&lab), "IpFragCreates"), (Pair::unnumbered(&lab), "Ip6FragCreates")]
    {
        let leaf = pair.below.start(leaf().with("kv.max_tie_size = 9000"));
        let tof = pair.above.start(tof());
        publish(&leaf, North, 1..4, 8000);
        assert_arrival(&tof, North, 1..4, 8000);
        assert!(pair.below.counter(fragments) > 0);
    }
}

#[test]
fn puts_updates_and_deletes_arrive_when_a_fifth_of_all_packets_is_lost() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let hosts = chain(&lab);
    for host in &hosts {
        host.lose(20);
    }
    // At this rate the default timers lose an adjacency now and then, which must do no lasting harm.
    let [leaf, _spine, tof] = start_chain(&hosts, |config| config);
    for (from, to, direction) in [(&leaf, &tof, North), (&tof, &leaf, South)] {
        for len in [64, 32] {
            publish(from, direction, 1..5001, len);
            assert_arrival(to, direction, 1..5001, len);
        }
        from.client().delete_prefix(prefix(direction), direction).unwrap();
        publish(from, direction, 1..2, 8);
        assert_arrival(to, direction, 1..2, 8);
    }
    for host in &hosts {
        assert!(!host.nft("list ruleset").contains("packets 0 "), "nothing was lost");
    }
}

#[test]
fn an_overrun_flood_socket_costs_no_adjacency_and_no_key() {
    const STALL: Duration = Duration::from_millis(300);
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::ipv4_only(&lab);
    let capture = pair.below.capture();
    let [leaf, mut tof] = pair.start("");
    let socket = pair.below.sender(&capture.last_sent_to(915), 1);
    drop(capture);
    let overruns = || pair.above.counter("UdpRcvbufErrors");

    // The daemon reads faster than one sender sends, so it is stalled while its buffer fills.
    let (start, mut next) = (Instant::now(), 1);
    while start.elapsed() < SIEGE {
        tof.signal(Signal::SIGSTOP);
        let (stalled, before) = (Instant::now(), overruns());
        while overruns() == before {
            assert!(stalled.elapsed() < SIEGE, "the socket never overran");
            for _ in 0..500 {
                socket.send(&[0; 1400]).unwrap();
            }
        }
        publish(&leaf, North, next..next + 1000, 64);
        next += 1000;
        thread::sleep(STALL.saturating_sub(stalled.elapsed()));
        tof.signal(Signal::SIGCONT);
        assert_eq!(tof.status().adjacencies, 1);
    }
    assert_arrival(&tof, North, 1..next, 64);
    assert_eq!((leaf.flaps(), tof.flaps()), (0, 0));
}

#[test]
fn dumping_a_full_store_to_clients_and_to_a_new_neighbor_costs_no_adjacency() {
    const KEYS: Range<u32> = 1..300_001;
    let Some(lab) = Lab::or_skip() else { return };
    let pair = Pair::unnumbered(&lab);
    let [leaf, tof] = pair.start("");
    publish(&leaf, North, KEYS, 64);
    assert_arrival(&tof, North, KEYS, 64);

    let newcomer = lab.host();
    pair.below.cable("up1", &newcomer, "down0");
    let second = newcomer.start(Config::tof("second", 4).interface("down0"));
    let start = Instant::now();
    thread::scope(|scope| {
        for daemon in [&leaf, &tof] {
            scope.spawn(move || {
                while start.elapsed() < SIEGE {
                    assert_eq!(daemon.list("200").len(), KEYS.len());
                    assert!(daemon.client().lsdb().unwrap().len() > KEYS.len() / 20);
                    assert_eq!(daemon.watch(&Filter::prefix("200")).events().len(), KEYS.len() + 1);
                }
            });
        }
    });
    assert_arrival(&second, North, KEYS, 64);
    assert_eq!([&leaf, &tof, &second].map(Daemon::flaps), [0; 3]);
    assert_keys_flow(&leaf, &tof);
}
