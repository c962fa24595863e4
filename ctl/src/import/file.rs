//! From the bytes of an import file to rows of named fields, whatever its format.

use anyhow::{Result, bail, ensure};
use rift_kv_text::text_file::{self, Encoding};

use super::fields::{Fields, Kind};
use super::{csv, json};
use crate::output;

/// Takes each row with the number of its first line, or what is wrong with the row.
pub type Rows<'a> = dyn FnMut(usize, Result<Fields>) + 'a;

/// How files of other formats begin.
const FOREIGN: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a workbook (.xlsx, .ods) or a zip file; save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook (.xls); save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip; pipe it through zcat into `import -`"),
    (b"\xfd7zXZ", "compressed with xz; pipe it through xzcat into `import -`"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through zstdcat into `import -`"),
    (b"BZh9", "compressed with bzip2; pipe it through bzcat into `import -`"),
    (b"SQLite format", "an SQLite database, such as a backup, which belongs in the daemon's state_dir"),
    (b"%PDF", "a PDF document, and import takes JSON or CSV"),
    (b"{\\rtf", "rich text (RTF); save it as plain text"),
];

pub fn decode(bytes: &[u8], encoding: Option<&'static Encoding>, kind: Kind) -> Result<String> {
    if let Some((_, what)) = FOREIGN.iter().find(|(start, _)| bytes.starts_with(start)) {
        bail!("this is {what}");
    }
    if let Some(encoding) = encoding {
        return text_file::decode_as(bytes, encoding);
    }
    text_file::decode(bytes).or_else(|error| {
        // Try Windows-1252, which spreadsheets on Windows save by default. But a file with some valid UTF-8
        // in it is more likely to be damaged.
        let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        let text = text_file::decode_as(bytes, text_file::WINDOWS_1252).ok();
        let sheet = text.filter(|text| !has_utf8 && !is_json(text) && csv::find_header(text, kind).is_some());
        let note = "the file is not UTF-8, so it is read as Windows-1252; --encoding names another";
        sheet.inspect(|_| output::remark(note)).ok_or(error)
    })
}

/// Passes each row to `rows`. It returns an error only if the file is wrong as a whole.
pub fn read(text: &str, kind: Kind, rows: &mut Rows) -> Result<()> {
    let (other, advice) = match kind {
        Kind::Keys => (Kind::Table, "entries of the table, which `table import` takes"),
        Kind::Table => (Kind::Keys, "keys, which `import` without `table` takes"),
    };
    ensure!(is_of_kind(text, kind) || !is_of_kind(text, other), "this file has {advice}");
    if is_json(text) {
        return json::read(text, kind, rows);
    }
    if let Some(header) = csv::find_header(text, kind) {
        return csv::read(text, &header, kind, rows);
    }
    let Some(first) = content_lines(text).next() else { return Ok(()) };
    // This is JSON Lines with a stray line on top, which is then reported as one wrong line.
    if content_lines(text).any(|line| line.starts_with("{\"")) {
        return json::read(text, kind, rows);
    }
    let word = first.split([' ', ':', '=']).next().unwrap_or_default();
    let format = match first.as_bytes() {
        [b'<', ..] => "XML or HTML",
        [b'-', ..] => "YAML",
        [b'[', ..] => "TOML or INI",
        _ if first[word.len()..].starts_with(':') => "YAML",
        _ if first[word.len()..].trim_start().starts_with('=') => "TOML or INI",
        _ => bail!("this is neither JSON nor CSV with a header row, such as {}", kind.example_header()),
    };
    bail!(
        "this looks like {format}; import takes JSON, or CSV with a header such as {}",
        kind.example_header()
    )
}

/// Whether the file has the field that only this kind has.
fn is_of_kind(text: &str, kind: Kind) -> bool {
    if !is_json(text) {
        return csv::find_header(text, kind).is_some();
    }
    let field = format!("\"{}\"", kind.fields()[0]);
    content_lines(text).any(|line| line.to_ascii_lowercase().contains(&field))
}

fn is_json(text: &str) -> bool {
    content_lines(text).next().is_some_and(|first| match first.strip_prefix('[') {
        Some(rest) => !rest.starts_with(|c: char| c == '[' || c.is_alphabetic()),
        None => first.starts_with('{'),
    })
}

fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter_map(json::content)
}
