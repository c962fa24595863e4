//! A message of the fabric table for people: a line for each record, page and entry.

use rift_proto::SystemId;
use rift_proto::trust::Certificate;
use rift_proto::wire::{
    LaterRun, MemberRecord, ServiceMode, StreamName, StreamOffer, StreamPosition, StreamRequest,
    TableMessage, TableRecord, TransferStart,
};

use super::messages::{EntryReport, MessageReport, PageReport, RemovedName};
use crate::text::{self, count, or_empty};

pub fn lines(MessageReport { message, is_repeat, pages, errors }: &MessageReport) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(TableMessage { from_session, to_session, number, records }) = message {
        let again = if *is_repeat { ", again" } else { "" };
        lines.push(format!("table message {number}, session {from_session:#x} to {to_session:#x}{again}"));
        lines.extend(records.iter().map(record));
    }
    lines.extend(pages.iter().flat_map(page).chain(errors.iter().cloned()));
    lines
}

fn topic_of(topic: &str, publisher: SystemId) -> String {
    format!("\"{topic}\" of {publisher}")
}

fn stream(name: &StreamName) -> String {
    topic_of(&name.topic, name.publisher)
}

fn offer(offer: &StreamOffer) -> String {
    let StreamOffer { run, seq, entries, ring_hops, is_cut_short, .. } = *offer;
    format!(
        "{}, run {run}, sequence {seq}, {}{}{}",
        stream(&offer.stream),
        count(entries as usize, "entry", "entries"),
        or_empty((ring_hops > 0).then(|| format!(", {}", count(ring_hops.into(), "ring hop", "ring hops")))),
        if is_cut_short { ", cut short by a limit" } else { "" },
    )
}

fn start(position: Option<StreamPosition>) -> String {
    position.map_or("from the start".into(), |it| format!("after sequence {} of run {}", it.seq, it.run))
}

fn record(record: &TableRecord) -> String {
    match record {
        TableRecord::Offer(it) => format!("offer {}", offer(it)),
        TableRecord::Gone(name) => format!("gone {}", stream(name)),
        TableRecord::Request(StreamRequest { stream: name, position }) => {
            format!("request {}, {}", stream(name), start(*position))
        }
        TableRecord::Transfer(it @ TransferStart { lane, through, length, .. }) => format!(
            "transfer {}: {length} bytes in lane {lane}, {} through {through}",
            offer(&it.offer),
            start(it.start)
        ),
        TableRecord::Data(data) => {
            format!("data: {} in lane {}", count(data.pages.0.len(), "byte", "bytes"), data.lane)
        }
        TableRecord::Outdated(LaterRun { stream: name, run, .. }) => {
            format!("outdated {}: there has been run {run}", stream(name))
        }
        TableRecord::Want(pattern) => format!("want \"{pattern}\""),
        TableRecord::Unwant(pattern) => format!("unwant \"{pattern}\""),
        TableRecord::Ask(_) => "ask: offer me what I want".into(),
        TableRecord::Answered(_) => "answered: all that you want has been offered".into(),
        TableRecord::Mode(ServiceMode { pushes, offers_own }) => format!(
            "mode: {} changes{}",
            if *pushes { "push" } else { "only offer" },
            if *offers_own { ", and offer all your own streams" } else { "" }
        ),
        TableRecord::ListedYours(_) => "listed yours: your own streams have been offered".into(),
        TableRecord::Settled(_) => "settled: I have caught up".into(),
        TableRecord::Digest(it) => {
            format!("digest of the lasting pages in \"{}\": {:?}", it.topic, it.digest)
        }
        TableRecord::Notice(it) => {
            format!("notice of lasting page {:?} in \"{}\", serial {}", it.id, it.topic, it.serial)
        }
        TableRecord::Held(ids) => format!("held: {}", count(ids.len(), "lasting page", "lasting pages")),
        TableRecord::Pull(it) => {
            format!("pull the lasting pages in \"{}\" after serial {}", it.topic, it.after)
        }
        TableRecord::Part(it) => {
            let which = if it.is_last { "last part" } else { "part" };
            format!("{which} of a lasting page: {}", count(it.bytes.0.len(), "byte", "bytes"))
        }
        TableRecord::Delivered(_) => "delivered: the lasting pages so far take effect".into(),
        TableRecord::Pulled(topic) => format!("pulled \"{topic}\": the lasting pages so far take effect"),
        TableRecord::Taken(id) => format!("taken: I have your lasting page {id:?}"),
        TableRecord::Compare(_) => "compare: send me all digests again".into(),
        TableRecord::Certificate(bytes) => match Certificate::parse(&bytes.0) {
            Ok(it) => format!("certificate of {} ({})", it.system_id(), it.name()),
            Err(why) => format!("certificate: {why}"),
        },
        TableRecord::Refused(what) if what.is_empty() => "refused: nothing any more".into(),
        TableRecord::Refused(what) => format!("refused: {what}"),
        TableRecord::Unknown => "a record of an unknown type".into(),
    }
}

fn page(PageReport { publisher, topic, slot, seq, user, entries, removed }: &PageReport) -> Vec<String> {
    let (size, topic_of) = (count(entries.len(), "entry", "entries"), topic_of(topic, *publisher));
    let mut lines = vec![match user {
        Some(user) => format!("lasting page in {topic_of}, by {user}, {size}"),
        None => format!("page {seq} of {topic_of}, slot {slot}, {size}"),
    }];
    lines.extend(entries.iter().map(|EntryReport { name, version, value, is_deletion }| {
        if *is_deletion {
            return format!("  {name}, version {version}, is deleted");
        }
        // A topic that begins with this byte holds notes between daemons.
        let member = topic.starts_with('\u{1}').then(|| MemberRecord::decode(&value.0).ok()).flatten();
        format!("  {name}, version {version} = {}", member.map_or_else(|| text::brief(&value.0), describe))
    }));
    lines.extend(removed.iter().map(|RemovedName { name, has_expired }| {
        format!("  {name} {}", if *has_expired { "has expired" } else { "is deleted, or in another page" })
    }));
    lines
}

fn describe(MemberRecord { system_id, name, level, problems, has_left, .. }: MemberRecord) -> String {
    format!(
        "member {system_id} ({name}), level {}, {}{}",
        level.map_or("undefined".into(), |level| level.to_string()),
        count(problems.len(), "problem", "problems"),
        if has_left { ", has left" } else { "" }
    )
}
