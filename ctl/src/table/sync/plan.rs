//! What each file should hold.

use std::collections::{BTreeMap, BTreeSet};

use rift_proto::Layers;

use super::feed::{Feed, Shown};
use super::source::{Source, Sources};

/// How many publishers of one name are remembered.
const MAX_PUBLISHERS: usize = 8;

pub enum Wanted<'a> {
    Entry(&'a Shown),
    /// The file stays as it is, since the entry that would win is out of reach.
    AsItIs,
    Nothing,
}

pub struct Goal<'a> {
    pub wanted: Wanted<'a>,
    /// What to remember once the file is as wanted.
    pub sources: Vec<Source>,
}

pub fn goals<'a>(layers: &Layers, feed: &'a Feed, sources: &Sources) -> BTreeMap<String, Goal<'a>> {
    let shown = feed.names().filter_map(|name| layers.file_of(name));
    let files = BTreeSet::from_iter(shown.chain(sources.keys().map(String::as_str)));
    let goal_of =
        |file: &str| goal(layers.names_of(file), feed, sources.get(file).map_or(&[], Vec::as_slice));
    files.into_iter().map(|file| (file.to_owned(), goal_of(file))).collect()
}

fn goal<'a>(names: impl Iterator<Item = String>, feed: &'a Feed, remembered: &[Source]) -> Goal<'a> {
    let (mut wanted, mut sources) = (None, Vec::new());
    for name in names {
        let shown = feed.named(&name);
        // A put that is made while an earlier entry is out of reach supersedes it for good. Otherwise nothing could
        // remove the file of a publisher that never returns.
        let new_put = shown.first().map(|it| &it.source).filter(|it| !remembered.contains(it));
        let is_superseded = |it: &Source| new_put.is_some_and(|put| put.lateness() > it.lateness());
        let missing = remembered.iter().filter(|it| it.name == name && !feed.has(it) && !is_superseded(it));
        let mut known = Vec::from_iter(shown.iter().map(|it| &it.source).chain(missing));
        known.sort_by_key(|it| std::cmp::Reverse(it.lateness()));
        wanted = wanted.or(known.first().map(|&latest| match shown.first() {
            Some(entry) if entry.source == *latest => Wanted::Entry(entry),
            _ => Wanted::AsItIs,
        }));
        sources.extend(known.into_iter().take(MAX_PUBLISHERS).cloned());
    }
    Goal { wanted: wanted.unwrap_or(Wanted::Nothing), sources }
}
