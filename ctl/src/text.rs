//! Values, masks and counts as people read them.

use std::io::{self, IsTerminal};
use std::sync::LazyLock;
use std::time::{Duration, UNIX_EPOCH};

use rift_kv_client::Entry;
use rift_kv_text::terminal::{is_unsafe, printable};
use rift_proto::wire::SystemIdentifierKv;
use rift_proto::{Key, KeyTarget};

pub const USE_THE_TABLE: &str = "`rift-kvctl table put` takes up to 1 MiB";

/// How many bytes of a long value a listing shows.
const START_LEN: usize = 48;
/// The length above which a listing shortens a value. That is a line on a terminal, and otherwise the most
/// that a key holds by default.
static LONG: LazyLock<usize> = LazyLock::new(|| if io::stdout().is_terminal() { 80 } else { 1024 });

/// The decoded tie-break key, text in quotes, or else hex.
pub fn value(key: Key, bytes: &[u8]) -> String {
    if key.is_tie_break()
        && let Ok(SystemIdentifierKv { system_id, level }) = SystemIdentifierKv::decode(bytes)
    {
        return match level {
            Some(level) => format!("system {system_id} at level {level}"),
            None => format!("system {system_id}"),
        };
    }
    whole(bytes)
}

/// As [`value`], but only the start of a long one.
pub fn brief_value(key: Key, bytes: &[u8]) -> String {
    if key.is_tie_break() { value(key, bytes) } else { brief(bytes) }
}

/// Text in quotes, or else hex. Of a long value, only the start and the length.
pub fn brief(bytes: &[u8]) -> String {
    if bytes.len() <= *LONG {
        return whole(bytes);
    }
    let start = match readable(bytes) {
        Some(text) => whole(&bytes[..text.floor_char_boundary(START_LEN)]),
        None => format!("0x{}", hex::encode(&bytes[..START_LEN / 2])),
    };
    format!("{start}… ({} bytes)", bytes.len())
}

/// The value, if it is UTF-8 with no control character but line ends and tabs.
pub fn readable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains(|c: char| c.is_control() && !matches!(c, '\n' | '\r' | '\t')))
}

fn whole(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(|c| is_unsafe(c) && !matches!(c, '\n' | '\r' | '\t')) => {
            format!("\"{}\"", printable(&text.replace('\\', r"\\")))
        }
        _ => format!("0x{}", hex::encode(bytes)),
    }
}

/// Whom a mask is for; nothing if it is for every node.
pub fn audience(mask: KeyTarget) -> Option<String> {
    match mask {
        KeyTarget::ALL => None,
        KeyTarget::LEAVES => Some("leaves".into()),
        _ => Some(mask.to_string()),
    }
}

pub fn target(entry: &Entry) -> Option<String> {
    audience(entry.mask).map(|whom| if entry.transit { whom + " (in transit)" } else { whom })
}

/// The date that a version stands for. A version is usually the time of the put in microseconds, so the date
/// reveals a wrong clock.
pub fn time_of_version(version: u64) -> Option<humantime::Rfc3339Timestamp> {
    const YEARS_2001_TO_2286: std::ops::Range<u64> = 10u64.pow(15)..10u64.pow(16);
    let time = || humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_micros(version));
    YEARS_2001_TO_2286.contains(&version).then(time)
}

/// "1 key", "2 keys".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// The text of something that may be absent.
pub fn or_empty(item: Option<impl ToString>) -> String {
    item.map(|item| item.to_string()).unwrap_or_default()
}

/// The two largest units, such as `2h 5m`.
pub fn duration(seconds: u64) -> String {
    let in_full = humantime::format_duration(std::time::Duration::from_secs(seconds)).to_string();
    in_full.split(' ').take(2).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use rift_proto::{Level, SystemId};

    use super::*;

    #[test]
    fn a_value_is_text_only_if_it_reads_as_text() {
        let shown = |bytes: &[u8]| value("200/1".parse().unwrap(), bytes);
        assert_eq!(shown(b""), r#""""#);
        assert_eq!(shown(b"a\\n\n"), r#""a\\n\n""#);
        assert_eq!(shown(b"\x1b[m"), "0x1b5b6d");
        assert_eq!(shown(b"\xff"), "0xff");
    }

    #[test]
    fn the_tie_break_key_is_decoded_under_any_sub_identifier() {
        let bytes = SystemIdentifierKv { system_id: SystemId(0x65), level: Some(Level(24)) }.encode();
        let key = Key::tie_break(9).unwrap();
        assert_eq!(value(key, &bytes), "system 0x0000000000000065 at level 24");
        assert_eq!(value(key, b"other"), r#""other""#);
    }
}
