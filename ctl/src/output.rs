//! Standard output and error. Lines, tables and JSON are made safe for a terminal here.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, StdoutLock, Write};
use std::os::fd::AsFd;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rift_kv_text::terminal::{is_unsafe, printable};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

/// The reader closed the pipe, as `head` does. That is not a failure.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct PipeClosed;

pub struct Output {
    writer: BufWriter<StdoutLock<'static>>,
    pub wants_json: bool,
}

impl Output {
    pub fn new(wants_json: bool) -> Output {
        Output { writer: BufWriter::with_capacity(64 * 1024, io::stdout().lock()), wants_json }
    }

    pub fn line(&mut self, text: impl Display) -> Result<()> {
        writeln!(self.writer, "{}", printable(&text.to_string())).map_err(write_failure)
    }

    pub fn json(&mut self, item: &impl Serialize) -> Result<()> {
        write_json(&mut self.writer, item).map_err(write_failure)
    }

    pub fn is_terminal(&self) -> bool {
        self.writer.get_ref().is_terminal()
    }

    /// Prints a value. A pipe or a file gets its exact bytes, and a terminal gets a form that is safe to
    /// show.
    pub fn value(&mut self, bytes: &[u8]) -> Result<()> {
        if !self.is_terminal() {
            return self.raw(bytes);
        }
        match str::from_utf8(bytes) {
            Ok(text) => text.lines().try_for_each(|line| self.line(line)),
            Err(_) => self.line(format_args!("0x{}", hex::encode(bytes))),
        }
    }

    /// Prints bytes unchanged. Use it only for this program's own text, or for output that is not a terminal.
    pub fn raw(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).map_err(write_failure)
    }

    /// Prints aligned columns, and leaves out any that is empty in every row. The rows are made twice, to
    /// avoid keeping them.
    pub fn table<const N: usize>(
        &mut self,
        titles: [&str; N],
        rows: impl Iterator<Item = [String; N]> + Clone,
    ) -> Result<()> {
        let mut widths = [None; N];
        for row in rows.clone() {
            for (column, cell) in row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
                let width = printable(cell).width().max(titles[column].len());
                widths[column] = widths[column].max(Some(width));
            }
        }
        for row in std::iter::once(titles.map(String::from)).chain(rows) {
            let line = align(&row, &widths);
            if !line.is_empty() {
                self.line(line)?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(write_failure)
    }
}

/// One line of JSON.
pub fn write_json(writer: &mut impl Write, item: &impl Serialize) -> io::Result<()> {
    item.serialize(&mut serde_json::Serializer::with_formatter(&mut *writer, SafeJson))?;
    writer.write_all(b"\n")
}

fn align(row: &[String], widths: &[Option<usize>]) -> String {
    let mut line = String::new();
    let mut padding = 0;
    for (cell, width) in row.iter().zip(widths) {
        let Some(width) = width else { continue };
        let cell = printable(if cell.is_empty() { "-" } else { cell });
        line.extend(std::iter::repeat_n(' ', padding));
        line.push_str(&cell);
        padding = width.saturating_sub(cell.width()) + 2;
    }
    line
}

fn write_failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::BrokenPipe => PipeClosed.into(),
        _ => anyhow::Error::new(error).context("cannot write the output"),
    }
}

/// One line on standard error. If that is closed too, there is no one left to tell.
pub fn remark(text: impl Display) {
    let _ = writeln!(io::stderr(), "rift-kvctl: {}", printable(&text.to_string()));
}

/// Ends the process when standard output is closed. A watch may write nothing for hours, and would not notice
/// otherwise.
pub fn exit_when_pipe_closes() {
    std::thread::spawn(|| {
        // With no event asked for, only an error or a hang-up ends the wait.
        if poll(&mut [PollFd::new(io::stdout().as_fd(), PollFlags::empty())], PollTimeout::NONE).is_ok() {
            std::process::exit(0);
        }
    });
}

/// Writes JSON with every unsafe character escaped. Plain JSON escapes only the first 32 control characters,
/// and terminals obey others too.
struct SafeJson;

impl serde_json::ser::Formatter for SafeJson {
    fn write_string_fragment<W: ?Sized + Write>(&mut self, writer: &mut W, mut text: &str) -> io::Result<()> {
        while let Some((at, c)) = text.char_indices().find(|&(_, c)| is_unsafe(c)) {
            writer.write_all(&text.as_bytes()[..at])?;
            c.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| write!(writer, "\\u{unit:04x}"))?;
            text = &text[at + c.len_utf8()..];
        }
        writer.write_all(text.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_padded_by_their_width_on_screen() {
        let widths = [Some(6), None, Some(2), Some(9)];
        assert_eq!(align(&["節点", "", "", "x"].map(String::from), &widths), "節点    -   x");
        assert_eq!(align(&["a\n", "", "b", "x"].map(String::from), &widths), r"a\n     b   x");
    }

    #[test]
    fn json_holds_no_unsafe_character_and_means_the_same() {
        let text = "a\x1b\x7f\u{9b}é\u{202e}\u{e0041}z";
        let mut json = Vec::new();
        text.serialize(&mut serde_json::Serializer::with_formatter(&mut json, SafeJson)).unwrap();
        assert!(!str::from_utf8(&json).unwrap().contains(is_unsafe));
        assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);
    }
}
