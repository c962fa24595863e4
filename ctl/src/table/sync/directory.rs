//! The directory that `table sync` writes to.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rift_proto::{MAX_TABLE_VALUE, Name};
use rustix::fs::{self as at, AtFlags, FallocateFlags, Mode, OFlags};
use rustix::io::Errno;

use super::marks::{Marks, STATE_FILE};
use super::permissions;
use super::place::{Place, RESERVED, create_hidden};
use super::source::{Source, Sources};

/// For more files than this, one sync of the file system is faster than one of each.
const MAX_SYNCED_SINGLY: usize = 32;

pub struct Directory {
    pub path: PathBuf,
    pub mode: Option<u32>,
    marks: Marks,
    /// The directories whose changes may not be on the disk yet.
    unsynced: BTreeSet<PathBuf>,
}

pub struct NewFile<'a> {
    pub file: &'a str,
    pub value: &'a [u8],
    pub sources: &'a [Source],
}

/// What is ready to replace a file.
enum Prepared {
    Hidden {
        name: String,
        inode: u64,
        is_marked: bool,
    },
    /// No new file can be like the old one, for this reason.
    InPlace(anyhow::Error),
}

impl Directory {
    pub fn open(path: &Path, prefix: &Name, mode: Option<u32>) -> Result<Directory> {
        fs::create_dir_all(path)?;
        at::access(path, at::Access::WRITE_OK)?;
        let marks = Marks::load(path, prefix).with_context(|| format!("cannot read {STATE_FILE}"))?;
        Ok(Directory { path: path.into(), mode, marks, unsynced: BTreeSet::new() })
    }

    /// What earlier runs have noted. It also removes the files that they left unfinished.
    pub fn recall(&self) -> Sources {
        let (mut sources, mut directories) = (Sources::new(), vec![String::new()]);
        while let Some(parent) = directories.pop() {
            for item in fs::read_dir(self.path.join(&parent)).into_iter().flatten().flatten() {
                let (Ok(name), Ok(kind)) = (item.file_name().into_string(), item.file_type()) else {
                    continue;
                };
                let file = format!("{parent}{name}");
                if kind.is_dir() {
                    directories.push(file + "/");
                } else if name.starts_with(RESERVED) && name != STATE_FILE {
                    if let Ok(Some(place)) = Place::find(&self.path, &format!("{parent}any")) {
                        _ = at::unlinkat(place.directory(), &name, AtFlags::empty());
                    }
                } else if let Ok(Some(found)) = self.open_file(&file) {
                    sources.extend(self.marks.sources(&found, &file).map(|noted| (file, noted)));
                }
            }
        }
        sources
    }

    /// An error says what is in the way.
    pub fn open_file(&self, file: &str) -> Result<Option<File>> {
        Place::find(&self.path, file)?.map_or(Ok(None), |place| place.open(OFlags::RDONLY))
    }

    /// Of a file that is longer than any value, only enough to tell.
    pub fn read(&self, file: &str) -> Result<Option<Vec<u8>>> {
        let (Some(found), mut content) = (self.open_file(file)?, Vec::new()) else { return Ok(None) };
        found.take(MAX_TABLE_VALUE as u64 + 1).read_to_end(&mut content)?;
        Ok(Some(content))
    }

    pub fn has_written(&self, file: &str) -> bool {
        self.open_file(file).is_ok_and(|found| found.is_some_and(|found| self.marks.is_ours(&found, file)))
    }

    /// Notes the sources of a file whose content stays.
    pub fn note(&mut self, file: &str, sources: &[Source]) {
        if let Ok(Some(found)) = self.open_file(file) {
            self.marks.set(&found, file, sources, false);
        }
    }

    /// Gives `--mode` to a file whose content stays.
    pub fn enforce_mode(&self, file: &str) -> Result<()> {
        self.open_file(file)?.map_or(Ok(()), |found| self.set_mode(&found))
    }

    fn set_mode(&self, file: &File) -> Result<()> {
        let present = file.metadata()?.mode() & 0o7777;
        let wanted = self.mode.filter(|&mode| mode != present);
        wanted.map_or(Ok(()), |mode| at::fchmod(file, Mode::from(mode)).context("cannot set its mode"))
    }

