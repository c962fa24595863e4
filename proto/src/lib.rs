//! RIFT adjacencies, flooding (RFC 9692) and the key/value store (RFC 9992), without I/O or a clock.
//!
//! Start at `Node`. Without the default feature `protocol`, only keys, IDs and targets are left.

mod types;

pub use types::{
    Direction, Key, KeyError, KeyPart, KeyTarget, Level, MAX_NAME_LEN, Name, NameError, ParseError, Prefix,
    SystemId,
};

cfg_if::cfg_if! {
    if #[cfg(feature = "protocol")] {
        mod adjacency;
        mod budget;
        mod cached;
        mod config;
        mod event;
        mod flood;
        mod kv;
        mod lsdb;
        mod neighbor;
        mod node;
        mod paged_map;
        mod problem;
        mod queues;
        mod reason;
        mod routed;
        mod table;
        mod time;
        mod topology;
        pub mod trust;
        pub mod wire;
        mod ztp;
    }
}

#[cfg(feature = "protocol")]
pub use {
    adjacency::LinkState,
    budget::Budget,
    config::{LinkConfig, NodeConfig, Role, RoutersBeneath, TIE_SIZES, TableLimits},
    event::{Counters, Event, PacketCounts},
    kv::{
        Candidate, Change, Entry, Explanation, Filter, OwnKeys, Position, PutError, Removal, Verdict, View,
        WatchEvent,
    },
    lsdb::{LsdbSize, TieState, TieStatus},
    neighbor::{Neighbor, Side},
    node::{
        Channel, Datagram, Destination, HubStatus, LinkStatus, Node, NodeReader, RefusedCopy, ResumeError,
        SavedState, Transmit, UsedTieNumbers,
    },
    problem::{Problem, ProblemKind},
    reason::{DropReason, Rejection},
    routed::{MAX_NEIGHBORS, Route},
    table::{
        Arrival, CandidateState, Digest, Hold, Intent, LastingEntry, Layers, MAX_VERSION, Member,
        MemberDetails, MemberState, Members, Owner, PastVersion, Plan, Publisher, RememberedMember, Table,
        TableCandidate, TableChange, TableEntry, TableError, TableSize, TableView, Unsaved, write_decrees,
    },
    time::Time,
    topology::{Fabric, KnownNode},
    wire::{LinkId, MAX_TABLE_VALUE},
};
