//! Values, masks and counts as people read them.

use rift_kv_text::terminal::{is_unsafe, printable};
use rift_proto::wire::SystemIdentifierKv;
use rift_proto::{Key, KeyTarget};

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

/// "1 key", "2 keys".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// The text of something that may be absent.
pub fn or_empty(item: Option<impl ToString>) -> String {
    item.map(|item| item.to_string()).unwrap_or_default()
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
