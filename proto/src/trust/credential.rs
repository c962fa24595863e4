//! A credential: the one file that a node needs to join a fabric.

use itertools::Itertools;

use super::certificate::Certificate;
use super::keys::{PrivateKey, Purpose, Signature};
use super::refusal::Refusal;
use crate::wire::{Algorithm, AuthKey, Seal};

/// The ID under which the fabric's secret signs packets on a link.
pub const LINK_KEY_ID: u32 = 255;
const SECRET_LABEL: &str = "fabric-secret ";

/// Why a text is not a credential, or not an authority's key. No error quotes the text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    #[error("its {0} is missing or damaged")]
    Lacks(&'static str),
    #[error("it has more than one {0}")]
    Repeats(&'static str),
    #[error("its private key is not that of its certificate")]
    WrongKey,
    #[error(transparent)]
    Certificate(#[from] Refusal),
}

/// A node's certificate and private key, and the secret that all nodes of its authority share.
#[derive(Clone, PartialEq, derive_more::Debug)]
#[debug("Credential({:?})", certificate.name())]
pub struct Credential {
    pub(super) certificate: Certificate,
    pub(super) key: PrivateKey,
    pub(super) secret: [u8; 32],
}

impl Credential {
    pub fn parse(text: &str) -> Result<Credential, FileError> {
        let certificate = Credential::certificate_in(text)?;
        let secret =
            hex::FromHex::from_hex(&line(text, SECRET_LABEL, "fabric secret")?[SECRET_LABEL.len()..]);
        let secret = secret.map_err(|_| FileError::Lacks("fabric secret"))?;
        let key = private_key_in(text)?;
        if key.public() != certificate.public_key() {
            return Err(FileError::WrongKey);
        }
        Ok(Credential { certificate, key, secret })
    }

    /// The certificate in a credential's text, or in a file that has nothing else.
    pub fn certificate_in(text: &str) -> Result<Certificate, FileError> {
        Ok(Certificate::from_openssh(line(text, "ssh-ed25519-cert-", "certificate")?)?)
    }

    /// The content of the file. Its first line is the certificate.
    pub fn to_text(&self) -> String {
        let (certificate, secret) = (self.certificate.to_openssh(), hex::encode(self.secret));
        format!("{certificate}\n{SECRET_LABEL}{secret}\n{}", self.key.to_openssh())
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    pub fn sign(&self, purpose: Purpose, message: &[u8]) -> Signature {
        self.key.sign(purpose, message)
    }

    pub fn seal(&self, purpose: Purpose, message: &[u8]) -> Seal {
        Seal { key: self.certificate.key_number(), signature: self.sign(purpose, message) }
    }

    /// The outer key that every node of this authority has.
    pub fn link_key(&self) -> AuthKey {
        AuthKey::new(LINK_KEY_ID, Algorithm::HmacSha256, &self.secret)
    }
}

/// The one line that begins with `start`.
fn line<'a>(text: &'a str, start: &str, what: &'static str) -> Result<&'a str, FileError> {
    let mut lines = text.lines().map(str::trim).filter(|line| line.starts_with(start));
    let first = lines.next().ok_or(FileError::Lacks(what))?;
    lines.next().map_or(Ok(first), |_| Err(FileError::Repeats(what)))
}

pub(super) fn private_key_in(text: &str) -> Result<PrivateKey, FileError> {
    let from_start = text.lines().map(str::trim).skip_while(|line| !line.starts_with("-----BEGIN"));
    let mut lines = from_start.take_while_inclusive(|line| !line.starts_with("-----END"));
    let block = lines.join("\n");
    PrivateKey::from_openssh(&block).ok_or(FileError::Lacks("private key"))
}
