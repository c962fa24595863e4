//! The small fabrics that most tests start from, and the names that they all use.

pub use rift_kv_tests::sim::{Captured, Network, Noise, ScriptedTie, WEEK, key, millis, secs};
pub use rift_proto::Direction::{North, South};
pub use rift_proto::wire::{TieId, TieType};
pub use rift_proto::{Direction, Event, Filter, Key, KeyTarget, Level, LinkState, Removal, Role, SystemId};

pub const LEAF: SystemId = SystemId(0x11);
pub const LEAF_2: SystemId = SystemId(0x12);
pub const SPINE: SystemId = SystemId(0x21);
pub const SPINE_2: SystemId = SystemId(0x22);
pub const TOF: SystemId = SystemId(0x31);
pub const TOF_2: SystemId = SystemId(0x32);
/// Scripted.
pub const PEER: SystemId = SystemId(0x91);
pub const PEER_2: SystemId = SystemId(0x92);

/// A settled fabric with these cables and empty records. Spines are at level 23.
pub fn fabric(cables: &[(SystemId, SystemId)]) -> Network {
    let mut net = Network::default();
    let nodes: std::collections::BTreeSet<_> = cables.iter().flat_map(|&(a, b)| [a, b]).collect();
    for id in nodes {
        let role = match id.0 >> 4 & 0xf {
            1 => Role::Leaf,
            2 => Role::Fixed(Level(23)),
            _ => Role::TopOfFabric,
        };
        net.add_node(id, role);
    }
    cables.iter().for_each(|&(a, b)| _ = net.connect(a, b));
    net.settle();
    net.clear_records();
    net
}

pub fn chain() -> Network {
    fabric(&[(LEAF, SPINE), (SPINE, TOF)])
}

/// One leaf and one ToF, with two spines between them.
pub fn diamond() -> Network {
    fabric(&[(LEAF, SPINE), (LEAF, SPINE_2), (SPINE, TOF), (SPINE_2, TOF)])
}

pub fn lone(id: SystemId, role: Role) -> Network {
    let mut net = Network::default();
    net.add_node(id, role);
    net
}

/// `SPINE` at level 23, adjacent to `PEER` at this level.
pub fn spine_with_peer(level: u8) -> Network {
    let mut net = lone(SPINE, Role::Fixed(Level(23)));
    net.join_peer(PEER, level, SPINE);
    net.clear_records();
    net
}

/// `PEER` as a leaf, under `SPINE` and `TOF`.
pub fn chain_over_peer() -> Network {
    let mut net = fabric(&[(SPINE, TOF)]);
    net.join_peer(PEER, 0, SPINE);
    net.clear_records();
    net
}

/// The peer sends a TIE, and the fabric has time to pass it on.
pub fn flood(net: &mut Network, peer: SystemId, tie: &ScriptedTie) {
    net.send_tie(peer, tie);
    net.run_for(millis(100));
}

/// The latest TIE in which `from` sent this key.
#[track_caller]
pub fn tie_with(net: &Network, from: SystemId, key: Key) -> &Captured {
    net.log().iter().rfind(|packet| packet.from == from && packet.carries(key)).expect("the key was not sent")
}

/// A TIE that a node sent, for a peer to send or to name.
pub fn echo(packet: &Captured) -> ScriptedTie {
    let tie = packet.tie().expect("not a TIE");
    ScriptedTie {
        id: tie.header.tieid,
        seq: tie.header.seq_nr.0,
        lifetime: packet.outer.remaining_lifetime.unwrap(),
        level: packet.packet.header.level,
        element: tie.element.clone(),
    }
}

pub fn copies_sent(net: &Network, from: SystemId, to: SystemId, id: TieId) -> usize {
    net.sent(from, to).filter(|packet| packet.tie_id() == Some(id)).count()
}

/// What a watcher was told about one key: each value as text, and `-` for each delete.
pub fn story(net: &Network, watch: rift_kv_tests::sim::WatchId, key: Key) -> Vec<String> {
    let notices = net.notices(watch).iter().filter(|notice| notice.position.key == key);
    let text = |value: &Vec<u8>| String::from_utf8_lossy(value).trim_end().to_owned();
    notices.map(|notice| notice.value.as_ref().map_or("-".into(), text)).collect()
}

/// `text`, padded with spaces.
pub fn padded(text: &str, len: usize) -> String {
    format!("{text:len$}")
}

/// Publishes keys that fill one North TIE each.
pub fn put_bulk(net: &mut Network, node: SystemId, ties: u32) {
    (1000..1000 + ties).for_each(|number| net.put_north(node, key(number), padded("bulk", 1024)));
}

#[track_caller]
pub fn assert_shows(found: Option<String>, expected: &str) {
    assert_eq!(found.as_deref().map(str::trim_end), Some(expected));
}

/// Lets the network settle, then checks that it sends nothing but LIEs and TIDEs.
#[track_caller]
pub fn assert_goes_quiet(net: &mut Network) {
    net.run_for(secs(20));
    let before = net.traffic();
    net.run_for(secs(30));
    assert_eq!((net.traffic().ties, net.traffic().tires), (before.ties, before.tires));
}
