//! Writes of entries that belong to the fabric: which changes are such, what they wait for, and the pages that they
//! make.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldhash::HashMap;
use itertools::Itertools;
use nix::unistd::{Uid, User};
use rift_proto::wire::LastingPage;
use rift_proto::{Intent, LastingEntry, Name, Node, Owner, Table, TableSize, Time};
use tokio::sync::Notify;
use tracing::info;

use super::change::{Author, Change, Failure, Retention, Rollback, SessionId, Submission, time_of_day};
use crate::storage::{EntryBatch, Items, NewEntry, Place, Scope};

/// How long a write waits for a neighbour to be there, and then for one to take it.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// The time between two looks at a write that waits.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// A directory service that takes longer to name a user is not waited for.
const USER_PATIENCE: Duration = Duration::from_secs(1);
const MAX_REMEMBERED_USERS: usize = 1024;
/// How many names under a prefix are looked at in one step.
const NAMES_AT_ONCE: usize = 64;
/// A write of more entries gets one line of the log for each page, and not for each entry.
const MAX_LOGGED_ENTRIES: usize = 64;

/// Lets such a write start once it can be answered.
#[derive(Default)]
pub(super) struct Admission {
    /// A node that has none needs no neighbour.
    pub has_links: bool,
    /// Each is looked up on a thread of its own, since that may take the network.
    users: HashMap<Uid, Arc<OnceLock<String>>>,
}

pub(super) enum Verdict {
    /// With the name of its user, if it writes for the fabric.
    Starts(Option<String>),
    Waits,
    Refused,
}

/// The names in a scope that the fabric has or had, from `first` on. Deleted ones are `Err`.
pub(super) fn names_in<'a>(
    table: &'a Table,
    scope: &Scope,
    first: &'a Place,
) -> impl Iterator<Item = Result<&'a str, &'a str>> + use<'a> {
    scope.name_ranges(first).flat_map(|names| table.lasting_names(names))
}

/// One name in each topic in which a change writes for the fabric.
fn sample_names<'a>(table: &'a Table, change: &'a Change) -> Vec<&'a str> {
    let is_fabrics = |name: &&Name| table.lasting_names(name.alone()).any(|it| it.is_ok());
    let directory = |name: &str| name.rfind('/').unwrap_or(0);
    let one_each = |names: &mut dyn Iterator<Item = &'a str>| {
        names.dedup_by(|one, other| one[..directory(one)] == other[..directory(other)]).collect()
    };
    match change {
        Change::Put { items: Items::Entries(batch), .. } if batch.owner != Owner::Node => {
            let names = batch.entries.iter().map(|entry| &entry.name);
            let (first, last) = (names.clone().next(), names.clone().next_back());
            let is_mixed = first.zip(last).is_some_and(|(first, last)| {
                table.lasting_names(first.clone()..last.alone().end).next().is_some()
            });
            match batch.owner {
                Owner::Fabric => one_each(&mut names.map(Name::as_str)),
                _ if is_mixed => one_each(&mut names.filter(is_fabrics).map(Name::as_str)),
                _ => Vec::new(),
            }
        }
        Change::Delete { scope, .. } => one_each(&mut names_in(table, scope, &Place::FIRST).flatten()),
        Change::Rollback(rollback) => vec![rollback.name.as_str()],
        _ => Vec::new(),
    }
}

impl Admission {
    pub fn judge(
        &mut self,
        table: &Table,
        submission: &mut Submission,
        wake: &Arc<Notify>,
        now: &dyn Fn() -> Time,
    ) -> Verdict {
        let names = sample_names(table, &submission.change);
        if names.is_empty() {
            return Verdict::Starts(None);
        }
        let waited = now() - *submission.since.get_or_insert_with(now);
        let user = match &submission.author {
            &Author::User(uid) => {
                self.user(uid, wake).or_else(|| (waited >= USER_PATIENCE).then(|| uid.to_string()))
            }
            Author::Token(name) => Some(name.to_string()),
        };
        if self.has_links && !names.iter().all(|name| table.can_write_lasting(name)) {
            return if waited < PATIENCE { Verdict::Waits } else { Verdict::Refused };
        }
        if user.is_some() { Verdict::Starts(user) } else { Verdict::Waits }
    }

