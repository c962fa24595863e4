//! The promise of a watch: its events, applied in order, give what `list` gives.

use std::collections::BTreeMap;
use std::net::Shutdown;
use std::thread;

use rift_kv_client::{Client, Direction, Event, Filter, Key, KeyTarget, PutOptions, Retain, WatchId};
use rift_kv_tests::daemon::{Daemon, wait_eq};
use serde_json::{Value, json};

use crate::rpc::{Rpc, put, request};
use crate::{ORIGIN, fill, in_memory, lone, memory};

/// Published last, to show that every change before it was delivered.
const LAST: &str = "200/16777215";

type Contents = BTreeMap<(Key, Direction), (Vec<u8>, KeyTarget)>;

/// What the events of one watch on a lone daemon add up to.
#[derive(Default)]
struct Replica {
    contents: Contents,
    is_synced: bool,
    resets: usize,
    revision: u64,
}

impl Replica {
    fn apply(&mut self, event: Event) {
        match event {
            Event::Put(put) => drop(self.contents.insert((put.key, put.direction), (put.value, put.mask))),
            Event::Delete(gone) => {
                assert!(
                    self.contents.remove(&(gone.key, gone.direction)).is_some(),
                    "{gone:?} was never put"
                );
            }
            Event::Synced => assert!(!std::mem::replace(&mut self.is_synced, true), "synced twice"),
            Event::Reset => *self = Replica { resets: self.resets + 1, ..Replica::default() },
            unknown => panic!("{unknown:?}"),
        }
    }

    fn is_complete(&self) -> bool {
        self.is_synced && self.contents.contains_key(&(LAST.parse().unwrap(), Direction::North))
    }
}

/// One connection and its watches.
struct Follower {
    client: Client,
    watches: Vec<(WatchId, Filter, Replica)>,
}

impl Follower {
    fn new(daemon: &Daemon, filters: &[Filter]) -> Follower {
        let mut client = daemon.client();
        let start = |filter: &Filter| (client.watch(filter).unwrap(), filter.clone(), Replica::default());
        Follower { watches: filters.iter().map(start).collect(), client }
    }

    fn step(&mut self) {
        let line = self.client.next_events().unwrap();
        let (.., replica) = self.watches.iter_mut().find(|(id, ..)| *id == line.watch).unwrap();
        assert!(line.revision >= replica.revision);
        line.events.into_iter().for_each(|event| replica.apply(event));
        replica.revision = line.revision;
    }

    /// Reads up to [`LAST`], compares each watch with `list`, and returns the number of resets.
    fn finish(mut self) -> usize {
        while !self.watches.iter().all(|(.., replica)| replica.is_complete()) {
            self.step();
        }
        for (_, filter, replica) in &self.watches {
            let listed = self.client.list(filter).unwrap().into_iter();
            let listed: Contents =
                listed.map(|entry| ((entry.key, entry.direction), (entry.value, entry.mask))).collect();
            assert!(listed == replica.contents, "the events of {filter:?} do not add up to its list");
        }
        self.watches.iter().map(|(.., replica)| replica.resets).sum()
    }
}

/// Puts and deletes keys of `200/1` to `200/<span>` at random.
fn churn(client: &mut Client, rng: &mut fastrand::Rng, span: u32) {
    let direction = if rng.bool() { Direction::North } else { Direction::South };
    let mask = KeyTarget(if direction == Direction::South { rng.u64(0..3) } else { 0 });
    let options = PutOptions::new(direction).retain(Retain::Memory).mask(mask);
    let entries = (0..50).map(|_| (format!("200/{}", rng.u32(1..=span)), vec![rng.u8(..); rng.usize(..400)]));
    client.put_many(entries, &options).unwrap();
    for _ in 0..10 {
        client.delete(format!("200/{}", rng.u32(1..=span)), direction).unwrap();
    }
}

#[test]
fn the_reply_comes_first_then_the_snapshot_then_changes() {
    let daemon = lone("");
    let mut client = daemon.client();
    let revision = client.put("200/1", "a", &PutOptions::south()).unwrap();
    let mut rpc = Rpc::to(&daemon);
    assert_eq!(rpc.result("watch", json!({ "prefix": "200" })), json!({ "watch": 1 }));
    let events = json!([
        { "type": "put", "key": "200/1", "direction": "south", "origin": ORIGIN, "value": "YQ==" },
        { "type": "synced" },
    ]);
    let params = json!({ "watch": 1, "revision": revision, "events": events });
    assert_eq!(rpc.receive(), json!({ "jsonrpc": "2.0", "method": "events", "params": params }));

    client.put("201/1", "another prefix", &in_memory()).unwrap();
    client.put("200/1", "a", &PutOptions::south()).unwrap();
    client.delete("200/1", Direction::South).unwrap();
    let delete = json!({ "type": "delete", "key": "200/1", "direction": "south", "origin": ORIGIN, "reason": "withdrawn" });
    assert_eq!(rpc.events(), [delete]);
}

#[test]
fn unwatch_ends_one_watch_of_one_connection() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    for _ in 0..2 {
        rpc.result("watch", json!({}));
        assert_eq!(rpc.events(), [json!({ "type": "synced" })]);
    }
    Rpc::to(&daemon).assert_refused("unwatch", json!({ "watch": 2 }), "invalid-request", "no watch 2");
    assert_eq!(rpc.result("unwatch", json!({ "watch": 1 })), json!({}));
    daemon.client().put("200/1", "a", &in_memory()).unwrap();
    assert_eq!(rpc.receive()["params"]["watch"], 2);
    assert_eq!(rpc.result("status", json!({}))["watches"], 1);
}

