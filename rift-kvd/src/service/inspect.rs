//! The methods that describe the node and the fabric.

use foldhash::HashSet;
use rift_kv_client::messages::{
    Candidate, LsdbPage, Member, MembersPage, TargetMatch, TargetReach, TieHeader, TopologyLink,
    TopologyNode, TopologyPage,
};
use rift_proto::wire::TieId;
use rift_proto::{Fabric, Key, KeyTarget, KnownNode, NodeReader, SystemId, Time};

use super::answer::{Explanation, RefusedCopy};
use super::call::Refusal;
use super::call::params::{Page, Reach};
use super::client::Outlet;
use super::lane::Lane;
use super::page::{self, Cursor};
use super::{held, names, own};
use crate::engine::time_of_day;

/// A page of `topology` ends once it has this many links, which is about [`page::MAX_BYTES`] when encoded.
const MAX_LINKS: usize = page::MAX_BYTES / 80;

/// About what a member takes in a page, besides its labels.
const MEMBER_BYTES: usize = 256;

pub async fn explanation(lane: &Lane<impl Outlet>, key: Key) -> Explanation {
    let mut found = rift_proto::Explanation::of(key);
    while !found.is_complete() {
        found = lane
            .ask(|report| {
                report.node().explain_more(&mut found);
                found
            })
            .await;
    }
    let now = lane.handle().now();
    let refused = lane.ask(move |report| report.node().refused_copies(key, now)).await;
    let published = own::next_few(lane, key.bits()..=key.bits(), None).await;
    let fabric = lane.handle().reader.fabric();
    let candidates = found.into_candidates().into_iter().map(|copy| Candidate {
        direction: copy.entry.direction(),
        origin: copy.entry.origin(),
        name: fabric.known_node(copy.entry.origin()).and_then(|known| known.name).map(Into::into),
        level: copy.level,
        selected: copy.verdict.is_selected(),
        reason: copy.verdict.into_str().into(),
        value: copy.entry.value().into(),
        mask: copy.entry.mask(),
        transit: copy.entry.in_transit(),
        sent_to: copy.sent_to,
    });
    let refused = refused.into_iter().map(|copy| RefusedCopy {
        direction: copy.direction,
        origin: copy.origin,
        reason: copy.reason.into_str(),
        message: copy.reason.to_string(),
    });
    Explanation { key, candidates: candidates.collect(), refused: refused.collect(), published }
}

pub fn target(fabric: &Fabric, reach: &Reach) -> Result<TargetReach, Refusal> {
    let meant = HashSet::from_iter(names::nodes(fabric, &reach.nodes.0)?);
    let mask = KeyTarget::of_group(meant.iter().copied());
    let reached = fabric.known_nodes(None).filter(|known| mask.matches(known.system_id, known.is_leaf));
    let matches = reached.map(|known| TargetMatch {
        system_id: known.system_id,
        name: known.name.map(Into::into),
        bystander: !meant.contains(&known.system_id),
    });
    Ok(TargetReach { mask, matches: matches.collect() })
}

pub fn lsdb(node: &NodeReader, asked: &Page, now: Time) -> Result<LsdbPage, Refusal> {
    let (limit, after) = (page::limit(asked.limit)?, TieId::from_after(asked.after.as_ref())?);
    let ties = node.ties(after, limit + 1, now);
    let next = (ties.len() > limit).then(|| ties[limit - 1].id.to_next());
    let ties = ties.iter().take(limit).map(|tie| TieHeader {
        direction: tie.id.direction,
        originator: tie.id.originator,
        tie_type: tie.id.tietype.to_string(),
        tie_nr: tie.id.tie_nr,
        seq_nr: tie.seq_nr.0,
        remaining_lifetime: tie.remaining_lifetime,
        state: tie.state.into_str().into(),
        bytes: tie.bytes,
        keys: tie.keys,
    });
    Ok(LsdbPage { ties: ties.collect(), next })
}

pub async fn members(lane: &Lane<impl Outlet>, asked: &Page<'_>) -> Result<MembersPage, Refusal> {
    let (limit, after) = (page::limit(asked.limit)?, SystemId::from_after(asked.after.as_ref())?);
    let all = held::members(lane.handle()).await?.list(time_of_day());
    let (mut page, mut bytes) = (MembersPage { members: Vec::new(), next: None }, 0);
    for member in all.into_iter().filter(|member| Some(member.system_id) > after) {
        if page.members.len() >= limit || bytes >= page::MAX_BYTES {
            page.next = page.members.last().map(|last| last.system_id.to_next());
            break;
        }
        let details = member.details;
        bytes +=
            MEMBER_BYTES + details.labels.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>();
        page.members.push(Member {
            system_id: member.system_id,
            name: member.name,
            level: member.level,
            version: details.version,
            labels: details.labels.into_iter().collect(),
            problems: details.problems,
            state: member.state.as_str().into(),
            since_seconds: member.since_seconds,
            converged: details.is_converged,
        });
    }
    Ok(page)
}

/// Whether `own` has a path to a node that is not beneath it. The Node TIEs of such a node outlast it, so only a
/// live adjacency counts: one of `own`, or of a neighbour.
fn is_near(fabric: &Fabric, own: KnownNode, other: KnownNode) -> bool {
    let lists_it = |node: KnownNode| node.neighbors.binary_search(&other.system_id).is_ok();
    let mut neighbors = own.neighbors.iter().filter_map(|&id| fabric.known_node(id));
    other.level >= own.level && (lists_it(own) || neighbors.any(lists_it))
}

pub fn topology(fabric: &Fabric, own: SystemId, asked: &Page) -> Result<TopologyPage, Refusal> {
    let (limit, after) = (page::limit(asked.limit)?, SystemId::from_after(asked.after.as_ref())?);
    let mut page = TopologyPage { nodes: Vec::new(), links: Vec::new(), next: None };
    let own = fabric.known_node(own);
    for known in fabric.known_nodes(after) {
        if page.nodes.len() >= limit || page.links.len() >= MAX_LINKS {
            page.next = page.nodes.last().map(|last| last.system_id.to_next());
            break;
        }
        let from = known.system_id;
        let links = known.neighbors.iter().map(|&to| {
            let far_end = fabric.known_node(to);
            let bidirectional = far_end.is_some_and(|far_end| far_end.neighbors.binary_search(&from).is_ok());
            TopologyLink { from, to, bidirectional }
        });
        page.links.extend(links.filter(|link| !link.bidirectional || link.from <= link.to));
        let name = known.name.map(Into::into);
        page.nodes.push(TopologyNode {
            system_id: from,
            name,
            level: known.level,
            reachable: known.reachable || own.is_some_and(|own| is_near(fabric, own, known)),
            shows_north_keys: known.reachable,
        });
    }
    Ok(page)
}
