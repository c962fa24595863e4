//! From what a client wrote to keys, prefixes and System IDs.

use rift_proto::{Key, KeyError, Node, Prefix, SystemId};

use super::request::params::{Nodes, Word};
use super::request::{Reason, Refusal};
use crate::config::KeyNames;

/// Longer text is no slip of the finger, and slow to compare.
const MAX_MISSPELT_LEN: usize = 64;

pub fn prefix(names: &KeyNames, Word(text): &Word) -> Result<Prefix, Refusal> {
    names.resolve(text).map_err(|error| {
        let may_be_name = matches!(error, KeyError::Malformed(_)) && text.len() <= MAX_MISSPELT_LEN;
        match may_be_name.then(|| names.suggest(text)).flatten() {
            Some(name) => {
                Reason::IllegalKey.because(format_args!("{text:?} is not a key; did you mean `{name}`?"))
            }
            None => Reason::IllegalKey.because(error),
        }
    })
}

pub fn key(names: &KeyNames, word: &Word) -> Result<Key, Refusal> {
    prefix(names, word)?.try_into().map_err(|error| Reason::IllegalKey.because(error))
}

/// A System ID, known or not, or the name of exactly one known node.
pub fn node(local: &Node, Word(text): &Word) -> Result<SystemId, Refusal> {
    if let Ok(id) = text.parse() {
        return Ok(id);
    }
    let name = text.trim();
    let has_name = |known: Option<&str>| known.is_some_and(|known| known.eq_ignore_ascii_case(name));
    let mut named = local.known_nodes(None).filter(|known| has_name(known.name)).map(|known| known.system_id);
    match (named.next(), named.next()) {
        (Some(id), None) => Ok(id),
        (Some(one), Some(other)) => Err(Reason::UnknownNode
            .because(format_args!("both {one} and {other} are named {name:?}: give a System ID"))),
        (None, _) => Err(Reason::UnknownNode
            .because(format_args!("`{name:.64}` is neither a System ID nor the name of a node known here"))),
    }
}

pub fn nodes(local: &Node, Nodes(words): &Nodes) -> Result<Vec<SystemId>, Refusal> {
    words.iter().map(|word| node(local, word)).collect()
}