    fn user(&mut self, uid: Uid, wake: &Arc<Notify>) -> Option<String> {
        if self.users.len() >= MAX_REMEMBERED_USERS {
            self.users.retain(|_, name| name.get().is_none());
        }
        let look_up = || {
            let name = Arc::<OnceLock<String>>::default();
            let (result, wake) = (name.clone(), wake.clone());
            // With no thread, the user goes by number.
            _ = std::thread::Builder::new().name("users".into()).spawn(move || {
                _ = result
                    .set(User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |it| it.name));
                wake.notify_one();
            });
            name
        };
        self.users.entry(uid).or_insert_with(look_up).get().cloned()
    }
}

/// A put that leaves out `retain` stays with the fabric, but a node that was cut off or reinstalled could not know that.
/// This makes up for it. The value would otherwise show only for as long as this node does.
pub(super) fn hand_over(name: Name, version: u64, value: Vec<u8>) -> Submission {
    let entry = NewEntry::new(name, value, Some(version + 1), Some(version));
    let items = Items::Entries(EntryBatch::new(vec![entry], Owner::Fabric).into());
    Submission {
        change: Change::Put { items, retention: Retention::Disk, ttl: None },
        session: SessionId::unique(),
        outcomes: tokio::sync::mpsc::unbounded_channel().0,
        author: Author::User(Uid::effective()),
        since: None,
    }
}

/// The pages that one change has made.
#[derive(Default)]
pub(super) struct Draft {
    pub user: String,
    pub pages: Vec<LastingPage>,
    /// How many of them are published.
    pub published: usize,
    /// The names that they delete, in order.
    pub deleted: Vec<Name>,
}

impl Draft {
    /// Gives what the entries add to those of the fabric.
    pub fn add(&mut self, table: &Table, entries: Vec<LastingEntry>) -> TableSize {
        let (pages, growth) = table.write_lasting(&self.user, entries);
        self.pages.extend(pages);
        growth
    }

    /// Adds deletions for some of a scope, from `first` on. Gives the place from which to go on, if any.
    pub fn add_deletions(
        &mut self,
        table: &Table,
        scope: &Scope,
        first: &Place,
    ) -> Result<Option<Place>, Failure> {
        let mut found = names_in(table, scope, first);
        let names = found.by_ref().take(NAMES_AT_ONCE).flatten().filter_map(|name| name.parse().ok());
        let (names, clock) = (Vec::<Name>::from_iter(names), time_of_day());
        let deletion = |name| {
            Ok(LastingEntry {
                name,
                version: table.plan(name, Intent::default(), clock)?.version(),
                value: None,
            })
        };
        self.add(table, names.iter().map(deletion).collect::<Result<_, Failure>>()?);
        self.deleted.extend(names);
        Ok(found.next().and_then(|(Ok(name) | Err(name))| name.parse().ok()).map(Place::Entry))
    }

    /// Gives the new version, and what it adds.
    pub fn add_rollback(&mut self, table: &Table, rollback: &Rollback) -> Result<(u64, TableSize), Failure> {
        let Rollback { name, to, if_version } = rollback;
        let intent = Intent { owner: Owner::Fabric, if_version: *if_version, ..Intent::default() };
        let version = table.plan(name, intent, time_of_day())?.version();
        let history = table.history(name);
        let mut values = history.iter().map(|it| &it.entry).skip(usize::from(to.is_none()));
        let earlier = values.find(|it| !it.is_deletion() && to.is_none_or(|to| to == it.version()));
        let value = Some(earlier.ok_or(Failure::NotInHistory(*to))?.value());
        Ok((version, self.add(table, vec![LastingEntry { name, version, value }])))
    }

    /// Publishes the next page. Returns whether there was one.
    pub fn publish_next(&mut self, node: &mut Node) -> bool {
        let Some(page) = self.pages.get(self.published) else { return false };
        node.table_mut().publish_lasting(page);
        self.published += 1;
        let (head, user) = (page.head(), &self.user);
        let entries = Vec::from_iter(page.page().entries().map(|(_, entry)| entry));
        let what = match head.facts[0].is_deletion {
            _ if page.is_decree() => "decreed by the authority",
            true => "deleted from the fabric",
            false => "put for the fabric",
        };
        let text = |name| String::from_utf8_lossy(name);
        if self.pages.len() * entries.len() <= MAX_LOGGED_ENTRIES || entries.len() == 1 {
            entries.iter().for_each(|it| info!(name = &*text(it.name), version = it.version, user, "{what}"));
        } else {
            let names = Vec::from_iter(entries.iter().map(|it| text(it.name))).join(" ");
            info!(names, user, "{what}");
        }
        true
    }
}
