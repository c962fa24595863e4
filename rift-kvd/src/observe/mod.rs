//! What an operator sees of the daemon: the log, metrics and problems.

pub mod count;
pub mod log;
pub mod metrics;
pub mod problems;
pub mod turns;
