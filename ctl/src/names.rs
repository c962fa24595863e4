//! What people call nodes and keys.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::time::{Duration, Instant};

use rift_kv_client::messages::TopologyNode;
use rift_kv_client::{Client, Direction, Entry, Key, Prefix, Result, SystemId, TableEntry};
use serde::Serialize;

use crate::text;

/// The least time between questions about a node with no known name. A publisher's name may arrive after its
/// first entry.
const ASKING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Names {
    nodes: HashMap<SystemId, NodeName>,
    /// The narrowest prefix first.
    keys: Vec<(String, Prefix)>,
    /// Take names from the table's publishers, not from the topology, which lacks the leaves of other pods.
    is_of_table: bool,
    last_asked: HashMap<SystemId, Instant>,
}

struct NodeName {
    name: String,
    is_shared: bool,
}

/// An entry of either kind.
pub trait Shown: Serialize {
    const IS_OF_TABLE: bool;
    fn origin(&self) -> SystemId;
    fn value(&self) -> &[u8];
    /// Hashes each field whose change calls for a run of `--exec`. `is_latest` says that the name alone identifies it.
    fn hash_content(&self, is_latest: bool, hasher: &mut impl Hasher);
}

impl Shown for Entry {
    const IS_OF_TABLE: bool = false;

    fn origin(&self) -> SystemId {
        self.origin
    }

    fn value(&self) -> &[u8] {
        &self.value
    }

    fn hash_content(&self, _: bool, hasher: &mut impl Hasher) {
        let publisher = (self.direction == Direction::North).then_some(self.origin);
        (self.key, publisher, &self.value, self.mask, self.transit).hash(hasher);
    }
}

impl Shown for TableEntry {
    const IS_OF_TABLE: bool = true;

    fn origin(&self) -> SystemId {
        self.origin
    }

    fn value(&self) -> &[u8] {
        &self.value
    }

    fn hash_content(&self, is_latest: bool, hasher: &mut impl Hasher) {
        (&self.name, (!is_latest).then_some(self.origin), &self.value).hash(hasher);
    }
}

/// An item as the API gives it, plus the origin's name and the value as text, which save a script some work.
#[derive(Serialize)]
pub struct Annotated<'a, T> {
    #[serde(flatten)]
    item: &'a T,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin_name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<&'a str>,
}

impl Names {
    /// Names for entries of this kind. There are none until [`learn_of`](Self::learn_of) is called.
    pub fn for_entries<E: Shown>() -> Names {
        Names { is_of_table: E::IS_OF_TABLE, ..Names::default() }
    }

    pub fn fetch(client: &mut Client) -> Result<Names> {
        let mut names = Names::default();
        names.refresh(client).map(|()| names)
    }

    pub fn of_publishers(client: &mut Client) -> Result<Names> {
        let mut names = Names::for_entries::<TableEntry>();
        names.refresh(client).map(|()| names)
    }

    pub fn of(nodes: &[TopologyNode]) -> Names {
        let mut names = Names::default();
        names.add(nodes.iter().map(|node| (node.system_id, node.name.clone())));
        names
    }

    /// Asks the daemon again if any of these nodes is new.
    pub fn learn_of(&mut self, client: &mut Client, nodes: impl Iterator<Item = SystemId>) -> Result<()> {
        let mut is_due = false;
        for node in nodes.filter(|node| !self.nodes.contains_key(node)) {
            if self.last_asked.get(&node).is_none_or(|asked| asked.elapsed() >= ASKING_INTERVAL) {
                self.last_asked.insert(node, Instant::now());
                is_due = true;
            }
        }
        if is_due { self.refresh(client) } else { Ok(()) }
    }

    /// Asks the daemon for its names. Those of nodes that have left are kept, since the deletion of their
    /// entries may still have to be shown.
    fn refresh(&mut self, client: &mut Client) -> Result<()> {
        if self.is_of_table {
            self.add(client.table_publishers()?.into_iter().map(|node| (node.system_id, node.name)));
            return Ok(());
        }
        self.add(client.topology()?.nodes.into_iter().map(|node| (node.system_id, node.name)));
        let status = client.status()?;
        self.nodes.entry(status.system_id).or_insert(NodeName { name: status.name, is_shared: false });
        self.keys = status.key_names.into_iter().collect();
        self.keys.sort_by_key(|(_, prefix)| prefix.range().end() - prefix.range().start());
        Ok(())
    }

    fn add(&mut self, nodes: impl Iterator<Item = (SystemId, Option<String>)>) {
        let mut bearers: HashMap<String, Vec<SystemId>> = HashMap::new();
        for (id, name) in nodes {
            if let Some(name) = name.filter(|name| !name.trim().is_empty()) {
                bearers.entry(name).or_default().push(id);
            }
        }
        for (name, ids) in bearers {
            self.nodes.extend(
                ids.iter().map(|&id| (id, NodeName { name: name.clone(), is_shared: ids.len() > 1 })),
            );
        }
    }

    pub fn knows(&self, node: SystemId) -> bool {
        self.nodes.contains_key(&node)
    }

    /// The node's name, or else its System ID. Nodes that share a name get both.
    pub fn node(&self, node: SystemId) -> String {
        match self.nodes.get(&node) {
            Some(NodeName { name, is_shared: false }) => name.clone(),
            Some(NodeName { name, is_shared: true }) => format!("{name} ({node})"),
            None => node.to_string(),
        }
    }

    pub fn annotate<'a, E: Shown>(&'a self, entry: &'a E) -> Annotated<'a, E> {
        self.annotate_with(entry, Some(entry.origin()), Some(entry.value()))
    }

    pub fn annotate_with<'a, T>(
        &'a self,
        item: &'a T,
        origin: Option<SystemId>,
        value: Option<&'a [u8]>,
    ) -> Annotated<'a, T> {
        let origin_name = origin.and_then(|origin| self.nodes.get(&origin)).map(|node| node.name.as_str());
        Annotated { item, origin_name, text: value.and_then(text::readable) }
    }

    /// The result of a `get`.
    pub fn annotate_all<'a, E: Shown>(&'a self, entries: &'a [E], revision: u64) -> impl Serialize {
        #[derive(Serialize)]
        struct Found<T> {
            entries: Vec<T>,
            revision: u64,
        }
        Found { entries: entries.iter().map(|entry| self.annotate(entry)).collect(), revision }
    }

    /// The key, followed by its name or that of the narrowest named prefix that holds it.
    pub fn key(&self, key: Key) -> String {
        match self.keys.iter().find(|(_, prefix)| prefix.contains(key)) {
            Some((name, _)) => format!("{key} ({name})"),
            None => key.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rift_kv_client::Level;

    use super::*;

    #[test]
    fn a_name_stands_alone_only_if_it_tells_the_node() {
        let node = |id, name: &str| TopologyNode {
            system_id: SystemId(id),
            name: Some(name.into()),
            level: Level::LEAF,
            reachable: true,
            shows_north_keys: true,
        };
        let names = Names::of(&[node(1, "leaf-1"), node(2, "localhost"), node(3, "localhost"), node(4, " ")]);
        let shown = [1, 2, 4].map(|id| names.node(SystemId(id)));
        assert_eq!(shown, ["leaf-1", "localhost (0x0000000000000002)", "0x0000000000000004"]);
    }
}
