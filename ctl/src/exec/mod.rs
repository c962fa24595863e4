//! Running a shell command when entries change: `watch --exec`, and the commands of `table sync`.
//!
//! Names and values come from the network. They reach a command only as JSON in a file, never in its command line or
//! its environment.

mod command;
mod pace;
mod startup;
mod supervisor;
mod watch;

pub use command::{Failure, Shell};
pub use pace::{Backoff, LONGEST_BURST, Pace, QUIET};
pub use startup::{POLL_INTERVAL, Startup};
pub use supervisor::{Busy, busy, supervise};
pub use watch::watch;
