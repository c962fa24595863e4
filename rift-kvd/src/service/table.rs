//! The methods of the fabric table, where they differ from those for keys.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rift_proto::{
    MAX_TABLE_VALUE, Name, Owner, PastVersion, SystemId, TableCandidate, TableError, TableView,
};

use super::access::Access;
use super::answer::{self, Answer, Publisher};
use super::call::params::{
    NameValue, Object, Retain, TableChildren, TableDelete, TableGet, TableList, TablePut, TablePutMany,
    TableRollback, TableWatch, Text, Ttl, Word,
};
use super::call::{Reason, Refusal};
use super::client::Outlet;
use super::lane::Lane;
use super::page::{self, Extent, Listing};
use super::reads::Caller;
use super::scan::{Scan, Span};
use super::selection::{Bookmark, Selection, TableSelection};
use super::writes::{self, Checker};
use super::{held, names};
use crate::engine::{Change, Claim, Rollback, Views};
use crate::storage::{EntryBatch, Items, NewEntry, Scope};

fn name(Text(text): &Text) -> Result<Name, Refusal> {
    text.parse().map_err(|error| Reason::IllegalKey.because(error))
}

/// Parses a prefix. An empty one means the whole table, just as a missing one does.
fn prefix(text: Option<&Text>) -> Result<Option<Name>, Refusal> {
    text.filter(|Text(text)| !text.is_empty()).map(name).transpose()
}

impl Checker<'_> {
    pub fn table_put(self, put: TablePut) -> Result<Change, Refusal> {
        let TablePut { name, value, text, version, if_version, retain, ttl } = put;
        self.entries(vec![self.entry(&NameValue { name, value, text, version, if_version })?], retain, ttl)
    }

    pub fn table_put_many(self, put: TablePutMany) -> Result<Change, Refusal> {
        let entries = put.entries.iter().enumerate();
        let entries = entries
            .map(|(index, Object(entry))| self.entry(entry).map_err(|why| writes::in_entry(index, why)));
        self.entries(entries.collect::<Result<_, _>>()?, put.retain, put.ttl)
    }

    fn entries(
        &self,
        entries: Vec<NewEntry>,
        retain: Option<Retain>,
        ttl: Option<Ttl>,
    ) -> Result<Change, Refusal> {
        let owner = match (retain, ttl) {
            (Some(Retain::Fabric), _) => Owner::Fabric,
            (None, None) => Owner::AsBefore,
            _ => Owner::Node,
        };
        self.change(Items::Entries(EntryBatch::new(entries, owner).into()), retain, ttl)
    }

    pub fn table_rollback(self, rollback: &TableRollback) -> Result<Change, Refusal> {
        let name = name(&rollback.name)?;
        self.caller.rights.check_table(Access::Write, &name)?;
        Ok(Change::Rollback(Rollback { name, to: rollback.to, if_version: rollback.if_version }))
    }

    pub fn table_delete(self, delete: &TableDelete) -> Result<Change, Refusal> {
        let (scope, name) = match (&delete.name, &delete.prefix) {
            (Some(text), None) => (Scope::Name as fn(Name) -> Scope, name(text)?),
            (None, Some(_)) if delete.if_version.is_some() => {
                return Err(
                    Reason::BadParameters.because("`if_version` goes with `name`, and not with `prefix`")
                );
            }
            (None, Some(text)) => (Scope::NamesUnder as fn(Name) -> Scope, name(text)?),
            _ => return Err(Reason::BadParameters.because("give either `name` or `prefix`")),
        };
        self.caller.rights.check_table(Access::Write, &name)?;
        Ok(Change::Delete { scope: scope(name), if_version: delete.if_version })
    }

    fn entry(&self, entry: &NameValue) -> Result<NewEntry, Refusal> {
        let (name, mut value) = (name(&entry.name)?, Vec::new());
        self.caller.rights.check_table(Access::Write, &name)?;
        writes::append_value(entry.value.as_ref(), entry.text.as_ref(), &mut value)?;
        if value.len() > MAX_TABLE_VALUE {
            return Err(Reason::ValueTooLarge.because(TableError::ValueTooLarge(value.len())));
        }
        Ok(NewEntry::new(name, value, entry.version, entry.if_version))
    }
}

