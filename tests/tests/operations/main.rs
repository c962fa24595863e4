//! Running daemons as an operator does: on loopback, with signals, logs and metrics.

mod credentials;
mod health;
mod leaving;
mod lifecycle;
mod logs;
mod metrics;
mod netlink;
mod reload;
mod restart;
mod routed;
mod stalled_log;
mod unicast;

use std::net::{SocketAddr, UdpSocket};

use rift_kv_tests::daemon::{Config, Daemon, Fabric, loopback_address};

const KEY: &str = "experimental/1/1";

/// A leaf and a ToF, not yet started.
fn pair(leaf: Config) -> [Daemon; 2] {
    Fabric::new([leaf, Config::tof("tof", 2)]).link("leaf", "tof").daemons()
}

fn leaf() -> Config {
    Config::leaf("leaf", 1)
}

fn converged<const N: usize>(daemons: [Daemon; N]) -> [Daemon; N] {
    let daemons = daemons.map(Daemon::started);
    daemons.iter().for_each(|daemon| daemon.wait_for_adjacencies(1));
    daemons
}

fn converged_chain(daemons: [Daemon; 3]) -> [Daemon; 3] {
    let daemons = daemons.map(Daemon::started);
    daemons.iter().zip([1, 2, 1]).for_each(|(daemon, links)| daemon.wait_for_adjacencies(links));
    daemons
}

/// A running daemon whose one link ends at a socket of the test's, and the address of its own end.
fn with_test_peer(config: Config) -> (Daemon, SocketAddr, UdpSocket) {
    let (local, remote) = (loopback_address(), loopback_address());
    let peer = UdpSocket::bind(remote).unwrap();
    (Daemon::new(config.unicast(local, remote)).started(), local, peer)
}

fn lines_with(daemon: &Daemon, text: &str) -> usize {
    daemon.log().lines().filter(|line| line.contains(text)).count()
}
