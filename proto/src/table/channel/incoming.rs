//! A transfer from a neighbour, from its start until its pages take effect.

use foldhash::HashSet;

use crate::table::belief::{Distrust, check_names};
use crate::table::limits::TableSize;
use crate::table::pages::Pages;
use crate::table::seal::{Hash, HashTree, hash_of};
use crate::table::streams::{Stream, StreamId};
use crate::table::topic::{NOTE_MARK, topic_of};
use crate::trust::Certificate;
use crate::wire::{DecodeError, Page, TransferStart};

pub(in crate::table) struct Incoming {
    pub stream: StreamId,
    pub start: TransferStart,
    pub pages: Vec<Page>,
    /// The publisher's, if the transfer has a seal.
    pub certificate: Option<Certificate>,
    /// One for each page, if this node checks the seal.
    hashes: Option<Vec<Hash>>,
    /// The beginning of the next page.
    partial: Vec<u8>,
    /// The bytes that are yet to come.
    missing: u64,
    last_seq: u64,
    pub highest_version: u64,
}

impl Incoming {
    pub fn new(
        stream: StreamId,
        start: TransferStart,
        certificate: Option<Certificate>,
        is_checked: bool,
    ) -> Incoming {
        let (missing, last_seq) = (start.length, start.start.map_or(0, |it| it.seq));
        Incoming {
            stream,
            start,
            pages: Vec::new(),
            hashes: (is_checked && certificate.is_some()).then(Vec::new),
            certificate,
            partial: Vec::new(),
            missing,
            last_seq,
            highest_version: 0,
        }
    }

    /// Whether it would bring `pages` further.
    pub fn is_news(&self, pages: &Pages) -> bool {
        pages.is_behind((self.start.offer.run, self.start.through))
    }

    /// Whether `pages` has all that the transfer leaves out.
    pub fn fits(&self, pages: &Pages) -> bool {
        let run = self.start.offer.run;
        self.start.start.is_none_or(|start| {
            pages.held().is_some_and(|held| match held.run == run {
                true => start.run != run || start.seq <= held.seq,
                false => start.run != run && start == held && held.seq <= self.start.through,
            })
        })
    }

    /// The size of the sender's copy of the stream.
    pub fn declared_size(&self) -> TableSize {
        TableSize { entries: self.start.offer.entries as usize, bytes: self.start.bytes as usize }
    }

