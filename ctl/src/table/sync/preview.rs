//! A private copy of the directory as it would be after a change, for `--check`.

use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;

use tempfile::TempDir;

use super::directory::{Directory, NewFile};
use super::place::RESERVED;

pub fn build<'a>(
    directory: &Directory,
    kept: impl Iterator<Item = &'a str>,
    written: &[NewFile<'a>],
    removed: &[&str],
) -> io::Result<TempDir> {
    let private = Permissions::from_mode(0o700);
    let copy = tempfile::Builder::new().prefix("rift-kvctl-check-").permissions(private).tempdir()?;
    let mut parents = BTreeSet::from([Path::new("")]);
    for (file, value) in
        kept.map(|file| (file, None)).chain(written.iter().map(|it| (it.file, Some(it.value))))
    {
        let old = directory.open_file(file).ok().flatten();
        let mode =
            directory.mode.or(old.as_ref().and_then(|it| it.metadata().ok()).map(|it| it.mode() & 0o777));
        let outcome = match (value, old) {
            (Some(value), _) => add(&copy.path().join(file), value, mode),
            (None, Some(old)) => add(&copy.path().join(file), old, mode),
            (None, None) => continue,
        };
        match outcome.as_ref().map_err(io::Error::kind) {
            // A name that is also a directory. It will not be written either.
            Err(ErrorKind::AlreadyExists | ErrorKind::NotADirectory) => continue,
            _ => outcome?,
        }
        parents.extend(Path::new(file).ancestors().skip(1));
    }
    for parent in removed.iter().filter_map(|file| Path::new(file).parent()) {
        if fs::create_dir_all(copy.path().join(parent)).is_ok() {
            parents.extend(parent.ancestors());
        }
    }
    // The links come last, so that nothing is written through one.
    let (top, removed) =
        (std::path::absolute(&directory.path)?, BTreeSet::from_iter(removed.iter().map(Path::new)));
    for parent in parents {
        for item in fs::read_dir(top.join(parent)).into_iter().flatten().flatten() {
            let (file, is_own) =
                (parent.join(item.file_name()), item.file_name().to_string_lossy().starts_with(RESERVED));
            if !is_own && !removed.contains(&*file) && !copy.path().join(&file).exists() {
                symlink(item.path(), copy.path().join(file))?;
            }
        }
    }
    Ok(copy)
}

fn add(path: &Path, mut content: impl Read, mode: Option<u32>) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut file = File::create_new(path)?;
    io::copy(&mut content, &mut file)?;
    mode.map_or(Ok(()), |mode| file.set_permissions(Permissions::from_mode(mode)))
}
