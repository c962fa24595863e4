//! When each name of the table last changed, in bounded memory.
//!
//! When there are too many names, those that lie close together are merged into the bytes that they begin with. The
//! answer for a name can then be too late, but never too early, and a name far from the changes keeps its own.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use itertools::Itertools;

use crate::service::scan::Span;

const CAPACITY: usize = 16_384;
/// The lengths to which names are cut, until there are few enough.
const LENGTHS: [usize; 16] = [128, 96, 64, 48, 32, 24, 20, 16, 14, 12, 10, 8, 6, 4, 2, 0];
/// Fewer names than this are not merged.
const CROWD: usize = 16;

type Indexes = BTreeMap<Box<[u8]>, u64>;

pub struct Recency {
    names: Indexes,
    /// Each stands for all the names that begin with it. The empty one is always there.
    beginnings: Indexes,
}

impl Recency {
    /// As if everything had changed at this index.
    pub fn since(index: u64) -> Recency {
        Recency { names: Indexes::new(), beginnings: Indexes::from([(Box::default(), index)]) }
    }

    pub fn note(&mut self, name: &[u8], index: u64) {
        self.names.insert(name.into(), index);
        if self.names.len() + self.beginnings.len() > CAPACITY {
            self.merge_crowds();
        }
    }

    pub fn of_name(&self, name: &[u8]) -> u64 {
        self.names.get(name).copied().unwrap_or(0).max(self.of_beginnings(name))
    }

    pub fn of(&self, span: &Span) -> u64 {
        let text = span.text().as_bytes();
        if let Span::Exactly(_) = span {
            return self.of_name(text);
        }
        let within = [&self.names, &self.beginnings].into_iter().flat_map(|indexes| {
            indexes
                .range::<[u8], _>((Included(text), Unbounded))
                .take_while(|(name, _)| name.starts_with(text))
        });
        within.map(|(_, &index)| index).fold(self.of_beginnings(text), u64::max)
    }

    fn of_beginnings(&self, name: &[u8]) -> u64 {
        LENGTHS.iter().filter_map(|&len| self.beginnings.get(name.get(..len)?)).copied().max().unwrap_or(0)
    }

    fn merge_crowds(&mut self) {
        let tagged = |indexes, is_beginning| {
            let indexes: Indexes = std::mem::take(indexes);
            indexes.into_iter().map(move |(text, index)| (text, is_beginning, index))
        };
        let mut all =
            Vec::from_iter(tagged(&mut self.names, false).merge(tagged(&mut self.beginnings, true)));
        for len in LENGTHS {
            let sizes =
                all.chunk_by(|a, b| a.0.len() >= len && a.0.get(..len) == b.0.get(..len)).map(<[_]>::len);
            let (sizes, mut rest) = (Vec::from_iter(sizes), std::mem::take(&mut all).into_iter());
            for size in sizes {
                let group = rest.by_ref().take(size);
                if size < CROWD {
                    all.extend(group);
                } else if let Some((text, _, index)) = group.max_by_key(|it| it.2) {
                    all.push((text[..len].into(), true, index));
                }
            }
            if all.len() <= CAPACITY / 2 {
                break;
            }
        }
        for (text, is_beginning, index) in all {
            if is_beginning { &mut self.beginnings } else { &mut self.names }.insert(text, index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_change_is_forgotten_and_a_bulk_elsewhere_moves_no_index() {
        let (mut recency, mut rng) = (Recency::since(1), fastrand::Rng::with_seed(1));
        recency.note(b"traefik/rule", 2);
        let names = Vec::from_iter(
            (3..200_000).map(|index| (format!("mac/{}/{:x}", rng.u8(..), rng.u64(..)), index)),
        );
        for (name, index) in &names {
            recency.note(name.as_bytes(), *index);
            assert!(recency.names.len() + recency.beginnings.len() <= CAPACITY);
        }
        for (name, index) in names.iter().step_by(97) {
            assert!(recency.of_name(name.as_bytes()) >= *index);
            assert!(recency.of(&Span::Starting(name[..rng.usize(8..name.len())].into())) >= *index);
        }
        assert_eq!(["traefik", "other"].map(|text| recency.of(&Span::Starting(text.into()))), [2, 1]);
    }
}
