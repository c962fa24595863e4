//! What a neighbour may say about the fabric table. Sessions, lengths and positions are right unless a flaw
//! says otherwise, so that most inputs get past those checks.

use std::collections::BTreeMap;

use arbitrary::Arbitrary;
use rift_proto::wire::*;

use crate::values::{self, Id, Number, Segment, Topic, Value};

/// More would only repeat the others.
const MAX_PAGES: usize = 4;

#[derive(Arbitrary, Debug)]
pub enum Record {
    Offer(Stream, Vec<Flaw>),
    Gone(Stream),
    Request(Stream, Option<Vec<Flaw>>),
    Transfer(Transfer),
    /// A lasting page with one entry.
    Lasting {
        stream: Stream,
        name: u8,
        version: u8,
        is_deletion: bool,
    },
    Delivered,
    Pulled(Topic),
    Digest(Topic, u8),
    Notice(Topic, u8),
    Pull(Topic, u8),
    Compare,
    /// The pages that the last pause held back.
    Rest,
    Data {
        lane: bool,
        bytes: Vec<u8>,
    },
    Outdated(Stream, Vec<Flaw>),
    Want(Topic),
    WantEverything,
    Unwant(Topic),
    Ask,
    Answered,
    Mode {
        pushes: bool,
        offers_own: bool,
    },
    ListedYours,
    Settled,
    Unknown,
}

/// The start of a transfer, and its pages up to the `pause`.
#[derive(Arbitrary, Debug)]
pub struct Transfer {
    stream: Stream,
    is_whole: bool,
    first: Draft,
    more: Vec<Draft>,
    pause: Option<u8>,
    flaws: Vec<Flaw>,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub struct Stream {
    /// By default, the neighbour that speaks.
    publisher: Option<Id>,
    topic: Topic,
}

#[derive(Arbitrary, Debug)]
pub struct Draft {
    slot: u8,
    entries: [Option<(Segment, Number, EntryValue)>; 3],
    expired: Option<Segment>,
    tied_until: Option<Number>,
}

#[derive(Arbitrary, Debug)]
enum EntryValue {
    Plain(Value),
    Member { id: Id, has_left: bool, since: Number, written: Number },
}

#[derive(Arbitrary, Debug)]
pub enum Flaw {
    NextRun,
    Run(Number),
    Seq(Number),
    /// The offer is so far ahead of the pages that come with it.
    Ahead(u8),
    Fingerprint(Number),
    Entries(Number),
    RingHops(u8),
    CutShort,
    Lane(bool),
    Through(Number),
    Base,
    Bytes(Number),
    Slots(Number),
    Length(Number),
    /// A byte of the pages is overwritten.
    Damage(u8, u8),
}

/// Mostly the next number. The others put a message before its turn, or repeat a number.
#[derive(Arbitrary, Clone, Copy, Debug, Default)]
pub struct Numbering(u8);

/// What one neighbour remembers of its session with the node.
#[derive(Default)]
pub struct Conversation {
    restarts: u8,
    /// The number of the node's side.
    theirs: u64,
    sent: u64,
    /// The last position that either side has named.
    positions: BTreeMap<(SystemId, String), StreamPosition>,
    held_back: Option<TransferData>,
    pub unacknowledged: Vec<HeaderWithLifetime>,
}

impl Record {
    /// What a proper neighbour with an empty table says first.
    pub fn greeting() -> Vec<Record> {
        let mode = Record::Mode { pushes: true, offers_own: false };
        vec![
            Record::WantEverything,
            Record::Ask,
            mode,
            Record::ListedYours,
            Record::Answered,
            Record::Settled,
        ]
    }
}

impl Draft {
    fn page(&self, stream: &StreamName, seq: u64) -> Page {
        let name = |segment| values::entry_name(&stream.topic, segment);
        let entries = self.entries.iter().flatten();
        let entries = BTreeMap::from_iter(entries.map(|it| (name(it.0), (it.1.into(), it.2.bytes()))));
        let entries = entries.iter().map(|(name, (version, value))| PageEntry {
            name: name.as_bytes(),
            version: *version,
            value,
        });
        let head = PageHead {
            slot: u32::from(self.slot) % MAX_PAGES as u32,
            seq,
            tied_until: self.tied_until.map_or(0, Into::into),
        };
        let expired = self.expired.map(|segment| expiry_mark(name(segment).as_bytes()));
        Page::write(stream.publisher, head, expired.as_slice(), entries)
    }
}

impl EntryValue {
    fn bytes(&self) -> Vec<u8> {
        match *self {
            EntryValue::Plain(value) => value.bytes(),
            EntryValue::Member { id, has_left, since, written } => MemberRecord {
                system_id: id.into(),
                name: "fuzzed".into(),
                level: None,
                version: String::new(),
                labels: Map(Vec::new()),
                problems: Vec::new(),
                has_left,
                since: since.into(),
                written: written.into(),
                is_converged: true,
                receipts: None,
            }
            .encode(),
        }
    }
}

impl Conversation {
    /// The number of the neighbour's side.
    pub fn session(&self) -> u64 {
        1 + u64::from(self.restarts)
    }

