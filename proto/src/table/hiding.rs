//! A lasting entry, or its deletion, hides the earlier entries of its name. This works out what a watcher sees of
//! the changes to such a name.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};

use super::entry::{TableChange, TableEntry};
use super::index::Index;
use super::view::TableView;
use crate::kv::Removal;
use crate::types::SystemId;

/// Tells whether an index has a name. That is quick for names that come in order.
struct Probe<'a> {
    index: &'a Index,
    /// The name that was last searched for, and the first that the index has from there on.
    last: Option<(Vec<u8>, Option<&'a [u8]>)>,
}

impl Probe<'_> {
    fn has(&mut self, name: &[u8]) -> bool {
        let next = match self.last {
            Some((ref start, next)) if **start <= *name && next.is_none_or(|next| name <= next) => next,
            _ => {
                let next = self.index.iter_from((name, SystemId(0))).next().map(|entry| entry.id().0);
                self.last.insert((name.into(), next)).1
            }
        };
        next == Some(name)
    }
}

/// For each origin, how many more entries and bytes of a name a view shows than the publishers have.
fn corrections<'a>(view: &'a TableView, name: &'a str) -> impl Iterator<Item = (SystemId, (isize, isize))> {
    let weigh = |sign| move |it: &TableEntry| (it.origin(), (sign, sign * it.value().len() as isize));
    view.of_name(name).map(weigh(1)).chain(view.published_under(name).map(weigh(-1)))
}

/// `changes[from..]` are those of the publishers' own entries since `before`, and `touched` has an entry of each
/// name whose lasting entry has changed. Afterwards they are what a watcher is told.
pub(super) fn resolve(
    (before, after): (&TableView, &mut TableView),
    (changes, from): (&mut Vec<TableChange>, usize),
    touched: Vec<TableEntry>,
    writer_name: impl Fn(&str, SystemId) -> Option<Arc<str>>,
) {
    if touched.is_empty() && after.lasting.len() == 0 {
        return;
    }
    let mut probes = [&before.lasting, &after.lasting].map(|index| Probe { index, last: None });
    let is_affected = |change: &mut TableChange| probes.iter_mut().any(|it| it.has(change.entry.id().0));
    let taken = Vec::from_iter(changes.extract_if(from.., is_affected));
    let reasons = BTreeMap::from_iter(taken.iter().filter_map(|it| Some((it.entry.id(), it.removal?))));
    let names = touched.iter().chain(taken.iter().map(|it| &it.entry)).map(TableEntry::name);
    for name in BTreeSet::from_iter(names) {
        let is_replaced = after.latest(name).is_some();
        for pair in
            before.of_name(name).merge_join_by(after.of_name(name), |a, b| a.origin().cmp(&b.origin()))
        {
            match pair {
                EitherOrBoth::Left(old) => {
                    let usual = if is_replaced { Removal::Replaced } else { Removal::Withdrawn };
                    let why = reasons.get(&old.id()).filter(|_| !old.belongs_to_fabric()).unwrap_or(&usual);
                    changes.push(TableChange { entry: old.clone(), removal: Some(*why) });
                }
                EitherOrBoth::Right(new) => changes.push(TableChange { entry: new.clone(), removal: None }),
                EitherOrBoth::Both(old, new) => {
                    // An entry that goes may uncover an earlier one of the fabric from the same writer.
                    let removal = reasons.get(&old.id()).copied().filter(|_| new.version() < old.version());
                    changes.extend(removal.map(|_| TableChange { entry: old.clone(), removal }));
                    let old = Some(old).filter(|_| removal.is_none());
                    TableChange { entry: new.clone(), removal: None }.report(old, changes)
                }
            }
        }
        let undone = corrections(before, name).map(|(origin, (entries, bytes))| (origin, (-entries, -bytes)));
        for (origin, growth) in Vec::from_iter(corrections(after, name).chain(undone)) {
            let known = after.shared_name_of(origin).or(before.shared_name_of(origin)).cloned();
            after.correct(origin, known.or_else(|| writer_name(name, origin)).unwrap_or_default(), growth);
        }
    }
}
