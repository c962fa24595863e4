//! `get` and `list`, and the filter that they share with `watch`.

use rift_proto::{Direction, Filter, NodeReader, Position, Prefix};

use super::access::Rights;
use super::page::{self, Cursor};
use super::request::Refusal;
use super::request::params::{Get, List, Watch, Word};
use super::selection::{Bookmark, KeySelection, Selection};
use super::{encode, names};
use crate::config::KeyNames;
use crate::engine::Views;

/// Answers the requests that read, within a client's rights.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub node: &'a NodeReader,
    pub key_names: &'a KeyNames,
    pub rights: Rights<'a>,
}

impl Reader<'_> {
    pub fn get(self, get: &Get, views: &Views, out: &mut Vec<u8>) -> Result<(), Refusal> {
        write_page(views, &self.get_selection(get)?, None, None, out);
        Ok(())
    }

    pub fn get_selection(self, get: &Get) -> Result<Selection, Refusal> {
        let key = names::key(self.key_names, &get.key)?;
        self.selection(Some(key.into()), get.direction, get.origin.as_ref(), get.transit)
    }

    pub fn list(self, list: &List, views: &Views, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let prefix = self.prefix(list.prefix.as_ref())?;
        let selection = self.selection(prefix, list.direction, list.origin.as_ref(), list.transit)?;
        let (limit, after) = (page::limit(list.limit)?, Position::from_after(list.after.as_ref())?);
        write_page(views, &selection, after.map(Bookmark::Key), Some(limit), out);
        Ok(())
    }

    pub fn watch_selection(self, watch: &Watch) -> Result<Selection, Refusal> {
        self.selection(
            self.prefix(watch.prefix.as_ref())?,
            watch.direction,
            watch.origin.as_ref(),
            watch.transit,
        )
    }

    fn prefix(self, word: Option<&Word>) -> Result<Option<Prefix>, Refusal> {
        word.map(|word| names::prefix(self.key_names, word)).transpose()
    }

    fn selection(
        self,
        prefix: Option<Prefix>,
        direction: Option<Direction>,
        origin: Option<&Word>,
        transit: Option<bool>,
    ) -> Result<Selection, Refusal> {
        let origin = origin.map(|word| names::node(&self.node.fabric(), word)).transpose()?;
        let filter = Filter { prefix, direction, origin, transit: transit.unwrap_or(false) };
        KeySelection::new(filter, self.rights).map(Selection::Keys)
    }
}

pub(super) fn write_page(
    views: &Views,
    selection: &Selection,
    after: Option<Bookmark>,
    limit: Option<usize>,
    out: &mut Vec<u8>,
) {
    let (start, mut items) = (out.len(), 0);
    out.extend_from_slice(br#"{"entries":["#);
    let next = selection.read(views, after.as_ref(), |item| {
        encode::item(out, item);
        items += 1;
        limit.is_some_and(|limit| items >= limit || out.len() - start >= page::MAX_BYTES)
    });
    end_page(selection.revision(views), next, out);
}

pub(super) fn end_page(revision: u64, next: Option<Bookmark>, out: &mut Vec<u8>) {
    encode::end_array(out);
    encode::display(out, format_args!(r#","revision":{revision}"#));
    if let Some(next) = next {
        out.extend_from_slice(br#","next":"#);
        encode::json(out, &next.to_next());
    }
    out.push(b'}');
}
