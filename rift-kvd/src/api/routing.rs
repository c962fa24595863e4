//! Chooses the lane that handles a request, by what the request costs.

use super::lane::LaneKind;
use super::names::is_node_name;
use super::reads::Reader;
use super::request::Call;
use super::request::params::Target;
use crate::engine::Views;

/// The longest line that the fast lane parses. It has room for a put of the largest default value.
pub(super) const MAX_FAST_LINE: usize = 4096;
/// The most entries that a `get` may return in the fast lane. A worker answers one that has more.
const MAX_FAST_ENTRIES: usize = 16;

/// What a request costs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weight {
    /// A small change, which takes effect soonest in the fast lane.
    SmallChange,
    /// It takes little time in any lane.
    Light,
    /// Its cost grows with the request, the reply or the fabric.
    Heavy,
    Watch,
}

impl Weight {
    pub fn of(call: &Call, line_len: usize, reader: Reader, views: impl FnOnce() -> Views) -> Weight {
        let names_nodes = |target: &Option<Target>| matches!(target, Some(Target::Nodes(nodes)) if nodes.0.iter().any(is_node_name));
        match call {
            Call::Watch(_) | Call::TableWatch(_) => Weight::Watch,
            _ if line_len > MAX_FAST_LINE => Weight::Heavy,
            Call::Put(put) if names_nodes(&put.target) => Weight::Heavy,
            Call::PutMany(put) if names_nodes(&put.target) => Weight::Heavy,
            Call::Put(_) | Call::PutMany(_) | Call::Delete(_) => Weight::SmallChange,
            Call::Get(get) if get.origin.as_ref().is_some_and(is_node_name) => Weight::Heavy,
            Call::Get(get) => {
                let mut entries = 0;
                let has_more = reader.get_selection(get).ok().and_then(|selection| {
                    selection.read(&views(), None, |_| {
                        entries += 1;
                        entries == MAX_FAST_ENTRIES
                    })
                });
                if has_more.is_some() { Weight::Heavy } else { Weight::Light }
            }
            Call::TableGet(get) => {
                let table = views().table;
                let sizes = table.of_name(&get.name.0).map(|entry| entry.value().len().div_ceil(1024).max(1));
                let is_small = get.origin.is_none()
                    && sizes.take(MAX_FAST_ENTRIES + 1).sum::<usize>() <= MAX_FAST_ENTRIES;
                if is_small { Weight::Light } else { Weight::Heavy }
            }
            Call::TablePut(_) | Call::TablePutMany(_) | Call::TableDelete(_) => Weight::SmallChange,
            Call::TableList(_) | Call::TableExplain(_) | Call::TablePublishers(_) => Weight::Heavy,
            Call::Published(_) | Call::Backup(_) => Weight::Heavy,
            Call::Unwatch(_) | Call::Status(_) | Call::Neighbors(_) => Weight::Light,
            Call::Config(_)
            | Call::List(_)
            | Call::Explain(_)
            | Call::Target(_)
            | Call::Lsdb(_)
            | Call::Topology(_) => Weight::Heavy,
        }
    }

    /// The lane for such a request from a connection that is in `lane` now.
    pub fn lane(self, lane: LaneKind, has_watches: bool) -> LaneKind {
        match (self, lane) {
            (Weight::Watch, _) => LaneKind::FanOut,
            (Weight::Heavy, _) if has_watches => LaneKind::FanOut,
            (Weight::Heavy, _) => LaneKind::General,
            // A connection with watches stays where it is. It returns to the fast lane when it is idle, if
            // that has room for its watches.
            (Weight::SmallChange, _) if !has_watches => LaneKind::Fast,
            (Weight::SmallChange | Weight::Light, lane) => lane,
        }
    }
}
