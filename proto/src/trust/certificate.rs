//! A node's certificate. It is an OpenSSH host certificate, whose key ID is the node's name and whose principals
//! are the other claims, so that `ssh-keygen -L` shows them all.

use std::str::FromStr;
use std::sync::Arc;

use ssh_key::certificate::CertType;
use ssh_key::encoding::Encode;

use super::grant::Grants;
use super::keys::{PrivateKey, PublicKey, Purpose};
use super::refusal::Refusal;
use super::role::CertifiedRole;
use crate::types::{Key, SystemId};
use crate::wire::KeyNumber;

/// With this, the largest LIE still crosses a path whose MTU is 1,280.
pub const MAX_CERTIFICATE_LEN: usize = 768;
/// OpenSSH's `valid before` for a certificate that does not expire.
const FOREVER: u64 = u64::MAX;

/// What an authority says of a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claims {
    pub name: String,
    pub system_id: SystemId,
    pub role: CertifiedRole,
    pub write: Grants,
    pub read: Grants,
}

impl Claims {
    fn to_principals(&self) -> Vec<String> {
        let mut all = vec![format!("system-id={}", self.system_id), format!("role={}", self.role)];
        all.extend(self.write.0.iter().map(|grant| format!("write={grant}")));
        all.extend(self.read.0.iter().map(|grant| format!("read={grant}")));
        all
    }

    /// A principal of an unknown kind is skipped, since a principal can only grant.
    fn from_principals(name: &str, principals: &[String]) -> Option<Claims> {
        fn all<T: FromStr>(principals: &[String], kind: &str) -> Option<Vec<T>> {
            principals.iter().filter_map(|it| it.strip_prefix(kind)).map(|it| it.parse().ok()).collect()
        }
        let [system_id] = all(principals, "system-id=")?.try_into().ok()?;
        let [role] = all(principals, "role=")?.try_into().ok()?;
        let (write, read) = (Grants(all(principals, "write=")?), Grants(all(principals, "read=")?));
        Some(Claims { name: name.to_owned(), system_id, role, write, read })
    }
}

/// A certificate that bears the signature of the authority that it names. It is cheap to clone.
#[derive(Clone, PartialEq, Eq, derive_more::Debug)]
#[debug("Certificate({:?})", self.name())]
pub struct Certificate(Arc<Parts>);

#[derive(PartialEq, Eq)]
struct Parts {
    bytes: Box<[u8]>,
    key: PublicKey,
    authority: PublicKey,
    claims: Claims,
}

impl Certificate {
    /// Reads a certificate of any authority. A node uses [`Trust::check`](super::Trust::check) instead.
    pub fn parse(bytes: &[u8]) -> Result<Certificate, Refusal> {
        Certificate::parse_if(bytes, |_| true)
    }

    /// The costly check comes last.
    pub(super) fn parse_if(
        bytes: &[u8],
        is_trusted: impl Fn(PublicKey) -> bool,
    ) -> Result<Certificate, Refusal> {
        let read = || {
            let ssh = ssh_key::Certificate::from_bytes(bytes).ok()?;
            // A node has no clock that it can rely on, so it refuses limits that it would have to ignore.
            let is_unlimited =
                (ssh.valid_after(), ssh.valid_before()) == (0, FOREVER) && ssh.critical_options().is_empty();
            let parts = Parts {
                bytes: bytes.into(),
                key: PublicKey::from_ssh(ssh.public_key())?,
                authority: PublicKey::from_ssh(ssh.signature_key())?,
                claims: Claims::from_principals(ssh.key_id(), ssh.valid_principals())?,
            };
            let signed =
                bytes.get(..bytes.len().checked_sub(ssh.signature().encoded_len_prefixed().ok()?)?)?;
            (is_unlimited && ssh.signature().algorithm() == ssh_key::Algorithm::Ed25519)
                .then(|| (parts, signed, ssh.signature().clone()))
        };
        let (parts, signed, signature) =
            (bytes.len() <= MAX_CERTIFICATE_LEN).then(read).flatten().ok_or(Refusal::Malformed)?;
        if !is_trusted(parts.authority) {
            return Err(Refusal::UnknownAuthority(parts.authority));
        }
        if !parts.authority.verify_unframed(signed, signature.as_bytes()) {
            return Err(Refusal::ForgedCertificate);
        }
        Ok(Certificate(Arc::new(parts)))
    }

    /// The fields are written one by one, because `ssh-key`'s builder works only with its own Ed25519.
    pub(super) fn issue(claims: Claims, key: PublicKey, authority: &PrivateKey) -> Certificate {
        let write = || -> ssh_key::Result<Vec<u8>> {
            let (mut bytes, algorithm) = (Vec::new(), ssh_key::Algorithm::Ed25519);
            algorithm.to_certificate_type().encode(&mut bytes)?;
            // The nonce. The key is fresh and random, so a part of it will do.
            key.0[..16].encode(&mut bytes)?;
            key.0[..].encode(&mut bytes)?;
            // The serial number.
            0u64.encode(&mut bytes)?;
            CertType::Host.encode(&mut bytes)?;
            claims.name.encode(&mut bytes)?;
            claims.to_principals().encode(&mut bytes)?;
            [0, FOREVER].iter().try_for_each(|time| time.encode(&mut bytes))?;
            // No critical options, no extensions, and the reserved field.
            ["", "", ""].iter().try_for_each(|empty| empty.encode(&mut bytes))?;
            authority.public().to_ssh().encode_prefixed(&mut bytes)?;
            ssh_key::Signature::new(algorithm, authority.sign_unframed(&bytes))?
                .encode_prefixed(&mut bytes)?;
            Ok(bytes)
        };
        let bytes = write().expect("a vector takes any field").into();
        Certificate(Arc::new(Parts { bytes, key, authority: authority.public(), claims }))
    }

    /// Reads the one line of OpenSSH's text form, as [`parse`](Self::parse) reads the bytes.
    pub fn from_openssh(line: &str) -> Result<Certificate, Refusal> {
        let bytes = ssh_key::Certificate::from_openssh(line).and_then(|ssh| ssh.to_bytes());
        Certificate::parse(&bytes.map_err(|_| Refusal::Malformed)?)
    }

    pub fn to_openssh(&self) -> String {
        let text = ssh_key::Certificate::from_bytes(self.bytes()).and_then(|ssh| ssh.to_openssh());
        text.expect("a certificate that was read or issued has a text form")
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    pub fn claims(&self) -> &Claims {
        &self.0.claims
    }

    pub fn name(&self) -> &str {
        &self.0.claims.name
    }

    pub fn system_id(&self) -> SystemId {
        self.0.claims.system_id
    }

    pub fn role(&self) -> CertifiedRole {
        self.0.claims.role
    }

    pub fn public_key(&self) -> PublicKey {
        self.0.key
    }

    pub fn key_number(&self) -> KeyNumber {
        KeyNumber::of(&self.0.key.0)
    }

    pub fn authority(&self) -> PublicKey {
        self.0.authority
    }

    pub fn may_write_key(&self, key: Key) -> bool {
        self.0.claims.write.covers_key(key)
    }

    pub fn may_write_name(&self, name: &str) -> bool {
        self.0.claims.write.covers_name(name)
    }

    /// Whether one grant covers every name that the topic can have.
    pub fn may_read_topic(&self, topic: &str) -> bool {
        self.0.claims.read.covers_name(topic)
    }

    pub fn verify(&self, purpose: Purpose, message: &[u8], signature: &[u8]) -> bool {
        self.0.key.verify(purpose, message, signature)
    }
}
