//! The section `[auth]`: the shared secrets, and the keyrings made of them. An outer key signs a packet for one
//! link, and an origin key signs a TIE for its whole way. No error here quotes a value, which might be a
//! secret.

use std::collections::BTreeMap;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use rift_kv_text::text_file;
use rift_proto::LinkConfig;
use rift_proto::trust::CertifiedRole;
use rift_proto::wire::{Algorithm, AuthKey, Keyring};

use super::credential::{CredentialSettings, shared_mode};
use super::setting::{Section, Setting};

/// The envelope has 8 bits for an outer key's ID and 24 for an origin key's (RFC 9692 6.9.3).
const MAX_OUTER_ID: u32 = 0xff;
const MAX_ORIGIN_ID: u32 = 0xff_ffff;
/// The ID of the key that `auth.secret_file` gives.
const FABRIC_KEY_ID: u32 = 1;

pub(super) struct Auth {
    pub is_required: bool,
    pub credentials: CredentialSettings,
    section: Section,
    keys: BTreeMap<u32, AuthKey>,
}

impl Auth {
    pub fn read(root: &Section) -> Result<Auth> {
        let known = [
            "required",
            "credential",
            "accept_credentials",
            "accept_uncertified",
            "secret_file",
            "outer_key",
            "accept_outer_keys",
            "origin_key",
            "accept_origin_keys",
            "key",
        ];
        let section = root.section("auth", &known)?;
        let mut keys = BTreeMap::new();
        if section.get("secret_file").is_some() {
            let key = AuthKey::new(FABRIC_KEY_ID, Algorithm::HmacSha256, secret(&section)?.as_bytes());
            keys.insert(FABRIC_KEY_ID, key);
        }
        for item in section.items("key") {
            let key = item.section(&["id", "algorithm", "secret", "secret_file"])?;
            let id = key.required("id")?.number(1..=MAX_ORIGIN_ID)?;
            let algorithm =
                key.or("algorithm", Algorithm::HmacSha256, |name| name.choice(&Algorithm::NAMED))?;
            if keys.insert(id, AuthKey::new(id, algorithm, secret(&key)?.as_bytes())).is_some() {
                let is_fabric_key = id == FABRIC_KEY_ID && section.get("secret_file").is_some();
                let other = if is_fabric_key { "the key in auth.secret_file" } else { "an earlier key" };
                return Err(item.error(format_args!("{other} has id {id} too")));
            }
        }
        let (is_required, credentials) =
            (section.or("required", true, Setting::boolean)?, CredentialSettings::read(&section)?);
        let auth = Auth { is_required, credentials, section, keys };
        // Check the outer keys now, since there may be no link that uses them yet.
        auth.outer_keys(&Section::default())?;
        Ok(auth)
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty() || self.credentials.file.is_some()
    }

    /// The files with secrets that others than their owner may use.
    pub fn shared_files(&self) -> Vec<PathBuf> {
        let of_keys =
            self.section.items("key").into_iter().filter_map(|key| key.members().ok()?.remove("secret_file"));
        let own =
            ["credential", "secret_file"].into_iter().filter_map(|name| self.section.get(name).cloned());
        let files = own.chain(self.section.items("accept_credentials")).chain(of_keys);
        files.filter_map(|file| file.path().ok()).filter(|path| shared_mode(path) != 0).collect()
    }

    /// Refuses a link that signs nothing, unless the operator has allowed that.
    pub fn require_key(&self, link: &str, outer_keys: &Keyring) -> Result<()> {
        ensure!(
            !self.is_required || outer_keys.signing.is_some(),
            "{link} has no key (outer_key), so anyone on that link could join the fabric and overwrite its data. \
             Either {}. Or, to trust all that is cabled to it, pass --no-auth, or set required = false in [auth]",
            self.how_to_get_key()
        );
        Ok(())
    }

    /// The same for a link that strangers can reach, where nothing allows it.
    pub fn require_routed_key(&self, link: &str, outer_keys: &Keyring) -> Result<()> {
        ensure!(
            outer_keys.signing.is_some(),
            "{link} has no key (outer_key). A listener or an uplink always needs one, whatever auth.required says, \
             since strangers can reach it. To mend this, {}",
            self.how_to_get_key()
        );
        Ok(())
    }