#[test]
fn changes_during_a_long_snapshot_are_not_lost() {
    let daemon = lone("");
    let (mut client, mut rng) = (daemon.client(), fastrand::Rng::with_seed(1));
    fill(&mut client, 1..20_001, &[7; 200], &in_memory());
    let mut follower = Follower::new(&daemon, &[Filter::all()]);
    let mut rounds = 0;
    while !follower.watches[0].2.is_synced {
        churn(&mut client, &mut rng, 20_000);
        (0..12).for_each(|_| {
            if !follower.watches[0].2.is_synced {
                follower.step()
            }
        });
        rounds += 1;
    }
    client.put(LAST, "", &in_memory()).unwrap();
    assert!(rounds > 5, "the snapshot took only {rounds} rounds");
    assert_eq!(follower.finish(), 0);
}

#[test]
fn watches_that_start_and_lag_at_any_time_all_add_up() {
    let daemon = lone("limits.watch_buffer_bytes = 20000");
    let filters = [Filter::all(), Filter::all(), Filter::prefix("200").direction(Direction::North)];
    let (mut client, mut rng) = (daemon.client(), fastrand::Rng::with_seed(2));
    thread::scope(|scope| {
        for round in 0..400 {
            churn(&mut client, &mut rng, 2000);
            if round % 80 == 0 {
                let follower = Follower::new(&daemon, &filters);
                scope.spawn(|| follower.finish());
            }
        }
        client.put(LAST, "", &in_memory()).unwrap();
    });
}

#[test]
fn a_stalled_reader_is_reset_costs_bounded_memory_and_holds_no_one_up() {
    let daemon = lone("limits.watch_buffer_bytes = 4194304");
    let mut client = daemon.client();
    fill(&mut client, 1..1001, &[0; 1000], &in_memory());
    let [mut stalled, mut prompt] = [(); 2].map(|()| Follower::new(&daemon, &[Filter::all()]));
    while !stalled.watches[0].2.is_synced {
        stalled.step();
    }
    let before = memory(&daemon, "VmHWM");
    // 140 MB of events in all.
    for round in 1..=100 {
        fill(&mut client, 1..1001, &[round; 1000], &in_memory());
        while prompt.watches[0].2.contents.values().filter(|(value, _)| value[0] == round).count() < 1000 {
            prompt.step();
        }
    }
    client.delete("200/1", Direction::North).unwrap();
    client.put(LAST, "", &in_memory()).unwrap();
    let growth = memory(&daemon, "VmHWM") - before;
    assert!(growth < 24 << 20, "grew by {growth} bytes");
    assert_eq!((prompt.finish(), stalled.finish()), (0, 1));
}

#[test]
fn replies_survive_when_a_backlog_of_events_is_dropped() {
    let daemon = lone("limits.watch_buffer_bytes = 100000");
    let mut rpc = Rpc::to(&daemon);
    rpc.result("watch", json!({}));
    rpc.events();
    for id in 0..20 {
        fill(&mut daemon.client(), 1..51, &[id; 1000], &in_memory());
        rpc.send(&[request(id, "put", put("201/1", &id.to_string(), "memory"))]);
        daemon.wait_for_values("201", &[&id.to_string()]);
    }
    let (mut ids, mut was_reset) = (Vec::<Value>::new(), false);
    while ids.len() < 20 || !was_reset {
        let message = rpc.receive();
        ids.extend(message.get("id").cloned());
        was_reset |= message["params"]["events"][0]["type"] == "reset";
    }
    assert_eq!(ids, (0..20).collect::<Vec<_>>());
}

#[test]
fn a_watch_outlives_a_half_close_and_ends_with_the_connection() {
    let daemon = lone("");
    let mut rpc = Rpc::to(&daemon);
    rpc.send(&[request(1, "watch", json!({}))]);
    rpc.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(rpc.receive()["result"]["watch"], 1);
    assert_eq!(rpc.events(), [json!({ "type": "synced" })]);
    for key in ["200/1", "200/2"] {
        daemon.client().put(key, "a", &PutOptions::north()).unwrap();
        assert_eq!(rpc.events()[0]["key"], key);
    }
    drop(rpc);
    wait_eq("watches", || daemon.status().watches, 0);
}

#[test]
fn each_of_many_watchers_gets_just_its_own_keys() {
    let daemon = lone("");
    let key_of = |watcher: u32| format!("200/{}", watcher % 100 + 1);
    let mut watchers: Vec<Rpc> = (0..300).map(|_| Rpc::to(&daemon)).collect();
    for (number, rpc) in (0..).zip(&mut watchers) {
        rpc.result("watch", json!({ "prefix": key_of(number) }));
        rpc.events();
    }
    daemon.client().put_many((0..100).rev().map(|number| (key_of(number), "a")), &in_memory()).unwrap();
    for (number, rpc) in (0..).zip(&mut watchers) {
        assert_eq!(rpc.events().iter().map(|event| &event["key"]).collect::<Vec<_>>(), [&key_of(number)]);
    }
}
