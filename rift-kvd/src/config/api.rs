//! The section `[api]`: the socket, and who may read and write what.

use std::path::PathBuf;

use anyhow::Result;
use nix::unistd::{Gid, Group, Uid, User};
use rift_proto::trust::{Grant, GrantError, Grants};

use super::KeyNames;
use super::setting::{Section, Setting};

/// The longest path that a Unix socket can have: the size of `sun_path`, less its final zero.
const MAX_SOCKET_PATH: usize = 107;

#[derive(Clone, Debug, PartialEq)]
pub struct ApiConfig {
    pub socket: PathBuf,
    /// The socket's group, if not the daemon's own.
    pub group: Option<Gid>,
    /// With no rule, whoever can open the socket may do anything.
    pub allow: Vec<AccessRule>,
}

/// What a user or a group may do.
#[derive(Clone, Debug, PartialEq)]
pub struct AccessRule {
    pub principal: Principal,
    pub read: Grants,
    pub write: Grants,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Principal {
    User(Uid),
    Group(Gid),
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
        let grants =
            |key| rule.items(key).iter().map(|it| grant(it, names)).collect::<Result<_>>().map(Grants);
        Ok(AccessRule { principal, read: grants("read")?, write: grants("write")? })
    }
}

fn grant(setting: &Setting, names: &KeyNames) -> Result<Grant> {
    let text = setting.text()?;
    names.resolve(&text).map(Grant::Keys).or_else(|_| text.parse()).map_err(|error| {
        match (names.suggest(&text), error) {
            (Some(near), GrantError::Key(_)) => {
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
