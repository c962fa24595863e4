//! Thrift's binary protocol for plain Rust types, safe on hostile input.
//!
//! Every length is checked against the bytes that remain before anything is allocated, nesting is
//! bounded, and a known field of the wrong wire type is an error.

use bytes::Bytes;
use serde::ser::{Serialize, Serializer};
use thrift::protocol::{
    TBinaryInputProtocol, TBinaryOutputProtocol, TFieldIdentifier, TInputProtocol, TListIdentifier,
    TMapIdentifier,
};
pub(super) use thrift::protocol::{TOutputProtocol, TType};

/// How deep an unknown field may nest. The deepest known one nests nine levels.
const MAX_SKIP_DEPTH: i8 = 32;
/// A collection reserves room for this many elements at most before it has read them.
const MAX_RESERVATION: usize = 128;

/// Why bytes are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    #[error("the packet ends early")]
    Truncated,
    #[error("magic number {0:#06x} is not RIFT's")]
    Magic(u16),
    #[error("major version 8 here, {0} there")]
    MajorVersion(u8),
    #[error("the envelope does not suit the packet type")]
    EnvelopeMismatch,
    #[error("not Thrift's binary protocol, or nested too deeply")]
    Thrift,
    #[error("{0} has the wrong wire type")]
    WireType(&'static str),
    #[error("required field {0} is missing")]
    Missing(&'static str),
    #[error("{0} has an illegal value")]
    Illegal(&'static str),
}

impl From<thrift::Error> for DecodeError {
    #[cold]
    fn from(error: thrift::Error) -> Self {
        match error {
            thrift::Error::Transport(_) => DecodeError::Truncated,
            _ => DecodeError::Thrift,
        }
    }
}

pub(crate) struct Reader<'a> {
    protocol: TBinaryInputProtocol<&'a [u8]>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Reader { protocol: TBinaryInputProtocol::new(bytes, true) }
    }

    pub(super) fn remaining(&self) -> usize {
        self.protocol.transport.len()
    }

    /// The number and type of the struct's next field.
    #[inline(always)]
    pub(super) fn next_field(&mut self) -> Result<Option<(i16, TType)>, DecodeError> {
        // The common types are read here. Going through the `thrift` crate would double the time to decode a
        // field.
        let (field, rest) = match *self.protocol.transport {
            [0, ref rest @ ..] => (None, rest),
            [code @ (2 | 3 | 6 | 8 | 10..=12), high, low, ref rest @ ..] => {
                let found = match code {
                    2 => TType::Bool,
                    3 => TType::I08,
                    6 => TType::I16,
                    8 => TType::I32,
                    10 => TType::I64,
                    11 => TType::String,
                    _ => TType::Struct,
                };
                (Some((i16::from_be_bytes([high, low]), found)), rest)
            }
            _ => return self.next_rare_field(),
        };
        self.protocol.transport = rest;
        Ok(field)
    }

    fn next_rare_field(&mut self) -> Result<Option<(i16, TType)>, DecodeError> {
        let field = self.protocol.read_field_begin()?;
        Ok((field.field_type != TType::Stop).then_some((field.id.unwrap_or(0), field.field_type)))
    }

    #[inline]
    pub(super) fn field<T: Wire>(&mut self, found: TType, name: &'static str) -> Result<T, DecodeError> {
        if found == T::TYPE { T::read(self) } else { Err(DecodeError::WireType(name)) }
    }

    pub(super) fn skip(&mut self, found: TType) -> Result<(), DecodeError> {
        Ok(self.protocol.skip_till_depth(found, MAX_SKIP_DEPTH)?)
    }

    fn length(&self, claimed: i32) -> Result<usize, DecodeError> {
        usize::try_from(claimed).ok().filter(|&n| n <= self.remaining()).ok_or(DecodeError::Truncated)
    }

    #[inline]
    pub(super) fn slice(&mut self) -> Result<&'a [u8], DecodeError> {
        let claimed = self.protocol.read_i32()?;
        let (slice, rest) = self.protocol.transport.split_at(self.length(claimed)?);
        self.protocol.transport = rest;
        Ok(slice)
    }

    fn elements<T>(
        &mut self,
        claimed: i32,
        types_match: bool,
        read: impl Fn(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<Vec<T>, DecodeError> {
        let count = self.length(claimed)?;
        if count > 0 && !types_match {
            return Err(DecodeError::WireType("a collection's element"));
        }
        let mut elements = Vec::with_capacity(count.min(MAX_RESERVATION));
        for _ in 0..count {
            elements.push(read(self)?);
        }
        Ok(elements)
    }
}

pub(crate) type Writer<'a> = TBinaryOutputProtocol<&'a mut Vec<u8>>;

/// A type with a Thrift encoding.
pub(crate) trait Wire: Sized {
    const TYPE: TType;
    /// What a struct has if it lacks such a member. Without that or a default, the member is required.
    const ABSENT: Option<Self> = None;

    fn is_absent(&self) -> bool {
        false
    }

    fn read(reader: &mut Reader) -> Result<Self, DecodeError>;

    fn write(&self, writer: &mut Writer) -> thrift::Result<()>;

    fn append_to(&self, buffer: &mut Vec<u8>) {
        self.write(&mut TBinaryOutputProtocol::new(buffer, true)).expect("writing to memory cannot fail");
    }

    /// Sizes are measured by encoding, so they cannot drift from the schema.
    fn encoded_len(&self) -> usize {
        let mut buffer = Vec::new();
        self.append_to(&mut buffer);
        buffer.len()
    }
}

impl<T: Wire> Wire for Option<T> {
    const TYPE: TType = T::TYPE;
    const ABSENT: Option<Self> = Some(None);

    fn is_absent(&self) -> bool {
        self.is_none()
    }

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        T::read(reader).map(Some)
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        self.iter().try_for_each(|value| value.write(writer))
    }
}

