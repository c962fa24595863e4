//! *Notes* are entries that applications never see. In them a node tells the others its name, and whose
//! entries it refuses. That is how a leaf learns another leaf's name, and how a publisher learns that its
//! entries are refused.

use super::Table;
use super::entry::TableEntry;
use crate::problem::{Problem, ProblemKind};
use crate::types::{Name, SystemId};
use crate::wire::{Deletion, NOTE_MARK};

pub(super) const NODE_NAME: &str = "\u{1}name";
/// Followed by the publisher's System ID. The value says why.
const REFUSES: &str = "\u{1}refuses/";
/// The longest value of a note.
pub(super) const MAX_LEN: usize = 256;
/// The most refusals that are reported, both on the node that refuses and on the one that is refused.
const MAX_NAMED: usize = 16;

pub(super) fn is_note(entry: &TableEntry) -> bool {
    entry.name_bytes().first() == Some(&(NOTE_MARK as u8))
}

impl Table {
    fn set_note(&mut self, name: &str, value: Option<&[u8]>) {
        let present = self.own.live(name).map(TableEntry::value);
        if present != value {
            self.set_own(&Name::unchecked(name), value.map(|value| (value, 0)).ok_or(Deletion::Withdrawn));
        }
    }

    pub(super) fn note_own_name(&mut self) {
        if self.own.live(NODE_NAME).is_none() {
            self.set_note(NODE_NAME, Some(self.node_name.clone().as_bytes()));
        }
    }

    fn published_refusals(&self) -> impl Iterator<Item = &Name> {
        let names = self.own.names_in(Name::unchecked(REFUSES)..Name::unchecked(&format!("{REFUSES}~")));
        names.filter(|name| self.own.live(name.as_str()).is_some())
    }

    /// Whether [`update_notes`](Self::update_notes) may have anything to do.
    pub(super) fn are_notes_due(&self) -> bool {
        self.admission.refusals().next().is_some()
            || self.own.live(NODE_NAME).is_some()
                && (!self.own.has_more_than_notes() || self.published_refusals().next().is_some())
    }

    pub(super) fn update_notes(&mut self) {
        let refusals = self.admission.refusals().take(MAX_NAMED);
        let wanted: Vec<_> =
            refusals.map(|(publisher, why)| (format!("{REFUSES}{publisher}"), why.to_string())).collect();
        let is_over = |name: &&Name| wanted.iter().all(|(wanted, _)| wanted != name.as_str());
        for name in Vec::from_iter(self.published_refusals().filter(is_over).cloned()) {
            self.set_note(name.as_str(), None);
        }
        wanted.iter().for_each(|(name, why)| self.set_note(name, Some(why.as_bytes())));
        if self.own.has_more_than_notes() || !wanted.is_empty() {
            self.note_own_name();
        } else {
            self.set_note(NODE_NAME, None);
        }
    }

    pub fn problems(&self) -> impl Iterator<Item = Problem> {
        let view = self.draft.shown();
        let describe =
            |id: SystemId| view.name_of(id).map_or(id.to_string(), |name| format!("{id} ({name:.64})"));
        let problem =
            |id, message| Problem { kind: ProblemKind::TableLimit, link: None, system_id: Some(id), message };
        let refused_here = self.admission.refusals().take(MAX_NAMED).map(move |(publisher, why)| {
            let cure = "Have it publish less, or raise that limit here";
            problem(
                publisher,
                format!("this node refuses some table entries of {}: {why}. {cure}", describe(publisher)),
            )
        });
        let about_us = Vec::from_iter(view.notes_named(&format!("{REFUSES}{}", self.me)).take(MAX_NAMED));
        let refused_there = about_us.into_iter().map(move |note| {
            let (refuser, why) = (describe(note.origin()), String::from_utf8_lossy(note.value()));
            let cure = "Publish less, or raise that limit there";
            problem(
                note.origin(),
                format!("{refuser} refuses some table entries of this node: {why:.200}. {cure}"),
            )
        });
        let homeless = self.lacks_keys().then(|| problem(self.me, super::TableError::OutOfKeys.to_string()));
        refused_here.chain(refused_there).chain(homeless)
    }
}