    /// It may come back to a number that it has had before.
    pub fn restart(&mut self, number: u8) {
        if std::mem::replace(&mut self.restarts, number % 4) != self.restarts {
            self.sent = 0;
        }
    }

    /// For a packet that the node sends.
    pub fn hear(&mut self, packet: &Packet) {
        match &packet.content {
            Content::Lie(lie) => {
                let theirs = lie.rift_kvd.as_ref().map_or(0, |it| it.table_session);
                if theirs != 0 && std::mem::replace(&mut self.theirs, theirs) != theirs {
                    self.sent = 0;
                }
            }
            Content::Tie(TiePacket { header, element: Element::Keyvalues(keys) })
                if header.tieid.is_for_table() =>
            {
                // A TIE that a neighbour made up in this range is relayed or purged as any other.
                let value = keys.keyvalues.0.first().and_then(|it| it.1.value.as_ref());
                let Some(Ok(message)) = value.map(|value| TableMessage::decode(&value.0)) else { return };
                self.unacknowledged.push(HeaderWithLifetime { header: *header, remaining_lifetime: 1 });
                message.records.into_iter().for_each(|record| self.note_position(record));
            }
            _ => {}
        }
    }

    fn note_position(&mut self, record: TableRecord) {
        let (stream, position) = match record {
            TableRecord::Offer(offer) | TableRecord::Transfer(TransferStart { offer, .. }) => {
                (offer.stream, StreamPosition { run: offer.run, seq: offer.seq, fingerprint: 0 })
            }
            TableRecord::Request(StreamRequest { stream, position: Some(position) }) => (stream, position),
            _ => return,
        };
        self.positions.insert((stream.publisher, stream.topic), position);
    }

    pub fn compose(&mut self, sender: SystemId, numbering: Numbering, records: &[Record]) -> TableMessage {
        let number = match numbering.0 {
            0..240 => {
                self.sent += 1;
                self.sent - 1
            }
            240..250 => self.sent + 1,
            250..255 => self.sent.wrapping_sub(1),
            255 => u64::MAX,
        };
        let records = records.iter().flat_map(|record| self.records(sender, record)).collect();
        TableMessage { from_session: self.session(), to_session: self.theirs, number, records }
    }

    fn records(&mut self, sender: SystemId, record: &Record) -> Vec<TableRecord> {
        let name = |it: &Stream| StreamName {
            publisher: it.publisher.map_or(sender, Into::into),
            topic: <&str>::from(it.topic).into(),
        };
        let text = |topic: &Topic| <&str>::from(*topic).to_owned();
        let record = match record {
            Record::Offer(stream, flaws) => {
                TableRecord::Offer(self.transfer(name(stream), &[], flaws).0.offer)
            }
            Record::Gone(stream) => TableRecord::Gone(name(stream)),
            Record::Request(stream, flaws) => {
                let start = flaws.as_ref().map(|flaws| self.transfer(name(stream), &[], flaws).0);
                let position = start.and_then(|it| Some(StreamPosition { run: it.offer.run, ..it.start? }));
                TableRecord::Request(StreamRequest { stream: name(stream), position })
            }
            Record::Transfer(Transfer { stream, is_whole, first, more, pause, flaws }) => {
                let drafts = Vec::from_iter([first].into_iter().chain(more).take(MAX_PAGES));
                let (mut start, mut pages) = self.transfer(name(stream), &drafts, flaws);
                start.start.take_if(|it| *is_whole || it.seq == 0);
                let data = |bytes: Vec<u8>| TransferData { lane: start.lane, pages: Binary(bytes.into()) };
                if let Some(pause) = *pause {
                    self.held_back = Some(data(pages.split_off(usize::from(pause) % pages.len())));
                }
                let data = TableRecord::Data(data(pages));
                return vec![TableRecord::Transfer(start), data];
            }
            Record::Rest => return Vec::from_iter(self.held_back.take().map(TableRecord::Data)),
            Record::Data { lane, bytes } => {
                TableRecord::Data(TransferData { lane: (*lane).into(), pages: Binary(bytes.clone().into()) })
            }
            Record::Outdated(stream, flaws) => {
                let StreamOffer { stream, run, .. } = self.transfer(name(stream), &[], flaws).0.offer;
                TableRecord::Outdated(LaterRun { stream, run, seq: None, seal: None })
            }
            Record::Want(topic) => TableRecord::Want(text(topic)),
            Record::WantEverything => TableRecord::Want("/".into()),
            Record::Unwant(topic) => TableRecord::Unwant(text(topic)),
            &Record::Lasting { ref stream, name: number, version, is_deletion } => {
                let StreamName { publisher: writer, topic } = name(stream);
                let entry = format!("{topic}/{}", number % 4);
                let entry = PageEntry {
                    name: entry.trim_start_matches('/').as_bytes(),
                    version: version.into(),
                    value: b"x",
                };
                let page = Page::write(writer, PageHead::default(), &[], [entry].into_iter());
                let facts = vec![EntryFacts { is_deletion, seen_version: 0, seen_origin: writer }];
                let head = LastingHead {
                    writer,
                    writer_name: "neighbour".into(),
                    user: "root".into(),
                    topic,
                    facts,
                    certificate: None,
                };
                let bytes = Binary(LastingPage::write(&head, page, |_| None).encode().into());
                TableRecord::Part(PagePart { is_last: true, bytes })
            }
            Record::Delivered => TableRecord::Delivered(true),
            Record::Pulled(topic) => TableRecord::Pulled(text(topic)),
            Record::Digest(topic, sum) => {
                TableRecord::Digest(TopicDigest { topic: text(topic), digest: PageId((*sum).into()) })
            }
            Record::Notice(topic, number) => TableRecord::Notice(PageNotice {
                topic: text(topic),
                serial: (*number).into(),
                id: PageId((*number).into()),
            }),
            Record::Pull(topic, after) => {
                TableRecord::Pull(PagePull { topic: text(topic), after: (*after).into() })
            }
            Record::Compare => TableRecord::Compare(true),
            Record::Ask => TableRecord::Ask(true),
            Record::Answered => TableRecord::Answered(true),
            &Record::Mode { pushes, offers_own } => TableRecord::Mode(ServiceMode { pushes, offers_own }),
            Record::ListedYours => TableRecord::ListedYours(true),
            Record::Settled => TableRecord::Settled(true),
            Record::Unknown => TableRecord::Unknown,
        };
        vec![record]
    }

