//! This node's own TIEs: how they are numbered, signed and kept alive.

mod earlier;
mod issuer;
mod twins;
mod used_numbers;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub(crate) use earlier::EarlierTies;
pub(crate) use issuer::Issuer;
use twins::TwinDetector;
pub(crate) use used_numbers::KeptNumbers;
use used_numbers::UsedNumbers;

use crate::config::NodeConfig;
use crate::lsdb::Record;
use crate::paged_map::PagedMap;
use crate::queues::WorkQueue;
use crate::time::Time;
use crate::trust::{CertifiedRole, Credential, Purpose};
use crate::types::Key;
use crate::wire::{
    AuthKey, BlockDraft, Direction, Element, KeyBlock, Level, Map, NodeElement, PrefixElement, Sealer, SeqNr,
    SystemId, Tie, TieContent, TieId, TieType,
};

pub(crate) struct Originator {
    me: SystemId,
    pub level: Option<Level>,
    node_template: NodeElement,
    origin_key: Option<AuthKey>,
    credential: Option<Credential>,
    /// The TIEs from which keys were left out for want of a grant: all their keys, and one of those left out.
    trimmed: BTreeMap<TieId, (Arc<KeyBlock>, Key)>,
    to_reissue: WorkQueue<TieId>,
    ranges_to_reissue: Vec<RangeInclusive<TieId>>,
    retired: PagedMap<TieId, SeqNr>,
    pub used_numbers: UsedNumbers,
    /// Present during a restart. Any that are left after it are superseded when a neighbour lists them.
    pub earlier: Option<EarlierTies>,
    pub twins: TwinDetector,
    pub rng: fastrand::Rng,
}

impl Originator {
    pub fn new(config: &NodeConfig, node_template: NodeElement, rng: fastrand::Rng) -> Originator {
        Originator {
            me: config.system_id,
            level: config.role.level(),
            node_template,
            origin_key: config.origin_keys.signing.clone(),
            credential: None,
            trimmed: BTreeMap::new(),
            to_reissue: WorkQueue::default(),
            ranges_to_reissue: Vec::new(),
            retired: PagedMap::default(),
            used_numbers: UsedNumbers::new(config.system_id),
            earlier: None,
            twins: TwinDetector::new(config.system_id),
            rng,
        }
    }

    fn empty_content(&self, tietype: TieType) -> TieContent {
        let prefixes = PrefixElement { prefixes: Map(Vec::new()) };
        TieContent::Element(match tietype {
            TieType::NODE => Element::Node(self.bare_node_element()),
            TieType::KEY_VALUE => return TieContent::Keys(KeyBlock::empty().clone()),
            // This System ID may have belonged to a router.
            TieType(4) => Element::PositiveDisaggregationPrefixes(prefixes),
            TieType(5) => Element::NegativeDisaggregationPrefixes(prefixes),
            TieType::EXTERNAL_PREFIX => Element::ExternalPrefixes(prefixes),
            TieType(9) => Element::PositiveExternalDisaggregationPrefixes(prefixes),
            // A union must have a member, and types that have none of their own flood as prefixes do.
            _ => Element::Prefixes(prefixes),
        })
    }

    /// This node's Node TIE without neighbours.
    pub fn bare_node_element(&self) -> NodeElement {
        NodeElement { level: self.level.unwrap_or(Level::LEAF), ..self.node_template.clone() }
    }

    /// An instance of an own TIE, with the present level and keys. A message of the table gets no seal: it crosses one
    /// link, and the table signs its content.
    pub fn sign(&self, id: TieId, seq: SeqNr, content: TieContent) -> Arc<Tie> {
        let credential = self.credential.as_ref().filter(|_| !id.is_for_table());
        let mut seal = credential.map(|it| |tie: &[u8]| it.seal(Purpose::Tie, tie));
        let sealer = seal.as_mut().map(|it| it as Sealer);
        Arc::new(Tie::originate(id, seq, self.level, content, self.origin_key.as_ref(), sealer))
    }

    /// Leaves out the keys for which other nodes would refuse the whole TIE. They were put under another credential,
    /// or are a parent's keys that a leaf would pass to another leaf.
    fn keep_within_grants(&mut self, id: TieId, content: TieContent) -> TieContent {
        self.trimmed.remove(&id);
        let (TieContent::Keys(keys), Some(own)) = (&content, &self.credential) else { return content };
        let level = self.level.unwrap_or(Level::LEAF);
        let is_ungranted = |&key: &u32| !own.certificate().may_flood_key(id, level, key);
        let first = keys.keys().find(is_ungranted);
        let Some(first) = first else { return content };
        self.trimmed.insert(id, (keys.clone(), Key::unchecked(first)));
        let mut granted = BlockDraft::of(keys);
        keys.keys().filter(is_ungranted).for_each(|key| granted.set(key, None));
        TieContent::Keys(granted.seal(keys.target(0)))
    }

    /// What to issue again in a TIE, if it is in use.
    fn maintained_content(&self, id: TieId, record: &Record) -> Option<TieContent> {
        let whole = self.trimmed.get(&id).map(|(keys, _)| TieContent::Keys(keys.clone()));
        record.content().filter(|_| record.is_maintained()).map(|tie| whole.unwrap_or_else(|| tie.content()))
    }

    /// One of this node's own keys that its credential keeps from the fabric.
    pub fn ungranted_key(&self) -> Option<Key> {
        let last = self.trimmed.last_key_value();
        last.filter(|(id, _)| id.direction == Direction::North || !self.is_certified_leaf())
            .map(|(_, it)| it.1)
    }

    pub fn is_certified_leaf(&self) -> bool {
        self.credential.as_ref().is_some_and(|own| own.certificate().role() == CertifiedRole::Leaf)
    }

    pub fn set_credential(&mut self, credential: Option<Credential>) {
        if self.credential != credential {
            self.credential = credential;
            self.reissue_all();
        }
    }

    pub fn set_origin_key(&mut self, key: Option<AuthKey>) {
        if self.origin_key != key {
            self.origin_key = key;
            self.reissue_all();
        }
    }

    pub fn reissue_all(&mut self) {
        self.ranges_to_reissue =
            [Direction::North, Direction::South].map(|way| TieId::all_from(way, self.me)).into();
    }

    /// When a TIE is next to be reissued, or a purge repeated.
    pub fn deadline(&self) -> Time {
        if !self.to_reissue.is_empty() || !self.ranges_to_reissue.is_empty() {
            return Time::ZERO;
        }
        if self.earlier.is_some() { Time::NEVER } else { self.used_numbers.deadline() }
    }
}
