//! The value of a put, and files named on the command line, where `-` is standard input.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rift_kv_text::text_file;

use crate::args::Content;
use crate::output;

/// The most bytes in the value of a table entry.
pub const MAX_TABLE_VALUE: usize = 1 << 20;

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
///
/// With no value given and nothing on standard input, it is empty. That is also how an unset variable or a
/// failed command in a pipeline looks, so it is refused if `replaces_a_value`.
pub fn value(
    content: Content,
    limit: usize,
    cure: &str,
    replaces_a_value: impl FnOnce() -> rift_kv_client::Result<bool>,
) -> Result<Vec<u8>> {
    let read = |file: &Path| {
        read(file, limit as u64).map_err(|error| {
            let is_too_large = error
                .downcast_ref()
                .is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::FileTooLarge);
            if is_too_large { anyhow!("{error:#}; {cure}") } else { error }
        })
    };
    let implied = match content {
        Content { file: Some(file), .. } => return read(&file),
        Content { hex: Some(bytes), .. } => return Ok(bytes.into()),
        Content { value: Some(text), .. } => {
            if Path::new(&text).is_file() {
                output::remark(format_args!(
                    "the value is the text {text:?}; to publish what that file holds, use --file"
                ));
            }
            return Ok(text.into_vec());
        }
        _ if is_stdin_the_value()? => read(Path::new("-"))?,
        _ => Vec::new(),
    };
    if implied.is_empty() {
        let may_blank = match replaces_a_value() {
            Err(error) if matches!(error.reason(), Some("permission-denied" | "not-held")) => true,
            answer => answer?,
        };
        ensure!(
            !may_blank,
            "no value is given, and standard input has none, so nothing was changed; to replace the present \
             value with an empty one, give '' as the value"
        );
    }
    Ok(implied)
}

/// Whether standard input is a pipe or a file. Some shells and ssh servers make their pipes from sockets.
fn is_stdin_the_value() -> Result<bool> {
    let mut stdin = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let kind = stdin.metadata()?.file_type();
    ensure!(
        !kind.is_file() || stdin.stream_position()? == 0,
        "no value is given, and standard input is a file that is partly read, as in a `while read` loop; give \
         '' for an empty value, or `--file -` for the rest of the file"
    );
    Ok(kind.is_file() || kind.is_fifo() || kind.is_socket())
}

pub fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}