    fn how_to_get_key(&self) -> &'static str {
        if self.has_keys() {
            "set outer_key to the ID of a key, in [auth] or for that link"
        } else {
            "give every node a credential, made with `rift-kvctl ca init` and `rift-kvctl ca issue`: install it as \
             /etc/rift-kvd/node.credential, or pass --credential FILE. Or give them all the same secret: pass --secret-file fabric.key, or set secret_file = \"fabric.key\" \
             in [auth]"
        }
    }

    pub fn origin_keys(&self) -> Result<Keyring> {
        self.keyring(self.section.get("origin_key"), self.section.get("accept_origin_keys"), MAX_ORIGIN_ID)
    }

    /// The settings of a link that concern authentication. The secrets in credentials join the node's own keys, unless
    /// the link has an `outer_key` for itself.
    pub fn link_config(&self, link: &Section) -> Result<LinkConfig> {
        let mut config = LinkConfig { outer_keys: self.outer_keys(link)?, ..LinkConfig::default() };
        config.accept_uncertified = link.or("accept_uncertified", false, Setting::boolean)?;
        let roles =
            [("leaf", CertifiedRole::Leaf), ("spine", CertifiedRole::Spine), ("tof", CertifiedRole::Tof)];
        config.neighbor_role = link.optional("neighbor_role", |role| role.choice(&roles))?;
        let CredentialSettings { trust, link_keys, .. } = &self.credentials;
        let Some(own) = link_keys.first().filter(|_| link.get("outer_key").is_none()) else {
            return Ok(config);
        };
        let keys = &mut config.outer_keys;
        // Neighbours that have yet to get their credentials sign nothing.
        keys.accept_unsigned |= !self.is_required && !keys.is_enforced() && trust.admits_unsigned();
        let is_alone = keys.signing.is_none();
        keys.also_accepted.extend_from_slice(&link_keys[usize::from(is_alone)..]);
        *if is_alone { &mut keys.signing } else { &mut config.certified_key } = Some(own.clone());
        Ok(config)
    }

    /// One that has its own `outer_key` does not inherit the node's `accept_outer_keys`.
    fn outer_keys(&self, link: &Section) -> Result<Keyring> {
        let signer = if link.get("outer_key").is_some() { link } else { &self.section };
        let accepted = link.get("accept_outer_keys").or(signer.get("accept_outer_keys"));
        self.keyring(signer.get("outer_key"), accepted, MAX_OUTER_ID)
    }

    fn keyring(&self, signing: Option<&Setting>, accepted: Option<&Setting>, max_id: u32) -> Result<Keyring> {
        let key = |setting: &Setting| match setting.number(0..=max_id)? {
            0 => Ok(None),
            id => match self.keys.get(&id) {
                Some(key) => Ok(Some(key.clone())),
                None => Err(setting.error(format_args!("no [[auth.key]] has id {id}"))),
            },
        };
        let fabric_key = self.section.get("secret_file").and(self.keys.get(&FABRIC_KEY_ID));
        let mut keyring =
            Keyring { signing: signing.map_or(Ok(fabric_key.cloned()), key)?, ..Keyring::default() };
        for item in accepted.map(Setting::items).unwrap_or_default() {
            match key(&item)? {
                Some(key) => keyring.also_accepted.push(key),
                None => keyring.accept_unsigned = true,
            }
        }
        Ok(keyring)
    }
}

fn secret(key: &Section) -> Result<String> {
    let (setting, secret) = match (key.get("secret"), key.get("secret_file")) {
        (Some(inline), None) => (inline, inline.verbatim()?.to_owned()),
        (None, Some(file)) => {
            let text =
                text_file::read(&file.path()?).map_err(|error| file.error(format_args!("{error:#}")))?;
            (file, text.trim().to_owned())
        }
        _ => return Err(key.error("needs either `secret` or `secret_file`")),
    };
    match secret.trim() {
        "" => Err(setting.error("the secret is empty")),
        trimmed if trimmed != secret => {
            Err(setting.error("begins or ends with a space, which may or may not be meant; remove it"))
        }
        _ => Ok(secret),
    }
}
