//! A carrier: one part of an entry of the fabric table, as the value of a key. See `schema/table.thrift`.

use thrift::protocol::TBinaryOutputProtocol;

use super::codec::{DecodeError, Reader, TType, Writer, end_struct, write_field, write_slice_field};
use crate::types::{Key, Name, SystemId};

/// RIFT's magic number and "TBL".
const SIGNATURE: &[u8] = b"\xa1\xf7TBL";
const FORMAT: u8 = 1;
/// The highest version or stamp. It fits Thrift's signed integer, and adding one to it cannot overflow a
/// `u64`.
pub(crate) const MAX_VERSION: u64 = i64::MAX as u64;
/// The most parts of one entry. That is enough for a value of 1 MiB under the longest name, in the smallest
/// TIEs.
pub(crate) const MAX_PARTS: u16 = 4096;
/// Begins the name of a note that one node's table leaves for the others. No application can use such a name.
pub(crate) const NOTE_MARK: char = '\u{1}';

/// Why a carrier says that its entry is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deletion {
    Withdrawn = 1,
    Expired = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Carrier<'a> {
    pub publisher: SystemId,
    pub name: &'a str,
    /// Orders what one publisher says of one name. Unlike the version, it also rises when an entry is deleted,
    /// or is restored with an old version.
    pub stamp: u64,
    pub version: u64,
    pub part: u16,
    pub parts: u16,
    pub bytes: &'a [u8],
    pub deletion: Option<Deletion>,
}

impl<'a> Carrier<'a> {
    /// The most that a carrier adds to its name and bytes.
    pub(crate) const OVERHEAD: usize = 64;

    /// Whether this key and value claim to be a carrier. If not, they are an ordinary key.
    pub fn is_claimed_by(key: Key, value: &[u8]) -> bool {
        key.may_be_carrier() && value.starts_with(SIGNATURE)
    }

    pub fn decode(value: &'a [u8]) -> Result<Carrier<'a>, DecodeError> {
        let Some([FORMAT, body @ ..]) = value.strip_prefix(SIGNATURE) else {
            return Err(DecodeError::Illegal("the carrier's format"));
        };
        let mut reader = Reader::new(body);
        let (mut publisher, mut name, mut stamp, mut version, mut deletion) = (None, None, None, None, None);
        let (mut part, mut parts, mut bytes) = (0, 1, &[][..]);
        while let Some((id, found)) = reader.next_field()? {
            match (id, found) {
                (1, _) => publisher = Some(reader.field(found, "publisher")?),
                (2, TType::String) => name = Some(reader.slice()?),
                (3, _) => stamp = Some(reader.field(found, "stamp")?),
                (4, _) => version = Some(reader.field(found, "version")?),
                (5, _) => part = reader.field(found, "part")?,
                (6, _) => parts = reader.field(found, "parts")?,
                (7, TType::String) => bytes = reader.slice()?,
                (8, _) => deletion = Some(reader.field::<u32>(found, "deletion")?),
                (2 | 7, _) => return Err(DecodeError::WireType("a string")),
                _ => reader.skip(found)?,
            }
        }
        let stamp = stamp.ok_or(DecodeError::Missing("stamp"))?;
        let carrier = Carrier {
            publisher: publisher.ok_or(DecodeError::Missing("publisher"))?,
            name: str::from_utf8(name.ok_or(DecodeError::Missing("name"))?)
                .map_err(|_| DecodeError::Illegal("name"))?,
            stamp,
            version: version.unwrap_or(stamp),
            part,
            parts,
            bytes,
            // A reason that a later version adds still means that the entry is gone.
            deletion: deletion.map(|why| {
                if why == Deletion::Expired as u32 { Deletion::Expired } else { Deletion::Withdrawn }
            }),
        };
        carrier.flaw().map_or(Ok(carrier), |field| Err(DecodeError::Illegal(field)))
    }

    fn flaw(&self) -> Option<&'static str> {
        let name = self.name.strip_prefix(NOTE_MARK).unwrap_or(self.name);
        let max_parts = if self.deletion.is_some() || self.is_note() { 1 } else { MAX_PARTS };
        if self.publisher.0 == 0 {
            Some("publisher")
        } else if self.name.len() > u8::MAX.into() || Name::flaw(name).is_some() {
            Some("name")
        } else if self.version.max(self.stamp) > MAX_VERSION {
            Some("version")
        } else if self.part >= self.parts || self.parts > max_parts {
            Some("part")
        } else {
            None
        }
    }

    pub(crate) fn is_note(&self) -> bool {
        self.name.starts_with(NOTE_MARK)
    }

    /// Appends the encoded carrier, which is the value of the key that it travels under.
    pub fn append_to(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(SIGNATURE);
        out.push(FORMAT);
        self.write(&mut TBinaryOutputProtocol::new(out, true)).expect("writing to memory cannot fail");
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        write_field(writer, 1, &self.publisher)?;
        write_slice_field(writer, 2, self.name.as_bytes())?;
        write_field(writer, 3, &self.stamp)?;
        if self.version != self.stamp {
            write_field(writer, 4, &self.version)?;
        }
        if self.parts > 1 {
            write_field(writer, 5, &self.part)?;
            write_field(writer, 6, &self.parts)?;
        }
        match self.deletion {
            Some(why) => write_field(writer, 8, &(why as u32))?,
            None => write_slice_field(writer, 7, self.bytes)?,
        }
        end_struct(writer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: Carrier = Carrier {
        publisher: SystemId(7),
        name: "a/b",
        stamp: 9,
        version: 5,
        part: 1,
        parts: 2,
        bytes: b"xyz",
        deletion: None,
    };

    fn encode(carrier: Carrier) -> Vec<u8> {
        let mut value = Vec::new();
        carrier.append_to(&mut value);
        value
    }

    #[test]
    fn it_reads_what_it_writes_within_its_overhead() {
        let deleted = Carrier { part: 0, parts: 1, bytes: b"", deletion: Some(Deletion::Expired), ..FULL };
        for carrier in [FULL, deleted, Carrier { version: 9, part: 0, parts: 1, ..FULL }] {
            assert_eq!(Carrier::decode(&encode(carrier)), Ok(carrier));
        }
        assert_eq!(encode(FULL).len(), Carrier::OVERHEAD + FULL.name.len() + FULL.bytes.len());
    }

    #[test]
    fn a_flaw_is_named_and_every_truncation_is_refused() {
        for (carrier, field) in [
            (Carrier { publisher: SystemId(0), ..FULL }, "publisher"),
            (Carrier { name: "../etc", ..FULL }, "name"),
            (Carrier { version: u64::MAX, ..FULL }, "version"),
            (Carrier { part: 2, ..FULL }, "part"),
            (Carrier { parts: MAX_PARTS + 1, ..FULL }, "part"),
        ] {
            assert_eq!(Carrier::decode(&encode(carrier)), Err(DecodeError::Illegal(field)));
        }
        let value = encode(FULL);
        assert!((0..value.len()).all(|len| Carrier::decode(&value[..len]).is_err()));
    }
}
