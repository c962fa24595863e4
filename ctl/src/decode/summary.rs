//! A decoded packet for people: one line, and one more for each key or neighbour.

use rift_proto::Key;
use rift_proto::trust::Certificate;
use rift_proto::wire::{Content, Element, KeyValueContent, Lie, Packet, TiePacket};

use super::message_text;
use super::messages::MessageReport;
use super::report::Report;
use crate::text::{self, count, or_empty};

pub fn lines(report: &Report) -> Vec<String> {
    let Report { frame, time, source, destination, .. } = report;
    let (gist, details) = match &report.packet {
        Some(packet) => describe(packet, report.table.as_ref()),
        None => (format!("error: {}", or_empty(report.error.as_ref())), Vec::new()),
    };
    let mut line = format!("{frame:>4}  {time}  {source} > {destination}  {gist}");
    if let Some(envelope) = &report.envelope {
        let tie = envelope.tie.as_ref();
        line += &or_empty(tie.map(|tie| format!(", lifetime {} s", tie.remaining_lifetime)));
        for (layer, key_id) in
            [("outer", envelope.outer_key_id), ("origin", tie.map_or(0, |tie| tie.origin_key_id))]
        {
            line += &or_empty((key_id != 0).then(|| format!(", {layer} key {key_id}")));
        }
    }
    line += if report.packet.as_ref().is_some_and(|packet| packet.seal.is_some()) { ", sealed" } else { "" };
    std::iter::once(line).chain(details.iter().map(|detail| format!("        {detail}"))).collect()
}

fn describe(
    Packet { header, content, .. }: &Packet,
    message: Option<&MessageReport>,
) -> (String, Vec<String>) {
    let sender = header.sender;
    let headers = |number| count(number, "header", "headers");
    let gist = match content {
        Content::Lie(Lie { name, link_mtu_size, neighbor, .. }) => format!(
            "LIE from {sender}{}, level {}, MTU {link_mtu_size}, hears {}",
            or_empty(name.as_ref().map(|name| format!(" ({name})"))),
            header.level.map_or("undefined".into(), |level| level.to_string()),
            neighbor.map_or("no one".into(), |neighbor| neighbor.originator.to_string()),
        ),
        Content::Tide(tide) => format!("TIDE from {sender}, {}", headers(tide.headers.len())),
        Content::Tire(tire) => format!("TIRE from {sender}, {}", headers(tire.headers.0.len())),
        Content::Tie(TiePacket { header, element }) => {
            let details = message.map_or_else(|| contents(element), message_text::lines);
            return (format!("TIE {}, sequence {}", header.tieid, header.seq_nr.0), details);
        }
        Content::Challenge(it) => {
            format!("challenge from {sender}{}", if it.is_full { ", which is full" } else { "" })
        }
        Content::Piece(it) => {
            format!(
                "piece {} of {} of TIE packet {} from {sender}",
                u32::from(it.index) + 1,
                it.count,
                it.number
            )
        }
        _ => format!("a packet of an unknown type from {sender}"),
    };
    let complaint = match content {
        Content::Lie(lie) => lie.rift_kvd.as_ref().and_then(|ours| ours.complaint.as_ref()),
        Content::Challenge(challenge) => challenge.complaint.as_ref(),
        _ => None,
    };
    (gist, Vec::from_iter(complaint.map(|text| format!("refuses: {text}"))))
}

fn certificate(bytes: &[u8]) -> String {
    Certificate::parse(bytes).map_or_else(
        |refusal| refusal.to_string(),
        |it| format!("certificate of {}, role {}, from authority {}", it.name(), it.role(), it.authority()),
    )
}

fn contents(element: &Element) -> Vec<String> {
    match element {
        Element::Node(node) => {
            let neighbors = node.neighbors.0.iter();
            let neighbors =
                neighbors.map(|(id, neighbor)| format!("neighbor {id} at level {}", neighbor.level));
            neighbors.chain(node.certificate.as_deref().map(certificate)).collect()
        }
        Element::Keyvalues(keys) => keys.keyvalues.0.iter().map(key_and_value).collect(),
        _ => Vec::new(),
    }
}

fn key_and_value((bits, content): &(u32, KeyValueContent)) -> String {
    let value = content.value.as_ref().map_or(&[][..], |value| &value.0);
    let target = or_empty(content.targets.and_then(text::audience).map(|whom| format!(" to {whom}")));
    match Key::new(*bits) {
        Ok(key) => format!("{key}{target} = {}", text::value(key, value)),
        Err(error) => format!("{bits:#010x} is illegal: {error}"),
    }
}
