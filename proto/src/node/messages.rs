//! Hands the table's messages to flooding, as fast as each link takes them.

use super::links::Links;
use crate::budget::Budget;
use crate::flood::Peers;
use crate::table::{Partner, Table};
use crate::time::Time;

/// The neighbour of the peer at `index`, if a message to it would leave soon.
fn ready_partner(links: &Links, peers: &Peers, index: usize) -> Option<Partner> {
    let peer = &peers[index];
    (!peer.is_standby && peer.outbox.has_room_for_message()).then(|| links.ends[&peer.link].partner())?
}

pub(super) fn deadline(table: &Table, links: &Links, peers: &Peers) -> Time {
    let ready = (0..peers.len()).filter_map(|index| ready_partner(links, peers, index));
    ready.map(|partner| table.neighbors.message_deadline(partner)).fold(Time::NEVER, Time::min)
}

/// Each step gives every neighbour one message.
pub(super) fn write(table: &mut Table, links: &Links, peers: &mut Peers, now: Time, budget: Budget) {
    let mut due = Vec::from_iter((0..peers.len()).filter_map(|index| {
        let partner =
            ready_partner(links, peers, index).filter(|&it| table.neighbors.message_deadline(it) <= now)?;
        Some((index, partner, peers.message_capacity(index)))
    }));
    let mut steps = budget.steps();
    while !due.is_empty() && steps.next().is_some() {
        due.retain(|&(index, partner, capacity)| {
            let Some(message) = table.next_message(partner, capacity, now) else { return false };
            peers[index].outbox.push_message(&message, table.neighbors.session_with(partner));
            peers[index].outbox.has_room_for_message()
        });
    }
}
