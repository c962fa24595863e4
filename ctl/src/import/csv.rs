//! CSV as people and spreadsheets save it.

use ::csv::{Reader, ReaderBuilder, StringRecord};
use anyhow::{Result, bail, ensure};

use super::fields::{Fields, Kind};
use super::file::Rows;
use crate::output;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many lines are searched for the header. A title and notes may stand above it.
const MAX_TITLE_LINES: usize = 50;

pub struct Header {
    /// Where its line begins in the text, and the number of that line.
    offset: usize,
    line: usize,
    separator: u8,
    titles: StringRecord,
}

fn reader(text: &str, separator: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes())
}

/// Finds the header: the first row that has the column `key` or `name`, and one more known column.
pub fn find_header(text: &str, kind: Kind) -> Option<Header> {
    let mut offset = 0;
    for (line, content) in (1..=MAX_TITLE_LINES).zip(text.split_inclusive('\n')) {
        for separator in SEPARATORS {
            let Some(Ok(titles)) = reader(content, separator).records().next() else { continue };
            let known: Vec<_> = titles.iter().filter_map(|title| kind.field(plain(title))).collect();
            if known.len() > 1 && known.contains(&kind.fields()[0]) {
                return Some(Header { offset, line, separator, titles });
            }
        }
        offset += content.len();
    }
    None
}

/// A column's title, without the spaces, quotes and `#` that people put around it.
fn plain(title: &str) -> &str {
    title.trim_matches(|c: char| c.is_whitespace() || matches!(c, '#' | '"' | '\u{feff}'))
}

pub fn read(text: &str, header: &Header, kind: Kind, rows: &mut Rows) -> Result<()> {
    let columns = columns(header, kind)?;
    // If the titles are padded with spaces, the cells are taken to be too. Otherwise a space in a text is
    // part of the value.
    let is_padded = header.titles.iter().any(|title| title != title.trim());
    let text = &text[header.offset..];
    let (mut reader, mut cells) = (reader(text, header.separator), StringRecord::new());
    let (mut start, mut next_line) = (0, header.line);
    while reader.read_record(&mut cells)? {
        let span = &text[start..reader.position().byte() as usize];
        let source = span.trim_start_matches('\n');
        let line = next_line + span.len() - source.len();
        (start, next_line) = (start + span.len(), next_line + span.matches('\n').count());
        // Files that were joined repeat the header.
        let is_header = cells.iter().map(plain).eq(header.titles.iter().map(plain));
        let is_comment = source.starts_with('#')
            && (columns[0] != Some("name") || cells.len() == 1 || source.starts_with("# "));
        if !(is_header || is_comment || cells.iter().all(|cell| cell.trim().is_empty())) {
            rows(
                line,
                check_quotes(source, header.separator).and_then(|()| fields(&cells, &columns, is_padded)),
            );
        }
    }
    Ok(())
}

/// The field that each column holds. One with an unknown title is skipped, unless that looks misspelt.
fn columns(header: &Header, kind: Kind) -> Result<Vec<Option<&'static str>>> {
    let mut columns: Vec<_> = header.titles.iter().map(|title| kind.field(plain(title))).collect();
    let line = header.line;
    for (index, title) in header.titles.iter().map(plain).enumerate().filter(|(_, title)| !title.is_empty()) {
        match columns[index] {
            Some(field) => {
                ensure!(!columns[..index].contains(&Some(field)), "line {line}: two columns are {field:?}")
            }
            None if kind.misspelt_field(title).is_some_and(|field| !columns.contains(&Some(field))) => {
                bail!("line {line}: {}", kind.unknown_field(title))
            }
            None => {
                output::remark(format_args!("the column {title:.64?} is not one of ours, and is skipped"))
            }
        }
    }
    let has = |field| columns.contains(&Some(field));
    ensure!(has("text") || has("value"), "line {line}: no column is \"text\", or \"value\" for base64");
    ensure!(kind == Kind::Table || has("direction"), "line {line}: no column is \"direction\"");
    // Empty titles at the end are not columns. A spreadsheet pads every row to the same width.
    let titled = header.titles.iter().collect::<Vec<_>>().iter().rposition(|title| !plain(title).is_empty());
    columns.truncate(titled.map_or(0, |last| last + 1));
    Ok(columns)
}

/// Refuses a row with a stray quote. The parser accepts any quoting, and would silently swallow the rows
/// beneath into one cell.
fn check_quotes(row: &str, separator: u8) -> Result<()> {
    let ends_cell =
        |next: Option<&u8>| next.is_none_or(|&next| next == separator || next.is_ascii_whitespace());
    let (mut bytes, mut is_quoted, mut at_start) = (row.bytes().peekable(), false, true);
    while let Some(byte) = bytes.next() {
        if byte == b'"' && is_quoted && bytes.next_if_eq(&b'"').is_none() {
            ensure!(
                ends_cell(bytes.peek()),
                "a cell goes on after its closing quote; double a quote within a cell"
            );
            is_quoted = false;
        } else if byte == b'"' && at_start {
            is_quoted = true;
        }
        at_start = !is_quoted && byte == separator;
    }
    ensure!(!is_quoted, "a quote opens a cell here, and none closes it");
    Ok(())
}

fn fields(cells: &StringRecord, columns: &[Option<&'static str>], is_padded: bool) -> Result<Fields> {
    ensure!(
        cells.iter().skip(columns.len()).all(|cell| cell.trim().is_empty()),
        "more cells than the header has; put a text that holds the separator in quotes"
    );
    let mut fields = Fields::default();
    let mut empty_content = None;
    for (cell, field) in cells.iter().zip(columns).filter_map(|(cell, field)| Some((cell, (*field)?))) {
        let is_quoted_late = cell.starts_with(' ') && cell.trim_start().starts_with('"');
        ensure!(
            !(is_padded && is_quoted_late),
            "a space comes before a quote; remove it, or the quote is kept"
        );
        match if field == "text" && !is_padded { cell } else { cell.trim() } {
            "" if matches!(field, "text" | "value") => empty_content = Some(field),
            "" => {}
            cell => fields.add(field, cell.into())?,
        }
    }
    if let Some(field) = empty_content.filter(|_| !fields.has("text") && !fields.has("value")) {
        fields.add(field, "".into())?;
    }
    Ok(fields)
}
