//! The methods of the fabric table, where they differ from those for keys.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rift_proto::{
    CandidateState, Key, MAX_TABLE_VALUE, Name, SystemId, TableCandidate, TableError, TableView,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::access::Access;
use super::reads::{self, Reader};
use super::request::params::{Object, Text, Word};
use super::request::table_params::{Delete, Get, List, NameValue, Put, PutMany, Watch};
use super::request::{Reason, Refusal};
use super::selection::{Bookmark, Item, Selection, TableSelection};
use super::writes::{self, Checked, Checker};
use super::{encode, names, page};
use crate::engine::Views;
use crate::storage::{EntryBatch, Items, NewEntry, Scope};

fn name(Text(text): &Text) -> Result<Name, Refusal> {
    text.parse().map_err(|error| Reason::IllegalKey.because(error))
}

/// Parses a prefix. An empty one means the whole table, just as a missing one does.
fn prefix(text: Option<&Text>) -> Result<Option<Name>, Refusal> {
    text.filter(|Text(text)| !text.is_empty()).map(name).transpose()
}

impl Checker<'_> {
    pub fn table_put(self, put: Put) -> Result<Checked, Refusal> {
        let Put { name, value, text, version, retain, ttl } = put;
        self.rights.check_known()?;
        let batch = EntryBatch::new(vec![self.entry(&NameValue { name, value, text, version })?]);
        let entries = Items::Entries(batch.into());
        Ok(Checked::TablePut { entries, keeping: self.keeping(retain, ttl), is_many: false })
    }

    pub fn table_put_many(self, put: PutMany) -> Result<Checked, Refusal> {
        self.rights.check_known()?;
        let entries = put.entries.iter().enumerate();
        let entries = entries
            .map(|(index, Object(entry))| self.entry(entry).map_err(|why| writes::in_entry(index, why)));
        let batch = EntryBatch::new(entries.collect::<Result<_, _>>()?);
        let entries = Items::Entries(batch.into());
        Ok(Checked::TablePut { entries, keeping: self.keeping(put.retain, put.ttl), is_many: true })
    }

    pub fn table_delete(self, delete: &Delete) -> Result<Checked, Refusal> {
        self.rights.check_known()?;
        let (scope, name) = match (&delete.name, &delete.prefix) {
            (Some(text), None) => (Scope::Name as fn(Name) -> Scope, name(text)?),
            (None, Some(text)) => (Scope::NamesUnder as fn(Name) -> Scope, name(text)?),
            _ => return Err(Reason::BadParameters.because("give either `name` or `prefix`")),
        };
        self.rights.check_table(Access::Write, &name)?;
        Ok(Checked::Delete(scope(name)))
    }

    fn entry(&self, entry: &NameValue) -> Result<NewEntry, Refusal> {
        let (name, mut value) = (name(&entry.name)?, Vec::new());
        self.rights.check_table(Access::Write, &name)?;
        writes::append_value(entry.value.as_ref(), entry.text.as_ref(), &mut value)?;
        if value.len() > MAX_TABLE_VALUE {
            return Err(Reason::ValueTooLarge.because(TableError::ValueTooLarge(value.len())));
        }
        Ok(NewEntry::new(name, value, entry.version))
    }
}

impl Reader<'_> {
    pub fn table_get(self, get: &Get, views: &Views, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let name = self.readable_name(&get.name)?;
        let origin = get.origin.as_ref().map(|word| self.publisher(word, &views.table)).transpose()?;
        let entries =
            views.table.of_name(name.as_str()).filter(|entry| origin.is_none_or(|it| it == entry.origin()));
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|entry| Reverse(entry.lateness()));
        out.extend_from_slice(br#"{"entries":["#);
        entries.into_iter().for_each(|entry| encode::item(out, Item::Table(entry)));
        reads::end_page(views.table.revision(), None, out);
        Ok(())
    }

    pub fn table_list(self, list: List, views: &Views, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let List { prefix, origin, latest, limit, after } = list;
        let selection = self.table_selection(&Watch { prefix, origin, latest }, views)?;
        reads::write_page(
            views,
            &selection,
            Bookmark::in_table(after.as_ref())?,
            Some(page::limit(limit)?),
            out,
        );
        Ok(())
    }

    pub fn table_selection(self, watch: &Watch, views: &Views) -> Result<Selection, Refusal> {
        let origin = watch.origin.as_ref().map(|word| self.publisher(word, &views.table)).transpose()?;
        TableSelection::new(
            prefix(watch.prefix.as_ref())?,
            origin,
            watch.latest.unwrap_or(false),
            self.rights,
        )
        .map(Selection::Table)
    }

    pub fn readable_name(self, text: &Text) -> Result<Name, Refusal> {
        let name = name(text)?;
        self.rights.check_table(Access::Read, &name).map(|()| name)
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

pub fn publishers(table: &TableView) -> Value {
    let describe = |it: rift_proto::Publisher| json!({ "system_id": it.system_id, "name": it.name, "entries": it.entries, "bytes": it.bytes });
    json!({ "publishers": Vec::from_iter(table.publishers().map(describe)) })
}

#[derive(Serialize)]
struct Candidate<'a> {
    origin: SystemId,
    origin_name: Option<&'a str>,
    version: u64,
    state: &'static str,
    parts: usize,
    parts_present: usize,
    keys: Vec<Key>,
}

/// The result of `table.explain`. `details` are what the protocol thread knows that the view does not show.
pub fn explanation(name: &Name, details: Vec<TableCandidate>, table: &TableView) -> Value {
    let candidate = |origin, version, state| Candidate {
        origin,
        origin_name: table.name_of(origin),
        version,
        state,
        parts: 1,
        parts_present: 1,
        keys: Vec::new(),
    };
    let latest = table.latest(name.as_str()).map(|entry| entry.origin());
    let mut shown: BTreeMap<_, _> = (table.of_name(name.as_str()).map(|entry| {
        let state = if Some(entry.origin()) == latest { "latest" } else { "earlier" };
        (entry.origin(), candidate(entry.origin(), entry.version(), state))
    }))
    .collect();
    let mut candidates = Vec::new();
    for TableCandidate { origin, version, state, parts, parts_present, keys, .. } in details {
        let plain = match state {
            CandidateState::Shown => shown.remove(&origin),
            CandidateState::Deleted => Some(candidate(origin, version, "deleted")),
            _ => Some(candidate(origin, version, "incomplete")),
        };
        candidates.extend(plain.map(|plain| Candidate { parts, parts_present, keys, ..plain }));
    }
    candidates.extend(shown.into_values());
    candidates.sort_by_key(|it| (it.state != "latest", Reverse((it.version, it.origin))));
    json!({ "name": name.as_str(), "candidates": candidates })
}
