//! The benchmark still runs, at a size that says nothing about speed.

use rift_kv_tests::daemon::binary;
use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::{Launcher, output_of};
use tempfile::NamedTempFile;

#[test]
fn every_measure_gives_a_figure() {
    let Some(_lab) = Lab::or_skip_without(&["nft"]) else { return };
    let chart = NamedTempFile::new().unwrap();
    let mut bench = Launcher::default().command(env!("CARGO_BIN_EXE_bench"));
    bench.args(["--keys=1000", "--rounds=1", "--only=north,south,floor,redis"]);
    let tables = output_of(bench.arg("--daemon").arg(binary("rift-kvd")).arg("--chart").arg(chart.path()));
    for row in [
        "| Latency of one update, p50 | north |",
        "| Latency with 5% loss, p99 | south |",
        "| Sixteen leaves through a policer, packets dropped | north |",
        "| Floor |",
        "| HTTP: memory for 10,000 waiting queries | south |",
        "| Hubs: events when one of the two dies | south | under 1 events | 0 ",
        "| Table: reply to a put with `retain: fabric`, p50 | south |",
        "| Table: one update with credentials, p50 | south |",
        "| Small update to a ToF with 24 readers, p99 | north |",
        "| One `delete` of all the keys | south |",
        "| Table: one value of 1 MiB | south |",
        "| Table: traffic to a leaf that holds 1 tenant of 100 | south |",
        "| Table: reply to a put with `retain: fabric`, p50 | south | at most 1.5 × `disk` |",
        "stored on every node of a Clos | south |",
    ] {
        assert!(tables.contains(row), "{tables}");
    }
    assert!(std::fs::read_to_string(chart).unwrap().contains("rift-kvd south"));
}

#[test]
fn a_baseline_is_measured_beside_the_daemon() {
    let Some(_lab) = Lab::or_skip() else { return };
    let mut bench = Launcher::default().command(env!("CARGO_BIN_EXE_bench"));
    bench.args(["latency", "large-batch", "--keys=1000", "--rounds=1", "--only=north"]);
    let tables =
        output_of(bench.arg("--daemon").arg(binary("rift-kvd")).arg("--baseline").arg(binary("rift-kvd")));
    for measure in ["Latency of one update, p50", "One `put_many` of a tenth of the keys"] {
        assert!(tables.contains(&format!("| {measure} | rift-kvd north |")), "{tables}");
    }
}
