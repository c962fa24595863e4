//! Who may say what: certificates, their grants, and revocation.
//!
//! An [`Authority`] issues a [`Credential`] to each node. The [`Certificate`] in it binds the node's key to a name,
//! a System ID, a role and grants. A node's [`Trust`] decides which certificates count.

mod authority;
mod certificate;
mod credential;
mod grant;
mod keys;
mod policy;

pub use authority::{Authority, IssueError};
pub use certificate::{Certificate, CertifiedRole, Claims, MAX_CERTIFICATE_LEN, Refusal};
pub use credential::{Credential, FileError};
pub use grant::{Grant, GrantError, Grants};
pub use keys::{PublicKey, Purpose, Signature};
pub use policy::{Trust, Uncertified};
