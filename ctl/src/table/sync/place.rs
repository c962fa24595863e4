//! Reaching a file beneath the directory.
//!
//! Names come from the network, and other users may be able to write here too. So each step of a path is opened from
//! the step before, and no symbolic link beneath the directory is followed.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use rustix::fs::{self as at, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

/// Begins the names of sync's own files. Programs that read a directory skip hidden files.
pub const RESERVED: &str = ".rift-kvctl-";

/// The place of a file: its name, and the open directories on the way to it.
pub struct Place<'a> {
    top: File,
    /// Each with its path from the top.
    beneath: Vec<(&'a str, File)>,
    pub name: &'a str,
}

pub fn last_segment(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl<'a> Place<'a> {
    /// `None` if a directory on the way is missing.
    pub fn find(top: &Path, file: &'a str) -> Result<Option<Place<'a>>> {
        match Place::reach(top, file, None) {
            Err(error)
                if error
                    .downcast_ref()
                    .is_some_and(|it: &io::Error| it.kind() == io::ErrorKind::NotFound) =>
            {
                Ok(None)
            }
            place => place.map(Some),
        }
    }

    /// Makes the directories that are missing, and passes each to `made`.
    pub fn make(top: &Path, file: &'a str, made: &mut dyn FnMut(&File, &str)) -> Result<Place<'a>> {
        std::fs::create_dir_all(top)?;
        Place::reach(top, file, Some(made))
    }

    fn reach(top: &Path, file: &'a str, mut made: Option<Made>) -> Result<Place<'a>> {
        // The daemon already refuses the first kind. Check again, since this is what keeps writes inside the directory.
        ensure!(
            !file.split('/').any(|it| matches!(it, "" | "." | "..")),
            "its name is not a path within the directory"
        );
        ensure!(
            !file.split('/').any(|it| it.starts_with(RESERVED)),
            "names that begin with {RESERVED} are reserved"
        );
        let mut place = Place { top: File::open(top)?, beneath: Vec::new(), name: last_segment(file) };
        for path in file.match_indices('/').map(|(end, _)| &file[..end]) {
            let (parent, segment) = (place.directory(), last_segment(path));
            let is_new = match made.is_some().then(|| at::mkdirat(parent, segment, Mode::from(0o777))) {
                Some(Ok(())) => true,
                None | Some(Err(Errno::EXIST)) => false,
                Some(Err(error)) => bail!(io::Error::from(error)),
            };
            let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            let directory = match at::openat(parent, segment, flags, Mode::empty()) {
                Err(Errno::NOTDIR | Errno::LOOP) => {
                    bail!("{} is a file or a symbolic link, not a directory", top.join(path).display())
                }
                opened => File::from(opened.map_err(io::Error::from)?),
            };
            if let Some(made) = made.as_mut().filter(|_| is_new) {
                made(&directory, path);
            }
            place.beneath.push((path, directory));
        }
        Ok(place)
    }

    pub fn directory(&self) -> &File {
        self.beneath.last().map_or(&self.top, |(_, directory)| directory)
    }

    pub fn open(&self, access: OFlags) -> Result<Option<File>> {
        open_file(self.directory(), self.name, access)
    }

    /// The regular file that a symbolic link in this place leads to. It is only for its permissions.
    pub fn link_target(&self) -> Option<File> {
        let found = at::statat(self.directory(), self.name, AtFlags::empty()).ok();
        found.filter(|it| FileType::from_raw_mode(it.st_mode).is_file())?;
        let flags = OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        at::openat(self.directory(), self.name, flags, Mode::empty()).ok().map(File::from)
    }

    /// Removes the file, and then each directory on the way that is empty and `is_ours`. Returns those.
    pub fn remove(mut self, is_ours: impl Fn(&File, &str) -> bool) -> io::Result<Vec<&'a str>> {
        let mut removed = Vec::new();
        at::unlinkat(self.directory(), self.name, AtFlags::empty())?;
        while let Some((path, directory)) = self.beneath.pop()
            && is_ours(&directory, path)
            && at::unlinkat(self.directory(), last_segment(path), AtFlags::REMOVEDIR).is_ok()
        {
            removed.push(path);
        }
        Ok(removed)
    }
}

type Made<'a> = &'a mut dyn FnMut(&File, &str);

/// `None` if there is nothing of that name, or a symbolic link, which a new file then replaces.
pub fn open_file(directory: &File, name: &str, access: OFlags) -> Result<Option<File>> {
    let kind = match at::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) {
        Err(Errno::NOENT) => return Ok(None),
        found => FileType::from_raw_mode(found?.st_mode),
    };
    match kind {
        FileType::Symlink => Ok(None),
        FileType::RegularFile => {
            let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            Ok(Some(at::openat(directory, name, flags, Mode::empty())?.into()))
        }
        FileType::Directory => bail!("a directory is in its place"),
        _ => bail!("a FIFO, a socket or a device is in its place"),
    }
}

/// A new file under a hidden name.
pub fn create_hidden(directory: &File, mode: u32) -> io::Result<(File, String)> {
    let name = format!("{RESERVED}{:016x}", fastrand::u64(..));
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    Ok((at::openat(directory, &name, flags, Mode::from(mode))?.into(), name))
}
