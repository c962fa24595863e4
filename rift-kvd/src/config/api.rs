//! The section `[api]`: the socket, and who may read and write what.

use std::path::PathBuf;

use anyhow::Result;
use nix::unistd::{Gid, Group, Uid, User};
use rift_kv_text::text_file;
use rift_proto::trust::{Grant, GrantError, Grants};
use ring::digest;
use subtle::ConstantTimeEq;

use super::KeyNames;
use super::setting::{Section, Setting};

/// The longest path that a Unix socket can have: the size of `sun_path`, less its final zero.
const MAX_SOCKET_PATH: usize = 107;

#[derive(Clone, Debug, PartialEq)]
pub struct ApiConfig {
    pub socket: PathBuf,
    /// The socket's group, if not the daemon's own.
    pub group: Option<Gid>,
    /// With no rule for a user or a group, whoever can open the socket may do anything.
    pub allow: Vec<AccessRule>,
}

/// What a user, a group or the holder of a token may do.
#[derive(Clone, Debug, PartialEq)]
pub struct AccessRule {
    pub principal: Principal,
    pub read: Grants,
    pub write: Grants,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Principal {
    User(Uid),
    Group(Gid),
    /// Whoever sends, over HTTP, the token that is in this file.
    Token(PathBuf, TokenDigest),
}

/// All that is kept of a token. Two are compared in constant time.
#[derive(Clone, Copy, derive_more::Debug)]
#[debug("TokenDigest")]
pub struct TokenDigest {
    digest: digest::Digest,
    pub is_short: bool,
}

impl TokenDigest {
    pub fn of(token: &[u8]) -> TokenDigest {
        TokenDigest { digest: digest::digest(&digest::SHA256, token), is_short: token.len() < 16 }
    }
}

impl PartialEq for TokenDigest {
    fn eq(&self, other: &TokenDigest) -> bool {
        self.digest.as_ref().ct_eq(other.digest.as_ref()).into()
    }
}

impl ApiConfig {
    pub(super) fn read(root: &Section, names: &KeyNames) -> Result<ApiConfig> {
        let api = root.section("api", &["socket", "group", "allow"])?;
        let socket = api.or("socket", rift_kv_client::DEFAULT_SOCKET.into(), socket_path)?;
        let allow =
            api.items("allow").iter().map(|rule| AccessRule::read(rule, names)).collect::<Result<_>>()?;
        Ok(ApiConfig { socket, group: api.optional("group", group)?, allow })
    }

    pub fn tokens(&self) -> impl Iterator<Item = (&PathBuf, &TokenDigest)> {
        self.allow.iter().filter_map(|rule| {
            if let Principal::Token(file, token) = &rule.principal { Some((file, token)) } else { None }
        })
    }
}

pub(super) fn socket_path(setting: &Setting) -> Result<PathBuf> {
    let path = setting.path()?;
    match path.as_os_str().len() {
        ..=MAX_SOCKET_PATH => Ok(path),
        len => Err(setting.error(format_args!(
            "{} has {len} bytes, and the path of a socket can have {MAX_SOCKET_PATH}",
            path.display()
        ))),
    }
}

fn token(setting: &Setting) -> Result<Principal> {
    let file = setting.path()?;
    let text = text_file::read(&file).map_err(|error| setting.error(format_args!("{error:#}")))?;
    match text.trim().as_bytes() {
        [] => Err(setting.error("the file is empty; make a token with `openssl rand -hex 32`")),
        token if token.iter().all(u8::is_ascii_graphic) => Ok(Principal::Token(file, TokenDigest::of(token))),
        _ => {
            Err(setting
                .error("the file must hold only the token: one word, of letters, digits and punctuation"))
        }
    }
}

impl AccessRule {
    fn read(item: &Setting, names: &KeyNames) -> Result<AccessRule> {
        let rule = item.section(&["user", "group", "token_file", "read", "write"])?;
        let principal = match (rule.get("user"), rule.get("group"), rule.get("token_file")) {
            (Some(name), None, None) => Principal::User(user(name)?),
            (None, Some(name), None) => Principal::Group(group(name)?),
            (None, None, Some(file)) => token(file)?,
            _ => return Err(item.error("needs either `user` or `group`, or else `token_file`")),
        };
        let grants =
            |key| rule.items(key).iter().map(|it| grant(it, names)).collect::<Result<_>>().map(Grants);
        Ok(AccessRule { principal, read: grants("read")?, write: grants("write")? })
    }
}

fn grant(setting: &Setting, names: &KeyNames) -> Result<Grant> {
    let text = setting.text()?;
    names.resolve(&text).map(Grant::Keys).or_else(|_| text.parse()).map_err(|error| {
        match (names.suggest(&text), error) {
            (Some(near), GrantError::Key(..)) => {
                setting.error(format_args!("{text:?} is not a key; did you mean `{near}`?"))
            }
            (_, error) => setting.error(error),
        }
    })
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
