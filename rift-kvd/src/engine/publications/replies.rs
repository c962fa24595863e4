//! The outcomes of finished changes. Each is sent once its change shows, and a neighbour has what it wrote for the
//! fabric. A session's outcomes keep their order.

use std::collections::{BTreeMap, VecDeque};

use rift_proto::wire::PageId;
use rift_proto::{Table, Time};
use tokio::sync::mpsc::UnboundedSender;

use super::change::{Failure, Outcome, SessionId};
use super::fabric::PATIENCE;

pub(super) struct Reply {
    pub session: SessionId,
    pub client: UnboundedSender<Outcome>,
    pub outcome: Outcome,
    /// The pages that a neighbour has yet to confirm.
    pub pages: Vec<PageId>,
}

#[derive(Default)]
pub(super) struct Replies {
    /// Their changes show after the next turn.
    unshown: Vec<Reply>,
    /// Each with the time until which it waits.
    held: BTreeMap<SessionId, VecDeque<(Reply, Time)>>,
}

impl Reply {
    fn send(self, table: &mut Table) {
        self.pages.iter().for_each(|&page| table.forget_unconfirmed(page));
        // The client may have gone.
        _ = self.client.send(self.outcome);
    }
}

impl Replies {
    pub fn push(&mut self, reply: Reply) {
        self.unshown.push(reply);
    }

    /// For when all changes so far show.
    pub fn note_shown(&mut self, table: &mut Table, has_links: bool, now: Time) {
        for reply in self.unshown.drain(..) {
            match self.held.get_mut(&reply.session) {
                None if reply.pages.is_empty() || !has_links => reply.send(table),
                _ => self.held.entry(reply.session).or_default().push_back((reply, now + PATIENCE)),
            }
        }
        self.send_confirmed(table, now);
    }

    pub fn send_confirmed(&mut self, table: &mut Table, now: Time) {
        self.held.retain(|_, replies| {
            while let Some((reply, until)) = replies.front_mut() {
                while reply.pages.pop_if(|page| table.is_confirmed(*page)).is_some() {}
                if !reply.pages.is_empty() && now < *until {
                    break;
                }
                if !reply.pages.is_empty() {
                    reply.outcome = Err(Failure::Unconfirmed);
                }
                replies.pop_front().into_iter().for_each(|(reply, _)| reply.send(table));
            }
            !replies.is_empty()
        });
    }

    pub fn deadline(&self) -> Time {
        self.held.values().filter_map(VecDeque::front).map(|it| it.1).fold(Time::NEVER, Time::min)
    }
}
