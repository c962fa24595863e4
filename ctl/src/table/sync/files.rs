//! Brings the files in line with their goals, and knows how far that has got.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use rift_proto::{Digest, Layers};

use super::directory::{Directory, NewFile};
use super::hooks::{Action, Change, Hook};
use super::plan::{Goal, Wanted};
use super::preview;
use super::source::{Source, Sources};
use crate::exec::Busy;
use crate::output;

type Goals<'a> = BTreeMap<String, Goal<'a>>;

pub struct Files<'a> {
    pub directory: Directory,
    layers: &'a Layers,
    deletes: bool,
    pub sources: Sources,
    /// The sources as the disk has them.
    noted: Sources,
    /// What each file had when sync last wrote or read it.
    contents: BTreeMap<String, Digest>,
    pub check: Option<Hook<'a>>,
    /// The changes that the check last passed, so that it does not run for each retry of a file.
    checked: BTreeSet<String>,
    /// What is wrong, by file.
    pub faults: BTreeMap<String, String>,
}

/// The files that differ from their goals.
#[derive(Default)]
struct Work<'a> {
    writes: Vec<NewFile<'a>>,
    removals: Vec<&'a str>,
    /// Those that need no change.
    right: Vec<&'a str>,
}

impl<'a> Files<'a> {
    pub fn new(
        directory: Directory,
        layers: &'a Layers,
        deletes: bool,
        check: Option<Hook<'a>>,
    ) -> Files<'a> {
        let noted = directory.recall();
        let mut sources = noted.clone();
        for (file, sources) in &mut sources {
            // An override of an earlier run no longer counts.
            sources.retain(|source| layers.file_of(&source.name) == Some(file));
        }
        let (contents, checked, faults) = Default::default();
        Files { directory, layers, deletes, sources, noted, contents, check, checked, faults }
    }

    /// The digest of the files, once they have reached their goals.
    pub fn digest(&mut self, goals: &Goals) -> Digest {
        for (file, goal) in goals {
            if matches!(goal.wanted, Wanted::AsItIs) && !self.contents.contains_key(file) {
                let content = self.directory.read(file).ok().flatten();
                self.contents.extend(content.map(|it| (file.clone(), Digest::of_content(&it))));
            }
        }
        Digest::of_files(goals.iter().filter_map(|(file, goal)| match goal.wanted {
            Wanted::Entry(entry) => Some((file.as_str(), &entry.content)),
            Wanted::AsItIs => Some((file.as_str(), self.contents.get(file)?)),
            Wanted::Nothing => None,
        }))
    }

    /// For goals with another digest than the last.
    pub fn start_afresh(&mut self) {
        // Someone may have removed files meanwhile, or the whole directory.
        self.contents.retain(|file, _| self.directory.path.join(file).symlink_metadata().is_ok());
        self.checked.clear();
        self.check.iter_mut().for_each(Hook::forget_failure);
    }

    pub fn is_held_back(&self) -> bool {
        self.check.as_ref().is_some_and(|check| check.failure.is_some())
    }

    /// Returns what has changed.
    pub fn update(&mut self, goals: &Goals, busy: &Busy) -> Vec<Change> {
        let earlier_faults = std::mem::take(&mut self.faults);
        let work = self.survey(goals);
        work.right.iter().for_each(|file| self.settle(file, &goals[*file], false));
        let mut changes = Vec::new();
        if self.passes_check(&work, goals, busy) {
            // Removals go first, since a file may be in the way of a new directory, or the reverse.
            let mut outcomes = Vec::from_iter(work.removals.iter().map(|file| self.directory.remove(file)));
            outcomes.extend(self.directory.write(&work.writes));
            for ((file, action), outcome) in work.actions().zip(outcomes) {
                if self.succeeds(file, &goals[file], outcome) {
                    changes.push(self.change(action, file, &goals[file]));
                    self.settle(file, &goals[file], true);
                }
            }
        }
        if let Err(error) = self.directory.finish() {
            self.faults.insert(String::new(), format!("{error:#}"));
        }
        let new_faults = self.faults.iter().filter(|(file, fault)| earlier_faults.get(*file) != Some(fault));
        new_faults.for_each(|(_, fault)| output::remark(fault));
        changes
    }

    fn survey<'g>(&mut self, goals: &'g Goals) -> Work<'g> {
        let (mut work, mut blocked) = (Work::default(), Vec::new());
        for (file, goal) in goals {
            match goal.wanted {
                Wanted::Entry(entry) if self.contents.get(file) != Some(&entry.content) => {
                    let new = NewFile { file, value: &entry.value, sources: &goal.sources };
                    match self.directory.read(file) {
                        Ok(Some(content)) if content == entry.value => {
                            if self.succeeds(file, goal, self.directory.enforce_mode(file)) {
                                work.right.push(file);
                            }
                        }
                        Ok(_) => work.writes.push(new),
                        Err(obstacle) => blocked.push((new, obstacle)),
                    }
                }
                Wanted::Nothing if self.deletes && self.directory.has_written(file) => {
                    work.removals.push(file)
                }
                _ => work.right.push(file),
            }
        }
        for (new, obstacle) in blocked {
            let is_within =
                |inner: &str, outer: &str| inner.strip_prefix(outer).is_some_and(|it| it.starts_with('/'));
            if work.removals.iter().any(|gone| is_within(gone, new.file) || is_within(new.file, gone)) {
                work.writes.push(new);
            } else {
                self.succeeds(new.file, &goals[new.file], Err(obstacle));
            }
        }
        work
    }

    fn passes_check(&mut self, work: &Work, goals: &Goals, busy: &Busy) -> bool {
        let Some(mut check) = self.check.take() else { return true };
        if work.actions().all(|(file, _)| self.checked.contains(file)) {
            check.forget_failure();
        } else if check.wait().is_zero() {
            let kept =
                work.right.iter().copied().filter(|file| !matches!(goals[*file].wanted, Wanted::Nothing));
            let copy = preview::build(&self.directory, kept, &work.writes, &work.removals);
            let changes =
                Vec::from_iter(work.actions().map(|(file, it)| self.change(it, file, &goals[file])));
            if check.run(copy, true, changes.iter(), busy) {
                self.checked = changes.into_iter().map(|change| change.file).collect();
            }
        }
        self.check.insert(check).failure.is_none()
    }

    /// Notes a fault if it has not.
    fn succeeds(&mut self, file: &str, goal: &Goal, outcome: Result<()>) -> bool {
        let Err(error) = outcome else { return true };
        self.faults.insert(file.into(), format!("{} is not synced: {error:#}", self.name(file, goal)));
        false
    }

    /// For a file that has reached its goal. `is_changed` says that it was just written with its note, or removed.
    fn settle(&mut self, file: &str, goal: &Goal, is_changed: bool) {
        let has_other = |sources: &Sources| sources.get(file).map_or(&[][..], Vec::as_slice) != goal.sources;
        if !is_changed && has_other(&self.noted) {
            self.directory.note(file, &goal.sources);
        }
        for sources in [&mut self.sources, &mut self.noted] {
            if goal.sources.is_empty() {
                sources.remove(file);
            } else if has_other(sources) {
                sources.insert(file.into(), goal.sources.clone());
            }
        }
        match goal.wanted {
            Wanted::Entry(entry) => _ = self.contents.insert(file.into(), entry.content),
            Wanted::Nothing => _ = self.contents.remove(file),
            Wanted::AsItIs => {}
        }
    }

    /// The files that are as they should be.
    pub fn kept(&self, goals: &Goals) -> Vec<Change> {
        let kept = goals
            .iter()
            .filter(|(file, _)| self.contents.contains_key(*file) && !self.faults.contains_key(*file));
        kept.map(|(file, goal)| self.change(Action::Kept, file, goal)).collect()
    }

    fn name(&self, file: &str, goal: &Goal) -> String {
        goal.sources.first().map_or_else(|| format!("{}/{file}", self.layers.prefix), |it| it.name.clone())
    }

    fn change(&self, action: Action, file: &str, goal: &Goal) -> Change {
        let path = self.directory.path.join(file).display().to_string();
        let version = goal.sources.first().map(|it: &Source| it.version);
        Change { action, file: file.into(), path, name: self.name(file, goal), version }
    }
}

impl Work<'_> {
    fn actions(&self) -> impl Iterator<Item = (&str, Action)> {
        let removals = self.removals.iter().map(|file| (*file, Action::Removed));
        removals.chain(self.writes.iter().map(|new| (new.file, Action::Wrote)))
    }
}
