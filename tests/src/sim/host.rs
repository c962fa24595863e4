//! A machine that runs a node: what outlives the process, and what observes it.

use std::collections::BTreeMap;
use std::time::Duration;

use rift_proto::{Direction, Event, Key, KeyTarget, Node, NodeConfig, SavedState, Time, UsedTieNumbers};

use super::cable::Port;
use super::table::HostTable;
use super::watcher::Watcher;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Publication {
    pub value: Vec<u8>,
    pub target: KeyTarget,
}

pub(super) struct Host {
    pub config: NodeConfig,
    /// `None` while the process is down.
    pub node: Option<Box<Node>>,
    /// What applications have published. A restart publishes it again.
    pub published: BTreeMap<(Direction, Key), Publication>,
    pub table: HostTable,
    /// As of the end of the last process.
    pub tie_numbers: UsedTieNumbers,
    /// What the last process left for a restart, and when.
    pub saved: Option<(SavedState, Time)>,
    pub ports: Vec<Port>,
    pub max_neighbors: Option<usize>,
    pub watchers: Vec<Watcher>,
    pub events: Vec<Event>,
    /// The one timer in the queue that counts; the others have been superseded.
    pub wake_at: Time,
    /// The last timer that was booked for a later time.
    pub timer_at: Time,
    /// In processor time, if that is measured.
    pub longest_turn: Option<Duration>,
    /// Datagrams since the last turn.
    pub received: u32,
    /// Turns in a row after which the node wanted another at once.
    pub restless_turns: u32,
}

impl Host {
    pub fn new(config: NodeConfig) -> Host {
        Host {
            config,
            node: None,
            published: BTreeMap::new(),
            table: HostTable::default(),
            tie_numbers: UsedTieNumbers::default(),
            saved: None,
            ports: Vec::new(),
            max_neighbors: None,
            watchers: Vec::new(),
            events: Vec::new(),
            wake_at: Time::NEVER,
            timer_at: Time::NEVER,
            longest_turn: None,
            received: 0,
            restless_turns: 0,
        }
    }

    pub fn boot(&mut self, seed: u64, now: Time) {
        (self.config.seed, self.config.time_of_day) = (seed, self.table.clock(now));
        self.config.challenge_secret[..8].copy_from_slice(&seed.to_be_bytes());
        let resume = |(saved, at)| Node::resume(self.config.clone(), &saved, now - at, now).ok();
        let mut node =
            self.saved.take().and_then(resume).unwrap_or_else(|| Node::new(self.config.clone(), now));
        node.restore_tie_numbers(&self.tie_numbers, now);
        for (&(direction, key), Publication { value, target }) in &self.published {
            node.own_keys_mut().restore(direction, key, value, *target).expect("it was accepted before");
        }
        self.table.restore(&mut node);
        self.node = Some(Box::new(node));
    }

    pub fn halt(&mut self) {
        if let Some(node) = self.node.take() {
            self.tie_numbers = node.used_tie_numbers();
        }
        self.wake_at = Time::NEVER;
        self.table.reset();
        self.watchers.iter_mut().for_each(Watcher::reset);
    }
}
