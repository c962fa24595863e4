//! Following interfaces, and other dealings with the host, when the host makes that hard.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use rift_kv_tests::daemon::{Config, DEADLINE, Daemon, Signal};
use rift_kv_tests::netns::Lab;
use rift_kv_tests::process::output_of;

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

#[test]
fn text_that_is_not_utf_8_hides_no_interface_and_no_address() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    below.cable("swp1", &above, "swp1");
    above.ip("address add 192.0.2.2/24 dev swp1");
    for line in [
        &b"link set swp1 alias Z\xfcrich"[..],
        b"link property add dev swp1 altname Z\xfcrich",
        b"address add 192.0.2.1/24 dev swp1 label swp1:\xfc",
    ] {
        output_of(below.command("ip").args(line.split(|&byte| byte == b' ').map(OsStr::from_bytes)));
    }
    let patient = "[[interface]]\nname = 'swp1'\nhold_time = 600\nipv6 = false";
    let leaf = below.start(leaf().with(patient));
    let _tof = above.start(Config::tof("tof", 2).with(patient));
    leaf.wait_for_adjacencies(1);
    above.ip("link set swp1 down");
    leaf.wait_for_adjacencies(0);
}

#[test]
fn a_link_is_found_by_an_alternative_name_even_if_it_has_hundreds() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    for name in ["eth0", "eth1", "swp1"] {
        below.cable(name, &above, name);
    }
    // These make its description too large for an ordinary dump, which would end before swp1.
    let names: String = (0..300).map(|n| format!("link property add dev eth0 altname n{n:0120}\n")).collect();
    let batch = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&batch, names).unwrap();
    below.ip(&format!("-batch {}", batch.path().display()));
    below.ip("link property add dev eth0 altname uplink");
    below.ip("link property add dev eth1 altname swp-by-another-name");
    let leaf = below.start(leaf().with("interface = [{name = 'uplink'}, {name = 'swp*'}]"));
    let _tof = above.start(Config::tof("tof", 2).with("interface = [{name = '*'}]"));
    leaf.wait_for_adjacencies(2);
    assert_eq!(Vec::from_iter(leaf.neighbors().into_iter().map(|link| link.interface)), ["eth0", "swp1"]);
    leaf.wait_for_no_problem();
}

#[test]
fn a_service_manager_at_an_abstract_address_is_notified() {
    let mut daemon = Daemon::new(leaf());
    let name = daemon.dir().display().to_string();
    let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    manager.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut command = daemon.command();
    command.env("NOTIFY_SOCKET", format!("@{name}"));
    daemon.spawn(command);
    let mut message = [0; 64];
    let len = manager.recv(&mut message).unwrap();
    assert_eq!(&message[..len], b"READY=1\n");
}
