//! The fabric table's messages, and the pages that they add up to.
//!
//! A capture may begin anywhere, and may lack, repeat or reorder messages. So each transfer is followed by itself,
//! from the message that begins it, for as long as the next message is known.

use std::collections::{BTreeMap, HashMap, VecDeque};

use rift_proto::SystemId;
use rift_proto::wire::{
    Binary, Content, DecodeError, Element, LastingPage, MESSAGE_KEY, Packet, Page, TableMessage, TableRecord,
    TiePacket, expiry_mark,
};
use serde::Serialize;

/// About the most bytes that are kept of earlier messages, and again of earlier pages.
const MAX_KEPT: usize = 64 << 20;
/// What a kept message, record or page counts besides its bytes.
const OVERHEAD: usize = 256;

/// What one message says.
#[derive(Default, Serialize)]
pub struct MessageReport {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<TableMessage>,
    /// The capture has had this message before, and its pages were shown then.
    pub is_repeat: bool,
    /// The pages that this message makes whole.
    pub pages: Vec<PageReport>,
    pub errors: Vec<String>,
}

#[derive(Serialize)]
pub struct PageReport {
    /// Only a lasting page has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    pub publisher: SystemId,
    pub topic: String,
    pub slot: u32,
    pub seq: u64,
    pub entries: Vec<EntryReport>,
    /// The names that the capture's last page in this slot had, and this one lacks.
    pub removed: Vec<RemovedName>,
}

#[derive(Serialize)]
pub struct EntryReport {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_deletion: bool,
    pub name: String,
    pub version: u64,
    pub value: Binary,
}

#[derive(Serialize)]
pub struct RemovedName {
    pub name: String,
    pub has_expired: bool,
}

/// One direction of a session between two neighbours.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Session {
    sender: SystemId,
    from: u64,
    to: u64,
}

/// A session, and a message's number in it.
type MessageId = (Session, u64);

struct Transfer {
    publisher: SystemId,
    topic: String,
    run: u64,
    /// The bytes that are yet to come.
    missing: u64,
    /// The beginning of the next page.
    partial: Vec<u8>,
}

/// Unfinished transfers, by lane. `None` is the lane of lasting pages.
type Lanes = BTreeMap<Option<u8>, Transfer>;

struct KeptMessage {
    records: Vec<TableRecord>,
    size: usize,
}

#[derive(Default)]
pub struct Messages {
    kept: HashMap<MessageId, KeptMessage>,
    oldest_first: VecDeque<MessageId>,
    /// The transfers that go on after each message, while the next has yet to be seen.
    waiting: HashMap<MessageId, Lanes>,
    size: usize,
    pages: LastPages,
}

fn size_of_lanes(lanes: &Lanes) -> usize {
    lanes.values().map(|transfer| OVERHEAD + transfer.topic.len() + transfer.partial.len()).sum()
}

impl Messages {
    /// Gives nothing unless the packet is a message.
    pub fn read(&mut self, packet: &Packet) -> Option<MessageReport> {
        let Content::Tie(TiePacket { header, element: Element::Keyvalues(keys) }) = &packet.content else {
            return None;
        };
        let (_, content) =
            keys.keyvalues.0.iter().find(|it| it.0 == MESSAGE_KEY && header.tieid.is_for_table())?;
        let value = content.value.as_ref().map_or(&[][..], |value| &value.0);
        let mut report = MessageReport::default();
        match TableMessage::decode(value) {
            Ok(message) => {
                let TableMessage { from_session: from, to_session: to, number, .. } = message;
                let id = (Session { sender: header.tieid.originator, from, to }, number);
                report.is_repeat = self.kept.contains_key(&id);
                if !report.is_repeat {
                    self.follow(id, &message.records, &mut report);
                    self.keep(id, message.records.clone(), value.len());
                }
                report.message = Some(message);
            }
            Err(error) => report.errors.push(format!("malformed message: {}", cause(error))),
        }
        Some(report)
    }

    fn follow(
        &mut self,
        (session, mut number): MessageId,
        records: &[TableRecord],
        report: &mut MessageReport,
    ) {
        let mut lanes = self.stop_waiting((session, number.wrapping_sub(1)));
        for record in records {
            self.pages.go_on(session, &mut lanes, record, report);
            if let TableRecord::Transfer(start) = record
                && start.length > 0
            {
                let (stream, run) = (&start.offer.stream, start.offer.run);
                let (publisher, topic) = (stream.publisher, stream.topic.clone());
                lanes.insert(
                    Some(start.lane),
                    Transfer { publisher, topic, run, missing: start.length, partial: Vec::new() },
                );
            }
        }
        // The transfers that begin in these messages were followed when those came.
        while let Some(next) = self.kept.get(&(session, number.wrapping_add(1))).filter(|_| !lanes.is_empty())
        {
            next.records.iter().for_each(|record| self.pages.go_on(session, &mut lanes, record, report));
            number = number.wrapping_add(1);
        }
        if !lanes.is_empty() {
            lanes.append(&mut self.stop_waiting((session, number)));
            self.size += size_of_lanes(&lanes);
            self.waiting.insert((session, number), lanes);
        }
    }

    fn stop_waiting(&mut self, id: MessageId) -> Lanes {
        let lanes = self.waiting.remove(&id).unwrap_or_default();
        self.size -= size_of_lanes(&lanes);
        lanes
    }

