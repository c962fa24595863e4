//! A node's links, and the adjacencies on them as they begin and end.
//!
//! A neighbour keeps this node's Node TIEs for a week, and shows them to the routers at this node's level. If
//! those see that this node lacks one of their children, they disaggregate: they advertise that child's
//! prefixes one by one (RFC 9692 6.5). So a link departs in two steps. It is taken out of the Node TIEs, and
//! its adjacency ends only once the neighbour has acknowledged that.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::convergence::{Adjacency, Progress};
use super::listing::Listing;
use super::stalls::Stall;
use super::twins::TwinLies;
use crate::adjacency::{Accepted, Link, LinkState};
use crate::cached::{Cached, HasDeadlines};
use crate::config::{LinkConfig, NodeConfig};
use crate::event::Journal;
use crate::flood::{Fault, Flooder, Verdict};
use crate::neighbor::{Neighbor, Side};
use crate::reason::Rejection;
use crate::routed::RoutedEnd;
use crate::table::{Partner, Table};
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, Level, Lie, LinkId, SystemId};

/// The longest that a departure waits for its acknowledgement. It allows for a retransmission, and for a slow
/// router.
const DEPARTURE_PATIENCE: Duration = Duration::from_secs(1);
/// How long a spine that has just found its level waits for all its links: two LIE intervals. Otherwise it
/// might converge without the keys that it is to pass on.
const LINK_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkStatus {
    pub id: LinkId,
    pub state: LinkState,
    /// The accepted neighbour, or else the last one that was heard.
    pub neighbor: Option<Neighbor>,
    /// Why the link has no adjacency.
    pub last_error: Option<Rejection>,
    pub flood_address: Option<SocketAddr>,
    pub up_since: Option<Time>,
    /// How many adjacencies have ended since the link was added.
    pub flaps: u64,
    /// TIEs that the neighbour has yet to acknowledge.
    pub queued_ties: usize,
}

/// This node's end of a link: all of its state but that of flooding.
pub(super) struct LinkEnd {
    pub link: Link,
    /// Present in ThreeWay.
    pub adjacency: Option<Adjacency>,
    pub stall: Option<Stall>,
    /// Present while the link is out of the Node TIEs, and about to lose its adjacency.
    pub departs_by: Option<Time>,
    pub twin_lies: Option<TwinLies>,
    /// The neighbour is a child that is asked to slow down.
    pub is_slowed: bool,
    pub routed: Option<Box<RoutedEnd>>,
}

impl LinkEnd {
    /// The node for which a listener has made this link.
    pub fn guest(&self) -> Option<SystemId> {
        self.routed.as_ref()?.guest
    }

    /// When a routed link last heard the far end.
    pub fn heard_at(&self) -> Option<Time> {
        self.routed.as_ref()?.heard_at
    }

    pub fn status(&self, flooder: &Flooder) -> LinkStatus {
        let (link, route) = (&self.link, self.routed.as_ref().map(|it| it.route.remote));
        LinkStatus {
            id: link.id,
            state: link.state(),
            neighbor: link.heard().cloned(),
            last_error: link.last_error().cloned(),
            flood_address: route.or_else(|| link.adjacency().and_then(Accepted::flood_address)),
            flaps: link.flaps,
            up_since: link.up_since(),
            queued_ties: flooder.peers.on(link.id).map_or(0, |peer| peer.outbox.backlog.len()),
        }
    }

    /// The neighbour, if the table is exchanged with it.
    pub fn partner(&self) -> Option<Partner> {
        let neighbor =
            self.link.adjacency().filter(|it| it.table_session.is_some() && self.adjacency.is_some())?;
        Some(Partner::new(neighbor.system_id, neighbor.side, neighbor.level))
    }
}

#[derive(Clone, Copy)]
pub(super) struct LinkDeadlines {
    pub lie: Time,
    pub hold: Time,
    /// A link is departing, or its adjacency has yet to converge.
    pub is_in_transition: bool,
}

impl HasDeadlines for BTreeMap<LinkId, LinkEnd> {
    type Deadlines = LinkDeadlines;

    fn work_out_deadlines(&self) -> LinkDeadlines {
        let none = LinkDeadlines { lie: Time::NEVER, hold: Time::NEVER, is_in_transition: false };
        self.values().fold(none, |all, end| LinkDeadlines {
            lie: all.lie.min(end.link.lie_deadline()),
            hold: all.hold.min(end.link.expiry()),
            is_in_transition: all.is_in_transition
                || end.departs_by.is_some()
                || end.adjacency.as_ref().is_some_and(|it| it.progress != Progress::Converged),
        })
    }
}

