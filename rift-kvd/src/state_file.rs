//! Writing the small files in the state directory.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// The most that is ever read of such a file.
const MAX_PADDED: u64 = 1 << 24;

/// Makes a file of one line. A crash leaves the whole of the old file or of the new one.
pub fn replace(path: &Path, line: &str) -> std::io::Result<()> {
    let dir = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(dir)?;
    writeln!(file, "{line}")?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(dir)?.sync_all()
}

/// For a file that is rewritten often and is of no use after a reboot. It stays in place and is not synced, so the
/// disk sees one write in half a minute.
pub fn overwrite(path: &Path, line: &str) -> std::io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(false).mode(0o600).open(path)?;
    // One write that covers all the old content, so that a kill leaves no mixture.
    let mut bytes = Vec::from(line);
    bytes.resize(bytes.len().max(file.metadata()?.len().min(MAX_PADDED) as usize), b' ');
    file.write_all(&bytes)
}
