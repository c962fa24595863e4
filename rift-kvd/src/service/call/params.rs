//! The parameters of each method. Text is borrowed from the request unless it has escapes.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use rift_proto::{Direction, KeyTarget};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

/// The most nodes in a target. That is far more than is useful: the mask of a few hundred nodes already
/// matches every node.
const MAX_NODES: usize = 4096;
/// A century.
const MAX_TTL_SECONDS: f64 = 3_155_760_000.0;

/// Defines structs that borrow from the request, and refuse a parameter that they do not know.
macro_rules! parameters {
    ($($name:ident { $($field:ident: $type:ty),* })*) => {$(
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
        pub struct $name<'a> {
            $(pub $field: $type,)*
        }
    )*};
}

parameters! {
    Put {
        key: Word<'a>, direction: Direction, value: Option<Text<'a>>, text: Option<Text<'a>>,
        target: Option<Target<'a>>, mask: Option<KeyTarget>, retain: Option<Retain>, ttl: Option<Ttl>
    }
    PutMany {
        entries: Vec<Object<KeyValue<'a>>>, direction: Direction,
        target: Option<Target<'a>>, mask: Option<KeyTarget>, retain: Option<Retain>, ttl: Option<Ttl>
    }
    KeyValue { key: Word<'a>, value: Option<Text<'a>>, text: Option<Text<'a>> }
    Delete { key: Option<Word<'a>>, prefix: Option<Word<'a>>, direction: Direction }
    Get { key: Word<'a>, direction: Option<Direction>, origin: Option<Word<'a>>, transit: Option<bool> }
    List {
        prefix: Option<Word<'a>>, direction: Option<Direction>, origin: Option<Word<'a>>, transit: Option<bool>,
        limit: Option<u64>, after: Option<Text<'a>>
    }
    Watch { prefix: Option<Word<'a>>, direction: Option<Direction>, origin: Option<Word<'a>>, transit: Option<bool> }
    Explain { key: Word<'a> }
    Reach { nodes: Nodes<'a> }
    Page { limit: Option<u64>, after: Option<Text<'a>> }
    Published { prefix: Option<Word<'a>>, limit: Option<u64>, after: Option<Text<'a>> }
    Backup { after: Option<Text<'a>> }

    TablePut {
        name: Text<'a>, value: Option<Text<'a>>, text: Option<Text<'a>>, version: Option<u64>,
        if_version: Option<u64>, retain: Option<Retain>, ttl: Option<Ttl>
    }
    TablePutMany { entries: Vec<Object<NameValue<'a>>>, retain: Option<Retain>, ttl: Option<Ttl> }
    NameValue {
        name: Text<'a>, value: Option<Text<'a>>, text: Option<Text<'a>>, version: Option<u64>, if_version: Option<u64>
    }
    TableDelete { name: Option<Text<'a>>, prefix: Option<Text<'a>>, if_version: Option<u64> }
    TableRollback { name: Text<'a>, to: Option<u64>, if_version: Option<u64> }
    TableGet { name: Text<'a>, origin: Option<Word<'a>> }
    TableList {
        prefix: Option<Text<'a>>, origin: Option<Word<'a>>, latest: Option<bool>,
        limit: Option<u64>, after: Option<Text<'a>>
    }
    TableReport {
        prefix: Text<'a>, overrides: Option<Vec<Text<'a>>>, directory: Option<Text<'a>>, digest: Option<Text<'a>>,
        failed: Option<bool>, message: Option<Text<'a>>, forget: Option<bool>
    }
    TableChildren { prefix: Option<Text<'a>>, limit: Option<u64>, after: Option<Text<'a>> }
    TableRollout { prefix: Option<Text<'a>> }
    TableWatch { prefix: Option<Text<'a>>, origin: Option<Word<'a>>, latest: Option<bool> }
    Writes { after: Option<Text<'a>> }
    Decree { page: Text<'a> }
    TableName { name: Text<'a> }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unwatch {
    pub watch: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

#[derive(Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A key, a prefix or a node as it was written: a string or an integer.
pub struct Word<'a>(pub Cow<'a, str>);

impl<'de: 'a, 'a> Deserialize<'de> for Word<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct WordVisitor;

        impl<'de> Visitor<'de> for WordVisitor {
            type Value = Cow<'de, str>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a string or an unsigned integer")
            }

            fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
                Ok(text.into())
            }

            fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
                Ok(text.to_owned().into())
            }

            fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
                Ok(number.to_string().into())
            }
        }

        deserializer.deserialize_any(WordVisitor).map(Word)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Retain {
    #[default]
    Disk,
    Memory,
    Session,
    Fabric,
}

impl<'de> Deserialize<'de> for Retain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let choices = [
            ("disk", Retain::Disk),
            ("memory", Retain::Memory),
            ("session", Retain::Session),
            ("fabric", Retain::Fabric),
        ];
        choose(&Text::deserialize(deserializer)?.0, choices, r#""disk", "memory", "session" or "fabric""#)
    }
}

fn choose<T, E: Error>(
    text: &str,
    choices: impl IntoIterator<Item = (&'static str, T)>,
    expected: &str,
) -> Result<T, E> {
    let chosen = choices.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    chosen.map(|(_, choice)| choice).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &expected))
}

#[derive(Clone, Copy)]
pub struct Ttl(pub Duration);

impl<'de> Deserialize<'de> for Ttl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match f64::deserialize(deserializer) {
            Ok(seconds) if seconds > 0.0 && seconds <= MAX_TTL_SECONDS => {
                Ok(Ttl(Duration::from_secs_f64(seconds)))
            }
            _ => Err(Error::custom("expected a number of seconds, above 0 and at most a century")),
        }
    }
}

pub enum Target<'a> {
    All,
    Leaves,
    Nodes(Nodes<'a>),
}

impl<'de: 'a, 'a> Deserialize<'de> for Target<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const EXPECTED: &str = r#""all", "leaves" or a list of nodes"#;
        struct TargetVisitor;

        impl<'de> Visitor<'de> for TargetVisitor {
            type Value = Target<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(EXPECTED)
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
                choose(text, [("all", Target::All), ("leaves", Target::Leaves)], EXPECTED)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                Nodes::deserialize(SeqAccessDeserializer::new(list)).map(Target::Nodes)
            }
        }

        deserializer.deserialize_any(TargetVisitor)
    }
}

/// One or more System IDs or node names.
pub struct Nodes<'a>(pub Vec<Word<'a>>);

impl<'de: 'a, 'a> Deserialize<'de> for Nodes<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NodesVisitor;

        impl<'de> Visitor<'de> for NodesVisitor {
            type Value = Vec<Word<'de>>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write!(f, "a list of 1 to {MAX_NODES} System IDs or node names")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
                let mut nodes = Vec::new();
                while nodes.len() <= MAX_NODES
                    && let Some(node) = list.next_element()?
                {
                    nodes.push(node);
                }
                match nodes.len() {
                    1..=MAX_NODES => Ok(nodes),
                    len => Err(Error::invalid_length(len, &self)),
                }
            }
        }

        deserializer.deserialize_seq(NodesVisitor).map(Nodes)
    }
}

/// A struct that must be written with its fields named. Without this, serde would also accept a list of them.
pub struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ObjectVisitor<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for ObjectVisitor<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(fields))
            }
        }

        deserializer.deserialize_map(ObjectVisitor(PhantomData)).map(Object)
    }
}
