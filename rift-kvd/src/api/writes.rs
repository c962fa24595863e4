//! Checks `put`, `put_many` and `delete`. A request is checked whole before any of it takes effect.

use base64_simd::STANDARD;
use rift_proto::{Direction, KeyTarget, NodeReader, PutError};

use super::access::{Access, Rights};
use super::names;
use super::request::params::{Delete, KeyValue, Object, Put, PutMany, Retain, Target, Text, Ttl};
use super::request::{Reason, Refusal};
use crate::config::KeyNames;
use crate::engine::{Keeping, Retention, SessionId};
use crate::storage::{Batch, Items, Scope};

/// A request that has passed every check but the limits on how much may be published.
pub enum Checked {
    /// Its keys are in the checker's batch.
    Put(Keeping),
    TablePut {
        entries: Items,
        keeping: Keeping,
        is_many: bool,
    },
    Delete(Scope),
}

/// Checks one request.
pub struct Checker<'a> {
    pub node: &'a NodeReader,
    pub key_names: &'a KeyNames,
    pub rights: Rights<'a>,
    pub session: SessionId,
    pub batch: &'a mut Batch,
}

impl Checker<'_> {
    pub fn put(mut self, put: Put) -> Result<Checked, Refusal> {
        let Put { key, direction, value, text, target, mask, retain, ttl } = put;
        self.begin(direction, target, mask)?;
        self.add(&KeyValue { key, value, text })?;
        Ok(Checked::Put(self.keeping(retain, ttl)))
    }

    pub fn put_many(mut self, put: PutMany) -> Result<Checked, Refusal> {
        let PutMany { entries, direction, target, mask, retain, ttl } = put;
        self.begin(direction, target, mask)?;
        for (index, Object(entry)) in entries.iter().enumerate() {
            self.add(entry).map_err(|why| in_entry(index, why))?;
        }
        Ok(Checked::Put(self.keeping(retain, ttl)))
    }

    pub fn delete(self, delete: &Delete) -> Result<Checked, Refusal> {
        self.rights.check_known()?;
        let prefix = match (&delete.key, &delete.prefix) {
            (Some(key), None) => names::key(self.key_names, key)?.into(),
            (None, Some(prefix)) => names::prefix(self.key_names, prefix)?,
            _ => return Err(Reason::BadParameters.because("give either `key` or `prefix`")),
        };
        self.rights.check(Access::Write, prefix)?;
        Ok(Checked::Delete(Scope::Keys(delete.direction, prefix)))
    }

    fn begin(
        &mut self,
        direction: Direction,
        target: Option<Target>,
        mask: Option<KeyTarget>,
    ) -> Result<(), Refusal> {
        self.rights.check_known()?;
        let target = match (target, mask) {
            (Some(_), Some(_)) => {
                return Err(Reason::BadParameters.because("give `target` or `mask`, not both"));
            }
            (None | Some(Target::All), None | Some(KeyTarget::ALL)) => KeyTarget::ALL,
            _ if direction == Direction::North => return Err(refuse(&PutError::TargetNorthbound)),
            (None, Some(mask)) => mask,
            (Some(Target::Leaves), None) => KeyTarget::LEAVES,
            (Some(Target::Nodes(nodes)), None) => {
                KeyTarget::of_group(names::nodes(&self.node.fabric(), &nodes.0)?)
            }
        };
        self.batch.restart(direction, target);
        Ok(())
    }

    fn add(&mut self, entry: &KeyValue) -> Result<(), Refusal> {
        let key = names::key(self.key_names, &entry.key)?;
        self.rights.check(Access::Write, key.into())?;
        let (direction, target) = (self.batch.direction, self.batch.target);
        let value =
            self.batch.push(key, |out| append_value(entry.value.as_ref(), entry.text.as_ref(), out))?;
        self.node.check_put(direction, key, value, target).map_err(|error| refuse(&error))
    }

    pub fn keeping(&self, retain: Option<Retain>, ttl: Option<Ttl>) -> Keeping {
        let retention = match retain.unwrap_or_default() {
            Retain::Disk => Retention::Disk,
            Retain::Memory => Retention::Memory,
            Retain::Session => Retention::Session(self.session),
        };
        Keeping { retention, ttl: ttl.map(|Ttl(ttl)| ttl) }
    }
}

pub fn append_value(value: Option<&Text>, text: Option<&Text>, out: &mut Vec<u8>) -> Result<(), Refusal> {
    match (value, text) {
        (Some(Text(base64)), None) => STANDARD.decode_append(base64.as_bytes(), out).map_err(|_| {
            Reason::InvalidValue.because("`value` is not base64 with padding; for plain text, use `text`")
        }),
        (None, Some(Text(text))) => {
            out.extend_from_slice(text.as_bytes());
            Ok(())
        }
        _ => Err(Reason::BadParameters.because("give either `value` or `text`")),
    }
}

/// Says which entry of a batch a refusal is about.
pub fn in_entry(index: usize, why: Refusal) -> Refusal {
    why.reason.because(format_args!("entries[{index}]: {}", why.message))
}

fn refuse(error: &PutError) -> Refusal {
    let reason = match error {
        PutError::ValueTooLarge { .. } => {
            let cure = "an entry of the table holds up to 1 MiB (`rift-kvctl table put`)";
            return Reason::ValueTooLarge.because(format_args!("{error}; {cure}"));
        }
        PutError::TargetNorthbound => Reason::TargetNorthbound,
        _ => Reason::InvalidValue,
    };
    reason.because(error)
}
