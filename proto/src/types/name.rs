//! The names of the fabric table's entries.

use std::borrow::Borrow;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use super::text::excerpt;

const MAX_LEN: usize = 255;

/// The name of an entry in the table, such as `mac/100/host-1`.
///
/// It is 1 to 255 bytes of UTF-8 with no control character, made of segments joined by `/`. No segment may be
/// empty, `.` or `..`. Used as a prefix, a name covers itself and every name that begins with its segments.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Debug, derive_more::Display)]
#[debug("{_0:?}")]
pub struct Name(Arc<str>);

/// Why a text is not a [`Name`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a name of the table: {why}")]
pub struct NameError {
    text: String,
    why: &'static str,
}

impl Name {
    /// What is wrong with `text` as a name, if anything is.
    pub(crate) fn flaw(text: &str) -> Option<&'static str> {
        if !(1..=MAX_LEN).contains(&text.len()) {
            Some("a name has 1 to 255 bytes")
        } else if !text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && text.contains(char::is_control) {
            Some("it has a control character")
        } else if text
            .as_bytes()
            .split(|&byte| byte == b'/')
            .any(|segment| matches!(segment, b"" | b"." | b".."))
        {
            Some("a name is segments joined by `/`, like mac/100/host-1, and none may be empty, `.` or `..`")
        } else {
            None
        }
    }

    /// Makes a name without checking it. Use it for text that was checked on arrival.
    #[cfg(feature = "protocol")]
    pub(crate) fn unchecked(text: &str) -> Name {
        Name(text.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn covers(&self, name: &str) -> bool {
        name.strip_prefix(self.as_str()).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The range that holds only this name. Its end is only a bound, not a legal name.
    pub fn alone(&self) -> Range<Name> {
        self.clone()..self.followed_by('\u{1}')
    }

    /// The names that this one covers as a prefix: itself, and those below it. That takes two ranges, because
    /// names such as `a-b` sort between `a` and `a/b`.
    pub fn ranges(&self) -> [Range<Name>; 2] {
        // `0` is the character after `/`.
        [self.alone(), self.followed_by('/')..self.followed_by('0')]
    }

    fn followed_by(&self, character: char) -> Name {
        Name(format!("{self}{character}").into())
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Name, NameError> {
        match Name::flaw(text) {
            Some(why) => Err(NameError { text: excerpt(text), why }),
            None => Ok(Name(text.into())),
        }
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_segments_of_printable_text_make_a_name() {
        for name in ["a", "mac/100/02:00:5e:10:00:01", "größe/ x", "...", ".a/b.", &"x".repeat(255)] {
            assert_eq!(name.parse::<Name>().unwrap().as_str(), name);
        }
        for text in ["", "/", "/a", "a/", "a//b", ".", "a/../b", "a\n", "\0", "a\u{9b}", &"x".repeat(256)] {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn a_prefix_is_whole_segments() {
        let prefix: Name = "mac/100".parse().unwrap();
        let covered =
            ["mac/100", "mac/100/x", "mac/1000", "mac/100-x", "mac"].map(|name| prefix.covers(name));
        assert_eq!(covered, [true, true, false, false, false]);
    }
}
