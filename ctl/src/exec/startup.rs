//! The wait until the daemon is there, and has had time to learn the fabric's entries. One that has just started has
//! few, and acting on those alone would undo what the missing ones had set up.

use std::time::{Duration, Instant};

use rift_kv_client::{Client, Error};

use crate::daemon::may_pass;
use crate::output;

/// How long after its first adjacency a converged node is taken to have heard of everything. A mirror waits as long.
const SETTLING_SECONDS: u64 = 3;
/// How long after its start a node's entries are used even if it has not converged.
const PATIENCE_SECONDS: u64 = 60;
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Startup {
    is_over: bool,
    first_asked: Option<Instant>,
    has_told_of_absence: bool,
    has_told_of_wait: bool,
}

impl Startup {
    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// Asks the daemon, unless the wait is already over, and returns whether it is.
    pub fn advance(&mut self, client: &mut Client) -> Result<bool, Error> {
        if self.is_over {
            return Ok(true);
        }
        let (status, links) = (client.status()?, client.neighbors()?);
        let has_settled =
            status.converged && links.iter().any(|link| link.up_seconds >= Some(SETTLING_SECONDS));
        self.is_over = has_settled || links.is_empty() || status.uptime_seconds >= PATIENCE_SECONDS;
        let is_long =
            self.first_asked.get_or_insert_with(Instant::now).elapsed().as_secs() > SETTLING_SECONDS;
        if !self.is_over && is_long && !std::mem::replace(&mut self.has_told_of_wait, true) {
            output::remark("waiting for the node to converge, until a minute after its start at most");
        }
        Ok(self.is_over)
    }

    /// Passes on an error that waiting will not cure.
    pub fn endure(&mut self, error: Error) -> Result<(), Error> {
        if !may_pass(&error) {
            return Err(error);
        }
        if !std::mem::replace(&mut self.has_told_of_absence, true) {
            output::remark(format_args!("{error}; waiting for it"));
        }
        Ok(())
    }
}
