//! Why a certificate, or something that is said in a node's name, is not believed.

use super::keys::PublicKey;
use super::role::CertifiedRole;
use crate::types::Key;

/// Its text is also sent to the neighbour, so it must read well at both ends.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("the certificate is not one that `rift-kvctl ca issue` makes")]
    Malformed,
    #[error("the certificate is from another authority, {0}")]
    UnknownAuthority(PublicKey),
    #[error("the certificate was altered or forged")]
    ForgedCertificate,
    #[error("the credential of {0:?} is revoked")]
    Revoked(String),
    #[error("the sender has no credential")]
    NoCertificate,
    #[error("the sender has a credential, and the receiver has none")]
    NoCredentialHere,
    #[error("the credentials are from different authorities")]
    OtherSecret,
    #[error("the certificate for the signature has not arrived")]
    CertificateAwaited,
    #[error("the signature is forged")]
    ForgedSignature,
    #[error("the name or System ID is not that of the credential, which is for {0:?}")]
    OtherIdentity(String),
    #[error("the level is above the role {0}")]
    AboveRole(CertifiedRole),
    #[error("the link is for a lower role than {0}")]
    NotForThisLink(CertifiedRole),
    #[error("the credential has no grant to write {0}")]
    NotGranted(Key),
    #[error("no credential allows prefixes")]
    Routes,
    #[error("a leaf may not pass on that TIE")]
    NotALeafsToSend,
}

impl Refusal {
    /// Whether an honest neighbour causes it for a moment, since news reaches two nodes at different times.
    pub(crate) fn may_pass(&self) -> bool {
        matches!(self, Refusal::Revoked(_))
    }

    pub(crate) fn cure(&self) -> &'static str {
        match self {
            Refusal::NoCertificate => {
                "give that node a credential from `rift-kvctl ca issue`; for a router of another make, or while \
                 moving from a shared secret, set accept_uncertified"
            }
            Refusal::NoCredentialHere => {
                "give this node a credential from `rift-kvctl ca issue`, in auth.credential"
            }
            Refusal::Malformed | Refusal::UnknownAuthority(_) | Refusal::OtherSecret => {
                "issue both credentials from one authority, or list the other in auth.accept_credentials"
            }
            Refusal::Revoked(_) => "issue that node a new credential, once it can be trusted again",
            Refusal::AboveRole(_) => {
                "check the cabling and node.level, or issue that node a credential with a higher role"
            }
            Refusal::NotForThisLink(_) => {
                "a broken server may be passing on another node's packets; if the link was recabled, set its \
                 neighbor_role"
            }
            Refusal::CertificateAwaited => {
                "check that its node is running, with a credential that this node accepts"
            }
            _ => "no sound daemon sends that, so examine the sender, and revoke its credential",
        }
    }
}
