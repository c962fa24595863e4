//! The settings of `[auth]` that concern credentials.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use rift_kv_text::text_file;
use rift_proto::trust::{Certificate, CertifiedRole, Credential, Trust, Uncertified};
use rift_proto::wire::AuthKey;
use rift_proto::{Level, Role, SystemId};

use super::setting::{Section, Setting};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CredentialSettings {
    pub trust: Trust,
    pub(super) file: Option<PathBuf>,
    pub(super) accepted_files: Vec<PathBuf>,
    /// The secrets in all those files, the node's own first.
    pub(super) link_keys: Vec<AuthKey>,
}

impl CredentialSettings {
    pub(super) fn read(auth: &Section) -> Result<CredentialSettings> {
        let Some(file) = auth.get("credential") else {
            return match auth.get("accept_credentials").or(auth.get("accept_uncertified")) {
                Some(setting) => Err(setting.error("this needs auth.credential, which is not set")),
                None => Ok(CredentialSettings::default()),
            };
        };
        let (own, accepted) = (credential(file)?, auth.items("accept_credentials"));
        let others = accepted.iter().map(credential).collect::<Result<Vec<_>>>()?;
        let link_keys = [&own].into_iter().chain(&others).map(Credential::link_key).collect();
        let authorities = others.iter().map(|other| other.certificate().authority()).collect();
        let uncertified = auth.or("accept_uncertified", Uncertified::Only(BTreeSet::new()), uncertified)?;
        Ok(CredentialSettings {
            trust: Trust::accepting(own, authorities, uncertified),
            file: Some(file.path()?),
            accepted_files: accepted.iter().map(Setting::path).collect::<Result<_>>()?,
            link_keys,
        })
    }

    pub fn certificate(&self) -> Option<&Certificate> {
        self.trust.own().map(Credential::certificate)
    }

    /// Refuses an identity that the other nodes would refuse.
    pub fn check_identity(&self, name: &str, system_id: SystemId, role: Role) -> Result<()> {
        let Some((own, file)) = self.certificate().zip(self.file.as_ref()) else { return Ok(()) };
        let file = file.display();
        ensure!(
            (own.name(), own.system_id()) == (name, system_id),
            "{file} is the credential of {:?} with System ID {}, but this node is {name:?} with System ID {system_id}. \
             Issue one for that name with --system-id {system_id}. Or, to take the credential's identity, \
             restart with neither node.name nor node.system_id set",
            own.name(),
            own.system_id(),
        );
        let level = match role {
            Role::TopOfFabric => Level::TOP_OF_FABRIC,
            Role::Fixed(level) => level,
            _ => Level::LEAF,
        };
        ensure!(
            own.role().allows_level(level) && (own.role() != CertifiedRole::Leaf || level == Level::LEAF),
            "{file} is a credential with the role {}, which does not allow level {level}: change node.level, or \
             issue one with a higher role",
            own.role(),
        );
        Ok(())
    }
}

/// The permissions that a file gives to others than its owner.
pub(super) fn shared_mode(path: &Path) -> u32 {
    path.metadata().map_or(0, |file| file.permissions().mode() & 0o066)
}

fn credential(setting: &Setting) -> Result<Credential> {
    let path = setting.path()?;
    let read = || {
        let file = path.display();
        let credential = Credential::parse(&text_file::read(&path)?)
            .map_err(|error| anyhow!("{file} is not a credential from `rift-kvctl ca issue`: {error}"))?;
        ensure!(
            shared_mode(&path) & 0o006 == 0,
            "every user of this host has access to {file}, and so could pose as this node: chmod 600 it"
        );
        Ok(credential)
    };
    // A file that is wrong is no wrong usage, even if a flag names it.
    read().map_err(|error| anyhow!("{}", setting.error(format_args!("{error:#}"))))
}

fn uncertified(setting: &Setting) -> Result<Uncertified> {
    let system_id = |item: Setting| {
        item.text()?.parse().map_err(|_| setting.expected("true, false, or a list of System IDs"))
    };
    match if setting.is_list() { String::new() } else { setting.word()? }.as_str() {
        "true" => Ok(Uncertified::All),
        "false" => Ok(Uncertified::Only(BTreeSet::new())),
        _ => setting.items().into_iter().map(system_id).collect::<Result<_>>().map(Uncertified::Only),
    }
}
