//! A lasting page: entries that belong to the fabric, with who wrote them and what that node had seen. It is written
//! once. Nodes store and pass on these very bytes. The layout is in `docs/table.md`.

use std::fmt;
use std::sync::Arc;

use bytes::BufMut;
use ring::digest::{Context, SHA256};
use thrift::protocol::TOutputProtocol;

use super::codec::{Binary, DecodeError, Reader, TType, Wire, Writer, write_field};
use super::macros::wire_struct;
use super::page::Page;
use crate::types::SystemId;

/// The topic of the lasting pages that the authority writes.
pub(crate) const DECREES: &str = "\u{1}decrees";
/// The most bytes of values in one page. A batch of that size still shows whole.
pub const MAX_LASTING_VALUES: usize = 4 << 20;
/// The most entries in one page.
pub(crate) const MAX_LASTING_ENTRIES: usize = 64;
/// That leaves room for the names and the head.
pub(crate) const MAX_LASTING_LEN: usize = MAX_LASTING_VALUES + (64 << 10);

/// The first half of a page's SHA-256, or a sum of such numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId(pub u128);

impl fmt::Debug for PageId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl serde::Serialize for PageId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{self:?}"))
    }
}

impl Wire for PageId {
    const TYPE: TType = Binary::TYPE;

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let bytes = reader.slice()?.try_into().map_err(|_| DecodeError::Illegal("a page's ID"))?;
        Ok(PageId(u128::from_be_bytes(bytes)))
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        writer.write_bytes(&self.0.to_be_bytes())
    }
}

wire_struct! {
    struct LastingHead {
        1: writer: SystemId,
        2: writer_name: String,
        3: user: String,
        4: topic: String,
        5: facts: Vec<EntryFacts>,
        6: certificate: Option<Binary>,
    }

    #[derive(Copy)]
    struct EntryFacts {
        1: is_deletion: bool,
        2: seen_version: u64,
        3: seen_origin: SystemId,
    }
}

impl LastingHead {
    pub fn decode(bytes: &[u8]) -> Result<LastingHead, DecodeError> {
        LastingHead::read(&mut Reader::new(bytes))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.append_to(&mut bytes);
        bytes
    }
}

/// A clone shares the bytes.
#[derive(Clone)]
pub struct LastingPage(Arc<Parts>);

struct Parts {
    id: PageId,
    topic: Arc<str>,
    signature: Box<[u8]>,
    /// As its writer encoded it, since a later version may add fields.
    head: Box<[u8]>,
    page: Page,
}

fn content_id(head: &[u8], page: &Page) -> PageId {
    let mut hash = Context::new(&SHA256);
    [&(head.len() as u32).to_be_bytes(), head, page.bytes()].iter().for_each(|part| hash.update(part));
    PageId(u128::from_be_bytes(*hash.finish().as_ref().first_chunk().expect("it has 32 bytes")))
}

impl LastingPage {
    /// `head` must have facts for each entry of `page`. `sign` is given the page's ID.
    pub fn write(
        head: &LastingHead,
        page: Page,
        sign: impl FnOnce(&[u8]) -> Option<[u8; 64]>,
    ) -> LastingPage {
        let bytes = head.encode();
        let (id, topic) = (content_id(&bytes, &page), head.topic.as_str().into());
        let signature = sign(&id.0.to_be_bytes()).map_or_else(Box::default, Box::from);
        LastingPage(Arc::new(Parts { id, topic, signature, head: bytes.into(), page }))
    }

    pub fn decode(bytes: &[u8]) -> Result<LastingPage, DecodeError> {
        let split = || {
            let (&signature_len, rest) = bytes.split_first()?;
            let (signature, rest) = rest.split_at_checked(signature_len.into())?;
            let (&head_len, rest) = rest.split_first_chunk()?;
            Some((signature, rest.split_at_checked(u32::from_be_bytes(head_len) as usize)?))
        };
        let (signature, (head, page)) = split().ok_or(DecodeError::Truncated)?;
        let LastingHead { writer, topic, facts, .. } = LastingHead::decode(head)?;
        let page = Page::read(writer, page, |_, _| Ok(()))?;
        let count = page.entry_count();
        if writer.0 == 0 || facts.len() != count || !(1..=MAX_LASTING_ENTRIES).contains(&count) {
            return Err(DecodeError::Illegal("a lasting page's head"));
        }
        let (id, topic) = (content_id(head, &page), topic.into());
        Ok(LastingPage(Arc::new(Parts { id, topic, signature: signature.into(), head: head.into(), page })))
    }

    pub fn encode(&self) -> Vec<u8> {
        let Parts { signature, head, page, .. } = &*self.0;
        let mut bytes = Vec::with_capacity(self.encoded_len());
        bytes.put_u8(signature.len() as u8);
        bytes.put_slice(signature);
        bytes.put_u32(head.len() as u32);
        bytes.put_slice(head);
        bytes.put_slice(page.bytes());
        bytes
    }

    pub fn encoded_len(&self) -> usize {
        size_of::<u8>()
            + self.0.signature.len()
            + size_of::<u32>()
            + self.0.head.len()
            + self.0.page.bytes().len()
    }

    pub fn id(&self) -> PageId {
        self.0.id
    }

    pub fn topic(&self) -> &Arc<str> {
        &self.0.topic
    }

    /// Whether it is in the topic of what the authority says.
    pub fn is_decree(&self) -> bool {
        &*self.0.topic == DECREES
    }

    pub fn signature(&self) -> &[u8] {
        &self.0.signature
    }

    pub fn head(&self) -> LastingHead {
        LastingHead::decode(&self.0.head).expect("it was read before")
    }

    pub fn page(&self) -> &Page {
        &self.0.page
    }
}

impl fmt::Debug for LastingPage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?} in {:?} with {} entries", self.id(), self.topic(), self.page().entry_count())
    }
}
