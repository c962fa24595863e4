mod key;
pub use key::{Key, KeyError, KeyPart, Prefix};
