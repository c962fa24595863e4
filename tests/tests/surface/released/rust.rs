//! Written by `record_rust.py`. It fails to compile if a released name changes.
#![allow(dead_code, unused, clippy::all)]

const _: () = { fn f(v: rift_proto::Candidate) { match v {
    rift_proto::Candidate { entry: f0, level: f1, verdict: f2, sent_to: f3, .. } => { let _: rift_proto::Entry = f0; let _: std::option::Option<rift_proto::Level> = f1; let _: rift_proto::Verdict = f2; let _: std::vec::Vec<rift_proto::SystemId> = f3; }
} } };
const _: () = { fn f() where rift_proto::Candidate: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Change) { match v {
    rift_proto::Change { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::Change) { let _: rift_proto::Position = rift_proto::Change::position(a0); } };
const _: () = { fn f() where rift_proto::Change: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Channel) { match v {
    rift_proto::Channel::Lie => { }
    rift_proto::Channel::Flood => { }
} } };
const _: () = { fn f() where rift_proto::Channel: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Counters) { match v {
    rift_proto::Counters { received: f0, sent: f1, retransmissions: f2, dropped: f3, .. } => { let _: rift_proto::PacketCounts = f0; let _: rift_proto::PacketCounts = f1; let _: u64 = f2; let _: std::collections::BTreeMap<&'static str, u64> = f3; }
} } };
const _: () = { fn f() where rift_proto::Counters: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<'a>(v: rift_proto::Datagram<'a>) { match v {
    rift_proto::Datagram { link: f0, channel: f1, source: f2, ttl: f3, bytes: f4 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::Channel = f1; let _: std::net::IpAddr = f2; let _: u8 = f3; let _: &'a [u8] = f4; }
} } };

