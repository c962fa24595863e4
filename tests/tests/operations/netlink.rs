//! Following interfaces when the kernel makes that hard.

use rift_kv_tests::daemon::{Config, Signal};
use rift_kv_tests::netns::Lab;

use crate::{leaf, lines_with};

#[test]
fn changes_that_an_overrun_hid_are_found_and_other_links_stay_up() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    below.cable("swp1", &above, "swp1");
    below.cable("swp2", &above, "swp2");
    let patient = "[[interface]]\nname = 'swp*'\nhold_time = 600";
    let mut leaf = below.start(leaf().with(patient).with("log.level = 'debug'"));
    let _tof = above.start(Config::tof("tof", 2).with(patient));
    leaf.wait_for_adjacencies(2);

    leaf.signal(Signal::SIGSTOP);
    // Each notification takes more than a kilobyte of the socket's buffer.
    let buffer_bytes = std::fs::read_to_string("/proc/sys/net/core/rmem_default").unwrap();
    let count = buffer_bytes.trim().parse::<usize>().unwrap() / 1000;
    let noise: String = (0..count).map(|n| format!("link set dev lo mtu {}\n", 2000 + n % 2)).collect();
    let batch = leaf.dir().join("noise");
    std::fs::write(&batch, noise).unwrap();
    below.ip(&format!("-batch {}", batch.display()));
    below.ip("link delete swp2");
    below.cable("swp3", &above, "swp3");
    leaf.signal(Signal::SIGCONT);

    leaf.wait_for_log("adjacency up interface=swp3");
    assert_eq!(lines_with(&leaf, "netlink lost a notification"), 1);
    let links: Vec<_> = leaf.neighbors().into_iter().map(|link| (link.interface, link.flaps)).collect();
    assert_eq!(links, [("swp1".into(), 0), ("swp3".into(), 0)]);
}
