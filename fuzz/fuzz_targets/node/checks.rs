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

/// Keeps a copy of the table from its changes alone.
#[derive(Default)]
pub struct TableWatcher(BTreeMap<(String, SystemId), TableEntry>);

impl TableWatcher {
    pub fn apply(&mut self, TableChange { entry, removal, .. }: TableChange) {
        let id = (entry.name().to_owned(), entry.origin());
        id.0.parse::<Name>().expect("a name from the network is as safe as one from an application");
        match removal {
            Some(_) => assert!(self.0.remove(&id).is_some(), "{id:?} was never put"),
            None => drop(self.0.insert(id, entry)),
        }
    }

    pub fn check(&self, table: &TableView) {
        let looks = |it: &TableEntry| (it.name().to_owned(), it.origin(), it.version(), it.value().to_vec());
        let listed = Vec::from_iter(table.entries(None, None).map(looks));
        assert_eq!(
            listed,
            Vec::from_iter(self.0.values().map(looks)),
            "the table, and what its changes give"
        );
        assert_eq!(table.publishers().map(|it| it.entries).sum::<usize>(), listed.len());
    }
}

/// No neighbour can take away, change or add to this node's entries of the table.
pub fn own_entries_are_shown(node: &Node, entries: &BTreeMap<String, Vec<u8>>) {
    let table = node.table().view();
    let own = table.entries(None, None).filter(|it| it.origin() == ME);
    assert_eq!(&BTreeMap::from_iter(own.map(|it| (it.name().to_owned(), it.value().to_vec()))), entries);
}

/// No neighbour can take away, change or add to what this node publishes north.
pub fn publications_are_shown(node: &Node, publications: &Publications) {
    assert_eq!(node.own_keys().count(), publications.len());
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
    let ties = node.reader().ties(None, usize::MAX, now);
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
pub fn inspect(node: &Node, now: Time) {
    node.table().members();
    node.problems(now);
    for entry in node.table().view().entries(None, None).take(8) {
        let hidden = node.table().explain(&entry.name().parse().unwrap());
        let is_this = |it: &TableCandidate| it.origin == entry.origin() && it.version.is_some();
        assert!(!hidden.iter().any(is_this), "{} is shown, and among {hidden:?}", entry.name());
    }
    assert!(node.fabric().known_nodes(None).map(|known| known.system_id).is_sorted());
    for entry in node.view().entries(Filter { transit: true, ..Filter::default() }, None).take(8) {
        let is_this = |it: &&Candidate| it.verdict.is_selected() && looks(&it.entry) == looks(&entry);
        let mut explanation = rift_proto::Explanation::of(entry.key());
        while !explanation.is_complete() {
            node.explain_more(&mut explanation);
        }
        let candidates = explanation.into_candidates();
        assert_eq!(candidates.iter().filter(is_this).count(), 1, "{entry:?} among {candidates:?}");
    }
}
