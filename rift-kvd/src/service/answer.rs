//! The results of calls, with the names that docs/api.md gives their fields.

use std::sync::Arc;

use rift_kv_client::messages::{
    Candidate, Health, LsdbPage, MembersPage, Neighbor, Rollout, TargetReach, TopologyPage, WritesPage,
};
use rift_proto::{Direction, Key, KeyTarget, SystemId};
use serde::Serialize;

use super::page::Listing;
use crate::config::Config;

#[derive(Serialize)]
#[serde(untagged)]
pub enum Answer {
    /// Read as it is encoded, so that no entry is copied.
    #[serde(skip)]
    Entries(Box<Listing>),
    #[serde(skip)]
    Config(Arc<Config>),
    Put {
        revision: u64,
    },
    TablePut {
        revision: u64,
        version: Option<u64>,
    },
    TablePutMany {
        revision: u64,
        versions: Vec<u64>,
    },
    Deleted {
        deleted: usize,
    },
    Watch {
        watch: u64,
    },
    Done {},
    Forgotten {
        forgotten: usize,
    },
    Rollout(Rollout),
    Writes(WritesPage),
    Explanation(Explanation),
    Published(PublishedPage),
    Backup(BackupPart),
    Target(TargetReach),
    Status(Box<Health>),
    Neighbors {
        neighbors: Vec<Neighbor>,
    },
    Members(MembersPage),
    Lsdb(LsdbPage),
    Topology(TopologyPage),
    TableExplanation {
        candidates: Vec<TableCandidate>,
        name: String,
    },
    TableChildren {
        children: Vec<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        next: Option<String>,
    },
    TableHistory {
        versions: Vec<PastVersion>,
    },
    TablePublishers {
        publishers: Vec<Publisher>,
    },
}

#[derive(Serialize)]
pub struct Explanation {
    pub key: Key,
    pub candidates: Vec<Candidate>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub refused: Vec<RefusedCopy>,
    pub published: Vec<Published>,
}

#[derive(Serialize)]
pub struct RefusedCopy {
    pub direction: Direction,
    pub origin: SystemId,
    pub reason: &'static str,
    pub message: String,
}

/// The fields of an entry, and how long it is kept.
#[derive(Serialize)]
pub struct Published {
    pub key: Key,
    pub direction: Direction,
    pub origin: SystemId,
    /// In base64.
    pub value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<KeyTarget>,
    pub retain: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<f64>,
}

#[derive(Default, Serialize)]
pub struct PublishedPage {
    pub entries: Vec<Published>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

#[derive(Serialize)]
pub struct BackupPart {
    pub bytes: u64,
    /// In base64.
    pub data: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

#[derive(Serialize)]
pub struct TableCandidate {
    pub origin: SystemId,
    pub origin_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retain: Option<&'static str>,
    pub state: &'static str,
    pub version: Option<u64>,
}

#[derive(Serialize)]
pub struct PastVersion {
    pub version: u64,
    pub origin: SystemId,
    pub origin_name: String,
    pub user: String,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unseen: bool,
}

#[derive(Serialize)]
pub struct Publisher {
    pub bytes: usize,
    pub entries: usize,
    pub name: Option<String>,
    pub system_id: SystemId,
}