#[inline]
pub(super) fn write_field<T: Wire>(writer: &mut Writer, id: i16, value: &T) -> thrift::Result<()> {
    // As in `next_field`, the common types bypass the library.
    let [high, low] = id.to_be_bytes();
    match T::TYPE {
        _ if value.is_absent() => return Ok(()),
        TType::I32 => writer.transport.extend_from_slice(&[8, high, low]),
        TType::I64 => writer.transport.extend_from_slice(&[10, high, low]),
        TType::Struct => writer.transport.extend_from_slice(&[12, high, low]),
        field_type => writer.write_field_begin(&TFieldIdentifier { name: None, field_type, id: Some(id) })?,
    }
    value.write(writer)
}

/// RFC 9692 7: Thrift's signed integers stand for unsigned ones.
macro_rules! wire_scalar {
    ($($type:ty: $wire:ident, $read:ident, $write:ident;)*) => {$(
        impl Wire for $type {
            const TYPE: TType = TType::$wire;

            #[inline]
            fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
                Ok(reader.protocol.$read()? as $type)
            }

            #[inline]
            fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
                writer.$write(*self as _)
            }
        }
    )*};
}

wire_scalar! {
    bool: Bool, read_bool, write_bool;
    u8: I08, read_i8, write_i8;
    u16: I16, read_i16, write_i16;
    u32: I32, read_i32, write_i32;
    u64: I64, read_i64, write_i64;
}

impl Wire for String {
    const TYPE: TType = TType::String;

    /// Strings are only names, and a name in another encoding should not cost an adjacency.
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(String::from_utf8_lossy(reader.slice()?).into_owned())
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        writer.write_string(self)
    }
}

/// Thrift's `binary`. Serializes as hex.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Binary(pub Bytes);

impl Wire for Binary {
    const TYPE: TType = TType::String;

    #[inline]
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Binary(Bytes::copy_from_slice(reader.slice()?)))
    }

    #[inline]
    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        writer.write_bytes(&self.0)
    }
}

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(&self.0))
    }
}

impl<T: Wire> Wire for Vec<T> {
    const TYPE: TType = TType::List;

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let list = reader.protocol.read_list_begin()?;
        reader.elements(list.size, list.element_type == T::TYPE, T::read)
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        writer.write_list_begin(&TListIdentifier::new(T::TYPE, self.len() as i32))?;
        self.iter().try_for_each(|element| element.write(writer))
    }
}

/// Thrift's `set`, in wire order. Only its type code differs from a list's.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Set<T>(pub Vec<T>);

impl<T: Wire> Wire for Set<T> {
    const TYPE: TType = TType::Set;

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Vec::read(reader).map(Set)
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        self.0.write(writer)
    }
}

/// Thrift's `map`, in wire order. Serializes as a list of `{key, value}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Map<K, V>(pub Vec<(K, V)>);

impl<K: Wire, V: Wire> Wire for Map<K, V> {
    const TYPE: TType = TType::Map;

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let map = reader.protocol.read_map_begin()?;
        let types_match = map.key_type == Some(K::TYPE) && map.value_type == Some(V::TYPE);
        reader.elements(map.size, types_match, |reader| Ok((K::read(reader)?, V::read(reader)?))).map(Map)
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        writer.write_map_begin(&TMapIdentifier::new(K::TYPE, V::TYPE, self.0.len() as i32))?;
        self.0.iter().try_for_each(|(key, value)| {
            key.write(writer)?;
            value.write(writer)
        })
    }
}

impl<K: Serialize, V: Serialize> Serialize for Map<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(serde::Serialize)]
        struct Pair<K, V> {
            key: K,
            value: V,
        }
        serializer.collect_seq(self.0.iter().map(|(key, value)| Pair { key, value }))
    }
}