    /// Writes all the new files before it replaces any, so that old and new are mixed only for a moment.
    pub fn write(&mut self, files: &[NewFile]) -> Vec<Result<()>> {
        let prepared = Vec::from_iter(files.iter().map(|new| self.prepare(new)));
        self.sync_if_many(files.len());
        let synced = Vec::from_iter(files.iter().zip(prepared).map(|(new, it)| self.sync_hidden(new, it?)));
        files.iter().zip(synced).map(|(new, prepared)| self.replace(new, prepared?)).collect()
    }

    fn prepare(&mut self, new: &NewFile) -> Result<Prepared> {
        let place =
            Place::make(&self.path, new.file, &mut |made, path| self.marks.set(made, path, &[], true))?;
        let old = place.open(OFlags::RDONLY)?;
        let (is_link, model) = (old.is_none(), old.or_else(|| place.link_target()));
        // No one may open the new file before it has its permissions.
        let first_mode = if model.is_some() || self.mode.is_some() { 0o600 } else { 0o666 };
        let (mut hidden, name) = create_hidden(place.directory(), first_mode)?;
        let mut fill = || {
            hidden.write_all(new.value)?;
            let is_marked = self.marks.set_on(&hidden, new.file, new.sources, true);
            match model.as_ref().map(|model| permissions::inherit(&hidden, model, self.mode)) {
                Some(Err(why)) if !is_link => return Ok(Prepared::InPlace(why)),
                inherited => inherited.unwrap_or_else(|| self.set_mode(&hidden))?,
            }
            Ok(Prepared::Hidden { name: name.clone(), inode: hidden.metadata()?.ino(), is_marked })
        };
        let outcome = fill();
        if !matches!(outcome, Ok(Prepared::Hidden { .. })) {
            _ = at::unlinkat(place.directory(), &name, AtFlags::empty());
        }
        outcome
    }

