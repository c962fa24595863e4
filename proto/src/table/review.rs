//! Works out a changed stream's standing anew, and tells all the parts that follow it.

use super::belief;
use super::display::Display;
use super::fetch::Fetcher;
use super::members::Membership;
use super::neighbors::Neighbors;
use super::own::{Clock, Own};
use super::streams::{Role, Standing, StreamId, Streams};
use super::topic::MEMBERS;
use super::warnings::Warnings;

pub(super) struct Review<'a> {
    pub streams: &'a mut Streams,
    pub neighbors: &'a mut Neighbors,
    pub fetcher: &'a mut Fetcher,
    pub own: &'a mut Own,
    pub display: &'a mut Display,
    pub membership: &'a mut Membership,
    pub warnings: &'a mut Warnings,
}

impl Review<'_> {
    pub fn stream(self, id: StreamId, clock: Clock) {
        if let Some(stream) = self
            .streams
            .get(id)
            .filter(|it| it.role == Role::Reader && (it.pages.position.seq > 0 || it.pages.proof.is_some()))
            && let Err(why) =
                belief::still_counts(&self.streams.trust, stream.key.publisher, stream.certificate())
        {
            if &*stream.key.topic == MEMBERS {
                self.membership.forget(stream.key.publisher);
            }
            self.streams.disown(id, why.is_revocation());
        }
        let Some(stream) = self.streams.get(id) else { return };
        let (before, is_echoed) = (stream.standing, self.neighbors.echoed.contains(&stream.key.publisher));
        let standing = stream.next_standing(self.fetcher.refused.contains_key(&id), is_echoed);
        let Standing { is_live, is_near, .. } = standing;
        self.streams.set_standing(id, standing);

        let Some(stream) = self.streams.get(id) else { return };
        if stream.standing != before {
            self.neighbors
                .channels
                .values_mut()
                .for_each(|it| it.supply.note_change(id, stream, &before, clock.now));
            self.display.note_change(id, stream);
            self.warnings.note_change(id, stream);
            self.membership.have_changed |= is_near && &*stream.key.topic == MEMBERS;
        }
        if is_live != before.is_live {
            self.membership.note_flip(stream, before.is_near, clock);
        }
        self.fetcher.note_change(id, stream, &self.streams.trust, self.neighbors, clock.now);
        match stream.role {
            Role::Recovering if !self.fetcher.is_fetching(id) && !self.own.is_adopting() => {
                self.own.start_rebuild(id, self.streams, clock)
            }
            Role::Reader
                if stream.offers.is_empty() && !is_near && !self.neighbors.wants(&stream.key.topic) =>
            {
                self.streams.let_go(id, clock.now)
            }
            Role::Reader if stream.offers.is_empty() => self.streams.let_lapse(id, clock.now),
            Role::Private if !self.own.has_topic(&stream.key.topic) && stream.offers.is_empty() => {
                self.streams.let_lapse(id, clock.now)
            }
            _ => self.streams.keep(id),
        }
    }
}
