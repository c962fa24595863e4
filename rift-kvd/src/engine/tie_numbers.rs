//! The file that remembers which North TIE numbers this node has used.
//!
//! Losing it loses no key. It only lets a deleted key come back above a router that was down meanwhile.

use rift_proto::UsedTieNumbers;
use tracing::warn;

use super::background_file::BackgroundFile;
use crate::state_file;
use crate::storage::StateDir;

const FILE_NAME: &str = "tie_numbers.json";

pub struct TieNumberFile {
    file: BackgroundFile<UsedTieNumbers>,
    latest: UsedTieNumbers,
}

impl TieNumberFile {
    pub fn open(state_dir: &StateDir) -> TieNumberFile {
        let file = BackgroundFile::new(state_dir.path().join(FILE_NAME), "tie-numbers", state_file::replace);
        let latest = file.read().unwrap_or_else(|error| {
            warn!(error = format!("{error:#}"), "starting without the TIE numbers of the last run");
            None
        });
        TieNumberFile { file, latest: latest.unwrap_or_default() }
    }

    pub fn numbers(&self) -> &UsedTieNumbers {
        &self.latest
    }

    /// Has them written, if they have changed.
    pub fn update(&mut self, numbers: UsedTieNumbers) {
        if numbers != self.latest {
            self.file.set(numbers.clone());
            self.latest = numbers;
        }
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        self.file.failure()
    }

    /// Waits for the last write.
    pub fn close(&mut self) {
        self.file.close();
    }
}
