//! What the node's events look like in the log.

use rift_proto::wire::TieId;
use rift_proto::{Event, Level, LinkId, Neighbor, Node, Rejection, SystemId};
use tracing::{debug, info, warn};

use super::Throttle;

#[derive(Default)]
pub struct EventLog {
    throttle: Throttle,
    pub split_brains: u64,
}

/// Logs with the fields that describe a link and its neighbour, if one is known.
macro_rules! about_link {
    ($log:ident, $interface:expr, $neighbor:expr, $($rest:tt)+) => {{
        let neighbor: Option<&Neighbor> = $neighbor;
        $log!(
            interface = $interface,
            neighbor = neighbor.and_then(|neighbor| neighbor.name.as_deref()),
            system_id = neighbor.map(|neighbor| display(neighbor.system_id)),
            neighbor_level = neighbor.and_then(|neighbor| neighbor.level).map(|level| level.0),
            direction = neighbor.and_then(|neighbor| neighbor.side).map(|side| side.into_str()),
            $($rest)+
        )
    }};
}

impl EventLog {
    pub fn record<'a>(&mut self, event: &Event, link_name: impl Fn(LinkId) -> &'a str, node: &Node) {
        match event {
            // Anyone on a link can cause these events over and over, so they are throttled.
            Event::AdjacencyUp { link, .. } | Event::AdjacencyDown { link, .. }
                if !self
                    .throttle
                    .admit_burst(format_args!("adjacency up or down on {}", link_name(*link))) => {}
            Event::LevelChanged { .. } if !self.throttle.admit_burst("level changed") => {}
            Event::AdjacencyUp { link, neighbor } => {
                about_link!(info, link_name(*link), Some(neighbor), "adjacency up")
            }
            Event::AdjacencyDown { link, neighbor, reason } => {
                about_link!(warn, link_name(*link), Some(neighbor), %reason, "adjacency down");
            }
            Event::NeighborRejected { link, neighbor, reason } => {
                let interface = link_name(*link);
                // A sender can vary the values in a reason at will, so each link gets only a few lines.
                if !self.throttle.admit_variant(format_args!("neighbor rejected on {interface}"), reason) {
                    return;
                }
                // These are normal at every start while ZTP finds the levels.
                if matches!(reason, Rejection::NoLevelHere | Rejection::NoLevelThere) {
                    about_link!(info, interface, neighbor.as_ref(), %reason, "waiting for a level");
                } else {
                    about_link!(warn, interface, neighbor.as_ref(), %reason, "neighbor rejected");
                }
            }
            Event::LevelChanged { from, to } => info!(from = level(*from), to = level(*to), "level changed"),
            Event::PacketDropped { link, reason } => {
                let interface = link_name(*link);
                if self.throttle.admit(format_args!("packet dropped on {interface} ({})", reason.into_str()))
                {
                    warn!(interface, %reason, "packet dropped");
                }
            }
            Event::StrangerRefused { link, source, reason } => {
                let interface = link_name(*link);
                // Scanners send all sorts, and must not use up the lines that a wrong key needs.
                let topic = format_args!("stranger refused on {interface} ({})", reason.into_str());
                if self.throttle.admit_variant(topic, source.ip()) {
                    warn!(interface, %source, %reason, "stranger refused");
                }
            }
            Event::TieDiscarded { link, id, reason } => {
                let interface = link_name(*link);
                let topic = format_args!("TIE discarded on {interface} ({})", reason.into_str());
                if self.throttle.admit_variant(topic, id.originator) {
                    let originator = describe(node, id.originator);
                    warn!(interface, originator, tie = tie(id), %reason, "TIE discarded");
                }
            }
            Event::NorthTargetIgnored { id } => {
                const MESSAGE: &str = "Key Target in a North TIE ignored";
                if self.throttle.admit_variant(MESSAGE, id.originator) {
                    warn!(originator = describe(node, id.originator), tie = tie(id), "{MESSAGE}");
                }
            }
            Event::SplitBrain { key, winner, loser, keys } => {
                const MESSAGE: &str = "split brain: one ToF's value overrides another's";
                self.split_brains += 1;
                if self.throttle.admit_variant(MESSAGE, format_args!("{key} {winner} {loser}")) {
                    let (winner, loser) = (describe(node, *winner), describe(node, *loser));
                    warn!(%key, winner, loser, keys, "{MESSAGE}");
                }
            }
            other => debug!(?other, "event"),
        }
    }
}

fn level(level: Option<Level>) -> String {
    level.map_or_else(|| "unknown".to_owned(), |level| level.to_string())
}

fn tie(id: &TieId) -> String {
    format!("{}/{}/{}", id.direction, id.tietype, id.tie_nr)
}

fn describe(node: &Node, id: SystemId) -> String {
    match node.fabric().known_node(id).and_then(|known| known.name) {
        Some(name) => format!("{id} ({name})"),
        None => id.to_string(),
    }
}
