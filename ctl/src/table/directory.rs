//! The directory that `table sync` writes to.
//!
//! Names come from the network, and other users may be able to write here too. So each step of a path is
//! opened from the step before, and no symbolic link beneath the directory is followed.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rustix::fs::{self as at, AtFlags, Mode, OFlags, XattrFlags};
use rustix::io::Errno;

use crate::output;

/// The extended attribute that marks each file and directory that sync made. It holds the entry's name, so a
/// copy under another name does not count as sync's.
const MARK: &str = "user.rift-kvd.sync";
/// The start of a file's name while it is being written. Programs that read a directory skip hidden files.
const UNFINISHED: &str = ".rift-kvctl-";

pub struct Directory {
    path: PathBuf,
    prefix: String,
    /// The inode of what sync made under each name. It replaces the mark on a file system without extended
    /// attributes.
    unmarked: HashMap<String, u64>,
}

/// The directories on the way to a file, from the top.
struct Way<'a> {
    top: File,
    /// Each with the part of the entry's name that leads to it.
    beneath: Vec<(&'a str, File)>,
}

impl Way<'_> {
    fn end(&self) -> &File {
        self.beneath.last().map_or(&self.top, |(_, directory)| directory)
    }
}

impl Directory {
    pub fn new(path: &Path, prefix: &str) -> io::Result<Directory> {
        fs::create_dir_all(path)?;
        at::access(path, at::Access::WRITE_OK)?;
        Ok(Directory { path: path.into(), prefix: prefix.into(), unmarked: HashMap::new() })
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(self.rest(name).unwrap_or_default())
    }

    fn rest<'a>(&self, name: &'a str) -> Option<&'a str> {
        name.strip_prefix(&self.prefix)?.strip_prefix('/')
    }

    /// Writes an entry's file, replacing it in one step. Returns false if it already had this content.
    pub fn write(&mut self, name: &str, value: &[u8]) -> Result<bool> {
        if self.rest(name).is_none() {
            bail!("it is the prefix itself, and only entries beneath it become files");
        }
        fs::create_dir_all(&self.path)?;
        let way = self.way_to(name, true)?;
        let (directory, file_name) = (way.end(), last_segment(name));
        let old = open_file(directory, file_name)?;
        if let Some(old) = &old {
            let mut content = Vec::new();
            old.take(value.len() as u64 + 1).read_to_end(&mut content)?;
            if content == value {
                return Ok(false);
            }
        }
        let unfinished = format!("{UNFINISHED}{:016x}", fastrand::u64(..));
        // No one may open the new file before it has the permissions of the old.
        let mode = Mode::from(if old.is_some() { 0o600 } else { 0o666 });
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let new = File::from(at::openat(directory, &unfinished, flags, mode)?);
        let outcome = self
            .fill(&new, name, value, old.as_ref())
            .and_then(|()| Ok(at::renameat(directory, &unfinished, directory, file_name)?));
        if outcome.is_err() {
            _ = at::unlinkat(directory, &unfinished, AtFlags::empty());
        }
        Ok(outcome.map(|()| true)?)
    }

    fn fill(&mut self, mut new: &File, name: &str, value: &[u8], old: Option<&File>) -> io::Result<()> {
        new.write_all(value)?;
        self.mark(new, name)?;
        if let Some(old) = old.map(File::metadata).transpose()? {
            // Only root may keep the old file's owner. Other users keep its group, if they are members.
            _ = fchown(new, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(new, None, Some(old.gid())));
            // Content from the network must not inherit a set-user-ID bit.
            at::fchmod(new, Mode::from(old.mode() & 0o777))?;
        }
        new.sync_all()
    }

    /// Removes a file that sync wrote, and returns whether there was one. Directories that sync made go too,
    /// once they are empty.
    pub fn remove(&mut self, name: &str) -> Result<bool> {
        let Ok(mut way) = self.way_to(name, false) else { return Ok(false) };
        let file = open_file(way.end(), last_segment(name)).ok().flatten();
        if !file.is_some_and(|file| self.is_ours(&file, name)) {
            return Ok(false);
        }
        at::unlinkat(way.end(), last_segment(name), AtFlags::empty())?;
        while let Some((name, directory)) = way.beneath.pop()
            && self.is_ours(&directory, name)
            && at::unlinkat(way.end(), last_segment(name), AtFlags::REMOVEDIR).is_ok()
        {}
        Ok(true)
    }

    /// The names of the files that an earlier run wrote.
    pub fn written_earlier(&self) -> Vec<String> {
        let (mut names, mut directories) = (Vec::new(), vec![self.prefix.clone()]);
        while let Some(parent) = directories.pop() {
            for item in fs::read_dir(self.path_of(&parent)).into_iter().flatten().flatten() {
                let name = format!("{parent}/{}", item.file_name().to_string_lossy());
                let mut mark = [0; 256];
                if item.file_type().is_ok_and(|kind| kind.is_dir()) {
                    directories.push(name);
                } else if at::lgetxattr(item.path(), MARK, &mut mark).is_ok() {
                    names.push(name);
                }
            }
        }
        names
    }

    fn way_to<'a>(&mut self, name: &'a str, make: bool) -> Result<Way<'a>> {
        // The daemon already refuses such names. Check again, since this is what keeps writes inside the
        // directory.
        let rest = self.rest(name).filter(|rest| !rest.split('/').any(|it| matches!(it, "" | "." | "..")));
        let start = name.len() - rest.context("its name is not a path within the directory")?.len();
        let mut way = Way { top: File::open(&self.path)?, beneath: Vec::new() };
        for (end, _) in name.match_indices('/').filter(|&(end, _)| end >= start) {
            let (name, segment) = (&name[..end], last_segment(&name[..end]));
            let is_new = match make.then(|| at::mkdirat(way.end(), segment, Mode::from(0o777))) {
                Some(Ok(())) => true,
                None | Some(Err(Errno::EXIST)) => false,
                Some(Err(error)) => return Err(error.into()),
            };
            let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            let directory = match at::openat(way.end(), segment, flags, Mode::empty()) {
                Err(Errno::NOTDIR | Errno::LOOP) => {
                    bail!("{} is a file or a symbolic link, not a directory", self.path_of(name).display())
                }
                opened => File::from(opened?),
            };
            if is_new {
                self.mark(&directory, name)?;
            }
            way.beneath.push((name, directory));
        }
        Ok(way)
    }

    fn mark(&mut self, file: &File, name: &str) -> io::Result<()> {
        match at::fsetxattr(file, MARK, name.as_bytes(), XattrFlags::empty()) {
            Err(Errno::NOTSUP) => {
                if self.unmarked.is_empty() {
                    output::remark(format_args!(
                        "{} takes no extended attributes, so --delete will not know these files in a later run",
                        self.path.display()
                    ));
                }
                self.unmarked.insert(name.into(), file.metadata()?.ino());
                Ok(())
            }
            outcome => Ok(outcome?),
        }
    }

    fn is_ours(&self, file: &File, name: &str) -> bool {
        let mut mark = [0; 256];
        at::fgetxattr(file, MARK, &mut mark).is_ok_and(|len| &mark[..len] == name.as_bytes())
            || file.metadata().is_ok_and(|file| self.unmarked.get(name) == Some(&file.ino()))
    }
}

