//! Real daemons on real kernel interfaces. Each test has a user namespace to itself.

mod addressing;
mod authentication;
mod fabric;
mod flooding;
mod interfaces;
mod lifecycle;
mod load;
mod problems;
mod recipes;
mod rejection;
mod routed;
mod topologies;
