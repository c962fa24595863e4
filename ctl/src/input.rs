//! Files named on the command line, where `-` is standard input.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use rift_kv_text::text_file;

use crate::args::Content;
use crate::output;

pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    if path == "-" {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", name(path)))?))
}

pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    text_file::read_at_most(open(path)?, limit).with_context(|| format!("cannot read {}", name(path)))
}

/// The value for a put. `cure` is the advice to give if a file is longer than `limit`.
pub fn value(content: Content, limit: usize, cure: &str) -> Result<Vec<u8>> {
    match content {
        Content { file: Some(file), .. } => read(&file, limit as u64).map_err(|error| {
            let is_too_large = error
                .downcast_ref()
                .is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::FileTooLarge);
            if is_too_large { anyhow!("{error:#}; {cure}") } else { error }
        }),
        Content { hex: Some(bytes), .. } => Ok(bytes.into()),
        Content { value: Some(text), .. } => Ok(text.into_vec()),
        _ => {
            if is_stdin_redirected() {
                output::remark("no value is given, so it is empty; `--file -` takes it from standard input");
            }
            Ok(Vec::new())
        }
    }
}

fn is_stdin_redirected() -> bool {
    let metadata = io::stdin().as_fd().try_clone_to_owned().and_then(|stdin| File::from(stdin).metadata());
    metadata.is_ok_and(|stdin| stdin.is_file() || stdin.file_type().is_fifo())
}

pub fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}
