//! Which entries become which files on a node that syncs a prefix. That node and whoever judges its receipt must
//! agree on this, and on the digest.

use ring::digest::{Context, SHA256};

use crate::types::Name;

/// A prefix and its overrides.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Layers {
    pub prefix: Name,
    /// A later one wins.
    pub overrides: Vec<Name>,
}

impl Layers {
    pub const MAX_OVERRIDES: usize = 8;

    /// From the one that loses to the one that wins.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Name> {
        std::iter::once(&self.prefix).chain(&self.overrides)
    }

    /// The path of an entry's file. Where one prefix lies within another, the name belongs to the narrower.
    pub fn file_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        let narrowest = self.iter().filter(|it| it.covers(name)).map(|it| it.as_str().len()).max()?;
        name[narrowest..].strip_prefix('/')
    }

    /// The names that can give a file its content, from the one that wins.
    pub fn names_of(&self, file: &str) -> impl Iterator<Item = String> {
        let names = self.iter().rev().map(move |layer| format!("{layer}/{file}"));
        names.filter(move |name| self.file_of(name) == Some(file))
    }
}

/// A SHA-256 hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of_content(content: &[u8]) -> Digest {
        Digest::of_parts([content])
    }

    /// For paths in ascending order, each with the digest of its content.
    pub fn of_files<'a>(files: impl IntoIterator<Item = (&'a str, &'a Digest)>) -> Digest {
        Digest::of_parts(files.into_iter().flat_map(|(file, content)| [file.as_bytes(), &[0], &content.0]))
    }

    fn of_parts<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Digest {
        let mut context = Context::new(&SHA256);
        parts.into_iter().for_each(|part| context.update(part));
        Digest(context.finish().as_ref().try_into().expect("SHA-256 has 32 bytes"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_within_the_prefix_is_not_also_a_subdirectory() {
        let overrides = ["a/canary", "b"].map(|it| it.parse().unwrap()).into();
        let layers = Layers { prefix: "a".parse().unwrap(), overrides };
        let files = ["a/x", "a/canary/x", "b/y/z", "a", "a/canary", "ab/x"].map(|it| layers.file_of(it));
        assert_eq!(files, [Some("x"), Some("x"), Some("y/z"), None, None, None]);
        assert_eq!(Vec::from_iter(layers.names_of("x")), ["b/x", "a/canary/x", "a/x"]);
        assert_eq!(Vec::from_iter(layers.names_of("canary/x")), ["b/canary/x", "a/canary/canary/x"]);
    }
}
