//! What only the protocol thread can tell of the engine. Each answer takes little time.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rift_kv_client::messages::{Health, Neighbor, Problem, Status};
use rift_proto::{Direction, Key, LinkState, MemberDetails, Node, Time};

use super::OwnKey;
use super::parts::Parts;
use crate::observe::metrics::Sample;
use crate::storage::PendingBackup;

pub struct Report<'a>(pub(super) &'a Parts);

impl Report<'_> {
    pub fn status(&self) -> Status {
        let Parts { node, links, publications, shared, .. } = self.0;
        let (view, lsdb, config) = (node.view(), node.lsdb_size(), shared.config());
        let dropped = node.counters().dropped.iter().map(|(&reason, &count)| (reason, count));
        Status {
            system_id: node.system_id(),
            name: config.node.name.clone(),
            level: node.level(),
            version: env!("CARGO_PKG_VERSION").into(),
            converged: node.converged(),
            max_value_size: node.own_keys().max_value_size(),
            uptime_seconds: (shared.now() - Time::ZERO).as_secs(),
            revision: view.revision(),
            adjacencies: node.links().filter(|link| link.state == LinkState::ThreeWay).count(),
            north_entries: view.len(Direction::North),
            south_entries: view.len(Direction::South),
            published_keys: publications.shown_count(node),
            lsdb_ties: lsdb.ties,
            lsdb_bytes: lsdb.bytes,
            clients: shared.clients.get(),
            watches: shared.watches.get(),
            dropped_packets: dropped.chain(links.dropped()).map(|(why, count)| (why.into(), count)).collect(),
            key_names: config.keys.0.clone(),
        }
    }

    pub fn health(&self) -> Health {
        let mut health = Health::new(self.status(), self.problems());
        health.table_entries = self.0.node.table().view().entry_count();
        health.table_published = self.0.node.table().published().entries();
        health.table_unsaved = self.0.publications.unsaved_count(&self.0.node);
        health.authentication = Some(self.0.shared.config().authentication().into());
        health
    }

    pub(super) fn problems(&self) -> Vec<Problem> {
        let Parts { node, links, publications, memory, restart, shared, .. } = self.0;
        let now = shared.now();
        let of_node = node.problems(now).into_iter().map(|found| {
            let mut problem = Problem::new(found.kind.into_str(), found.message);
            (problem.interface, problem.system_id) =
                (found.link.map(|link| links.name(link).into()), found.system_id);
            problem
        });
        let others = [
            (restart.failure(), "other nodes notice a restart"),
            (shared.receipts.failure(), "a reboot may hide this node from a rollout"),
        ];
        let of_files = memory.failures().into_iter().chain(others).find_map(|(why, harm)| {
            Some(Problem::new("storage", format!("{}; until that is mended, {harm}", why?)))
        });
        let of_storage = publications.problem().or(of_files);
        links.problems(node, now).chain(of_node).chain(of_storage).collect()
    }

    /// What the node tells the other members of itself.
    pub(super) fn member_details(&self, problems: &[Problem]) -> MemberDetails {
        let kinds = BTreeSet::from_iter(problems.iter().map(|problem| problem.kind.clone()));
        MemberDetails {
            version: env!("CARGO_PKG_VERSION").into(),
            labels: self.0.shared.config().node.labels.clone().into_iter().collect(),
            problems: kinds.into_iter().collect(),
            is_converged: self.0.node.converged(),
            receipts: self.0.shared.receipts.for_member_record(),
        }
    }

    pub fn neighbors(&self) -> Vec<Neighbor> {
        self.0.links.neighbors(&self.0.node, self.0.shared.now())
    }

    pub fn node(&self) -> &Node {
        &self.0.node
    }

    /// A few at a time, and none once there are no more.
    pub fn own_keys(&self, bits: RangeInclusive<u32>, after: Option<(Key, Direction)>) -> Vec<OwnKey> {
        self.0.publications.own_keys(&self.0.node, bits, after)
    }

    pub fn back_up(&self) -> PendingBackup {
        self.0.publications.writer.back_up()
    }

    pub fn sample(&self) -> Sample {
        let Parts { node, publications, shared, log, .. } = self.0;
        Sample {
            health: self.health(),
            links: self.neighbors(),
            listeners: self.0.links.listener_flaps(),
            counters: node.counters().clone(),
            lsdb_limit_bytes: shared.config().limits.lsdb_bytes,
            split_brains: log.split_brains,
            commit_latency: publications.writer.latency(),
            storage_failures: publications.storage_failures,
        }
    }
}
