//! Warnings about a put that the daemon accepted, but that will not do what the user probably meant.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use rift_kv_client::messages::{Candidate, Explanation, Status, TopologyNode, TopologyPage};
use rift_kv_client::{Client, Direction, KeyTarget, Level, SystemId};

use crate::names::Names;

/// The most nodes that a note names, which is enough to recognise a mistake.
const NODES_NAMED: usize = 5;

/// What the node knows of its place in the fabric.
struct Surroundings {
    status: Status,
    topology: TopologyPage,
    names: Names,
}

impl Surroundings {
    fn fetch(client: &mut Client) -> Result<Surroundings> {
        let (status, topology) = (client.status()?, client.topology()?);
        Ok(Surroundings { names: Names::of(&topology.nodes), status, topology })
    }

    /// This node's own south copy of a key.
    fn own_copy<'a>(&self, copies: &'a [Candidate]) -> Option<&'a Candidate> {
        copies.iter().find(|copy| copy.direction == Direction::South && copy.origin == self.status.system_id)
    }

    fn unknown_targets(&self, asked: &[String]) -> Option<String> {
        let known: HashSet<_> = self.topology.nodes.iter().map(|node| node.system_id).collect();
        let unknown = asked.iter().filter_map(|node| node.parse().ok()).filter(|id| !known.contains(id));
        let unknown = self.listed(unknown)?;
        Some(format!(
            "no node known here has System ID {unknown}; `rift-kvctl topology` lists those that are"
        ))
    }

    /// A note about the nodes that lose the key because its target has changed. A key has only one target, so
    /// the new one replaces the old.
    fn dropped_targets(&self, old: KeyTarget, new: KeyTarget) -> Option<String> {
        let parents = self.parents();
        let dropped = self.nodes(|level, own| level < own).filter(|&id| {
            let is_leaf = !parents.contains(&id);
            old.matches(id, is_leaf) && !new.matches(id, is_leaf)
        });
        Some(format!(
            "this replaces the key's earlier target, so it is withdrawn from {}; name all its nodes in one \
             --to, or use a key for each",
            self.listed(dropped)?
        ))
    }

    fn lost_here(&self, copies: &[Candidate]) -> Option<String> {
        let winner = copies.iter().find(|copy| copy.direction == Direction::South && copy.selected)?;
        let name = self.names.node(winner.origin);
        (winner.origin != self.status.system_id)
            .then(|| format!("the copy from {name} wins over this one; `rift-kvctl explain` says why"))
    }

    /// A note about nodes at this level whose copy would win further down. This node cannot see their south
    /// keys, unless a link joins them.
    fn stronger_peers(&self) -> Option<String> {
        let peers = self.nodes(|level, own| level == own).filter(|&id| id > self.status.system_id);
        let has_children = self.nodes(|level, own| level < own).next().is_some();
        Some(format!(
            "if this key is also published on {}, the nodes beneath take that value, for its higher System ID; \
             this node cannot see whether it is",
            self.listed(peers).filter(|_| has_children)?
        ))
    }

    fn nodes(&self, relation: fn(Level, Level) -> bool) -> impl Iterator<Item = SystemId> {
        let is_related =
            move |node: &&TopologyNode| self.status.level.is_some_and(|own| relation(node.level, own));
        self.topology.nodes.iter().filter(is_related).map(|node| node.system_id)
    }

    /// The nodes that have a link to a lower level.
    fn parents(&self) -> HashSet<SystemId> {
        let levels: HashMap<_, _> =
            self.topology.nodes.iter().map(|node| (node.system_id, node.level)).collect();
        let ends = self.topology.links.iter().flat_map(|link| [(link.from, link.to), (link.to, link.from)]);
        let is_above = |(one, other): &(_, _)| levels.get(other).is_some_and(|it| levels.get(one) > Some(it));
        ends.filter(is_above).map(|(parent, _)| parent).collect()
    }

    fn listed(&self, nodes: impl Iterator<Item = SystemId>) -> Option<String> {
        let mut names: Vec<_> = nodes.map(|node| self.names.node(node)).collect();
        if names.len() > NODES_NAMED {
            let more = names.split_off(NODES_NAMED).len();
            names.push(format!("and {more} more"));
        }
        (!names.is_empty()).then(|| names.join(", "))
    }
}

/// The notes for a south put. `before` is what the node held of the key before it, and `targets` are the
/// nodes of `--to`.
pub fn south_notes(client: &mut Client, before: &Explanation, targets: &[String]) -> Result<Vec<String>> {
    let (around, copies) = (Surroundings::fetch(client)?, client.explain(before.key)?.candidates);
    let old_and_new = around.own_copy(&before.candidates).zip(around.own_copy(&copies));
    let notes = [
        around.unknown_targets(targets),
        old_and_new.and_then(|(old, new)| around.dropped_targets(old.mask, new.mask)),
        around.lost_here(&copies).or_else(|| around.stronger_peers()),
    ];
    Ok(notes.into_iter().flatten().collect())
}

/// A note about nodes whose copy would win further down, if this node's copy wins here.
pub fn rivals(client: &mut Client, copies: &[Candidate]) -> Result<Option<String>> {
    let around = Surroundings::fetch(client)?;
    Ok(around.own_copy(copies).filter(|own| own.selected).and_then(|_| around.stronger_peers()))
}

/// Says so if the node has neighbours, but none that a key of this direction would go to.
pub fn dead_end(client: &mut Client, direction: Direction) -> Result<Option<String>> {
    let mut links = client.neighbors()?;
    links.retain(|link| link.state == "three-way");
    let level = client.status()?.level;
    let (onward, last_level, cure) = match direction {
        Direction::North => ("north", Level::TOP_OF_FABRIC, "--south"),
        Direction::South => ("south", Level::LEAF, "--north"),
    };
    let has_way = links
        .iter()
        .any(|link| link.direction.as_deref().is_some_and(|way| way == onward || way == "east-west"));
    let is_dead_end = !has_way && (!links.is_empty() || level == Some(last_level));
    Ok(is_dead_end.then(|| {
        format!(
            "this node has no neighbour to the {onward}, so the key stays here; use {cure}, or `table put` to \
             reach every node"
        )
    }))
}
