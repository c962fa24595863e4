//! Where log lines go. A write may block, so only the log's own thread writes.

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
    /// The journal's socket. The crate `tracing-journald` is not used. As of 0.3.2 it blocks the thread that
    /// logs while the journal is full, hides a failed send, escapes nothing, and leaves the fields out of the
    /// line that `journalctl` shows.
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
        // Check that the journal is there by connecting, which works even while it is full. The connection is
        // not kept: a journal that restarts may have a new socket, so each entry is sent to the path.
        UnixDatagram::unbound()?.connect(JOURNAL_SOCKET)?;
        Ok(Sink::Journal(UnixDatagram::unbound()?))
    }

    /// Writes one record. If the journal refuses it, it goes to standard error.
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

/// Whether standard error leads to the journal. It is not enough that `JOURNAL_STREAM` is set, since a
/// program whose output goes elsewhere may inherit it (systemd.exec(5)).
fn stderr_is_journal() -> bool {
    let stderr = nix::sys::stat::fstat(io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}
