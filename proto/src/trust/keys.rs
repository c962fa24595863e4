//! Ed25519 keys and signatures, and OpenSSH's text forms of the keys.

use std::sync::Arc;

use ring::digest::{SHA256, digest};
use ring::signature::{ED25519, Ed25519KeyPair, KeyPair as _, UnparsedPublicKey};
use ssh_key::private::{Ed25519Keypair, Ed25519PrivateKey};
use ssh_key::public::{Ed25519PublicKey, KeyData};

pub type Signature = [u8; 64];

/// What a signature is for. One that was made for one purpose is worthless for any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Purpose {
    Lie,
    Tie,
    Stream,
    LastingPage,
    /// What the authority itself says, such as a revocation.
    Decree,
}

impl Purpose {
    /// What is really signed. No certificate begins like this, so the authority's two uses of its key stay apart.
    fn frame(self, message: &[u8]) -> Vec<u8> {
        [b"rift-kvd ", <&str>::from(self).as_bytes(), b"\0", digest(&SHA256, message).as_ref()].concat()
    }
}

/// The public key of a node or an authority. It is shown as `ssh-keygen` shows it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Debug, derive_more::Display)]
#[debug("{self}")]
#[display("{}", self.to_ssh().fingerprint(ssh_key::HashAlg::Sha256))]
pub struct PublicKey(pub [u8; 32]);

impl PublicKey {
    pub fn verify(&self, purpose: Purpose, message: &[u8], signature: &[u8]) -> bool {
        self.verify_unframed(&purpose.frame(message), signature)
    }

    pub(super) fn verify_unframed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, &self.0).verify(message, signature).is_ok()
    }

    pub(super) fn from_ssh(key: &KeyData) -> Option<PublicKey> {
        key.ed25519().map(|key| PublicKey(key.0))
    }

    pub(super) fn to_ssh(self) -> KeyData {
        Ed25519PublicKey(self.0).into()
    }
}

#[derive(Clone, derive_more::Debug)]
#[debug("PrivateKey({})", self.public())]
pub(super) struct PrivateKey {
    pub seed: [u8; 32],
    pair: Arc<Ed25519KeyPair>,
}

impl PrivateKey {
    pub fn from_seed(seed: [u8; 32]) -> PrivateKey {
        let pair = Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are a seed");
        PrivateKey { seed, pair: Arc::new(pair) }
    }

    pub fn from_openssh(text: &str) -> Option<PrivateKey> {
        let key = ssh_key::PrivateKey::from_openssh(text).ok()?;
        let pair = key.key_data().ed25519()?;
        Some(PrivateKey::from_seed(pair.private.to_bytes())).filter(|key| key.public().0 == pair.public.0)
    }

    pub fn to_openssh(&self) -> String {
        let (public, private) =
            (Ed25519PublicKey(self.public().0), Ed25519PrivateKey::from_bytes(&self.seed));
        let key = ssh_key::PrivateKey::from(Ed25519Keypair { public, private });
        key.to_openssh(ssh_key::LineEnding::LF).expect("an Ed25519 key has a text form").to_string()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.pair.public_key().as_ref().try_into().expect("an Ed25519 key has 32 bytes"))
    }

    pub fn sign(&self, purpose: Purpose, message: &[u8]) -> Signature {
        self.sign_unframed(&purpose.frame(message))
    }

    pub fn sign_unframed(&self, message: &[u8]) -> Signature {
        self.pair.sign(message).as_ref().try_into().expect("an Ed25519 signature has 64 bytes")
    }
}

impl PartialEq for PrivateKey {
    fn eq(&self, other: &PrivateKey) -> bool {
        self.public() == other.public()
    }
}
