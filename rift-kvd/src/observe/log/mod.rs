//! The log, as text, JSON or journal entries.

mod events;
mod record;
mod throttle;

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::time::SystemTime;

use anyhow::{Context, Result};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{self, SubscriberExt};
use tracing_subscriber::{Layer, Registry, reload};

use crate::config::{LogConfig, LogFormat};
pub use events::EventLog;
use record::Record;
pub use throttle::Throttle;

const JOURNAL_SOCKET: &str = "/run/systemd/journal/socket";

/// Changes the level of a running log.
pub struct LevelHandle(reload::Handle<LevelFilter, Registry>);

impl LevelHandle {
    pub fn set(&self, level: LevelFilter) {
        // This fails only if the subscriber is gone, and it lasts as long as the process.
        _ = self.0.reload(level);
    }
}

pub fn init(config: LogConfig) -> Result<LevelHandle> {
    let sink = match config.format {
        LogFormat::Text => Sink::Text,
        LogFormat::Json => Sink::Json,
        LogFormat::Journald => Sink::journal()
            .with_context(|| format!("log.format is journald, but {JOURNAL_SOCKET} does not answer"))?,
        LogFormat::Auto if stderr_is_journal() => Sink::journal().unwrap_or(Sink::Text),
        LogFormat::Auto => Sink::Text,
    };
    let (level, handle) = reload::Layer::new(config.level);
    tracing::subscriber::set_global_default(Registry::default().with(level).with(sink))?;
    Ok(LevelHandle(handle))
}

/// Reports why the program ends: in the log if there is one.
pub fn fatal(error: &anyhow::Error) {
    if tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{error:#}");
    } else {
        _ = writeln!(io::stderr(), "rift-kvd: {error:#}");
    }
}

/// The variable alone may have been inherited by a program whose output goes elsewhere (systemd.exec(5)).
fn stderr_is_journal() -> bool {
    let stderr = nix::sys::stat::fstat(io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}

/// Every format starts from one [`Record`], so that nothing reaches any of them unescaped.
enum Sink {
    Text,
    Json,
    Journal(UnixDatagram),
}

impl Sink {
    fn journal() -> io::Result<Sink> {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        // The journal ignores an empty entry.
        socket.send_to(&[], JOURNAL_SOCKET)?;
        Ok(Sink::Journal(socket))
    }
}

impl<S: Subscriber> Layer<S> for Sink {
    fn on_event(&self, event: &Event, _: layer::Context<S>) {
        let record = Record::of(event);
        let line = match self {
            Sink::Journal(socket)
                if socket.send_to(record.journal_entry().as_bytes(), JOURNAL_SOCKET).is_ok() =>
            {
                return;
            }
            Sink::Journal(_) | Sink::Text => record.text(SystemTime::now()),
            Sink::Json => record.json(SystemTime::now()),
        };
        // A log that cannot be written is no reason to stop.
        _ = io::stderr().write_all(line.as_bytes());
    }
}
