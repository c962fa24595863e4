//! What a neighbour may send.

use arbitrary::Arbitrary;
use rift_proto::wire::*;
use rift_proto::{Channel, TieStatus};

use crate::records::{Conversation, Numbering, Record};
use crate::values::{Height, Id, KeyBits, Lifetime, ME, Name, Port, Sequence, Target, Value};

const WEEK: u32 = 604_800;
const CAPABILITIES: NodeCapabilities = NodeCapabilities {
    protocol_minor_version: 0,
    flood_reduction: true,
    hierarchy_indications: Some(Hierarchy::LEAF_TO_LEAF),
};

#[derive(Arbitrary, Debug)]
pub enum Message {
    /// A proper LIE, but for these.
    Lie(Vec<Quirk>),
    /// The neighbour's own Node TIE, which lists the node.
    Introduction {
        is_north: bool,
    },
    Tie {
        header: Header,
        level: Option<Height>,
        body: Body,
    },
    Tide {
        range: Option<(Name, Name)>,
        headers: Vec<Header>,
        is_sorted: bool,
    },
    /// A TIDE of all that the node holds.
    Agreement,
    Tire(Vec<Header>),
    /// A TIRE for all that the node holds, and for its messages.
    Acknowledgement,
    /// A message of the table, in the session that the LIEs have opened.
    Table(Numbering, Vec<Record>),
}

#[derive(Arbitrary, Debug)]
pub enum Quirk {
    Sender(Id),
    Level(Option<Height>),
    Reflects(Option<Id>),
    LocalId(u8),
    HoldTime(u8),
    Mtu(u32),
    NotAnOffer,
    NotARepeater,
    TooQuickly,
    /// The LIE of a rift-kvd that has no session yet, or of another implementation.
    NoSession {
        is_rift_kvd: bool,
    },
}

#[derive(Arbitrary, Debug)]
pub struct Header {
    name: Name,
    sequence: Sequence,
    lifetime: Lifetime,
}

#[derive(Arbitrary, Debug)]
pub enum Body {
    Keys(Vec<(KeyBits, Option<Value>, Option<Target>)>),
    Node(Height, Vec<(Id, Height)>),
    Prefixes,
    Unknown,
}

/// What a neighbour knows when it composes a packet.
pub struct Sender<'a> {
    pub port: Port,
    /// The level at which the node is meant to be.
    pub node_level: Level,
    pub held: &'a [TieStatus],
    pub conversation: &'a mut Conversation,
}

impl Message {
    pub fn channel(&self) -> Channel {
        if matches!(self, Message::Lie(_)) { Channel::Lie } else { Channel::Flood }
    }
}

