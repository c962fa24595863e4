//! The entries of the fabric table that a client asked for and may read.

use rift_proto::{Name, Removal, SystemId, TableChange, TableEntry, TableView};

use crate::config::Prefixes;
use crate::engine::Update;
use crate::service::access::{Access, Rights};
use crate::service::call::Refusal;

/// A name and an origin.
pub type TablePosition = (Box<str>, SystemId);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct TableSelection {
    prefix: Option<Name>,
    origin: Option<SystemId>,
    /// Only the latest entry of each name.
    is_latest: bool,
    /// The prefixes that may be read, unless all of `prefix` may be.
    readable: Option<Vec<Name>>,
    /// What the node holds, unless it holds all of `prefix`.
    held: Option<Prefixes>,
}

impl TableSelection {
    /// Makes a selection of what the client may read under the prefix. It is refused only if that is nothing.
    pub fn new(
        prefix: Option<Name>,
        origin: Option<SystemId>,
        latest: bool,
        rights: Rights,
    ) -> Result<Self, Refusal> {
        prefix.iter().try_for_each(|prefix| rights.check_sent(prefix))?;
        // With an origin, `latest` changes nothing, since one origin has only one entry for a name.
        let selection = TableSelection {
            prefix,
            origin,
            is_latest: latest && origin.is_none(),
            readable: None,
            held: None,
        }
        .under(rights);
        match &selection.prefix {
            _ if selection.readable.as_ref().is_none_or(|parts| !parts.is_empty()) => Ok(selection),
            Some(prefix) => Err(rights.denial(Access::Read, &format_args!("table:{prefix}"))),
            None => Err(rights.denial(Access::Read, &"any of the table")),
        }
    }

    /// The same request under other rights.
    pub fn under(&self, rights: Rights) -> TableSelection {
        TableSelection { readable: rights.readable_in_table(self.prefix.as_ref()), ..self.clone() }
    }

    /// Leaves out what the node does not hold. The view has more: whole topics, and all of the node's own entries.
    pub fn within(self, held: &Prefixes) -> TableSelection {
        TableSelection { held: (!held.cover(self.prefix())).then(|| held.clone()), ..self }
    }

    pub fn is_partial(&self) -> bool {
        self.held.is_some()
    }

    pub fn prefix(&self) -> Option<&Name> {
        self.prefix.as_ref()
    }

    pub fn is_latest(&self) -> bool {
        self.is_latest
    }

    fn includes(&self, entry: &TableEntry) -> bool {
        self.origin.is_none_or(|origin| origin == entry.origin())
            && self.prefix.as_ref().is_none_or(|prefix| prefix.covers(entry.name()))
            && self.readable.as_ref().is_none_or(|parts| parts.iter().any(|part| part.covers(entry.name())))
            && self.held.as_ref().is_none_or(|held| held.cover_name(entry.name()))
    }

    /// Where to go on after `entry`.
    pub fn position(&self, entry: &TableEntry) -> TablePosition {
        (entry.name().into(), if self.is_latest { SystemId(u64::MAX) } else { entry.origin() })
    }

    /// In order of name and origin.
    pub fn entries<'a>(
        &'a self,
        view: &'a TableView,
        after: Option<&'a TablePosition>,
    ) -> impl Iterator<Item = &'a TableEntry> {
        let entries = view.entries(self.prefix.as_ref(), after.map(|(name, origin)| (&**name, *origin)));
        let mut entries = entries.filter(|entry| self.includes(entry)).peekable();
        std::iter::from_fn(move || {
            let mut entry = entries.next()?;
            while let Some(other) = entries.next_if(|other| self.is_latest && other.id().0 == entry.id().0) {
                entry = std::cmp::max_by_key(entry, other, |it| it.lateness());
            }
            Some(entry)
        })
    }

    /// The events that an update causes. If `last` is given, only entries up to it count.
    pub fn events<'a>(
        &'a self,
        update: &'a Update,
        last: Option<&'a TablePosition>,
    ) -> impl Iterator<Item = (&'a TableEntry, Option<Removal>)> {
        let first = self.prefix.as_ref().map_or("", Name::as_str).as_bytes();
        let changes = &update.table[update.table.partition_point(|change| change.entry.id().0 < first)..];
        let is_in_reach = |change: &TableChange| {
            change.entry.id().0.starts_with(first)
                && last.is_none_or(|(name, origin)| change.entry.id() <= (name.as_bytes(), *origin))
        };
        let of_one_name =
            changes[..changes.partition_point(is_in_reach)].chunk_by(|a, b| a.entry.id().0 == b.entry.id().0);
        of_one_name.flat_map(move |changes| {
            let latest =
                (self.is_latest && self.includes(&changes[0].entry)).then(|| latest_event(update, changes));
            let each = changes.iter().filter(|change| !self.is_latest && self.includes(&change.entry));
            each.map(|change| (&change.entry, change.removal)).chain(latest.flatten())
        })
    }
}

/// What the changes of one name do to its latest entry.
fn latest_event<'a>(
    update: &'a Update,
    changes: &'a [TableChange],
) -> Option<(&'a TableEntry, Option<Removal>)> {
    let name = changes[0].entry.name();
    match (update.before.table.latest(name), update.after.table.latest(name)) {
        (Some(before), Some(after)) if before.looks_like(after) => None,
        (_, Some(after)) => Some((after, None)),
        (before, None) => {
            let before = before?;
            let why = changes
                .iter()
                .rfind(|change| change.entry.origin() == before.origin())
                .and_then(|it| it.removal);
            Some((before, why.or(Some(Removal::Withdrawn))))
        }
    }
}
