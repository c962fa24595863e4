//! Harnesses for the tests and benchmarks of rift-kvd.

pub mod daemon;
pub mod netns;
pub mod process;
pub mod sim;
mod wait;
