//! Who a client is, and which keys the `[[api.allow]]` rules and the node's credential let it read and write.

use std::fmt::Display;
use std::ops::RangeInclusive;

use nix::unistd::{Gid, Uid};
use rift_proto::trust::{Certificate, Grants};
use rift_proto::{Key, Name, Prefix};

use super::call::{Reason, Refusal};
use crate::config::{AccessRule, Config, Prefixes, Principal, TokenDigest};
use crate::engine::Author;

/// A range of keys, as 32-bit numbers. The ranges of two prefixes are either disjoint or nested.
pub type Bits = RangeInclusive<u32>;

pub const ALL_KEYS: Bits = 0..=u32::MAX;

#[derive(Clone, Copy)]
pub enum Access {
    Read,
    Write,
}

/// A client's user and groups, as they were when it connected, or else its token.
#[derive(Clone)]
pub struct Credentials {
    pub(super) author: Author,
    groups: Vec<Gid>,
    token: Option<TokenDigest>,
    /// Root, or the daemon's own user.
    is_privileged: bool,
}

impl Credentials {
    pub fn of_user(user: Uid, groups: Vec<Gid>) -> Credentials {
        let is_privileged = user.is_root() || user == Uid::effective();
        Credentials { author: Author::User(user), groups, token: None, is_privileged }
    }

    /// None unless a rule has this token.
    pub fn of_token(token: &[u8], config: &Config) -> Option<Credentials> {
        let digest = TokenDigest::of(token);
        let name = config.api.allow.iter().find_map(|rule| match &rule.principal {
            Principal::Token(file, known) if *known == digest => file.file_name(),
            _ => None,
        })?;
        let author = Author::Token(name.to_string_lossy().into());
        Some(Credentials { author, groups: Vec::new(), token: Some(digest), is_privileged: false })
    }

    pub fn rights<'a>(&'a self, config: &'a Config) -> Rights<'a> {
        Rights { client: self, rules: &config.api.allow, node: config.credentials.certificate() }
    }
}

/// What one client may do under the present rules.
#[derive(Clone, Copy)]
pub struct Rights<'a> {
    pub client: &'a Credentials,
    pub rules: &'a [AccessRule],
    /// The node's own. Its grants bind every client, root included.
    pub node: Option<&'a Certificate>,
}

impl Rights<'_> {
    /// Refuses a client that no rule names. Such a client may do nothing at all.
    pub fn check_known(self) -> Result<(), Refusal> {
        if self.is_unrestricted() || self.own_rules().next().is_some() {
            return Ok(());
        }
        let (who, groups) =
            (&self.client.author, if self.client.token.is_some() { "" } else { " or its groups" });
        Err(Reason::PermissionDenied.because(format_args!("no [[api.allow]] rule names {who}{groups}")))
    }

    pub fn check(self, access: Access, prefix: Prefix) -> Result<(), Refusal> {
        if self.is_unrestricted() || self.granted(access).any(|granted| covers(&granted, &prefix.range())) {
            return Ok(());
        }
        Err(self.denial(access, &prefix))
    }

    /// For a put. To withdraw its own key, a node needs no grant.
    pub fn check_put(self, key: Key) -> Result<(), Refusal> {
        self.check(Access::Write, key.into())?;
        self.check_credential(|node| node.may_write_key(key), &key)
    }

    fn check_credential(
        self,
        allows: impl Fn(&Certificate) -> bool,
        what: &dyn Display,
    ) -> Result<(), Refusal> {
        let Some(node) = self.node.filter(|node| !allows(node)) else { return Ok(()) };
        let granted = &node.claims().write;
        Err(Reason::PermissionDenied.because(format_args!(
            "this node's credential has no grant to write {what}; it may write {granted}"
        )))
    }

    /// The readable parts of `wanted`, disjoint and ascending.
    pub fn readable(self, wanted: Bits) -> Vec<Bits> {
        if self.is_unrestricted() || self.granted(Access::Read).any(|granted| covers(&granted, &wanted)) {
            return vec![wanted];
        }
        let mut parts: Vec<Bits> = self.granted(Access::Read).filter(|part| covers(&wanted, part)).collect();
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
        let what = format_args!("table:{prefix}");
        if !self.is_unrestricted() && !self.grants(access).any(|grants| grants.covers_name(prefix.as_str())) {
            return Err(self.denial(access, &what));
        }
        match access {
            Access::Read => Ok(()),
            Access::Write => self.check_credential(|node| node.may_write_name(prefix.as_str()), &what),
        }
    }

    /// Refuses a prefix of which this node is sent nothing, so that it does not pass for an empty one.
    pub fn check_sent(self, prefix: &Name) -> Result<(), Refusal> {
        let Some(granted) = self.node.map(|node| &node.claims().read) else { return Ok(()) };
        if granted.covers_name(prefix.as_str())
            || granted.table().flatten().any(|it| prefix.covers(it.as_str()))
        {
            return Ok(());
        }
        Err(Reason::PermissionDenied.because(format_args!(
            "this node's credential has no grant to read table:{prefix}; it may read {granted}"
        )))
    }

    /// The prefixes of the table under `wanted` that may be read, or `None` if all of it may be.
    pub fn readable_in_table(self, wanted: Option<&Name>) -> Option<Vec<Name>> {
        if self.is_unrestricted() || wanted.is_some_and(|it| self.check_table(Access::Read, it).is_ok()) {
            return None;
        }
        let granted: Vec<_> =
            self.grants(Access::Read).flat_map(Grants::table).map(|it| it.cloned()).collect::<Option<_>>()?;
        Some(granted.into_iter().filter(|part| wanted.is_none_or(|it| it.covers(part.as_str()))).collect())
    }

    /// All of the table that both the rules and the node's credential allow.
    pub fn granted_in_table(self, access: Access) -> Prefixes {
        let of_client = if self.is_unrestricted() {
            Prefixes::from_iter([None])
        } else {
            self.grants(access).flat_map(Grants::table).collect()
        };
        let Some(claims) = self.node.map(Certificate::claims) else { return of_client };
        let of_node = if matches!(access, Access::Read) { &claims.read } else { &claims.write };
        of_node.table().flat_map(|part| of_client.under(part)).collect()
    }

    pub fn denial(self, access: Access, what: &dyn Display) -> Refusal {
        let verb = match access {
            Access::Read => "read",
            Access::Write => "write",
        };
        let who = &self.client.author;
        Reason::PermissionDenied.because(format_args!("no [[api.allow]] rule lets {who} {verb} {what}"))
    }

    /// A rule for a token does not shut out the local users.
    fn is_unrestricted(self) -> bool {
        let is_for_token = |rule: &AccessRule| matches!(rule.principal, Principal::Token(..));
        self.client.is_privileged || self.client.token.is_none() && self.rules.iter().all(is_for_token)
    }

    fn own_rules(&self) -> impl Iterator<Item = &AccessRule> {
        self.rules.iter().filter(|rule| match rule.principal {
            Principal::User(user) => self.client.author == Author::User(user),
            Principal::Group(group) => self.client.groups.contains(&group),
            Principal::Token(_, digest) => self.client.token == Some(digest),
        })
    }

    fn granted(&self, access: Access) -> impl Iterator<Item = Bits> {
        self.grants(access).flat_map(Grants::keys)
    }

    fn grants(&self, access: Access) -> impl Iterator<Item = &Grants> {
        self.own_rules().map(move |rule| match access {
            Access::Read => &rule.read,
            Access::Write => &rule.write,
        })
    }
}

fn covers(outer: &Bits, inner: &Bits) -> bool {
    outer.start() <= inner.start() && inner.end() <= outer.end()
}
