//! One line of an import file.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rift_kv_text::spelling::closest;
use rift_proto::wire::SystemIdentifierKv;
use rift_proto::{Direction, Key, KeyError, KeyTarget, Prefix, SystemId};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;

/// `origin` and `transit` say where an exported entry was seen, and have no effect.
const FIELDS: [&str; 7] = ["key", "direction", "value", "text", "mask", "origin", "transit"];

/// What the daemon would refuse, known beforehand so that no file is imported in part.
pub struct Rules {
    pub key_names: BTreeMap<String, Prefix>,
    pub max_value_size: usize,
}

#[derive(Debug, PartialEq)]
pub struct Record {
    pub line: usize,
    pub key: Key,
    pub direction: Direction,
    pub value: Vec<u8>,
    pub mask: KeyTarget,
    pub origin: Option<SystemId>,
}

impl Record {
    pub fn parse(line: usize, content: &str, rules: &Rules) -> Result<Record> {
        let [key, direction, value, text, mask, origin, _transit] = fields(content)?;
        let key = rules.key(key.context("\"key\" is missing")?)?;
        let direction = direction.context("\"direction\" is missing: give \"north\" or \"south\"")?;
        let direction = Direction::deserialize(direction)?;
        let value = match (value, text) {
            (Some(Value::String(base64)), None) => decode_base64(&base64)?,
            (None, Some(Value::String(text))) => text.into_bytes(),
            (None, None) => bail!("\"value\" (base64) or \"text\" is missing"),
            (Some(_), Some(_)) => bail!("give \"value\" or \"text\", not both"),
            (Some(_), None) => bail!("\"value\" must be a string of base64"),
            (None, Some(_)) => bail!("\"text\" must be a string: put it in quotes"),
        };
        let mask = mask.map(KeyTarget::deserialize).transpose()?.unwrap_or_default();
        let (len, max) = (value.len(), rules.max_value_size);
        ensure!(len <= max, "the value has {len} bytes, and this node takes at most {max}");
        ensure!(direction == Direction::South || mask == KeyTarget::ALL, "only a south key can have a mask");
        if key.is_tie_break() {
            SystemIdentifierKv::decode(&value)
                .with_context(|| format!("{key} is a tie-break key, whose value is a SystemIdentifierKV"))?;
        }
        let origin = origin.and_then(|origin| SystemId::deserialize(origin).ok());
        Ok(Record { line, key, direction, value, mask, origin })
    }
}

impl Rules {
    fn key(&self, field: Value) -> Result<Key> {
        let Value::String(text) = field else { return Ok(Key::deserialize(field)?) };
        Prefix::resolve(&text, &self.key_names).and_then(Key::try_from).map_err(|error| {
            match (&error, closest(&text, self.key_names.keys().map(String::as_str))) {
                (KeyError::Malformed(text), Some(name)) => {
                    anyhow!("{text:?} is not a key; did you mean {name:?}?")
                }
                _ => error.into(),
            }
        })
    }
}

/// Padding is required, or many a plain word would pass for base64.
fn decode_base64(text: &str) -> Result<Vec<u8>> {
    base64_simd::STANDARD
        .decode_to_vec(text.trim())
        .map_err(|_| anyhow!("\"value\" is not base64; plain text goes in \"text\""))
}

/// The members of an object in the order of `FIELDS`. A null counts as absent.
fn fields(content: &str) -> Result<[Option<Value>; FIELDS.len()]> {
    ensure!(content.starts_with('{'), "not a JSON object; the file needs one whole object on each line");
    let Members(members) = serde_json::from_str(content).map_err(|error| {
        let message = error.to_string();
        match message.rsplit_once(" at line ") {
            _ if error.is_eof() => anyhow!("the JSON object does not end on this line"),
            Some((cause, _)) => anyhow!("not JSON: {cause} at column {}", error.column()),
            None => error.into(),
        }
    })?;
    let mut fields = [const { None }; FIELDS.len()];
    for (name, value) in members.into_iter().filter(|(_, value)| !value.is_null()) {
        let Some(index) = FIELDS.iter().position(|field| field.eq_ignore_ascii_case(name.trim())) else {
            match closest(&name, FIELDS) {
                Some(field) => bail!("unknown field {name:.64?}; did you mean {field:?}?"),
                None => bail!("unknown field {name:.64?}; the fields are {}", FIELDS.join(", ")),
            }
        };
        ensure!(fields[index].replace(value).is_none(), "{:?} is given twice", FIELDS[index]);
    }
    Ok(fields)
}

/// A map would silently keep the last of two members with one name.
struct Members(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Members {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Members;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Members, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(content: &str) -> Result<Record> {
        let key_names = [("vtep", "experimental/1/1"), ("routes", "200")]
            .map(|(name, prefix)| (name.to_string(), prefix.parse().unwrap()));
        Record::parse(1, content, &Rules { key_names: key_names.into(), max_value_size: 4 })
    }

    #[test]
    fn case_spaces_names_and_nulls_change_nothing() {
        let clean =
            parse(r#"{"key":"experimental/1/1","direction":"south","value":"aGk=","mask":"0x7"}"#).unwrap();
        assert_eq!((&clean.value[..], clean.mask), (&b"hi"[..], KeyTarget(7)));
        for content in [
            r#"{"Key":" VTEP "," direction ":"South ","VALUE":" aGk= ","mask":7}"#,
            r#"{"key":16842753,"direction":"south","value":null,"text":"hi","mask":" 0X7","transit":true}"#,
        ] {
            assert_eq!(parse(content).unwrap(), clean);
        }
    }

    #[test]
    fn each_fault_is_named() {
        for (members, cause) in [
            (r#""key":"1/0/1","text":"""#, "sub-type is 0"),
            (r#""key":"vtpe","text":"""#, r#"did you mean "vtep""#),
            (r#""key":"routes","text":"""#, "only a prefix"),
            (r#""key":"vtep""#, "is missing"),
            (r#""key":"vtep","value":"hi""#, "not base64"),
            (r#""key":"vtep","text":7"#, "must be a string"),
            (r#""key":"vtep","text":"","value":"""#, "not both"),
            (r#""key":"vtep","text":"12345""#, "5 bytes, and this node takes at most 4"),
            (r#""key":"vtep","text":"","mask":1"#, "only a south key"),
            (r#""key":"vtep","txt":"""#, r#"did you mean "text""#),
            (r#""key":"vtep","KEY":"200/1","text":"""#, "given twice"),
            (r#""key":"well-known/127/1","text":"x""#, "tie-break key"),
            (r#""key":"vtep","#, "trailing comma at column 35"),
            (r#""key":"vtep"#, "does not end on this line"),
        ] {
            let error = parse(&format!(r#"{{"direction":"north",{members}}}"#)).unwrap_err().to_string();
            assert!(error.contains(cause), "{members}: {error}");
        }
    }
}
