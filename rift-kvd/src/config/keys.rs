//! The section `[keys]`: names for keys and prefixes.

use std::collections::BTreeMap;

use anyhow::Result;
use rift_kv_text::spelling::closest;
use rift_proto::{KeyError, Prefix};

use super::setting::Setting;

/// Names for keys and prefixes. Letter case is ignored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyNames(pub BTreeMap<String, Prefix>);

impl KeyNames {
    /// A key or a prefix in any of its forms, or a name for one.
    pub fn resolve(&self, text: &str) -> Result<Prefix, KeyError> {
        Prefix::resolve(text, &self.0)
    }

    /// The name that `text` may be a misspelling of.
    pub fn suggest(&self, text: &str) -> Option<&str> {
        closest(text, self.0.keys().map(String::as_str))
    }

    pub(super) fn read(table: &Setting) -> Result<KeyNames> {
        let mut names = KeyNames::default();
        for (name, setting) in table.members()? {
            let name = name.trim();
            if !name.starts_with(|c: char| c.is_ascii_alphabetic())
                || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
            {
                return Err(setting.error("a name is a letter, then letters, digits, '-', '_' or '.'"));
            }
            if let Ok(taken) = names.resolve(name) {
                return Err(setting.error(format_args!("this name already means {taken}")));
            }
            names.0.insert(name.to_owned(), setting.text()?.parse().map_err(|error| setting.error(error))?);
        }
        Ok(names)
    }
}
