//! Text files as people and their editors write them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, bail};
use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE};
pub use encoding_rs::{Encoding, WINDOWS_1252};

/// The largest file that is read, which is far more than any configuration or secret.
const MAX_LEN: u64 = 16 << 20;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line of the result ends in LF alone.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = File::open(path)
        .and_then(|file| read_at_most(file, MAX_LEN))
        .with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).with_context(|| path.display().to_string())
}

/// Reads a whole source, or fails if it is longer than `limit`. A device or a pipe may never end.
pub fn read_at_most(source: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("too large: more than {limit} bytes"),
        ));
    }
    Ok(bytes)
}

/// As [`read`], for bytes that come from elsewhere.
pub fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let guess = match bytes {
        // Such files begin with an ASCII character, so in UTF-16 one of the first two bytes is zero.
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    decode_as(bytes, guess)
}

/// As [`decode`], in this encoding unless a byte-order mark says otherwise.
pub fn decode_as(bytes: &[u8], encoding: &'static Encoding) -> anyhow::Result<String> {
    let (encoding, mark_len) = Encoding::for_bom(bytes).unwrap_or((encoding, 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let capacity = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(capacity.context("the file is too large")?);
    let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes[mark_len..], &mut text, true);
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    let line_at = |offset: usize| 1 + text[..offset].matches('\n').count();
    if let Some(offset) = text.find('\0') {
        bail!("line {}: a zero byte, so this is not UTF-8 or UTF-16 text; save it as UTF-8", line_at(offset));
    }
    if outcome != DecoderResult::InputEmpty {
        bail!("line {}: bytes that are not {}; save the file as UTF-8", line_at(text.len()), encoding.name());
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        let clean = "name = \"größe\"\n\nlevel = 1\n";
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", clean.replace('\n', ending));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode(&bytes).unwrap(), clean);
                }
            }
        }
    }

    #[test]
    fn what_is_not_text_is_refused_with_its_line() {
        let error = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
        assert_eq!(error(b"a\r\ngr\xf6\xdfe"), "line 2: bytes that are not UTF-8; save the file as UTF-8");
        assert!(error(b"a\0\n\0b").starts_with("line 2: bytes that are not UTF-16LE"));
        assert!(error(b"\xff\xfe\0\0a\0\0\0").starts_with("line 1: a zero byte"));
    }

    #[test]
    fn a_file_without_end_is_refused() {
        let error = read("/dev/zero".as_ref()).unwrap_err();
        assert_eq!(format!("{error:#}"), "cannot read /dev/zero: too large: more than 16777216 bytes");
    }
}
