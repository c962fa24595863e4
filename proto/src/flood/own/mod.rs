//! This node's own TIEs: how they are numbered, signed and kept alive.

mod earlier;
mod issuer;
mod twins;
mod used_numbers;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub(crate) use earlier::EarlierTies;
pub(crate) use issuer::Issuer;
use twins::TwinDetector;
pub(crate) use used_numbers::KeptNumbers;
use used_numbers::UsedNumbers;

use crate::config::NodeConfig;
use crate::paged_map::PagedMap;
use crate::queues::WorkQueue;
use crate::time::Time;
use crate::wire::{
    AuthKey, Direction, Element, KeyBlock, Level, Map, NodeElement, PrefixElement, SeqNr, SystemId, Tie,
    TieContent, TieId, TieType,
};

pub(crate) struct Originator {
    me: SystemId,
    pub level: Option<Level>,
    node_template: NodeElement,
    origin_key: Option<AuthKey>,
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

    /// An instance of an own TIE, with the present level and key.
    pub fn sign(&self, id: TieId, seq: SeqNr, content: TieContent) -> Arc<Tie> {
        Arc::new(Tie::originate(id, seq, self.level, content, self.origin_key.as_ref()))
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
