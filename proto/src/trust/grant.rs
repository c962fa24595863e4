//! Grants: which keys and which names of the table someone may read or write.

use std::ops::RangeInclusive;
use std::str::FromStr;

use itertools::Itertools;

use crate::types::{Key, KeyError, Name, NameError, Prefix};

#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub enum Grant {
    /// All keys and the whole table.
    #[display("*")]
    Everything,
    #[display("table:*")]
    WholeTable,
    #[display("table:{_0}")]
    Table(Name),
    Keys(Prefix),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GrantError {
    #[error(transparent)]
    Name(#[from] NameError),
    #[error("{0}; for names of the table, write \"table:{1}\"")]
    Key(KeyError, Box<str>),
}

impl FromStr for Grant {
    type Err = GrantError;

    fn from_str(text: &str) -> Result<Grant, GrantError> {
        Ok(match (text, text.strip_prefix("table:")) {
            ("*", _) => Grant::Everything,
            (_, Some("" | "*")) => Grant::WholeTable,
            (_, Some(prefix)) => Grant::Table(prefix.parse()?),
            (_, None) => Grant::Keys(text.parse().map_err(|error| GrantError::Key(error, text.into()))?),
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, derive_more::Display)]
#[display("{}", if _0.is_empty() { "nothing".into() } else { _0.iter().join(", ") })]
pub struct Grants(pub Vec<Grant>);

impl Grants {
    pub fn everything() -> Grants {
        Grants(vec![Grant::Everything])
    }

    /// The granted keys, as ranges of their 32 bits.
    pub fn keys(&self) -> impl Iterator<Item = RangeInclusive<u32>> {
        self.0.iter().filter_map(|grant| match grant {
            Grant::Everything => Some(0..=u32::MAX),
            Grant::Keys(prefix) => Some(prefix.range()),
            Grant::WholeTable | Grant::Table(_) => None,
        })
    }

    /// The granted prefixes of the table. `None` is all of it.
    pub fn table(&self) -> impl Iterator<Item = Option<&Name>> {
        self.0.iter().filter_map(|grant| match grant {
            Grant::Everything | Grant::WholeTable => Some(None),
            Grant::Table(prefix) => Some(Some(prefix)),
            Grant::Keys(_) => None,
        })
    }

    /// Whether one of them gives all that `grant` does.
    pub fn cover(&self, grant: &Grant) -> bool {
        match grant {
            Grant::Everything => self.0.contains(grant),
            Grant::WholeTable => self.table().any(|prefix| prefix.is_none()),
            Grant::Table(prefix) => self.covers_name(prefix.as_str()),
            Grant::Keys(prefix) => {
                let (first, last) = prefix.range().into_inner();
                self.keys().any(|keys| keys.contains(&first) && keys.contains(&last))
            }
        }
    }

    pub fn covers_key(&self, key: Key) -> bool {
        self.keys().any(|keys| keys.contains(&key.bits()))
    }

    /// Whether they cover this name of the table, and so all names under it.
    pub fn covers_name(&self, name: &str) -> bool {
        self.table().any(|prefix| prefix.is_none_or(|prefix| prefix.covers(name)))
    }
}
