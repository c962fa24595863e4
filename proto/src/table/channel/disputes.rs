//! What this node and one neighbour refuse of each other's entries, and the certificates that they have exchanged.

use std::collections::BTreeMap;

use crate::table::belief::Distrust;
use crate::table::topic::StreamKey;
use crate::trust::{Certificate, Refusal};
use crate::wire::TableRecord;

/// The most refusals that are remembered.
const MAX_REFUSALS: usize = 16;
const MAX_COMPLAINT_CHARS: usize = 400;

#[derive(Default)]
pub(in crate::table) struct Disputes {
    /// The last certificate that the neighbour has sent, for the signatures that follow.
    pub last_certificate: Option<Result<Certificate, Refusal>>,
    /// The streams that this node refuses, and its lasting pages. Those have the key of their topic and writer.
    refusals: BTreeMap<(StreamKey, bool), Distrust>,
    /// What the neighbour refuses, in its words.
    pub complaint: Option<String>,
}

impl Disputes {
    /// Notes why something is refused, or that it no longer is. Gives what the neighbour must be told.
    pub fn set(&mut self, key: &StreamKey, is_lasting: bool, why: Option<Distrust>) -> Option<TableRecord> {
        if self.refusals.is_empty() && why.is_none() {
            return None;
        }
        let (before, key) = (self.refusal(), (key.clone(), is_lasting));
        match why.filter(|why| !why.is_revocation()) {
            Some(why) if self.refusals.len() < MAX_REFUSALS => self.refusals.insert(key, why),
            Some(_) => None,
            None => self.refusals.remove(&key),
        };
        self.news_since(before)
    }

    /// For when the lasting pages will be tried again. Gives what the neighbour must be told.
    pub fn forget_lasting(&mut self) -> Option<TableRecord> {
        let before = self.refusal();
        self.refusals.retain(|(_, is_lasting), _| !is_lasting);
        self.news_since(before)
    }

    fn news_since(&self, before: Option<String>) -> Option<TableRecord> {
        let refusal = self.refusal();
        (refusal != before).then(|| TableRecord::Refused(refusal.unwrap_or_default()))
    }

    /// The first thing that this node refuses.
    pub fn refusal(&self) -> Option<String> {
        let ((StreamKey { topic, publisher }, is_lasting), why) = self.refusals.first_key_value()?;
        let whose = if *is_lasting { "the fabric's entries from" } else { "the entries of" };
        Some(format!("{whose} {publisher} in {topic:?}, since {why}"))
    }

    pub fn note_complaint(&mut self, text: &str) {
        self.complaint = (!text.is_empty()).then(|| text.chars().take(MAX_COMPLAINT_CHARS).collect());
    }
}
