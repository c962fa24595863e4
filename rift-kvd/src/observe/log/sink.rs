//! Where log lines go. A write may block, so only the log's own thread makes one.

use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixDatagram;

use anyhow::{Context, Result};

use super::record::Record;
use crate::config::LogFormat;

const JOURNAL_SOCKET: &str = "/run/systemd/journal/socket";

/// Every format starts from one [`Record`], so that nothing reaches any of them unescaped.
pub(super) enum Sink {
    Text,
    Json,
    /// Not `tracing-journald`, which as of 0.3.2 blocks the thread that logs while the journal is full,
    /// hides a failed send, escapes nothing, and leaves the fields out of the line that `journalctl` shows.
    Journal(UnixDatagram),
}

impl Sink {
    pub fn open(format: LogFormat) -> Result<Sink> {
        Ok(match format {
            LogFormat::Text => Sink::Text,
            LogFormat::Json => Sink::Json,
            LogFormat::Journald => Sink::journal()
                .with_context(|| format!("log.format is journald, but {JOURNAL_SOCKET} does not answer"))?,
            LogFormat::Auto if stderr_is_journal() => Sink::journal().unwrap_or(Sink::Text),
            LogFormat::Auto => Sink::Text,
        })
    }

    fn journal() -> io::Result<Sink> {
        // Connecting finds a journal even while it is full. Each entry is still sent to the path, since a
        // journal that restarts may have a new socket.
        UnixDatagram::unbound()?.connect(JOURNAL_SOCKET)?;
        Ok(Sink::Journal(UnixDatagram::unbound()?))
    }

    /// What the journal refuses goes to standard error.
    pub fn write(&self, record: &Record) -> io::Result<()> {
        let line = match self {
            Sink::Journal(socket) if send_entry(socket, &record.journal_entry()).is_ok() => return Ok(()),
            Sink::Journal(_) | Sink::Text => record.text(),
            Sink::Json => record.json(),
        };
        io::stderr().write_all(line.as_bytes())
    }
}

fn send_entry(socket: &UnixDatagram, entry: &str) -> io::Result<usize> {
    loop {
        match socket.send_to(entry.as_bytes(), JOURNAL_SOCKET) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

/// The variable alone may have been inherited by a program whose output goes elsewhere (systemd.exec(5)).
fn stderr_is_journal() -> bool {
    let stderr = nix::sys::stat::fstat(io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}
