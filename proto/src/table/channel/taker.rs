//! Takes lasting pages from one neighbour, and follows which of its pages this node may lack.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::supply::Supply;
use crate::table::lasting::{Serial, Store, bytes_of, key_of};
use crate::table::topic::{StreamKey, ranges_of, topic_of};
use crate::time::Time;
use crate::wire::{
    DECREES, DecodeError, LastingPage, MAX_LASTING_LEN, PageId, PageNotice, PagePart, PagePull, TableRecord,
};

/// How long a page that was only named has to come from elsewhere.
const NOTICE_PATIENCE: Duration = Duration::from_millis(250);
/// The most topics and pages that are in doubt. Beyond that, all is compared again once those are settled.
const MAX_DOUBTS: usize = 1 << 17;
/// The most pulls that await their answer. A neighbour takes more than that.
const MAX_PULLS: usize = 1 << 10;
/// So many IDs fit in the smallest message.
const IDS_PER_RECORD: usize = 28;

/// Why this node may lack pages of a topic.
#[derive(Default)]
struct Doubt {
    /// The neighbour's digest, and when it came.
    digest: Option<(PageId, Time)>,
    /// The pages that it has named since, and when.
    named: VecDeque<(Serial, PageId, Time)>,
    is_pulled: bool,
    /// The digest came after the pull, which may then not have asked for all.
    is_renewed: bool,
}

#[derive(Default)]
pub(in crate::table) struct Taker {
    doubts: BTreeMap<StreamKey, Doubt>,
    named_count: usize,
    /// How many pulls await their answer.
    pub pulls: usize,
    /// The delivery that is arriving, and what it takes.
    pages: Vec<LastingPage>,
    partial: Vec<u8>,
    pub bytes: usize,
    /// Something was left out, so all must be compared again.
    pub has_lost_track: bool,
}

impl Taker {
    fn doubt(&mut self, topic: &str) -> Option<&mut Doubt> {
        let has_room = self.doubts.len() + self.named_count < MAX_DOUBTS && topic.len() <= u8::MAX.into();
        self.has_lost_track |= !has_room;
        has_room.then(|| self.doubts.entry(key_of(&topic.into())).or_default())
    }

    pub fn note_digest(&mut self, topic: &str, digest: PageId, store: &Store, now: Time) {
        if let Some(doubt) = (store.digest(&topic.into()) != digest).then(|| self.doubt(topic)).flatten() {
            let since = doubt.digest.map_or(now, |earlier| earlier.1);
            (doubt.digest, doubt.is_renewed) = (Some((digest, since)), doubt.is_pulled);
        }
    }

    pub fn note_named(&mut self, PageNotice { topic, serial, id }: &PageNotice, store: &Store, now: Time) {
        if let Some(doubt) = store.get(*id).is_none().then(|| self.doubt(topic)).flatten() {
            doubt.named.push_back((*serial, *id, now));
            self.named_count += 1;
        }
    }

    pub fn has_doubts(&self) -> bool {
        !self.doubts.is_empty()
    }

    /// Since when the neighbour has had other pages for a pattern than this node, if it has.
    pub fn differs_since(&self, pattern: &str) -> Option<Time> {
        let ranges = self.has_doubts().then(|| ranges_of(pattern)).into_iter().flatten();
        ranges.flat_map(|range| self.doubts.range(range)).find_map(|(_, doubt)| Some(doubt.digest?.1))
    }

    /// Ends the doubts that the pages here have settled.
    pub fn settle(&mut self, store: &Store) {
        self.doubts.retain(|key, doubt| {
            doubt.digest.take_if(|it| !doubt.is_pulled && it.0 == store.digest(&key.topic));
            while doubt.named.pop_front_if(|it| store.get(it.1).is_some()).is_some() {
                self.named_count -= 1;
            }
            doubt.is_pulled || doubt.digest.is_some() || !doubt.named.is_empty()
        });
    }

    /// Asks for the topics whose digests came by `digests_by`, or whose pages were named well before `named_by`.
    pub fn pull(&mut self, (digests_by, named_by): (Time, Time), store: &Store, supply: &mut Supply) {
        for (key, doubt) in self.doubts.iter_mut().filter(|(_, doubt)| !doubt.is_pulled) {
            let after = match (doubt.digest, doubt.named.front()) {
                _ if self.pulls >= MAX_PULLS || supply.has_backlog() => return,
                // Nothing may hold up a revocation.
                (Some(_), _) if &*key.topic == DECREES => 0,
                (Some((_, since)), _) if since <= digests_by => 0,
                (None, Some(&(serial, _, since))) if since + NOTICE_PATIENCE <= named_by => {
                    serial.saturating_sub(1)
                }
                _ => continue,
            };
            if after == 0 && supply.may_read(&key.topic) {
                let held = Vec::from_iter(store.after(Some(&key.topic), 0).map(|kept| kept.page.id()));
                held.chunks(IDS_PER_RECORD).for_each(|ids| supply.say(TableRecord::Held(ids.into())));
            }
            supply.say(TableRecord::Pull(PagePull { topic: key.topic.to_string(), after }));
            (doubt.is_pulled, self.pulls) = (true, self.pulls + 1);
        }
    }

    pub fn is_receiving(&self) -> bool {
        self.bytes > 0
    }

    /// Gives the page that this completes, if any.
    pub fn extend(
        &mut self,
        PagePart { is_last, bytes }: &PagePart,
    ) -> Result<Option<LastingPage>, DecodeError> {
        // What is too long is cut, and then does not decode.
        let part = &bytes.0[..bytes.0.len().min(MAX_LASTING_LEN + 1 - self.partial.len())];
        self.partial.extend_from_slice(part);
        self.bytes += part.len();
        if !is_last {
            return Ok(None);
        }
        let whole = std::mem::take(&mut self.partial);
        self.bytes -= whole.len();
        let page = LastingPage::decode(&whole)?;
        let is_in_topic = |name: &[u8]| str::from_utf8(name).is_ok_and(|it| topic_of(it) == &**page.topic());
        let is_in_place = page.is_decree() || page.page().entries().all(|(_, entry)| is_in_topic(entry.name));
        if whole.len() > MAX_LASTING_LEN || !is_in_place {
            return Err(DecodeError::Illegal("an entry's topic"));
        }
        Ok(Some(page))
    }

    pub fn stage(&mut self, page: LastingPage) {
        self.bytes += bytes_of(&page);
        self.pages.push(page);
    }

    /// Ends a delivery. If it answers a pull, it has all that the neighbour had named of that topic.
    pub fn finish(&mut self, pulled: Option<Arc<str>>) -> Vec<LastingPage> {
        let key = pulled.map(|topic| key_of(&topic));
        if let Some(doubt) = key.and_then(|key| self.doubts.get_mut(&key)).filter(|doubt| doubt.is_pulled) {
            (self.named_count, self.pulls) = (self.named_count - doubt.named.len(), self.pulls - 1);
            *doubt = Doubt { digest: doubt.digest.filter(|_| doubt.is_renewed), ..Doubt::default() };
        }
        self.bytes = self.partial.len();
        std::mem::take(&mut self.pages)
    }
}
