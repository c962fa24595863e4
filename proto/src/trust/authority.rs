//! The authority, which issues credentials. No node needs it.

use ring::hmac;

use super::certificate::{Certificate, Claims, MAX_CERTIFICATE_LEN};
use super::credential::{Credential, FileError, private_key_in};
use super::keys::{PrivateKey, PublicKey, Purpose, Signature};
use crate::types::{MAX_NAME_LEN, Name};

/// Why a credential cannot be issued.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IssueError {
    #[error("a node's name has 1 to {MAX_NAME_LEN} bytes, no control character, and no space at either end")]
    Name,
    #[error(
        "the grant to read table:{grant} covers only a part of the topic {topic}. The table travels by topic, so a \
         node is sent all of one or none of it: grant table:{topic}, or move those entries to a topic of their own"
    )]
    CutsTopic { grant: Name, topic: String },
    #[error(
        "the certificate would have {0} bytes, and {MAX_CERTIFICATE_LEN} fit in a packet: give fewer grants, with \
         wider prefixes"
    )]
    TooLarge(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Authority {
    key: PrivateKey,
}

impl Authority {
    /// `seed` must be random and secret.
    pub fn from_seed(seed: [u8; 32]) -> Authority {
        Authority { key: PrivateKey::from_seed(seed) }
    }

    /// Reads an OpenSSH private key.
    pub fn parse(text: &str) -> Result<Authority, FileError> {
        private_key_in(text).map(|key| Authority { key })
    }

    pub fn to_text(&self) -> String {
        self.key.to_openssh()
    }

    pub fn public_key(&self) -> PublicKey {
        self.key.public()
    }

    pub fn sign(&self, purpose: Purpose, message: &[u8]) -> Signature {
        self.key.sign(purpose, message)
    }

    /// `seed` becomes the node's private key, so it must be random and secret.
    pub fn issue(&self, claims: Claims, seed: [u8; 32]) -> Result<Credential, IssueError> {
        let name = &claims.name;
        if !(1..=MAX_NAME_LEN).contains(&name.len()) || name.contains(char::is_control) || name.trim() != name
        {
            return Err(IssueError::Name);
        }
        for grant in claims.read.table().flatten() {
            if let Some((end, _)) = grant.as_str().match_indices('/').nth(1) {
                return Err(IssueError::CutsTopic {
                    grant: grant.clone(),
                    topic: grant.as_str()[..end].into(),
                });
            }
        }
        let key = PrivateKey::from_seed(seed);
        let certificate = Certificate::issue(claims, key.public(), &self.key);
        match certificate.bytes().len() {
            ..=MAX_CERTIFICATE_LEN => Ok(Credential { certificate, key, secret: self.fabric_secret() }),
            len => Err(IssueError::TooLarge(len)),
        }
    }

    /// Derived from the private key, so that the authority is one file.
    fn fabric_secret(&self) -> [u8; 32] {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.key.seed), b"rift-kvd fabric secret");
        tag.as_ref().try_into().expect("SHA-256 gives 32 bytes")
    }
}
