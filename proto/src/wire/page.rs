//! A page: some entries of the fabric table, as their publisher wrote them. Nodes keep and pass on these very bytes.
//!
//! All numbers are big-endian. The layout is in `docs/table.md`.

use std::fmt;

use bytes::{Buf, BufMut};
use triomphe::ThinArc;

use super::codec::DecodeError;
use crate::types::{Name, SystemId};

/// The largest value of an entry, in bytes.
pub const MAX_TABLE_VALUE: usize = 1 << 20;
/// The highest version that an entry can reach. JavaScript and jq hold every integer up to it exactly.
pub(crate) const LAST_VERSION: u64 = (1 << 53) - 1;
/// The most expired names that a page lists.
pub(crate) const MAX_EXPIRED: usize = 128;

const SLOT: usize = 4;
const SEQ: usize = 8;
const TIED_UNTIL: usize = 16;
const EXPIRED_COUNT: usize = 24;
const HEAD_LEN: usize = 25;
/// An entry begins with the lengths of its name and value, and its version.
const ENTRY_HEAD_LEN: usize = 13;
const MAX_LEN: usize = HEAD_LEN + 4 * MAX_EXPIRED + ENTRY_HEAD_LEN + u8::MAX as usize + MAX_TABLE_VALUE;

/// A clone shares the bytes.
#[derive(Clone)]
pub struct Page(ThinArc<Summary, u8>);

#[derive(Clone, Copy)]
struct Summary {
    publisher: SystemId,
    entries: u32,
}

/// Where a page stands in its stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PageHead {
    /// It replaces the last page that had this slot.
    pub slot: u32,
    /// Its place among all the pages that were written in its stream.
    pub seq: u64,
    /// The `seq` at which the stream's latest group of pages ends. A group takes effect as a whole.
    pub tied_until: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageEntry<'a> {
    pub name: &'a [u8],
    pub version: u64,
    pub value: &'a [u8],
}

impl<'a> PageEntry<'a> {
    /// The bytes that it takes in a page.
    pub(crate) fn encoded_len(&self) -> usize {
        ENTRY_HEAD_LEN + self.name.len() + self.value.len()
    }

    #[inline]
    fn read(bytes: &'a [u8]) -> Option<PageEntry<'a>> {
        let (&[name_len, a, b, c, d, ref version @ ..], rest) =
            bytes.split_first_chunk::<ENTRY_HEAD_LEN>()?;
        let (name, rest) = rest.split_at_checked(name_len.into())?;
        let value = rest.get(..u32::from_be_bytes([a, b, c, d]) as usize)?;
        Some(PageEntry { name, version: u64::from_be_bytes(*version), value })
    }
}

/// How a page lists a name that has expired.
pub fn expiry_mark(name: &[u8]) -> u32 {
    crc32fast::hash(name)
}

fn first_entry_at(bytes: &[u8]) -> usize {
    HEAD_LEN + 4 * usize::from(bytes[EXPIRED_COUNT])
}

impl Page {
    /// The entries must be valid, and in ascending order of name.
    pub fn write<'a>(
        publisher: SystemId,
        head: PageHead,
        expired: &[u32],
        entries: impl Iterator<Item = PageEntry<'a>> + Clone,
    ) -> Page {
        let expired = &expired[expired.len().saturating_sub(MAX_EXPIRED)..];
        let len = HEAD_LEN + 4 * expired.len() + entries.clone().map(|it| it.encoded_len()).sum::<usize>();
        let mut bytes = Vec::with_capacity(len);
        bytes.put_u32(len as u32);
        bytes.put_u32(head.slot);
        bytes.put_u64(head.seq);
        bytes.put_u64(head.tied_until);
        bytes.put_u8(expired.len() as u8);
        expired.iter().for_each(|&mark| bytes.put_u32(mark));
        let mut summary = Summary { publisher, entries: 0 };
        for PageEntry { name, version, value } in entries {
            bytes.put_u8(name.len() as u8);
            bytes.put_u32(value.len() as u32);
            bytes.put_u64(version);
            bytes.extend_from_slice(name);
            bytes.extend_from_slice(value);
            summary.entries += 1;
        }
        Page(ThinArc::from_header_and_slice(summary, &bytes))
    }

    /// Takes the page at the start of `rest`, or gives `None` if not all of it is there. `check` sees each
    /// entry, with its name as text.
    pub fn take(
        publisher: SystemId,
        rest: &mut &[u8],
        check: impl FnMut(&str, u64) -> Result<(), DecodeError>,
    ) -> Result<Option<Page>, DecodeError> {
        let Some(len) = rest.first_chunk().map(|&len| u32::from_be_bytes(len) as usize) else {
            return Ok(None);
        };
        if !(HEAD_LEN..=MAX_LEN).contains(&len) {
            return Err(DecodeError::Illegal("a page's length"));
        }
        rest.split_off(..len).map(|bytes| Page::read(publisher, bytes, check)).transpose()
    }

