//! Groups the South TIEs that have the very same keys, as those of several parents mostly do.
//!
//! Within a group, the TIE of the highest-ranking parent beats the others on every key. So only that one, the
//! group's *speaker*, is indexed key by key, and each further parent costs a few bytes for a whole TIE.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::topology::Surroundings;
use crate::wire::Tie;

/// The most TIEs in a group. A further TIE with the same keys is indexed by itself, and so is a second one
/// from the same node.
const MAX_GROUP: usize = 128;

/// The first key, which keeps the groups of one transfer together, and the address of the shared keys.
type GroupId = (u32, usize);

fn group_id(tie: &Tie) -> Option<GroupId> {
    Some((tie.keys().key(0)?, Arc::as_ptr(tie.keys()).addr()))
}

/// The speaker for some keys before and after a TIE has joined or left.
#[derive(Default)]
pub(super) struct Speakers {
    pub before: Option<Arc<Tie>>,
    pub after: Option<Arc<Tie>>,
}

/// Each group has its speaker first.
#[derive(Default)]
pub(super) struct EqualTies(BTreeMap<GroupId, SmallVec<[Arc<Tie>; 2]>>);

impl EqualTies {
    pub fn join(&mut self, tie: &Arc<Tie>, surroundings: &Surroundings) -> Speakers {
        let alone = || Speakers { before: None, after: Some(tie.clone()) };
        let Some(id) = group_id(tie) else { return alone() };
        let group = self.0.entry(id).or_default();
        if group.len() >= MAX_GROUP || group.iter().any(|other| other.id.originator == tie.id.originator) {
            return alone();
        }
        let before = group.first().cloned();
        group.push(tie.clone());
        Speakers { before, after: elect(group, surroundings) }
    }

    pub fn leave(&mut self, tie: &Arc<Tie>, surroundings: &Surroundings) -> Speakers {
        let alone = || Speakers { before: Some(tie.clone()), after: None };
        let Some((id, group)) = group_id(tie).and_then(|id| Some((id, self.0.get_mut(&id)?))) else {
            return alone();
        };
        let Some(index) = group.iter().position(|member| Arc::ptr_eq(member, tie)) else { return alone() };
        let before = group.first().cloned();
        group.swap_remove(index);
        let after = elect(group, surroundings);
        if after.is_none() {
            self.0.remove(&id);
        }
        Speakers { before, after }
    }

    /// The TIEs that `speaker` speaks for, besides itself.
    pub fn behind(&self, speaker: &Arc<Tie>) -> &[Arc<Tie>] {
        match group_id(speaker).and_then(|id| self.0.get(&id)?.split_first()) {
            Some((first, others)) if Arc::ptr_eq(first, speaker) => others,
            _ => &[],
        }
    }
}

/// Moves the TIE that would win the tie-break to the front of the group, and gives it. A TIE whose originator
/// is not among the sources ranks last.
fn elect(group: &mut [Arc<Tie>], surroundings: &Surroundings) -> Option<Arc<Tie>> {
    let rank = |&index: &usize| {
        let origin = group[index].id.originator;
        (surroundings.sources.get(&origin).map(|source| source.level), origin)
    };
    group.swap(0, (0..group.len()).max_by_key(rank)?);
    Some(group[0].clone())
}
