//! Changes of every size, on a real node and a real state file.

use std::cell::Cell;
use std::time::Duration;

use rift_proto::{Direction, NodeConfig, SystemId};
use tempfile::TempDir;
use tokio::sync::mpsc::{self, UnboundedReceiver};

use super::*;
use crate::storage::{Batch, Scope};

/// Of a short job and of a long one.
const SIZES: [usize; 2] = [3, 5 * SHORT_KEYS];

struct Rig {
    node: Node,
    publications: Publications,
    now: Time,
    dir: TempDir,
}

fn put(key_type: u8, count: usize, retention: Retention, ttl: Option<Duration>) -> Change {
    let mut batch = Batch::default();
    for number in 1..=count {
        batch.push(format!("{key_type}/{number}").parse().unwrap(), |_| Ok::<_, ()>(())).unwrap();
    }
    Change::Put { items: Items::Keys(batch.into()), retention, ttl }
}

fn delete(prefix: &str) -> Change {
    Change::Delete { scope: Scope::Keys(Direction::North, prefix.parse().unwrap()), if_version: None }
}

impl Rig {
    fn open(dir: TempDir) -> Rig {
        let mut node = Node::new(NodeConfig::new(SystemId(1), "node"), Time::ZERO);
        let publications = Publications::open(&StateDir::lock(dir.path()).unwrap(), &mut node, Time::ZERO);
        Rig { node, publications: publications.unwrap(), now: Time::ZERO, dir }
    }

    fn new() -> Rig {
        Rig::open(TempDir::new().unwrap())
    }

    /// Submits the changes of one session.
    fn submit(&mut self, changes: impl IntoIterator<Item = Change>) -> UnboundedReceiver<Outcome> {
        let (session, (outcomes, receiver)) = (SessionId::unique(), mpsc::unbounded_channel());
        for change in changes {
            self.publications.accept(
                Submission {
                    change,
                    session,
                    outcomes: outcomes.clone(),
                    author: super::Author::User(0.into()),
                    since: None,
                },
                self.now,
            );
        }
        receiver
    }

    /// Returns how many keys show afterwards.
    fn turn(&mut self) -> usize {
        // Time passes only when the clock is read, so that a turn does the same on any machine.
        let reads = Cell::new(0);
        let spent = || Duration::from_nanos(reads.replace(reads.get() + 1));
        self.publications.advance(&mut self.node, self.now, Budget::new(Duration::from_nanos(400), &spent));
        self.node.commit(self.now, Budget::UNLIMITED);
        self.node.select(self.now, Budget::UNLIMITED);
        self.publications.send_outcomes(&mut self.node, self.now);
        self.publications.shown_count(&self.node)
    }

    /// Takes turns until every change of that session has its outcome.
    fn outcomes(&mut self, mut receiver: UnboundedReceiver<Outcome>) -> String {
        while !receiver.is_closed() {
            self.turn();
        }
        format!("{:?}", Vec::from_iter(std::iter::from_fn(|| receiver.try_recv().ok())))
    }

    fn run(&mut self, changes: impl IntoIterator<Item = Change>) -> String {
        let receiver = self.submit(changes);
        self.outcomes(receiver)
    }
}

#[test]
fn a_batch_of_the_usual_size_is_not_split_and_a_late_turn_begins_no_second_one() {
    let mut rig = Rig::new();
    rig.submit([200, 201].map(|key_type| put(key_type, 1000, Retention::Memory, None)));
    for published in [1000, 2000] {
        rig.publications.advance(&mut rig.node, rig.now, Budget::new(Duration::ZERO, &|| Duration::ZERO));
        assert_eq!(rig.node.own_keys().count(), published);
    }
}

#[test]
fn a_session_keeps_its_order_and_only_what_is_still_for_the_disk_comes_back() {
    for size in SIZES {
        let mut rig = Rig::new();
        let [stored, deleted, replaced] = [200, 201, 202].map(|it| put(it, size, Retention::Disk, None));
        let outcomes =
            rig.run([stored, deleted, delete("201"), replaced, put(202, size, Retention::Memory, None)]);
        assert_eq!(outcomes, format!("[Ok(Put), Ok(Put), Ok(Deleted({size})), Ok(Put), Ok(Put)]"));
        assert_eq!(rig.turn(), 2 * size);
        rig.publications.writer.close();
        assert_eq!(Rig::open(rig.dir).turn(), size);
    }
}

#[test]
fn room_is_reserved_for_a_put_until_it_shows_and_no_longer() {
    for size in SIZES {
        let mut rig = Rig::new();
        rig.publications.max_keys = size;
        let first = rig.submit([put(200, size, Retention::Disk, None)]);
        while rig.publications.queue.is_empty() {
            assert_eq!(rig.turn(), 0);
        }
        assert_eq!(rig.run([put(201, 1, Retention::Memory, None)]), format!("[Err(TooManyKeys({size}))]"));
        assert_eq!(rig.outcomes(first), "[Ok(Put)]");
        let outcomes = rig.run([delete("200"), put(201, size, Retention::Memory, None)]);
        assert_eq!(outcomes, format!("[Ok(Deleted({size})), Ok(Put)]"));
    }
}

#[test]
fn a_long_batch_shows_whole_and_holds_up_only_those_who_touch_its_keys() {
    let mut rig = Rig::new();
    let long = rig.submit([put(200, SIZES[1], Retention::Memory, None)]);
    let touching = rig.submit([delete("200/7")]);
    assert_eq!(rig.run([put(201, 1, Retention::Memory, None)]), "[Ok(Put)]");
    while long.is_empty() {
        assert_eq!((rig.publications.shown_count(&rig.node), touching.len()), (1, 0));
        rig.turn();
    }
    assert_eq!(rig.outcomes(touching), "[Ok(Deleted(1))]");
    assert_eq!(rig.turn(), SIZES[1]);
}

#[test]
fn a_put_without_a_ttl_ends_the_ttl_of_the_put_before() {
    let (mut rig, ttl) = (Rig::new(), Duration::from_secs(60));
    rig.run([put(200, 3, Retention::Disk, Some(ttl)), put(200, 1, Retention::Disk, None)]);
    assert_eq!(rig.publications.advance(&mut rig.node, rig.now, Budget::UNLIMITED), Time::ZERO + ttl);
    rig.now = Time::ZERO + ttl;
    assert_eq!(rig.turn(), 1);
}
