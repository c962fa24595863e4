//! The example rules for Prometheus.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::process::Command;

use rift_kv_tests::daemon::{Config, DEADLINE, Daemon, loopback_address, wait_until};
use rift_kv_tests::process::output_of;

use crate::{lacks, read, shipped};

const RULES: &str = "etc/prometheus/alerts.yml";
const RULE_TESTS: &str = "etc/prometheus/alerts.test.yml";

fn words_starting<'a>(prefix: &str, text: &'a str) -> BTreeSet<&'a str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with(prefix)).collect()
}

/// The lines that carry a value.
fn samples(address: SocketAddr) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect()
}

#[test]
fn the_rules_pass_their_unit_tests() {
    if lacks("promtool") {
        return;
    }
    output_of(Command::new("promtool").args(["check", "rules"]).arg(shipped(RULES)));
    output_of(Command::new("promtool").args(["test", "rules"]).arg(shipped(RULE_TESTS)));
}

#[test]
fn every_alert_is_tested_and_documented() {
    let rules = read(RULES);
    let alerts = words_starting("RiftKvd", &rules);
    assert!(!alerts.is_empty());
    for file in [RULE_TESTS, "docs/operations.md"] {
        assert_eq!(words_starting("RiftKvd", &read(file)), alerts, "{file}");
    }
}

#[test]
fn every_metric_in_a_rule_is_exported() {
    let (metrics, local) = (loopback_address(), loopback_address());
    let peer = UdpSocket::bind(loopback_address()).unwrap();
    let config = Config::leaf("leaf", 1).unicast(local, peer.local_addr().unwrap());
    let _daemon = Daemon::new(config.with(&format!("metrics.listen = '{metrics}'"))).started();
    // Drops have no sample before the first.
    peer.send_to(b"not a RIFT packet", local).unwrap();
    wait_until("a dropped packet", || samples(metrics).contains("reason="));

    let (rules, samples) = (read(RULES), samples(metrics));
    let (named, exported) = (words_starting("rift_kvd_", &rules), words_starting("rift_kvd_", &samples));
    assert!(!named.is_empty());
    assert!(named.is_subset(&exported), "not exported: {:?}", &named - &exported);
}
