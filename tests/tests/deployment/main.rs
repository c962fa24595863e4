//! What is shipped besides the programs: the unit, the examples, the alerts and the package's scripts.

mod alerts;
mod examples;
mod package;
mod unit;

use std::fs;
use std::path::{Path, PathBuf};

use rift_kv_tests::process::{is_installed, skip};

/// A file of the project, by its path from the root.
fn shipped(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(shipped(path)).unwrap_or_else(|error| panic!("cannot read {path}: {error}"))
}

/// Says that the test is skipped if the program is absent.
#[track_caller]
fn lacks(program: &str) -> bool {
    let absent = !is_installed(program);
    if absent {
        skip(&format!("{program} is not installed"));
    }
    absent
}
