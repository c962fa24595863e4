//! Gives one neighbour the lasting pages that it lacks.
//!
//! A session begins with a digest of each topic. After that, each new page is either delivered or only named, if
//! the neighbour should be getting it from elsewhere. The neighbour pulls what it finds missing.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::supply::Supply;
use crate::table::lasting::{Kept, Lasting, Serial, Source};
use crate::table::route::{Partner, Relation};
use crate::table::topic::{ALL_STREAMS, KeyRange};
use crate::time::Time;
use crate::wire::{Binary, MessageWriter, PageId, PageNotice, PagePart, TableRecord, TopicDigest};

/// How long the names of new pages wait for others.
const NOTICE_DELAY: Duration = Duration::from_millis(20);
/// The most pages or topics that are looked at for one message.
const STEP: usize = 512;
/// The most pulls that wait, and the most pages that all of them may say the neighbour has.
const MAX_PULLS: usize = 1 << 12;
const MAX_HELD_IDS: usize = 1 << 21;
/// With more ranges of topics to describe, all topics are.
const MAX_RANGES: usize = 1 << 12;

struct Pull {
    topic: Arc<str>,
    after: Serial,
    /// The pages that the neighbour has already.
    held: BTreeSet<PageId>,
}

/// A pass over some pages. Those that are sent make one delivery.
struct Round {
    /// Absent in a round over the new pages of all topics.
    pull: Option<Pull>,
    done: Serial,
    end: Serial,
    /// What is left of the page that is being sent.
    rest: Bytes,
    has_sent: bool,
}

#[derive(Default)]
pub(in crate::table) struct Giver {
    /// The neighbour has been sent or told of the pages up to here. Absent until it has asked.
    told: Option<Serial>,
    /// When the pages after `told` are due, and the last that was looked at for that.
    due: Option<Time>,
    noted: Serial,
    digests: VecDeque<KeyRange>,
    pulls: VecDeque<Pull>,
    next_held: BTreeSet<PageId>,
    round: Option<Round>,
    was_pull: bool,
}

/// What a neighbour gets of a new page.
#[derive(PartialEq)]
enum Treatment {
    Nothing,
    Notice,
    Delivery,
}

fn treatment(kept: &Kept, to: Partner, supply: &Supply) -> Treatment {
    match kept.source {
        _ if !supply.gives(kept.page.topic()) => Treatment::Nothing,
        Source::Neighbor(from) if from == to => Treatment::Nothing,
        Source::Own => Treatment::Delivery,
        // A broken node must not be able to delay its own revocation.
        Source::Neighbor(_) if kept.page.is_decree() => Treatment::Delivery,
        // An earlier version must not arrive without the later ones, and a pull brings those too.
        Source::Neighbor(from) if kept.was_news && supply.mode.pushes => match (from.relation, to.relation) {
            (Relation::Parent | Relation::Beside, Relation::Parent | Relation::Beside) => Treatment::Notice,
            _ => Treatment::Delivery,
        },
        Source::Neighbor(_) | Source::Disk => Treatment::Notice,
    }
}

impl Giver {
    /// For topics that the neighbour has just asked for.
    pub fn describe(&mut self, ranges: impl Iterator<Item = KeyRange>) {
        self.digests.extend(ranges);
        if self.digests.len() > MAX_RANGES {
            self.digests = [ALL_STREAMS].into();
        }
    }

    /// Takes IDs for the next pull. Any that are left out only cost a page that is sent again.
    pub fn note_held(&mut self, ids: Vec<PageId>, lasting: &Lasting) {
        let waiting = self.next_held.len() + self.pulls.iter().map(|pull| pull.held.len()).sum::<usize>();
        let known = ids.into_iter().filter(|&id| lasting.store.get(id).is_some());
        self.next_held.extend(known.take(MAX_HELD_IDS.saturating_sub(waiting)));
    }

    pub fn note_pull(&mut self, topic: &str, after: Serial) {
        let held = std::mem::take(&mut self.next_held);
        if self.pulls.len() < MAX_PULLS {
            self.pulls.push_back(Pull { topic: topic.into(), after, held });
        }
    }

    /// Looks at the pages that are new since the last call.
    pub fn note_pages(&mut self, to: Partner, supply: &Supply, lasting: &Lasting, now: Time) {
        if supply.interest.is_none() || lasting.is_loading {
            return;
        }
        let told = *self.told.get_or_insert_with(|| lasting.session_start());
        let new = lasting.store.after(None, self.noted.max(told));
        for (count, kept) in new.take_while(|kept| kept.serial <= lasting.complete).enumerate() {
            match treatment(kept, to, supply) {
                Treatment::Nothing if count < STEP => {}
                Treatment::Notice if count < STEP => _ = self.due.get_or_insert(now + NOTICE_DELAY),
                _ => {
                    self.due = Some(Time::ZERO);
                    break;
                }
            }
        }
        self.noted = lasting.complete;
        if self.due.is_none() && self.round.as_ref().is_none_or(|round| round.pull.is_some()) {
            self.told = Some(self.noted);
        }
    }

