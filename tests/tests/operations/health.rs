//! `problems` and `rift-kvctl health`.

use std::net::UdpSocket;

use rift_kv_tests::daemon::{Config, Daemon, Fabric, loopback_address};
use serde_json::{Value, json};

use crate::metrics::scrape;

fn health(daemon: &Daemon, arguments: &[&str]) -> (Option<i32>, String) {
    let output = daemon.ctl().arg("health").args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn a_fabric_with_no_tof_is_named_everywhere_until_it_has_one() {
    let metrics = loopback_address();
    let below = Config::auto("below", 1).with(&format!("metrics.listen = '{metrics}'"));
    let [below, mut above] =
        Fabric::new([below, Config::auto("above", 2)]).link("below", "above").daemons().map(Daemon::started);
    assert!(below.wait_for_problem("no-level").message.contains("top-of-fabric"));
    below.wait_for_log("WARN  problem: no neighbour offers this node a level");
    assert!(scrape(metrics).contains(r#"rift_kvd_problems{kind="no-level"} 1"#));
    let (code, text) = health(&below, &[]);
    assert!(
        code == Some(1) && text.starts_with("no-level: ") && text.contains("\nnot converged: "),
        "{text}"
    );

    above.configure(|config| config.with("node.level = 'top-of-fabric'"));
    above.restart();
    assert_eq!(health(&below, &["--wait", "60s"]), (Some(0), "healthy\n".into()));
    let reply: Value = serde_json::from_str(&health(&below, &["--json"]).1).unwrap();
    assert_eq!(reply, json!({ "healthy": true, "converged": true, "problems": [] }));
    below.wait_for_log("problem ended kind=no-level");
    assert_eq!(below.log().matches("problem: ").count(), 1);
    assert!(scrape(metrics).contains(r#"rift_kvd_problems{kind="no-level"} 0"#));
}

#[test]
fn a_node_with_no_adjacency_is_not_healthy_and_no_daemon_is_told_apart() {
    let mut daemon = Daemon::new(Config::leaf("lone", 1)).started();
    assert_eq!(
        health(&daemon, &["--wait", "200ms"]),
        (Some(1), "not converged: no adjacency is up\n".into())
    );
    daemon.stop();
    assert_eq!(health(&daemon, &["--wait", "200ms"]).0, Some(3));
}

#[test]
fn a_port_that_another_program_holds_is_a_problem_until_it_is_free() {
    let local = loopback_address();
    let squatter = UdpSocket::bind(local).unwrap();
    let daemon = Daemon::new(Config::leaf("leaf", 1).unicast(local, loopback_address())).started();
    assert!(daemon.wait_for_problem("no-interface").message.contains("Address already in use"));
    drop(squatter);
    daemon.wait_for_no_problem();
}
