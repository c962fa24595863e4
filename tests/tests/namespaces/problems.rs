//! Mistakes on the host that the daemon must name, with their cure.

use rift_kv_tests::daemon::Config;
use rift_kv_tests::netns::Lab;

#[test]
fn a_mistyped_name_and_a_glob_that_matches_nothing_are_named_until_they_match() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    below.cable("eth1", &above, "eth1");
    let leaf = below.start(Config::leaf("leaf", 1).interface("eht1").interface("swp*"));
    leaf.wait_for_log("problem: there is no interface eht1; did you mean eth1?");
    leaf.wait_for_log("problem: no interface matches swp*; this host has eth1.");
    let interfaces: Vec<_> = leaf.problems().into_iter().map(|it| (it.kind, it.interface.unwrap())).collect();
    assert_eq!(interfaces, ["eht1", "swp*"].map(|name| ("no-interface".to_owned(), name.to_owned())));
    below.cable("eht1", &above, "eth2");
    below.cable("swp1", &above, "eth3");
    leaf.wait_for_no_problem();
    leaf.wait_for_log("problem ended kind=no-interface interface=swp*");
}

#[test]
fn an_interface_with_no_address_is_named() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    below.disable_ipv6();
    below.cable("eth1", &above, "eth1");
    let leaf = below.start(Config::leaf("leaf", 1).interface("eth1"));
    assert!(leaf.wait_for_problem("no-interface").message.starts_with("eth1 has no usable address"));
    below.ip("address add 192.0.2.1/24 dev eth1");
    leaf.wait_for_no_problem();
}

#[test]
fn a_port_that_is_in_a_bridge_is_named_until_it_leaves() {
    let Some(lab) = Lab::or_skip() else { return };
    let [below, above] = lab.hosts();
    below.cable("eth1", &above, "eth1");
    below.ip("link add br0 up type bridge");
    below.ip("link set eth1 master br0");
    let leaf = below.start(Config::leaf("leaf", 1).interface("eth1"));
    assert!(leaf.wait_for_problem("no-interface").message.starts_with("eth1 is a member of br0"));
    below.ip("link set eth1 nomaster");
    leaf.wait_for_no_problem();
}

#[test]
fn a_lasting_send_error_is_named_until_a_send_succeeds() {
    let Some(lab) = Lab::or_skip_without(&["nft"]) else { return };
    let [below, above] = lab.hosts();
    below.cable("eth1", &above, "eth1");
    below.nft(
        "add table inet wall; add chain inet wall out { type filter hook output priority 0; }; \
         add rule inet wall out udp dport 914 drop",
    );
    let leaf = below.start(Config::leaf("leaf", 1).interface("eth1"));
    let message = leaf.wait_for_problem("no-interface").message;
    assert!(
        message.starts_with("cannot send LIEs over IPv6 on eth1") && message.contains("firewall"),
        "{message}"
    );
    below.nft("delete table inet wall");
    leaf.wait_for_no_problem();
}
