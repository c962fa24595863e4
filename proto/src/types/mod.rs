//! Keys, prefixes, IDs, levels and targets: all that a client of the daemon needs of this crate.

mod ids;
mod key;
mod name;

mod target;
mod text;

pub use ids::{Direction, Level, MAX_NAME_LEN, SystemId};
pub use key::{Key, KeyError, KeyPart, Prefix};
pub use name::{Name, NameError};
pub use target::KeyTarget;
pub use text::ParseError;
