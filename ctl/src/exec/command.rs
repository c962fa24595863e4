//! One run of a shell command.

use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, PipeWriter, Read, Seek, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use rustix::fs::{MemfdFlags, memfd_create};

use super::supervisor::{self, Busy, Ending};

/// How much of the end of its output is kept as a command's last words.
const TAIL_BYTES: usize = 400;
/// How long to wait for the rest of that output. A child that the command has left may keep the pipes open for good.
const OUTPUT_PATIENCE: Duration = Duration::from_millis(200);

pub struct Shell<'a> {
    pub script: &'a OsStr,
    pub timeout: Duration,
}

pub struct Failure {
    how: String,
    last_words: String,
}

impl Failure {
    /// What follows "the command" in a sentence.
    pub fn how(&self) -> &str {
        &self.how
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let colon = if self.last_words.is_empty() { "" } else { ": " };
        write!(f, "{}{colon}{}", self.how, self.last_words)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        Failure { how: format!("could not be run ({error})"), last_words: String::new() }
    }
}

impl Shell<'_> {
    pub fn command(&self) -> Command {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(self.script).stdin(Stdio::null());
        command
    }

    /// Runs it with this on standard input.
    pub fn run_on(&self, input: &[u8], busy: &Busy) -> Result<(), Failure> {
        let mut command = self.command();
        command.stdin(memory_file(input, MemfdFlags::CLOEXEC)?);
        self.run(command, busy)
    }

    /// Runs it with a `variable` that names a file of this `content`, and keeps its last words.
    pub fn run_with_file(
        &self,
        mut command: Command,
        variable: &str,
        content: &[u8],
        busy: &Busy,
    ) -> Result<(), Failure> {
        let file = memory_file(content, MemfdFlags::empty())?;
        command.env(variable, format!("/dev/fd/{}", file.as_raw_fd()));
        let (open, closed) = mpsc::channel();
        let tails = [Tail::default(), Tail::default()];
        command.stderr(tails[0].relay_to(io::stderr(), open.clone())?);
        command.stdout(tails[1].relay_to(io::stdout(), open)?);
        let outcome = self.run(command, busy);
        _ = closed.recv_timeout(OUTPUT_PATIENCE);
        let last_words = || tails.iter().map(Tail::words).find(|words| !words.is_empty());
        outcome.map_err(|failure| Failure { last_words: last_words().unwrap_or_default(), ..failure })
    }

    fn run(&self, command: Command, busy: &Busy) -> Result<(), Failure> {
        let how = match supervisor::run(command, self.timeout, busy)? {
            Ending::Exited(status) if status.success() => return Ok(()),
            Ending::Exited(status) => format!("failed ({status})"),
            Ending::TimedOut => format!("timed out after {}", humantime::format_duration(self.timeout)),
            Ending::Stopped => "was stopped".into(),
        };
        Err(Failure { how, last_words: String::new() })
    }
}

/// A pipe would not do, since writing to it would block if the command did not read.
fn memory_file(content: &[u8], flags: MemfdFlags) -> io::Result<File> {
    let mut file = File::from(memfd_create("entries", flags)?);
    file.write_all(content).and_then(|()| file.rewind()).map(|()| file)
}

/// The end of what a command has written to one stream.
#[derive(Clone, Default)]
struct Tail(Arc<Mutex<Vec<u8>>>);

impl Tail {
    /// Copies a pipe to `stream` until all its writers have closed it, and then drops `open`.
    fn relay_to(&self, stream: impl AsFd, open: mpsc::Sender<()>) -> io::Result<PipeWriter> {
        let (mut reader, writer) = io::pipe()?;
        let (tail, mut stream) = (self.clone(), File::from(stream.as_fd().try_clone_to_owned()?));
        thread::Builder::new().name("output".into()).spawn(move || {
            let (_open, mut buffer) = (open, vec![0; 64 << 10]);
            loop {
                match reader.read(&mut buffer) {
                    Ok(len @ 1..) => {
                        tail.add(&buffer[..len]);
                        // The command matters more than its output.
                        _ = stream.write_all(&buffer[..len]);
                    }
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    _ => break,
                }
            }
        })?;
        Ok(writer)
    }

    fn add(&self, bytes: &[u8]) {
        let mut tail = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend(bytes);
        let excess = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..excess);
    }

    /// On one line.
    fn words(&self) -> String {
        let tail = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Vec::from_iter(String::from_utf8_lossy(&tail).split_whitespace()).join(" ")
    }
}