pub(super) struct Links {
    pub ends: Cached<BTreeMap<LinkId, LinkEnd>>,
    pub listing: Listing,
    /// When the level last changed, which ends all adjacencies, or the node started.
    pub level_since: Time,
    pub is_stopping: bool,
    /// The node with a leaf's credential to which each link has last led. It outlasts the link, which the leaf can
    /// take down.
    pub leaves: BTreeMap<LinkId, SystemId>,
    /// When the adjacencies that are beginning were last looked at.
    checked_at: Time,
    rng: fastrand::Rng,
}

impl Links {
    pub fn new(config: &NodeConfig, rng: fastrand::Rng, now: Time) -> Links {
        Links {
            ends: Cached::new(BTreeMap::new()),
            listing: Listing::new(config),
            level_since: now,
            is_stopping: false,
            leaves: BTreeMap::new(),
            checked_at: now,
            rng,
        }
    }

    pub fn add(&mut self, id: LinkId, config: LinkConfig, now: Time) {
        let routed = config.hub.map(|hub| Box::new(RoutedEnd::to_hub(hub)));
        let link = Link::new(id, config, self.rng.u16(..), now);
        self.ends.insert(
            id,
            LinkEnd {
                link,
                adjacency: None,
                stall: None,
                departs_by: None,
                twin_lies: None,
                is_slowed: false,
                routed,
            },
        );
    }

