//! What sync notes on the disk: which files it made, and the entries behind each.
//!
//! A note is in the file's extended attributes, so it changes in the same step as the content, and adds nothing to a
//! directory that other programs read. Notes that cannot go there are kept in one hidden file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use rift_proto::Name;
use rustix::fs::{self as at, AtFlags, OFlags, XattrFlags};
use serde::{Deserialize, Serialize};

use super::place::{create_hidden, open_file};
use super::source::{Source, UNKNOWN_ORIGIN};

/// Marks each file and directory that sync made. It holds the name under the prefix, so a copy under another name does
/// not count as sync's.
const MADE: &str = "user.rift-kvd.sync";
/// That name again, and the sources, in JSON.
const VERSIONS: &str = "user.rift-kvd.versions";
pub const ATTRIBUTES: [&str; 2] = [MADE, VERSIONS];
pub const STATE_FILE: &str = ".rift-kvctl-state";
/// The most that Linux allows.
pub const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;

#[derive(Default, Serialize, Deserialize)]
struct Note {
    /// The inode, if sync made it.
    made: Option<u64>,
    sources: Vec<Source>,
}

pub struct Marks {
    prefix: Name,
    /// The notes of the hidden file, by name.
    apart: BTreeMap<String, Note>,
    is_unsaved: bool,
}

fn attribute(file: &File, name: &str) -> Option<Vec<u8>> {
    let mut value = vec![0; MAX_ATTRIBUTE_BYTES];
    at::fgetxattr(file, name, &mut value[..]).ok().map(|len| value[..len].into())
}

/// The notes of every sync that shares the directory.
fn read_notes(top: &File) -> Result<BTreeMap<String, Note>> {
    let Some(file) = open_file(top, STATE_FILE, OFlags::RDONLY)? else { return Ok(BTreeMap::new()) };
    Ok(serde_json::from_reader(BufReader::new(file))?)
}

impl Marks {
    pub fn load(top: &Path, prefix: &Name) -> Result<Marks> {
        let mut apart = read_notes(&File::open(top)?)?;
        apart.retain(|name, _| prefix.covers(name));
        Ok(Marks { prefix: prefix.clone(), apart, is_unsaved: false })
    }

    fn name(&self, path: &str) -> String {
        format!("{}/{path}", self.prefix)
    }

    pub fn is_ours(&self, file: &File, path: &str) -> bool {
        let name = self.name(path);
        let inode = self.apart.get(&name).and_then(|note| note.made);
        inode.is_some_and(|inode| file.metadata().is_ok_and(|it| it.ino() == inode))
            || attribute(file, MADE).is_some_and(|mark| mark == name.as_bytes())
    }

    /// `None` for a file that this sync has never dealt with.
    pub fn sources(&self, file: &File, path: &str) -> Option<Vec<Source>> {
        let name = self.name(path);
        if let Some(note) = self.apart.get(&name) {
            return Some(note.sources.clone());
        }
        let noted = attribute(file, VERSIONS).and_then(|it| serde_json::from_slice::<(String, _)>(&it).ok());
        noted.filter(|it| it.0 == name).map(|it| it.1).or_else(|| {
            self.is_ours(file, path)
                .then(|| vec![Source { name, origin: UNKNOWN_ORIGIN, version: 0, is_fabric: false }])
        })
    }

    /// Returns whether the file took the note. If not, [`set_apart`](Self::set_apart) must follow.
    pub fn set_on(&self, file: &File, path: &str, sources: &[Source], is_made: bool) -> bool {
        let name = self.name(path);
        let set =
            |attribute, value: &[u8]| at::fsetxattr(file, attribute, value, XattrFlags::empty()).is_ok();
        (!is_made || set(MADE, name.as_bytes()))
            && serde_json::to_vec(&(&name, sources)).is_ok_and(|it| set(VERSIONS, &it))
    }

    /// `made` is the inode of a file that sync has just made.
    pub fn set_apart(&mut self, path: &str, sources: &[Source], made: Option<u64>) {
        let note = self.apart.entry(self.name(path)).or_default();
        *note = Note { made: made.or(note.made), sources: sources.into() };
        self.is_unsaved = true;
    }

    /// For a file that stays the same inode.
    pub fn set(&mut self, file: &File, path: &str, sources: &[Source], is_made: bool) {
        if self.apart.contains_key(&self.name(path)) || !self.set_on(file, path, sources, is_made) {
            self.set_apart(path, sources, file.metadata().ok().filter(|_| is_made).map(|it| it.ino()));
        }
    }

    /// For a file that is gone, or has its note on itself.
    pub fn clear_apart(&mut self, path: &str) {
        self.is_unsaved |= self.apart.remove(&self.name(path)).is_some();
    }

    pub fn save(&mut self, top: &Path) -> Result<()> {
        if !self.is_unsaved {
            return Ok(());
        }
        let top = File::open(top)?;
        // Not every file system has locks, and most directories have one sync.
        _ = top.lock();
        let others = read_notes(&top)?;
        let others = others.iter().filter(|(name, _)| !self.prefix.covers(name));
        let notes = BTreeMap::from_iter(others.chain(&self.apart));
        if notes.is_empty() {
            _ = at::unlinkat(&top, STATE_FILE, AtFlags::empty());
        } else {
            let (mut file, hidden) = create_hidden(&top, 0o644)?;
            let written = file.write_all(&serde_json::to_vec(&notes)?).and_then(|()| file.sync_all());
            let renamed = written.and_then(|()| Ok(at::renameat(&top, &hidden, &top, STATE_FILE)?));
            renamed.inspect_err(|_| _ = at::unlinkat(&top, &hidden, AtFlags::empty()))?;
        }
        self.is_unsaved = false;
        Ok(top.sync_all()?)
    }
}
