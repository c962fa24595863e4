//! An authority's directory: its private key, and every certificate that it has issued.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use rift_kv_text::text_file;
use rift_proto::trust::{Authority, Certificate};
use tempfile::NamedTempFile;

const KEY_FILE: &str = "authority.key";
/// One certificate on each line, oldest first, as `ssh-keygen -L` reads them.
const ISSUED_FILE: &str = "issued";

pub struct Directory {
    pub authority: Authority,
    /// Oldest first.
    pub issued: Vec<Certificate>,
    issued_file: PathBuf,
    /// Two commands at once could otherwise give one System ID to two nodes.
    _lock: File,
}

/// A file with mode 0600 and this text, on disk and ready to be moved to `path`.
pub fn private_draft(path: &Path, text: &str) -> std::io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut draft = NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().sync_all().map(|()| draft)
}

impl Directory {
    pub fn create(path: &Path, authority: &Authority) -> Result<()> {
        let key_file = path.join(KEY_FILE);
        let write = || {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            private_draft(&key_file, &authority.to_text())?.persist_noclobber(&key_file)?;
            File::options().append(true).create(true).open(path.join(ISSUED_FILE))?;
            File::open(path)?.sync_all()
        };
        match write() {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && key_file.exists() => {
                bail!("{} has an authority already, which is kept; name another directory", path.display())
            }
            outcome => outcome.with_context(|| format!("cannot write {}", key_file.display())),
        }
    }

    pub fn open(path: &Path) -> Result<Directory> {
        let (key_file, issued_file) = (path.join(KEY_FILE), path.join(ISSUED_FILE));
        let lock = match File::open(&key_file).and_then(|file| file.lock().map(|()| file)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                bail!("{} has no authority; make one with `rift-kvctl ca init`", path.display())
            }
            outcome => outcome.with_context(|| format!("cannot read {}", key_file.display()))?,
        };
        let authority = Authority::parse(&text_file::read(&key_file)?)
            .map_err(|error| anyhow!("{} is not an authority's key: {error}", key_file.display()))?;
        let text = text_file::read(&issued_file)?;
        let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
        let read = |(number, line)| {
            Certificate::from_openssh(line)
                .with_context(|| format!("{}: line {number}", issued_file.display()))
        };
        let issued = lines.map(read).collect::<Result<_>>()?;
        Ok(Directory { authority, issued, issued_file, _lock: lock })
    }

    /// Every certificate that was issued under a name, oldest first. Each has a key of its own.
    pub fn issued_to<'a>(&'a self, name: &'a str) -> impl DoubleEndedIterator<Item = &'a Certificate> {
        self.issued.iter().filter(move |certificate| certificate.name() == name)
    }

    pub fn record(&self, certificate: &Certificate) -> Result<()> {
        let append = || {
            let mut file = OpenOptions::new().append(true).open(&self.issued_file)?;
            // An editor may have left the last line without its end.
            file.write_all(format!("\n{}\n", certificate.to_openssh()).as_bytes())?;
            file.sync_all()
        };
        append().with_context(|| format!("cannot write {}", self.issued_file.display()))
    }
}
