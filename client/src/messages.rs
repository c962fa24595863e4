//! The results and notifications of the socket API.

use std::collections::BTreeMap;

use rift_proto::{Direction, Key, KeyTarget, Level, Prefix, SystemId};
use serde::{Deserialize, Serialize};

/// A key's value as a node shows it. A north entry is identified by its key and origin, and a south entry by
/// its key alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    pub key: Key,
    pub direction: Direction,
    /// For a north entry, the publisher. For a south entry, the node whose copy won: a neighbour or this
    /// node.
    pub origin: SystemId,
    #[serde(with = "base64")]
    pub value: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_untargeted")]
    pub mask: KeyTarget,
    /// The entry is only passing through: its target leaves this node out. Such entries are shown only on
    /// request.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub transit: bool,
}

/// The result of `get`, and one page of `list`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entries {
    pub entries: Vec<Entry>,
    pub revision: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// The result of `status`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub system_id: SystemId,
    pub name: String,
    pub level: Option<Level>,
    pub version: String,
    pub converged: bool,
    pub max_value_size: usize,
    pub uptime_seconds: u64,
    pub revision: u64,
    /// Links in state `three-way`.
    pub adjacencies: usize,
    pub north_entries: usize,
    /// South entries, including those that are only passing through.
    pub south_entries: usize,
    /// Keys that applications have published on this node.
    pub published_keys: usize,
    pub lsdb_ties: usize,
    pub lsdb_bytes: usize,
    pub clients: usize,
    pub watches: usize,
    /// Packets dropped since the start, by reason.
    pub dropped_packets: BTreeMap<String, u64>,
    /// The `[keys]` of the configuration.
    pub key_names: BTreeMap<String, Prefix>,
}

/// The whole result of `status`: a [`Status`], and what is wrong.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Health {
    #[serde(flatten)]
    pub status: Status,
    #[serde(default)]
    pub problems: Vec<Problem>,
    /// The entries of the fabric table that this node shows.
    #[serde(default)]
    pub table_entries: usize,
    /// Those among them that it publishes itself.
    #[serde(default)]
    pub table_published: usize,
    /// The changes to the fabric's entries that it has yet to write to its disk.
    #[serde(default)]
    pub table_unsaved: usize,
    /// `on` if every link requires a key, `off` if no key is configured, and otherwise `partial`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authentication: Option<String>,
}

impl Health {
    pub fn new(status: Status, problems: Vec<Problem>) -> Health {
        Health {
            status,
            problems,
            table_entries: 0,
            table_published: 0,
            table_unsaved: 0,
            authentication: None,
        }
    }
}

/// One page of `ca.writes`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WritesPage {
    pub writes: Vec<FabricWrite>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// A put or a delete of entries that belong to the fabric, as it was signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FabricWrite {
    /// In hex.
    pub id: String,
    /// An accepted authority has kept or adopted it.
    pub is_vouched_for: bool,
    /// Its writer's, if that had a credential.
    #[serde(with = "base64")]
    pub certificate: Vec<u8>,
    pub names: Vec<String>,
}

/// Something that is wrong with a node now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// `no-interface`, `no-level`, `flooding-stalled`, `ties-refused`, `duplicate-system-id`, `split-brain`,
    /// `router-beneath`, `table-limit`, `duplicate-name`, `clock-skew`, `old-neighbor`, `credential`, `storage`,
    /// `hub-unresolved`, `hub-unreachable`, `hub-full`, `shared-segment` or `beyond-router`. A later daemon may have more.
    pub kind: String,
    /// Names the cause and the cure.
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub system_id: Option<SystemId>,
}

impl Problem {
    pub fn new(kind: &str, message: String) -> Problem {
        Problem { kind: kind.into(), message, interface: None, system_id: None }
    }
}

/// One link in the result of `neighbors`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, Default)]
pub struct Neighbor {
    pub interface: String,
    /// `one-way`, `two-way`, `three-way`, `multiple-neighbors-wait` or `down`.
    pub state: String,
    /// This and the next two describe the accepted neighbour, or else the last rejected one.
    pub system_id: Option<SystemId>,
    pub name: Option<String>,
    pub level: Option<Level>,
    /// Where the neighbour is: `north`, `south` or `east-west`.
    pub direction: Option<String>,
    /// Why the link has no adjacency, or why it lost the last one.
    pub last_error: Option<String>,
    /// Where TIEs are sent.
    pub address: Option<String>,
    /// How long the adjacency has been up.
    pub up_seconds: Option<u64>,
    /// How often an adjacency on this link has gone down.
    pub flaps: u64,
    /// TIEs that the neighbour has yet to acknowledge.
    pub queued_ties: usize,
}