    fn place<'a>(&self, file: &'a str) -> Result<Place<'a>> {
        Place::find(&self.path, file)?.context("its directory has gone")
    }

    fn sync_hidden(&self, new: &NewFile, prepared: Prepared) -> Result<Prepared> {
        if let Prepared::Hidden { name, .. } = &prepared {
            let place = self.place(new.file)?;
            let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            let synced = at::openat(place.directory(), name, flags, Mode::empty()).and_then(at::fsync);
            synced.inspect_err(|_| _ = at::unlinkat(place.directory(), name, AtFlags::empty()))?;
        }
        Ok(prepared)
    }

    fn replace(&mut self, new: &NewFile, prepared: Prepared) -> Result<()> {
        let place = self.place(new.file)?;
        let (name, inode, is_marked) = match prepared {
            Prepared::InPlace(why) => return self.overwrite(&place, new).context(format!("{why:#}")),
            Prepared::Hidden { name, inode, is_marked } => (name, inode, is_marked),
        };
        let renamed = at::renameat(place.directory(), &name, place.directory(), place.name);
        match renamed.inspect_err(|_| _ = at::unlinkat(place.directory(), &name, AtFlags::empty())) {
            Err(Errno::BUSY) => return self.overwrite(&place, new).context("it is a mount point"),
            renamed => renamed.context("cannot replace it")?,
        }
        match is_marked {
            true => self.marks.clear_apart(new.file),
            false => self.marks.set_apart(new.file, new.sources, Some(inode)),
        }
        self.note_change_of(new.file);
        Ok(())
    }

    fn overwrite(&mut self, place: &Place, new: &NewFile) -> Result<()> {
        let old = place.open(OFlags::WRONLY).context("cannot write into it")?.context("it has gone")?;
        ensure!(old.metadata()?.nlink() <= 1, "it has another hard link, which may be outside the directory");
        // A full disk must not leave half of the value.
        match at::fallocate(&old, FallocateFlags::KEEP_SIZE, 0, new.value.len().max(1) as u64) {
            Err(Errno::NOTSUP) => {}
            reserved => reserved?,
        }
        self.set_mode(&old)?;
        old.write_all_at(new.value, 0)?;
        old.set_len(new.value.len() as u64)?;
        self.marks.set(&old, new.file, new.sources, false);
        Ok(old.sync_all()?)
    }

    /// Removes a file that sync [has written](Self::has_written). Directories that it made go too, once they are empty.
    pub fn remove(&mut self, file: &str) -> Result<()> {
        let emptied = self.place(file)?.remove(|directory, path| self.marks.is_ours(directory, path))?;
        emptied.into_iter().chain([file]).for_each(|path| self.marks.clear_apart(path));
        self.note_change_of(file);
        Ok(())
    }

    fn note_change_of(&mut self, file: &str) {
        self.unsynced.extend(Path::new(file).ancestors().skip(1).map(Into::into));
    }

    /// Makes the changes outlast a power cut, which would otherwise bring earlier versions back.
    pub fn finish(&mut self) -> Result<()> {
        self.sync_if_many(self.unsynced.len());
        for directory in std::mem::take(&mut self.unsynced) {
            // It may have been removed since.
            let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
            _ = at::open(self.path.join(directory), flags, Mode::empty()).and_then(at::fsync);
        }
        self.marks.save(&self.path).with_context(|| format!("cannot write {STATE_FILE}"))
    }

    /// Only saves time: the syncs of single files follow, and report what fails.
    fn sync_if_many(&self, files: usize) {
        if files > MAX_SYNCED_SINGLY {
            _ = File::open(&self.path).map(at::syncfs);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    fn listing(path: &Path) -> Vec<String> {
        let items = fs::read_dir(path).unwrap();
        let mut names: Vec<_> = items.map(|item| item.unwrap().file_name().into_string().unwrap()).collect();
        names.retain(|name| name != STATE_FILE);
        names.sort();
        names
    }

    fn open(path: &Path) -> Directory {
        Directory::open(path, &"p".parse().unwrap(), None).unwrap()
    }

    fn write(directory: &mut Directory, file: &str) -> Result<()> {
        directory.write(&[NewFile { file, value: b"x", sources: &[] }]).remove(0)
    }

    #[test]
    fn no_name_and_no_link_leads_outside() {
        let outside = tempfile::tempdir().unwrap();
        let (outside, inside) = (outside.path(), outside.path().join("in"));
        let mut directory = open(&inside);
        fs::write(outside.join("kept"), "kept").unwrap();
        symlink(outside, inside.join("up")).unwrap();
        symlink(outside.join("kept"), inside.join("link")).unwrap();
        let absolute = format!("{}/kept", outside.display());
        for file in ["../kept", "up/kept", "up/new/file", &absolute, "", STATE_FILE] {
            assert!(write(&mut directory, file).is_err() && !directory.has_written(file), "{file}");
        }
        assert!(!directory.has_written("link"));
        write(&mut directory, "link").unwrap();
        assert_eq!(fs::read(outside.join("kept")).unwrap(), b"kept");
        assert_eq!([listing(outside), listing(&inside)], [["in", "kept"], ["link", "up"]]);
    }

    #[test]
    fn a_file_keeps_its_permissions_but_no_privilege() {
        let top = tempfile::tempdir().unwrap();
        let file = top.path().join("a");
        fs::write(&file, "old, longer").unwrap();
        fs::set_permissions(&file, PermissionsExt::from_mode(0o4750)).unwrap();
        write(&mut open(top.path()), "a").unwrap();
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o7777, 0o750);
    }

    #[test]
    fn only_what_it_made_is_its_own() {
        let top = tempfile::tempdir().unwrap();
        let mut directory = open(top.path());
        fs::create_dir(top.path().join("theirs")).unwrap();
        fs::write(top.path().join("same"), "x").unwrap();
        directory.note("same", &[]);
        for file in ["theirs/ours/file", "moved"] {
            write(&mut directory, file).unwrap();
        }
        fs::rename(top.path().join("moved"), top.path().join("backup")).unwrap();
        let own = ["theirs/ours/file", "same", "backup"].map(|file| directory.has_written(file));
        assert_eq!(own, [true, false, false]);
        directory.remove("theirs/ours/file").unwrap();
        assert_eq!(listing(&top.path().join("theirs")), [""; 0]);
    }
}
