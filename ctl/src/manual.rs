//! Shell completions and man pages, both made from the definition of the command line.

use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::args::Args;
use crate::output::Output;

pub fn completions(shell: clap_complete::Shell, out: &mut Output) -> Result<()> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Args::command(), "rift-kvctl", &mut script);
    out.raw(&script)
}

pub fn write_pages(directory: &Path) -> Result<()> {
    std::fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(Args::command(), directory))
        .with_context(|| format!("cannot write to {}", directory.display()))
}
