//! Reading a network: views, links, events, watches and the packet log.

use rift_proto::wire::TieId;
use rift_proto::{
    Entry, Event, Filter, Key, LinkId, LinkState, LinkStatus, Node, Position, Problem, ProblemKind, SystemId,
    TieStatus, Time,
};

use super::cable::CableId;
use super::capture::{Captured, Traffic};
use super::network::Network;
use super::watcher::{Notice, WatchId, Watcher};

/// Every entry of a view, those in transit included.
pub(super) const EVERYTHING: Filter = Filter { prefix: None, direction: None, origin: None, transit: true };

pub(super) fn entry_at(node: &Node, position: Position) -> Option<Entry> {
    let filter = Filter { prefix: Some(position.key.into()), ..EVERYTHING };
    node.view().entries(filter, None).find(|entry| entry.position() == position)
}

fn text(entry: Entry) -> String {
    String::from_utf8_lossy(entry.value()).into_owned()
}

impl Network {
    pub fn now(&self) -> Time {
        self.now
    }

    #[track_caller]
    pub fn node(&self, id: SystemId) -> &Node {
        self.hosts[&id].node.as_ref().expect("the node is down")
    }

    pub fn level(&self, id: SystemId) -> Option<u8> {
        self.node(id).level().map(|level| level.0)
    }

    /// The value that `at` shows for the north key of `origin`.
    pub fn north(&self, at: SystemId, key: Key, origin: SystemId) -> Option<String> {
        entry_at(self.node(at), Position { key, origin: Some(origin) }).map(text)
    }

    /// The value that `at` shows for a south key.
    pub fn south(&self, at: SystemId, key: Key) -> Option<String> {
        self.south_entry(at, key).filter(|entry| !entry.in_transit()).map(text)
    }

    /// The winner of the tie-break, even if it is in transit.
    pub fn south_entry(&self, at: SystemId, key: Key) -> Option<Entry> {
        entry_at(self.node(at), Position { key, origin: None })
    }

    /// The first cable between two stations.
    #[track_caller]
    pub fn cable(&self, a: SystemId, b: SystemId) -> CableId {
        let joins = |cable: &super::cable::Cable, id| cable.plugs.iter().any(|plug| plug.station == id);
        CableId(
            self.cables.iter().position(|cable| joins(cable, a) && joins(cable, b)).expect("no such cable"),
        )
    }

    pub fn link_id(&self, cable: CableId, station: SystemId) -> LinkId {
        self.link_at(self.port(cable, station)).expect("the hub has no link for that cable")
    }

    #[track_caller]
    pub fn link(&self, cable: CableId, node: SystemId) -> LinkStatus {
        let id = self.link_id(cable, node);
        self.node(node).links().find(|link| link.id == id).expect("the link is down")
    }

    /// The state of `node`'s end of the first cable to `other`.
    #[track_caller]
    pub fn state(&self, node: SystemId, other: SystemId) -> LinkState {
        self.link(self.cable(node, other), node).state
    }

    /// Why `node` last refused or lost `other`, in its own words.
    #[track_caller]
    pub fn complaint(&self, node: SystemId, other: SystemId) -> String {
        self.link(self.cable(node, other), node).last_error.expect("the link has no error").to_string()
    }

    pub fn ties(&self, at: SystemId) -> Vec<TieStatus> {
        self.node(at).reader().ties(None, usize::MAX, self.now)
    }

    pub fn explain(&self, at: SystemId, key: rift_proto::Key) -> Vec<rift_proto::Candidate> {
        let mut explanation = rift_proto::Explanation::of(key);
        while !explanation.is_complete() {
            self.node(at).explain_more(&mut explanation);
        }
        explanation.into_candidates()
    }

    pub fn tie(&self, at: SystemId, id: TieId) -> Option<TieStatus> {
        self.ties(at).into_iter().find(|tie| tie.id == id)
    }

    /// The problems of one kind that a node has now.
    pub fn problems_of(&self, at: SystemId, kind: ProblemKind) -> Vec<Problem> {
        self.node(at).problems(self.now).into_iter().filter(|problem| problem.kind == kind).collect()
    }

    /// How many packets or TIEs the node has dropped for the reason with this label.
    pub fn dropped(&self, at: SystemId, label: &str) -> u64 {
        self.node(at).counters().dropped.get(label).copied().unwrap_or(0)
    }

    /// Starts from the present view, and carries on across restarts.
    pub fn watch(&mut self, node: SystemId, filter: Filter) -> WatchId {
        let view = self.node(node).view();
        let watchers = &mut self.host(node).watchers;
        let id = WatchId { node, index: watchers.len() };
        watchers.push(Watcher::new(id, filter, &view));
        id
    }

    pub fn notices(&self, watch: WatchId) -> &[Notice] {
        &self.hosts[&watch.node].watchers[watch.index].notices
    }

    /// Empties the packet log, the packet counts and the lists of events.
    pub fn clear_records(&mut self) {
        self.traffic = Traffic::default();
        self.log.iter_mut().for_each(Vec::clear);
        self.hosts.values_mut().for_each(|host| host.events.clear());
    }

    pub fn events(&self, at: SystemId) -> &[Event] {
        &self.hosts[&at].events
    }

    /// How many times any node has reported the loss of an adjacency.
    pub fn adjacencies_lost(&self) -> usize {
        let events = self.hosts.values().flat_map(|host| &host.events);
        events.filter(|event| matches!(event, Event::AdjacencyDown { .. })).count()
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Every packet that nodes have sent, oldest first.
    pub fn log(&self) -> &[Captured] {
        self.log.as_deref().expect("this network keeps no log")
    }

    pub fn sent(&self, from: SystemId, to: SystemId) -> impl DoubleEndedIterator<Item = &Captured> {
        self.log().iter().filter(move |packet| packet.from == from && packet.to == to)
    }
}
