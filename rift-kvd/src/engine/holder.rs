//! Makes the node hold what is in demand, and follows how much of that has arrived.

use std::sync::Arc;

use rift_proto::{Hold, Name, Node};

use super::demand::{Contact, Demand, Holding};
use super::publications::Startup;
use crate::config::Prefixes;

#[derive(Default)]
pub(super) struct Holder {
    holding: Arc<Holding>,
    wants_members: bool,
    /// The held prefixes whose entries are still on their way.
    awaited: Vec<Option<Name>>,
    /// What the node started with. Like keys, that is shown as far as it has come once the start is over.
    initial: Prefixes,
}

impl Holder {
    pub fn new(initial: Prefixes) -> Holder {
        Holder { initial, ..Holder::default() }
    }

    pub fn follow(&mut self, demand: &Demand, node: &mut Node) {
        if demand.serial() == self.holding.serial {
            return;
        }
        let (serial, held, members) = demand.read();
        let prefixes = held.iter().flatten().cloned().collect();
        node.table_mut().set_hold(Hold { everything: held.cover(None), prefixes, members });
        let holding = Arc::make_mut(&mut self.holding);
        holding.arrived = held.iter().flat_map(|prefix| holding.arrived.under(prefix)).collect();
        self.awaited = held.iter().filter(|&it| !holding.arrived.cover(it)).map(|it| it.cloned()).collect();
        (holding.serial, holding.held, self.wants_members) = (serial, held, members);
    }

    /// What the node's present view holds. It is the same allocation for as long as nothing changes.
    pub fn holding(&mut self, node: &Node, startup: Startup) -> Arc<Holding> {
        let is_loaded = startup != Startup::Loading;
        let has_members = self.wants_members && node.table().arrival().has_members();
        let contact = match (self.holding.contact, node.table()) {
            (_, table) if !table.arrival().has_neighbors() => Contact::None,
            (before, table) if before == Contact::InTouch || table.arrival().has_caught_up() => {
                Contact::InTouch
            }
            _ => Contact::CatchingUp,
        };
        let overdue =
            if startup == Startup::Over { std::mem::take(&mut self.initial) } else { Prefixes::default() };
        let has_arrived =
            |it: Option<&Name>| is_loaded && (overdue.cover(it) || node.table().arrival().has_all_of(it));
        let arrived = Vec::from_iter(self.awaited.extract_if(.., |it| has_arrived(it.as_ref())));
        if !arrived.is_empty()
            || (is_loaded, has_members, contact)
                != (self.holding.is_loaded, self.holding.has_members, self.holding.contact)
        {
            let holding = Arc::make_mut(&mut self.holding);
            holding.arrived = holding.arrived.iter().chain(arrived.iter().map(Option::as_ref)).collect();
            (holding.is_loaded, holding.has_members, holding.contact) = (is_loaded, has_members, contact);
        }
        self.holding.clone()
    }
}
