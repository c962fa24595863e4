//! `get` and `list`, and the filter that they share with `watch`.

use rift_proto::{Direction, Filter, NodeReader, Position, Prefix, View};

use super::access::Rights;
use super::page::{self, Cursor};
use super::request::Refusal;
use super::request::params::{Get, List, Watch, Word};
use super::selection::Selection;
use super::{encode, names};
use crate::config::KeyNames;

/// Turns the words of a request into what it selects.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub node: &'a NodeReader,
    pub key_names: &'a KeyNames,
    pub rights: Rights<'a>,
}

impl Reader<'_> {
    pub fn get(self, get: &Get, view: &View, out: &mut Vec<u8>) -> Result<(), Refusal> {
        write_page(view, &self.get_selection(get)?, None, |_, _| false, out);
        Ok(())
    }

    pub fn get_selection(self, get: &Get) -> Result<Selection, Refusal> {
        let key = names::key(self.key_names, &get.key)?;
        self.selection(Some(key.into()), get.direction, get.origin.as_ref(), get.transit)
    }

    pub fn list(self, list: &List, view: &View, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let prefix = self.prefix(list.prefix.as_ref())?;
        let selection = self.selection(prefix, list.direction, list.origin.as_ref(), list.transit)?;
        let (limit, after) = (page::limit(list.limit)?, Position::from_after(list.after.as_ref())?);
        write_page(view, &selection, after, |items, bytes| items >= limit || bytes >= page::MAX_BYTES, out);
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
        Selection::new(Filter { prefix, direction, origin, transit: transit.unwrap_or(false) }, self.rights)
    }
}

/// `is_full` is given the entries and the bytes so far.
fn write_page(
    view: &View,
    selection: &Selection,
    after: Option<Position>,
    is_full: impl Fn(usize, usize) -> bool,
    out: &mut Vec<u8>,
) {
    let start = out.len();
    let (mut last, mut next) = (None, None);
    out.extend_from_slice(br#"{"entries":["#);
    for (written, entry) in selection.entries(view, after).enumerate() {
        if is_full(written, out.len() - start) {
            next = last;
            break;
        }
        encode::entry(out, &entry);
        last = Some(entry.position());
    }
    encode::end_array(out);
    encode::display(out, format_args!(r#","revision":{}"#, view.revision()));
    if let Some(next) = next {
        encode::display(out, format_args!(r#","next":"{}""#, next.to_next()));
    }
    out.push(b'}');
}
