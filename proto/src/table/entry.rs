//! An entry of the table, or one part of one.

use std::cmp::Ordering;
use std::fmt;
use std::iter::{once, repeat_n};

use triomphe::{Arc, ThinArc};

use crate::types::SystemId;
use crate::wire::{Carrier, Deletion};

/// What one node has published under one name. A clone shares its bytes.
///
/// All of it lies in one allocation, the name and then the value at its end. With a boxed name and value it would
/// take a third more memory, and a comparison would miss the processor's cache twice.
#[derive(Clone)]
pub struct TableEntry(ThinArc<Fields, u8>);

#[derive(Clone, Copy)]
struct Fields {
    origin: SystemId,
    version: u64,
    stamp: u64,
    part: u16,
    parts: u16,
    deletion: Option<Deletion>,
    name_len: u8,
}

impl TableEntry {
    /// An entry with the name and fields of `like`, whose value is `chunks` joined together.
    pub(super) fn new<'a>(like: &Carrier<'a>, chunks: impl Iterator<Item = &'a [u8]> + Clone) -> TableEntry {
        let &Carrier { publisher: origin, version, stamp, part, parts, deletion, .. } = like;
        let name = &like.name.as_bytes()[..like.name.len().min(u8::MAX.into())];
        let fields = Fields { origin, version, stamp, part, parts, deletion, name_len: name.len() as u8 };
        let chunks = once(name).chain(chunks);
        // Filled in place, since a second megabyte of new memory would take as long as all the rest.
        let mut entry =
            ThinArc::from_header_and_iter(fields, repeat_n(0, chunks.clone().map(<[u8]>::len).sum()));
        entry.with_arc_mut(|entry| {
            let mut rest = Arc::get_mut(entry).expect("it is new").slice_mut();
            for chunk in chunks {
                rest.split_off_mut(..chunk.len()).expect("the lengths add up").copy_from_slice(chunk);
            }
        });
        TableEntry(entry)
    }

    pub(super) fn of(carrier: &Carrier) -> TableEntry {
        TableEntry::new(carrier, once(carrier.bytes))
    }

    /// A dummy entry to search the sorted entries with. `name` may be one byte longer than a legal name.
    pub(super) fn probe(name: &str, publisher: SystemId) -> TableEntry {
        TableEntry::of(&Carrier {
            publisher,
            name,
            stamp: 0,
            version: 0,
            part: 0,
            parts: 1,
            bytes: &[],
            deletion: None,
        })
    }

    fn fields(&self) -> &Fields {
        &self.0.header.header
    }

    pub(super) fn name_bytes(&self) -> &[u8] {
        &self.0.slice[..self.fields().name_len.into()]
    }

    /// Text from the network, but with no control character.
    pub fn name(&self) -> &str {
        str::from_utf8(self.name_bytes()).expect("the name was checked")
    }

    pub fn origin(&self) -> SystemId {
        self.fields().origin
    }

    pub fn version(&self) -> u64 {
        self.fields().version
    }

    pub fn value(&self) -> &[u8] {
        &self.0.slice[self.fields().name_len.into()..]
    }

    /// What identifies it, and orders it among the others: the bytes of its name, and its origin.
    pub fn id(&self) -> (&[u8], SystemId) {
        (self.name_bytes(), self.origin())
    }

    /// The version, and then the origin. Among the entries of one name, the latest has the highest such pair.
    pub fn lateness(&self) -> (u64, SystemId) {
        (self.version(), self.origin())
    }

    /// Whether no watcher could tell the two apart.
    pub fn looks_like(&self, other: &TableEntry) -> bool {
        self.lateness() == other.lateness() && self.value() == other.value()
    }

    pub(super) fn stamp(&self) -> u64 {
        self.fields().stamp
    }

    pub(super) fn part(&self) -> u16 {
        self.fields().part
    }

    pub(super) fn parts(&self) -> u16 {
        self.fields().parts
    }

    pub(super) fn deletion(&self) -> Option<Deletion> {
        self.fields().deletion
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
        self.0.ptr() == other.0.ptr()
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
