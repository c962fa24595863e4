//! Harnesses for the tests and benchmarks of rift-kvd.
