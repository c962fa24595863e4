//! What one put publishes: keys, or entries of the table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rift_proto::{Name, Owner, Plan};

use super::{Batch, Place, Places};

/// The keys or entries of one put, sorted by place, with each place once. Clones share the data.
#[derive(Clone)]
pub enum Items {
    /// The batch is [sorted](Batch::sort).
    Keys(Arc<Batch>),
    Entries(Arc<EntryBatch>),
}

impl Items {
    pub fn len(&self) -> usize {
        match self {
            Items::Keys(batch) => batch.len(),
            Items::Entries(batch) => batch.entries.len(),
        }
    }

    pub fn value_bytes(&self) -> usize {
        match self {
            Items::Keys(batch) => batch.value_bytes(),
            Items::Entries(batch) => batch.value_bytes,
        }
    }

    pub fn place(&self, index: usize) -> Place {
        match self {
            Items::Keys(batch) => Place::of_key(batch.direction, batch.entry(index).0),
            Items::Entries(batch) => Place::Entry(batch.entries[index].name.clone()),
        }
    }

    /// Whether it is this node's own, and not the fabric's.
    pub fn is_own(&self, index: usize) -> bool {
        match self {
            Items::Keys(_) => true,
            Items::Entries(batch) => batch.entries[index].is_own(),
        }
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        (0..self.len()).map(|index| self.place(index))
    }

    /// The range from the first item's place to the last one's, both included.
    pub fn span(&self) -> Option<Places> {
        let last = self.place(self.len().checked_sub(1)?);
        Some(self.place(0)..last.alone().end)
    }

    pub fn has_any_in(&self, places: &Places) -> bool {
        let first = match self {
            Items::Keys(batch) => {
                batch.partition_point(|key| Place::of_key(batch.direction, key) < places.start)
            }
            Items::Entries(batch) => {
                batch.entries.partition_point(|entry| Place::Entry(entry.name.clone()) < places.start)
            }
        };
        first < self.len() && self.place(first) < places.end
    }
}

/// An entry that a client has put.
pub struct NewEntry {
    pub name: Name,
    pub value: Vec<u8>,
    /// The version that the client has given.
    pub asked: Option<u64>,
    pub if_version: Option<u64>,
    /// The version that the entry gets. The protocol thread sets it before the entry is stored or the client
    /// is answered.
    version: AtomicU64,
    is_own: AtomicBool,
}

impl NewEntry {
    pub fn new(name: Name, value: Vec<u8>, asked: Option<u64>, if_version: Option<u64>) -> NewEntry {
        NewEntry { name, value, asked, if_version, version: asked.unwrap_or(0).into(), is_own: true.into() }
    }

    pub fn is_own(&self) -> bool {
        self.is_own.load(Ordering::Relaxed)
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Relaxed)
    }

    pub fn set_plan(&self, plan: Plan) {
        self.version.store(plan.version(), Ordering::Relaxed);
        self.is_own.store(matches!(plan, Plan::Own(_)), Ordering::Relaxed);
    }
}

/// The entries of one request, in order of name and with only the last value of each name.
pub struct EntryBatch {
    pub entries: Vec<NewEntry>,
    pub owner: Owner,
    /// For each entry of the request, the index of its name in `entries`.
    indices: Vec<usize>,
    value_bytes: usize,
}

impl EntryBatch {
    pub fn new(requested: Vec<NewEntry>, owner: Owner) -> EntryBatch {
        let mut sorted = Vec::from_iter(requested.into_iter().enumerate());
        sorted.sort_by(|(_, one), (_, other)| one.name.cmp(&other.name));
        let (mut entries, mut indices) =
            (Vec::<NewEntry>::with_capacity(sorted.len()), vec![0; sorted.len()]);
        for (position, entry) in sorted {
            entries.pop_if(|earlier| earlier.name == entry.name);
            indices[position] = entries.len();
            entries.push(entry);
        }
        let value_bytes = entries.iter().map(|entry| entry.value.len()).sum();
        EntryBatch { entries, owner, indices, value_bytes }
    }

    /// The entries' versions, in the order of the request.
    pub fn versions(&self) -> impl Iterator<Item = u64> {
        self.indices.iter().map(|&index| self.entries[index].version())
    }
}
