//! The virtual clock: timers, turns, and datagrams in flight.

use std::cell::Cell;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nix::time::ClockId;
use rift_proto::wire::LIE_MARK_OFFSET;
use rift_proto::{Budget, Channel, Datagram, Destination, Event, Node, Route, SystemId, Time, Transmit};

use super::agenda::Task;
use super::cable::Port;
use super::capture::{Captured, Kind, brief, flooding_kind};
use super::network::Network;
use super::observe::entry_at;
use super::{millis, secs};

/// Longer than MultipleNeighborsWait, and than TIDEs take to carry a header down four levels.
const QUIET: Duration = secs(20);
/// Longer than a node waits for a TIE of which its neighbour has only the header.
const QUIET_WITH_RELAYS: Duration = secs(35);
/// ZTP counting down from level 24 in an island with no ToF is the slowest thing that ends.
const PATIENCE: Duration = secs(300);
/// The pause before the next turn of a node that has work left.
const BUSY_TURN: Duration = Duration::from_micros(10);
/// A turn's budget, and what each step counts for. A turn has few steps, so that most work takes several.
const TURN_TIME: Duration = Duration::from_micros(120);
const STEP_TIME: Duration = Duration::from_micros(4);
/// The daemon stops reading and sending by the clock. These are about as many datagrams as it has time for.
const RECEIVED_PER_TURN: u32 = 256;
const SENT_AT_ONCE: usize = 128;
/// The daemon sends in batches of this many datagrams...
const BATCH: usize = 32;
/// ...and has the kernel segment this many or more of one size, but never the last for a neighbour.
const MIN_SEGMENTS: usize = 8;
const MAX_RESTLESS_TURNS: u32 = 20_000;
pub(super) const IPV6_AND_UDP_LEN: usize = 48;
/// What a packet holds besides a lone value, at most.
const LONE_VALUE_OVERHEAD: usize = 376;

/// A datagram on its way.
#[derive(Clone)]
pub(super) struct Parcel {
    pub channel: Channel,
    pub source: IpAddr,
    pub ttl: u8,
    /// On a routed cable, where it is from and where it goes.
    pub route: Option<(SocketAddr, SocketAddr)>,
    pub bytes: Arc<[u8]>,
    /// Present if it is a segment of an offloaded buffer. See [`Noise::journeys`](super::Noise::journeys).
    pub batch_luck: Option<f64>,
}

fn processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().expect("Linux has this clock").into()
}

