//! The small networks that most tests start from. Interfaces that face north are named `up…`, and
//! those that face south `down…`.

use std::sync::atomic::{AtomicU32, Ordering};

use rift_kv_client::Direction::{North, South};
use rift_kv_tests::daemon::{Config, Daemon, wait_for};
use rift_kv_tests::netns::{Host, Lab};

/// Longer than any wait, so that a lost adjacency cannot be put down to the hold timer.
pub const NO_HOLD_TIMER: &str = "hold_time = 600";

pub fn leaf() -> Config {
    Config::leaf("leaf", 1).interface("up*")
}

pub fn spine() -> Config {
    Config::auto("spine", 2).interface("up*").interface("down*")
}

pub fn tof() -> Config {
    Config::tof("tof", 3).interface("down*")
}

/// Runs on every cable, with these settings.
pub fn tuned(config: Config, settings: &str) -> Config {
    let interface = |name| format!("[[interface]]\nname = '{name}'\n{settings}");
    config.without("interface").with(&interface("up*")).with(&interface("down*"))
}

/// Two hosts, for a leaf and a ToF.
pub struct Pair {
    pub below: Host,
    pub above: Host,
}

impl Pair {
    pub fn uncabled(lab: &Lab) -> Pair {
        Pair { below: lab.host(), above: lab.host() }
    }

    /// IPv6 link-local addresses only.
    pub fn unnumbered(lab: &Lab) -> Pair {
        let pair = Pair::uncabled(lab);
        pair.cable(0);
        pair
    }

    pub fn dual_stack(lab: &Lab) -> Pair {
        Pair::unnumbered(lab).numbered()
    }

    pub fn ipv4_only(lab: &Lab) -> Pair {
        let pair = Pair::uncabled(lab);
        pair.below.disable_ipv6();
        pair.above.disable_ipv6();
        pair.cable(0);
        pair.numbered()
    }

    fn numbered(self) -> Pair {
        self.below.ip("address add 192.0.2.1/24 dev up0");
        self.above.ip("address add 192.0.2.2/24 dev down0");
        self
    }

    pub fn cable(&self, number: usize) {
        self.below.cable(&format!("up{number}"), &self.above, &format!("down{number}"));
    }

    /// Starts a leaf and a ToF with these interface settings, and waits for their adjacency.
    #[track_caller]
    pub fn start(&self, settings: &str) -> [Daemon; 2] {
        let daemons = [self.below.start(tuned(leaf(), settings)), self.above.start(tuned(tof(), settings))];
        wait_for_adjacencies(&daemons, [1, 1]);
        daemons
    }
}

/// Hosts for a leaf, a spine and a ToF, in a line.
pub fn chain(lab: &Lab) -> [Host; 3] {
    let hosts = lab.hosts();
    for pair in hosts.windows(2) {
        pair[0].cable("up0", &pair[1], "down0");
    }
    hosts
}

/// Starts a daemon on each host of a [`chain`], and waits for their adjacencies.
#[track_caller]
pub fn start_chain(hosts: &[Host; 3], adjust: impl Fn(Config) -> Config) -> [Daemon; 3] {
    let daemons =
        [hosts[0].start(adjust(leaf())), hosts[1].start(adjust(spine())), hosts[2].start(adjust(tof()))];
    wait_for_adjacencies(&daemons, [1, 2, 1]);
    daemons
}

#[track_caller]
pub fn wait_for_adjacencies<const N: usize>(daemons: &[Daemon; N], counts: [usize; N]) {
    for (daemon, count) in daemons.iter().zip(counts) {
        daemon.wait_for_adjacencies(count);
    }
}

/// A value that was never published before must travel each way.
#[track_caller]
pub fn assert_keys_flow(leaf: &Daemon, tof: &Daemon) {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    let value = format!("probe {}", SERIAL.fetch_add(1, Ordering::Relaxed));
    leaf.put(North, "experimental/9/1", &value);
    tof.put(South, "experimental/9/2", &value);
    tof.wait_for_values("experimental/9/1", &[&value]);
    leaf.wait_for_values("experimental/9/2", &[&value]);
}

/// Waits until `neighbors` gives an error for this interface that has `text` in it, and returns it.
#[track_caller]
pub fn wait_for_error(daemon: &Daemon, interface: &str, text: &str) -> String {
    wait_for(&format!("{text:?} on {interface}"), || {
        daemon.link(interface)?.last_error.filter(|error| error.contains(text))
    })
}

pub fn dropped(daemon: &Daemon, reason: &str) -> u64 {
    daemon.status().dropped_packets.get(reason).copied().unwrap_or(0)
}
