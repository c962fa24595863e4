//! Declares Thrift structs, unions and typedefs in a form that reads like the IDL.

/// A struct. `number: name: Type = default` gives a field; unknown fields are skipped.
macro_rules! wire_struct {
    ($(
        $(#[$meta:meta])*
        struct $name:ident {
            $($(#[$field_meta:meta])* $id:literal: $field:ident: $type:ty $(= $default:expr)?,)*
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
        pub struct $name {
            $($(#[$field_meta])* #[serde(skip_serializing_if = "Wire::is_absent")] pub $field: $type,)*
        }

        impl Wire for $name {
            const TYPE: TType = TType::Struct;

            #[inline]
            fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
                $(let mut $field = None;)*
                while let Some((id, found)) = reader.next_field()? {
                    match id {
                        $($id => $field = Some(reader.field(found, stringify!($field))?),)*
                        _ => reader.skip(found)?,
                    }
                }
                Ok($name {
                    $($field: $field.or(<$type>::ABSENT)
                        $(.or_else(|| Some($default)))?
                        .ok_or(DecodeError::Missing(stringify!($field)))?,)*
                })
            }

            #[inline]
            fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
                $(write_field(writer, $id, &self.$field)?;)*
                writer.write_field_stop()
            }
        }
    )*};
}

/// A union. One that holds no known member reads as `Unknown`, since a later minor version may add some.
macro_rules! wire_union {
    ($(
        $(#[$meta:meta])*
        enum $name:ident { $($id:literal: $variant:ident($type:ty),)* }
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name {
            $($variant($type),)*
            Unknown,
        }

        impl Wire for $name {
            const TYPE: TType = TType::Struct;

            fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
                let mut member = $name::Unknown;
                while let Some((id, found)) = reader.next_field()? {
                    match id {
                        $($id if matches!(member, $name::Unknown) => {
                            member = $name::$variant(reader.field(found, stringify!($variant))?);
                        })*
                        _ if [$($id),*].contains(&id) => return Err(DecodeError::Illegal(stringify!($name))),
                        _ => reader.skip(found)?,
                    }
                }
                Ok(member)
            }

            fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
                match self {
                    $($name::$variant(member) => write_field(writer, $id, member)?,)*
                    $name::Unknown => {}
                }
                writer.write_field_stop()
            }
        }
    )*};
}

/// A newtype that is encoded as the integer inside it.
macro_rules! wire_newtype {
    ($($name:ident($inner:ty)),*) => {$(
        impl Wire for $name {
            const TYPE: TType = <$inner>::TYPE;

            #[inline]
            fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
                <$inner>::read(reader).map($name)
            }

            #[inline]
            fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
                self.0.write(writer)
            }
        }
    )*};
}

pub(super) use {wire_newtype, wire_struct, wire_union};
