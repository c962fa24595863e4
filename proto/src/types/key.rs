//! Keys (RFC 9992 2) and prefixes of keys, with their text forms.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::text::{excerpt, parse_number, serde_as_text, trim};

const EXPERIMENTAL: u8 = 1;
const WELL_KNOWN: u8 = 2;
const OUI: u8 = 3;
const TYPE_NAMES: [(u8, &str); 3] =
    [(EXPERIMENTAL, "experimental"), (WELL_KNOWN, "well-known"), (OUI, "oui")];
/// The well-known sub-type under which each top node publishes its own ID (RFC 9992 3.1.1).
const TIE_BREAK_SUB_TYPE: u8 = 127;

/// A key: 32 bits, made of a type and an identifier. No part of it is zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Debug, derive_more::Display)]
#[debug("{self}")]
#[display("{}", Prefix::from(*self))]
pub struct Key(u32);

/// A part of a key (RFC 9992 Figures 1 and 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
#[display(rename_all = "kebab-case")]
pub enum KeyPart {
    Type,
    Identifier,
    SubType,
    SubIdentifier,
}

impl KeyPart {
    fn max(self) -> u32 {
        match self {
            KeyPart::Type | KeyPart::SubType => 0xff,
            KeyPart::Identifier => 0xff_ffff,
            KeyPart::SubIdentifier => 0xffff,
        }
    }

    fn parse(self, text: &str) -> Result<u32, KeyError> {
        self.check(parse_number(text), text)
    }

    fn check(self, number: Option<u64>, text: &str) -> Result<u32, KeyError> {
        match number {
            Some(0) => Err(KeyError::Zero(self)),
            Some(number) if number <= self.max().into() => Ok(number as u32),
            _ => Err(KeyError::OutOfRange(self, excerpt(text))),
        }
    }
}

/// Why a number or a text is not a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    #[error("the key's {0} is 0, which RFC 9992 forbids")]
    Zero(KeyPart),
    #[error("the key's {0} must be a number from 1 to {max}, not {1:?}", max = KeyPart::max(*.0))]
    OutOfRange(KeyPart, String),
    #[error("{0} is only a prefix: a whole key is needed here")]
    Incomplete(Prefix),
    #[error("{0:?} is not a key: write experimental/7/42, well-known/127/1, oui/00-00-5e or 200/70000")]
    Malformed(String),
}

impl Key {
    /// The key with these 32 bits. Only types 1 and 2 have sub-types (RFC 9992 2.1).
    pub fn new(bits: u32) -> Result<Key, KeyError> {
        match bits.to_be_bytes() {
            [0, ..] => Err(KeyError::Zero(KeyPart::Type)),
            [EXPERIMENTAL | WELL_KNOWN, 0, ..] => Err(KeyError::Zero(KeyPart::SubType)),
            [EXPERIMENTAL | WELL_KNOWN, _, 0, 0] => Err(KeyError::Zero(KeyPart::SubIdentifier)),
            [_, 0, 0, 0] => Err(KeyError::Zero(KeyPart::Identifier)),
            _ => Ok(Key(bits)),
        }
    }

    /// Makes a key without checking it. Use it for bits that were checked on arrival, or as the bound of a
    /// search.
    #[cfg(feature = "protocol")]
    pub(crate) const fn unchecked(bits: u32) -> Key {
        Key(bits)
    }

    /// The tie-break key `well-known/127/<sub_identifier>`, which shows whose south keys win.
    pub fn tie_break(sub_identifier: u16) -> Result<Key, KeyError> {
        let [high, low] = sub_identifier.to_be_bytes();
        Key::new(u32::from_be_bytes([WELL_KNOWN, TIE_BREAK_SUB_TYPE, high, low]))
    }

    /// Whether this is a tie-break key, whose value is a `SystemIdentifierKV` (RFC 9992 3.1.1.1).
    pub fn is_tie_break(self) -> bool {
        matches!(self.0.to_be_bytes(), [WELL_KNOWN, TIE_BREAK_SUB_TYPE, ..])
    }