    pub fn get(&self, id: LinkId) -> Option<&Link> {
        self.ends.get(&id).map(|end| &end.link)
    }

    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.ends.get_mut(&id).map(|end| &mut end.link)
    }

    pub fn routed_mut(&mut self, id: LinkId) -> Option<&mut RoutedEnd> {
        self.ends.get_mut(&id)?.routed.as_deref_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.ends.values().map(|end| &end.link)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.ends.values_mut().map(|end| &mut end.link)
    }

    /// The neighbour on a link that is in ThreeWay.
    pub fn neighbor(&self, id: LinkId) -> Option<&Accepted> {
        self.get(id)?.adjacency()
    }

    pub fn adjacencies(&self) -> impl Iterator<Item = &Adjacency> {
        self.ends.values().flat_map(|end| &end.adjacency)
    }

    /// When an adjacency that is beginning or ending next stops waiting.
    pub fn transition_deadline(&self, flooder: &Flooder) -> Time {
        let links_awaited = Some(self.level_since + LINK_PATIENCE).filter(|&until| until > self.checked_at);
        let convergence = self.adjacencies().map(Adjacency::deadline).chain(links_awaited);
        let departures = self.ends.values().filter_map(|end| end.departs_by);
        (convergence.filter(|_| !self.is_stopping).chain(departures))
            .fold(flooder.peers.start_deadline(self.checked_at), Time::min)
    }

    /// Lists the neighbours that have settled, and issues the Node TIEs.
    pub fn list_settled(&mut self, flooder: &mut Flooder, now: Time) {
        self.checked_at = now;
        flooder.peers.release_acks(now);
        // Listing a neighbour would make its TIEs count again that the store does not know to be gone.
        while !flooder.db.lsdb.has_flushed()
            && let Some(id) = flooder.peers.next_settled(now)
        {
            let staying = self.ends.get(&id).filter(|end| end.departs_by.is_none());
            if let Some(neighbor) = staying.and_then(|end| end.link.adjacency()) {
                self.listing.add(id, neighbor);
            }
        }
        self.listing.commit(flooder, now);
    }

    /// `is_selected` says that the store has no backlog.
    pub fn follow_convergence(
        &mut self,
        is_selected: bool,
        flooder: &mut Flooder,
        topology: &Topology,
        now: Time,
    ) {
        let is_between =
            flooder.level().is_some_and(|level| level > Level::LEAF && level < Level::TOP_OF_FABRIC);
        let awaits_links = is_between
            && now - self.level_since < LINK_PATIENCE
            && self.adjacencies().count() < self.ends.len();
        let is_up_to_date = is_selected && topology.deadline() == Time::NEVER && !awaits_links;
        for (&id, end) in self.ends.iter_mut() {
            end.adjacency.iter_mut().for_each(|it| it.advance(id, is_up_to_date, flooder, topology, now));
        }
    }

    pub fn have_converged(&self, flooder: &Flooder, table: &Table) -> bool {
        let is_in_use =
            |end: &&LinkEnd| flooder.peers.on(end.link.id).is_some_and(|peer| !peer.health.is_on_probation());
        let mut in_use = self.ends.values().filter(is_in_use).peekable();
        in_use.peek().is_some()
            && in_use.all(|end| {
                end.stall.is_none()
                    && end.partner().is_none_or(|partner| table.arrival().is_settled(partner))
                    && end.adjacency.as_ref().is_some_and(|it| it.progress == Progress::Converged)
            })
    }

    /// Marks the children that should slow down. Returns whether they are others than before.
    pub fn update_slowed(&mut self, flooder: &Flooder) -> bool {
        let slowed = Vec::from_iter(flooder.peers.overwhelming_links());
        let is_changed = !self.ends.iter().filter(|(_, end)| end.is_slowed).map(|(id, _)| id).eq(&slowed);
        if is_changed {
            self.ends.iter_mut().for_each(|(id, end)| end.is_slowed = slowed.contains(id));
        }
        is_changed
    }

    pub fn unlist(&mut self, id: LinkId, flooder: &mut Flooder) {
        flooder.peers.on_mut(id).into_iter().for_each(|peer| peer.is_parting = true);
        self.listing.remove(id);
        self.listing.renew();
    }

    pub fn begin_departures(&mut self, flooder: &mut Flooder, now: Time) {
        self.is_stopping = true;
        self.ends.values_mut().for_each(|end| end.departs_by = Some(now + DEPARTURE_PATIENCE));
        Vec::from_iter(self.ends.keys().copied()).into_iter().for_each(|id| self.unlist(id, flooder));
    }

    /// Ends the adjacencies whose neighbours have acknowledged the new Node TIEs, or have run out of time.
    /// Call it only once those TIEs are issued, and the table's last messages are written. Returns whether it
    /// ended any.
    pub fn finish_departures(&mut self, flooder: &Flooder, now: Time, journal: &mut Journal) -> bool {
        let mut has_ended = false;
        for (&id, end) in self.ends.iter_mut() {
            if end.departs_by.take_if(|by| *by <= now || !flooder.owes_last_words(id)).is_some() {
                end.link.say_goodbye(now, journal);
                has_ended = true;
            }
        }
        has_ended
    }

    /// Notes a LIE that bears this node's own System ID, unless this node is likely to have sent it.
    pub fn note_lie_in_own_name(&mut self, id: LinkId, lie: &Lie, nonce: u16, now: Time) {
        if !self.get(lie.local_id).is_some_and(|own| own.may_have_sent(nonce))
            && let Some(end) = self.ends.get_mut(&id)
        {
            end.twin_lies = Some(TwinLies::after(end.twin_lies.take(), lie, now));
        }
    }

    /// Judges flooding on a link after a LIE. `suspected` is the fault that it was suspected of before that LIE,
    /// which may have ended the adjacency. If the link must rest, returns until when.
    ///
    /// A link that loses only large packets is better than none, so it rests only if there is another way up.
    /// The sender decides that, since only it can be sure of the fault.
    pub fn check_flooding(
        &mut self,
        id: LinkId,
        suspected: Option<(Fault, SystemId)>,
        flooder: &mut Flooder,
        topology: &Topology,
        now: Time,
    ) -> Option<Time> {
        let verdict = flooder.peers.on_mut(id).map(|peer| peer.check_health(now));
        let needs_rest = match verdict {
            Some(Verdict::Stalled(Fault::Silence)) => true,
            Some(Verdict::Stalled(Fault::LargeOutbound(_))) => {
                self.has_other_way(id, flooder.db.me, topology)
            }
            _ => false,
        };
        let LinkEnd { link, stall, .. } = self.ends.get_mut(&id)?;
        stall.take_if(|stall| stall.is_over(link, now));
        match (verdict.zip(link.adjacency().map(|neighbor| neighbor.system_id)), suspected) {
            (Some((Verdict::Sound, _)), _) => *stall = None,
            (Some((Verdict::TryOtherFamily, _)), _) => link.try_other_family(),
            (Some((Verdict::Stalled(fault), neighbor)), _) => _ = Stall::note(stall, fault, neighbor, now),
            (None, Some((fault, neighbor))) if link.last_error() == Some(&Rejection::ReflectionDropped) => {
                Stall::note(stall, fault, neighbor, now);
            }
            _ => {}
        }
        let stall = stall.as_mut()?;
        stall.prolong(link, now);
        needs_rest.then(|| now + stall.take_rest())
    }

    /// Whether the lower end of this link has another link to a parent.
    fn has_other_way(&self, id: LinkId, me: SystemId, topology: &Topology) -> bool {
        let Some(lost) = self.neighbor(id) else { return false };
        let sound = self.ends.values().filter(|end| end.link.id != id && end.stall.is_none());
        let is_other_way = |link: &Link| {
            link.adjacency().is_some_and(|other| {
                other.system_id == lost.system_id || [other.side, lost.side] == [Side::North; 2]
            })
        };
        let child = topology.report(lost.system_id, Direction::North).filter(|_| lost.side == Side::South);
        sound.map(|end| &end.link).any(is_other_way)
            || child.is_some_and(|child| child.parents().any(|parent| parent != me))
    }
}
