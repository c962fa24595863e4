//! The Prometheus endpoint.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;

use rift_kv_client::{Filter, PutOptions};
use rift_kv_tests::daemon::{Config, DEADLINE, Daemon, Fabric, loopback_address, wait_eq};
use rift_kv_tests::process::{is_installed, skip};

use crate::{KEY, converged, leaf, pair};

fn serving_at(address: SocketAddr) -> Config {
    leaf().with(&format!("metrics.listen = '{address}'"))
}

fn request(address: SocketAddr, request: &[u8]) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.write_all(request).unwrap();
    let mut response = String::new();
    // After a refused request the connection may be reset.
    _ = stream.read_to_string(&mut response);
    response
}

pub fn scrape(address: SocketAddr) -> String {
    request(address, b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
}

pub fn sample(address: SocketAddr, series: &str) -> Option<f64> {
    let start = format!("rift_kvd_{series} ");
    scrape(address).lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

#[test]
fn they_follow_the_state_of_the_node() {
    let address = loopback_address();
    let [leaf, mut tof] = converged(pair(serving_at(address)));
    let link = format!("interface=\"{}\"", leaf.neighbors()[0].interface);
    let three_way = format!("adjacency_state{{{link},state=\"three-way\"}}");
    let _watcher = leaf.watch(&Filter::all());
    leaf.client().put(KEY, "a", &PutOptions::north()).unwrap();
    tof.wait_for_values(KEY, &["a"]);
    for series in [&three_way, "converged", "published_keys", "watches", "entries{direction=\"north\"}"] {
        assert_eq!(sample(address, series), Some(1.0), "{series}");
    }
    for series in [
        "packets_sent_total{type=\"tie\"}",
        "packets_received_total{type=\"lie\"}",
        "lsdb_bytes",
        "storage_commit_seconds_count",
    ] {
        assert!(sample(address, series) > Some(0.0), "{series}");
    }
    wait_eq("an empty queue", || sample(address, &format!("queued_ties{{{link}}}")), Some(0.0));
    tof.stop();
    wait_eq("a flap", || sample(address, &format!("adjacency_flaps_total{{{link}}}")), Some(1.0));
    assert_eq!(sample(address, &three_way), Some(0.0));
}

#[test]
fn a_split_brain_is_counted() {
    let address = loopback_address();
    let nodes = [serving_at(address), Config::tof("a", 2), Config::tof("b", 3)];
    let [_leaf, tofs @ ..] = Fabric::new(nodes).link("leaf", "a").link("leaf", "b").start();
    assert_eq!(sample(address, "split_brains_total"), Some(0.0));
    for tof in &tofs {
        tof.client().put(KEY, tof.name(), &PutOptions::south()).unwrap();
    }
    wait_eq("the count", || sample(address, "split_brains_total"), Some(1.0));
}

#[test]
fn every_metric_is_documented_and_labels_are_escaped() {
    let (address, local, remote) = (loopback_address(), loopback_address(), loopback_address());
    let link = format!("[[unicast]]\nname = 'a\"b\\'\nlocal = '{local}'\nremote = '{remote}'");
    let _daemon = Daemon::new(serving_at(address).with(&link)).started();
    let text = scrape(address);
    assert!(text.contains(r#"rift_kvd_queued_ties{interface="a\"b\\"} 0"#), "{text}");
    let page = include_str!("../../../docs/operations.md");
    let names: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE rift_kvd_")?.split(' ').next()).collect();
    assert!(names.len() > 10);
    for name in names {
        assert!(page.contains(&format!("`{name}")), "{name}");
    }
}

#[test]
fn promtool_finds_no_fault_in_them() {
    if !is_installed("promtool") {
        return skip("promtool is not installed");
    }
    let address = loopback_address();
    let [leaf, _tof] = converged(pair(serving_at(address)));
    let file = leaf.dir().join("metrics");
    std::fs::write(&file, scrape(address).split_once("\r\n\r\n").unwrap().1).unwrap();
    let mut promtool = Command::new("promtool");
    let output = promtool.args(["check", "metrics"]).stdin(File::open(file).unwrap()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
fn other_requests_are_refused() {
    let address = loopback_address();
    let _daemon = Daemon::new(serving_at(address)).started();
    for (bytes, status) in [
        (&b"GET /metrics?x=1 HTTP/1.0\n\n"[..], "HTTP/1.0 200"),
        (b"GET / HTTP/1.1\r\n\r\n", "HTTP/1.1 404"),
        (b"POST /metrics HTTP/1.1\r\n\r\n", "HTTP/1.1 405"),
        (b"\xff\xfe\r\n\r\n", "HTTP/1.1 400"),
        (&[b'x'; 16 << 10], "HTTP/1.1 431"),
    ] {
        let response = request(address, bytes);
        assert!(response.starts_with(status), "{response}");
    }
    assert!(request(address, b"HEAD /metrics HTTP/1.1\r\n\r\n").ends_with("\r\n\r\n"));
}

#[test]
fn silent_clients_are_dropped_and_hold_up_no_key() {
    let address = loopback_address();
    let [leaf, tof] = converged(pair(serving_at(address)));
    let _silent: Vec<_> = (0..20).map(|_| TcpStream::connect(address).unwrap()).collect();
    leaf.client().put(KEY, "a", &PutOptions::north()).unwrap();
    tof.wait_for_values(KEY, &["a"]);
    assert_eq!(sample(address, "adjacencies"), Some(1.0));
    assert_eq!(tof.flaps(), 0);
}

#[test]
fn a_port_in_use_stops_the_start_and_names_the_setting() {
    let occupant = TcpListener::bind(loopback_address()).unwrap();
    let mut daemon = Daemon::new(serving_at(occupant.local_addr().unwrap()));
    daemon.spawn(daemon.command());
    assert_eq!(daemon.wait_for_exit().code(), Some(1));
    assert!(daemon.log().contains("metrics.listen: cannot listen on") && !daemon.socket().exists());
}
