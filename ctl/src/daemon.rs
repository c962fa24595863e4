//! The connection to the local daemon.

use std::path::Path;
use std::time::Duration;

use rift_kv_client::{Client, Error};

use crate::output;

/// How long to wait for a reply. It is far longer than a slow disk takes to sync a batch, so only a stuck
/// daemon exceeds it.
pub const REPLY_TIMEOUT: Duration = Duration::from_secs(60);

pub fn connect(socket: &Path) -> Result<Client, Error> {
    let mut client = Client::connect(socket)?;
    client.set_timeout(Some(REPLY_TIMEOUT))?;
    Ok(client)
}

/// Whether asking again may help, since the daemon is away or not ready.
pub fn may_pass(error: &Error) -> bool {
    error.is_disconnected() || matches!(error, Error::TimedOut) || error.reason() == Some("unavailable")
}

/// For a command that outlasts the daemon, when that has gone or come.
pub fn remark_on_presence(is_back: bool) {
    output::remark(match is_back {
        true => "the daemon is back",
        false => "the daemon is away or catching up; the last entries stay in force",
    });
}
