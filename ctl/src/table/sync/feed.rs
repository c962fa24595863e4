//! The entries that the daemon shows, for as long as one connection lasts.
//!
//! A mirror would not do: it does not say why an entry has gone.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use rift_kv_client::{Client, Error, Event, Events, Retain, SystemId, TableEntry, TableFilter, WatchId};
use rift_proto::{Digest, Layers, Name};

use super::source::Source;
use crate::daemon::REPLY_TIMEOUT;
use crate::exec::{LONGEST_BURST, QUIET};

pub struct Shown {
    pub source: Source,
    pub value: Vec<u8>,
    pub content: Digest,
}

#[derive(Default)]
pub struct Feed {
    watches: HashMap<WatchId, Name>,
    /// The watches whose snapshots are not complete.
    loading: HashSet<WatchId>,
    /// For each name, the latest first.
    entries: BTreeMap<String, Vec<Shown>>,
    /// The names and origins of the entries that were deleted or have expired, until someone takes them.
    pub deleted: BTreeSet<(String, SystemId)>,
}

impl Feed {
    pub fn open(client: &mut Client, layers: &Layers) -> Result<Feed, Error> {
        let mut feed = Feed::default();
        // In this order, a prefix comes before all that it covers.
        for prefix in BTreeSet::from_iter(layers.iter()) {
            if !feed.watches.values().any(|wider| wider.covers(prefix.as_str())) {
                let watch = client.table_watch(&TableFilter::prefix(prefix))?;
                feed.watches.insert(watch, prefix.clone());
                feed.loading.insert(watch);
            }
        }
        Ok(feed)
    }

    pub fn is_complete(&self) -> bool {
        self.loading.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// The latest first.
    pub fn named(&self, name: &str) -> &[Shown] {
        self.entries.get(name).map_or(&[], Vec::as_slice)
    }

    /// Whether this entry is shown, or a later one from its publisher.
    pub fn has(&self, source: &Source) -> bool {
        let is_it =
            |shown: &Shown| shown.source.origin == source.origin && shown.source.version >= source.version;
        self.named(&source.name).iter().any(is_it)
    }

    /// Whether an entry of this name and lateness would be later than all that are shown.
    pub fn is_behind(&self, name: &str, lateness: (u64, SystemId)) -> bool {
        self.named(name).first().is_none_or(|latest| latest.source.lateness() < lateness)
    }

    /// Takes the next burst of events, and returns whether one came in time.
    pub fn take_events(&mut self, client: &mut Client, timeout: Duration) -> Result<bool, Error> {
        let mut first: Option<Instant> = None;
        while first.is_none_or(|first| first.elapsed() < LONGEST_BURST) {
            client.set_timeout(Some(if first.is_some() { QUIET } else { timeout }))?;
            match client.next_events() {
                Err(Error::TimedOut) => break,
                events => self.apply(events?),
            }
            first.get_or_insert_with(Instant::now);
        }
        client.set_timeout(Some(REPLY_TIMEOUT)).map(|()| first.is_some())
    }

    fn apply(&mut self, Events { watch, events, .. }: Events) {
        for event in events {
            match event {
                Event::Synced => _ = self.loading.remove(&watch),
                Event::Reset => {
                    self.loading.insert(watch);
                    self.entries
                        .retain(|name, _| !self.watches.get(&watch).is_some_and(|it| it.covers(name)));
                }
                Event::TablePut(TableEntry { name, origin, version, value, retain, .. }) => {
                    self.remove(&name, origin);
                    self.deleted.remove(&(name.clone(), origin));
                    let source = Source { name, origin, version, is_fabric: retain == Some(Retain::Fabric) };
                    let entries = self.entries.entry(source.name.clone()).or_default();
                    let place = entries.partition_point(|it| it.source.lateness() > source.lateness());
                    entries.insert(place, Shown { source, content: Digest::of_content(&value), value });
                }
                Event::TableDelete(gone) => {
                    self.remove(&gone.name, gone.origin);
                    if matches!(gone.reason.as_str(), "withdrawn" | "expired") {
                        self.deleted.insert((gone.name, gone.origin));
                    }
                }
                _ => {}
            }
        }
    }

    fn remove(&mut self, name: &str, origin: SystemId) {
        if let Some(entries) = self.entries.get_mut(name) {
            entries.retain(|it| it.source.origin != origin);
            if entries.is_empty() {
                self.entries.remove(name);
            }
        }
    }
}
