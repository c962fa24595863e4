//! The methods that describe the node and the fabric.

use foldhash::HashSet;
use rift_kv_client::messages::{
    Candidate, Explanation, LsdbPage, Neighbor, Status, TargetMatch, TargetReach, TieHeader, TopologyLink,
    TopologyNode, TopologyPage,
};
use rift_proto::wire::TieId;
use rift_proto::{Direction, KeyTarget, LinkState, Node, SystemId};
use serde::Serialize;

use super::access::{Access, Rights};
use super::names;
use super::page::{self, Cursor};
use super::request::Refusal;
use super::request::params::{Explain, Page, Reach};
use crate::engine::Engine;

/// Links at which a page of `topology` ends: as JSON, about [`page::MAX_BYTES`].
const MAX_LINKS: usize = page::MAX_BYTES / 80;

#[derive(Serialize)]
pub struct Neighbors {
    neighbors: Vec<Neighbor>,
}

pub fn neighbors(engine: &Engine) -> Neighbors {
    Neighbors { neighbors: engine.links.neighbors(&engine.node, engine.now()) }
}

pub fn status(engine: &Engine) -> Status {
    let Engine { node, watches, config, .. } = engine;
    let (view, lsdb) = (node.view(), node.lsdb_size());
    Status {
        system_id: node.system_id(),
        name: engine.name.clone(),
        level: node.level(),
        version: env!("CARGO_PKG_VERSION").into(),
        converged: node.converged(),
        max_value_size: node.max_value_size(),
        uptime_seconds: engine.started.elapsed().as_secs(),
        revision: view.revision(),
        adjacencies: node.links().filter(|link| link.state == LinkState::ThreeWay).count(),
        north_entries: view.len(Direction::North),
        south_entries: view.len(Direction::South),
        published_keys: node.published_count(),
        lsdb_ties: lsdb.ties,
        lsdb_bytes: lsdb.bytes,
        clients: watches.clients(),
        watches: watches.len(),
        dropped_packets: engine.dropped_packets().map(|(why, count)| (why.into(), count)).collect(),
        key_names: config.keys.0.clone(),
    }
}

pub fn explain(engine: &Engine, rights: Rights, explain: &Explain) -> Result<Explanation, Refusal> {
    let key = names::key(&engine.config.keys, &explain.key)?;
    rights.check(Access::Read, key.into())?;
    let candidates = engine.node.explain(key).into_iter().map(|copy| Candidate {
        direction: copy.entry.direction(),
        origin: copy.entry.origin(),
        name: name_of(&engine.node, copy.entry.origin()),
        level: copy.level,
        selected: copy.verdict.is_selected(),
        reason: copy.verdict.as_str().into(),
        value: copy.entry.value().into(),
        mask: copy.entry.mask(),
        transit: copy.entry.in_transit(),
        sent_to: copy.sent_to,
    });
    Ok(Explanation { key, candidates: candidates.collect() })
}

pub fn target(engine: &Engine, reach: &Reach) -> Result<TargetReach, Refusal> {
    let meant = HashSet::from_iter(names::nodes(&engine.node, &reach.nodes.0)?);
    let mask = KeyTarget::of_group(meant.iter().copied());
    let reached = engine.node.known_nodes(None).filter(|known| mask.matches(known.system_id, known.is_leaf));
    let matches = reached.map(|known| TargetMatch {
        system_id: known.system_id,
        name: known.name.map(Into::into),
        bystander: !meant.contains(&known.system_id),
    });
    Ok(TargetReach { mask, matches: matches.collect() })
}

pub fn lsdb(engine: &Engine, asked: &Page) -> Result<LsdbPage, Refusal> {
    let (limit, after) = (page::limit(asked.limit)?, TieId::from_after(asked.after.as_ref())?);
    let ties = engine.node.ties(after, limit + 1, engine.now());
    let next = (ties.len() > limit).then(|| ties[limit - 1].id.to_next());
    let ties = ties.iter().take(limit).map(|tie| TieHeader {
        direction: tie.id.direction,
        originator: tie.id.originator,
        tie_type: tie.id.tietype.to_string(),
        tie_nr: tie.id.tie_nr,
        seq_nr: tie.seq_nr.0,
        remaining_lifetime: tie.remaining_lifetime,
        state: tie.state.as_str().into(),
        bytes: tie.bytes,
        keys: tie.keys,
    });
    Ok(LsdbPage { ties: ties.collect(), next })
}

pub fn topology(engine: &Engine, asked: &Page) -> Result<TopologyPage, Refusal> {
    let (limit, after) = (page::limit(asked.limit)?, SystemId::from_after(asked.after.as_ref())?);
    let mut page = TopologyPage { nodes: Vec::new(), links: Vec::new(), next: None };
    for known in engine.node.known_nodes(after) {
        if page.nodes.len() >= limit || page.links.len() >= MAX_LINKS {
            page.next = page.nodes.last().map(|last| last.system_id.to_next());
            break;
        }
        let from = known.system_id;
        let links = known.neighbors.iter().map(|&to| {
            let far_end = engine.node.known_node(to);
            let bidirectional = far_end.is_some_and(|far_end| far_end.neighbors.binary_search(&from).is_ok());
            TopologyLink { from, to, bidirectional }
        });
        page.links.extend(links.filter(|link| !link.bidirectional || link.from <= link.to));
        let name = known.name.map(Into::into);
        page.nodes.push(TopologyNode {
            system_id: from,
            name,
            level: known.level,
            reachable: known.reachable,
        });
    }
    Ok(page)
}

fn name_of(node: &Node, id: SystemId) -> Option<String> {
    node.known_node(id)?.name.map(Into::into)
}