impl Network {
    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.step(end) {}
    }

    /// Returns how long it took. The condition is tried after every datagram and every turn.
    #[track_caller]
    pub fn run_until(&mut self, mut condition: impl FnMut(&Network) -> bool) -> Duration {
        let start = self.now;
        while !condition(self) {
            assert!(self.step(start + PATIENCE), "the condition did not hold within {PATIENCE:?}");
        }
        self.now - start
    }

    /// Runs until there have long been only LIEs and TIDEs, and no change at any node.
    #[track_caller]
    pub fn run_until_quiet(&mut self) {
        assert!(self.goes_quiet(), "the network did not go quiet within {PATIENCE:?}");
    }

    pub(super) fn goes_quiet(&mut self) -> bool {
        let deadline = self.now + PATIENCE;
        self.last_activity = self.now;
        while self.last_activity < deadline {
            if !self.step(self.last_activity + if self.relays.is_empty() { QUIET } else { QUIET_WITH_RELAYS })
            {
                return true;
            }
        }
        false
    }

    /// Moves the clock as if every machine had been suspended. What is on the wires is lost: a TIE that waited
    /// there for weeks would outlive its own lifetime.
    pub fn jump(&mut self, duration: Duration) {
        self.trace(format_args!("! jump {duration:?}"));
        self.agenda.cancel_deliveries();
        self.now = self.now + duration;
    }

    /// Does the next thing that is due by `end`, or else moves the clock there.
    fn step(&mut self, end: Time) -> bool {
        let Some((at, task)) = self.agenda.next_due(end) else {
            self.now = end;
            return false;
        };
        self.now = self.now.max(at);
        match task {
            Task::Deliver(port, parcel) => self.deliver(port, parcel),
            Task::Wake(id) if self.host(id).wake_at == at => self.turn(id),
            Task::Wake(_) => {}
            Task::PeerTick(id) => self.tick_peer(id),
            Task::RelayTick(id) => self.tick_relay(id),
            Task::PeerAcks(id) => self.send_peer_acks(id),
        }
        true
    }

    pub(super) fn wake(&mut self, id: SystemId, at: Time) {
        let (now, host) = (self.now, self.host(id));
        if at < host.wake_at {
            host.wake_at = at;
            // After most turns the node's timer is what it was before, and is still booked.
            if at <= now || std::mem::replace(&mut host.timer_at, at) != at {
                self.agenda.book(at, Task::Wake(id));
            }
        }
    }

    fn deliver(&mut self, port: Port, Parcel { channel, source, ttl, route, bytes, .. }: Parcel) {
        let cable = &self.cables[port.cable.0];
        let station = cable.plugs[port.plug].station;
        if !cable.carries() {
            return;
        }
        if self.peers.contains_key(&station) {
            return self.deliver_to_peer(station, bytes.to_vec().into());
        }
        if self.relays.contains_key(&station) {
            return self.deliver_to_relay(station, port, &bytes);
        }
        let datagram = Datagram { link: port.link_id(), channel, source, ttl, bytes: &bytes };
        let (socket, address) = (self.socket_of(port), self.routed_address(port));
        self.drive(station, |node, now| match route {
            None => node.handle_datagram(datagram, now),
            Some((_, to)) if Some(to) != address => {}
            Some((remote, _)) => node.handle_routed(socket, Route { remote, local: None }, &bytes, now),
        });
        let Some(host) = self.hosts.get_mut(&station) else { return };
        host.received += 1;
        if host.received >= RECEIVED_PER_TURN {
            self.turn(station);
        }
    }

    /// One turn, in the order that the daemon takes it.
    pub(super) fn turn(&mut self, id: SystemId) {
        let now = self.now;
        let host = self.host(id);
        host.received = 0;
        let Some(mut node) = host.node.take() else { return };
        let started = host.longest_turn.map(|_| processor_time());
        let steps = Cell::new(0);
        let spent = || STEP_TIME * steps.replace(steps.get() + 1);
        let budget = Budget::new(TURN_TIME, &spent);
        node.handle_timeout(now, budget);
        node.commit(now, budget);
        self.drain_transmits(&mut node, Node::has_queued_ties);
        node.select(now, budget);
        self.drain_transmits(&mut node, Node::has_queued_ties);
        self.drain_changes(id, &mut node);
        self.drain_transmits(&mut node, |_| true);
        self.drain_events(id, &mut node);

        let deadline = node.poll_timeout();
        let host = self.host(id);
        host.node = Some(node);
        host.longest_turn = host.longest_turn.max(started.map(|started| processor_time() - started));
        host.wake_at = Time::NEVER;
        host.restless_turns = if deadline <= now { host.restless_turns + 1 } else { 0 };
        assert!(host.restless_turns < MAX_RESTLESS_TURNS, "{id:?} spins: its deadline stays at {deadline:?}");
        self.wake(id, if deadline <= now { now + BUSY_TURN } else { deadline });
    }

    fn drain_changes(&mut self, id: SystemId, node: &mut Node) {
        let now = self.now;
        let known = self.host(id).table.notices.len();
        if self.host(id).table.watch(node, now) {
            self.last_activity = now;
            self.table_notices(id)[known..]
                .iter()
                .for_each(|it| self.trace(format_args!("{id:?} sees {it:?}")));
        }
        for change in node.take_changes() {
            self.last_activity = now;
            self.host(id).watchers.iter_mut().for_each(|watcher| watcher.apply(&change, now));
            if self.tracing {
                let position = change.position();
                let entry = entry_at(node, position);
                let shown =
                    entry.map_or("nothing".into(), |e| format!("{} of {:?}", brief(e.value()), e.origin()));
                let direction = position.origin.map_or("south".into(), |origin| format!("north {origin:?}"));
                self.trace(format_args!("{id:?} shows {shown} for {} {direction}", position.key));
            }
        }
    }

    fn drain_events(&mut self, id: SystemId, node: &mut Node) {
        while let Some(event) = node.poll_event() {
            if let Event::AdjacencyUp { .. } | Event::AdjacencyDown { .. } | Event::LevelChanged { .. } =
                event
            {
                self.last_activity = self.now;
            }
            self.trace(format_args!("{id:?} reports {event:?}"));
            self.host(id).events.push(event);
        }
    }

    fn drain_transmits(&mut self, node: &mut Node, goes_on: fn(&Node) -> bool) {
        let mut datagram = std::mem::take(&mut self.datagram);
        let next = || {
            datagram.clear();
            let transmit = goes_on(node).then(|| node.poll_transmit(self.now, &mut datagram))??;
            Some((transmit, Arc::<[u8]>::from(&datagram[..])))
        };
        let packets = Vec::from_iter(std::iter::from_fn(next).take(SENT_AT_ONCE));
        self.datagram = datagram;
        for batch in packets.chunks(BATCH) {
            for run in batch.chunk_by(|a, b| a.0 == b.0) {
                let (last, others) = run.split_last().expect("no run is empty");
                for alike in others.chunk_by(|a, b| a.1.len() == b.1.len()) {
                    let luck = (alike.len() >= MIN_SEGMENTS).then(|| self.rng.f64());
                    alike.iter().for_each(|packet| self.transmit(packet, luck));
                }
                self.transmit(last, None);
            }
        }
    }

    fn transmit(&mut self, (transmit, bytes): &(Transmit, Arc<[u8]>), batch_luck: Option<f64>) {
        let Transmit { link, destination } = *transmit;
        let (port, kind) = match destination {
            Destination::Lie => (Some(Port::of(link)), Kind::Lie),
            Destination::Flood(_) => (Some(Port::of(link)), flooding_kind(bytes)),
            Destination::Routed(route) => {
                let kind = if bytes[LIE_MARK_OFFSET] == 1 { Kind::Lie } else { flooding_kind(bytes) };
                (self.routed_port(link, route.remote), kind)
            }
        };
        let Some(port) = port else { return self.strays.push(bytes.to_vec()) };
        self.traffic.count(kind);
        if kind == Kind::Tie || kind == Kind::Tire && !self.only_requests_of_a_relay(port, bytes) {
            self.last_activity = self.now;
        }
        if !self.inspect(port, bytes) {
            return;
        }
        let parcel = |channel, source| Parcel {
            channel,
            source,
            ttl: 1,
            route: None,
            bytes: bytes.clone(),
            batch_luck,
        };
        match destination {
            Destination::Lie => {
                for source in self.cables[port.cable.0].families.addresses(port) {
                    self.carry(port, kind, parcel(Channel::Lie, source), |_, _| true);
                }
            }
            Destination::Routed(Route { remote, .. }) => {
                let channel = if kind == Kind::Lie { Channel::Lie } else { Channel::Flood };
                let route = self.routed_address(port).map(|from| (from, remote));
                self.carry(port, kind, Parcel { route, ..parcel(channel, port.ipv4()) }, |_, _| true);
            }
            Destination::Flood(to) => {
                let source = if to.is_ipv4() { port.ipv4() } else { port.ipv6() };
                self.carry(port, kind, parcel(Channel::Flood, source), |far, flood_port| {
                    [far.ipv4(), far.ipv6()].contains(&to.ip()) && flood_port == to.port()
                });
            }
        }
    }

    /// Checks the size of a node's packet, logs it, and says whether the cable's filter lets it pass.
    fn inspect(&mut self, port: Port, bytes: &[u8]) -> bool {
        let cable = &mut self.cables[port.cable.0];
        let (near, far) = (&cable.plugs[port.plug], &cable.plugs[usize::from(port.plug == 0)]);
        let mtu = near.config.mtu as usize;
        let fits = bytes.len() + IPV6_AND_UDP_LEN <= mtu;
        if fits && cable.filter.is_none() && self.log.is_none() && !self.tracing {
            return true;
        }
        let captured = Captured::new(self.now, port.cable, near.station, far.station, bytes.to_vec().into());
        let lone_oversized_value = matches!(captured.keys(), [(_, content)]
            if content.value.as_ref().is_some_and(|value| value.0.len() + LONE_VALUE_OVERHEAD > mtu));
        assert!(
            fits || lone_oversized_value && cable.nat_port.is_none(),
            "{} bytes exceed an MTU of {mtu}: {captured}",
            bytes.len()
        );
        let passes = cable.filter.as_mut().is_none_or(|filter| filter(&captured));
        self.trace(format_args!("{captured}{}", if passes { "" } else { " (filtered)" }));
        if let Some(log) = &mut self.log {
            log.push(captured);
        }
        passes
    }

    /// Sends a parcel to each other plug that `is_addressee` picks by its port and its flood port.
    pub(super) fn carry(
        &mut self,
        from: Port,
        kind: Kind,
        parcel: Parcel,
        is_addressee: impl Fn(Port, u16) -> bool,
    ) {
        for plug in 0..self.cables[from.cable.0].plugs.len() {
            let (cable, to) = (&self.cables[from.cable.0], Port { plug, ..from });
            let (near, far) = (&cable.plugs[from.plug], &cable.plugs[plug]);
            if to == from || !cable.carries() || !is_addressee(to, far.config.flood_port) {
                continue;
            }
            let (noise, sender, receiver) = (cable.noise, near.station, far.station);
            let is_swallowed = cable.black_hole.is_some_and(|hole| hole.swallows(sender, &parcel));
            let Some(queueing) = self.squeeze(sender, receiver).filter(|_| !is_swallowed) else {
                self.trace(format_args!("  is dropped"));
                continue;
            };
            let mut copies = 0;
            for journey in noise
                .journeys(kind, receiver, parcel.batch_luck, &mut self.rng)
                .map(|journey| journey + queueing)
            {
                copies += 1;
                self.agenda.book(self.now + journey, Task::Deliver(to, parcel.clone()));
                if journey > millis(1) {
                    self.trace(format_args!("  takes {journey:?}"));
                }
            }
            if copies == 0 {
                self.trace(format_args!("  is lost"));
            }
        }
    }
}