    /// A transfer that goes on from the stream's last position, and the bytes of its pages.
    fn transfer(
        &mut self,
        stream: StreamName,
        drafts: &[&Draft],
        flaws: &[Flaw],
    ) -> (TransferStart, Vec<u8>) {
        let first = StreamPosition { run: 1, ..StreamPosition::default() };
        let position = self.positions.entry((stream.publisher, stream.topic.clone())).or_insert(first);
        let (mut from, mut run) = (*position, position.run);
        for flaw in flaws {
            match *flaw {
                Flaw::NextRun => run = run.wrapping_add(1),
                Flaw::Run(number) => run = number.into(),
                Flaw::Seq(number) => from.seq = number.into(),
                Flaw::Fingerprint(number) => from.fingerprint = number.into(),
                _ => {}
            }
        }
        let pages =
            Vec::from_iter(drafts.iter().zip(1..).map(|(it, n)| it.page(&stream, from.seq.wrapping_add(n))));
        let mut bytes = Vec::from_iter(pages.iter().flat_map(Page::bytes).copied());
        let (seq, length) = (from.seq.wrapping_add(pages.len() as u64), bytes.len() as u64);
        *position = StreamPosition { run, seq, fingerprint: 0 };
        let entries = pages.iter().flat_map(Page::entries).count() as u32;
        let mut start = TransferStart {
            lane: 0,
            offer: StreamOffer { stream, run, seq, entries, ring_hops: 0, is_cut_short: false, seal: None },
            publisher_name: "neighbour".into(),
            start: Some(from),
            through: seq,
            base: None,
            bytes: length,
            slots: MAX_PAGES as u32,
            length,
        };
        for flaw in flaws {
            match *flaw {
                Flaw::Ahead(pages) => start.offer.seq = seq.wrapping_add(pages.into()),
                Flaw::Entries(number) => start.offer.entries = u64::from(number) as u32,
                Flaw::RingHops(hops) => start.offer.ring_hops = hops,
                Flaw::CutShort => start.offer.is_cut_short = true,
                Flaw::Lane(lane) => start.lane = lane.into(),
                Flaw::Through(number) => start.through = number.into(),
                Flaw::Base => start.base = Some(from),
                Flaw::Bytes(number) => start.bytes = number.into(),
                Flaw::Slots(number) => start.slots = u64::from(number) as u32,
                Flaw::Length(number) => start.length = number.into(),
                Flaw::Damage(at, byte) => {
                    bytes.get_mut(usize::from(at)).into_iter().for_each(|it| *it = byte)
                }
                Flaw::NextRun | Flaw::Run(_) | Flaw::Seq(_) | Flaw::Fingerprint(_) => {}
            }
        }
        (start, bytes)
    }
}
