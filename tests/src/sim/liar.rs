//! A history with a broken server: it has a leaf's credential, and sends whatever it likes.
//!
//! The liar is a scripted [`Peer`](super::Peer) on each of its cables. It keeps all that it hears, and sends that back
//! altered, on any of them. Whatever it does, the honest nodes must show just what they would without it, and its
//! granted keys.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use rift_proto::trust::{Authority, CertifiedRole, Claims, Credential, Grant, Grants};
use rift_proto::wire::{
    Content, Element, HeaderWithLifetime, IpPrefix, Ipv4Prefix, OuterHeader, PrefixAttributes, SeqNr, TieId,
    TieType,
};
use rift_proto::{Channel, Direction, Event, Key, KeyTarget, Level, ProblemKind, SystemId};

use super::capture::{decode, open};
use super::credentials::{authority, claims, issue, sign_as};
use super::fabric::Draw;
use super::network::Network;
use super::observe::EVERYTHING;
use super::peer::ScriptedTie;
use super::schedule::Schedule;
use super::{key, millis, secs};

/// No node of a random fabric has this ID, or those of the liar's other stations, which follow it.
pub(super) const LIAR: SystemId = SystemId(0x90);
const LIFETIMES: [u32; 8] = [0, 1, 11, 300, 5000, 604_800, 604_800, u32::MAX - 1];
const LEAPS: [u64; 6] = [0, 1, 1 << 20, 1 << 62, (1 << 63) - 1, u64::MAX];

/// The one key that the liar may write. Honest nodes write it too.
pub(super) fn granted_key() -> Key {
    key(0)
}

fn liars_claims(role: CertifiedRole) -> Claims {
    Claims { write: Grants(vec![Grant::Keys(granted_key().into())]), ..claims(LIAR, role) }
}

struct Liar {
    stations: Vec<SystemId>,
    credential: Credential,
    /// It has made this one itself.
    forged: Credential,
    next_seq: u64,
}

impl Schedule {
    pub(super) fn suffer_a_liar(&mut self) -> Result<()> {
        // A target would make what a spine shows depend on whether the liar is beneath it.
        let publish = |this: &mut Schedule| {
            let (node, direction) = (this.some_node(), this.rng.pick(&[Direction::North, Direction::South]));
            let (key, value) = (key(this.rng.u32(..6)), this.rng.u64(..).to_be_bytes());
            this.net.try_put(node, direction, key, &value, KeyTarget::ALL)
        };
        (0..20).try_for_each(|_| publish(self))?;
        self.net.try_settle()?;
        let mut liar = self.add_liar();
        for _round in 0..4 {
            self.net.clear_records();
            let (since, issued) = (self.net.now(), self.net.own_key_ties());
            for _ in 0..self.rng.u32(20..120) {
                self.lie(&mut liar);
                self.net.run_for(millis(self.rng.pick(&[0, 1, 1, 30, 300])));
                self.net.check_unharmed(since).context("while it lied")?;
            }
            self.net.run_for(secs(8));
            self.net.check_unharmed(since).context("after it lied")?;
            ensure!(self.net.own_key_ties() == issued, "a node was made to issue a KV TIE again");
            (0..5).try_for_each(|_| publish(self))?;
            self.net.run_for(secs(1));
            self.net.check_views()?;
        }
        for station in liar.stations {
            let cable = self.net.ports_of(station)[0].cable;
            self.net.set_carrier(cable, false);
        }
        self.net.try_settle()
    }

    fn add_liar(&mut self) -> Liar {
        let credential = issue(&authority(), liars_claims(CertifiedRole::Leaf), 0);
        let forged = issue(&Authority::from_seed([2; 32]), liars_claims(CertifiedRole::Tof), 0);
        let stations = Vec::from_iter((0..3).map(|index| SystemId(LIAR.0 + index)));
        for &station in &stations {
            let among = if self.rng.chance(0.7) { &self.fabric.tiers[1] } else { &self.fabric.nodes };
            let node = self.rng.pick(among);
            let cable = self.net.add_peer(station, Some(0), node);
            self.net.configure(cable, node, sign_as(&credential));
            let peer = self.net.peer(station);
            (peer.system_id, peer.heard) = (LIAR, Some(Vec::new()));
            peer.enrol(&credential);
        }
        self.net.run_for(secs(3));
        Liar { stations, credential, forged, next_seq: 1 }
    }

