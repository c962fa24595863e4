//! Readers, writers and reconnecting watchers all at once, on both ends of a link.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use fastrand::Rng;
use rift_kv_client::{
    Client, Direction, Entry, Error, Event, Filter, Key, KeyTarget, PutOptions, Retain, SystemId,
};
use rift_kv_tests::daemon::{Config, DEADLINE, Daemon, Fabric, wait_until};

/// Each writer has a key type to itself, so it knows what its keys must be. They count up from this one.
const FIRST_TYPE: u8 = 200;
const WRITERS: u8 = 4;
const KEYS_PER_WRITER: u32 = 6000;
const ROUNDS: u32 = 12;
/// Small, so that slow watchers are reset.
const SETTINGS: &str = "limits.watch_buffer_bytes = '256 KiB'";
/// The pause of a slow watcher after each line, and the silence after which a watcher looks around.
const PAUSE: Duration = Duration::from_millis(30);

/// A north entry is known by its key and origin, a south entry by its key alone.
type Identity = (Key, Direction, Option<SystemId>);
type Contents = BTreeMap<Identity, (Vec<u8>, KeyTarget)>;

fn identity(key: Key, direction: Direction, origin: Option<SystemId>) -> Identity {
    (key, direction, origin.filter(|_| direction == Direction::North))
}

fn item(entry: Entry) -> (Identity, (Vec<u8>, KeyTarget)) {
    (identity(entry.key, entry.direction, Some(entry.origin)), (entry.value, entry.mask))
}

fn listed(client: &mut Client, filter: &Filter) -> Contents {
    client.list(filter).unwrap().into_iter().map(item).collect()
}

fn values(client: &mut Client, key_type: u8) -> BTreeMap<Key, Vec<u8>> {
    let entries = client.list(&Filter::prefix(key_type)).unwrap();
    entries.into_iter().map(|entry| (entry.key, entry.value)).collect()
}

fn any_key(key_type: u8, rng: &mut Rng) -> Key {
    format!("{key_type}/{}", rng.u32(1..=KEYS_PER_WRITER)).parse().unwrap()
}

/// Mixes small puts, large batches and deletes, and reads its own writes. Returns what it left published.
fn write(daemon: &Daemon, key_type: u8, direction: Direction) -> BTreeMap<Key, Vec<u8>> {
    let (mut client, mut rng) = (daemon.client(), Rng::with_seed(key_type.into()));
    let mut published = BTreeMap::new();
    for round in 0..ROUNDS {
        let retain = if round % 5 == 0 { Retain::Disk } else { Retain::Memory };
        let options = PutOptions::new(direction).retain(retain);
        let options = if direction == Direction::South && rng.bool() { options.to_leaves() } else { options };
        let entry = |rng: &mut Rng| (any_key(key_type, rng), vec![rng.u8(..); rng.usize(..100)]);
        if round % 6 == 4 {
            assert_eq!(client.delete_prefix(key_type, direction).unwrap(), published.len());
            published.clear();
        } else {
            let batch: BTreeMap<_, _> = (0..3000).map(|_| entry(&mut rng)).collect();
            client.put_many(&batch, &options).unwrap();
            published.extend(batch);
        }
        for _ in 0..10 {
            let (key, value) = entry(&mut rng);
            client.put(key, &value, &options).unwrap();
            assert_eq!(client.get(key, &Filter::all()).unwrap().entries[0].value, value);
            published.insert(key, value);
            let key = any_key(key_type, &mut rng);
            assert_eq!(client.delete(key, direction).unwrap(), published.remove(&key).is_some());
        }
        assert!(
            values(&mut client, key_type) == published,
            "a list of {key_type} misses the writes before it"
        );
    }
    published
}

fn read(daemon: &Daemon, writing: &AtomicBool) {
    let (mut client, mut rng) = (daemon.client(), Rng::with_seed(0));
    while writing.load(Ordering::Relaxed) {
        let key_type = FIRST_TYPE + rng.u8(..WRITERS);
        let entries = client.list(&Filter::prefix(key_type)).unwrap();
        assert!(entries.is_sorted_by(|a, b| a.key < b.key), "a list repeats a key or is out of order");
        client.explain(any_key(key_type, &mut rng)).unwrap();
        assert!(!client.lsdb().unwrap().is_empty());
        assert_eq!(client.topology().unwrap().nodes.len(), 2);
    }
}

/// One connection, and what the events of its watch add up to.
struct Replica {
    client: Client,
    contents: Contents,
    is_synced: bool,
    revision: u64,
    resets: usize,
}

impl Replica {
    fn connect(daemon: &Daemon, filter: &Filter) -> Replica {
        let mut client = daemon.client();
        client.watch(filter).unwrap();
        client.set_timeout(Some(PAUSE)).unwrap();
        Replica { client, contents: Contents::new(), is_synced: false, revision: 0, resets: 0 }
    }

