//! The names that a daemon's `[keys]` gives to keys and prefixes.

use std::collections::BTreeMap;

use super::{KeyError, Prefix};

impl Prefix {
    /// Reads a key or a prefix in any of its forms, or one of these names for it. Letter case and
    /// surrounding spaces do not matter.
    pub fn resolve(text: &str, names: &BTreeMap<String, Prefix>) -> Result<Prefix, KeyError> {
        text.parse().or_else(|error| {
            let named = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
            named.map(|(_, &prefix)| prefix).ok_or(error)
        })
    }
}
