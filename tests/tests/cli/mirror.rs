//! The Rust client's mirror.

use std::time::{Duration, Instant};

use rift_kv_client::{Change, Direction, Error, Event, Filter, Mirror, PutOptions, Retain, SystemId};
use rift_kv_tests::daemon::{Config, Daemon, Fabric, wait_until};

use crate::ctl::{lone_node, ok};

const GLANCE: Option<Duration> = Some(Duration::from_millis(20));

/// A mirror of `200` whose first entries have been taken. Only convergence can end its patience.
fn open(node: &Daemon, entries: usize) -> Mirror {
    let mut mirror = Mirror::open(node.socket(), Filter::prefix("200")).unwrap();
    mirror.set_patience(Duration::MAX);
    assert_eq!(changes_until(&mut mirror, |mirror| mirror.entries().len() == entries).len(), entries);
    mirror
}

#[track_caller]
fn changes_until(mirror: &mut Mirror, done: impl Fn(&Mirror) -> bool) -> Vec<String> {
    let mut changes = Vec::new();
    wait_until("the mirror", || {
        changes.extend(mirror.wait(GLANCE).unwrap().iter().map(|change| match change {
            Change::Put(entry) => format!("put {}", entry.key),
            Change::Delete(entry) => format!("delete {}", entry.key),
        }));
        done(mirror)
    });
    changes
}

fn tof_with_two_leaves() -> [Daemon; 3] {
    let nodes = [Config::tof("tof", 3), Config::leaf("leaf-1", 1), Config::leaf("leaf-2", 2)];
    Fabric::new(nodes).link("tof", "leaf-1").link("tof", "leaf-2").start()
}

#[test]
fn a_restart_shows_only_what_changed_meanwhile() {
    let [mut tof, mut one, mut two] = tof_with_two_leaves();
    for (leaf, key) in [(&one, "200/1"), (&two, "200/1"), (&one, "200/2"), (&two, "200/3")] {
        ok(leaf, &format!("put --north {key} old"));
    }
    let mut mirror = open(&tof, 4);
    tof.stop();
    assert_eq!(changes_until(&mut mirror, |mirror| !mirror.is_current()), [""; 0]);
    ok(&one, "delete --north 200/2");
    ok(&two, "put --north 200/3 new");
    // With the leaves away, the mirror is sure to meet a daemon that has not converged.
    one.kill();
    two.kill();
    tof.start();
    ok(&tof, "put --north 200/4 own");
    assert_eq!(changes_until(&mut mirror, |mirror| mirror.entries().len() == 5), ["put 200/4"]);
    two.start();
    one.start();
    assert_eq!(changes_until(&mut mirror, Mirror::is_current), ["put 200/3", "delete 200/2"]);
    assert_eq!(mirror.entries().cloned().collect::<Vec<_>>(), tof.list("200"));
    assert_eq!(mirror.north("200/3".parse().unwrap(), SystemId(2)).unwrap().value, b"new");
}

#[test]
fn a_daemon_that_cannot_converge_is_believed_only_when_patience_ends() {
    let [mut leaf, mut tof] =
        Fabric::new([Config::leaf("leaf", 1), Config::tof("tof", 2)]).link("leaf", "tof").start();
    ok(&tof, "put --south 200/1 x");
    let mut mirror = open(&leaf, 1);
    assert_eq!(mirror.south("200/1".parse().unwrap()).unwrap().value, b"x");
    leaf.kill();
    tof.kill();
    leaf.start();
    let (patience, start) = (Duration::from_secs(5), Instant::now());
    mirror.set_patience(patience);
    assert_eq!(changes_until(&mut mirror, |mirror| mirror.entries().len() == 0), ["delete 200/1"]);
    assert!(start.elapsed() >= patience);
}

#[test]
fn a_node_without_links_is_not_waited_for() {
    let mut node = lone_node();
    ok(&node, "put --north 200/1 kept");
    ok(&node, "put --north 200/2 lost --retain memory");
    let mut mirror = open(&node, 2);
    node.restart();
    assert_eq!(changes_until(&mut mirror, |mirror| mirror.entries().len() == 1), ["delete 200/2"]);
}

#[test]
fn a_reset_loses_no_change_and_invents_none() {
    let node = Daemon::new(Config::leaf("leaf", 1).with("limits.watch_buffer_bytes = 4096")).started();
    let (mut client, memory) = (node.client(), PutOptions::north().retain(Retain::Memory));
    client.put_many([("200/1", "stays"), ("200/2", "goes")], &memory).unwrap();
    let mut mirror = open(&node, 2);
    let mut witness = node.client();
    witness.watch(&Filter::prefix("200")).unwrap();
    for round in 0..10 {
        client.put_many((3..1000).map(|id| (format!("200/{id}"), [round; 1000])), &memory).unwrap();
    }
    client.delete("200/2", Direction::North).unwrap();
    // A reader as idle as the mirror was proves that it fell behind.
    wait_until("a reset", || witness.next_events().unwrap().events.contains(&Event::Reset));
    let listed = node.list("200");
    let mut changes = changes_until(&mut mirror, |mirror| mirror.entries().eq(&listed));
    changes.retain(|change| change.starts_with("delete") || change == "put 200/1");
    assert_eq!(changes, ["delete 200/2"]);
}

#[test]
fn opening_fails_on_a_bad_prefix_or_without_a_daemon() {
    let mut node = lone_node();
    assert_eq!(Mirror::open(node.socket(), Filter::prefix("0")).unwrap_err().reason(), Some("illegal-key"));
    node.stop();
    assert!(matches!(Mirror::open(node.socket(), Filter::all()), Err(Error::NoDaemon { .. })));
}
