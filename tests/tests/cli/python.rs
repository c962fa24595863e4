//! Runs the Python client's own tests.

use std::process::Command;

use rift_kv_tests::daemon::{Launcher, binary};
use rift_kv_tests::process::{is_installed, skip};

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../client/python");

pub fn is_available() -> bool {
    let found = is_installed("python3");
    if !found {
        skip("python3 is not installed");
    }
    found
}

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Launcher::default().command("python3");
    command.current_dir(PACKAGE).env("PYTHONPATH", PACKAGE).arg("-B").args(arguments);
    command
}

#[test]
fn its_unit_tests_pass() {
    if is_available() {
        let mut unittest = command(&["-m", "unittest", "discover", "tests"]);
        let output = unittest.env("RIFT_KVD", binary("rift-kvd")).output().unwrap();
        let report = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && !report.contains("Ran 0 tests"), "{report}");
    }
}
