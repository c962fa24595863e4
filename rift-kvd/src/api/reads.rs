//! `get` and `list`, and the filter that they share with `watch`.

use rift_proto::{Direction, Filter, Position, Prefix};

use super::access::Rights;
use super::page::{self, Cursor};
use super::request::Refusal;
use super::request::params::{Get, List, Watch, Word};
use super::selection::Selection;
use super::{encode, names};
use crate::engine::Engine;

pub fn get(engine: &Engine, rights: Rights, get: &Get, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let key = names::key(&engine.config.keys, &get.key)?;
    let filter = filter(engine, Some(key.into()), get.direction, get.origin.as_ref(), get.transit)?;
    write_page(engine, &Selection::new(filter, rights)?, None, |_, _| false, out);
    Ok(())
}

pub fn list(engine: &Engine, rights: Rights, list: &List, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let prefix = prefix(engine, list.prefix.as_ref())?;
    let filter = filter(engine, prefix, list.direction, list.origin.as_ref(), list.transit)?;
    let (limit, after) = (page::limit(list.limit)?, Position::from_after(list.after.as_ref())?);
    let is_full = |items, bytes| items >= limit || bytes >= page::MAX_BYTES;
    write_page(engine, &Selection::new(filter, rights)?, after, is_full, out);
    Ok(())
}

pub fn watch_filter(engine: &Engine, watch: &Watch) -> Result<Filter, Refusal> {
    let prefix = prefix(engine, watch.prefix.as_ref())?;
    filter(engine, prefix, watch.direction, watch.origin.as_ref(), watch.transit)
}

fn prefix(engine: &Engine, word: Option<&Word>) -> Result<Option<Prefix>, Refusal> {
    word.map(|word| names::prefix(&engine.config.keys, word)).transpose()
}

fn filter(
    engine: &Engine,
    prefix: Option<Prefix>,
    direction: Option<Direction>,
    origin: Option<&Word>,
    transit: Option<bool>,
) -> Result<Filter, Refusal> {
    let origin = origin.map(|word| names::node(&engine.node, word)).transpose()?;
    Ok(Filter { prefix, direction, origin, transit: transit.unwrap_or(false) })
}

/// `is_full` is given the entries and the bytes so far.
fn write_page(
    engine: &Engine,
    selection: &Selection,
    after: Option<Position>,
    is_full: impl Fn(usize, usize) -> bool,
    out: &mut Vec<u8>,
) {
    let view = engine.node.view();
    let start = out.len();
    let (mut last, mut next) = (None, None);
    out.extend_from_slice(br#"{"entries":["#);
    for (written, entry) in selection.entries(&view, after).enumerate() {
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
