//! Writing the small files in the state directory.

use std::fs::File;
use std::io::Write;
use std::path::Path;

/// Makes a file of one line. A crash leaves the whole of the old file or of the new one.
pub fn replace(path: &Path, line: &str) -> std::io::Result<()> {
    let dir = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(dir)?;
    writeln!(file, "{line}")?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(dir)?.sync_all()
}
