//! Writes replies and events as JSON. Entries are written without serde, which is faster since hardly any of
//! their text needs escaping.

use std::fmt::Display;
use std::io::Write;

use base64_simd::STANDARD;
use bytes::Bytes;
use rift_proto::{KeyTarget, Removal, SystemId};
use serde::Serialize;

use crate::service::call::{Reason, Refusal};
use crate::service::{Answer, EventEncoder, Item};

/// Appends a line.
pub fn reply(out: &mut Vec<u8>, id: &[u8], answer: Result<Answer, Refusal>) {
    out.extend_from_slice(br#"{"jsonrpc":"2.0","id":"#);
    out.extend_from_slice(id);
    match answer {
        Ok(answer) => {
            out.extend_from_slice(br#","result":"#);
            result(out, &answer);
        }
        Err(Refusal { reason, message }) => {
            display(out, format_args!(r#","error":{{"code":{},"message":"#, error_code(reason)));
            json(out, &message);
            display(out, format_args!(r#","data":{{"reason":"{}"}}}}"#, reason.as_str()));
        }
    }
    out.extend_from_slice(b"}\n");
}

/// JSON-RPC 2.0 section 5.1.
fn error_code(reason: Reason) -> i32 {
    match reason {
        Reason::Unreadable => -32700,
        Reason::NotARequest => -32600,
        Reason::UnknownMethod => -32601,
        Reason::PermissionDenied
        | Reason::Limit
        | Reason::Storage
        | Reason::NotHeld
        | Reason::Conflict
        | Reason::Unconfirmed
        | Reason::Unavailable => -32000,
        _ => -32602,
    }
}

fn result(out: &mut Vec<u8>, answer: &Answer) {
    let listing = match answer {
        Answer::Entries(listing) => listing,
        Answer::Config(config) => return json(out, &config.settings()),
        other => return json(out, other),
    };
    let start = out.len();
    out.extend_from_slice(br#"{"entries":["#);
    let (revision, next) = listing.read(|item| {
        out.push(b'{');
        identity(out, item);
        content(out, item);
        out.len() - start
    });
    end_array(out);
    display(out, format_args!(r#","revision":{revision}"#));
    if listing.is_partial() {
        out.extend_from_slice(br#","partial":true"#);
    }
    if let Some(next) = next {
        out.extend_from_slice(br#","next":"#);
        json(out, &next);
    }
    out.push(b'}');
}

fn json(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = serde_json::to_writer(out, value);
    debug_assert!(written.is_ok(), "every message can be JSON");
}

fn display(out: &mut Vec<u8>, text: impl Display) {
    // Writing to a vector cannot fail.
    _ = write!(out, "{text}");
}

/// Ends an array in which every item was followed by a comma.
fn end_array(out: &mut Vec<u8>) {
    out.pop_if(|last| *last == b',');
    out.push(b']');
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
            if entry.belongs_to_fabric() {
                out.extend_from_slice(br#","retain":"fabric""#);
            }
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

/// The size at which a line of events is ended. A reader can then work on one line while the next is encoded.
const FULL_LINE_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Events(Vec<u8>);

impl EventEncoder for Events {
    fn head(watch: u64) -> Bytes {
        format!(r#"{{"jsonrpc":"2.0","method":"events","params":{{"watch":{watch}"#).into()
    }

    fn begin(&mut self, revision: u64) {
        self.0.clear();
        self.0.extend_from_slice(br#","revision":"#);
        self.0.extend_from_slice(itoa::Buffer::new().format(revision).as_bytes());
        self.0.extend_from_slice(br#","events":["#);
    }

    fn push(&mut self, item: Item, removal: Option<Removal>) {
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
                for part in [r#","reason":""#, why.into_str(), r#""},"#] {
                    out.extend_from_slice(part.as_bytes());
                }
            }
        }
    }

    fn push_synced(&mut self) {
        self.0.extend_from_slice(br#"{"type":"synced"},"#);
    }

    fn push_reset(&mut self) {
        self.0.extend_from_slice(br#"{"type":"reset"},"#);
    }

    fn is_full(&self) -> bool {
        self.0.len() >= FULL_LINE_BYTES
    }

    fn finish(&mut self) -> Bytes {
        end_array(&mut self.0);
        self.0.extend_from_slice(b"}}\n");
        Bytes::copy_from_slice(&self.0)
    }
}
