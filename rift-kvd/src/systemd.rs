//! Tells a service manager how the daemon is doing. Without one, none of this does anything.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Once;
use std::time::Duration;
use std::{env, io};

use rift_proto::Time;
use sd_notify::NotifyState;

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

pub fn reloading() {
    // `Type=notify-reload` tells this reload from an earlier one by the time.
    match NotifyState::monotonic_usec_now() {
        Ok(now) => notify(&[NotifyState::Reloading, now]),
        Err(_) => notify(&[NotifyState::Reloading]),
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState]) {
    static WARNING: Once = Once::new();
    if let Some(socket) = env::var_os("NOTIFY_SOCKET").filter(|socket| !socket.is_empty())
        && let Err(error) = send(&socket, states)
    {
        WARNING.call_once(|| tracing::warn!(%error, ?socket, "cannot notify the service manager"));
    }
}

/// `sd_notify::notify` would take an abstract address, which starts with `@`, for a path.
fn send(socket: &OsStr, states: &[NotifyState]) -> io::Result<()> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(socket),
    };
    let message: String = states.iter().map(|state| format!("{state}\n")).collect();
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address?).map(drop)
}

/// Driven by the engine task, so that it vouches for the work that matters.
pub struct Watchdog {
    period: Duration,
    due: Time,
}

impl Watchdog {
    pub fn from_environment() -> Watchdog {
        match sd_notify::watchdog_enabled() {
            // sd_watchdog_enabled(3) recommends half the timeout.
            Some(timeout) if !timeout.is_zero() => Watchdog { period: timeout / 2, due: Time::ZERO },
            _ => Watchdog { period: Duration::MAX, due: Time::NEVER },
        }
    }

    pub fn poll_timeout(&self) -> Time {
        self.due
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.due <= now {
            self.due = now + self.period;
            notify(&[NotifyState::Watchdog]);
        }
    }
}
