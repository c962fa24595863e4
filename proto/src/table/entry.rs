//! An entry of the table, or one part of one.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::types::SystemId;
use crate::wire::{Carrier, Deletion};

/// Where each field begins. The name and then the value follow the last.
const ORIGIN: usize = 0;
const VERSION: usize = 8;
const STAMP: usize = 16;
const PART: usize = 24;
const PARTS: usize = 26;
const DELETION: usize = 28;
const NAME_LEN: usize = 29;
const NAME: usize = 30;

/// What one node has published under one name. A clone shares its bytes.
///
/// All of it lies in one allocation. As a struct with a boxed name and value it would take a third more
/// memory, and a comparison would miss the processor's cache twice.
#[derive(Clone)]
pub struct TableEntry(Arc<[u8]>);

impl TableEntry {
    /// With the bytes of `chunks` for a value.
    pub(super) fn new<'a>(like: &Carrier, chunks: impl IntoIterator<Item = &'a [u8]>) -> TableEntry {
        let mut bytes =
            Vec::with_capacity(NAME + like.name.len() + usize::from(like.parts) * like.bytes.len());
        [like.publisher.0, like.version, like.stamp].iter().for_each(|word| bytes.extend(word.to_ne_bytes()));
        [like.part, like.parts].iter().for_each(|word| bytes.extend(word.to_ne_bytes()));
        bytes.extend([like.deletion.map_or(0, |why| why as u8), like.name.len() as u8]);
        bytes.extend_from_slice(like.name.as_bytes());
        chunks.into_iter().for_each(|chunk| bytes.extend_from_slice(chunk));
        TableEntry(bytes.into())
    }

    pub(super) fn of(carrier: &Carrier) -> TableEntry {
        TableEntry::new(carrier, [carrier.bytes])
    }

    /// Only marks a place in the order of entries. `name` may be a byte longer than a name can be.
    pub(super) fn probe(name: &str, origin: SystemId) -> TableEntry {
        let mut bytes = vec![0; NAME];
        bytes[ORIGIN..VERSION].copy_from_slice(&origin.0.to_ne_bytes());
        let name = &name.as_bytes()[..name.len().min(u8::MAX.into())];
        bytes[NAME_LEN] = name.len() as u8;
        bytes.extend_from_slice(name);
        TableEntry(bytes.into())
    }

    fn field<const N: usize>(&self, start: usize) -> [u8; N] {
        *self.0[start..].first_chunk().expect("every entry has all its fields")
    }

    pub(super) fn name_bytes(&self) -> &[u8] {
        &self.0[NAME..][..self.0[NAME_LEN].into()]
    }

    /// Text from the network, but with no control character.
    pub fn name(&self) -> &str {
        str::from_utf8(self.name_bytes()).expect("the name was checked")
    }

    pub fn origin(&self) -> SystemId {
        SystemId(u64::from_ne_bytes(self.field(ORIGIN)))
    }

    pub fn version(&self) -> u64 {
        u64::from_ne_bytes(self.field(VERSION))
    }

    pub fn value(&self) -> &[u8] {
        &self.0[NAME + usize::from(self.0[NAME_LEN])..]
    }

    /// What identifies it, and orders it among the others: the bytes of its name, and its origin.
    pub fn id(&self) -> (&[u8], SystemId) {
        (self.name_bytes(), self.origin())
    }

    /// Of the entries of one name, the one with the highest is the latest.
    pub fn lateness(&self) -> (u64, SystemId) {
        (self.version(), self.origin())
    }

    /// Whether no watcher could tell the two apart.
    pub fn looks_like(&self, other: &TableEntry) -> bool {
        self.lateness() == other.lateness() && self.value() == other.value()
    }

    pub(super) fn stamp(&self) -> u64 {
        u64::from_ne_bytes(self.field(STAMP))
    }

    pub(super) fn part(&self) -> u16 {
        u16::from_ne_bytes(self.field(PART))
    }

    pub(super) fn parts(&self) -> u16 {
        u16::from_ne_bytes(self.field(PARTS))
    }

    pub(super) fn deletion(&self) -> Option<Deletion> {
        [Deletion::Withdrawn, Deletion::Expired].into_iter().find(|&why| why as u8 == self.0[DELETION])
    }

    pub(super) fn carrier(&self) -> Carrier<'_> {
        Carrier {
            publisher: self.origin(),
            name: self.name(),
            stamp: self.stamp(),
            version: self.version(),
            part: self.part(),
            parts: self.parts(),
            bytes: self.value(),
            deletion: self.deletion(),
        }
    }

    pub(super) fn is_same_allocation(&self, other: &TableEntry) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Compares entries by what identifies them: the name, and then the origin.
#[derive(Clone, Debug)]
pub(super) struct ById(pub TableEntry);

impl Ord for ById {
    fn cmp(&self, other: &ById) -> Ordering {
        self.0.id().cmp(&other.0.id())
    }
}

impl PartialOrd for ById {
    fn partial_cmp(&self, other: &ById) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &ById) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ById {}

impl fmt::Debug for TableEntry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, value) = (self.name_bytes().escape_ascii(), self.value());
        let start = value[..value.len().min(16)].escape_ascii();
        write!(f, "{name} from {:?} at {} = {start} ({} bytes)", self.origin(), self.version(), value.len())
    }
}
