//! From the bytes of an import file to rows of named fields, whatever its format.

use std::borrow::Cow;

use anyhow::{Result, anyhow, bail, ensure};
use rift_kv_text::text_file::{self, Encoding};

use super::fields::{Kind, Rows, Titles};
use super::{csv, json, stores};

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

/// The first key of another store's export begins within so many lines.
const LINES_OF_A_HEADER: usize = 16;

pub fn decode<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Result<Cow<'a, str>> {
    if let Some((_, what)) = FOREIGN.iter().find(|(start, _)| bytes.starts_with(start)) {
        bail!("this is {what}");
    }
    text_file::decode(bytes, encoding).map_err(|why| {
        anyhow!("{why}; save the file as UTF-8, or name its encoding, as in --encoding windows-1252")
    })
}

/// Passes each row to `rows`. It returns an error only if the file is wrong as a whole.
pub fn read(text: &str, titles: Titles, rows: &mut Rows) -> Result<()> {
    let (other, advice) = match titles.kind {
        Kind::Keys => (Kind::Table, "entries of the table, which `table import` takes"),
        Kind::Table => (Kind::Keys, "keys, which `import` without `table` takes"),
    };
    let other = Titles { kind: other, name: None, text: None };
    ensure!(is_of_kind(text, titles) || !is_of_kind(text, other), "this file has {advice}");
    let Some(first) = content_lines(text).next() else { return Ok(()) };
    if is_json(text) {
        return json::read(text, titles, rows);
    }
    let header = csv::find_header(text, titles);
    if let Some(header) = header.as_ref().filter(|header| header.is_recognised()) {
        return csv::read(text, header, titles, rows);
    }
    // This is JSON Lines with a stray line on top, which is then reported as one wrong line.
    if content_lines(text).any(|line| line.starts_with("{\"")) {
        return json::read(text, titles, rows);
    }
    let example = titles.kind.example_header();
    let word = first.split([' ', ':', '=']).next().unwrap_or_default();
    let format = match (first.as_bytes(), header) {
        ([b'<', ..], _) => "XML or HTML",
        ([b'-', ..], _) => "YAML",
        ([b'[', ..], _) => "TOML or INI",
        _ if first[word.len()..].starts_with(':') => "YAML",
        _ if first[word.len()..].trim_start().starts_with('=') => "TOML or INI",
        // This says which column is missing.
        (_, Some(header)) => return csv::read(text, &header, titles, rows),
        _ => bail!("this is neither JSON nor CSV with a header row, such as {example}"),
    };
    bail!("this looks like {format}; import takes JSON, or CSV with a header such as {example}")
}

/// Whether the file has the fields that only this kind has.
fn is_of_kind(text: &str, titles: Titles) -> bool {
    if !is_json(text) {
        return csv::find_header(text, titles).is_some_and(|header| header.is_complete(titles.kind));
    }
    let field = format!("\"{}\"", titles.name.unwrap_or(titles.kind.fields()[0]).to_lowercase());
    let lines = || content_lines(text).map(str::to_lowercase);
    // Other stores call a name a key.
    if lines().take(LINES_OF_A_HEADER).any(|line| stores::shows_in(&line)) {
        return titles.kind == Kind::Table;
    }
    lines().any(|line| line.contains(&field))
}

fn is_json(text: &str) -> bool {
    content_lines(text).next().is_some_and(|first| match first.strip_prefix('[') {
        Some(rest) => !rest.starts_with(|c: char| c == '[' || c.is_alphabetic()),
        None => first.starts_with('{'),
    })
}

fn content_lines(text: &str) -> impl Iterator<Item = &str> {
    text.split(['\r', '\n']).filter_map(json::content)
}
