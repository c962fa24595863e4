//! Who a client is, and which keys the `[[api.allow]]` rules let it read and write.

use std::ops::RangeInclusive;

use nix::unistd::{Gid, Uid};
use rift_proto::{Name, Prefix};

use super::call::{Reason, Refusal};
use crate::config::{AccessRule, Grant, Principal};

/// A range of keys, as 32-bit numbers. The ranges of two prefixes are either disjoint or nested.
pub type Bits = RangeInclusive<u32>;

pub const ALL_KEYS: Bits = 0..=u32::MAX;

#[derive(Clone, Copy)]
pub enum Access {
    Read,
    Write,
}

/// A client's user and groups, as they were when it connected.
pub struct Credentials {
    pub(super) user: Uid,
    groups: Vec<Gid>,
    /// Root, or the daemon's own user.
    is_privileged: bool,
}

impl Credentials {
    pub fn new(user: Uid, groups: Vec<Gid>) -> Credentials {
        Credentials { user, groups, is_privileged: user.is_root() || user == Uid::effective() }
    }
}

/// What one client may do under the present rules.
#[derive(Clone, Copy)]
pub struct Rights<'a> {
    pub client: &'a Credentials,
    pub rules: &'a [AccessRule],
}

impl Rights<'_> {
    /// Refuses a client that no rule names. Such a client may do nothing at all.
    pub fn check_known(self) -> Result<(), Refusal> {
        if self.is_unrestricted() || self.own_rules().next().is_some() {
            return Ok(());
        }
        let user = self.client.user;
        Err(Reason::PermissionDenied
            .because(format_args!("no [[api.allow]] rule names user {user} or its groups")))
    }

    pub fn check(self, access: Access, prefix: Prefix) -> Result<(), Refusal> {
        if self.is_unrestricted() || self.granted(access).any(|granted| covers(granted, &prefix.range())) {
            return Ok(());
        }
        Err(self.denial(access, &prefix))
    }

    /// The readable parts of `wanted`, disjoint and ascending.
    pub fn readable(self, wanted: Bits) -> Vec<Bits> {
        if self.is_unrestricted() || self.granted(Access::Read).any(|granted| covers(granted, &wanted)) {
            return vec![wanted];
        }
        let mut parts: Vec<Bits> =
            self.granted(Access::Read).filter(|part| covers(&wanted, part)).cloned().collect();
        parts.sort_by_key(|part| (*part.start(), !*part.end()));
        parts.dedup_by(|part, wider| covers(wider, part));
        parts
    }

    /// As [`readable`](Self::readable), for a prefix or for all keys. It is refused if there is no such part.
    pub fn readable_under(self, prefix: Option<Prefix>) -> Result<Vec<Bits>, Refusal> {
        match (self.readable(prefix.map_or(ALL_KEYS, |prefix| prefix.range())), prefix) {
            (parts, _) if !parts.is_empty() => Ok(parts),
            (_, Some(prefix)) => Err(self.denial(Access::Read, &prefix)),
            (_, None) => Err(self.denial(Access::Read, &"any key")),
        }
    }

    /// Checks access to a name of the table, and so to all names under it.
    pub fn check_table(self, access: Access, prefix: &Name) -> Result<(), Refusal> {
        let covers = |granted: &Option<Name>| granted.as_ref().is_none_or(|it| it.covers(prefix.as_str()));
        if self.is_unrestricted() || self.grants(access).flat_map(|grant| &grant.table).any(covers) {
            return Ok(());
        }
        Err(self.denial(access, &format_args!("table:{prefix}")))
    }

    /// The prefixes of the table under `wanted` that may be read, or `None` if all of it may be.
    pub fn readable_in_table(self, wanted: Option<&Name>) -> Option<Vec<Name>> {
        if self.is_unrestricted() || wanted.is_some_and(|it| self.check_table(Access::Read, it).is_ok()) {
            return None;
        }
        let granted: Vec<_> =
            self.grants(Access::Read).flat_map(|grant| &grant.table).cloned().collect::<Option<_>>()?;
        Some(granted.into_iter().filter(|part| wanted.is_none_or(|it| it.covers(part.as_str()))).collect())
    }

    pub fn denial(self, access: Access, what: &dyn std::fmt::Display) -> Refusal {
        let verb = match access {
            Access::Read => "read",
            Access::Write => "write",
        };
        let user = self.client.user;
        Reason::PermissionDenied.because(format_args!("no [[api.allow]] rule lets user {user} {verb} {what}"))
    }

    fn is_unrestricted(self) -> bool {
        self.rules.is_empty() || self.client.is_privileged
    }

    fn own_rules(&self) -> impl Iterator<Item = &AccessRule> {
        self.rules.iter().filter(|rule| match rule.principal {
            Principal::User(user) => user == self.client.user,
            Principal::Group(group) => self.client.groups.contains(&group),
        })
    }

    fn granted(&self, access: Access) -> impl Iterator<Item = &Bits> {
        self.grants(access).flat_map(|grant| &grant.keys)
    }

    fn grants(&self, access: Access) -> impl Iterator<Item = &Grant> {
        self.own_rules().map(move |rule| match access {
            Access::Read => &rule.read,
            Access::Write => &rule.write,
        })
    }
}

fn covers(outer: &Bits, inner: &Bits) -> bool {
    outer.start() <= inner.start() && inner.end() <= outer.end()
}
