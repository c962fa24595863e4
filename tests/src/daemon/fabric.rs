//! Small fabrics on loopback, which need no privilege and no namespace.

use std::net::SocketAddr;
use std::process;
use std::sync::atomic::{AtomicU16, Ordering};

use super::{Config, Daemon};

/// A loopback address and port that no other test uses: the address is made from this process's ID,
/// and the ports count up from below the range that the kernel hands out.
pub fn loopback_address() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(10_000);
    // Process IDs have 22 bits at most.
    let [_, high, middle, low] = process::id().to_be_bytes();
    SocketAddr::from(([127, 64 + high, middle, low], NEXT_PORT.fetch_add(1, Ordering::Relaxed)))
}

/// Nodes joined by `[[unicast]]` links.
#[derive(Debug)]
#[must_use]
pub struct Fabric<const N: usize> {
    nodes: [Config; N],
    link_counts: [usize; N],
}

impl<const N: usize> Fabric<N> {
    pub fn new(nodes: [Config; N]) -> Self {
        Fabric { nodes, link_counts: [0; N] }
    }

    /// Joins two nodes by name. A second call makes a parallel link.
    #[track_caller]
    pub fn link(mut self, one: &str, other: &str) -> Self {
        let (here, there) = (loopback_address(), loopback_address());
        for (name, local, remote) in [(one, here, there), (other, there, here)] {
            let index = self.nodes.iter().position(|node| node.name() == name).expect("no such node");
            self.nodes[index] = self.nodes[index].clone().unicast(local, remote);
            self.link_counts[index] += 1;
        }
        self
    }

    /// The daemons, in the order given and not yet started.
    pub fn daemons(self) -> [Daemon; N] {
        self.nodes.map(Daemon::new)
    }

    /// Starts the daemons, and waits until every link is up and every node has converged.
    #[track_caller]
    pub fn start(self) -> [Daemon; N] {
        let link_counts = self.link_counts;
        let daemons = self.daemons().map(Daemon::started);
        for (daemon, count) in daemons.iter().zip(link_counts) {
            daemon.wait_for_adjacencies(count);
        }
        daemons
    }
}

impl Fabric<3> {
    /// `leaf` (System ID 1), `spine` (2) and `tof` (3), in a line.
    pub fn chain() -> Self {
        let nodes = [Config::leaf("leaf", 1), Config::auto("spine", 2), Config::tof("tof", 3)];
        Fabric::new(nodes).link("leaf", "spine").link("spine", "tof")
    }
}