    pub fn bits(self) -> u32 {
        self.0
    }
}

/// The leading parts of a key, or a whole key.
#[derive(Clone, Copy, PartialEq, Eq, Hash, derive_more::Debug)]
#[debug("{self}")]
pub struct Prefix {
    bits: u32,
    /// How many leading bytes are fixed: 1, 2 or 4.
    len: u8,
}

impl Prefix {
    /// Reads a key or a prefix in any of its forms, or one of these names for it. Letter case and
    /// surrounding spaces do not matter.
    pub fn resolve(text: &str, names: &BTreeMap<String, Prefix>) -> Result<Prefix, KeyError> {
        text.parse().or_else(|error| {
            let named = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
            named.map(|(_, &prefix)| prefix).ok_or(error)
        })
    }

    /// The lowest and the highest 32 bits that begin with this prefix.
    pub fn range(self) -> std::ops::RangeInclusive<u32> {
        self.bits..=self.bits | u32::MAX.checked_shr(8 * u32::from(self.len)).unwrap_or(0)
    }

    pub fn contains(self, key: Key) -> bool {
        self.range().contains(&key.0)
    }
}

impl From<Key> for Prefix {
    fn from(key: Key) -> Prefix {
        Prefix { bits: key.0, len: 4 }
    }
}

impl TryFrom<Prefix> for Key {
    type Error = KeyError;

    fn try_from(prefix: Prefix) -> Result<Key, KeyError> {
        if prefix.len == 4 { Ok(Key(prefix.bits)) } else { Err(KeyError::Incomplete(prefix)) }
    }
}

impl FromStr for Prefix {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Prefix, KeyError> {
        let malformed = || KeyError::Malformed(excerpt(text));
        let mut parts = text.split(['/']).map(trim);
        let first = parts.next().unwrap_or_default();
        let rest = [parts.next(), parts.next(), parts.next()];
        let named = TYPE_NAMES.iter().find(|(_, name)| first.eq_ignore_ascii_case(name));
        let key_type = match named {
            Some(&(key_type, _)) => key_type,
            None => match parse_number(first).ok_or_else(malformed)? {
                bits if rest[0].is_none() && (bits > 0xff || first.len() == "0x00000000".len()) => {
                    return Key::new(bits.try_into().map_err(|_| malformed())?).map(Prefix::from);
                }
                number => KeyPart::Type.check(Some(number), first)? as u8,
            },
        };
        let (low_bits, len) = match (key_type, rest) {
            (_, [None, ..]) => (0, 1),
            (EXPERIMENTAL | WELL_KNOWN, [Some(sub_type), None, _]) => {
                (KeyPart::SubType.parse(sub_type)? << 16, 2)
            }
            (EXPERIMENTAL | WELL_KNOWN, [Some(sub_type), Some(sub_id), None]) => {
                (KeyPart::SubType.parse(sub_type)? << 16 | KeyPart::SubIdentifier.parse(sub_id)?, 4)
            }
            // `oui/` is followed by an OUI in hex. `3/` may also be followed by a plain number, like any
            // other type.
            (OUI, [Some(oui), None, _]) if named.is_some() || oui.contains(['-', ':']) => {
                match parse_oui(oui).ok_or_else(malformed)? {
                    0 => return Err(KeyError::Zero(KeyPart::Identifier)),
                    oui => (oui, 4),
                }
            }
            (_, [Some(identifier), None, _]) => (KeyPart::Identifier.parse(identifier)?, 4),
            _ => return Err(malformed()),
        };
        Ok(Prefix { bits: u32::from(key_type) << 24 | low_bits, len })
    }
}

fn parse_oui(text: &str) -> Option<u32> {
    let digits = match *text.as_bytes() {
        [a, b, b'-' | b':', c, d, b'-' | b':', e, f] | [a, b, c, d, e, f] => [a, b, c, d, e, f],
        _ => return None,
    };
    digits.iter().try_fold(0, |oui, &digit| Some(oui << 4 | char::from(digit).to_digit(16)?))
}

