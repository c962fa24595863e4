//! What each node should show of the table, worked out from the cabling, the publications and its hold.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use rift_proto::{Hold, MemberState, Removal, SystemId, Time};

use super::host::{Content, Id, TableNotice, item};
use crate::sim::capture::brief;
use crate::sim::network::Network;
use crate::sim::oracle::Oracle;

type Nodes = BTreeSet<SystemId>;

/// The first two segments of a name's directory.
pub(super) fn topic(name: &str) -> Vec<&str> {
    name.split('/').take(name.matches('/').count().min(2)).collect()
}

/// Whether a prefix that is held could cover a name in this topic.
pub(super) fn touches(hold: &Hold, of_name: &[&str]) -> bool {
    hold.everything
        || hold.prefixes.iter().any(|prefix| {
            let segments = Vec::from_iter(prefix.as_str().split('/').take(2));
            topic(prefix.as_str()) == of_name || of_name.starts_with(&segments)
        })
}

/// Whose entries reach each node. Each answer is worked out once.
struct Reach<'a> {
    oracle: &'a Oracle<'a>,
    upwards: BTreeMap<SystemId, Nodes>,
    downwards: BTreeMap<SystemId, Nodes>,
}

impl Reach<'_> {
    /// The three highest of the children that two parents share pass each one's entries to the other.
    fn echoes(&self, child: SystemId, parent: SystemId) -> bool {
        self.oracle.parents(child).filter(|&other| other != parent).any(|other| {
            let shared =
                Vec::from_iter(self.oracle.children(parent).filter(|&it| self.oracle.adjacent(other, it)));
            let is_beneath = |&&it: &&SystemId| self.oracle.level(it) < self.oracle.level(other);
            shared.iter().filter(is_beneath).rev().take(3).any(|&elected| elected == child)
        })
    }

    /// Those whose entries `id` passes up: itself, the nodes beneath it, and parents of those.
    fn upwards(&mut self, id: SystemId) -> &Nodes {
        if !self.upwards.contains_key(&id) {
            let oracle = self.oracle;
            let echoed =
                oracle.parents(id).filter(|&parent| oracle.is_ours(parent) && self.echoes(id, parent));
            let mut found = Nodes::from_iter(echoed.chain([id]));
            oracle
                .children(id)
                .filter(|&it| oracle.is_ours(it))
                .for_each(|child| found.extend(self.upwards(child)));
            self.upwards.insert(id, found);
        }
        &self.upwards[&id]
    }

    /// Those whose entries `id` passes down: all that come up to it or to its ring, and all that come down to it.
    fn downwards(&mut self, id: SystemId) -> &Nodes {
        if !self.downwards.contains_key(&id) {
            let (oracle, mut found) = (self.oracle, Nodes::new());
            oracle.ring(id).into_iter().for_each(|tof| found.extend(self.upwards(tof)));
            oracle
                .parents(id)
                .filter(|&it| oracle.is_ours(it))
                .for_each(|parent| found.extend(self.downwards(parent)));
            self.downwards.insert(id, found);
        }
        &self.downwards[&id]
    }

    /// Gives a test of whether `id` shows a publisher's entries.
    fn shown_at(&mut self, id: SystemId) -> impl Fn(SystemId) -> bool {
        let oracle = self.oracle;
        let sources = Vec::from_iter(oracle.south_sources(id).filter(|&it| oracle.is_ours(it)));
        sources.iter().for_each(|&source| _ = self.downwards(source));
        let near = Nodes::from_iter(oracle.ring(id).into_iter().flat_map(|tof| self.upwards(tof).clone()));
        move |publisher| {
            near.contains(&publisher) || sources.iter().any(|it| self.downwards[it].contains(&publisher))
        }
    }
}