/// The result of `explain`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Explanation {
    pub key: Key,
    pub candidates: Vec<Candidate>,
}

/// One copy of a key that a node holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    pub direction: Direction,
    pub origin: SystemId,
    pub name: Option<String>,
    pub level: Option<Level>,
    pub selected: bool,
    /// Why it is selected: `published-here`, `reachable`, `only-candidate`, `highest-level` or
    /// `highest-system-id`. Or why it is not: `unreachable`, `no-adjacency`, `untargeted`, `lower-level`,
    /// `lower-system-id` or `moved`.
    pub reason: String,
    #[serde(with = "base64")]
    pub value: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_untargeted")]
    pub mask: KeyTarget,
    /// It won, but its target leaves this node out.
    pub transit: bool,
    /// The neighbours to which this node passes the copy on.
    pub sent_to: Vec<SystemId>,
}

/// The result of `target`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TargetReach {
    pub mask: KeyTarget,
    pub matches: Vec<TargetMatch>,
}

/// A known node that a mask reaches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TargetMatch {
    pub system_id: SystemId,
    pub name: Option<String>,
    /// It was not asked for, but its bits happen to be in the mask.
    pub bystander: bool,
}

/// One page of `lsdb`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LsdbPage {
    pub ties: Vec<TieHeader>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// A TIE in the database.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TieHeader {
    pub direction: Direction,
    pub originator: SystemId,
    /// `node`, `key-value`, `prefix`, another type of the schema, or `type-N`.
    #[serde(rename = "type")]
    pub tie_type: String,
    pub tie_nr: u32,
    pub seq_nr: u64,
    /// The seconds until it expires.
    pub remaining_lifetime: u32,
    /// `current`; `awaited` if only the header is known; `discarded` if the content was refused.
    pub state: String,
    pub bytes: usize,
    pub keys: usize,
}

/// One page of `topology`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TopologyPage {
    pub nodes: Vec<TopologyNode>,
    /// The links that the nodes of this page report. A link that both ends report is listed only once over
    /// all pages.
    pub links: Vec<TopologyLink>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// A node whose Node TIE this node holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TopologyNode {
    pub system_id: SystemId,
    pub name: Option<String>,
    pub level: Level,
    /// Whether a path to it is known: from beneath it, or through a neighbour that lists it.
    pub reachable: bool,
    /// Whether its north keys are shown here.
    #[serde(default)]
    pub shows_north_keys: bool,
}

/// `from` lists `to` as a neighbour.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TopologyLink {
    pub from: SystemId,
    pub to: SystemId,
    /// `to` lists `from` as well.
    pub bidirectional: bool,
}

/// One page of `members`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MembersPage {
    pub members: Vec<Member>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// A node of the fabric, as it last described itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub system_id: SystemId,
    pub name: String,
    pub level: Option<Level>,
    /// The version of its daemon.
    pub version: String,
    pub labels: BTreeMap<String, String>,
    /// The kinds of its [problems](Problem).
    pub problems: Vec<String>,
    /// `up`, `left` if it was stopped, or `unreachable`.
    pub state: String,
    /// How long it has been in that state.
    pub since_seconds: u64,
    /// It had caught up with its neighbours, and they with it.
    pub converged: bool,
}

/// The result of `table.rollout`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rollout {
    pub nodes: Vec<RolloutNode>,
}

/// A node that syncs a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RolloutNode {
    /// Present if the request named no prefix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prefix: Option<String>,
    pub name: String,
    pub system_id: SystemId,
    pub state: RolloutState,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RolloutState {
    Current,
    Behind,
    Failed,
    Unreachable,
}

fn is_untargeted(mask: &KeyTarget) -> bool {
    *mask == KeyTarget::ALL
}

pub(crate) mod base64 {
    use base64_simd::STANDARD;
    use serde::{Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(value: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode_to_string(value))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Vec<u8>;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("base64")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<u8>, E> {
                STANDARD.decode_to_vec(text).map_err(|_| E::custom("a value is not base64"))
            }
        }

        deserializer.deserialize_str(Visitor)
    }
}
