//! Who may say what: certificates, their grants, and revocation.
//!
//! An [`Authority`] issues a [`Credential`] to each node. The [`Certificate`] in it binds the node's key to a name,
//! a System ID, a role and grants. A node's [`Trust`] decides which certificates count.

mod authority;
mod certificate;
mod credential;
mod gate;
mod grant;
mod keys;
mod policy;
mod refusal;
mod role;

pub use authority::{Authority, IssueError};
pub use certificate::{Certificate, Claims, MAX_CERTIFICATE_LEN};
pub use credential::{Credential, FileError, LINK_KEY_ID};
pub(crate) use gate::{Doubt, Gate, Standing};
pub use grant::{Grant, GrantError, Grants};
pub use keys::{PublicKey, Purpose, Signature};
pub use policy::{Trust, Uncertified};
pub use refusal::Refusal;
pub use role::CertifiedRole;
