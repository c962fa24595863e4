//! RIFT adjacencies, flooding (RFC 9692) and the key/value store (RFC 9992), without I/O or a clock.
//!
//! Start at `Node`. Without the default feature `protocol`, only keys, IDs and targets are left.

mod types;

pub use types::{
    Direction, Key, KeyError, KeyPart, KeyTarget, Level, Name, NameError, ParseError, Prefix, SystemId,
};

#[cfg(feature = "protocol")]
mod adjacency;
#[cfg(feature = "protocol")]
mod budget;
#[cfg(feature = "protocol")]
mod cached;
#[cfg(feature = "protocol")]
mod config;
#[cfg(feature = "protocol")]
mod event;
#[cfg(feature = "protocol")]
mod flood;
#[cfg(feature = "protocol")]
mod kv;
#[cfg(feature = "protocol")]
mod lsdb;
#[cfg(feature = "protocol")]
mod neighbor;
#[cfg(feature = "protocol")]
mod node;
#[cfg(feature = "protocol")]
mod paged_map;
#[cfg(feature = "protocol")]
mod problem;
#[cfg(feature = "protocol")]
mod queues;
#[cfg(feature = "protocol")]
mod reason;
#[cfg(feature = "protocol")]
mod table;
#[cfg(feature = "protocol")]
mod time;
#[cfg(feature = "protocol")]
mod topology;
#[cfg(feature = "protocol")]
pub mod wire;
#[cfg(feature = "protocol")]
mod ztp;

#[cfg(feature = "protocol")]
pub use {
    adjacency::LinkState,
    budget::Budget,
    config::{LinkConfig, MAX_NAME_LEN, NodeConfig, Role, RoutersBeneath, TIE_SIZES, TableLimits},
    event::{Counters, Event, PacketCounts},
    kv::{
        Candidate, Change, Entry, Explanation, Filter, OwnKeys, Position, PutError, Removal, Verdict, View,
        WatchEvent,
    },
    lsdb::{LsdbSize, TieState, TieStatus},
    neighbor::{Neighbor, Side},
    node::{
        Channel, Datagram, Destination, LinkStatus, Node, NodeReader, RefusedCopy, ResumeError, SavedState,
        Transmit, UsedTieNumbers,
    },
    problem::{Problem, ProblemKind},
    reason::{DropReason, Rejection},
    table::{
        CandidateState, Hold, MAX_VERSION, Member, MemberDetails, MemberState, Members, Publisher,
        TableCandidate, TableChange, TableEntry, TableError, TableSize, TableView,
    },
    time::Time,
    topology::{Fabric, KnownNode},
    wire::{LinkId, MAX_TABLE_VALUE},
};
