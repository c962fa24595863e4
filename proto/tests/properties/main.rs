//! Properties that hold for any input. The seed is fixed, so a failure repeats.

mod codec;
mod packing;
mod pair;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(9692), failure_persistence: None, ..Config::default() }
}
