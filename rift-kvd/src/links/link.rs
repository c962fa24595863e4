//! One link: its sockets, and whether the node knows of it.

use rift_proto::{LinkConfig, LinkId, Node, Time};

use super::plan::{Outage, Path, Plan};
use super::poller::InputReports;
use super::sockets::Sockets;

#[derive(Default)]
pub(super) struct Link {
    pub name: String,
    /// The configuration that the node was given. `None` while the link is down, since the node knows only
    /// links that are up.
    pub config: Option<LinkConfig>,
    /// One pair for each address family. They outlast a loss of carrier: closing them can wait for a
    /// kernel lock, and fail-over must not.
    pub sockets: Vec<Sockets>,
    /// Why the link is down, or last went down.
    pub outage: Option<Outage>,
    pub outage_since: Time,
    pub up_since: Time,
    /// Why a socket cannot be opened. It is tried again.
    pub fault: Option<String>,
    /// Why the last adjacency ended. The node forgets that along with the link.
    pub last_loss: Option<String>,
    pub flaps: u64,
}

impl Link {
    pub fn is_up(&self) -> bool {
        self.config.is_some()
    }

    /// Whether the link can stay up with these paths: they include every path that is in use (RFC 9692 6.2).
    pub fn survives(&self, paths: &[Path]) -> bool {
        self.sockets.iter().all(|sockets| paths.contains(&sockets.path))
    }

    /// Opens the sockets that are missing. If the link then has any, it is added to the node or updated
    /// there.
    pub fn bring_up(&mut self, id: LinkId, plan: Plan, reports: &InputReports, node: &mut Node, now: Time) {
        if !self.is_up() {
            self.sockets.clear();
            self.up_since = now;
        }
        let mut fault = None;
        for path in plan.paths.unwrap_or_default() {
            if self.sockets.iter().all(|sockets| sockets.path != path) {
                match Sockets::open(path, id, reports) {
                    Ok(sockets) => self.sockets.push(sockets),
                    Err(error) => fault = Some(format!("{error:#}")),
                }
            }
        }
        // A hub's name may have addresses of a family that this host lacks.
        self.fault = fault.filter(|_| plan.config.hub.is_none() || self.sockets.is_empty());
        let Some(sockets) = self.sockets.first() else { return };
        let mut config = plan.config;
        config.flood_port = sockets.flood_port.unwrap_or(config.flood_port);
        match plan.max_neighbors {
            Some(most) => node.add_listener(id, config.clone(), most, now),
            None if self.config.as_ref() == Some(&config) => {}
            None => node.add_link(id, config.clone(), now),
        }
        self.config = Some(config);
    }
}