    /// As [`take`](Self::take), for bytes that are one whole page.
    pub(super) fn read(
        publisher: SystemId,
        bytes: &[u8],
        mut check: impl FnMut(&str, u64) -> Result<(), DecodeError>,
    ) -> Result<Page, DecodeError> {
        let has_bad_head = bytes.get(EXPIRED_COUNT).is_none_or(|&count| usize::from(count) > MAX_EXPIRED);
        if has_bad_head || (&bytes[..]).get_u32() as usize != bytes.len() {
            return Err(DecodeError::Illegal("a page's length"));
        }
        let mut entries = bytes.get(first_entry_at(bytes)..).ok_or(DecodeError::Truncated)?;
        let (mut summary, mut last) = (Summary { publisher, entries: 0 }, &[][..]);
        while !entries.is_empty() {
            let entry = PageEntry::read(entries).ok_or(DecodeError::Truncated)?;
            let name = str::from_utf8(entry.name)
                .ok()
                .filter(|name| Name::flaw(name).is_none() && entry.name > last);
            if entry.version > LAST_VERSION || entry.value.len() > MAX_TABLE_VALUE {
                return Err(DecodeError::Illegal("an entry's version or length"));
            }
            check(name.ok_or(DecodeError::Illegal("an entry's name"))?, entry.version)?;
            (entries, last) = (&entries[entry.encoded_len()..], entry.name);
            summary.entries += 1;
        }
        Ok(Page(ThinArc::from_header_and_slice(summary, bytes)))
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.0.slice
    }

    #[inline]
    pub fn publisher(&self) -> SystemId {
        self.0.header.header.publisher
    }

    pub fn head(&self) -> PageHead {
        let at = |offset: usize| &self.bytes()[offset..];
        PageHead { slot: at(SLOT).get_u32(), seq: at(SEQ).get_u64(), tied_until: at(TIED_UNTIL).get_u64() }
    }

    /// The marks of the names that have lately left this slot because their time was over.
    pub fn expired(&self) -> impl Iterator<Item = u32> {
        self.bytes()[HEAD_LEN..first_entry_at(self.bytes())].chunks(4).map(|mut mark| mark.get_u32())
    }

    pub(crate) fn entry_count(&self) -> usize {
        self.0.header.header.entries as usize
    }

    /// The bytes that its entries take.
    pub(crate) fn entries_len(&self) -> usize {
        self.bytes().len() - first_entry_at(self.bytes())
    }

    /// The bytes of its entries' names and values.
    pub(crate) fn content_len(&self) -> usize {
        self.entries_len() - ENTRY_HEAD_LEN * self.entry_count()
    }

    /// Each entry, with its offset.
    pub fn entries(&self) -> impl Iterator<Item = (u32, PageEntry<'_>)> + Clone {
        let mut offset = first_entry_at(self.bytes());
        std::iter::from_fn(move || {
            let (at, entry) = (offset, PageEntry::read(&self.bytes()[offset..])?);
            offset += entry.encoded_len();
            Some((at as u32, entry))
        })
    }

    #[inline]
    pub(crate) fn entry_at(&self, offset: u32) -> PageEntry<'_> {
        PageEntry::read(&self.bytes()[offset as usize..]).expect("the offset is that of an entry")
    }

    /// Quicker than reading the whole entry, for searches.
    #[inline]
    pub(crate) fn name_at(&self, offset: u32, len: u8) -> &[u8] {
        &self.bytes()[offset as usize + ENTRY_HEAD_LEN..][..len.into()]
    }

    pub(crate) fn is_same_allocation(&self, other: &Page) -> bool {
        self.0.ptr() == other.0.ptr()
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?} with {} entries", self.head(), self.entry_count())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: PageHead = PageHead { slot: 1, seq: 2, tied_until: 3 };
    const FIRST: PageEntry = PageEntry { name: b"a/b", version: 5, value: b"xyz" };

    fn read(entries: &[PageEntry]) -> Result<Option<Page>, DecodeError> {
        let page = Page::write(SystemId(1), HEAD, &[7], entries.iter().copied());
        Page::take(SystemId(1), &mut page.bytes(), |_, _| Ok(()))
    }

    #[test]
    fn it_reads_what_it_writes_once_all_of_it_is_there() {
        let entries = [FIRST, PageEntry { name: b"a/c", value: b"", ..FIRST }];
        let page = read(&entries).unwrap().unwrap();
        assert_eq!((page.head(), Vec::from_iter(page.expired())), (HEAD, vec![7]));
        assert_eq!(Vec::from_iter(page.entries().map(|it| it.1)), entries);
        for len in 0..page.bytes().len() {
            assert!(matches!(Page::take(SystemId(1), &mut &page.bytes()[..len], |_, _| Ok(())), Ok(None)));
        }
    }

    #[test]
    fn a_flawed_entry_is_refused() {
        for second in [
            FIRST,
            PageEntry { name: b"b/../c", ..FIRST },
            PageEntry { name: b"b", version: 1 << 53, ..FIRST },
        ] {
            assert!(matches!(read(&[FIRST, second]), Err(DecodeError::Illegal(_))), "{second:?}");
        }
    }
}