    /// Whether the neighbour has heard of all that this node had when it last caught up.
    pub fn has_told_all(&self, lasting: &Lasting) -> bool {
        self.digests.is_empty() && self.told.is_some_and(|told| told >= lasting.caught_up)
    }

    pub fn deadline(&self) -> Time {
        match self.told {
            Some(_) if self.round.is_some() || !self.pulls.is_empty() || !self.digests.is_empty() => {
                Time::ZERO
            }
            _ => self.due.unwrap_or(Time::NEVER),
        }
    }

    /// Puts into a message as much as fits.
    pub fn fill(
        &mut self,
        message: &mut MessageWriter,
        to: Partner,
        supply: &Supply,
        lasting: &Lasting,
        now: Time,
    ) {
        let Some(told) = self.told else { return };
        if !self.write_digests(message, supply, lasting) {
            return;
        }
        if self.round.is_none() {
            // Pulls and new pages take turns.
            let is_due = self.due.is_some_and(|due| due <= now);
            let pull = self.pulls.pop_front_if(|_| !(is_due && self.was_pull));
            let (done, end) = pull.as_ref().map_or((told, self.noted), |pull| (pull.after, lasting.complete));
            self.was_pull = pull.is_some();
            self.due.take_if(|_| is_due && pull.is_none());
            self.round = (is_due || pull.is_some()).then(|| Round {
                pull,
                done,
                end,
                rest: Bytes::new(),
                has_sent: false,
            });
        }
        let ended = self.round.take_if(|round| round.go_on(message, to, supply, lasting));
        if let Some(round) = ended.filter(|round| round.pull.is_none()) {
            // Unless more is due, the pages that have come meanwhile are not for this neighbour.
            self.told = Some(if self.due.is_none() { self.noted.max(round.end) } else { round.end });
        }
    }

    /// Returns whether all are written.
    fn write_digests(&mut self, message: &mut MessageWriter, supply: &Supply, lasting: &Lasting) -> bool {
        let mut steps = 0..STEP;
        while let Some(range) = self.digests.pop_front_if(|_| steps.next().is_some()) {
            for (key, digest) in lasting.store.digests_in(range.clone()) {
                let record = || TableRecord::Digest(TopicDigest { topic: key.topic.to_string(), digest });
                if steps.next().is_none() || supply.gives(&key.topic) && !message.push(&record()) {
                    self.digests.push_front((Bound::Included(key.clone()), range.1));
                    return false;
                }
            }
        }
        self.digests.is_empty()
    }
}

impl Round {
    /// Returns whether it has ended.
    fn go_on(
        &mut self,
        message: &mut MessageWriter,
        to: Partner,
        supply: &Supply,
        lasting: &Lasting,
    ) -> bool {
        let topic = self.pull.as_ref().map(|pull| pull.topic.clone());
        let end = self.end;
        let mut pages = lasting.store.after(topic.as_ref(), self.done).take_while(|kept| kept.serial <= end);
        for _ in 0..STEP {
            if !self.rest.is_empty() {
                let room = message.room_for_pages().min(self.rest.len());
                let bytes = Binary(self.rest.split_to(room));
                if room == 0
                    || !message.push(&TableRecord::Part(PagePart { is_last: self.rest.is_empty(), bytes }))
                {
                    return false;
                }
                continue;
            }
            let Some(kept) = pages.next() else {
                let last = match &topic {
                    Some(topic) => TableRecord::Pulled(topic.to_string()),
                    None => TableRecord::Delivered(true),
                };
                return topic.is_none() && !self.has_sent || message.push(&last);
            };
            let (id, serial) = (kept.page.id(), kept.serial);
            let treatment = match &self.pull {
                None => treatment(kept, to, supply),
                Some(pull) if supply.gives(&pull.topic) && !pull.held.contains(&id) => Treatment::Delivery,
                Some(_) => Treatment::Nothing,
            };
            let notice =
                || TableRecord::Notice(PageNotice { topic: kept.page.topic().to_string(), serial, id });
            match treatment {
                Treatment::Delivery => (self.rest, self.has_sent) = (kept.page.encode().into(), true),
                Treatment::Notice if !message.push(&notice()) => return false,
                Treatment::Notice | Treatment::Nothing => {}
            }
            self.done = serial;
        }
        false
    }
}
