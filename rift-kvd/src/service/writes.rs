//! Checks `put`, `put_many` and `delete`. A request is checked whole before any of it takes effect, except
//! against the limits on how much may be published.

use std::sync::Arc;

use base64_simd::STANDARD;
use rift_proto::{Direction, KeyTarget, PutError};

use super::access::Access;
use super::call::params::{Delete, KeyValue, Object, Put, PutMany, Retain, Target, Text, Ttl};
use super::call::{Reason, Refusal};
use super::names;
use super::reads::Caller;
use crate::engine::{Change, Retention, SessionId};
use crate::storage::{Batch, Items, Scope};

/// Checks one request.
pub(super) struct Checker<'a> {
    pub caller: Caller<'a>,
    pub session: SessionId,
    /// The session's buffer for the keys of a put. No one else holds it.
    pub batch: &'a mut Arc<Batch>,
}

impl Checker<'_> {
    pub fn put(self, put: Put) -> Result<Change, Refusal> {
        let Put { key, direction, value, text, target, mask, retain, ttl } = put;
        let batch = Arc::make_mut(self.batch);
        batch.restart(direction, key_target(self.caller, direction, target, mask)?);
        add(self.caller, batch, &KeyValue { key, value, text })?;
        self.change(Items::Keys(self.batch.clone()), retain, ttl)
    }

    pub fn put_many(self, put: PutMany) -> Result<Change, Refusal> {
        let PutMany { entries, direction, target, mask, retain, ttl } = put;
        let batch = Arc::make_mut(self.batch);
        batch.restart(direction, key_target(self.caller, direction, target, mask)?);
        let contents = entries.iter().flat_map(|Object(entry)| entry.value.iter().chain(&entry.text));
        batch.reserve(entries.len(), contents.map(|Text(content)| content.len()).sum());
        for (index, Object(entry)) in entries.iter().enumerate() {
            add(self.caller, batch, entry).map_err(|why| in_entry(index, why))?;
        }
        batch.sort();
        self.change(Items::Keys(self.batch.clone()), retain, ttl)
    }

    pub fn delete(self, delete: &Delete) -> Result<Change, Refusal> {
        let prefix = match (&delete.key, &delete.prefix) {
            (Some(key), None) => names::key(self.caller.key_names, key)?.into(),
            (None, Some(prefix)) => names::prefix(self.caller.key_names, prefix)?,
            _ => return Err(Reason::BadParameters.because("give either `key` or `prefix`")),
        };
        self.caller.rights.check(Access::Write, prefix)?;
        Ok(Change::Delete { scope: Scope::Keys(delete.direction, prefix), if_version: None })
    }

    pub fn change(&self, items: Items, retain: Option<Retain>, ttl: Option<Ttl>) -> Result<Change, Refusal> {
        let retention = match retain.unwrap_or_default() {
            Retain::Fabric if matches!(items, Items::Keys(_)) => {
                return Err(
                    Reason::BadParameters.because("only an entry of the table can belong to the fabric")
                );
            }
            Retain::Fabric if ttl.is_some() => {
                return Err(
                    Reason::BadParameters.because("an entry that belongs to the fabric takes no `ttl`")
                );
            }
            Retain::Disk | Retain::Fabric => Retention::Disk,
            Retain::Memory => Retention::Memory,
            Retain::Session => Retention::Session(self.session),
        };
        Ok(Change::Put { items, retention, ttl: ttl.map(|Ttl(ttl)| ttl) })
    }
}

fn key_target(
    caller: Caller,
    direction: Direction,
    target: Option<Target>,
    mask: Option<KeyTarget>,
) -> Result<KeyTarget, Refusal> {
    match (target, mask) {
        (Some(_), Some(_)) => Err(Reason::BadParameters.because("give `target` or `mask`, not both")),
        (None | Some(Target::All), None | Some(KeyTarget::ALL)) => Ok(KeyTarget::ALL),
        _ if direction == Direction::North => Err(refuse(&PutError::TargetNorthbound)),
        (None, Some(mask)) => Ok(mask),
        (Some(Target::Leaves), None) => Ok(KeyTarget::LEAVES),
        (Some(Target::Nodes(nodes)), None) => {
            names::nodes(&caller.node.fabric(), &nodes.0).map(KeyTarget::of_group)
        }
    }
}

fn add(caller: Caller, batch: &mut Batch, entry: &KeyValue) -> Result<(), Refusal> {
    let key = names::key(caller.key_names, &entry.key)?;
    caller.rights.check_put(key)?;
    let (direction, target) = (batch.direction, batch.target);
    let value = batch.push(key, |out| append_value(entry.value.as_ref(), entry.text.as_ref(), out))?;
    caller.node.check_put(direction, key, value, target).map_err(|error| refuse(&error))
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