    /// Whether no more is to come than a stream of the declared size can have.
    pub fn is_plausible(&self) -> bool {
        let TransferStart { length, bytes, slots, through, ref offer, .. } = self.start;
        length <= bytes.saturating_add(u64::from(slots) * 1024)
            && through <= offer.seq
            && (slots <= 1 || !offer.stream.topic.starts_with(NOTE_MARK))
    }

    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }

    /// Takes in more bytes, and gives the pages that they complete.
    pub fn extend(&mut self, bytes: &[u8], stream: &Stream) -> Result<&[Page], DecodeError> {
        self.missing = self
            .missing
            .checked_sub(bytes.len() as u64)
            .ok_or(DecodeError::Illegal("a transfer's length"))?;
        self.partial.extend_from_slice(bytes);
        let (mut rest, known, key) = (&self.partial[..], self.pages.len(), &stream.key);
        let mut check = |name: &str, version: u64| {
            self.highest_version = self.highest_version.max(version);
            (key.is_note() || topic_of(name) == &*key.topic)
                .then_some(())
                .ok_or(DecodeError::Illegal("an entry's topic"))
        };
        while let Some(page) = Page::take(key.publisher, &mut rest, &mut check)? {
            let head = page.head();
            if head.seq <= std::mem::replace(&mut self.last_seq, head.seq)
                || head.seq > self.start.through
                || head.slot >= self.start.slots
            {
                return Err(DecodeError::Illegal("a page's place"));
            }
            self.hashes.iter_mut().for_each(|hashes| hashes.push(hash_of(&page)));
            // After its publisher's restart, a stream may come again with most pages as they were.
            let same = stream.pages.in_slot(head.slot).filter(|held| held.bytes() == page.bytes());
            self.pages.push(same.cloned().unwrap_or(page));
        }
        let taken = self.partial.len() - rest.len();
        self.partial.drain(..taken);
        if self.missing == 0 && !self.partial.is_empty() {
            Err(DecodeError::Truncated)
        } else {
            Ok(&self.pages[known..])
        }
    }

    /// The size that `pages` would have afterwards, whatever the sender has declared.
    pub fn resulting_size(&self, pages: &Pages) -> TableSize {
        let is_whole = self.start.start.is_none();
        let new = self.pages.iter().filter(|page| is_whole || page.head().seq > pages.position.seq);
        let mut slots = HashSet::default();
        new.fold(if is_whole { TableSize::default() } else { pages.size }, |size, page| {
            let old =
                pages.in_slot(page.head().slot).filter(|old| !is_whole && slots.insert(old.head().slot));
            size + TableSize::of_page(page) - old.map(TableSize::of_page).unwrap_or_default()
        })
    }

    pub fn is_checked(&self) -> bool {
        self.hashes.is_some()
    }

    /// Changes nothing unless the pages are then those that the seal is for. It must be complete, be news, and fit.
    pub fn install(self, pages: &mut Pages) -> Result<(), Distrust> {
        let tree = self.check(pages)?;
        let TransferStart { offer, start, through, base, .. } = self.start;
        if start.is_none() {
            pages.clear();
            pages.position.seq = 0;
        }
        if start.is_none() || pages.position.run != offer.run {
            pages.base = base;
        }
        let held = pages.position.seq;
        self.pages.into_iter().filter(|page| page.head().seq > held).for_each(|page| pages.install(page));
        (pages.position.run, pages.position.seq, pages.has_content) = (offer.run, through, true);
        pages.set_certificate(self.certificate.as_ref());
        if let Some((proof, seal)) = pages.proof.as_mut().zip(offer.seal) {
            proof.seal = seal.into();
            tree.into_iter().for_each(|tree| (proof.tree, proof.hashed_until) = (tree, through));
        }
        Ok(())
    }

    /// Gives the tree of hashes as it is after the transfer, if this node checks it.
    fn check(&self, pages: &mut Pages) -> Result<Option<HashTree>, Distrust> {
        let TransferStart { offer, start, through, .. } = &self.start;
        let (Some(certificate), Some(hashes), Some(seal)) = (&self.certificate, &self.hashes, &offer.seal)
        else {
            return Ok(None);
        };
        let (held, mut tree) = (start.map_or(0, |_| pages.position.seq), HashTree::default());
        let new = || self.pages.iter().zip(hashes).filter(|(page, _)| page.head().seq > held);
        let is_renewed =
            start.is_some() && pages.proof.as_ref().is_none_or(|it| it.certificate != *certificate);
        if is_renewed {
            // Other grants may come with another certificate.
            let replaced = HashSet::from_iter(new().map(|(page, _)| page.head().slot));
            let mut staying = pages.after(0).filter(|page| !replaced.contains(&page.head().slot));
            if !offer.stream.topic.starts_with(NOTE_MARK) {
                staying.try_for_each(|page| check_names(certificate, page))?;
            }
            tree.set(pages.after(0).map(|page| (page.head().slot, Some(hash_of(page)))));
        } else if start.is_some() {
            pages.hash_new();
            pages.proof.iter_mut().for_each(|proof| tree = std::mem::take(&mut proof.tree));
        }
        let undo = tree.set(new().map(|(page, &hash)| (page.head().slot, Some(hash))));
        if tree.root() == *seal.root.0 && *through == offer.seq {
            return Ok(Some(tree));
        }
        if let Some(proof) = pages.proof.as_mut().filter(|_| start.is_some() && !is_renewed) {
            tree.set(undo.into_iter());
            proof.tree = tree;
        }
        Err(Distrust::Forged)
    }
}
