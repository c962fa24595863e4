//! What people call nodes and keys.

use std::collections::HashMap;

use rift_kv_client::messages::TopologyNode;
use rift_kv_client::{Client, Key, Prefix, Result, SystemId};

#[derive(Default)]
pub struct Names {
    nodes: HashMap<SystemId, String>,
    /// The narrowest prefix first.
    keys: Vec<(String, Prefix)>,
}

impl Names {
    pub fn fetch(client: &mut Client) -> Result<Names> {
        let mut names = Names::default();
        names.refresh(client)?;
        Ok(names)
    }

    /// Keeps the names of nodes that have left, whose entries are yet to be reported as deleted.
    pub fn refresh(&mut self, client: &mut Client) -> Result<()> {
        self.nodes.extend(Names::of(&client.topology()?.nodes).nodes);
        let status = client.status()?;
        self.nodes.entry(status.system_id).or_insert(status.name);
        self.keys = status.key_names.into_iter().collect();
        self.keys.sort_by_key(|(_, prefix)| prefix.range().end() - prefix.range().start());
        Ok(())
    }

    /// Nodes that share a name are told apart by their System IDs.
    pub fn of(nodes: &[TopologyNode]) -> Names {
        let mut bearers: HashMap<&str, Vec<SystemId>> = HashMap::new();
        for node in nodes {
            if let Some(name) = node.name.as_deref().filter(|name| !name.trim().is_empty()) {
                bearers.entry(name).or_default().push(node.system_id);
            }
        }
        let mut names = Names::default();
        for (name, ids) in bearers {
            for &id in &ids {
                names.nodes.insert(id, if ids.len() == 1 { name.into() } else { format!("{name} ({id})") });
            }
        }
        names
    }

    pub fn knows(&self, node: SystemId) -> bool {
        self.nodes.contains_key(&node)
    }

    /// The node's name, or else its System ID.
    pub fn node(&self, node: SystemId) -> String {
        self.nodes.get(&node).cloned().unwrap_or_else(|| node.to_string())
    }

    /// The key, and the name of it or of the narrowest named prefix around it.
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
        };
        let names = Names::of(&[node(1, "leaf-1"), node(2, "localhost"), node(3, "localhost"), node(4, " ")]);
        let shown = [1, 2, 4].map(|id| names.node(SystemId(id)));
        assert_eq!(shown, ["leaf-1", "localhost (0x0000000000000002)", "0x0000000000000004"]);
    }
}
