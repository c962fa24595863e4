//! Topics, which are the parts in which the table travels, and sets of them.

use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use crate::types::{Name, SystemId};

/// Begins the topics of the notes that nodes leave for each other. No name of an entry can begin so.
pub(super) const NOTE_MARK: char = '\u{1}';
/// The topic in which each node describes itself.
pub(super) const MEMBERS: &str = "\u{1}members";
/// The topic in which nodes list the members that they have lost.
pub(super) const LOST: &str = "\u{1}lost";
const REFUSED: &str = "\u{1}refused/";
pub(super) const EVERYTHING: &str = "/";

/// The topic in which other nodes tell `publisher` that they refuse some of its entries.
pub(super) fn refusals_topic(publisher: SystemId) -> String {
    format!("{REFUSED}{publisher}")
}

/// Whether a node may leave a note in this topic.
pub(super) fn is_note(topic: &str) -> bool {
    let refused = topic.strip_prefix(REFUSED).and_then(|id| id.parse().ok());
    [MEMBERS, LOST].contains(&topic) || refused.is_some_and(|id| refusals_topic(id) == topic)
}

/// The first two segments of a name's directory: `mac/100` for `mac/100/x`, `host` for `host/a`.
pub(super) fn topic_of(name: &str) -> &str {
    let mut slashes = name.bytes().enumerate().filter(|&(_, byte)| byte == b'/').map(|(at, _)| at);
    let first = slashes.next();
    &name[..slashes.next().or(first).unwrap_or(0)]
}

/// Names a stream: all that one node publishes in one topic.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StreamKey {
    pub topic: Arc<str>,
    pub publisher: SystemId,
}

impl StreamKey {
    pub fn is_note(&self) -> bool {
        self.topic.starts_with(NOTE_MARK)
    }
}

pub(super) type KeyRange = (Bound<StreamKey>, Bound<StreamKey>);

pub(super) const ALL_STREAMS: KeyRange = (Unbounded, Unbounded);

/// The part of the table that a node is to show.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hold {
    pub everything: bool,
    pub prefixes: Vec<Name>,
    /// The list of the fabric's members.
    pub members: bool,
}

/// One topic; or `a/` for the topics whose first segment is `a`; or `/` for all but the notes.
pub(super) type Pattern = Arc<str>;

/// The patterns for the topics that a prefix has names in.
pub(super) fn patterns_of(prefix: Option<&Name>) -> Vec<Pattern> {
    let Some(prefix) = prefix.map(Name::as_str) else { return vec![EVERYTHING.into()] };
    let directory = format!("{prefix}/");
    let below = if prefix.contains('/') { topic_of(&directory) } else { &directory };
    vec![topic_of(prefix).into(), below.into()]
}

/// The streams that a pattern stands for.
pub(super) fn ranges_of(pattern: &str) -> Vec<KeyRange> {
    let key = |topic: &str, publisher| StreamKey { topic: topic.into(), publisher: SystemId(publisher) };
    let alone = |topic| (Included(key(topic, 0)), Included(key(topic, u64::MAX)));
    match pattern.strip_suffix('/') {
        None => vec![alone(pattern)],
        // Every character of a name sorts after the mark of a note.
        Some("") => vec![alone(""), (Included(key(" ", 0)), Unbounded)],
        // `0` is the character after `/`.
        Some(first) => {
            vec![alone(first), (Included(key(pattern, 0)), Excluded(key(&format!("{first}0"), 0)))]
        }
    }
}

/// A set of topics.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Interest(pub BTreeSet<Pattern>);

impl Interest {
    /// Whether it has all that a pattern stands for. A topic is a pattern too.
    pub fn covers(&self, pattern: &str) -> bool {
        let has_first_segment = || match pattern.find('/') {
            Some(slash) => self.0.contains(&pattern[..=slash]),
            None => !pattern.is_empty() && self.0.contains(&*format!("{pattern}/")),
        };
        self.0.contains(pattern)
            || !pattern.starts_with(NOTE_MARK) && (self.0.contains(EVERYTHING) || has_first_segment())
    }

    /// The patterns of which `other` lacks something.
    pub fn beyond<'a>(&'a self, other: &'a Interest) -> impl Iterator<Item = &'a Pattern> {
        self.0.iter().filter(|pattern| !other.covers(pattern))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::RangeBounds;

    use super::*;

    #[test]
    fn a_prefix_asks_for_the_topic_of_every_name_that_it_covers_and_for_no_other_tenant() {
        let names = ["a", "a/b", "a/b/c", "a/b/c/d", "a/c/d", "a-b/c", "b/c/d"];
        assert_eq!(names.map(topic_of), ["", "a", "a/b", "a/b", "a/c", "a-b", "b/c"]);
        let prefixes = names.map(|name| name.parse::<Name>().ok());
        for prefix in prefixes.iter().map(Option::as_ref).chain([None]) {
            let interest = Interest(patterns_of(prefix).into_iter().collect());
            for name in names {
                let key = StreamKey { topic: topic_of(name).into(), publisher: SystemId(1) };
                let is_in_range = interest.0.iter().flat_map(|it| ranges_of(it)).any(|it| it.contains(&key));
                assert_eq!(interest.covers(&key.topic), is_in_range, "{prefix:?} {name}");
                assert!(is_in_range || prefix.is_some_and(|it| !it.covers(name)), "{prefix:?} {name}");
            }
            assert!(!interest.covers("\u{1}members"));
            assert_eq!(interest.covers("a/c"), prefix.is_none_or(|it| ["a", "a/c/d"].contains(&it.as_str())));
        }
    }
}