impl FromStr for Key {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Key, KeyError> {
        text.parse::<Prefix>()?.try_into()
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [key_type, a, b, c] = self.bits.to_be_bytes();
        let mut digits = itoa::Buffer::new();
        let name = TYPE_NAMES.iter().find(|named| named.0 == key_type).map(|named| named.1);
        f.write_str(name.unwrap_or_else(|| digits.format(key_type)))?;
        // This avoids `write!`, which is slower. Speed matters, since every event names its key.
        let mut part = |number: u32| f.write_str("/").and_then(|()| f.write_str(digits.format(number)));
        match (self.len, key_type) {
            (1, _) => Ok(()),
            (2, _) => part(a.into()),
            (_, EXPERIMENTAL | WELL_KNOWN) => part(a.into()).and_then(|()| part(self.bits & 0xffff)),
            (_, OUI) => write!(f, "/{a:02x}-{b:02x}-{c:02x}"),
            _ => part(self.bits & 0xff_ffff),
        }
    }
}

serde_as_text!(Key, "a key");
serde_as_text!(Prefix, "a key or a prefix");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_input_form_gives_the_canonical_text() {
        for (input, bits, output) in [
            ("experimental/7/42", 0x0107_002a, "experimental/7/42"),
            (" Experimental / 7 / 42 ", 0x0107_002a, "experimental/7/42"),
            ("1/7/42", 0x0107_002a, "experimental/7/42"),
            ("0X0107002A", 0x0107_002a, "experimental/7/42"),
            ("WELL-KNOWN/127/1", 0x027f_0001, "well-known/127/1"),
            ("oui/00:00:5E", 0x0300_005e, "oui/00-00-5e"),
            ("oui/00005e", 0x0300_005e, "oui/00-00-5e"),
            ("3/94", 0x0300_005e, "oui/00-00-5e"),
            ("200/70000", 0xc801_1170, "200/70000"),
        ] {
            let key: Key = input.parse().unwrap();
            assert_eq!((key.bits(), key.to_string().as_str()), (bits, output), "{input}");
        }
    }

    #[test]
    fn a_zero_part_is_refused_by_name() {
        for (input, part) in [
            ("0/5", KeyPart::Type),
            ("0x00000005", KeyPart::Type),
            ("200/0", KeyPart::Identifier),
            ("oui/00-00-00", KeyPart::Identifier),
            ("experimental/0/1", KeyPart::SubType),
            ("0x02000001", KeyPart::SubType),
            ("well-known/1/0", KeyPart::SubIdentifier),
        ] {
            assert_eq!(input.parse::<Key>(), Err(KeyError::Zero(part)), "{input}");
        }
    }

    #[test]
    fn sub_type_rules_apply_to_types_1_and_2_only() {
        assert!(Key::new(0x0400_0001).is_ok());
        assert!(Key::new(0x0401_0000).is_ok());
        assert!(Key::new(0x0100_0001).is_err());
        assert!(Key::new(0x0201_0000).is_err());
    }

    #[test]
    fn other_text_is_refused() {
        for input in [
            "",
            "vtep",
            "1/7/42/1",
            "200/1/1",
            "256/1",
            "1/256/1",
            "1/1/65536",
            "oui/0-0-5e",
            "1/7",
            "+1/1/1",
        ] {
            assert!(input.parse::<Key>().is_err(), "{input}");
        }
    }

    #[test]
    fn a_prefix_spans_the_keys_that_begin_with_it() {
        let range = |text: &str| text.parse::<Prefix>().unwrap().range();
        assert_eq!(range("experimental"), 0x0100_0000..=0x01ff_ffff);
        assert_eq!(range("experimental/7"), 0x0107_0000..=0x0107_ffff);
        assert_eq!(range("200"), 0xc800_0000..=0xc8ff_ffff);
        assert_eq!(range("200/1"), 0xc800_0001..=0xc800_0001);
    }
}