fn last_segment(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

/// `None` if there is nothing of that name, or a symbolic link, which a new file then replaces.
fn open_file(directory: &File, name: &str) -> Result<Option<File>> {
    let kind = match at::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) {
        Err(Errno::NOENT) => return Ok(None),
        found => at::FileType::from_raw_mode(found?.st_mode),
    };
    match kind {
        at::FileType::Symlink => Ok(None),
        at::FileType::RegularFile => {
            let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            Ok(Some(at::openat(directory, name, flags, Mode::empty())?.into()))
        }
        _ => bail!("a directory or a special file is in its place"),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    fn listing(path: &Path) -> Vec<String> {
        let items = fs::read_dir(path).unwrap();
        let mut names: Vec<_> = items.map(|item| item.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn no_name_and_no_link_leads_outside() {
        let outside = tempfile::tempdir().unwrap();
        let (outside, inside) = (outside.path(), outside.path().join("in"));
        let mut directory = Directory::new(&inside, "p").unwrap();
        fs::write(outside.join("kept"), "kept").unwrap();
        symlink(outside, inside.join("up")).unwrap();
        symlink(outside.join("kept"), inside.join("link")).unwrap();
        let absolute = format!("p/{}/kept", outside.display());
        for name in ["p/../kept", "p/up/kept", "p/up/new/file", &absolute, "p", "p/", "px/y", "q/x"] {
            assert!(directory.write(name, b"x").is_err(), "{name}");
            assert!(!directory.remove(name).unwrap(), "{name}");
        }
        assert!(!directory.remove("p/link").unwrap());
        assert!(directory.write("p/link", b"x").unwrap());
        assert_eq!(fs::read(outside.join("kept")).unwrap(), b"kept");
        assert_eq!([listing(outside), listing(&inside)], [["in", "kept"], ["link", "up"]]);
    }

    #[test]
    fn a_file_keeps_its_permissions_and_is_left_alone_if_it_is_right() {
        let top = tempfile::tempdir().unwrap();
        let (mut directory, file) = (Directory::new(top.path(), "p").unwrap(), top.path().join("a"));
        fs::write(&file, "old, longer").unwrap();
        fs::set_permissions(&file, PermissionsExt::from_mode(0o4750)).unwrap();
        assert_eq!([b"old"; 2].map(|value| directory.write("p/a", value).unwrap()), [true, false]);
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o7777, 0o750);
    }

    #[test]
    fn only_what_it_made_is_removed() {
        let top = tempfile::tempdir().unwrap();
        let mut directory = Directory::new(top.path(), "p").unwrap();
        fs::create_dir(top.path().join("theirs")).unwrap();
        fs::write(top.path().join("same"), "x").unwrap();
        for name in ["p/theirs/ours/file", "p/same", "p/moved"] {
            directory.write(name, b"x").unwrap();
        }
        fs::rename(top.path().join("moved"), top.path().join("backup")).unwrap();
        let removed =
            ["p/theirs/ours/file", "p/same", "p/backup"].map(|name| directory.remove(name).unwrap());
        assert_eq!(removed, [true, false, false]);
        assert_eq!(listing(top.path()), ["backup", "same", "theirs"]);
        assert_eq!(listing(&top.path().join("theirs")), [""; 0]);
    }
}
