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

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Put<'a> {
    pub key: Word<'a>,
    pub direction: Direction,
    pub value: Option<Text<'a>>,
    pub text: Option<Text<'a>>,
    pub target: Option<Target<'a>>,
    pub mask: Option<KeyTarget>,
    pub retain: Option<Retain>,
    pub ttl: Option<Ttl>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct PutMany<'a> {
    pub entries: Vec<Object<KeyValue<'a>>>,
    pub direction: Direction,
    pub target: Option<Target<'a>>,
    pub mask: Option<KeyTarget>,
    pub retain: Option<Retain>,
    pub ttl: Option<Ttl>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct KeyValue<'a> {
    pub key: Word<'a>,
    pub value: Option<Text<'a>>,
    pub text: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Delete<'a> {
    pub key: Option<Word<'a>>,
    pub prefix: Option<Word<'a>>,
    pub direction: Direction,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Get<'a> {
    pub key: Word<'a>,
    pub direction: Option<Direction>,
    pub origin: Option<Word<'a>>,
    pub transit: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct List<'a> {
    pub prefix: Option<Word<'a>>,
    pub direction: Option<Direction>,
    pub origin: Option<Word<'a>>,
    pub transit: Option<bool>,
    pub limit: Option<u64>,
    pub after: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Watch<'a> {
    pub prefix: Option<Word<'a>>,
    pub direction: Option<Direction>,
    pub origin: Option<Word<'a>>,
    pub transit: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unwatch {
    pub watch: u64,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Explain<'a> {
    pub key: Word<'a>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Reach<'a> {
    pub nodes: Nodes<'a>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Page<'a> {
    pub limit: Option<u64>,
    pub after: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Published<'a> {
    pub prefix: Option<Word<'a>>,
    pub limit: Option<u64>,
    pub after: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
pub struct Backup<'a> {
    pub after: Option<Text<'a>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A key, a prefix or a node as it was written: a string or an integer.
#[derive(Debug)]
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Retain {
    #[default]
    Disk,
    Memory,
    Session,
}

impl<'de> Deserialize<'de> for Retain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let choices = [("disk", Retain::Disk), ("memory", Retain::Memory), ("session", Retain::Session)];
        choose(&Text::deserialize(deserializer)?.0, choices, r#""disk", "memory" or "session""#)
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

#[derive(Clone, Copy, Debug)]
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

#[derive(Debug)]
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
#[derive(Debug)]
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

/// A struct that must be written as a JSON object. Without this, serde would also accept an array of its
/// fields.
#[derive(Debug)]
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
