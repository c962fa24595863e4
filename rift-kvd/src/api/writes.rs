//! `put`, `put_many` and `delete`. A request is checked whole before any of it takes effect.

use base64_simd::STANDARD;
use rift_proto::{Direction, KeyTarget, PutError};

use super::access::Access;
use super::names;
use super::request::params::{Delete, KeyValue, Object, Put, PutMany, Retain, Target, Text, Ttl};
use super::request::{Reason, Refusal};
use super::watches::Client;
use crate::engine::Engine;
use crate::publications::{Applied, Requester, Retention, SessionId};
use crate::storage::Batch;

/// `None` for a change that was queued.
type Accepted = Result<Option<Applied>, Refusal>;

/// Carries out one request.
pub struct Writer<'a> {
    pub engine: &'a mut Engine,
    pub client: &'a Client,
    pub session: SessionId,
    pub batch: &'a mut Batch,
    pub requester: Requester<'a>,
}

impl Writer<'_> {
    pub fn put(mut self, put: Put) -> Accepted {
        let Put { key, direction, value, text, target, mask, retain, ttl } = put;
        self.begin(direction, target, mask)?;
        self.add(&KeyValue { key, value, text })?;
        self.publish(retain, ttl)
    }

    pub fn put_many(mut self, put: PutMany) -> Accepted {
        let PutMany { entries, direction, target, mask, retain, ttl } = put;
        let (len, max) = (entries.len(), self.engine.config.limits.batch_entries);
        if len > max {
            let message =
                format_args!("the batch has {len} entries, and may have {max} (limits.batch_entries)");
            return Err(Reason::Limit.because(message));
        }
        self.begin(direction, target, mask)?;
        for (index, Object(entry)) in entries.iter().enumerate() {
            self.add(entry)
                .map_err(|why| why.reason.because(format_args!("entries[{index}]: {}", why.message)))?;
        }
        self.publish(retain, ttl)
    }

    pub fn delete(self, delete: &Delete) -> Accepted {
        let Engine { config, node, publications, .. } = self.engine;
        let rights = self.client.rights(config);
        rights.check_known()?;
        let prefix = match (&delete.key, &delete.prefix) {
            (Some(key), None) => names::key(&config.keys, key)?.into(),
            (None, Some(prefix)) => names::prefix(&config.keys, prefix)?,
            _ => return Err(Reason::BadParameters.because("give either `key` or `prefix`")),
        };
        rights.check(Access::Write, prefix)?;
        Ok(publications.delete(node, delete.direction, prefix, self.requester))
    }

    fn begin(
        &mut self,
        direction: Direction,
        target: Option<Target>,
        mask: Option<KeyTarget>,
    ) -> Result<(), Refusal> {
        self.client.rights(&self.engine.config).check_known()?;
        let target = match (target, mask) {
            (Some(_), Some(_)) => {
                return Err(Reason::BadParameters.because("give `target` or `mask`, not both"));
            }
            (None | Some(Target::All), None | Some(KeyTarget::ALL)) => KeyTarget::ALL,
            _ if direction == Direction::North => return Err(refuse(&PutError::TargetNorthbound)),
            (None, Some(mask)) => mask,
            (Some(Target::Leaves), None) => KeyTarget::LEAVES,
            (Some(Target::Nodes(nodes)), None) => {
                KeyTarget::of_group(names::nodes(&self.engine.node, &nodes.0)?)
            }
        };
        self.batch.restart(direction, target);
        Ok(())
    }

    fn add(&mut self, entry: &KeyValue) -> Result<(), Refusal> {
        let Engine { config, node, .. } = &*self.engine;
        let key = names::key(&config.keys, &entry.key)?;
        self.client.rights(config).check(Access::Write, key.into())?;
        let (direction, target) = (self.batch.direction, self.batch.target);
        let value = self.batch.push(key, |out| match (&entry.value, &entry.text) {
            (Some(Text(base64)), None) => STANDARD.decode_append(base64.as_bytes(), out).map_err(|_| {
                Reason::InvalidValue.because("`value` is not base64 with padding; for plain text, use `text`")
            }),
            (None, Some(Text(text))) => {
                out.extend_from_slice(text.as_bytes());
                Ok(())
            }
            _ => Err(Reason::BadParameters.because("give either `value` or `text`")),
        })?;
        node.check_put(direction, key, value, target).map_err(|error| refuse(&error))
    }

    fn publish(self, retain: Option<Retain>, ttl: Option<Ttl>) -> Accepted {
        let now = self.engine.now();
        let Engine { config, node, publications, .. } = self.engine;
        let max = config.limits.published_keys;
        if !publications.has_room(node, self.batch, max) {
            let message =
                format_args!("this node may publish {max} keys, and no more (limits.published_keys)");
            return Err(Reason::Limit.because(message));
        }
        let retention = match retain.unwrap_or_default() {
            Retain::Disk => Retention::Disk,
            Retain::Memory => Retention::Memory,
            Retain::Session => Retention::Session(self.session),
        };
        Ok(publications.put(node, self.batch, retention, ttl.map(|Ttl(ttl)| ttl), self.requester, now))
    }
}

fn refuse(error: &PutError) -> Refusal {
    let reason = match error {
        PutError::ValueTooLarge { .. } => Reason::ValueTooLarge,
        PutError::TargetNorthbound => Reason::TargetNorthbound,
        _ => Reason::InvalidValue,
    };
    reason.because(error)
}