    fn lie(&mut self, liar: &mut Liar) {
        let station = self.rng.pick(&liar.stations);
        let heard = self.net.peer(self.rng.pick(&liar.stations)).heard.as_ref().expect("it keeps them");
        let heard = self.rng.choice(heard).cloned();
        match (self.rng.u32(..10), heard) {
            (0, _) => self.lie_in_a_lie(station, liar),
            (1..4, Some(heard)) => self.replay(station, &heard),
            (4..6, _) => self.lie_in_headers(station),
            _ => self.lie_in_a_tie(station, liar),
        }
    }

    fn any_name(&mut self) -> SystemId {
        if self.rng.bool() { LIAR } else { self.rng.pick(&self.fabric.nodes) }
    }

    fn lie_in_a_lie(&mut self, station: SystemId, liar: &Liar) {
        let (name, level) = (self.any_name(), Level(self.rng.pick(&[0, 1, 2, 22, 23, 24, 200])));
        let peer = self.net.peer(station);
        let honest = peer.lie.clone();
        (peer.system_id, peer.level, peer.lie.not_a_ztp_offer) = (name, Some(level), self.rng.bool());
        match self.rng.u32(..4) {
            0 => peer.credential = None,
            1 => peer.show(&liar.forged),
            _ => {}
        }
        self.net.send_lie(station);
        let peer = self.net.peer(station);
        (peer.system_id, peer.level, peer.lie) = (LIAR, Some(Level::LEAF), honest);
        peer.show(&liar.credential);
    }

    /// Sends a LIE or a TIE of another node, with its genuine seal.
    fn replay(&mut self, station: SystemId, heard: &Bytes) {
        let (envelope, peer) = (open(heard), self.net.peer(station));
        let (channel, header) = match decode(heard).content {
            Content::Lie(_) => (Channel::Lie, envelope.header),
            Content::Tie(_) => (
                Channel::Flood,
                OuterHeader { remaining_lifetime: Some(self.rng.pick(&LIFETIMES)), ..peer.outer },
            ),
            _ => return,
        };
        let (mut payload, mut bytes) = (heard[16 + envelope.outer.tag.len()..].to_vec(), Vec::new());
        if self.rng.chance(0.2) {
            let at = self.rng.usize(..payload.len());
            payload[at] ^= 1 << self.rng.u8(..8);
        }
        header.wrap(&mut bytes, peer.outer_key.as_ref(), |out| out.extend(payload));
        self.net.send_bytes(station, channel, bytes);
    }

    /// Claims instances that do not exist, of real TIEs and of invented ones.
    fn lie_in_headers(&mut self, station: SystemId) {
        let held = self.net.ties(self.rng.pick(&self.fabric.nodes));
        let mut headers = BTreeMap::new();
        for tie in self.rng.choose_multiple(held, 10) {
            let id = if self.rng.chance(0.2) { TieId { tie_nr: self.rng.u32(..), ..tie.id } } else { tie.id };
            let seq = SeqNr(tie.seq_nr.0.wrapping_add(self.rng.pick(&LEAPS)));
            let header = rift_proto::wire::TieHeader::new(id, seq);
            headers.insert(id, HeaderWithLifetime { header, remaining_lifetime: self.rng.pick(&LIFETIMES) });
        }
        let headers = headers.into_values().collect();
        if self.rng.bool() {
            self.net.send_tide(station, headers)
        } else {
            self.net.send_tire(station, headers)
        }
    }

