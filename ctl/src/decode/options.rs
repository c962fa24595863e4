//! Filters a pcapng file, and drops the options and blocks that decoding does not need.
//!
//! Tools write comments and interface names in whatever encoding their system has. The parser would refuse
//! the whole file for one that is not UTF-8.

use std::io::{self, Cursor, Read};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const PACKET: u32 = 6;
/// The options of an interface that give the unit and the offset of its timestamps.
const TIME_OPTIONS: [usize; 2] = [9, 14];
/// The bytes of a block's type, and of its length, which stands at both ends.
const FRAMING_LEN: usize = 12;
/// The longest block, which is also libpcap's limit.
const MAX_BLOCK_LEN: usize = 16 << 20;

pub struct WithoutOptions<R> {
    file: R,
    is_big_endian: bool,
    block: Cursor<Vec<u8>>,
}

impl<R: Read> WithoutOptions<R> {
    pub fn new(file: R) -> Self {
        WithoutOptions { file, is_big_endian: false, block: Cursor::default() }
    }

    fn number(&self, bytes: &[u8]) -> usize {
        let append = |number: usize, &byte: &u8| number << 8 | usize::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
    }

    /// The next block, filtered. It is empty at the end of the file. A damaged block is passed on as it is,
    /// so that the parser reports it.
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        loop {
            let mut block = Vec::new();
            if (&mut self.file).take(FRAMING_LEN as u64).read_to_end(&mut block)? < FRAMING_LEN {
                return Ok(block);
            }
            let kind = self.number(&block[..4]) as u32;
            if kind == SECTION_HEADER {
                self.is_big_endian = block[8] == 0x1a;
            }
            let len = self.number(&block[4..8]);
            (&mut self.file)
                .take((len.clamp(FRAMING_LEN, MAX_BLOCK_LEN) - FRAMING_LEN) as u64)
                .read_to_end(&mut block)?;
            if block.len() != len || block[4..8] != block[len - 4..] {
                return Ok(block);
            }
            if ![SECTION_HEADER, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET].contains(&kind) {
                continue;
            }
            let Some(body) = self.needed(kind, &block[8..len - 4]) else { return Ok(block) };
            let len = (body.len() + FRAMING_LEN) as u32;
            let len = if self.is_big_endian { len.to_be_bytes() } else { len.to_le_bytes() };
            return Ok([&block[..4], &len, &body, &len].concat());
        }
    }

    /// The parts of a block's body to keep: its fixed fields, and its packet or its options about time.
    fn needed(&self, kind: u32, body: &[u8]) -> Option<Vec<u8>> {
        let len = match kind {
            SECTION_HEADER => 16,
            INTERFACE => 8,
            PACKET | OLD_PACKET => {
                self.number(body.get(12..16)?).checked_next_multiple_of(4)?.checked_add(20)?
            }
            _ => body.len(),
        };
        let (fixed, mut options) = body.split_at_checked(len)?;
        let mut needed = fixed.to_vec();
        while kind == INTERFACE && options.len() >= 4 {
            let option;
            (option, options) =
                options.split_at_checked(4 + self.number(&options[2..4]).next_multiple_of(4))?;
            if TIME_OPTIONS.contains(&self.number(&option[..2])) {
                needed.extend(option);
            }
        }
        if needed.len() > len {
            // The end of the options.
            needed.extend([0; 4]);
        }
        Some(needed)
    }
}

impl<R: Read> Read for WithoutOptions<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64 {
            self.block = Cursor::new(self.next_block()?);
        }
        self.block.read(buffer)
    }
}
