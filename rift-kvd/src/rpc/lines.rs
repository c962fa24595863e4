//! Cuts a client's input into lines.

use std::cell::Cell;
use std::io::{self, Read};

/// The size of one read. It is about what the kernel holds for a Unix socket, so one read empties it.
const READ_BYTES: usize = 256 * 1024;
/// A longer line gets room for the largest value at once. Each smaller buffer on the way would cost a copy, and leave
/// a hole in the heap.
const LONG_LINE_BYTES: usize = 2 << 20;

thread_local! {
    /// A buffer that is passed from one connection to the next, so that an idle one needs none.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

#[derive(Debug, PartialEq, Eq)]
pub enum Line<'a> {
    Complete(&'a [u8]),
    /// The line is over the limit. This is reported as soon as it is known, and the rest of the line is
    /// skipped as it arrives.
    TooLong,
}

#[derive(Default)]
pub struct Lines {
    buffer: Vec<u8>,
    /// `start..end` is unconsumed, and `start..scanned` has no newline.
    start: usize,
    scanned: usize,
    end: usize,
    is_skipping: bool,
    has_ended: bool,
}

impl Lines {
    /// Reads once from the source. Call it when `peek` has no line. Returns whether the source may have more
    /// ready.
    pub fn fill(&mut self, mut source: impl Read) -> io::Result<bool> {
        if self.buffer.is_empty() {
            self.buffer = SPARE.take();
        }
        if self.buffer.is_empty() {
            self.buffer = vec![0; READ_BYTES];
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.scanned, self.end) = (0, self.scanned - self.start, self.end - self.start);
        }
        if self.end == self.buffer.len() {
            self.buffer.reserve(LONG_LINE_BYTES.saturating_sub(self.end));
            self.buffer.resize(self.end + READ_BYTES, 0);
        }
        let room = READ_BYTES.min(self.buffer.len() - self.end);
        let read = source.read(&mut self.buffer[self.end..][..room])?;
        self.end += read;
        self.has_ended = read == 0;
        Ok(read == room)
    }

    /// No more input will come.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// The first line, without its newline. The last line of the input needs none.
    pub fn peek(&mut self, max_len: usize) -> Option<Line<'_>> {
        let mut is_complete = self.scan();
        if self.is_skipping {
            self.consume();
            is_complete = self.scan();
        }
        match self.scanned - self.start {
            len if len > max_len => Some(Line::TooLong),
            len if is_complete || (self.has_ended && len > 0) => {
                Some(Line::Complete(&self.buffer[self.start..self.scanned]))
            }
            0 => {
                self.release();
                None
            }
            _ => None,
        }
    }

    /// How much of a line has come, when `peek` has none to give.
    pub fn partial_len(&self) -> usize {
        self.end - self.start
    }

    /// Drops the line that `peek` gave.
    pub fn consume(&mut self) {
        let is_complete = self.scanned < self.end;
        self.is_skipping = !is_complete;
        self.scanned += usize::from(is_complete);
        self.start = self.scanned;
    }

    /// Advances to the next newline, and returns whether there is one.
    fn scan(&mut self) -> bool {
        let newline = memchr::memchr(b'\n', &self.buffer[self.scanned..self.end]);
        self.scanned = newline.map_or(self.end, |offset| self.scanned + offset);
        newline.is_some()
    }

    fn release(&mut self) {
        (self.start, self.scanned, self.end) = (0, 0, 0);
        let buffer = std::mem::take(&mut self.buffer);
        if buffer.len() == READ_BYTES {
            SPARE.set(buffer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lines of an input that arrives in pieces of one size. `None` is a line that is too long.
    fn cut(input: &[u8], piece_len: usize, max_len: usize) -> Vec<Option<Vec<u8>>> {
        let (mut lines, mut found, mut rest) = (Lines::default(), Vec::new(), input);
        while !lines.has_ended() {
            lines.fill((&mut rest).take(piece_len as u64)).unwrap();
            assert!(lines.buffer.len() <= max_len + READ_BYTES);
            while let Some(line) = lines.peek(max_len) {
                found.push(if let Line::Complete(line) = line { Some(line.to_vec()) } else { None });
                lines.consume();
            }
        }
        assert_eq!(lines.buffer.capacity(), 0);
        found
    }

    #[test]
    fn lines_are_the_same_however_the_input_is_cut() {
        let input = b"one\n\n123456\n12345\n1234567890123\n1234567\nlast";
        let expected = [Some("one"), Some(""), None, Some("12345"), None, None, Some("last")];
        for piece_len in 1..=input.len() {
            assert_eq!(cut(input, piece_len, 5), expected.map(|line| line.map(Vec::from)), "{piece_len}");
        }
    }

    #[test]
    fn the_buffer_grows_for_a_long_line_but_not_past_the_limit() {
        let (long, too_long) = (vec![b'a'; 3 * READ_BYTES], vec![b'b'; 9 * READ_BYTES]);
        let input = [&long[..], &too_long, b"end"].join(&b'\n');
        assert_eq!(cut(&input, usize::MAX, long.len()), [Some(long), None, Some(b"end".into())]);
    }
}
