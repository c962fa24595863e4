//! What an operator sees of the daemon.

pub mod count;
pub mod log;
pub mod metrics;
pub mod problems;
pub mod turns;