    fn lie_in_a_tie(&mut self, station: SystemId, liar: &mut Liar) {
        let (name, level) = (self.any_name(), self.rng.pick(&[0, 0, 0, 0, 1, 22, 23, 24]));
        let direction = self.rng.pick(&[Direction::North, Direction::North, Direction::South]);
        let credential = if self.rng.chance(0.1) { &liar.forged } else { &liar.credential };
        let mut tie = match self.rng.u32(..8) {
            0 => ScriptedTie::certificate(direction, credential, level),
            1..4 => {
                let true_ones = liar.stations.iter().map(|&it| self.net.far_end(it));
                let mut listed = Vec::from_iter(true_ones.filter_map(|id| Some((id, self.net.level(id)?))));
                if self.rng.bool() {
                    listed.push((self.rng.pick(&self.fabric.nodes), self.rng.pick(&[0, 1, 22, 23, 24])));
                }
                ScriptedTie::node(direction, name, level, &listed)
                    .named(&format!("node-{:x}", self.any_name().0))
            }
            4 => route(ScriptedTie::prefixes(direction, name, level)),
            _ => {
                let keys = (0..self.rng.u32(..3)).map(|_| key(self.rng.pick(&[0, 0, 0, 1, 2])));
                keys.fold(ScriptedTie::keys(direction, name, level), |tie, key| tie.with(key, "lie"))
            }
        };
        liar.next_seq += 1;
        (tie.seq, tie.lifetime) = (liar.next_seq, self.rng.pick(&LIFETIMES[2..]));
        if name != LIAR {
            tie.seq = self.rng.u64(..);
        }
        let peer = self.net.peer(station);
        peer.credential = Some(credential.clone()).filter(|_| self.rng.chance(0.9));
        self.net.send_tie(station, &tie);
        self.net.peer(station).credential = Some(liar.credential.clone());
    }
}

fn route(mut tie: ScriptedTie) -> ScriptedTie {
    let attributes = PrefixAttributes {
        metric: 1,
        tags: None,
        monotonic_clock: None,
        loopback: false,
        directly_attached: true,
        from_link: None,
        label: None,
    };
    if let Element::Prefixes(element) = &mut tie.element {
        element.prefixes.0.push((IpPrefix::Ipv4prefix(Ipv4Prefix { address: 0, prefixlen: 0 }), attributes));
    }
    tie
}

impl Network {
    fn far_end(&self, station: SystemId) -> SystemId {
        let port = self.ports_of(station)[0];
        self.cables[port.cable.0].plugs[1 - port.plug].station
    }

    /// The KV TIEs that each node holds of its own.
    fn own_key_ties(&self) -> BTreeMap<TieId, SeqNr> {
        let own = |id| self.ties(id).into_iter().filter(move |tie| tie.id.originator == id && tie.keys > 0);
        self.running().flat_map(|it| own(it.0)).map(|tie| (tie.id, tie.seq_nr)).collect()
    }

    fn check_unharmed(&self, since: rift_proto::Time) -> Result<()> {
        for (id, host, node) in self.running() {
            let notices =
                host.watchers.iter().flat_map(|watcher| &watcher.notices).filter(|it| it.at > since);
            let lasting = node
                .view()
                .entries(EVERYTHING, None)
                .filter(|it| it.origin() == LIAR)
                .map(|it| it.key())
                .collect::<Vec<_>>();
            let strange = notices.map(|it| it.position.key).chain(lasting).find(|&key| key != granted_key());
            ensure!(strange.is_none(), "{id:?} has seen {strange:?} change");

            let is_harm = |event: &&Event| match event {
                Event::AdjacencyUp { neighbor, .. } | Event::AdjacencyDown { neighbor, .. } => {
                    neighbor.system_id != LIAR
                }
                event => matches!(event, Event::LevelChanged { .. }),
            };
            let harm = host.events.iter().find(is_harm);
            ensure!(harm.is_none(), "{id:?} reports {harm:?}");

            for known in node.fabric().known_nodes(None) {
                let name = format!("node-{:x}", known.system_id.0);
                let is_true = match known.system_id {
                    LIAR => known.is_leaf && known.level < Level::TOP_OF_FABRIC,
                    other => {
                        self.hosts.contains_key(&other) && known.level.0 == self.level(other).unwrap_or(0)
                    }
                };
                ensure!(is_true && known.name == Some(&name), "{id:?} knows of {known:?}");
            }
            let has_content = |tie: &rift_proto::TieStatus| tie.state == rift_proto::TieState::Current;
            let routes =
                self.ties(id).into_iter().filter(has_content).find(|it| it.id.tietype == TieType::PREFIX);
            ensure!(routes.is_none(), "{id:?} holds {routes:?}");

            let twins = self.problems_of(id, ProblemKind::DuplicateSystemId);
            ensure!(twins.iter().all(|it| it.system_id == Some(LIAR)), "{id:?} has {twins:?}");
        }
        self.check_views()
    }
}
