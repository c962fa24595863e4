//! The fabrics and measures that the tests of the table share.

use rift_kv_tests::sim::{Clos, Limit, TableNotice, Way};
use rift_proto::wire::{MESSAGE_KEY, TableMessage, TableRecord};
use rift_proto::{Hold, NodeConfig, Time};

use crate::fabrics::*;

pub const CLOS: Clos = Clos { tofs: 2, pods: 2, spines_per_pod: 2, leaves_per_pod: 2 };
pub const NEAR: SystemId = Clos::leaf(0, 0);
pub const BESIDE: SystemId = Clos::leaf(0, 1);
pub const FAR: SystemId = Clos::leaf(1, 0);
pub const FAR_PARENTS: [SystemId; 2] = [Clos::spine(1, 0), Clos::spine(1, 1)];

pub fn pod(number: usize) -> [SystemId; 4] {
    [Clos::leaf(number, 0), Clos::leaf(number, 1), Clos::spine(number, 0), Clos::spine(number, 1)]
}

pub fn nodes() -> Vec<SystemId> {
    [&pod(0)[..], &pod(1), &[Clos::tof(0), Clos::tof(1)]].concat()
}

pub fn clos(adjust: impl Fn(&mut NodeConfig)) -> Network {
    let mut net = Network::default();
    CLOS.build(&mut net, adjust);
    net.settle();
    net
}

/// Every node publishes `from`, with its ID for a value.
pub fn busy_clos() -> Network {
    let mut net = clos(|_| {});
    nodes().into_iter().for_each(|id| _ = net.table_put(id, "from", id.to_string()));
    net.settle();
    net
}

pub fn notices_since(net: &Network, at: SystemId, start: Time) -> Vec<TableNotice> {
    net.table_notices(at).iter().filter(|notice| notice.at >= start).cloned().collect()
}

pub fn shown(net: &Network, at: SystemId) -> usize {
    net.node(at).table().view().entry_count()
}

pub fn names(prefix: &str, count: usize) -> impl Iterator<Item = String> {
    (0..count).map(move |number| format!("{prefix}/{number}"))
}

pub fn put_entries(net: &mut Network, id: SystemId, prefix: &str, count: usize) {
    names(prefix, count).for_each(|name| _ = net.table_put(id, &name, [b'v'; 64]));
}

pub fn holding(prefixes: &[&str]) -> Hold {
    Hold { prefixes: prefixes.iter().map(|prefix| prefix.parse().unwrap()).collect(), ..Hold::default() }
}

pub fn police(net: &mut Network, id: SystemId, way: Way) {
    net.limit(id, way, Limit::Policer { rate: 600, burst: 60 });
}

/// The bytes of pages in the log that went to a station which `is_counted` picks, but for those of notes.
pub fn page_bytes(net: &Network, is_counted: impl Fn(SystemId) -> bool) -> u64 {
    let keys = net.log().iter().filter(|packet| is_counted(packet.to)).flat_map(Captured::keys);
    let messages = keys.filter(|key| key.0 == MESSAGE_KEY).filter_map(|key| key.1.value.as_ref());
    let length = |record| match record {
        TableRecord::Transfer(start) if !start.offer.stream.topic.starts_with('\u{1}') => start.length,
        _ => 0,
    };
    messages.flat_map(|value| TableMessage::decode(&value.0).unwrap().records).map(length).sum()
}