impl Caller<'_> {
    pub async fn table_get(self, lane: &Lane<impl Outlet>, get: &TableGet<'_>) -> Result<Listing, Refusal> {
        let name = self.readable_name(&get.name)?;
        let views = held::views_of_name(lane, &name).await?;
        let origin = get.origin.as_ref().map(|word| self.publisher(word, &views.table)).transpose()?;
        Ok(Listing { views, extent: Extent::Named { name, origin } })
    }

    pub async fn table_list(self, lane: &Lane<impl Outlet>, list: TableList<'_>) -> Result<Listing, Refusal> {
        let TableList { prefix: text, origin, latest, limit, after } = list;
        let (after, limit) = (Bookmark::in_table(after.as_ref())?, Some(page::limit(limit)?));
        // The rights are checked first, and the origin last: a publisher's name comes with its entries.
        let wanted = TableSelection::new(prefix(text.as_ref())?, None, false, self.rights)?;
        let views = held::views_under(lane, wanted.prefix()).await?;
        let selection = self.table_selection(&TableWatch { prefix: text, origin, latest }, &views)?;
        let selection = Selection::Table(selection.within(&views.holding.held));
        Ok(Listing { views, extent: Extent::Selected { selection, after, limit } })
    }

    pub async fn table_children(
        self,
        lane: &Lane<impl Outlet>,
        asked: &TableChildren<'_>,
    ) -> Result<Answer, Refusal> {
        let wanted = TableSelection::new(prefix(asked.prefix.as_ref())?, None, false, self.rights)?;
        let (limit, views) = (page::limit(asked.limit)?, held::views_under(lane, wanted.prefix()).await?);
        let readable = self.rights.granted_in_table(Access::Read);
        let parts = readable.iter().flat_map(|part| views.holding.held.under(part)).collect();
        let span = Span::Starting(wanted.prefix().map(|name| format!("{name}/")).unwrap_or_default());
        let mut scan = Scan::new(views.table.clone(), &parts, span);
        asked.after.iter().for_each(|Text(after)| scan.skip_name(after, "/"));
        let mut children = Vec::from_iter(std::iter::from_fn(|| scan.next_name("/")).take(limit + 1));
        let next = (children.len() > limit).then(|| children[limit - 1].clone());
        children.truncate(limit);
        Ok(Answer::TableChildren { children, next })
    }

    /// What a watch selects, and its claim on the prefix.
    pub async fn table_watch(
        self,
        lane: &Lane<impl Outlet>,
        watch: &TableWatch<'_>,
    ) -> Result<(Selection, Claim), Refusal> {
        let wanted = TableSelection::new(prefix(watch.prefix.as_ref())?, None, false, self.rights)?;
        let claim = lane.handle().demand.claim(wanted.prefix().cloned());
        let selection = match self.table_selection(watch, &lane.latest_views()) {
            // The publisher's name may come with the entries that have just been claimed.
            Err(why) if why.reason == Reason::UnknownNode => {
                self.table_selection(watch, &held::views_under(lane, wanted.prefix()).await?)
            }
            selection => selection,
        };
        Ok((Selection::Table(selection?), claim))
    }

    fn table_selection(self, watch: &TableWatch, views: &Views) -> Result<TableSelection, Refusal> {
        let origin = watch.origin.as_ref().map(|word| self.publisher(word, &views.table)).transpose()?;
        let (prefix, is_latest) = (prefix(watch.prefix.as_ref())?, watch.latest.unwrap_or(false));
        TableSelection::new(prefix, origin, is_latest, self.rights)
    }

    pub fn readable_name(self, text: &Text) -> Result<Name, Refusal> {
        let name = name(text)?;
        self.rights.check_table(Access::Read, &name)?;
        self.rights.check_sent(&name).map(|()| name)
    }

    /// Resolves a publisher's name or System ID. The table's own list of names comes first, since that is the
    /// only way that a leaf knows another leaf's name.
    fn publisher(self, word: &Word, table: &TableView) -> Result<SystemId, Refusal> {
        let is_named =
            |name: &str| names::is_node_name(word) && name.trim().eq_ignore_ascii_case(word.0.trim());
        let bearers = table.publishers().filter(|it| it.name.is_some_and(is_named)).map(|it| it.system_id);
        match Vec::from_iter(bearers.take(2))[..] {
            [only] => Ok(only),
            [one, other] => Err(Reason::UnknownNode
                .because(format_args!("both {one} and {other} are named {:?}: give a System ID", word.0))),
            _ => names::node(&self.node.fabric(), word),
        }
    }
}

pub fn publishers(Views { table, holding, .. }: &Views) -> Answer {
    let mut totals = BTreeMap::<SystemId, (usize, usize)>::new();
    if holding.held.cover(None) {
        totals.extend(table.publishers().map(|it| (it.system_id, (it.entries, it.bytes))));
    } else {
        for entry in holding.held.iter().flat_map(|prefix| table.entries(prefix, None)) {
            let (entries, bytes) = totals.entry(entry.origin()).or_default();
            (*entries, *bytes) = (*entries + 1, *bytes + entry.value().len());
        }
    }
    let describe = |(system_id, (entries, bytes))| Publisher {
        system_id,
        name: table.name_of(system_id).map(Into::into),
        entries,
        bytes,
    };
    Answer::TablePublishers { publishers: totals.into_iter().map(describe).collect() }
}

pub fn history(versions: Vec<PastVersion>) -> Answer {
    let describe = |PastVersion { entry, origin_name, user, is_unseen, .. }| answer::PastVersion {
        version: entry.version(),
        origin: entry.origin(),
        origin_name,
        user,
        value: (!entry.is_deletion()).then(|| base64_simd::STANDARD.encode_to_string(entry.value())),
        deleted: entry.is_deletion(),
        unseen: is_unseen,
    };
    Answer::TableHistory { versions: versions.into_iter().map(describe).collect() }
}

/// The result of `table.explain`. `unshown` is what the protocol thread knows that the view does not show.
pub fn explanation(name: &Name, unshown: Vec<TableCandidate>, table: &TableView) -> Answer {
    let candidate = |origin, version, state, belongs_to_fabric: bool| answer::TableCandidate {
        retain: belongs_to_fabric.then_some("fabric"),
        origin,
        origin_name: table.name_of(origin).map(Into::into),
        version,
        state,
    };
    let latest = table.latest(name.as_str()).map(|entry| entry.origin());
    let shown = table.of_name(name.as_str()).map(|entry| {
        let state = if Some(entry.origin()) == latest { "latest" } else { "earlier" };
        candidate(entry.origin(), Some(entry.version()), state, entry.belongs_to_fabric())
    });
    let unshown = unshown
        .into_iter()
        .map(|it| candidate(it.origin, it.version, it.state.as_str(), it.belongs_to_fabric));
    let mut candidates = Vec::from_iter(shown.chain(unshown));
    candidates.sort_by_key(|it| (it.state != "latest", Reverse((it.version, it.origin))));
    Answer::TableExplanation { name: name.to_string(), candidates }
}