impl Sender<'_> {
    /// The packet and, if it is a TIE, its lifetime.
    pub fn compose(&mut self, message: &Message) -> (Packet, Option<u32>) {
        let (id, own_level) = (self.port.neighbor(), self.port.level(self.node_level));
        let plain = |content| (Packet::new(id, Some(own_level), content), None);
        let tie = |header: TieHeader, lifetime, level, element| {
            let content = Content::Tie(TiePacket { header, element });
            (Packet::new(header.tieid.originator, Some(level), content), Some(lifetime))
        };
        match message {
            Message::Lie(quirks) => (self.lie(quirks), None),
            Message::Introduction { is_north } => {
                let direction = if *is_north { Direction::North } else { Direction::South };
                let name = TieId { direction, originator: id, tietype: TieType::NODE, tie_nr: 1 };
                let element = node_element(own_level, [(ME, self.node_level)]);
                tie(self.header(name, Sequence::Next), WEEK, own_level, element)
            }
            Message::Tie { header, level, body } => {
                let HeaderWithLifetime { header, remaining_lifetime } = self.listed(header);
                tie(header, remaining_lifetime, level.map_or(own_level, Into::into), body.element())
            }
            Message::Tide { range, headers, is_sorted } => {
                let mut headers: Vec<_> = headers.iter().map(|header| self.listed(header)).collect();
                if *is_sorted {
                    headers.sort_by_key(|listed| listed.header.tieid);
                }
                let ends = |(start, end): (Name, Name)| (start.tie_id(self.port), end.tie_id(self.port));
                plain(tide(range.map_or((TieId::MIN, TieId::MAX), ends), headers))
            }
            Message::Agreement => plain(tide((TieId::MIN, TieId::MAX), self.all_held())),
            Message::Tire(headers) => plain(tire(headers.iter().map(|it| self.listed(it)).collect())),
            Message::Acknowledgement => {
                let messages = std::mem::take(&mut self.conversation.unacknowledged);
                plain(tire([self.all_held(), messages].concat()))
            }
            Message::Table(numbering, records) => {
                let message = self.conversation.compose(id, *numbering, records);
                let tie_nr = MESSAGE_TIES | message.number as u32 & 0xff_ffff;
                let name = TieId {
                    direction: Direction::North,
                    originator: id,
                    tietype: TieType::KEY_VALUE,
                    tie_nr,
                };
                let content = KeyValueContent { targets: None, value: Some(Binary(message.encode().into())) };
                let element =
                    Element::Keyvalues(KeyValueElement { keyvalues: Map(vec![(MESSAGE_KEY, content)]) });
                tie(TieHeader::new(name, SeqNr(1)), 1, own_level, element)
            }
        }
    }

    fn header(&self, id: TieId, sequence: Sequence) -> TieHeader {
        let held = self.held.iter().find(|held| held.id == id);
        TieHeader::new(id, sequence.after(held.map_or(SeqNr(0), |held| held.seq_nr)))
    }

    fn listed(&self, Header { name, sequence, lifetime }: &Header) -> HeaderWithLifetime {
        let header = self.header(name.tie_id(self.port), *sequence);
        HeaderWithLifetime { header, remaining_lifetime: (*lifetime).into() }
    }

    fn all_held(&self) -> Vec<HeaderWithLifetime> {
        let listed = |held: &TieStatus| HeaderWithLifetime {
            header: TieHeader::new(held.id, held.seq_nr),
            remaining_lifetime: held.remaining_lifetime,
        };
        self.held.iter().map(listed).collect()
    }

    fn lie(&self, quirks: &[Quirk]) -> Packet {
        let (mut sender, mut level) = (self.port.neighbor(), Some(self.port.level(self.node_level)));
        let reflection = |originator| Reflection { originator, remote_id: self.port.link() };
        let mut lie = Lie {
            name: None,
            local_id: self.port.link(),
            flood_port: DEFAULT_FLOOD_PORT,
            link_mtu_size: DEFAULT_MTU,
            link_bandwidth: 100,
            neighbor: Some(reflection(ME)),
            pod: 0,
            node_capabilities: CAPABILITIES,
            link_capabilities: None,
            // So that an adjacency outlasts all pauses but the longest.
            holdtime: u16::MAX,
            label: None,
            not_a_ztp_offer: false,
            you_are_flood_repeater: true,
            you_are_sending_too_quickly: false,
            instance_name: None,
            rift_kvd: Some(RiftKvdFields {
                table_session: self.conversation.session(),
                ..Default::default()
            }),
            fabric_id: 1,
        };
        for quirk in quirks {
            match *quirk {
                Quirk::Sender(id) => sender = id.into(),
                Quirk::Level(height) => level = height.map(Into::into),
                Quirk::Reflects(id) => lie.neighbor = id.map(|id| reflection(id.into())),
                Quirk::LocalId(id) => lie.local_id = LinkId(id.into()),
                Quirk::HoldTime(seconds) => lie.holdtime = seconds.into(),
                Quirk::Mtu(mtu) => lie.link_mtu_size = mtu,
                Quirk::NotAnOffer => lie.not_a_ztp_offer = true,
                Quirk::NotARepeater => lie.you_are_flood_repeater = false,
                Quirk::TooQuickly => lie.you_are_sending_too_quickly = true,
                Quirk::NoSession { is_rift_kvd } => lie.rift_kvd = is_rift_kvd.then(RiftKvdFields::default),
            }
        }
        Packet::new(sender, level, Content::Lie(lie))
    }
}

impl Body {
    fn element(&self) -> Element {
        match self {
            Body::Keys(entries) => {
                let entries = entries.iter().map(|&(bits, value, target)| {
                    let value = value.map(|value| Binary(value.bytes().into()));
                    (bits.into(), KeyValueContent { targets: target.map(Into::into), value })
                });
                Element::Keyvalues(KeyValueElement { keyvalues: Map(entries.collect()) })
            }
            Body::Node(level, neighbors) => {
                node_element((*level).into(), neighbors.iter().map(|&(id, level)| (id.into(), level.into())))
            }
            Body::Prefixes => Element::Prefixes(PrefixElement { prefixes: Map(Vec::new()) }),
            Body::Unknown => Element::Unknown,
        }
    }
}

fn node_element(level: Level, neighbors: impl IntoIterator<Item = (SystemId, Level)>) -> Element {
    let describe = |(id, level)| (id, NodeNeighbor { level, cost: 1, link_ids: None, bandwidth: 100 });
    Element::Node(NodeElement {
        level,
        neighbors: Map(neighbors.into_iter().map(describe).collect()),
        capabilities: CAPABILITIES,
        flags: None,
        name: None,
        pod: None,
        startup_time: None,
        miscabled_links: None,
        same_plane_tofs: None,
        certificate: None,
        fabric_id: 1,
    })
}

fn tide((start, end): (TieId, TieId), headers: Vec<HeaderWithLifetime>) -> Content {
    Content::Tide(Tide { start_range: start.into(), end_range: end.into(), headers })
}

fn tire(headers: Vec<HeaderWithLifetime>) -> Content {
    Content::Tire(Tire { headers: Set(headers) })
}