    /// Applies the next line of events. Returns false if none came.
    fn step(&mut self) -> bool {
        let line = match self.client.next_events() {
            Err(Error::TimedOut) => return false,
            line => line.unwrap(),
        };
        assert!(line.revision >= self.revision, "the revision went back");
        self.revision = line.revision;
        for event in line.events {
            match event {
                Event::Put(entry) => self.contents.extend([item(entry)]),
                Event::Delete(gone) => {
                    let known = self.contents.remove(&identity(gone.key, gone.direction, gone.origin));
                    assert!(known.is_some(), "{gone:?} was never put");
                }
                Event::Synced => assert!(!std::mem::replace(&mut self.is_synced, true), "synced twice"),
                Event::Reset => {
                    self.contents.clear();
                    self.is_synced = false;
                    self.resets += 1;
                }
                unknown => panic!("{unknown:?}"),
            }
        }
        true
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Habit {
    Steady,
    Slow,
    Reconnecting,
}

/// Follows a watch for as long as there are writes, and returns its last connection.
fn watch(daemon: &Daemon, filter: &Filter, habit: Habit, writing: &AtomicBool) -> Replica {
    let mut replica = Replica::connect(daemon, filter);
    while writing.load(Ordering::Relaxed) {
        replica.step();
        match habit {
            Habit::Slow => thread::sleep(PAUSE),
            Habit::Reconnecting if fastrand::u8(..20) == 0 => replica = Replica::connect(daemon, filter),
            _ => {}
        }
    }
    replica
}

/// The daemon's entries no longer change, so the watch must arrive at them and stay there.
fn assert_catches_up(replica: &mut Replica, expected: &Contents, who: &str) {
    let start = Instant::now();
    while replica.step() || !replica.is_synced || replica.contents != *expected {
        let (held, listed) = (replica.contents.len(), expected.len());
        assert!(start.elapsed() < DEADLINE, "{who}: its {held} entries are not the {listed} of `list`");
    }
}

#[test]
fn every_watcher_ends_with_what_list_returns() {
    let nodes = [Config::leaf("leaf", 1).with(SETTINGS), Config::tof("tof", 2).with(SETTINGS)];
    let daemons = &Fabric::new(nodes).link("leaf", "tof").start();
    let filters = [
        Filter::all(),
        Filter::prefix(FIRST_TYPE),
        Filter::prefix(FIRST_TYPE + 1).with_transit(),
        Filter::all().direction(Direction::South),
        Filter::all().origin("leaf"),
    ];
    let writing = &AtomicBool::new(true);
    let (published, replicas) = thread::scope(|scope| {
        let mut watchers = Vec::new();
        for daemon in daemons {
            scope.spawn(|| read(daemon, writing));
            scope.spawn(|| read(daemon, writing));
            for filter in &filters {
                for habit in [Habit::Steady, Habit::Slow, Habit::Reconnecting] {
                    let watcher = scope.spawn(move || watch(daemon, filter, habit, writing));
                    watchers.push((daemon, filter, habit, watcher));
                }
            }
        }
        let start_writer = |index: u8| {
            let (daemon, direction) =
                [(&daemons[0], Direction::North), (&daemons[1], Direction::South)][usize::from(index % 2)];
            scope.spawn(move || write(daemon, FIRST_TYPE + index, direction))
        };
        let writers: Vec<_> = (0..WRITERS).map(start_writer).collect();
        // The others must be told to end even if a writer has failed.
        let published: Vec<_> = writers.into_iter().map(ScopedJoinHandle::join).collect();
        writing.store(false, Ordering::Relaxed);
        let join =
            |(daemon, filter, habit, watcher)| (daemon, filter, habit, ScopedJoinHandle::join(watcher));
        (published, watchers.into_iter().map(join).collect::<Vec<_>>())
    });

    for (key_type, published) in (FIRST_TYPE..).zip(published) {
        let published = published.expect("a writer failed");
        assert!(published.len() > 1000);
        let filter = Filter::prefix(key_type);
        wait_until("the keys to cross the link", || {
            listed(&mut daemons[0].client(), &filter) == listed(&mut daemons[1].client(), &filter)
        });
        assert!(
            values(&mut daemons[0].client(), key_type) == published,
            "{key_type} is not as it was written"
        );
    }
    let mut resets = 0;
    for (daemon, filter, habit, replica) in replicas {
        let who = format!("a {habit:?} watcher of {filter:?} at {}", daemon.name());
        let mut replica = replica.expect("a watcher failed");
        assert_catches_up(&mut replica, &listed(&mut daemon.client(), filter), &who);
        resets += replica.resets;
    }
    assert!(resets > 0, "no watcher was slow enough to be reset");
}