    fn keep(&mut self, id: MessageId, records: Vec<TableRecord>, len: usize) {
        let size = len + OVERHEAD * (1 + records.len());
        self.size += size;
        self.kept.insert(id, KeptMessage { records, size });
        self.oldest_first.push_back(id);
        while let Some(oldest) = self.oldest_first.pop_front_if(|_| self.size > MAX_KEPT) {
            self.size -= self.kept.remove(&oldest).map_or(0, |message| message.size);
            self.stop_waiting(oldest);
        }
    }
}

/// The codec's words for this error speak of a packet.
fn cause(error: DecodeError) -> String {
    if error == DecodeError::Truncated { "it ends early".into() } else { error.to_string() }
}

impl Transfer {
    /// Takes in more bytes, and adds the pages that they complete to `pages`.
    fn extend(&mut self, bytes: &[u8], pages: &mut Vec<Page>) -> Result<(), DecodeError> {
        let missing = self.missing.checked_sub(bytes.len() as u64);
        self.missing = missing.ok_or(DecodeError::Illegal("a transfer's length"))?;
        self.partial.extend_from_slice(bytes);
        let mut rest = &self.partial[..];
        while let Some(page) = Page::take(self.publisher, &mut rest, |_, _| Ok(()))? {
            pages.push(page);
        }
        self.partial.drain(..self.partial.len() - rest.len());
        if self.missing == 0 && !self.partial.is_empty() { Err(DecodeError::Truncated) } else { Ok(()) }
    }
}

fn entry_reports(page: &Page) -> impl Iterator<Item = EntryReport> {
    page.entries().map(|(_, entry)| EntryReport {
        name: String::from_utf8_lossy(entry.name).into(),
        version: entry.version,
        value: Binary(entry.value.to_vec().into()),
        is_deletion: false,
    })
}

fn lasting_report(page: &LastingPage) -> PageReport {
    let head = page.head();
    let entries = entry_reports(page.page()).zip(head.facts);
    let entries =
        entries.map(|(entry, facts)| EntryReport { is_deletion: facts.is_deletion, ..entry }).collect();
    let (publisher, topic, user) = (head.writer, head.topic, Some(head.user));
    PageReport { publisher, topic, slot: 0, seq: 0, user, entries, removed: Vec::new() }
}

/// The last page in each slot, with its run. No page names a deletion: it only lacks the entry.
#[derive(Default)]
struct LastPages {
    by_slot: HashMap<(Session, SystemId, String, u32), (u64, Page)>,
    /// Of all that was added since it was last emptied.
    size: usize,
}

impl LastPages {
    /// Applies a record to the transfers that are under way.
    fn go_on(
        &mut self,
        session: Session,
        lanes: &mut Lanes,
        record: &TableRecord,
        report: &mut MessageReport,
    ) {
        match record {
            TableRecord::Transfer(start) => drop(lanes.remove(&Some(start.lane))),
            TableRecord::Part(part) => {
                let mut transfer = lanes.remove(&None).unwrap_or_else(|| Transfer {
                    publisher: session.sender,
                    topic: String::new(),
                    run: 0,
                    missing: 0,
                    partial: Vec::new(),
                });
                transfer.partial.extend_from_slice(&part.bytes.0);
                if part.is_last {
                    // A capture that begins amid a page has only its end.
                    report
                        .pages
                        .extend(LastingPage::decode(&transfer.partial).ok().as_ref().map(lasting_report));
                } else {
                    lanes.insert(None, transfer);
                }
            }
            TableRecord::Data(data) => {
                let Some(mut transfer) = lanes.remove(&Some(data.lane)) else { return };
                let mut pages = Vec::new();
                let outcome = transfer.extend(&data.pages.0, &mut pages);
                report.pages.extend(pages.into_iter().map(|page| self.replace(session, &transfer, page)));
                match outcome {
                    Ok(()) if transfer.missing > 0 => drop(lanes.insert(Some(data.lane), transfer)),
                    Ok(()) => {}
                    Err(error) => {
                        report.errors.push(format!("malformed page in lane {}: {}", data.lane, cause(error)));
                    }
                }
            }
            _ => {}
        }
    }

    fn replace(&mut self, session: Session, transfer: &Transfer, page: Page) -> PageReport {
        let (head, Transfer { publisher, topic, run, .. }) = (page.head(), transfer);
        let entries = Vec::from_iter(entry_reports(&page));
        self.size += OVERHEAD + topic.len() + page.bytes().len();
        if self.size > MAX_KEPT {
            *self = LastPages::default();
        }
        let slot = (session, *publisher, topic.clone(), head.slot);
        let last = self.by_slot.entry(slot).or_insert_with(|| (*run, page.clone()));
        let mut removed = Vec::new();
        if (last.0, last.1.head().seq) < (*run, head.seq) {
            let names = last.1.entries().map(|(_, entry)| entry.name);
            let lacking =
                names.filter(|name| entries.binary_search_by(|it| it.name.as_bytes().cmp(name)).is_err());
            removed.extend(lacking.map(|name| RemovedName {
                name: String::from_utf8_lossy(name).into_owned(),
                has_expired: page.expired().any(|mark| mark == expiry_mark(name)),
            }));
            *last = (*run, page.clone());
        }
        PageReport {
            user: None,
            publisher: *publisher,
            topic: topic.clone(),
            slot: head.slot,
            seq: head.seq,
            entries,
            removed,
        }
    }
}
