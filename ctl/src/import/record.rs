//! One row of an import file, checked.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rift_kv_text::spelling::closest;
use rift_proto::wire::SystemIdentifierKv;
use rift_proto::{Direction, Key, KeyError, KeyTarget, MAX_VERSION, Name, Prefix, SystemId};
use serde::Deserialize;
use serde_json::Value;

use super::fields::{Fields, Kind, Titles, into_text};
use crate::args::Lifetime;
use crate::{input, text};

/// Gives the Key Target for some System IDs or node names.
pub type MaskOf<'a> = dyn FnMut(Vec<String>) -> Result<KeyTarget> + 'a;

/// How rows are read, and the daemon's rules. Those are checked here first, so that a bad row cannot leave a file half imported.
pub struct Rules<'a> {
    pub titles: Titles<'a>,
    /// From `--base64`.
    pub is_base64: bool,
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
}

impl Record {
    pub fn new(line: usize, mut fields: Fields, rules: &mut Rules) -> Result<Record> {
        let subject = rules.subject(&mut fields)?;
        let origin = fields.take("origin").and_then(|origin| SystemId::deserialize(origin).ok());
        // Only an export gives an origin.
        fields.is_base64 |= rules.is_base64 || origin.is_some();
        let value = value(&mut fields)?;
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
            value.len() <= input::MAX_TABLE_VALUE,
            "the value has {} bytes, and 1 MiB is the most",
            value.len()
        );
        let version = fields.take_text("version").map(|text| version(&text));
        let lifetime = Lifetime::parse(fields.take_text("retain"), fields.take_text("ttl"))?;
        Ok(Record { line, subject, value, mask, version: version.transpose()?, lifetime, origin })
    }
}

fn version(text: &str) -> Result<u64> {
    text.trim().parse().ok().filter(|&version| version <= MAX_VERSION).with_context(|| {
        format!(
            "\"version\" must be a whole number with all its digits, up to 2^52, not {text:.64}; without one, the \
             entry gets a new version"
        )
    })
}

/// A row's value. Unless it is known to be base64, a `value` that could be plain text is refused.
fn value(fields: &mut Fields) -> Result<Vec<u8>> {
    const CURE: &str = "plain text goes in \"text\", or give `--text-column value`";
    let text = match fields.take("text") {
        Some(Value::String(text)) => Some(text.into_bytes()),
        Some(_) => bail!("\"text\" must be a string or a number, not a list or an object"),
        None => None,
    };
    let base64 = match fields.take("value") {
        Some(Value::String(base64)) => base64,
        Some(_) => bail!("\"value\" must be a string of base64; {CURE}"),
        None => return text.context("\"value\" (base64) or \"text\" is missing"),
    };
    let base64 = base64.trim();
    // Padding is required, or many more plain words would pass for base64.
    let bytes = base64_simd::STANDARD
        .decode_to_vec(base64)
        .map_err(|_| anyhow!("\"value\" is not base64; {CURE}"))?;
    match text {
        // Both may be given if they agree, since `--json list` prints both.
        Some(text) => ensure!(text == bytes, "\"value\" and \"text\" differ; give one, not both"),
        None => ensure!(
            fields.is_base64 || !could_be_plain(base64, &bytes),
            "\"value\" is for base64, but {base64:.32} could be plain text; {CURE}; if it is base64, give --base64"
        ),
    }
    Ok(bytes)
}

/// Whether valid base64 could as well be a word, a number or a path. That it decodes to text does not rule
/// this out, since `eno1` gives `zz5`: its letters must also be of mixed case.
fn could_be_plain(base64: &str, decoded: &[u8]) -> bool {
    let Some(rest) = base64.get(1..) else { return false };
    let is_mixed = rest.contains(char::is_uppercase) && base64.contains(char::is_lowercase);
    !(rest.contains(['=', '+']) || is_mixed && text::readable(decoded).is_some())
}

impl Rules<'_> {
    fn subject(&self, fields: &mut Fields) -> Result<Subject> {
        if self.titles.kind == Kind::Table {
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
