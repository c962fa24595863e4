//! Links as operators see them, the ones that are down included.

use std::collections::BTreeMap;

use rift_kv_client::messages::Neighbor;
use rift_proto::{LinkId, LinkStatus, Node, Rejection, Time};

use super::Links;
use super::addressed::{Addressed, owner};
use super::plan::Outage;

impl Links {
    pub fn name(&self, id: LinkId) -> &str {
        let id = owner(id);
        self.links.get(&id).or_else(|| self.retired.get(&id)).map_or("unknown", |link| &link.name)
    }

    /// Counts a flap. If this node ended the adjacency because the link went down, `reason` is replaced by
    /// the cause of that.
    pub fn record_loss(&mut self, id: LinkId, reason: &mut Rejection) {
        let id = owner(id);
        if let Some(link) = self.links.get_mut(&id).or_else(|| self.retired.get_mut(&id)) {
            link.flaps += 1;
            if let (Rejection::Goodbye, Some(outage)) = (&reason, link.outage) {
                *reason = Rejection::LinkRemoved(outage.to_string());
            }
            link.last_loss = Some(reason.to_string());
        }
    }

    /// Datagrams that never reached the node or the wire, by reason.
    pub fn dropped(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let counts =
            [("unknown-sender", self.receiver.strangers), ("send-failed", self.transmitter.failures)];
        counts.into_iter().filter(|&(_, count)| count > 0)
    }

    fn is_listener(&self, id: LinkId) -> bool {
        matches!(self.addressed.get(&id), Some(Addressed::Listener(..)))
    }

    /// The adjacencies that each listener has lost, by its name.
    pub fn listener_flaps(&self) -> BTreeMap<String, u64> {
        let listeners = self.links.iter().filter(|(id, _)| self.is_listener(**id));
        listeners.map(|(_, link)| (link.name.clone(), link.flaps)).collect()
    }

    /// One for each link, and for each interface that is configured by name and missing. A listener shows only through
    /// its links, unless it is down.
    pub fn neighbors(&self, node: &Node, now: Time) -> Vec<Neighbor> {
        let mut statuses: BTreeMap<LinkId, LinkStatus> =
            node.links().map(|status| (status.id, status)).collect();
        let mut missing = self.earlier_flaps.clone();
        for name in self.interfaces.0.values().flat_map(|interface| &interface.device.alternative_names) {
            // Its link is listed under its main name.
            missing.remove(name);
        }
        let mut all = Vec::new();
        for (id, link) in self.links.iter().filter(|(id, link)| !(link.is_up() && self.is_listener(**id))) {
            let flaps = link.flaps + missing.remove(&link.name).unwrap_or(0);
            let outage = link.outage.map(|outage| outage.to_string());
            all.push(match statuses.remove(id) {
                Some(status) => {
                    let last_error = link.fault.clone().or_else(|| link.last_loss.clone());
                    with_status(down(&link.name, last_error, flaps), status, now)
                }
                None => down(&link.name, link.fault.clone().or(outage), flaps),
            });
        }
        for (id, status) in statuses {
            all.push(with_status(down(self.name(id), None, status.flaps), status, now));
        }
        all.extend(missing.iter().map(|(name, &flaps)| down(name, Some(Outage::Missing.to_string()), flaps)));
        all.sort_by(|a, b| order(a).cmp(&order(b)));
        all
    }
}

fn order(link: &Neighbor) -> impl Ord {
    (natural_order(&link.interface), link.name.as_deref().map(natural_order))
}

/// Puts swp2 before swp10.
fn natural_order(name: &str) -> (&str, usize, &str) {
    (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
}

fn down(interface: &str, last_error: Option<String>, flaps: u64) -> Neighbor {
    Neighbor { interface: interface.into(), state: "down".into(), last_error, flaps, ..Neighbor::default() }
}

fn with_status(link: Neighbor, status: LinkStatus, now: Time) -> Neighbor {
    let neighbor = status.neighbor.as_ref();
    Neighbor {
        state: status.state.into_str().to_owned(),
        system_id: neighbor.map(|neighbor| neighbor.system_id),
        name: neighbor.and_then(|neighbor| neighbor.name.clone()),
        level: neighbor.and_then(|neighbor| neighbor.level),
        direction: neighbor.and_then(|neighbor| neighbor.side).map(|side| side.into_str().to_owned()),
        last_error: status.last_error.map(|reason| reason.to_string()).or(link.last_error),
        address: status.flood_address.map(|address| address.to_string()),
        up_seconds: status.up_since.map(|since| (now - since).as_secs()),
        queued_ties: status.queued_ties,
        ..link
    }
}
