//! `[api]`, `[keys]` and `[limits]`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::Result;
use nix::unistd::{Gid, Group, Uid, User};
use rift_proto::{KeyError, Prefix};

use super::setting::{Section, Setting};
use crate::text_file::closest;

/// `sun_path`, less its final zero.
const MAX_SOCKET_PATH: usize = 107;

#[derive(Clone, Debug, PartialEq)]
pub struct ApiConfig {
    pub socket: PathBuf,
    /// The socket's group, if not the daemon's own.
    pub group: Option<Gid>,
    /// With no rule, whoever can open the socket may do anything.
    pub allow: Vec<AccessRule>,
}

/// What a user or a group may do. Each range is the key bits of one prefix, or all bits for `"*"`.
#[derive(Clone, Debug, PartialEq)]
pub struct AccessRule {
    pub principal: Principal,
    pub read: Vec<RangeInclusive<u32>>,
    pub write: Vec<RangeInclusive<u32>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Principal {
    User(Uid),
    Group(Gid),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub request_bytes: usize,
    pub nesting: usize,
    pub batch_entries: usize,
    pub clients: usize,
    pub watches: usize,
    pub published_keys: usize,
    pub lsdb_bytes: usize,
    pub originator_bytes: usize,
    /// For each connection.
    pub watch_buffer_bytes: usize,
}

/// Names for keys and prefixes. Letter case does not tell them apart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyNames(pub BTreeMap<String, Prefix>);

impl KeyNames {
    /// A key or a prefix in any of its forms, or a name for one.
    pub fn resolve(&self, text: &str) -> Result<Prefix, KeyError> {
        text.parse().or_else(|error| self.get(text).ok_or(error))
    }

    /// The name that `text` may be a misspelling of.
    pub fn suggest(&self, text: &str) -> Option<&str> {
        closest(text, self.0.keys().map(String::as_str))
    }

    fn get(&self, name: &str) -> Option<Prefix> {
        self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim())).map(|(_, &prefix)| prefix)
    }

    pub(super) fn read(table: &Setting) -> Result<KeyNames> {
        let mut names = KeyNames::default();
        for (name, setting) in table.members()? {
            let name = name.trim();
            if !name.starts_with(|c: char| c.is_ascii_alphabetic())
                || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
            {
                return Err(setting.error("a name is a letter, then letters, digits, '-', '_' or '.'"));
            }
            if let Ok(taken) = names.resolve(name) {
                return Err(setting.error(format_args!("this name already means {taken}")));
            }
            names.0.insert(name.to_owned(), setting.text()?.parse().map_err(|error| setting.error(error))?);
        }
        Ok(names)
    }
}

impl ApiConfig {
    pub(super) fn read(root: &Section, names: &KeyNames) -> Result<ApiConfig> {
        let api = root.section("api", &["socket", "group", "allow"])?;
        let socket = api.or("socket", rift_kv_client::DEFAULT_SOCKET.into(), |setting| {
            let path = setting.path()?;
            match path.as_os_str().len() {
                ..=MAX_SOCKET_PATH => Ok(path),
                len => Err(setting.error(format_args!(
                    "{} has {len} bytes, and the path of a socket can have {MAX_SOCKET_PATH}",
                    path.display()
                ))),
            }
        })?;
        let allow =
            api.items("allow").iter().map(|rule| AccessRule::read(rule, names)).collect::<Result<_>>()?;
        Ok(ApiConfig { socket, group: api.optional("group", group)?, allow })
    }
}

impl AccessRule {
    fn read(item: &Setting, names: &KeyNames) -> Result<AccessRule> {
        let rule = item.section(&["user", "group", "read", "write"])?;
        let principal = match (rule.get("user"), rule.get("group")) {
            (Some(name), None) => Principal::User(user(name)?),
            (None, Some(name)) => Principal::Group(group(name)?),
            _ => return Err(item.error("needs either `user` or `group`")),
        };
        let range = |setting: &Setting| match setting.text()?.as_str() {
            "*" => Ok(0..=u32::MAX),
            text => names.resolve(text).map(Prefix::range).map_err(|error| match names.suggest(text) {
                Some(near) => setting.error(format_args!("{text:?} is not a key; did you mean `{near}`?")),
                None => setting.error(error),
            }),
        };
        let ranges = |key| rule.items(key).iter().map(range).collect::<Result<_>>();
        Ok(AccessRule { principal, read: ranges("read")?, write: ranges("write")? })
    }
}

fn user(setting: &Setting) -> Result<Uid> {
    account(setting, "user", |name| Ok(User::from_name(name)?.map(|user| user.uid)))
}

fn group(setting: &Setting) -> Result<Gid> {
    account(setting, "group", |name| Ok(Group::from_name(name)?.map(|group| group.gid)))
}

fn account<T: From<u32>>(
    setting: &Setting,
    kind: &str,
    look_up: impl Fn(&str) -> nix::Result<Option<T>>,
) -> Result<T> {
    let name = setting.text()?;
    if let Ok(number) = name.parse::<u32>() {
        return Ok(number.into());
    }
    match look_up(&name) {
        Ok(Some(id)) => Ok(id),
        Ok(None) => Err(setting.error(format_args!("this system has no {kind} {name:?}"))),
        Err(error) => Err(setting.error(format_args!("cannot look up the {kind} {name:?}: {error}"))),
    }
}

impl Limits {
    pub(super) fn read(root: &Section) -> Result<Limits> {
        const MIB: usize = 1 << 20;
        let known = [
            "request_bytes",
            "nesting",
            "batch_entries",
            "clients",
            "watches",
            "published_keys",
            "lsdb_bytes",
            "originator_bytes",
            "watch_buffer_bytes",
        ];
        let limits = root.section("limits", &known)?;
        let count = |key, default| limits.or(key, default, |count| count.number(1..=u32::MAX as usize));
        let bytes = |key, default| limits.or(key, default, |size| size.bytes(1024));
        Ok(Limits {
            request_bytes: bytes("request_bytes", 16 * MIB)?,
            // `put_many` needs 4, and the JSON parser itself stops at 128.
            nesting: limits.or("nesting", 32, |depth| depth.number(4..=127))?,
            batch_entries: count("batch_entries", 100_000)?,
            clients: count("clients", 2048)?,
            watches: count("watches", 4096)?,
            published_keys: count("published_keys", 2_000_000)?,
            lsdb_bytes: bytes("lsdb_bytes", MIB.saturating_mul(4096))?,
            originator_bytes: bytes("originator_bytes", 1024 * MIB)?,
            watch_buffer_bytes: bytes("watch_buffer_bytes", 32 * MIB)?,
        })
    }
}
