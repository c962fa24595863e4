//! What any thread may read of the engine, without waiting.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use rift_proto::{Node, NodeReader, Time};
use tokio::sync::Notify;

use super::demand::Demand;
use super::feed::{Feed, Views};
use super::receipts::Receipts;
use crate::config::Config;
use crate::observe::count::Count;
use crate::workers::Workers;

pub struct Shared {
    pub reader: NodeReader,
    pub feed: Feed,
    pub demand: Arc<Demand>,
    pub receipts: Arc<Receipts>,
    /// Notified when the feed ends with another [`Holding`](super::Holding).
    pub holding_changed: Notify,
    pub workers: Workers,
    pub clients: Count,
    pub watches: Count,
    pub(super) config: ArcSwap<Config>,
    started: Instant,
}

impl Shared {
    pub(super) fn new(config: Config, node: &Node, receipts: Arc<Receipts>) -> Shared {
        Shared {
            reader: node.reader(),
            feed: Feed::starting_at(Views::of(node, Arc::default(), Time::ZERO)),
            demand: Arc::default(),
            receipts,
            holding_changed: Notify::new(),
            workers: Workers::default(),
            clients: Count::default(),
            watches: Count::default(),
            config: ArcSwap::from_pointee(config),
            started: Instant::now(),
        }
    }

    /// The configuration in effect.
    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    /// Waits until the stored entries are published.
    pub async fn loaded(&self) {
        loop {
            let changed = self.holding_changed.notified();
            if self.feed.end().views().holding.is_loaded {
                return;
            }
            changed.await;
        }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }
}