impl Network {
    pub(in crate::sim) fn check_tables(&self, oracle: &Oracle) -> Result<()> {
        self.check_lasting(oracle)?;
        let mut reach = Reach { oracle, upwards: BTreeMap::new(), downwards: BTreeMap::new() };
        let mut by_topic = BTreeMap::<_, Vec<(&str, SystemId, &Content)>>::new();
        for (origin, host, _) in self.running() {
            for (name, content) in &host.table.published {
                by_topic.entry(topic(name.as_str())).or_default().push((name.as_str(), origin, content));
            }
        }
        for (id, host, node) in self.running() {
            let (is_shown, table) = (reach.shown_at(id), &host.table);
            let shown: BTreeMap<_, _> = node.table().view().entries(None, None).map(item).collect();
            ensure!(shown == table.mirror, "the table's events at {id:?} do not add up to its view");
            let held =
                by_topic.iter().filter(|(topic, _)| touches(&table.hold, topic)).flat_map(|(_, it)| it);
            let own = table.published.iter().map(|(name, content)| (name.as_str(), id, content));
            let lasting = table.disk.histories();
            let standing = lasting.iter().filter_map(|(name, versions)| {
                let (version, writer, value) = versions[0].clone();
                Some(((name.clone(), writer), (version, value?)))
            });
            let is_hidden = |&(name, origin, content): &(&str, SystemId, &Content)| {
                lasting.get(name).is_some_and(|it| (content.0, origin) <= (it[0].0, it[0].1))
            };
            let published = held.copied().filter(|it| is_shown(it.1)).chain(own).filter(|it| !is_hidden(it));
            let published = published.map(|(name, origin, content)| ((name.into(), origin), content.clone()));
            let mut expected = BTreeMap::<Id, Content>::from_iter(standing);
            expected.extend(published);
            let is_wrong = |entry: &&Id| shown.get(*entry) != expected.get(*entry);
            if let Some(entry) = expected.keys().chain(shown.keys()).find(is_wrong) {
                let [shown, expected] =
                    [shown.get(entry), expected.get(entry)].map(|it| it.map(|it| (it.0, brief(&it.1))));
                bail!("for {entry:?} in the table, {id:?} shows {shown:?}, but should show {expected:?}");
            }
            let counted = node.table().view().publishers().map(|it| it.entries).sum::<usize>();
            ensure!(
                [counted, node.table().view().entry_count()] == [shown.len(); 2],
                "{id:?} counts {counted} entries, and shows {}",
                shown.len()
            );
            let mut prefixes =
                table.hold.prefixes.iter().map(Some).chain(table.hold.everything.then_some(None));
            ensure!(
                prefixes.all(|it| node.table().arrival().has_all_of(it)),
                "{id:?} waits for what it holds"
            );
            if table.hold.members {
                let up = self
                    .members(id)
                    .into_iter()
                    .filter(|it| it.state == MemberState::Up)
                    .map(|it| it.system_id);
                let expected = Vec::from_iter(self.running().map(|it| it.0).filter(|&it| is_shown(it)));
                ensure!(
                    node.table().arrival().has_members() && up.eq(expected),
                    "{id:?} lists {:?}",
                    self.members(id)
                );
            }
        }
        Ok(())
    }

    pub(in crate::sim) fn check_table_is_unchanged_since(&self, settled: Time) -> Result<()> {
        for (id, ..) in self.running() {
            let late = self.table_notices(id).iter().find(|notice| notice.at > settled);
            ensure!(late.is_none(), "a watcher of the table at {id:?} saw {late:?}");
        }
        Ok(())
    }

    /// While adjacencies hold, an entry goes only because its publisher has deleted it or its topic is let go.
    pub(in crate::sim) fn check_table_moves_forward(&self) -> Result<()> {
        for (id, host) in &self.hosts {
            let lasting = host.table.disk.histories();
            for notice @ TableNotice { name, origin, version, removal, .. } in &host.table.notices {
                let was_deleted = || {
                    self.hosts[origin]
                        .table
                        .deleted
                        .iter()
                        .any(|it| it.0.as_str() == name && it.1 >= *version)
                };
                let is_right = match removal {
                    None | Some(Removal::Untargeted) => true,
                    Some(Removal::Withdrawn | Removal::Replaced)
                        if lasting.get(name).is_some_and(|it| it[0].0 >= *version) =>
                    {
                        true
                    }
                    Some(Removal::Withdrawn | Removal::Expired) => was_deleted(),
                    Some(_) => false,
                };
                ensure!(is_right, "a watcher at {id:?} saw {notice:?}");
            }
        }
        Ok(())
    }
}
