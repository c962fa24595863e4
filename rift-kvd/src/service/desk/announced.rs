//! Where in the table other nodes announce entries of their own.
//!
//! A node that loses all its neighbours loses those entries too. A list without them would pass for their deletion, so
//! the desk gives none there. That must also hold after a restart, which the clients outlive.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::background_file::BackgroundFile;
use crate::engine::{Contact, Views};

/// With more first segments than this, the whole table counts.
const MAX_SEGMENTS: usize = 256;
/// A parent that fails may withdraw the entries before it is gone itself. So they count for this long after they go.
const MEMORY: Duration = Duration::from_secs(60);

pub struct Announced {
    /// How those names begin: the first segment, and the slash after it if there is one. Each has the time when
    /// it was last seen.
    beginnings: BTreeMap<String, Instant>,
    file: BackgroundFile<Vec<String>>,
}

impl Announced {
    pub fn open(state_dir: &Path) -> Announced {
        let (file, stored) =
            BackgroundFile::<Vec<String>>::open(state_dir, "announced", "prefixes of other nodes");
        Announced { beginnings: stored.into_iter().map(|it| (it, Instant::now())).collect(), file }
    }

    pub fn follow(&mut self, Views { table, holding, .. }: &Views) {
        if holding.contact != Contact::InTouch {
            return;
        }
        let first_from =
            |start: &str| table.next_name_of_others(start).and_then(|name| name.split_inclusive('/').next());
        // `0` is the character after `/`.
        let after = |last: &str| last.strip_suffix('/').map_or(format!("{last}\0"), |it| format!("{it}0"));
        let found = std::iter::successors(first_from(""), |last| first_from(&after(last)));
        let now = Instant::now();
        self.beginnings.retain(|_, seen| now - *seen < MEMORY);
        self.beginnings.extend(found.take(MAX_SEGMENTS + 1).map(|it| (it.into(), now)));
        if self.beginnings.len() > MAX_SEGMENTS {
            self.beginnings = [(String::new(), now)].into();
        }
        self.file.set(self.beginnings.keys().cloned().collect());
    }

    /// Whether any such name may begin with these bytes.
    pub fn has_any(&self, start: &str) -> bool {
        let is_folder = |it: &str| it.is_empty() || it.ends_with('/');
        self.beginnings.keys().any(|it| it.starts_with(start) || is_folder(it) && start.starts_with(it))
    }
}
