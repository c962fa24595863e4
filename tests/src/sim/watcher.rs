//! An application that knows a node's view only through the events of a watch.

use std::collections::BTreeMap;

use rift_proto::{Change, Entry, Filter, KeyTarget, Position, Removal, SystemId, Time, View, WatchEvent};

use super::capture::brief;

#[derive(Clone, Copy, Debug)]
pub struct WatchId {
    pub(super) node: SystemId,
    pub(super) index: usize,
}

/// One event of a watch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub at: Time,
    pub position: Position,
    /// The new value, or why there is none any more.
    pub value: Result<Vec<u8>, Removal>,
}

type Content = (Vec<u8>, KeyTarget);

fn content(entry: &Entry) -> Content {
    (entry.value().to_vec(), entry.mask())
}

fn snapshot(view: &View, filter: Filter) -> BTreeMap<Position, Content> {
    view.entries(filter, None).map(|entry| (entry.position(), content(&entry))).collect()
}

pub(super) struct Watcher {
    id: WatchId,
    filter: Filter,
    mirror: BTreeMap<Position, Content>,
    pub notices: Vec<Notice>,
}

impl Watcher {
    pub fn new(id: WatchId, filter: Filter, view: &View) -> Watcher {
        Watcher { id, filter, mirror: snapshot(view, filter), notices: Vec::new() }
    }

    /// The node has stopped; the next one starts from nothing.
    pub fn reset(&mut self) {
        self.mirror.clear();
    }

    pub fn apply(&mut self, change: &Change, at: Time) {
        let (id, position) = (self.id, change.position());
        let value = match self.filter.event(change) {
            None => return,
            Some(WatchEvent::Put(entry)) => {
                let before = self.mirror.insert(position, content(entry));
                assert!(
                    before != Some(content(entry)),
                    "{id:?} was told of {position:?}, which is unchanged"
                );
                Ok(entry.value().to_vec())
            }
            Some(WatchEvent::Delete(_, why)) => {
                let before = self.mirror.remove(&position);
                assert!(before.is_some(), "{id:?} was told to delete {position:?}, which it does not have");
                Err(why)
            }
        };
        self.notices.push(Notice { at, position, value });
    }

    /// The watch promise: the events reproduce what a listing returns.
    pub fn check(&self, view: &View) -> anyhow::Result<()> {
        let listed = snapshot(view, self.filter);
        let differs = |position: &&Position| listed.get(position) != self.mirror.get(position);
        let Some(position) = listed.keys().chain(self.mirror.keys()).find(differs) else { return Ok(()) };
        let show = |content: Option<&Content>| content.map(|(value, mask)| (brief(value), *mask));
        anyhow::bail!(
            "{:?} has {:?} at {position:?}, but the view has {:?}",
            self.id,
            show(self.mirror.get(position)),
            show(listed.get(position)),
        )
    }
}
