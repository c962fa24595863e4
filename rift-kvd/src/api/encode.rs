//! Writes replies and events as JSON. Entries are written without serde, which is faster since hardly any of
//! their text needs escaping.

use std::fmt::Display;
use std::io::Write;

use base64_simd::STANDARD;
use bytes::Bytes;
use rift_proto::{KeyTarget, Removal, SystemId};
use serde::Serialize;

use super::request::Refusal;
use super::selection::Item;

/// A reply whose result is being appended.
pub struct Reply<'a> {
    start: usize,
    id: Option<&'a str>,
}

impl<'a> Reply<'a> {
    pub fn begin(out: &mut Vec<u8>, id: Option<&'a str>) -> Reply<'a> {
        let start = out.len();
        begin_reply(out, id.unwrap_or_default());
        out.extend_from_slice(br#","result":"#);
        Reply { start, id }
    }

    /// Ends the reply. A refusal replaces the result. A request with no ID gets no reply, so it is taken
    /// back.
    pub fn end(self, out: &mut Vec<u8>, result: Result<(), Refusal>) {
        match (result, self.id) {
            (Ok(()), Some(_)) => out.extend_from_slice(b"}\n"),
            (Err(why), Some(id)) => {
                out.truncate(self.start);
                refusal(out, id, &why);
            }
            (_, None) => out.truncate(self.start),
        }
    }
}

pub fn refusal(out: &mut Vec<u8>, id: &str, Refusal { reason, message }: &Refusal) {
    begin_reply(out, id);
    display(out, format_args!(r#","error":{{"code":{},"message":"#, reason.code()));
    json(out, message);
    display(out, format_args!(",\"data\":{{\"reason\":\"{}\"}}}}}}\n", reason.as_str()));
}

fn begin_reply(out: &mut Vec<u8>, id: &str) {
    out.extend_from_slice(br#"{"jsonrpc":"2.0","id":"#);
    out.extend_from_slice(id.as_bytes());
}

pub fn json(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = serde_json::to_writer(out, value);
    debug_assert!(written.is_ok(), "every message can be JSON");
}

pub fn display(out: &mut Vec<u8>, text: impl Display) {
    // Writing to a vector cannot fail.
    _ = write!(out, "{text}");
}

/// Appends an object with one number in it.
pub fn count(out: &mut Vec<u8>, name: &str, number: u64) {
    for part in ["{\"", name, "\":", itoa::Buffer::new().format(number), "}"] {
        out.extend_from_slice(part.as_bytes());
    }
}

/// Ends an array in which every item was followed by a comma.
pub fn end_array(out: &mut Vec<u8>) {
    out.pop_if(|last| *last == b',');
    out.push(b']');
}

/// Appends an item of an array.
pub fn item(out: &mut Vec<u8>, item: Item) {
    out.push(b'{');
    identity(out, item);
    content(out, item);
}

fn identity(out: &mut Vec<u8>, item: Item) {
    let entry = match item {
        Item::Key(entry) => entry,
        Item::Table(entry) => {
            out.extend_from_slice(br#""name":"#);
            json(out, &entry.name());
            out.extend_from_slice(br#","origin":"#);
            return hex_string(out, entry.origin().0);
        }
    };
    out.extend_from_slice(br#""key":""#);
    display(out, entry.key());
    out.extend_from_slice(br#"","direction":""#);
    out.extend_from_slice(entry.direction().as_str().as_bytes());
    out.extend_from_slice(br#"","origin":"#);
    let SystemId(origin) = entry.origin();
    hex_string(out, origin);
}

fn content(out: &mut Vec<u8>, item: Item) {
    let entry = match item {
        Item::Key(entry) => entry,
        Item::Table(entry) => {
            out.extend_from_slice(br#","version":"#);
            out.extend_from_slice(itoa::Buffer::new().format(entry.version()).as_bytes());
            value(out, entry.value());
            return out.extend_from_slice(b"},");
        }
    };
    value(out, entry.value());
    if entry.mask() != KeyTarget::ALL {
        out.extend_from_slice(br#","mask":"#);
        hex_string(out, entry.mask().0);
    }
    if entry.in_transit() {
        out.extend_from_slice(br#","transit":true"#);
    }
    out.extend_from_slice(b"},");
}

fn value(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(br#","value":""#);
    STANDARD.encode_append(bytes, out);
    out.push(b'"');
}

/// Appends a System ID or a mask in quotes, as `Display` writes it but several times as fast.
fn hex_string(out: &mut Vec<u8>, number: u64) {
    let mut text = *b"\"0x0000000000000000\"";
    _ = hex::encode_to_slice(number.to_be_bytes(), &mut text[3..19]);
    out.extend_from_slice(&text);
}

/// The start of each notification of one watch. An [`Events`] gives the rest.
pub fn events_head(watch: u64) -> Bytes {
    format!(r#"{{"jsonrpc":"2.0","method":"events","params":{{"watch":{watch}"#).into()
}

/// The part of a notification that is the same for every watch.
#[derive(Default)]
pub struct Events(Vec<u8>);

impl Events {
    /// The size at which a line is ended. A reader can then work on one line while the next is encoded.
    const FULL_BYTES: usize = 64 * 1024;

    pub fn begin(&mut self, revision: u64) {
        self.0.clear();
        self.0.extend_from_slice(br#","revision":"#);
        self.0.extend_from_slice(itoa::Buffer::new().format(revision).as_bytes());
        self.0.extend_from_slice(br#","events":["#);
    }

    /// Appends an event: a delete if there is a `removal`, and otherwise a put.
    pub fn push(&mut self, item: Item, removal: Option<Removal>) {
        let out = &mut self.0;
        match removal {
            None => {
                out.extend_from_slice(br#"{"type":"put","#);
                identity(out, item);
                content(out, item);
            }
            Some(why) => {
                out.extend_from_slice(br#"{"type":"delete","#);
                identity(out, item);
                for part in [r#","reason":""#, why.as_str(), r#""},"#] {
                    out.extend_from_slice(part.as_bytes());
                }
            }
        }
    }

    pub fn push_synced(&mut self) {
        self.0.extend_from_slice(br#"{"type":"synced"},"#);
    }

    pub fn push_reset(&mut self) {
        self.0.extend_from_slice(br#"{"type":"reset"},"#);
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= Self::FULL_BYTES
    }

    pub fn finish(&mut self) -> Bytes {
        end_array(&mut self.0);
        self.0.extend_from_slice(b"}}\n");
        Bytes::copy_from_slice(&self.0)
    }
}
