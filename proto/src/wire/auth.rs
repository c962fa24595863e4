//! Keys and fingerprints for the two layers of the security envelope (RFC 9692 6.9.3).

use std::sync::Arc;

use ring::hmac;

/// The fingerprint algorithms: the HMACs of RFC 9692 10.2, and SHA-1 and SHA-384, which other implementations
/// use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    HmacSha1,
    HmacSha256,
    HmacSha384,
    HmacSha512,
}

impl Algorithm {
    /// Every algorithm, with its name.
    pub const NAMED: [(&str, Algorithm); 4] = [
        ("hmac-sha-1", Algorithm::HmacSha1),
        ("hmac-sha-256", Algorithm::HmacSha256),
        ("hmac-sha-384", Algorithm::HmacSha384),
        ("hmac-sha-512", Algorithm::HmacSha512),
    ];
}

/// The length of the longest fingerprint, HMAC-SHA-512's.
pub(crate) const MAX_FINGERPRINT_LEN: usize = 64;

/// A secret and the ID that packets know it by. The secret cannot be read back.
#[derive(Clone, derive_more::Debug)]
#[debug("AuthKey({id})")]
pub struct AuthKey {
    id: u32,
    key: Arc<hmac::Key>,
}

impl AuthKey {
    /// `id` must fit its layer: 8 bits for an outer key, 24 for an origin key. Zero means unsigned.
    pub fn new(id: u32, algorithm: Algorithm, secret: &[u8]) -> AuthKey {
        let algorithm = match algorithm {
            Algorithm::HmacSha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            Algorithm::HmacSha256 => hmac::HMAC_SHA256,
            Algorithm::HmacSha384 => hmac::HMAC_SHA384,
            Algorithm::HmacSha512 => hmac::HMAC_SHA512,
        };
        AuthKey { id, key: Arc::new(hmac::Key::new(algorithm, secret)) }
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub(super) fn fingerprint_len(&self) -> usize {
        self.key.algorithm().digest_algorithm().output_len()
    }

    pub(super) fn sign(&self, covered: &[u8]) -> hmac::Tag {
        hmac::sign(&self.key, covered)
    }
}

impl PartialEq for AuthKey {
    /// A secret cannot be read back, so two are compared by the fingerprints that they give.
    fn eq(&self, other: &AuthKey) -> bool {
        self.id == other.id && hmac::verify(&self.key, b"", other.sign(b"").as_ref()).is_ok()
    }
}

/// What one layer signs with and what it accepts. With no key at all it checks nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keyring {
    /// Signs what this node sends, and is always accepted.
    pub signing: Option<AuthKey>,
    pub also_accepted: Vec<AuthKey>,
    pub accept_unsigned: bool,
}

/// Why a fingerprint is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AuthError {
    #[error("it is unsigned")]
    Unsigned,
    #[error("key {0} is not accepted here")]
    UnknownKey(u32),
    #[error("the secret or algorithm of key {0} differs, or the packet was altered")]
    Mismatch(u32),
}

/// A fingerprint as received, with the bytes that it claims to cover.
#[derive(Clone, Copy, Debug)]
pub struct Fingerprint<'a> {
    pub key_id: u32,
    pub tag: &'a [u8],
    pub(super) covered: &'a [u8],
}

impl Keyring {
    pub fn is_enforced(&self) -> bool {
        self.signing.is_some() || !self.also_accepted.is_empty()
    }

    pub fn verify(&self, fingerprint: &Fingerprint) -> Result<(), AuthError> {
        if !self.is_enforced() || fingerprint.key_id == 0 && self.accept_unsigned {
            return Ok(());
        }
        self.key_of(fingerprint).map(drop)
    }

    /// The key that made a fingerprint. It compares in constant time.
    pub fn key_of(&self, fingerprint: &Fingerprint) -> Result<&AuthKey, AuthError> {
        let id = Some(fingerprint.key_id).filter(|&id| id != 0).ok_or(AuthError::Unsigned)?;
        // The secrets of two authorities have the same ID.
        let mut keys = self.signing.iter().chain(&self.also_accepted).filter(|key| key.id == id).peekable();
        keys.peek().ok_or(AuthError::UnknownKey(id))?;
        keys.find(|key| hmac::verify(&key.key, fingerprint.covered, fingerprint.tag).is_ok())
            .ok_or(AuthError::Mismatch(id))
    }
}
