//! Reads the names of the table that begin with some bytes, in steps, from one view.

use std::sync::Arc;

use itertools::Itertools;
use rift_proto::{Name, SystemId, TableEntry, TableView};

use crate::config::Prefixes;

/// Some names of the table: one, those that start with some bytes, or those that a prefix covers.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Span {
    Exactly(String),
    Starting(String),
    Under(Name),
}

impl Span {
    pub fn text(&self) -> &str {
        match self {
            Span::Exactly(text) | Span::Starting(text) => text,
            Span::Under(prefix) => prefix.as_str(),
        }
    }

    /// Within its [parts](Self::parts), that is.
    fn includes(&self, name: &str) -> bool {
        match self {
            Span::Exactly(text) => name == text,
            _ => name.starts_with(self.text()),
        }
    }

    /// The narrowest prefixes among `granted` that have all of its names that are granted.
    pub fn parts(&self, granted: &Prefixes) -> Prefixes {
        let whole_segments = match self {
            Span::Exactly(text) => Some(text.trim_end_matches('/')),
            Span::Under(prefix) => Some(prefix.as_str()),
            Span::Starting(text) => text.rsplit_once('/').map(|(directory, _)| directory),
        };
        let Ok(within) = whole_segments.map(str::parse::<Name>).transpose() else {
            return Prefixes::default();
        };
        let overlaps = |part: &Name| part.covers(self.text()) || self.includes(part.as_str());
        granted.under(within.as_ref()).into_iter().filter(|part| part.is_none_or(overlaps)).collect()
    }
}

pub struct Scan {
    table: Arc<TableView>,
    parts: Prefixes,
    span: Span,
    /// What comes up to this name and origin has been read. No node has the System ID 0.
    after: (String, SystemId),
}

impl Scan {
    pub fn new(table: Arc<TableView>, granted: &Prefixes, span: Span) -> Scan {
        Scan { table, parts: span.parts(granted), after: (span.text().into(), SystemId(0)), span }
    }

    pub fn is_of_everything(&self) -> bool {
        self.span.text().is_empty()
    }

    /// A publisher's name, which is safe to print, or else its System ID.
    pub fn name_of(&self, publisher: SystemId) -> String {
        self.table
            .name_of(publisher)
            .map_or_else(|| publisher.to_string(), |name| name.escape_debug().to_string())
    }

    /// What is left, in order of name and origin.
    pub fn rest(&self) -> impl Iterator<Item = &TableEntry> {
        let parts =
            self.parts.iter().map(|part| self.table.entries(part, Some((&self.after.0, self.after.1))));
        parts.kmerge_by(|a, b| a.id() < b.id()).take_while(|entry| self.span.includes(entry.name()))
    }

    /// Passes on entries until `take` returns true, and returns whether it did. With `is_latest`, it leaves out all
    /// but the latest of each name.
    pub fn read(&mut self, is_latest: bool, mut take: impl FnMut(&TableEntry) -> bool) -> bool {
        let later = |a, b| std::cmp::max_by_key(a, b, |it: &&TableEntry| it.lateness());
        let is_same_name = |a: &TableEntry, b: &TableEntry| is_latest && a.id().0 == b.id().0;
        let mut entries =
            self.rest().coalesce(|a, b| if is_same_name(a, b) { Ok(later(a, b)) } else { Err((a, b)) });
        let last = entries.find(|entry| take(entry));
        let after =
            last.map(|it| (it.name().into(), if is_latest { SystemId(u64::MAX) } else { it.origin() }));
        drop(entries);
        after.map(|after| self.after = after).is_some()
    }

    /// The next name, cut after the first `separator` that follows the span's text. Names that are then alike count as
    /// one, and take no time.
    pub fn next_name(&mut self, separator: &str) -> Option<String> {
        let (name, start) = (self.rest().next()?.name(), self.span.text().len());
        let cut = name[start..].find(separator).filter(|_| !separator.is_empty());
        let name = cut.map_or(name, |at| &name[..start + at + separator.len()]).to_owned();
        self.skip_name(&name, separator);
        Some(name)
    }

    /// Goes on after a result of [`next_name`](Self::next_name).
    pub fn skip_name(&mut self, name: &str, separator: &str) {
        let is_cut = !separator.is_empty()
            && name.get(self.span.text().len()..).is_some_and(|it| it.ends_with(separator));
        // This sorts after every name that begins in the same way, since a name has at most 255 bytes.
        let padding = if is_cut { String::from(char::MAX).repeat(64) } else { String::new() };
        self.after = (format!("{name}{padding}"), SystemId(u64::MAX)).max(self.after.clone());
    }
}
