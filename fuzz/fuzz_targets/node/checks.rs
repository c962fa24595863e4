//! What must hold whatever the neighbours do.

use std::collections::BTreeMap;

use rift_proto::wire::TieType;
use rift_proto::*;

use crate::values::ME;

pub type Publications = BTreeMap<(Direction, Key), Vec<u8>>;

/// Keeps a copy of the view from events alone.
pub struct Watcher {
    filter: Filter,
    entries: BTreeMap<Position, Entry>,
}

fn looks(entry: &Entry) -> (Position, &[u8], KeyTarget) {
    (entry.position(), entry.value(), entry.mask())
}

impl Watcher {
    pub fn new(filter: Filter) -> Watcher {
        Watcher { filter, entries: BTreeMap::new() }
    }

    pub fn apply(&mut self, change: &Change) {
        match self.filter.event(change) {
            Some(WatchEvent::Put(entry)) => drop(self.entries.insert(entry.position(), entry.clone())),
            Some(WatchEvent::Delete(entry, _)) => {
                assert!(self.entries.remove(&entry.position()).is_some(), "{entry:?} was never put");
            }
            None => {}
        }
    }

    pub fn check(&self, view: &View) {
        let listed: Vec<Entry> = view.entries(self.filter, None).collect();
        let is_same = listed.iter().map(looks).eq(self.entries.values().map(looks));
        assert!(is_same, "the view has {listed:?}, and the events give {:?}", self.entries);
    }
}

/// No neighbour can take away, change or add to what this node publishes north.
pub fn publications_are_shown(node: &Node, publications: &Publications) {
    assert_eq!(node.published_count(), publications.len());
    let shown: Vec<Entry> =
        node.view().entries(Filter { origin: Some(ME), ..Filter::default() }, None).collect();
    let published = publications.iter().filter(|((direction, _), _)| *direction == Direction::North);
    let is_same = published
        .map(|((_, key), value)| (*key, &value[..]))
        .eq(shown.iter().map(|it| (it.key(), it.value())));
    assert!(is_same, "the view has {shown:?} from this node");
}

/// Node TIEs are left out: they have a reserve that is larger than any input.
pub fn database_is_within_limits(node: &Node, config: &NodeConfig, now: Time) {
    let ties = node.ties(None, usize::MAX, now);
    assert_eq!(node.lsdb_size().ties, ties.len());
    assert!(node.lsdb_size().bytes >= ties.iter().map(|tie| tie.bytes).sum());
    let mut by_originator = BTreeMap::<SystemId, usize>::new();
    for tie in ties.iter().filter(|tie| tie.id.originator != ME && tie.id.tietype != TieType::NODE) {
        *by_originator.entry(tie.id.originator).or_default() += tie.bytes;
    }
    assert!(by_originator.values().all(|&bytes| bytes <= config.max_originator_bytes), "{by_originator:?}");
    assert!(by_originator.values().sum::<usize>() <= config.max_lsdb_bytes, "{by_originator:?}");
}

/// Reads what an operator could ask for.
pub fn inspect(node: &Node) {
    assert!(node.known_nodes(None).map(|known| known.system_id).is_sorted());
    for entry in node.view().entries(Filter { transit: true, ..Filter::default() }, None).take(8) {
        let is_this = |it: &&Candidate| it.verdict.is_selected() && looks(&it.entry) == looks(&entry);
        let candidates = node.explain(entry.key());
        assert_eq!(candidates.iter().filter(is_this).count(), 1, "{entry:?} among {candidates:?}");
    }
}
