//! The protocol's hot paths, without sockets: `cargo bench -p rift-kv-tests --bench micro`.
//!
//! Times drift from run to run, so it ends with the ratios between cases that ought to cost the same.

mod codec;
#[path = "../../../proto/tests/properties/pair.rs"]
mod pair;
mod reads;
mod store;
mod suite;
mod targets;
mod updates;

fn main() {
    let mut suite = suite::Suite::new();
    codec::run(&mut suite);
    updates::selection(&mut suite);
    updates::one_key(&mut suite);
    targets::run(&mut suite);
    reads::run(&mut suite);
    suite.finish();
}
