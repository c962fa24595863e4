//! What one node believes: its own credential, the authorities that it accepts, and the keys that are revoked.

use std::collections::BTreeSet;
use std::sync::Arc;

use dashmap::DashMap;

use super::certificate::Certificate;
use super::credential::Credential;
use super::keys::{PublicKey, Purpose};
use super::refusal::Refusal;
use super::role::CertifiedRole;
use crate::types::SystemId;

/// Several times the largest fabric. Only an authority can make a certificate that takes a place.
const MAX_CHECKED: usize = 16_384;

/// The nodes that are believed though they show no certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Uncertified {
    /// For a fabric that has no credentials, or is moving to them.
    All,
    /// Routers of other makes, if any.
    Only(BTreeSet<SystemId>),
}

/// It is cheap to clone. The default has no credential, and believes everyone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trust {
    settings: Option<Arc<Settings>>,
    revoked: Arc<BTreeSet<PublicKey>>,
}

#[derive(derive_more::Debug)]
struct Settings {
    own: Credential,
    authorities: Vec<PublicKey>,
    uncertified: Uncertified,
    #[debug(skip)]
    checked: DashMap<Box<[u8]>, Certificate>,
}

impl PartialEq for Settings {
    fn eq(&self, other: &Settings) -> bool {
        (&self.own, &self.authorities, &self.uncertified)
            == (&other.own, &other.authorities, &other.uncertified)
    }
}

impl Trust {
    /// Believes the nodes of the credential's authority, and no others.
    pub fn new(own: Credential) -> Trust {
        Trust::accepting(own, Vec::new(), Uncertified::Only(BTreeSet::new()))
    }

    /// Also believes the nodes of other `authorities`, and those that are `uncertified`.
    pub fn accepting(own: Credential, mut authorities: Vec<PublicKey>, uncertified: Uncertified) -> Trust {
        authorities.insert(0, own.certificate().authority());
        let settings = Settings { own, authorities, uncertified, checked: DashMap::new() };
        Trust { settings: Some(Arc::new(settings)), revoked: Arc::default() }
    }

    pub fn own(&self) -> Option<&Credential> {
        self.settings.as_ref().map(|settings| &settings.own)
    }

    /// Whether this node's credential is a leaf's.
    pub fn is_leaf(&self) -> bool {
        self.own().is_some_and(|own| own.certificate().role() == CertifiedRole::Leaf)
    }

    /// Whether any node may speak with no certificate: there is no credential, or the move to them is under way.
    pub fn admits_unsigned(&self) -> bool {
        self.settings.as_ref().is_none_or(|settings| settings.uncertified == Uncertified::All)
    }

    /// It is absent if there is no credential.
    pub fn uncertified(&self) -> Option<&Uncertified> {
        self.settings.as_ref().map(|settings| &settings.uncertified)
    }

    pub fn admits_unsigned_from(&self, node: SystemId) -> bool {
        self.settings.as_ref().is_none_or(|settings| match &settings.uncertified {
            Uncertified::All => true,
            Uncertified::Only(nodes) => nodes.contains(&node),
        })
    }

    /// The first check of a certificate costs a signature, and later ones a lookup. With no credential there is
    /// no authority, so every certificate is refused.
    pub fn check(&self, bytes: &[u8]) -> Result<Certificate, Refusal> {
        let checked = self.settings.as_ref().map(|settings| &settings.checked);
        let certificate = match checked.and_then(|checked| Some(checked.get(bytes)?.clone())) {
            Some(certificate) => certificate,
            None => {
                let certificate = Certificate::parse_if(bytes, |key| self.authorities().contains(&key))?;
                if let Some(checked) = checked {
                    if checked.len() >= MAX_CHECKED {
                        checked.clear();
                    }
                    checked.insert(bytes.into(), certificate.clone());
                }
                certificate
            }
        };
        self.recheck(&certificate).map(|()| certificate)
    }

    /// Whether a certificate that was checked earlier, perhaps under other settings, still counts.
    pub fn recheck(&self, certificate: &Certificate) -> Result<(), Refusal> {
        if !self.authorities().contains(&certificate.authority()) {
            return Err(Refusal::UnknownAuthority(certificate.authority()));
        }
        if self.is_revoked(&certificate.public_key()) {
            return Err(Refusal::Revoked(certificate.name().to_owned()));
        }
        Ok(())
    }

    /// Whether one of the accepted authorities made this signature.
    pub fn verify_authority(&self, purpose: Purpose, message: &[u8], signature: &[u8]) -> bool {
        self.authorities().iter().any(|authority| authority.verify(purpose, message, signature))
    }

    /// The credential's own authority comes first.
    pub fn authorities(&self) -> &[PublicKey] {
        self.settings.as_ref().map_or(&[], |settings| &settings.authorities)
    }

    /// Changes this value only, and none of its clones.
    pub fn set_revoked(&mut self, keys: BTreeSet<PublicKey>) {
        self.revoked = Arc::new(keys);
    }

    pub fn revoked(&self) -> &BTreeSet<PublicKey> {
        &self.revoked
    }

    pub fn is_revoked(&self, key: &PublicKey) -> bool {
        self.revoked.contains(key)
    }
}
