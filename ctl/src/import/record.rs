//! One row of an import file, checked.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rift_kv_text::spelling::closest;
use rift_proto::wire::SystemIdentifierKv;
use rift_proto::{Direction, Key, KeyError, KeyTarget, Name, Prefix, SystemId};
use serde::Deserialize;
use serde_json::Value;

use super::fields::{Fields, Kind, into_text};
use crate::args::Lifetime;
use crate::{table, text};

/// Gives the Key Target for some System IDs or node names.
pub type MaskOf<'a> = dyn FnMut(Vec<String>) -> Result<KeyTarget> + 'a;

/// The daemon's rules. They are checked here first, so that a bad row cannot leave a file half imported.
pub struct Rules<'a> {
    pub kind: Kind,
    pub key_names: BTreeMap<String, Prefix>,
    pub max_value_size: usize,
    pub mask_of: &'a mut MaskOf<'a>,
}

/// What a row publishes under: a key with its direction, or a name in the table.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Key(Direction, Key),
    Name(String),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Subject::Key(direction, key) => write!(f, "{direction} {key}"),
            Subject::Name(name) => f.write_str(name),
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct Record {
    pub line: usize,
    pub subject: Subject,
    pub value: Vec<u8>,
    pub mask: KeyTarget,
    pub version: Option<u64>,
    pub lifetime: Lifetime,
    pub origin: Option<SystemId>,
    /// Its `value` decodes as base64, but was probably meant as plain text.
    pub is_doubtful: bool,
}

impl Record {
    pub fn new(line: usize, mut fields: Fields, rules: &mut Rules) -> Result<Record> {
        let subject = rules.subject(&mut fields)?;
        let is_exported = fields.has("origin");
        let (value, is_wordlike) = value(&mut fields)?;
        let mask = rules.mask(&mut fields)?;
        if let Subject::Key(direction, key) = subject {
            let (len, max) = (value.len(), rules.max_value_size);
            ensure!(
                len <= max,
                "the value has {len} bytes, and this node takes at most {max}; {}",
                text::USE_THE_TABLE
            );
            ensure!(
                direction == Direction::South || mask == KeyTarget::ALL,
                "only a south key can have a target or mask"
            );
            if key.is_tie_break() {
                SystemIdentifierKv::decode(&value).with_context(|| {
                    format!("{key} is a tie-break key, whose value is a SystemIdentifierKV")
                })?;
            }
        }
        ensure!(
            value.len() <= table::MAX_VALUE_LEN,
            "the value has {} bytes, and 1 MiB is the most",
            value.len()
        );
        let version = fields.take_text("version").map(|text| {
            text.trim().parse().map_err(|_| {
                anyhow!("\"version\" must be a whole number with all its digits, not {text:.64}")
            })
        });
        let lifetime = Lifetime::parse(fields.take_text("retain"), fields.take_text("ttl"))?;
        let origin = fields.take("origin").and_then(|origin| SystemId::deserialize(origin).ok());
        let is_doubtful = is_wordlike && !is_exported && text::readable(&value).is_none();
        Ok(Record {
            line,
            subject,
            value,
            mask,
            version: version.transpose()?,
            lifetime,
            origin,
            is_doubtful,
        })
    }
}

/// A row's value, and whether it came from base64 that could pass for a plain word.
fn value(fields: &mut Fields) -> Result<(Vec<u8>, bool)> {
    let text = match fields.take("text") {
        Some(Value::String(text)) => Some(text.into_bytes()),
        Some(_) => bail!("\"text\" must be a string or a number, not a list or an object"),
        None => None,
    };
    let base64 = match fields.take("value") {
        Some(Value::String(base64)) => base64,
        Some(_) => bail!("\"value\" must be a string of base64; plain text and numbers go in \"text\""),
        None => return Ok((text.context("\"value\" (base64) or \"text\" is missing")?, false)),
    };
    // Padding is required, or many more plain words would pass for base64.
    let bytes = base64_simd::STANDARD
        .decode_to_vec(base64.trim())
        .map_err(|_| anyhow!("\"value\" is not base64; plain text goes in \"text\""))?;
    // Both may be given if they agree, since `--json list` prints both.
    ensure!(text.is_none_or(|text| text == bytes), "\"value\" and \"text\" differ; give one, not both");
    Ok((bytes, base64.trim().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'/')))
}

impl Rules<'_> {
    fn subject(&self, fields: &mut Fields) -> Result<Subject> {
        if self.kind == Kind::Table {
            let name = fields.take_text("name").context("\"name\" is missing")?;
            name.parse::<Name>()?;
            return Ok(Subject::Name(name));
        }
        let key = self.key(fields.take("key").context("\"key\" is missing")?)?;
        let direction =
            fields.take("direction").context("\"direction\" is missing: give \"north\" or \"south\"")?;
        Ok(Subject::Key(Direction::deserialize(direction)?, key))
    }

    fn key(&self, field: Value) -> Result<Key> {
        let Value::String(text) = field else { return Ok(Key::deserialize(field)?) };
        Prefix::resolve(&text, &self.key_names).and_then(Key::try_from).map_err(|error| {
            match (&error, closest(&text, self.key_names.keys().map(String::as_str))) {
                (KeyError::Malformed(text), Some(name)) => {
                    anyhow!("{text:?} is not a key; did you mean {name:?}?")
                }
                (KeyError::Malformed(_), None) => anyhow!("{error}; nor is it a name in the daemon's [keys]"),
                _ => error.into(),
            }
        })
    }

    fn mask(&mut self, fields: &mut Fields) -> Result<KeyTarget> {
        let nodes = match (fields.take("mask"), fields.take("target")) {
            (None, None) => return Ok(KeyTarget::ALL),
            (Some(mask), None) => return Ok(KeyTarget::deserialize(mask)?),
            (Some(_), Some(_)) => bail!("give \"target\" or \"mask\", not both"),
            (None, Some(Value::Array(nodes))) => nodes.into_iter().map(into_text).collect(),
            (None, Some(words)) => match into_text(words).trim().to_lowercase().as_str() {
                "all" => return Ok(KeyTarget::ALL),
                "leaves" => return Ok(KeyTarget::LEAVES),
                nodes => {
                    nodes.split([',', ';', ' ']).filter(|node| !node.is_empty()).map(Into::into).collect()
                }
            },
        };
        (self.mask_of)(nodes)
    }
}
