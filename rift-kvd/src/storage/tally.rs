//! Notices commits that the state file has lost.
//!
//! SQLite treats damage in its log as the end of the log, and silently drops the commits after it. So the
//! commits are counted twice: in the state file, and in a small file beside it. If the first count is the
//! lower, commits were lost.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::format::checksum;
use super::with_suffix;

pub(super) struct Tally {
    state_file: PathBuf,
    file: Option<File>,
    /// How many commits the small file has counted, or `None` if it is damaged.
    acknowledged: Option<i64>,
    loss: Option<Loss>,
}

/// Lost commits. They are noted in a file of their own, and reported until the operator removes that, even
/// across restarts.
struct Loss {
    what: String,
    is_noted: bool,
}

impl Tally {
    /// Reads the count, and any note of a loss. It writes nothing.
    pub fn read(state_file: &Path) -> Tally {
        let acknowledged = match fs::read_to_string(with_suffix(state_file, "-commits")) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Some(0),
            Ok(text) if text.is_empty() => Some(0),
            text => text.ok().and_then(|text| text.get(..20)?.parse().ok().filter(|&it| line(it) == text)),
        };
        let note = fs::read_to_string(with_suffix(state_file, "-lost")).ok();
        let loss = note.map(|what| Loss { what: what.trim().into(), is_noted: true });
        Tally { state_file: state_file.into(), file: None, acknowledged, loss }
    }

    /// Compares the count with the number of commits that the state file has, and remembers any loss.
    pub fn compare(&mut self, commits: i64) {
        let what = match self.acknowledged.replace(commits) {
            Some(acknowledged) if acknowledged <= commits => return,
            Some(acknowledged) => {
                format!("has lost the last {} of its {acknowledged} commits", acknowledged - commits)
            }
            None => "may have lost commits, since their count beside it is damaged".into(),
        };
        self.loss = Some(Loss { what, is_noted: false });
    }

    /// Writes the note about any loss, and then sets the count to what the state file has.
    pub fn open(&mut self) -> io::Result<()> {
        let create = |suffix| {
            let path = with_suffix(&self.state_file, suffix);
            File::options().write(true).create(true).truncate(false).mode(0o600).open(path)
        };
        let fill = |mut file: &File, text: String| {
            file.write_all(text.as_bytes())?;
            file.set_len(text.len() as u64)?;
            file.sync_all()
        };
        if let Some(loss) = self.loss.as_mut().filter(|loss| !loss.is_noted) {
            fill(&create("-lost")?, format!("{}\n", loss.what))?;
            loss.is_noted = true;
        }
        let file = create("-commits")?;
        fill(&file, line(self.acknowledged.unwrap_or(0)))?;
        self.file = Some(file);
        Ok(())
    }

    /// Writes the new count. It is not synced, which would double the time of a commit. A count that lags
    /// behind raises no false alarm.
    pub fn count(&mut self, commits: i64) -> io::Result<()> {
        self.acknowledged = Some(commits);
        self.file.iter().try_for_each(|file| file.write_all_at(line(commits).as_bytes(), 0))
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.iter().try_for_each(File::sync_data)
    }

    /// The message for the operator, if commits were lost and the note has not been removed.
    pub fn loss(&mut self) -> Option<String> {
        let note = || with_suffix(&self.state_file, "-lost");
        self.loss.take_if(|loss| loss.is_noted && !note().exists());
        let what = &self.loss.as_ref()?.what;
        Some(format!(
            "{} {what}: keys may be missing, out of date, or back after a delete. Publish them again or \
             restore a backup, then remove {}",
            self.state_file.display(),
            note().display()
        ))
    }
}

fn line(commits: i64) -> String {
    format!("{commits:020} {:08x}\n", checksum(&[commits], &[]))
}