const _: () = { fn f(v: rift_proto::Destination) { match v {
    rift_proto::Destination::Lie => { }
    rift_proto::Destination::Flood { 0: f0 } => { let _: std::net::SocketAddr = f0; }
} } };
const _: () = { fn f() where rift_proto::Destination: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Direction) { match v {
    rift_proto::Direction::South => { }
    rift_proto::Direction::North => { }
} } };
const _: () = { fn f(a0: rift_proto::Direction) { let _: &'static str = rift_proto::Direction::as_str(a0); } };
const _: () = { fn f() where rift_proto::Direction: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f(v: rift_proto::DropReason) { match v {
    rift_proto::DropReason::Malformed { 0: f0 } => { let _: rift_proto::wire::DecodeError = f0; }
    rift_proto::DropReason::Ttl { 0: f0 } => { let _: u8 = f0; }
    rift_proto::DropReason::Nonce { here: f0, there: f1 } => { let _: u16 = f0; let _: u16 = f1; }
    rift_proto::DropReason::OuterFingerprint { 0: f0 } => { let _: rift_proto::wire::AuthError = f0; }
    rift_proto::DropReason::OriginFingerprint { 0: f0 } => { let _: rift_proto::wire::AuthError = f0; }
    rift_proto::DropReason::NoAdjacency => { }
    rift_proto::DropReason::WrongPort => { }
    rift_proto::DropReason::WrongSender { 0: f0 } => { let _: rift_proto::SystemId = f0; }
    rift_proto::DropReason::UnsortedTide => { }
    rift_proto::DropReason::NoLevel => { }
    rift_proto::DropReason::IllegalKey { 0: f0, 1: f1 } => { let _: u32 = f0; let _: rift_proto::KeyError = f1; }
    rift_proto::DropReason::LsdbLimit { 0: f0 } => { let _: usize = f0; }
    rift_proto::DropReason::OriginatorLimit { 0: f0 } => { let _: usize = f0; }
    _ => { }
} } };
const _: () = { fn f(a0: &rift_proto::DropReason) { let _: &'static str = rift_proto::DropReason::label(a0); } };
const _: () = { fn f() where rift_proto::DropReason: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::convert::From<rift_proto::wire::DecodeError> + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Entry) { match v {
    rift_proto::Entry { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: rift_proto::Key = rift_proto::Entry::key(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: rift_proto::Direction = rift_proto::Entry::direction(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: rift_proto::SystemId = rift_proto::Entry::origin(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: &[u8] = rift_proto::Entry::value(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: rift_proto::KeyTarget = rift_proto::Entry::mask(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: bool = rift_proto::Entry::in_transit(a0); } };
const _: () = { fn f(a0: &rift_proto::Entry) { let _: rift_proto::Position = rift_proto::Entry::position(a0); } };
const _: () = { fn f() where rift_proto::Entry: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Event) { match v {
    rift_proto::Event::AdjacencyUp { link: f0, neighbor: f1 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::Neighbor = f1; }
    rift_proto::Event::AdjacencyDown { link: f0, neighbor: f1, reason: f2 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::Neighbor = f1; let _: rift_proto::Rejection = f2; }
    rift_proto::Event::NeighborRejected { link: f0, neighbor: f1, reason: f2 } => { let _: rift_proto::LinkId = f0; let _: std::option::Option<rift_proto::Neighbor> = f1; let _: rift_proto::Rejection = f2; }
    rift_proto::Event::LevelChanged { from: f0, to: f1 } => { let _: std::option::Option<rift_proto::Level> = f0; let _: std::option::Option<rift_proto::Level> = f1; }
    rift_proto::Event::PacketDropped { link: f0, reason: f1 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::DropReason = f1; }
    rift_proto::Event::TieDiscarded { link: f0, id: f1, reason: f2 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::wire::TieId = f1; let _: rift_proto::DropReason = f2; }
    rift_proto::Event::NorthTargetIgnored { id: f0 } => { let _: rift_proto::wire::TieId = f0; }
    rift_proto::Event::SplitBrain { key: f0, winner: f1, loser: f2, keys: f3 } => { let _: rift_proto::Key = f0; let _: rift_proto::SystemId = f1; let _: rift_proto::SystemId = f2; let _: usize = f3; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::Event: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Filter) { match v {
    rift_proto::Filter { prefix: f0, direction: f1, origin: f2, transit: f3 } => { let _: std::option::Option<rift_proto::Prefix> = f0; let _: std::option::Option<rift_proto::Direction> = f1; let _: std::option::Option<rift_proto::SystemId> = f2; let _: bool = f3; }
} } };
const _: () = { fn f(a0: &rift_proto::Filter, a1: &rift_proto::Entry) { let _: bool = rift_proto::Filter::matches(a0, a1); } };
const _: () = { fn f<'a>(a0: &rift_proto::Filter, a1: &'a rift_proto::Change) { let _: std::option::Option<rift_proto::WatchEvent<'a>> = rift_proto::Filter::event(a0, a1); } };
const _: () = { fn f() where rift_proto::Filter: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Key) { match v {
    rift_proto::Key { .. } => { }
} } };
const _: () = { fn f(a0: u32) { let _: std::result::Result<rift_proto::Key, rift_proto::KeyError> = rift_proto::Key::new(a0); } };
const _: () = { fn f(a0: u16) { let _: std::result::Result<rift_proto::Key, rift_proto::KeyError> = rift_proto::Key::tie_break(a0); } };
const _: () = { fn f(a0: rift_proto::Key) { let _: bool = rift_proto::Key::is_tie_break(a0); } };
const _: () = { fn f(a0: rift_proto::Key) { let _: u32 = rift_proto::Key::bits(a0); } };
const _: () = { fn f() where rift_proto::Key: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::convert::TryFrom<rift_proto::Prefix> + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f(v: rift_proto::KeyError) { match v {
    rift_proto::KeyError::Zero { 0: f0 } => { let _: rift_proto::KeyPart = f0; }
    rift_proto::KeyError::OutOfRange { 0: f0, 1: f1 } => { let _: rift_proto::KeyPart = f0; let _: std::string::String = f1; }
    rift_proto::KeyError::Incomplete { 0: f0 } => { let _: rift_proto::Prefix = f0; }
    rift_proto::KeyError::Malformed { 0: f0 } => { let _: std::string::String = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::KeyError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::KeyPart) { match v {
    rift_proto::KeyPart::Type => { }
    rift_proto::KeyPart::Identifier => { }
    rift_proto::KeyPart::SubType => { }
    rift_proto::KeyPart::SubIdentifier => { }
} } };
const _: () = { fn f() where rift_proto::KeyPart: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::fmt::Display + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::KeyTarget) { match v {
    rift_proto::KeyTarget { 0: f0 } => { let _: u64 = f0; }
} } };
const _: () = { fn f() { let _: rift_proto::KeyTarget = rift_proto::KeyTarget::ALL; } };
const _: () = { fn f() { let _: rift_proto::KeyTarget = rift_proto::KeyTarget::LEAVES; } };
const _: () = { fn f(a0: rift_proto::SystemId) { let _: rift_proto::KeyTarget = rift_proto::KeyTarget::of(a0); } };
const _: () = { fn f(a0: impl std::iter::IntoIterator<Item = rift_proto::SystemId>) { let _: rift_proto::KeyTarget = rift_proto::KeyTarget::of_group(a0); } };
const _: () = { fn f(a0: rift_proto::KeyTarget, a1: rift_proto::SystemId, a2: bool) { let _: bool = rift_proto::KeyTarget::matches(a0, a1, a2); } };
const _: () = { fn f() where rift_proto::KeyTarget: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::default::Default + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f<'a>(v: rift_proto::KnownNode<'a>) { match v {
    rift_proto::KnownNode { system_id: f0, name: f1, level: f2, reachable: f3, is_leaf: f4, neighbors: f5, .. } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<&'a str> = f1; let _: rift_proto::Level = f2; let _: bool = f3; let _: bool = f4; let _: &'a [rift_proto::SystemId] = f5; }
} } };

const _: () = { fn f(v: rift_proto::Level) { match v {
    rift_proto::Level { 0: f0 } => { let _: u8 = f0; }
} } };
const _: () = { fn f() { let _: rift_proto::Level = rift_proto::Level::LEAF; } };
const _: () = { fn f() { let _: rift_proto::Level = rift_proto::Level::TOP_OF_FABRIC; } };
const _: () = { fn f() where rift_proto::Level: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::LinkConfig) { match v {
    rift_proto::LinkConfig { mtu: f0, flood_port: f1, lie_interval: f2, hold_time: f3, accept_any_ttl: f4, outer_keys: f5, .. } => { let _: u32 = f0; let _: u16 = f1; let _: std::time::Duration = f2; let _: u16 = f3; let _: bool = f4; let _: rift_proto::wire::Keyring = f5; }
} } };
const _: () = { fn f() where rift_proto::LinkConfig: std::clone::Clone + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::LinkId) { match v {
    rift_proto::LinkId { 0: f0 } => { let _: u32 = f0; }
} } };
const _: () = { fn f() where rift_proto::LinkId: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::LinkState) { match v {
    rift_proto::LinkState::OneWay => { }
    rift_proto::LinkState::TwoWay => { }
    rift_proto::LinkState::ThreeWay => { }
    rift_proto::LinkState::MultipleNeighborsWait => { }
} } };
const _: () = { fn f(a0: rift_proto::LinkState) { let _: &'static str = rift_proto::LinkState::as_str(a0); } };
const _: () = { fn f() where rift_proto::LinkState: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::LinkStatus) { match v {
    rift_proto::LinkStatus { id: f0, state: f1, neighbor: f2, last_error: f3, flood_address: f4, up_since: f5, queued_ties: f6, .. } => { let _: rift_proto::LinkId = f0; let _: rift_proto::LinkState = f1; let _: std::option::Option<rift_proto::Neighbor> = f2; let _: std::option::Option<rift_proto::Rejection> = f3; let _: std::option::Option<std::net::SocketAddr> = f4; let _: std::option::Option<rift_proto::Time> = f5; let _: usize = f6; }
} } };
const _: () = { fn f() where rift_proto::LinkStatus: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::LsdbSize) { match v {
    rift_proto::LsdbSize { ties: f0, bytes: f1, .. } => { let _: usize = f0; let _: usize = f1; }
} } };
const _: () = { fn f() where rift_proto::LsdbSize: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f() { let _: usize = rift_proto::MAX_NAME_LEN; } };

const _: () = { fn f(v: rift_proto::Neighbor) { match v {
    rift_proto::Neighbor { system_id: f0, name: f1, level: f2, side: f3, .. } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<std::string::String> = f1; let _: std::option::Option<rift_proto::Level> = f2; let _: std::option::Option<rift_proto::Side> = f3; }
} } };
const _: () = { fn f() where rift_proto::Neighbor: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Node) { match v {
    rift_proto::Node { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::SystemId = rift_proto::Node::system_id(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: std::option::Option<rift_proto::Level> = rift_proto::Node::level(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: bool = rift_proto::Node::converged(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::LinkStatus>) {} is(rift_proto::Node::links(a0)); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: std::option::Option<rift_proto::SystemId>) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::KnownNode<'x>>) {} is(rift_proto::Node::known_nodes(a0, a1)); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::SystemId) { let _: std::option::Option<rift_proto::KnownNode<'_>> = rift_proto::Node::known_node(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: std::option::Option<rift_proto::wire::TieId>, a2: usize, a3: rift_proto::Time) { let _: std::vec::Vec<rift_proto::TieStatus> = rift_proto::Node::ties(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::LsdbSize = rift_proto::Node::lsdb_size(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: &rift_proto::Counters = rift_proto::Node::counters(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Datagram<'_>, a2: rift_proto::Time) { let _: () = rift_proto::Node::handle_datagram(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Time, a2: &mut std::vec::Vec<u8>) { let _: std::option::Option<rift_proto::Transmit> = rift_proto::Node::poll_transmit(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: usize = rift_proto::Node::max_value_size(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key, a3: &[u8], a4: rift_proto::KeyTarget) { let _: std::result::Result<(), rift_proto::PutError> = rift_proto::Node::check_put(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key, a3: &[u8], a4: rift_proto::KeyTarget) { let _: std::result::Result<(), rift_proto::PutError> = rift_proto::Node::put(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key, a3: &[u8], a4: rift_proto::KeyTarget) { let _: std::result::Result<(), rift_proto::PutError> = rift_proto::Node::restore(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key, a3: rift_proto::Removal) { let _: bool = rift_proto::Node::delete(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key) { let _: bool = rift_proto::Node::is_published(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Direction, a2: std::ops::RangeInclusive<u32>) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::Key>) {} is(rift_proto::Node::published(a0, a1, a2)); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: usize = rift_proto::Node::published_count(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: std::sync::Arc<rift_proto::View> = rift_proto::Node::view(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::ViewReader = rift_proto::Node::view_reader(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: std::option::Option<rift_proto::Change> = rift_proto::Node::poll_change(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Key) { let _: std::vec::Vec<rift_proto::Candidate> = rift_proto::Node::explain(a0, a1); } };
const _: () = { fn f(a0: rift_proto::NodeConfig, a1: rift_proto::Time) { let _: rift_proto::Node = rift_proto::Node::new(a0, a1); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::LinkId, a2: rift_proto::LinkConfig, a3: rift_proto::Time) { let _: () = rift_proto::Node::add_link(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::LinkId, a2: &str, a3: rift_proto::Time) { let _: () = rift_proto::Node::remove_link(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::LinkId, a2: rift_proto::Time) { let _: () = rift_proto::Node::say_goodbye(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::wire::Keyring, a2: rift_proto::Time) { let _: () = rift_proto::Node::set_origin_keys(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Time) { let _: () = rift_proto::Node::handle_timeout(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::Time = rift_proto::Node::poll_timeout(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: std::option::Option<rift_proto::Event> = rift_proto::Node::poll_event(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Time) { let _: () = rift_proto::Node::commit(a0, a1); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Time) { let _: () = rift_proto::Node::select(a0, a1); } };
const _: () = { fn f() where rift_proto::Node: std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::NodeConfig) { match v {
    rift_proto::NodeConfig { system_id: f0, name: f1, role: f2, overload: f3, max_tie_size: f4, tie_break_key: f5, flood_reduction: f6, max_lsdb_bytes: f7, max_originator_bytes: f8, origin_keys: f9, seed: f10, .. } => { let _: rift_proto::SystemId = f0; let _: std::string::String = f1; let _: rift_proto::Role = f2; let _: bool = f3; let _: usize = f4; let _: std::option::Option<rift_proto::Key> = f5; let _: bool = f6; let _: usize = f7; let _: usize = f8; let _: rift_proto::wire::Keyring = f9; let _: u64 = f10; }
} } };
const _: () = { fn f(a0: rift_proto::SystemId, a1: &str) { let _: rift_proto::NodeConfig = rift_proto::NodeConfig::new(a0, a1); } };
const _: () = { fn f() where rift_proto::NodeConfig: std::clone::Clone + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::PacketCounts) { match v {
    rift_proto::PacketCounts { lie: f0, tie: f1, tide: f2, tire: f3, .. } => { let _: u64 = f0; let _: u64 = f1; let _: u64 = f2; let _: u64 = f3; }
} } };
const _: () = { fn f() where rift_proto::PacketCounts: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::ParseError) { match v {
    rift_proto::ParseError { .. } => { }
} } };
const _: () = { fn f() where rift_proto::ParseError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Position) { match v {
    rift_proto::Position { key: f0, origin: f1 } => { let _: rift_proto::Key = f0; let _: std::option::Option<rift_proto::SystemId> = f1; }
} } };
const _: () = { fn f() where rift_proto::Position: std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Prefix) { match v {
    rift_proto::Prefix { .. } => { }
} } };
const _: () = { fn f(a0: rift_proto::Prefix) { let _: std::ops::RangeInclusive<u32> = rift_proto::Prefix::range(a0); } };
const _: () = { fn f(a0: rift_proto::Prefix, a1: rift_proto::Key) { let _: bool = rift_proto::Prefix::contains(a0, a1); } };
const _: () = { fn f() where rift_proto::Prefix: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::convert::From<rift_proto::Key> + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f(v: rift_proto::PutError) { match v {
    rift_proto::PutError::ValueTooLarge { len: f0, max: f1 } => { let _: usize = f0; let _: usize = f1; }
    rift_proto::PutError::TargetNorthbound => { }
    rift_proto::PutError::InvalidTieBreakValue { 0: f0 } => { let _: rift_proto::wire::DecodeError = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::PutError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Rejection) { match v {
    rift_proto::Rejection::MajorVersion { 0: f0 } => { let _: u8 = f0; }
    rift_proto::Rejection::IllegalSystemId => { }
    rift_proto::Rejection::SameSystemId { 0: f0 } => { let _: rift_proto::SystemId = f0; }
    rift_proto::Rejection::Mtu { here: f0, there: f1 } => { let _: u32 = f0; let _: u32 = f1; }
    rift_proto::Rejection::NoLevelHere => { }
    rift_proto::Rejection::NoLevelThere => { }
    rift_proto::Rejection::LevelGap { here: f0, there: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::BelowHighestParent { highest: f0, there: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::LeafToLeaf => { }
    rift_proto::Rejection::MultipleNeighbors => { }
    rift_proto::Rejection::NeighborChangedLevel { from: f0, to: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::NeighborChangedAddress { from: f0, to: f1 } => { let _: std::net::IpAddr = f0; let _: std::net::IpAddr = f1; }
    rift_proto::Rejection::ReflectionDropped => { }
    rift_proto::Rejection::HoldTimeExpired { 0: f0 } => { let _: u16 = f0; }
    rift_proto::Rejection::LevelChanged => { }
    rift_proto::Rejection::Reconfigured => { }
    rift_proto::Rejection::Goodbye => { }
    rift_proto::Rejection::LinkRemoved { 0: f0 } => { let _: std::string::String = f0; }
    rift_proto::Rejection::Packet { 0: f0 } => { let _: rift_proto::DropReason = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::Rejection: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Removal) { match v {
    rift_proto::Removal::Withdrawn => { }
    rift_proto::Removal::Unreachable => { }
    rift_proto::Removal::Expired => { }
    rift_proto::Removal::Untargeted => { }
    _ => { }
} } };
const _: () = { fn f(a0: rift_proto::Removal) { let _: &'static str = rift_proto::Removal::as_str(a0); } };
const _: () = { fn f() where rift_proto::Removal: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Role) { match v {
    rift_proto::Role::Auto => { }
    rift_proto::Role::Leaf => { }
    rift_proto::Role::LeafToLeaf => { }
    rift_proto::Role::TopOfFabric => { }
    rift_proto::Role::Fixed { 0: f0 } => { let _: rift_proto::Level = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::Role: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Side) { match v {
    rift_proto::Side::North => { }
    rift_proto::Side::South => { }
    rift_proto::Side::EastWest => { }
} } };
const _: () = { fn f(a0: rift_proto::Side) { let _: &'static str = rift_proto::Side::as_str(a0); } };
const _: () = { fn f() where rift_proto::Side: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::SystemId) { match v {
    rift_proto::SystemId { 0: f0 } => { let _: u64 = f0; }
} } };
const _: () = { fn f() where rift_proto::SystemId: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f() { let _: std::ops::RangeInclusive<usize> = rift_proto::TIE_SIZES; } };

const _: () = { fn f(v: rift_proto::TieState) { match v {
    rift_proto::TieState::Current => { }
    rift_proto::TieState::Awaited => { }
    rift_proto::TieState::Discarded => { }
    _ => { }
} } };
const _: () = { fn f(a0: rift_proto::TieState) { let _: &'static str = rift_proto::TieState::as_str(a0); } };
const _: () = { fn f() where rift_proto::TieState: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TieStatus) { match v {
    rift_proto::TieStatus { id: f0, seq_nr: f1, remaining_lifetime: f2, state: f3, bytes: f4, keys: f5, .. } => { let _: rift_proto::wire::TieId = f0; let _: rift_proto::wire::SeqNr = f1; let _: u32 = f2; let _: rift_proto::TieState = f3; let _: usize = f4; let _: usize = f5; }
} } };
const _: () = { fn f() where rift_proto::TieStatus: std::clone::Clone + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Time) { match v {
    rift_proto::Time { .. } => { }
} } };
const _: () = { fn f() { let _: rift_proto::Time = rift_proto::Time::ZERO; } };
const _: () = { fn f() { let _: rift_proto::Time = rift_proto::Time::NEVER; } };
const _: () = { fn f() where rift_proto::Time: std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::default::Default + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync + std::ops::Add<std::time::Duration> + std::ops::Sub {} };

const _: () = { fn f(v: rift_proto::Transmit) { match v {
    rift_proto::Transmit { link: f0, destination: f1 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::Destination = f1; }
} } };
const _: () = { fn f() where rift_proto::Transmit: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Verdict) { match v {
    rift_proto::Verdict::PublishedHere => { }
    rift_proto::Verdict::Reachable => { }
    rift_proto::Verdict::OnlyCandidate => { }
    rift_proto::Verdict::HighestLevel => { }
    rift_proto::Verdict::HighestSystemId => { }
    rift_proto::Verdict::Unreachable => { }
    rift_proto::Verdict::NoAdjacency => { }
    rift_proto::Verdict::Untargeted => { }
    rift_proto::Verdict::LowerLevel => { }
    rift_proto::Verdict::LowerSystemId => { }
    rift_proto::Verdict::Moved => { }
    _ => { }
} } };
const _: () = { fn f(a0: rift_proto::Verdict) { let _: bool = rift_proto::Verdict::is_selected(a0); } };
const _: () = { fn f(a0: rift_proto::Verdict) { let _: &'static str = rift_proto::Verdict::as_str(a0); } };
const _: () = { fn f() where rift_proto::Verdict: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::View) { match v {
    rift_proto::View { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::View) { let _: u64 = rift_proto::View::revision(a0); } };
const _: () = { fn f(a0: &rift_proto::View, a1: rift_proto::Direction) { let _: usize = rift_proto::View::len(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::View, a1: rift_proto::Filter, a2: std::option::Option<rift_proto::Position>) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::Entry>) {} is(rift_proto::View::entries(a0, a1, a2)); } };
const _: () = { fn f() where rift_proto::View: std::clone::Clone + std::default::Default + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::ViewReader) { match v {
    rift_proto::ViewReader { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::ViewReader) { let _: std::sync::Arc<rift_proto::View> = rift_proto::ViewReader::load(a0); } };
const _: () = { fn f() where rift_proto::ViewReader: std::clone::Clone + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<'a>(v: rift_proto::WatchEvent<'a>) { match v {
    rift_proto::WatchEvent::Put { 0: f0 } => { let _: &'a rift_proto::Entry = f0; }
    rift_proto::WatchEvent::Delete { 0: f0, 1: f1 } => { let _: &'a rift_proto::Entry = f0; let _: rift_proto::Removal = f1; }
} } };

const _: () = { fn f(v: rift_proto::wire::Algorithm) { match v {
    rift_proto::wire::Algorithm::HmacSha1 => { }
    rift_proto::wire::Algorithm::HmacSha256 => { }
    rift_proto::wire::Algorithm::HmacSha384 => { }
    rift_proto::wire::Algorithm::HmacSha512 => { }
    _ => { }
} } };
const _: () = { fn f() { let _: [(&str, rift_proto::wire::Algorithm); 4] = rift_proto::wire::Algorithm::NAMED; } };
const _: () = { fn f() where rift_proto::wire::Algorithm: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::AuthError) { match v {
    rift_proto::wire::AuthError::Unsigned => { }
    rift_proto::wire::AuthError::UnknownKey { 0: f0 } => { let _: u32 = f0; }
    rift_proto::wire::AuthError::Mismatch { 0: f0 } => { let _: u32 = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::wire::AuthError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::AuthKey) { match v {
    rift_proto::wire::AuthKey { .. } => { }
} } };
const _: () = { fn f(a0: u32, a1: rift_proto::wire::Algorithm, a2: &[u8]) { let _: rift_proto::wire::AuthKey = rift_proto::wire::AuthKey::new(a0, a1, a2); } };
const _: () = { fn f() where rift_proto::wire::AuthKey: std::clone::Clone + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Binary) { match v {
    rift_proto::wire::Binary { 0: f0 } => { let _: bytes::Bytes = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::Binary: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Content) { match v {
    rift_proto::wire::Content::Lie { 0: f0 } => { let _: rift_proto::wire::Lie = f0; }
    rift_proto::wire::Content::Tide { 0: f0 } => { let _: rift_proto::wire::Tide = f0; }
    rift_proto::wire::Content::Tire { 0: f0 } => { let _: rift_proto::wire::Tire = f0; }
    rift_proto::wire::Content::Tie { 0: f0 } => { let _: rift_proto::wire::TiePacket = f0; }
    rift_proto::wire::Content::Unknown => { }
} } };
const _: () = { fn f() where rift_proto::wire::Content: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f() { let _: u16 = rift_proto::wire::DEFAULT_FLOOD_PORT; } };

const _: () = { fn f() { let _: u16 = rift_proto::wire::DEFAULT_HOLD_TIME; } };

const _: () = { fn f() { let _: u32 = rift_proto::wire::DEFAULT_MTU; } };

const _: () = { fn f(v: rift_proto::wire::DecodeError) { match v {
    rift_proto::wire::DecodeError::Truncated => { }
    rift_proto::wire::DecodeError::Magic { 0: f0 } => { let _: u16 = f0; }
    rift_proto::wire::DecodeError::MajorVersion { 0: f0 } => { let _: u8 = f0; }
    rift_proto::wire::DecodeError::EnvelopeMismatch => { }
    rift_proto::wire::DecodeError::Thrift => { }
    rift_proto::wire::DecodeError::WireType { 0: f0 } => { let _: &'static str = f0; }
    rift_proto::wire::DecodeError::Missing { 0: f0 } => { let _: &'static str = f0; }
    rift_proto::wire::DecodeError::Illegal { 0: f0 } => { let _: &'static str = f0; }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::wire::DecodeError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::convert::From<bytes::TryGetError> + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_proto::wire::Direction; };

const _: () = { fn f(v: rift_proto::wire::Element) { match v {
    rift_proto::wire::Element::Node { 0: f0 } => { let _: rift_proto::wire::NodeElement = f0; }
    rift_proto::wire::Element::Prefixes { 0: f0 } => { let _: rift_proto::wire::PrefixElement = f0; }
    rift_proto::wire::Element::PositiveDisaggregationPrefixes { 0: f0 } => { let _: rift_proto::wire::PrefixElement = f0; }
    rift_proto::wire::Element::NegativeDisaggregationPrefixes { 0: f0 } => { let _: rift_proto::wire::PrefixElement = f0; }
    rift_proto::wire::Element::ExternalPrefixes { 0: f0 } => { let _: rift_proto::wire::PrefixElement = f0; }
    rift_proto::wire::Element::PositiveExternalDisaggregationPrefixes { 0: f0 } => { let _: rift_proto::wire::PrefixElement = f0; }
    rift_proto::wire::Element::Keyvalues { 0: f0 } => { let _: rift_proto::wire::KeyValueElement = f0; }
    rift_proto::wire::Element::Unknown => { }
} } };
const _: () = { fn f() where rift_proto::wire::Element: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<'a>(v: rift_proto::wire::Envelope<'a>) { match v {
    rift_proto::wire::Envelope { header: f0, outer: f1, origin: f2, .. } => { let _: rift_proto::wire::OuterHeader = f0; let _: rift_proto::wire::Fingerprint<'a> = f1; let _: std::option::Option<rift_proto::wire::Fingerprint<'a>> = f2; }
} } };
const _: () = { fn f<'a>(a0: &'a [u8]) { let _: std::result::Result<rift_proto::wire::Envelope<'a>, rift_proto::wire::DecodeError> = rift_proto::wire::Envelope::parse(a0); } };
const _: () = { fn f<'a>(a0: &rift_proto::wire::Envelope<'a>) { let _: std::result::Result<rift_proto::wire::Packet, rift_proto::wire::DecodeError> = rift_proto::wire::Envelope::packet(a0); } };

const _: () = { fn f<'a>(v: rift_proto::wire::Fingerprint<'a>) { match v {
    rift_proto::wire::Fingerprint { key_id: f0, tag: f1, .. } => { let _: u32 = f0; let _: &'a [u8] = f1; }
} } };

const _: () = { fn f(v: rift_proto::wire::HeaderWithLifetime) { match v {
    rift_proto::wire::HeaderWithLifetime { header: f0, remaining_lifetime: f1 } => { let _: rift_proto::wire::TieHeader = f0; let _: u32 = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::HeaderWithLifetime: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Hierarchy) { match v {
    rift_proto::wire::Hierarchy { 0: f0 } => { let _: u32 = f0; }
} } };
const _: () = { fn f() { let _: rift_proto::wire::Hierarchy = rift_proto::wire::Hierarchy::LEAF_ONLY; } };
const _: () = { fn f() { let _: rift_proto::wire::Hierarchy = rift_proto::wire::Hierarchy::LEAF_TO_LEAF; } };
const _: () = { fn f() { let _: rift_proto::wire::Hierarchy = rift_proto::wire::Hierarchy::TOP_OF_FABRIC; } };
const _: () = { fn f() where rift_proto::wire::Hierarchy: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::IpPrefix) { match v {
    rift_proto::wire::IpPrefix::Ipv4prefix { 0: f0 } => { let _: rift_proto::wire::Ipv4Prefix = f0; }
    rift_proto::wire::IpPrefix::Ipv6prefix { 0: f0 } => { let _: rift_proto::wire::Ipv6Prefix = f0; }
    rift_proto::wire::IpPrefix::Unknown => { }
} } };
const _: () = { fn f() where rift_proto::wire::IpPrefix: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Ipv4Prefix) { match v {
    rift_proto::wire::Ipv4Prefix { address: f0, prefixlen: f1 } => { let _: u32 = f0; let _: u8 = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::Ipv4Prefix: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Ipv6Prefix) { match v {
    rift_proto::wire::Ipv6Prefix { address: f0, prefixlen: f1 } => { let _: rift_proto::wire::Binary = f0; let _: u8 = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::Ipv6Prefix: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_proto::wire::KeyTarget; };

const _: () = { fn f(v: rift_proto::wire::KeyValueContent) { match v {
    rift_proto::wire::KeyValueContent { targets: f0, value: f1 } => { let _: std::option::Option<rift_proto::KeyTarget> = f0; let _: std::option::Option<rift_proto::wire::Binary> = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::KeyValueContent: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::KeyValueElement) { match v {
    rift_proto::wire::KeyValueElement { keyvalues: f0 } => { let _: rift_proto::wire::Map<u32, rift_proto::wire::KeyValueContent> = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::KeyValueElement: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Keyring) { match v {
    rift_proto::wire::Keyring { signing: f0, also_accepted: f1, accept_unsigned: f2 } => { let _: std::option::Option<rift_proto::wire::AuthKey> = f0; let _: std::vec::Vec<rift_proto::wire::AuthKey> = f1; let _: bool = f2; }
} } };
const _: () = { fn f(a0: &rift_proto::wire::Keyring) { let _: bool = rift_proto::wire::Keyring::is_enforced(a0); } };
const _: () = { fn f(a0: &rift_proto::wire::Keyring, a1: &rift_proto::wire::Fingerprint<'_>) { let _: std::result::Result<(), rift_proto::wire::AuthError> = rift_proto::wire::Keyring::verify(a0, a1); } };
const _: () = { fn f() where rift_proto::wire::Keyring: std::clone::Clone + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_proto::wire::Level; };

const _: () = { fn f(v: rift_proto::wire::Lie) { match v {
    rift_proto::wire::Lie { name: f0, local_id: f1, flood_port: f2, link_mtu_size: f3, link_bandwidth: f4, neighbor: f5, pod: f6, node_capabilities: f7, link_capabilities: f8, holdtime: f9, label: f10, not_a_ztp_offer: f11, you_are_flood_repeater: f12, you_are_sending_too_quickly: f13, instance_name: f14, fabric_id: f15 } => { let _: std::option::Option<std::string::String> = f0; let _: rift_proto::LinkId = f1; let _: u16 = f2; let _: u32 = f3; let _: u32 = f4; let _: std::option::Option<rift_proto::wire::Reflection> = f5; let _: u32 = f6; let _: rift_proto::wire::NodeCapabilities = f7; let _: std::option::Option<rift_proto::wire::LinkCapabilities> = f8; let _: u16 = f9; let _: std::option::Option<u32> = f10; let _: bool = f11; let _: bool = f12; let _: bool = f13; let _: std::option::Option<std::string::String> = f14; let _: u16 = f15; }
} } };
const _: () = { fn f() where rift_proto::wire::Lie: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::LinkCapabilities) { match v {
    rift_proto::wire::LinkCapabilities { bfd: f0, ipv4_forwarding_capable: f1 } => { let _: bool = f0; let _: bool = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::LinkCapabilities: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_proto::wire::LinkId; };

const _: () = { fn f(v: rift_proto::wire::LinkIdPair) { match v {
    rift_proto::wire::LinkIdPair { local_id: f0, remote_id: f1, platform_interface_index: f2, platform_interface_name: f3, trusted_outer_security_key: f4, bfd_up: f5, address_families: f6 } => { let _: rift_proto::LinkId = f0; let _: rift_proto::LinkId = f1; let _: std::option::Option<u32> = f2; let _: std::option::Option<std::string::String> = f3; let _: std::option::Option<u8> = f4; let _: std::option::Option<bool> = f5; let _: std::option::Option<rift_proto::wire::Set<u32>> = f6; }
} } };
const _: () = { fn f() where rift_proto::wire::LinkIdPair: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<K, V>(v: rift_proto::wire::Map<K, V>) { match v {
    rift_proto::wire::Map { 0: f0 } => { let _: std::vec::Vec<(K, V)> = f0; }
} } };

const _: () = { fn f(v: rift_proto::wire::NodeCapabilities) { match v {
    rift_proto::wire::NodeCapabilities { protocol_minor_version: f0, flood_reduction: f1, hierarchy_indications: f2 } => { let _: u16 = f0; let _: bool = f1; let _: std::option::Option<rift_proto::wire::Hierarchy> = f2; }
} } };
const _: () = { fn f() where rift_proto::wire::NodeCapabilities: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::NodeElement) { match v {
    rift_proto::wire::NodeElement { level: f0, neighbors: f1, capabilities: f2, flags: f3, name: f4, pod: f5, startup_time: f6, miscabled_links: f7, same_plane_tofs: f8, fabric_id: f9 } => { let _: rift_proto::Level = f0; let _: rift_proto::wire::Map<rift_proto::SystemId, rift_proto::wire::NodeNeighbor> = f1; let _: rift_proto::wire::NodeCapabilities = f2; let _: std::option::Option<rift_proto::wire::NodeFlags> = f3; let _: std::option::Option<std::string::String> = f4; let _: std::option::Option<u32> = f5; let _: std::option::Option<u64> = f6; let _: std::option::Option<rift_proto::wire::Set<rift_proto::LinkId>> = f7; let _: std::option::Option<rift_proto::wire::Set<rift_proto::SystemId>> = f8; let _: u16 = f9; }
} } };
const _: () = { fn f() where rift_proto::wire::NodeElement: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::NodeFlags) { match v {
    rift_proto::wire::NodeFlags { overload: f0 } => { let _: bool = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::NodeFlags: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::NodeNeighbor) { match v {
    rift_proto::wire::NodeNeighbor { level: f0, cost: f1, link_ids: f2, bandwidth: f3 } => { let _: rift_proto::Level = f0; let _: u32 = f1; let _: std::option::Option<rift_proto::wire::Set<rift_proto::wire::LinkIdPair>> = f2; let _: u32 = f3; }
} } };
const _: () = { fn f() where rift_proto::wire::NodeNeighbor: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::OuterHeader) { match v {
    rift_proto::wire::OuterHeader { packet_number: f0, nonce_local: f1, nonce_remote: f2, remaining_lifetime: f3 } => { let _: u16 = f0; let _: u16 = f1; let _: u16 = f2; let _: std::option::Option<u32> = f3; }
} } };
const _: () = { fn f(a0: &rift_proto::wire::OuterHeader, a1: &rift_proto::wire::Packet, a2: std::option::Option<&rift_proto::wire::AuthKey>, a3: std::option::Option<&rift_proto::wire::AuthKey>) { let _: std::vec::Vec<u8> = rift_proto::wire::OuterHeader::encode(a0, a1, a2, a3); } };
const _: () = { fn f() where rift_proto::wire::OuterHeader: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Packet) { match v {
    rift_proto::wire::Packet { header: f0, content: f1 } => { let _: rift_proto::wire::PacketHeader = f0; let _: rift_proto::wire::Content = f1; }
} } };
const _: () = { fn f(a0: rift_proto::SystemId, a1: std::option::Option<rift_proto::Level>, a2: rift_proto::wire::Content) { let _: rift_proto::wire::Packet = rift_proto::wire::Packet::new(a0, a1, a2); } };
const _: () = { fn f() where rift_proto::wire::Packet: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::PacketHeader) { match v {
    rift_proto::wire::PacketHeader { major_version: f0, minor_version: f1, sender: f2, level: f3 } => { let _: u8 = f0; let _: u16 = f1; let _: rift_proto::SystemId = f2; let _: std::option::Option<rift_proto::Level> = f3; }
} } };
const _: () = { fn f() where rift_proto::wire::PacketHeader: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::PrefixAttributes) { match v {
    rift_proto::wire::PrefixAttributes { metric: f0, tags: f1, monotonic_clock: f2, loopback: f3, directly_attached: f4, from_link: f5, label: f6 } => { let _: u32 = f0; let _: std::option::Option<rift_proto::wire::Set<u64>> = f1; let _: std::option::Option<rift_proto::wire::PrefixSequence> = f2; let _: bool = f3; let _: bool = f4; let _: std::option::Option<rift_proto::LinkId> = f5; let _: std::option::Option<u32> = f6; }
} } };
const _: () = { fn f() where rift_proto::wire::PrefixAttributes: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::PrefixElement) { match v {
    rift_proto::wire::PrefixElement { prefixes: f0 } => { let _: rift_proto::wire::Map<rift_proto::wire::IpPrefix, rift_proto::wire::PrefixAttributes> = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::PrefixElement: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::PrefixSequence) { match v {
    rift_proto::wire::PrefixSequence { timestamp: f0, transactionid: f1 } => { let _: rift_proto::wire::Timestamp = f0; let _: std::option::Option<u8> = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::PrefixSequence: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Reflection) { match v {
    rift_proto::wire::Reflection { originator: f0, remote_id: f1 } => { let _: rift_proto::SystemId = f0; let _: rift_proto::LinkId = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::Reflection: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::SeqNr) { match v {
    rift_proto::wire::SeqNr { 0: f0 } => { let _: u64 = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::SeqNr: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<T>(v: rift_proto::wire::Set<T>) { match v {
    rift_proto::wire::Set { 0: f0 } => { let _: std::vec::Vec<T> = f0; }
} } };

const _: () = { use rift_proto::wire::SystemId; };

const _: () = { fn f(v: rift_proto::wire::SystemIdentifierKv) { match v {
    rift_proto::wire::SystemIdentifierKv { system_id: f0, level: f1 } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<rift_proto::Level> = f1; }
} } };
const _: () = { fn f(a0: &[u8]) { let _: std::result::Result<rift_proto::wire::SystemIdentifierKv, rift_proto::wire::DecodeError> = rift_proto::wire::SystemIdentifierKv::decode(a0); } };
const _: () = { fn f(a0: &rift_proto::wire::SystemIdentifierKv) { let _: std::vec::Vec<u8> = rift_proto::wire::SystemIdentifierKv::encode(a0); } };
const _: () = { fn f() where rift_proto::wire::SystemIdentifierKv: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Tide) { match v {
    rift_proto::wire::Tide { start_range: f0, end_range: f1, headers: f2 } => { let _: rift_proto::wire::TideBound = f0; let _: rift_proto::wire::TideBound = f1; let _: std::vec::Vec<rift_proto::wire::HeaderWithLifetime> = f2; }
} } };
const _: () = { fn f() where rift_proto::wire::Tide: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::TideBound) { match v {
    rift_proto::wire::TideBound { direction: f0, originator: f1, tietype: f2, tie_nr: f3 } => { let _: u32 = f0; let _: rift_proto::SystemId = f1; let _: rift_proto::wire::TieType = f2; let _: u32 = f3; }
} } };
const _: () = { fn f() where rift_proto::wire::TideBound: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::convert::From<rift_proto::wire::TieId> + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::TieHeader) { match v {
    rift_proto::wire::TieHeader { tieid: f0, seq_nr: f1, origination_time: f2, origination_lifetime: f3 } => { let _: rift_proto::wire::TieId = f0; let _: rift_proto::wire::SeqNr = f1; let _: std::option::Option<rift_proto::wire::Timestamp> = f2; let _: std::option::Option<u32> = f3; }
} } };
const _: () = { fn f(a0: rift_proto::wire::TieId, a1: rift_proto::wire::SeqNr) { let _: rift_proto::wire::TieHeader = rift_proto::wire::TieHeader::new(a0, a1); } };
const _: () = { fn f() where rift_proto::wire::TieHeader: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::TieId) { match v {
    rift_proto::wire::TieId { direction: f0, originator: f1, tietype: f2, tie_nr: f3 } => { let _: rift_proto::Direction = f0; let _: rift_proto::SystemId = f1; let _: rift_proto::wire::TieType = f2; let _: u32 = f3; }
} } };
const _: () = { fn f() { let _: rift_proto::wire::TieId = rift_proto::wire::TieId::MIN; } };
const _: () = { fn f() { let _: rift_proto::wire::TieId = rift_proto::wire::TieId::MAX; } };
const _: () = { fn f() where rift_proto::wire::TieId: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::convert::From<rift_proto::wire::TideBound> + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::TiePacket) { match v {
    rift_proto::wire::TiePacket { header: f0, element: f1 } => { let _: rift_proto::wire::TieHeader = f0; let _: rift_proto::wire::Element = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::TiePacket: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::TieType) { match v {
    rift_proto::wire::TieType { 0: f0 } => { let _: u32 = f0; }
} } };
const _: () = { fn f() { let _: rift_proto::wire::TieType = rift_proto::wire::TieType::NODE; } };
const _: () = { fn f() { let _: rift_proto::wire::TieType = rift_proto::wire::TieType::PREFIX; } };
const _: () = { fn f() { let _: rift_proto::wire::TieType = rift_proto::wire::TieType::KEY_VALUE; } };
const _: () = { fn f() where rift_proto::wire::TieType: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Timestamp) { match v {
    rift_proto::wire::Timestamp { as_sec: f0, as_nsec: f1 } => { let _: u64 = f0; let _: std::option::Option<u32> = f1; }
} } };
const _: () = { fn f() where rift_proto::wire::Timestamp: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::wire::Tire) { match v {
    rift_proto::wire::Tire { headers: f0 } => { let _: rift_proto::wire::Set<rift_proto::wire::HeaderWithLifetime> = f0; }
} } };
const _: () = { fn f() where rift_proto::wire::Tire: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Change) { match v {
    rift_kv_client::Change::Put { 0: f0 } => { let _: rift_kv_client::Entry = f0; }
    rift_kv_client::Change::Delete { 0: f0 } => { let _: rift_kv_client::Entry = f0; }
} } };
const _: () = { fn f() where rift_kv_client::Change: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Client) { match v {
    rift_kv_client::Client { .. } => { }
} } };
const _: () = { fn f(a0: impl std::convert::AsRef<std::path::Path>) { let _: rift_kv_client::Result<rift_kv_client::Client> = rift_kv_client::Client::connect(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: std::option::Option<std::time::Duration>) { let _: rift_kv_client::Result<()> = rift_kv_client::Client::set_timeout(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &str, a2: impl serde::Serialize) { let _: rift_kv_client::Result<serde_json::Value> = rift_kv_client::Client::call(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::Client::put(a0, a1, a2, a3); } };
const _: () = { fn f<K: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::Client, a1: impl std::iter::IntoIterator<Item = (K, V)>, a2: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::Client::put_many(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<bool> = rift_kv_client::Client::delete(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<usize> = rift_kv_client::Client::delete_prefix(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: &rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::messages::Entries> = rift_kv_client::Client::get(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::Filter) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Entry>> = rift_kv_client::Client::list(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::Filter, a2: std::option::Option<&str>) { let _: rift_kv_client::Result<rift_kv_client::messages::Entries> = rift_kv_client::Client::list_page(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::WatchId> = rift_kv_client::Client::watch(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: rift_kv_client::WatchId) { let _: rift_kv_client::Result<()> = rift_kv_client::Client::unwatch(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<rift_kv_client::Events> = rift_kv_client::Client::next_events(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::messages::Explanation> = rift_kv_client::Client::explain(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::iter::IntoIterator<Item = impl std::fmt::Display>) { let _: rift_kv_client::Result<rift_kv_client::messages::TargetReach> = rift_kv_client::Client::target(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::Status> = rift_kv_client::Client::status(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::messages::Neighbor>> = rift_kv_client::Client::neighbors(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::messages::TieHeader>> = rift_kv_client::Client::lsdb(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::TopologyPage> = rift_kv_client::Client::topology(a0); } };
const _: () = { fn f() where rift_kv_client::Client: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f() { let _: &str = rift_kv_client::DEFAULT_SOCKET; } };

const _: () = { fn f(v: rift_kv_client::Deletion) { match v {
    rift_kv_client::Deletion { key: f0, direction: f1, origin: f2, reason: f3, .. } => { let _: rift_proto::Key = f0; let _: rift_proto::Direction = f1; let _: std::option::Option<rift_proto::SystemId> = f2; let _: std::string::String = f3; }
} } };
const _: () = { fn f() where rift_kv_client::Deletion: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::Direction; };

const _: () = { fn f(v: rift_kv_client::Entry) { match v {
    rift_kv_client::Entry { key: f0, direction: f1, origin: f2, value: f3, mask: f4, transit: f5, .. } => { let _: rift_proto::Key = f0; let _: rift_proto::Direction = f1; let _: rift_proto::SystemId = f2; let _: std::vec::Vec<u8> = f3; let _: rift_proto::KeyTarget = f4; let _: bool = f5; }
} } };
const _: () = { fn f() where rift_kv_client::Entry: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Error) { match v {
    rift_kv_client::Error::NoDaemon { path: f0, source: f1 } => { let _: std::path::PathBuf = f0; let _: std::io::Error = f1; }
    rift_kv_client::Error::Connect { path: f0, source: f1 } => { let _: std::path::PathBuf = f0; let _: std::io::Error = f1; }
    rift_kv_client::Error::ConnectionLost { 0: f0 } => { let _: std::io::Error = f0; }
    rift_kv_client::Error::TimedOut => { }
    rift_kv_client::Error::Refused { 0: f0 } => { let _: rift_kv_client::Refusal = f0; }
    rift_kv_client::Error::Protocol { 0: f0 } => { let _: serde_json::Error = f0; }
    _ => { }
} } };
const _: () = { fn f(a0: &rift_kv_client::Error) { let _: std::option::Option<&str> = rift_kv_client::Error::reason(a0); } };
const _: () = { fn f(a0: &rift_kv_client::Error) { let _: bool = rift_kv_client::Error::is_disconnected(a0); } };
const _: () = { fn f() where rift_kv_client::Error: std::convert::From<rift_kv_client::Refusal> + std::convert::From<serde_json::Error> + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Event) { match v {
    rift_kv_client::Event::Put { 0: f0 } => { let _: rift_kv_client::Entry = f0; }
    rift_kv_client::Event::Delete { 0: f0 } => { let _: rift_kv_client::Deletion = f0; }
    rift_kv_client::Event::Synced => { }
    rift_kv_client::Event::Reset => { }
    _ => { }
} } };
const _: () = { fn f() where rift_kv_client::Event: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Events) { match v {
    rift_kv_client::Events { watch: f0, revision: f1, events: f2, .. } => { let _: rift_kv_client::WatchId = f0; let _: u64 = f1; let _: std::vec::Vec<rift_kv_client::Event> = f2; }
} } };
const _: () = { fn f() where rift_kv_client::Events: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Filter) { match v {
    rift_kv_client::Filter { .. } => { }
} } };
const _: () = { fn f() { let _: rift_kv_client::Filter = rift_kv_client::Filter::all(); } };
const _: () = { fn f(a0: impl std::fmt::Display) { let _: rift_kv_client::Filter = rift_kv_client::Filter::prefix(a0); } };
const _: () = { fn f(a0: rift_kv_client::Filter, a1: rift_proto::Direction) { let _: rift_kv_client::Filter = rift_kv_client::Filter::direction(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::Filter, a1: impl std::fmt::Display) { let _: rift_kv_client::Filter = rift_kv_client::Filter::origin(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::Filter) { let _: rift_kv_client::Filter = rift_kv_client::Filter::with_transit(a0); } };
const _: () = { fn f() where rift_kv_client::Filter: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::Key; };

const _: () = { use rift_kv_client::KeyTarget; };

const _: () = { use rift_kv_client::Level; };

const _: () = { fn f(v: rift_kv_client::Mirror) { match v {
    rift_kv_client::Mirror { .. } => { }
} } };
const _: () = { fn f(a0: impl std::convert::AsRef<std::path::Path>, a1: rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::Mirror> = rift_kv_client::Mirror::open(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Mirror, a1: std::time::Duration) { let _: () = rift_kv_client::Mirror::set_patience(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror) { fn is<'x>(_: impl std::iter::ExactSizeIterator<Item = &'x rift_kv_client::Entry>) {} is(rift_kv_client::Mirror::entries(a0)); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror, a1: rift_proto::Key) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::Mirror::south(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror, a1: rift_proto::Key, a2: rift_proto::SystemId) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::Mirror::north(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror) { let _: bool = rift_kv_client::Mirror::is_current(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Mirror, a1: std::option::Option<std::time::Duration>) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Change>> = rift_kv_client::Mirror::wait(a0, a1); } };
const _: () = { fn f() where rift_kv_client::Mirror: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::Prefix; };

const _: () = { fn f(v: rift_kv_client::PutOptions) { match v {
    rift_kv_client::PutOptions { .. } => { }
} } };
const _: () = { fn f(a0: rift_proto::Direction) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::new(a0); } };
const _: () = { fn f() { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::north(); } };
const _: () = { fn f() { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::south(); } };
const _: () = { fn f(a0: rift_kv_client::PutOptions) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::to_leaves(a0); } };
const _: () = { fn f(a0: rift_kv_client::PutOptions, a1: impl std::iter::IntoIterator<Item = impl std::fmt::Display>) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::to_nodes(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::PutOptions, a1: rift_proto::KeyTarget) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::mask(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::PutOptions, a1: rift_kv_client::Retain) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::retain(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::PutOptions, a1: std::time::Duration) { let _: rift_kv_client::PutOptions = rift_kv_client::PutOptions::ttl(a0, a1); } };
const _: () = { fn f() where rift_kv_client::PutOptions: serde::Serialize + std::clone::Clone + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Refusal) { match v {
    rift_kv_client::Refusal { .. } => { }
} } };
const _: () = { fn f(a0: &rift_kv_client::Refusal) { let _: i64 = rift_kv_client::Refusal::code(a0); } };
const _: () = { fn f(a0: &rift_kv_client::Refusal) { let _: std::option::Option<&str> = rift_kv_client::Refusal::reason(a0); } };
const _: () = { fn f() where rift_kv_client::Refusal: std::clone::Clone + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::Result; };

const _: () = { fn f(v: rift_kv_client::Retain) { match v {
    rift_kv_client::Retain::Disk => { }
    rift_kv_client::Retain::Memory => { }
    rift_kv_client::Retain::Session => { }
    _ => { }
} } };
const _: () = { fn f() where rift_kv_client::Retain: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::Session) { match v {
    rift_kv_client::Session { .. } => { }
} } };
const _: () = { fn f(a0: impl std::convert::AsRef<std::path::Path>) { let _: rift_kv_client::Result<rift_kv_client::Session> = rift_kv_client::Session::open(a0); } };
const _: () = { fn f(a0: &rift_kv_client::Session, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<()> = rift_kv_client::Session::put(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &rift_kv_client::Session, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<bool> = rift_kv_client::Session::delete(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_kv_client::Session) { let _: bool = rift_kv_client::Session::is_published(a0); } };
const _: () = { fn f(a0: &rift_kv_client::Session) { let _: std::vec::Vec<(std::string::String, rift_kv_client::Refusal)> = rift_kv_client::Session::refusals(a0); } };
const _: () = { fn f() where rift_kv_client::Session: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::SystemId; };

const _: () = { fn f(v: rift_kv_client::WatchId) { match v {
    rift_kv_client::WatchId { .. } => { }
} } };
const _: () = { fn f() where rift_kv_client::WatchId: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::hash::Hash + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Candidate) { match v {
    rift_kv_client::messages::Candidate { direction: f0, origin: f1, name: f2, level: f3, selected: f4, reason: f5, value: f6, mask: f7, transit: f8, sent_to: f9 } => { let _: rift_proto::Direction = f0; let _: rift_proto::SystemId = f1; let _: std::option::Option<std::string::String> = f2; let _: std::option::Option<rift_proto::Level> = f3; let _: bool = f4; let _: std::string::String = f5; let _: std::vec::Vec<u8> = f6; let _: rift_proto::KeyTarget = f7; let _: bool = f8; let _: std::vec::Vec<rift_proto::SystemId> = f9; }
} } };
const _: () = { fn f() where rift_kv_client::messages::Candidate: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Entries) { match v {
    rift_kv_client::messages::Entries { entries: f0, revision: f1, next: f2, .. } => { let _: std::vec::Vec<rift_kv_client::Entry> = f0; let _: u64 = f1; let _: std::option::Option<std::string::String> = f2; }
} } };
const _: () = { fn f() where rift_kv_client::messages::Entries: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { use rift_kv_client::messages::Entry; };

const _: () = { fn f(v: rift_kv_client::messages::Explanation) { match v {
    rift_kv_client::messages::Explanation { key: f0, candidates: f1 } => { let _: rift_proto::Key = f0; let _: std::vec::Vec<rift_kv_client::messages::Candidate> = f1; }
} } };
const _: () = { fn f() where rift_kv_client::messages::Explanation: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::LsdbPage) { match v {
    rift_kv_client::messages::LsdbPage { ties: f0, next: f1 } => { let _: std::vec::Vec<rift_kv_client::messages::TieHeader> = f0; let _: std::option::Option<std::string::String> = f1; }
} } };
const _: () = { fn f() where rift_kv_client::messages::LsdbPage: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Neighbor) { match v {
    rift_kv_client::messages::Neighbor { interface: f0, state: f1, system_id: f2, name: f3, level: f4, direction: f5, last_error: f6, address: f7, up_seconds: f8, flaps: f9, queued_ties: f10 } => { let _: std::string::String = f0; let _: std::string::String = f1; let _: std::option::Option<rift_proto::SystemId> = f2; let _: std::option::Option<std::string::String> = f3; let _: std::option::Option<rift_proto::Level> = f4; let _: std::option::Option<std::string::String> = f5; let _: std::option::Option<std::string::String> = f6; let _: std::option::Option<std::string::String> = f7; let _: std::option::Option<u64> = f8; let _: u64 = f9; let _: usize = f10; }
} } };
const _: () = { fn f() where rift_kv_client::messages::Neighbor: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Status) { match v {
    rift_kv_client::messages::Status { system_id: f0, name: f1, level: f2, version: f3, converged: f4, max_value_size: f5, uptime_seconds: f6, revision: f7, adjacencies: f8, north_entries: f9, south_entries: f10, published_keys: f11, lsdb_ties: f12, lsdb_bytes: f13, clients: f14, watches: f15, dropped_packets: f16, key_names: f17 } => { let _: rift_proto::SystemId = f0; let _: std::string::String = f1; let _: std::option::Option<rift_proto::Level> = f2; let _: std::string::String = f3; let _: bool = f4; let _: usize = f5; let _: u64 = f6; let _: u64 = f7; let _: usize = f8; let _: usize = f9; let _: usize = f10; let _: usize = f11; let _: usize = f12; let _: usize = f13; let _: usize = f14; let _: usize = f15; let _: std::collections::BTreeMap<std::string::String, u64> = f16; let _: std::collections::BTreeMap<std::string::String, rift_proto::Prefix> = f17; }
} } };
const _: () = { fn f() where rift_kv_client::messages::Status: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TargetMatch) { match v {
    rift_kv_client::messages::TargetMatch { system_id: f0, name: f1, bystander: f2 } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<std::string::String> = f1; let _: bool = f2; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TargetMatch: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TargetReach) { match v {
    rift_kv_client::messages::TargetReach { mask: f0, matches: f1 } => { let _: rift_proto::KeyTarget = f0; let _: std::vec::Vec<rift_kv_client::messages::TargetMatch> = f1; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TargetReach: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TieHeader) { match v {
    rift_kv_client::messages::TieHeader { direction: f0, originator: f1, tie_type: f2, tie_nr: f3, seq_nr: f4, remaining_lifetime: f5, state: f6, bytes: f7, keys: f8 } => { let _: rift_proto::Direction = f0; let _: rift_proto::SystemId = f1; let _: std::string::String = f2; let _: u32 = f3; let _: u64 = f4; let _: u32 = f5; let _: std::string::String = f6; let _: usize = f7; let _: usize = f8; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TieHeader: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TopologyLink) { match v {
    rift_kv_client::messages::TopologyLink { from: f0, to: f1, bidirectional: f2 } => { let _: rift_proto::SystemId = f0; let _: rift_proto::SystemId = f1; let _: bool = f2; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TopologyLink: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TopologyNode) { match v {
    rift_kv_client::messages::TopologyNode { system_id: f0, name: f1, level: f2, reachable: f3 } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<std::string::String> = f1; let _: rift_proto::Level = f2; let _: bool = f3; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TopologyNode: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::TopologyPage) { match v {
    rift_kv_client::messages::TopologyPage { nodes: f0, links: f1, next: f2 } => { let _: std::vec::Vec<rift_kv_client::messages::TopologyNode> = f0; let _: std::vec::Vec<rift_kv_client::messages::TopologyLink> = f1; let _: std::option::Option<std::string::String> = f2; }
} } };
const _: () = { fn f() where rift_kv_client::messages::TopologyPage: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::CandidateState) { match v {
    rift_proto::CandidateState::Shown => { }
    rift_proto::CandidateState::Incomplete => { }
    rift_proto::CandidateState::Deleted => { }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::CandidateState: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::DropReason) { match v {
    rift_proto::DropReason::Malformed { 0: f0 } => { let _: rift_proto::wire::DecodeError = f0; }
    rift_proto::DropReason::MalformedCarrier { 0: f0 } => { let _: rift_proto::wire::DecodeError = f0; }
    rift_proto::DropReason::Ttl { 0: f0 } => { let _: u8 = f0; }
    rift_proto::DropReason::Nonce { here: f0, there: f1 } => { let _: u16 = f0; let _: u16 = f1; }
    rift_proto::DropReason::OuterFingerprint { 0: f0 } => { let _: rift_proto::wire::AuthError = f0; }
    rift_proto::DropReason::OriginFingerprint { 0: f0 } => { let _: rift_proto::wire::AuthError = f0; }
    rift_proto::DropReason::NoAdjacency => { }
    rift_proto::DropReason::WrongPort => { }
    rift_proto::DropReason::WrongSender { 0: f0 } => { let _: rift_proto::SystemId = f0; }
    rift_proto::DropReason::UnsortedTide => { }
    rift_proto::DropReason::NoLevel => { }
    rift_proto::DropReason::IllegalKey { 0: f0, 1: f1 } => { let _: u32 = f0; let _: rift_proto::KeyError = f1; }
    rift_proto::DropReason::LsdbLimit { 0: f0 } => { let _: usize = f0; }
    rift_proto::DropReason::OriginatorLimit { 0: f0 } => { let _: usize = f0; }
    _ => { }
} } };

const _: () = { fn f(v: rift_proto::Explanation) { match v {
    rift_proto::Explanation { .. } => { }
} } };
const _: () = { fn f(a0: rift_proto::Key) { let _: rift_proto::Explanation = rift_proto::Explanation::of(a0); } };
const _: () = { fn f(a0: &rift_proto::Explanation) { let _: bool = rift_proto::Explanation::is_complete(a0); } };
const _: () = { fn f(a0: rift_proto::Explanation) { let _: std::vec::Vec<rift_proto::Candidate> = rift_proto::Explanation::into_candidates(a0); } };
const _: () = { fn f() where rift_proto::Explanation: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Fabric) { match v {
    rift_proto::Fabric { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::Fabric, a1: std::option::Option<rift_proto::SystemId>) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::KnownNode<'x>>) {} is(rift_proto::Fabric::known_nodes(a0, a1)); } };
const _: () = { fn f(a0: &rift_proto::Fabric, a1: rift_proto::SystemId) { let _: std::option::Option<rift_proto::KnownNode<'_>> = rift_proto::Fabric::known_node(a0, a1); } };
const _: () = { fn f() where rift_proto::Fabric: std::clone::Clone + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f() { let _: usize = rift_proto::MAX_TABLE_VALUE; } };

const _: () = { fn f(v: rift_proto::Name) { match v {
    rift_proto::Name { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::Name) { let _: &str = rift_proto::Name::as_str(a0); } };
const _: () = { fn f(a0: &rift_proto::Name, a1: &str) { let _: bool = rift_proto::Name::covers(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Name) { let _: std::ops::Range<rift_proto::Name> = rift_proto::Name::alone(a0); } };
const _: () = { fn f(a0: &rift_proto::Name) { let _: [std::ops::Range<rift_proto::Name>; 2] = rift_proto::Name::ranges(a0); } };
const _: () = { fn f() where rift_proto::Name: std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::fmt::Display + std::hash::Hash + std::marker::Send + std::marker::Sync + std::str::FromStr {} };

const _: () = { fn f(v: rift_proto::NameError) { match v {
    rift_proto::NameError { .. } => { }
} } };
const _: () = { fn f() where rift_proto::NameError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::Time) { let _: () = rift_proto::Node::stop(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: bool = rift_proto::Node::has_stopped(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::LinkId, a2: rift_proto::Time) { let _: () = rift_proto::Node::unlist(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::NodeReader = rift_proto::Node::reader(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: bool = rift_proto::Node::has_queued_ties(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Time) { let _: std::vec::Vec<rift_proto::Problem> = rift_proto::Node::problems(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: usize = rift_proto::Node::staged_ties(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Direction, a2: impl std::iter::Iterator<Item = rift_proto::Key>) { let _: usize = rift_proto::Node::ties_holding(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: () = rift_proto::Node::hide_staged(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: () = rift_proto::Node::reveal(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Direction, a2: rift_proto::Key) { let _: std::option::Option<(&[u8], rift_proto::KeyTarget)> = rift_proto::Node::published_value(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: std::vec::Vec<rift_proto::Change> = rift_proto::Node::take_changes(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: &mut rift_proto::Explanation) { let _: () = rift_proto::Node::explain_more(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::Key, a2: rift_proto::Time) { let _: std::vec::Vec<rift_proto::RefusedCopy> = rift_proto::Node::refused_copies(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: std::option::Option<rift_proto::SavedState> = rift_proto::Node::saved_state(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: u16, a2: rift_proto::Time) { let _: () = rift_proto::Node::prepare_restart(a0, a1, a2); } };
const _: () = { fn f(a0: rift_proto::NodeConfig, a1: &rift_proto::SavedState, a2: std::time::Duration, a3: rift_proto::Time) { let _: std::result::Result<rift_proto::Node, rift_proto::ResumeError> = rift_proto::Node::resume(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: bool = rift_proto::Node::is_restarting(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: bool = rift_proto::Node::is_relearning(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: &rift_proto::Name, a2: &[u8], a3: std::option::Option<u64>, a4: u64) { let _: std::result::Result<u64, rift_proto::TableError> = rift_proto::Node::table_version(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: &rift_proto::Name, a2: usize) { let _: rift_proto::TableSize = rift_proto::Node::table_growth(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: rift_proto::TableSize) { let _: std::result::Result<(), rift_proto::TableError> = rift_proto::Node::table_check_room(a0, a1); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: &rift_proto::Name, a2: &[u8], a3: u64, a4: u64) { let _: () = rift_proto::Node::table_put(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: &rift_proto::Name, a2: rift_proto::Removal) { let _: bool = rift_proto::Node::table_delete(a0, a1, a2); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: std::ops::Range<rift_proto::Name>) { fn is<'x>(_: impl std::iter::Iterator<Item = &'x rift_proto::Name>) {} is(rift_proto::Node::table_names(a0, a1)); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::TableSize = rift_proto::Node::table_published(a0); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: std::sync::Arc<rift_proto::TableView> = rift_proto::Node::table(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node) { let _: std::vec::Vec<rift_proto::TableChange> = rift_proto::Node::take_table_changes(a0); } };
const _: () = { fn f(a0: &rift_proto::Node, a1: &rift_proto::Name) { let _: std::vec::Vec<rift_proto::TableCandidate> = rift_proto::Node::table_explain(a0, a1); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: rift_proto::TableLimits) { let _: () = rift_proto::Node::set_table_limits(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::Node) { let _: rift_proto::UsedTieNumbers = rift_proto::Node::used_tie_numbers(a0); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: &rift_proto::UsedTieNumbers, a2: rift_proto::Time) { let _: () = rift_proto::Node::restore_tie_numbers(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_proto::Node, a1: std::option::Option<std::num::NonZeroU32>) { let _: () = rift_proto::Node::set_flood_limit(a0, a1); } };

const _: () = { fn f(v: rift_proto::NodeConfig) { match v {
    rift_proto::NodeConfig { system_id: f0, name: f1, role: f2, overload: f3, routers_beneath: f4, fabric_id: f5, max_tie_size: f6, tie_break_key: f7, flood_reduction: f8, max_lsdb_bytes: f9, max_originator_bytes: f10, table_limits: f11, carrier_keys: f12, origin_keys: f13, seed: f14, .. } => { let _: rift_proto::SystemId = f0; let _: std::string::String = f1; let _: rift_proto::Role = f2; let _: bool = f3; let _: rift_proto::RoutersBeneath = f4; let _: u16 = f5; let _: usize = f6; let _: std::option::Option<rift_proto::Key> = f7; let _: bool = f8; let _: usize = f9; let _: usize = f10; let _: rift_proto::TableLimits = f11; let _: u32 = f12; let _: rift_proto::wire::Keyring = f13; let _: u64 = f14; }
} } };

const _: () = { fn f(v: rift_proto::NodeReader) { match v {
    rift_proto::NodeReader { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::NodeReader) { let _: std::sync::Arc<rift_proto::Fabric> = rift_proto::NodeReader::fabric(a0); } };
const _: () = { fn f(a0: &rift_proto::NodeReader, a1: rift_proto::Direction, a2: rift_proto::Key, a3: &[u8], a4: rift_proto::KeyTarget) { let _: std::result::Result<(), rift_proto::PutError> = rift_proto::NodeReader::check_put(a0, a1, a2, a3, a4); } };
const _: () = { fn f(a0: &rift_proto::NodeReader, a1: std::option::Option<rift_proto::wire::TieId>, a2: usize, a3: rift_proto::Time) { let _: std::vec::Vec<rift_proto::TieStatus> = rift_proto::NodeReader::ties(a0, a1, a2, a3); } };
const _: () = { fn f() where rift_proto::NodeReader: std::clone::Clone + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(a0: &str, a1: &std::collections::BTreeMap<std::string::String, rift_proto::Prefix>) { let _: std::result::Result<rift_proto::Prefix, rift_proto::KeyError> = rift_proto::Prefix::resolve(a0, a1); } };

const _: () = { fn f(v: rift_proto::Problem) { match v {
    rift_proto::Problem { kind: f0, link: f1, system_id: f2, message: f3, .. } => { let _: rift_proto::ProblemKind = f0; let _: std::option::Option<rift_proto::LinkId> = f1; let _: std::option::Option<rift_proto::SystemId> = f2; let _: std::string::String = f3; }
} } };
const _: () = { fn f() where rift_proto::Problem: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::ProblemKind) { match v {
    rift_proto::ProblemKind::NoLevel => { }
    rift_proto::ProblemKind::FloodingStalled => { }
    rift_proto::ProblemKind::TiesRefused => { }
    rift_proto::ProblemKind::DuplicateSystemId => { }
    rift_proto::ProblemKind::SplitBrain => { }
    rift_proto::ProblemKind::RouterBeneath => { }
    rift_proto::ProblemKind::TableLimit => { }
    _ => { }
} } };
const _: () = { fn f(a0: rift_proto::ProblemKind) { let _: &'static str = rift_proto::ProblemKind::as_str(a0); } };
const _: () = { fn f() where rift_proto::ProblemKind: std::clone::Clone + std::cmp::Eq + std::cmp::Ord + std::cmp::PartialEq + std::cmp::PartialOrd + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<'a>(v: rift_proto::Publisher<'a>) { match v {
    rift_proto::Publisher { system_id: f0, name: f1, entries: f2, bytes: f3, .. } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<&'a str> = f1; let _: usize = f2; let _: usize = f3; }
} } };

const _: () = { fn f(v: rift_proto::PutError) { match v {
    rift_proto::PutError::ValueTooLarge { len: f0, max: f1 } => { let _: usize = f0; let _: usize = f1; }
    rift_proto::PutError::TargetNorthbound => { }
    rift_proto::PutError::InvalidTieBreakValue { 0: f0 } => { let _: rift_proto::wire::DecodeError = f0; }
    rift_proto::PutError::CarrierSignature => { }
    _ => { }
} } };

const _: () = { fn f(v: rift_proto::RefusedCopy) { match v {
    rift_proto::RefusedCopy { origin: f0, direction: f1, reason: f2, .. } => { let _: rift_proto::SystemId = f0; let _: rift_proto::Direction = f1; let _: rift_proto::DropReason = f2; }
} } };
const _: () = { fn f() where rift_proto::RefusedCopy: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::Rejection) { match v {
    rift_proto::Rejection::MajorVersion { 0: f0 } => { let _: u8 = f0; }
    rift_proto::Rejection::IllegalSystemId => { }
    rift_proto::Rejection::SameSystemId { 0: f0 } => { let _: rift_proto::SystemId = f0; }
    rift_proto::Rejection::Mtu { here: f0, there: f1 } => { let _: u32 = f0; let _: u32 = f1; }
    rift_proto::Rejection::NoLevelHere => { }
    rift_proto::Rejection::NoLevelThere => { }
    rift_proto::Rejection::LevelGap { here: f0, there: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::BelowHighestParent { highest: f0, there: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::LeafToLeaf => { }
    rift_proto::Rejection::MultipleNeighbors => { }
    rift_proto::Rejection::NeighborChangedLevel { from: f0, to: f1 } => { let _: rift_proto::Level = f0; let _: rift_proto::Level = f1; }
    rift_proto::Rejection::NeighborChangedAddress { from: f0, to: f1 } => { let _: std::net::IpAddr = f0; let _: std::net::IpAddr = f1; }
    rift_proto::Rejection::ReflectionDropped => { }
    rift_proto::Rejection::HoldTimeExpired { 0: f0 } => { let _: u16 = f0; }
    rift_proto::Rejection::LevelChanged => { }
    rift_proto::Rejection::Reconfigured => { }
    rift_proto::Rejection::Goodbye => { }
    rift_proto::Rejection::RouterBeneath => { }
    rift_proto::Rejection::FloodingStalled => { }
    rift_proto::Rejection::LinkRemoved { 0: f0 } => { let _: std::string::String = f0; }
    rift_proto::Rejection::Packet { 0: f0 } => { let _: rift_proto::DropReason = f0; }
    _ => { }
} } };

const _: () = { fn f(v: rift_proto::ResumeError) { match v {
    rift_proto::ResumeError::OtherSystemId => { }
    rift_proto::ResumeError::OtherLevel => { }
    rift_proto::ResumeError::TooLate => { }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::ResumeError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::RoutersBeneath) { match v {
    rift_proto::RoutersBeneath::Warn => { }
    rift_proto::RoutersBeneath::Refuse => { }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::RoutersBeneath: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::SavedState) { match v {
    rift_proto::SavedState { .. } => { }
} } };
const _: () = { fn f() where rift_proto::SavedState: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableCandidate) { match v {
    rift_proto::TableCandidate { origin: f0, version: f1, state: f2, parts: f3, parts_present: f4, keys: f5, .. } => { let _: rift_proto::SystemId = f0; let _: u64 = f1; let _: rift_proto::CandidateState = f2; let _: usize = f3; let _: usize = f4; let _: std::vec::Vec<rift_proto::Key> = f5; }
} } };
const _: () = { fn f() where rift_proto::TableCandidate: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableChange) { match v {
    rift_proto::TableChange { entry: f0, removal: f1 } => { let _: rift_proto::TableEntry = f0; let _: std::option::Option<rift_proto::Removal> = f1; }
} } };
const _: () = { fn f() where rift_proto::TableChange: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableEntry) { match v {
    rift_proto::TableEntry { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: &str = rift_proto::TableEntry::name(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: rift_proto::SystemId = rift_proto::TableEntry::origin(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: u64 = rift_proto::TableEntry::version(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: &[u8] = rift_proto::TableEntry::value(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: (&[u8], rift_proto::SystemId) = rift_proto::TableEntry::id(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry) { let _: (u64, rift_proto::SystemId) = rift_proto::TableEntry::lateness(a0); } };
const _: () = { fn f(a0: &rift_proto::TableEntry, a1: &rift_proto::TableEntry) { let _: bool = rift_proto::TableEntry::looks_like(a0, a1); } };
const _: () = { fn f() where rift_proto::TableEntry: std::clone::Clone + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableError) { match v {
    rift_proto::TableError::ValueTooLarge { 0: f0 } => { let _: usize = f0; }
    rift_proto::TableError::VersionTooHigh => { }
    rift_proto::TableError::EarlierVersion { asked: f0, present: f1 } => { let _: u64 = f0; let _: u64 = f1; }
    rift_proto::TableError::Limit { whose: f0, max: f1, unit: f2, setting: f3 } => { let _: &'static str = f0; let _: usize = f1; let _: &'static str = f2; let _: &'static str = f3; }
    rift_proto::TableError::OutOfKeys => { }
    rift_proto::TableError::TooManyCarriers => { }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::TableError: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::error::Error + std::fmt::Debug + std::fmt::Display + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableLimits) { match v {
    rift_proto::TableLimits { entries: f0, bytes: f1, publisher_entries: f2, publisher_bytes: f3, .. } => { let _: usize = f0; let _: usize = f1; let _: usize = f2; let _: usize = f3; }
} } };
const _: () = { fn f() where rift_proto::TableLimits: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::TableSize) { match v {
    rift_proto::TableSize { .. } => { }
} } };
const _: () = { fn f(a0: rift_proto::TableSize) { let _: usize = rift_proto::TableSize::entries(a0); } };
const _: () = { fn f(a0: rift_proto::TableSize) { let _: usize = rift_proto::TableSize::carriers(a0); } };
const _: () = { fn f() where rift_proto::TableSize: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync + std::ops::Add + std::ops::Sub {} };

const _: () = { fn f(v: rift_proto::TableView) { match v {
    rift_proto::TableView { .. } => { }
} } };
const _: () = { fn f(a0: &rift_proto::TableView) { let _: u64 = rift_proto::TableView::revision(a0); } };
const _: () = { fn f(a0: &rift_proto::TableView) { let _: usize = rift_proto::TableView::entry_count(a0); } };
const _: () = { fn f(a0: &rift_proto::TableView, a1: std::option::Option<&rift_proto::Name>, a2: std::option::Option<(&str, rift_proto::SystemId)>) { fn is<'x>(_: impl std::iter::Iterator<Item = &'x rift_proto::TableEntry>) {} is(rift_proto::TableView::entries(a0, a1, a2)); } };
const _: () = { fn f(a0: &rift_proto::TableView, a1: &str) { fn is<'x>(_: impl std::iter::Iterator<Item = &'x rift_proto::TableEntry>) {} is(rift_proto::TableView::of_name(a0, a1)); } };
const _: () = { fn f(a0: &rift_proto::TableView, a1: &str) { let _: std::option::Option<&rift_proto::TableEntry> = rift_proto::TableView::latest(a0, a1); } };
const _: () = { fn f(a0: &rift_proto::TableView) { fn is<'x>(_: impl std::iter::Iterator<Item = rift_proto::Publisher<'x>>) {} is(rift_proto::TableView::publishers(a0)); } };
const _: () = { fn f(a0: &rift_proto::TableView, a1: rift_proto::SystemId) { let _: std::option::Option<&str> = rift_proto::TableView::name_of(a0, a1); } };
const _: () = { fn f() where rift_proto::TableView: std::clone::Clone + std::default::Default + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_proto::UsedTieNumbers) { match v {
    rift_proto::UsedTieNumbers { .. } => { }
} } };
const _: () = { fn f() where rift_proto::UsedTieNumbers: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(a0: &rift_proto::wire::AuthKey) { let _: u32 = rift_proto::wire::AuthKey::id(a0); } };

const _: () = { fn f<'a>(v: rift_proto::wire::Carrier<'a>) { match v {
    rift_proto::wire::Carrier { publisher: f0, name: f1, stamp: f2, version: f3, part: f4, parts: f5, bytes: f6, deletion: f7, .. } => { let _: rift_proto::SystemId = f0; let _: &'a str = f1; let _: u64 = f2; let _: u64 = f3; let _: u16 = f4; let _: u16 = f5; let _: &'a [u8] = f6; let _: std::option::Option<rift_proto::wire::Deletion> = f7; }
} } };
const _: () = { fn f<'a>(a0: rift_proto::Key, a1: &[u8]) { let _: bool = rift_proto::wire::Carrier::is_claimed_by(a0, a1); } };
const _: () = { fn f<'a>(a0: &'a [u8]) { let _: std::result::Result<rift_proto::wire::Carrier<'a>, rift_proto::wire::DecodeError> = rift_proto::wire::Carrier::decode(a0); } };
const _: () = { fn f<'a>(a0: &rift_proto::wire::Carrier<'a>, a1: &mut std::vec::Vec<u8>) { let _: () = rift_proto::wire::Carrier::append_to(a0, a1); } };

const _: () = { fn f(v: rift_proto::wire::Deletion) { match v {
    rift_proto::wire::Deletion::Withdrawn => { }
    rift_proto::wire::Deletion::Expired => { }
    _ => { }
} } };
const _: () = { fn f() where rift_proto::wire::Deletion: std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Copy + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<E>(v: rift_kv_client::Change<E>) { match v {
    rift_kv_client::Change::Put { 0: f0 } => { let _: E = f0; }
    rift_kv_client::Change::Delete { 0: f0 } => { let _: E = f0; }
} } };

const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::Health> = rift_kv_client::Client::health(a0); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::Client::table_put(a0, a1, a2, a3); } };
const _: () = { fn f<N: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::Client, a1: impl std::iter::IntoIterator<Item = (N, V)>, a2: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<std::vec::Vec<u64>> = rift_kv_client::Client::table_put_many(a0, a1, a2); } };
const _: () = { fn f<N: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::Client, a1: impl std::iter::IntoIterator<Item = (N, V, std::option::Option<u64>)>, a2: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<std::vec::Vec<u64>> = rift_kv_client::Client::table_restore(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<bool> = rift_kv_client::Client::table_delete(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<usize> = rift_kv_client::Client::table_delete_prefix(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::Client::table_get(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display, a2: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::Client::table_get_from(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::TableFilter) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::TableEntry>> = rift_kv_client::Client::table_list(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::TableFilter, a2: std::option::Option<&str>) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::Client::table_list_page(a0, a1, a2); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: &rift_kv_client::TableFilter) { let _: rift_kv_client::Result<rift_kv_client::WatchId> = rift_kv_client::Client::table_watch(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableExplanation> = rift_kv_client::Client::table_explain(a0, a1); } };
const _: () = { fn f(a0: &mut rift_kv_client::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Publisher>> = rift_kv_client::Client::table_publishers(a0); } };

const _: () = { fn f(v: rift_kv_client::Event) { match v {
    rift_kv_client::Event::Put { 0: f0 } => { let _: rift_kv_client::Entry = f0; }
    rift_kv_client::Event::Delete { 0: f0 } => { let _: rift_kv_client::Deletion = f0; }
    rift_kv_client::Event::Synced => { }
    rift_kv_client::Event::Reset => { }
    rift_kv_client::Event::TablePut { 0: f0 } => { let _: rift_kv_client::TableEntry = f0; }
    rift_kv_client::Event::TableDelete { 0: f0 } => { let _: rift_kv_client::TableDeletion = f0; }
    _ => { }
} } };

const _: () = { fn f<E: rift_kv_client::Mirrored>(v: rift_kv_client::Mirror<E>) { match v {
    rift_kv_client::Mirror { .. } => { }
} } };
const _: () = { fn f(a0: impl std::convert::AsRef<std::path::Path>, a1: rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::Mirror<rift_kv_client::Entry>> = rift_kv_client::Mirror::open(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror<rift_kv_client::Entry>, a1: rift_proto::Key) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::Mirror::south(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror<rift_kv_client::Entry>, a1: rift_proto::Key, a2: rift_proto::SystemId) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::Mirror::north(a0, a1, a2); } };
const _: () = { fn f(a0: impl std::convert::AsRef<std::path::Path>, a1: rift_kv_client::TableFilter) { let _: rift_kv_client::Result<rift_kv_client::Mirror<rift_kv_client::TableEntry>> = rift_kv_client::Mirror::open_table(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror<rift_kv_client::TableEntry>, a1: &str) { fn is<'x>(_: impl std::iter::Iterator<Item = &'x rift_kv_client::TableEntry>) {} is(rift_kv_client::Mirror::named(a0, a1)); } };
const _: () = { fn f(a0: &rift_kv_client::Mirror<rift_kv_client::TableEntry>, a1: &str) { let _: std::option::Option<&rift_kv_client::TableEntry> = rift_kv_client::Mirror::latest(a0, a1); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &mut rift_kv_client::Mirror<E>, a1: std::time::Duration) { let _: () = rift_kv_client::Mirror::set_patience(a0, a1); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &rift_kv_client::Mirror<E>) { fn is<'x, E: 'x>(_: impl std::iter::ExactSizeIterator<Item = &'x E>) {} is(rift_kv_client::Mirror::entries(a0)); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &rift_kv_client::Mirror<E>) { let _: bool = rift_kv_client::Mirror::is_current(a0); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &mut rift_kv_client::Mirror<E>, a1: std::option::Option<std::time::Duration>) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Change<E>>> = rift_kv_client::Mirror::wait(a0, a1); } };

const _: () = { use rift_kv_client::Mirrored; };

const _: () = { fn f(v: rift_kv_client::Publisher) { match v {
    rift_kv_client::Publisher { system_id: f0, name: f1, entries: f2, bytes: f3, .. } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<std::string::String> = f1; let _: usize = f2; let _: usize = f3; }
} } };
const _: () = { fn f() where rift_kv_client::Publisher: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(a0: &rift_kv_client::Session, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<()> = rift_kv_client::Session::table_put(a0, a1, a2, a3); } };
const _: () = { fn f(a0: &rift_kv_client::Session, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<bool> = rift_kv_client::Session::table_delete(a0, a1); } };

const _: () = { fn f(v: rift_kv_client::TableCandidate) { match v {
    rift_kv_client::TableCandidate { origin: f0, origin_name: f1, version: f2, state: f3, parts: f4, parts_present: f5, keys: f6, .. } => { let _: rift_proto::SystemId = f0; let _: std::option::Option<std::string::String> = f1; let _: u64 = f2; let _: std::string::String = f3; let _: usize = f4; let _: usize = f5; let _: std::vec::Vec<rift_proto::Key> = f6; }
} } };
const _: () = { fn f() where rift_kv_client::TableCandidate: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableDeletion) { match v {
    rift_kv_client::TableDeletion { name: f0, origin: f1, reason: f2, .. } => { let _: std::string::String = f0; let _: rift_proto::SystemId = f1; let _: std::string::String = f2; }
} } };
const _: () = { fn f() where rift_kv_client::TableDeletion: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableEntries) { match v {
    rift_kv_client::TableEntries { entries: f0, revision: f1, next: f2, .. } => { let _: std::vec::Vec<rift_kv_client::TableEntry> = f0; let _: u64 = f1; let _: std::option::Option<std::string::String> = f2; }
} } };
const _: () = { fn f() where rift_kv_client::TableEntries: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableEntry) { match v {
    rift_kv_client::TableEntry { name: f0, origin: f1, version: f2, value: f3, .. } => { let _: std::string::String = f0; let _: rift_proto::SystemId = f1; let _: u64 = f2; let _: std::vec::Vec<u8> = f3; }
} } };
const _: () = { fn f() where rift_kv_client::TableEntry: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableExplanation) { match v {
    rift_kv_client::TableExplanation { name: f0, candidates: f1, .. } => { let _: std::string::String = f0; let _: std::vec::Vec<rift_kv_client::TableCandidate> = f1; }
} } };
const _: () = { fn f() where rift_kv_client::TableExplanation: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableFilter) { match v {
    rift_kv_client::TableFilter { .. } => { }
} } };
const _: () = { fn f() { let _: rift_kv_client::TableFilter = rift_kv_client::TableFilter::all(); } };
const _: () = { fn f(a0: impl std::fmt::Display) { let _: rift_kv_client::TableFilter = rift_kv_client::TableFilter::prefix(a0); } };
const _: () = { fn f(a0: rift_kv_client::TableFilter, a1: impl std::fmt::Display) { let _: rift_kv_client::TableFilter = rift_kv_client::TableFilter::origin(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::TableFilter) { let _: rift_kv_client::TableFilter = rift_kv_client::TableFilter::latest(a0); } };
const _: () = { fn f() where rift_kv_client::TableFilter: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::TableOptions) { match v {
    rift_kv_client::TableOptions { .. } => { }
} } };
const _: () = { fn f() { let _: rift_kv_client::TableOptions = rift_kv_client::TableOptions::new(); } };
const _: () = { fn f(a0: rift_kv_client::TableOptions, a1: rift_kv_client::Retain) { let _: rift_kv_client::TableOptions = rift_kv_client::TableOptions::retain(a0, a1); } };
const _: () = { fn f(a0: rift_kv_client::TableOptions, a1: std::time::Duration) { let _: rift_kv_client::TableOptions = rift_kv_client::TableOptions::ttl(a0, a1); } };
const _: () = { fn f() where rift_kv_client::TableOptions: serde::Serialize + std::clone::Clone + std::cmp::PartialEq + std::default::Default + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Health) { match v {
    rift_kv_client::messages::Health { status: f0, problems: f1, table_entries: f2, table_published: f3, authentication: f4, .. } => { let _: rift_kv_client::messages::Status = f0; let _: std::vec::Vec<rift_kv_client::messages::Problem> = f1; let _: usize = f2; let _: usize = f3; let _: std::option::Option<std::string::String> = f4; }
} } };
const _: () = { fn f(a0: rift_kv_client::messages::Status, a1: std::vec::Vec<rift_kv_client::messages::Problem>) { let _: rift_kv_client::messages::Health = rift_kv_client::messages::Health::new(a0, a1); } };
const _: () = { fn f() where rift_kv_client::messages::Health: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::messages::Problem) { match v {
    rift_kv_client::messages::Problem { kind: f0, message: f1, interface: f2, system_id: f3, .. } => { let _: std::string::String = f0; let _: std::string::String = f1; let _: std::option::Option<std::string::String> = f2; let _: std::option::Option<rift_proto::SystemId> = f3; }
} } };
const _: () = { fn f(a0: &str, a1: std::string::String) { let _: rift_kv_client::messages::Problem = rift_kv_client::messages::Problem::new(a0, a1); } };
const _: () = { fn f() where rift_kv_client::messages::Problem: serde::Serialize + std::clone::Clone + std::cmp::Eq + std::cmp::PartialEq + std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f(v: rift_kv_client::tokio::Client) { match v {
    rift_kv_client::tokio::Client { .. } => { }
} } };
const _: () = { async fn f(a0: impl std::convert::AsRef<std::path::Path>) { let _: rift_kv_client::Result<rift_kv_client::tokio::Client> = rift_kv_client::tokio::Client::connect(a0).await; } };
const _: () = { fn f(a0: &mut rift_kv_client::tokio::Client, a1: std::option::Option<std::time::Duration>) { let _: rift_kv_client::Result<()> = rift_kv_client::tokio::Client::set_timeout(a0, a1); } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &str, a2: impl serde::Serialize) { let _: rift_kv_client::Result<serde_json::Value> = rift_kv_client::tokio::Client::call(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::tokio::Client::put(a0, a1, a2, a3).await; } };
const _: () = { async fn f<K: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::tokio::Client, a1: impl std::iter::IntoIterator<Item = (K, V)>, a2: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::tokio::Client::put_many(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<bool> = rift_kv_client::tokio::Client::delete(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<usize> = rift_kv_client::tokio::Client::delete_prefix(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: &rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::messages::Entries> = rift_kv_client::tokio::Client::get(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::Filter) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Entry>> = rift_kv_client::tokio::Client::list(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::Filter, a2: std::option::Option<&str>) { let _: rift_kv_client::Result<rift_kv_client::messages::Entries> = rift_kv_client::tokio::Client::list_page(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::WatchId> = rift_kv_client::tokio::Client::watch(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: rift_kv_client::WatchId) { let _: rift_kv_client::Result<()> = rift_kv_client::tokio::Client::unwatch(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<rift_kv_client::Events> = rift_kv_client::tokio::Client::next_events(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::messages::Explanation> = rift_kv_client::tokio::Client::explain(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::iter::IntoIterator<Item = impl std::fmt::Display>) { let _: rift_kv_client::Result<rift_kv_client::messages::TargetReach> = rift_kv_client::tokio::Client::target(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::Status> = rift_kv_client::tokio::Client::status(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::Health> = rift_kv_client::tokio::Client::health(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::messages::Neighbor>> = rift_kv_client::tokio::Client::neighbors(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::messages::TieHeader>> = rift_kv_client::tokio::Client::lsdb(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<rift_kv_client::messages::TopologyPage> = rift_kv_client::tokio::Client::topology(a0).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<u64> = rift_kv_client::tokio::Client::table_put(a0, a1, a2, a3).await; } };
const _: () = { async fn f<N: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::tokio::Client, a1: impl std::iter::IntoIterator<Item = (N, V)>, a2: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<std::vec::Vec<u64>> = rift_kv_client::tokio::Client::table_put_many(a0, a1, a2).await; } };
const _: () = { async fn f<N: std::fmt::Display, V: std::convert::AsRef<[u8]>>(a0: &mut rift_kv_client::tokio::Client, a1: impl std::iter::IntoIterator<Item = (N, V, std::option::Option<u64>)>, a2: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<std::vec::Vec<u64>> = rift_kv_client::tokio::Client::table_restore(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<bool> = rift_kv_client::tokio::Client::table_delete(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<usize> = rift_kv_client::tokio::Client::table_delete_prefix(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::tokio::Client::table_get(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display, a2: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::tokio::Client::table_get_from(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::TableFilter) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::TableEntry>> = rift_kv_client::tokio::Client::table_list(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::TableFilter, a2: std::option::Option<&str>) { let _: rift_kv_client::Result<rift_kv_client::TableEntries> = rift_kv_client::tokio::Client::table_list_page(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: &rift_kv_client::TableFilter) { let _: rift_kv_client::Result<rift_kv_client::WatchId> = rift_kv_client::tokio::Client::table_watch(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<rift_kv_client::TableExplanation> = rift_kv_client::tokio::Client::table_explain(a0, a1).await; } };
const _: () = { async fn f(a0: &mut rift_kv_client::tokio::Client) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Publisher>> = rift_kv_client::tokio::Client::table_publishers(a0).await; } };
const _: () = { fn f() where rift_kv_client::tokio::Client: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };

const _: () = { fn f<E: rift_kv_client::Mirrored>(v: rift_kv_client::tokio::Mirror<E>) { match v {
    rift_kv_client::tokio::Mirror { .. } => { }
} } };
const _: () = { async fn f(a0: impl std::convert::AsRef<std::path::Path>, a1: rift_kv_client::Filter) { let _: rift_kv_client::Result<rift_kv_client::tokio::Mirror<rift_kv_client::Entry>> = rift_kv_client::tokio::Mirror::open(a0, a1).await; } };
const _: () = { fn f(a0: &rift_kv_client::tokio::Mirror<rift_kv_client::Entry>, a1: rift_proto::Key) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::tokio::Mirror::south(a0, a1); } };
const _: () = { fn f(a0: &rift_kv_client::tokio::Mirror<rift_kv_client::Entry>, a1: rift_proto::Key, a2: rift_proto::SystemId) { let _: std::option::Option<&rift_kv_client::Entry> = rift_kv_client::tokio::Mirror::north(a0, a1, a2); } };
const _: () = { async fn f(a0: impl std::convert::AsRef<std::path::Path>, a1: rift_kv_client::TableFilter) { let _: rift_kv_client::Result<rift_kv_client::tokio::Mirror<rift_kv_client::TableEntry>> = rift_kv_client::tokio::Mirror::open_table(a0, a1).await; } };
const _: () = { fn f(a0: &rift_kv_client::tokio::Mirror<rift_kv_client::TableEntry>, a1: &str) { fn is<'x>(_: impl std::iter::Iterator<Item = &'x rift_kv_client::TableEntry>) {} is(rift_kv_client::tokio::Mirror::named(a0, a1)); } };
const _: () = { fn f(a0: &rift_kv_client::tokio::Mirror<rift_kv_client::TableEntry>, a1: &str) { let _: std::option::Option<&rift_kv_client::TableEntry> = rift_kv_client::tokio::Mirror::latest(a0, a1); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &mut rift_kv_client::tokio::Mirror<E>, a1: std::time::Duration) { let _: () = rift_kv_client::tokio::Mirror::set_patience(a0, a1); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &rift_kv_client::tokio::Mirror<E>) { fn is<'x, E: 'x>(_: impl std::iter::ExactSizeIterator<Item = &'x E>) {} is(rift_kv_client::tokio::Mirror::entries(a0)); } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: &rift_kv_client::tokio::Mirror<E>) { let _: bool = rift_kv_client::tokio::Mirror::is_current(a0); } };
const _: () = { async fn f<E: rift_kv_client::Mirrored>(a0: &mut rift_kv_client::tokio::Mirror<E>, a1: std::option::Option<std::time::Duration>) { let _: rift_kv_client::Result<std::vec::Vec<rift_kv_client::Change<E>>> = rift_kv_client::tokio::Mirror::wait(a0, a1).await; } };
const _: () = { fn f<E: rift_kv_client::Mirrored>(a0: rift_kv_client::tokio::Mirror<E>) { let _: futures_util::stream::BoxStream<'static, rift_kv_client::Result<rift_kv_client::Change<E>>> = rift_kv_client::tokio::Mirror::into_stream(a0); } };

const _: () = { fn f(v: rift_kv_client::tokio::Session) { match v {
    rift_kv_client::tokio::Session { .. } => { }
} } };
const _: () = { async fn f(a0: impl std::convert::AsRef<std::path::Path>) { let _: rift_kv_client::Result<rift_kv_client::tokio::Session> = rift_kv_client::tokio::Session::open(a0).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::PutOptions) { let _: rift_kv_client::Result<()> = rift_kv_client::tokio::Session::put(a0, a1, a2, a3).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session, a1: impl std::fmt::Display, a2: impl std::convert::AsRef<[u8]>, a3: &rift_kv_client::TableOptions) { let _: rift_kv_client::Result<()> = rift_kv_client::tokio::Session::table_put(a0, a1, a2, a3).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session, a1: impl std::fmt::Display, a2: rift_proto::Direction) { let _: rift_kv_client::Result<bool> = rift_kv_client::tokio::Session::delete(a0, a1, a2).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session, a1: impl std::fmt::Display) { let _: rift_kv_client::Result<bool> = rift_kv_client::tokio::Session::table_delete(a0, a1).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session) { let _: bool = rift_kv_client::tokio::Session::is_published(a0).await; } };
const _: () = { async fn f(a0: &rift_kv_client::tokio::Session) { let _: std::vec::Vec<(std::string::String, rift_kv_client::Refusal)> = rift_kv_client::tokio::Session::refusals(a0).await; } };
const _: () = { fn f() where rift_kv_client::tokio::Session: std::fmt::Debug + std::marker::Send + std::marker::Sync {} };
