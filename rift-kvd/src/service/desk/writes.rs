//! The writes of a client that keeps no session. They are always for the fabric, since nothing else outlasts it.

use rift_proto::{Name, Owner};
use tokio::sync::mpsc;

use super::Desk;
use crate::engine::{Change, Contact, Retention, SessionId, Submission};
use crate::service::access::{Access, Credentials};
use crate::service::call::{Reason, Refusal};
use crate::service::pending::refusal;
use crate::service::scan::{Scan, Span};
use crate::storage::{EntryBatch, Items, NewEntry, Scope};

/// How many changes of one request are under way at once. They share a write to the disk.
const WINDOW: usize = 256;

fn name(text: &str) -> Result<Name, Refusal> {
    text.parse().map_err(|error| Reason::IllegalKey.because(error))
}

impl Desk {
    pub fn check_write(&self, who: &Credentials, text: &str) -> Result<Name, Refusal> {
        let name = name(text)?;
        who.rights(&self.engine.config()).check_table(Access::Write, &name).map(|()| name)
    }

    pub async fn put(&self, who: &Credentials, text: &str, value: Vec<u8>) -> Result<(), Refusal> {
        let name = self.check_write(who, text)?;
        let _claims = self.hold(who, &Span::Exactly(text.into()), Access::Write).await?;
        let table = self.news.borrow().views().table.clone();
        let announcers = table.of_name(text).filter(|entry| !entry.belongs_to_fabric()).count();
        if announcers > 1 {
            return Err(Reason::Conflict.because(format_args!(
                "{announcers} nodes each publish {name} as their own, and one value would hide them all. If that is \
                 meant, use `rift-kvctl table put --retain fabric`"
            )));
        }
        let items = Items::Entries(
            EntryBatch::new(vec![NewEntry::new(name, value, None, None)], Owner::Fabric).into(),
        );
        self.apply(who, [Change::Put { items, retention: Retention::Disk, ttl: None }]).await
    }

    /// Of the names that begin with a text, it leaves those that the client may not write.
    pub async fn delete(&self, who: &Credentials, span: &Span) -> Result<(), Refusal> {
        let (config, text) = (self.engine.config(), span.text());
        let granted = who.rights(&config).granted_in_table(Access::Write);
        match text.strip_suffix('/').unwrap_or(text) {
            "" if granted.cover(None) => {}
            "" => return Err(who.rights(&config).denial(Access::Write, &"the whole table")),
            stem => _ = self.check_write(who, stem)?,
        }
        let _claims = self.hold(who, span, Access::Write).await?;
        // What the node knows now decides what is deleted, and whether anything is.
        if config.has_links() && self.news.borrow().views().holding.contact != Contact::InTouch {
            return Err(Reason::Unavailable
                .because("this node has no neighbour, so it cannot know what there is to delete"));
        }
        let scan = || Scan::new(self.engine.feed.end().views().table.clone(), &granted, span.clone());
        let mut found = scan();
        let children =
            std::iter::from_fn(|| found.next_name("/")).filter_map(|child| match child.strip_suffix('/') {
                Some(folder) => name(folder).ok().map(Scope::NamesUnder),
                None => name(&child).ok().map(Scope::Name),
            });
        // A folder goes in one step, unless its own name has an entry, which must stay.
        let has_no_entry = |it: &Name| self.engine.feed.end().views().table.latest(it.as_str()).is_none();
        let folder = text.strip_suffix('/').filter(|_| matches!(span, Span::Starting(_)));
        let delete = |scope| Change::Delete { scope, if_version: None };
        match folder.map(name).transpose()?.filter(has_no_entry) {
            Some(folder) => self.apply(who, [delete(Scope::NamesUnder(folder))]).await?,
            None => self.apply(who, children.map(delete)).await?,
        }
        let (rest, own) = (scan(), self.engine.ask(|report| report.node().system_id()).await);
        let foreign = rest.rest().find(|entry| !entry.belongs_to_fabric() && entry.origin() != own);
        foreign.map_or(Ok(()), |entry| {
            let publisher = rest.name_of(entry.origin());
            Err(Reason::Conflict.because(format_args!(
                "{} stays: it does not belong to the fabric, so only its publisher {publisher} can delete it",
                entry.name()
            )))
        })
    }

    async fn apply(
        &self,
        who: &Credentials,
        changes: impl IntoIterator<Item = Change>,
    ) -> Result<(), Refusal> {
        let (session, (outcomes, mut answers)) = (SessionId::unique(), mpsc::unbounded_channel());
        let mut changes = changes.into_iter().peekable();
        while changes.peek().is_some() {
            let submit = |change| {
                let (outcomes, author) = (outcomes.clone(), who.author.clone());
                self.engine.submit(Submission { change, session, outcomes, author, since: None });
            };
            let mut failure = None;
            for _ in 0..changes.by_ref().take(WINDOW).map(submit).count() {
                failure = failure.or(answers.recv().await.and_then(Result::err));
            }
            failure.map_or(Ok(()), |failure| Err(refusal(failure)))?;
        }
        Ok(())
    }
}
