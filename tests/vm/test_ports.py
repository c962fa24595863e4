"""Ports in VRFs, bonds, VLANs and bridges, with the daemon in its unit."""

import re

import pytest
from lab import attempt, exchange, sh, wait_until

VRF = "ip link add {0} up type vrf table {1}"
METRICS = "metrics.listen = 'localhost:9914'"
ONLY_IPV4 = "sysctl -qw net/ipv6/conf/{0}/disable_ipv6=1; ip address add 192.0.2.{1}/31 dev {0}"


def on_both_ends(neighbour, script):
    sh(script)
    neighbour.sh(script)


def use_only_ipv4(neighbour, port):
    sh(ONLY_IPV4.format(port, 0))
    neighbour.sh(ONLY_IPV4.format(port, 1))


def bond(neighbour, mode):
    """Makes bond0 of swp1 and swp2."""
    on_both_ends(neighbour, f"ip link add bond0 up type bond miimon 100 mode {mode}")
    for port in "swp1", "swp2":
        neighbour.cable(port)
        on_both_ends(neighbour, f"ip link set {port} down; ip link set {port} master bond0")
    if mode == "active-backup":
        # With no switch between them, both ends must choose the same member.
        on_both_ends(neighbour, "ip link set bond0 type bond primary swp1")


def wait_for_members(neighbour):
    """Until both ends have both members, a bond may pass traffic and then stop it for some seconds."""

    def is_whole(state):
        # A member that has just come up still shows its LACP state from before it went down.
        has_lacp = "Number of ports: 2" in state and state.count("port state: 63") == 4
        return state.count("MII Status: up") == 3 and (has_lacp or "Active Slave: swp1" in state)

    script = "cat /proc/net/bonding/bond0"
    wait_until("both members", lambda: is_whole(sh(script)) and is_whole(neighbour.sh(script)))


def lies_received(spine):
    return int(re.search(r'packets_received_total{type="lie"} (\d+)', spine.metrics("localhost"))[1])


def outlast_hold_time(spine):
    """An adjacency that hears nothing stays up for 3 s. Five LIEs, a second apart, take longer."""
    enough = lies_received(spine) + 5
    wait_until("five more LIEs", lambda: lies_received(spine) >= enough)


def flaps(node):
    return [link["flaps"] for link in node.links()]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_two_vrfs_with_the_same_addresses(tof, leaf, spine, family):
    for node, port, vrf, table in (tof, "swp1", "red", 10), (leaf, "swp2", "blue", 20):
        node.cable(port)
        on_both_ends(node, f"{VRF.format(vrf, table)}; ip link set {port} master {vrf}")
        if family == "ipv4":
            use_only_ipv4(node, port)
        else:
            for run, host in (sh, 1), (node.sh, 2):
                run(f"ip address flush {port}; ip address add fe80::{host}/64 dev {port}")
        node.start(port)
    spine.start("swp*")
    exchange(tof, leaf)
    assert flaps(spine) == [0, 0]


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_port_moves_between_vrfs_while_it_is_in_use(tof, spine, family):
    tof.cable("swp1")
    if family == "ipv4":
        use_only_ipv4(tof, "swp1")
    sh(f"{VRF.format('red', 10)}; {VRF.format('blue', 20)}")
    tof.start("swp1")
    spine.start("swp1")
    exchange(tof, spine)
    for change in "set swp1 master red", "set swp1 master blue", "delete blue":
        sh(f"ip link {change}")
        exchange(tof, spine)


def test_a_glob_leaves_the_device_of_a_vrf_alone(tof, spine):
    tof.cable("swp1")
    sh(f"{VRF.format('red', 10)}; {VRF.format('blue', 20)}; ip link set swp1 master red")
    sh("ip address add 198.51.100.1/32 dev red; ip address add 192.0.2.0/31 dev swp1")
    tof.sh("ip address add 192.0.2.1/31 dev swp1")
    tof.start("swp1")
    spine.start("*")
    exchange(tof, spine)
    assert [link["interface"] for link in spine.links()] == ["swp1"]


def test_metrics_reach_a_management_vrf_if_the_kernel_lets_tcp_in(tof, spine):
    tof.cable("eth0")
    sh(f"{VRF.format('mgmt', 10)}; ip link set eth0 master mgmt")
    use_only_ipv4(tof, "eth0")
    spine.configure("swp1", "metrics.listen = '192.0.2.0:9914'")
    assert attempt("systemctl start rift-kvd").returncode != 0
    assert "cannot listen" in spine.journal()

    sh("systemctl stop rift-kvd; sysctl -w net.ipv4.tcp_l3mdev_accept=1")
    spine.start("swp1", "metrics.listen = '0.0.0.0:9914'")
    assert "rift_kvd_adjacencies 0" in spine.metrics("192.0.2.0", launcher="ip netns exec tof")
    sh("sysctl -w net.ipv4.tcp_l3mdev_accept=0")


@pytest.mark.parametrize("mode", ["active-backup", "802.3ad lacp_rate fast"])
def test_a_bond_keeps_its_adjacency_when_either_member_fails(tof, spine, mode):
    bond(tof, mode)
    wait_for_members(tof)
    tof.start("bond0")
    spine.start("bond0", METRICS)
    exchange(tof, spine)
    for port in "swp1", "swp2":
        sh(f"ip link set {port} down")
        outlast_hold_time(spine)
        exchange(tof, spine)
        sh(f"ip link set {port} up")
        wait_for_members(tof)
    assert flaps(spine) == [0]

    sh("ip link set swp1 down; ip link set swp2 down")
    spine.wait_for("neighbors", "carrier lost")


def bridge(neighbour):
    """Puts swp1 in br0."""
    neighbour.cable("swp1")
    on_both_ends(neighbour, "ip link add br0 up type bridge; ip link set swp1 master br0")


@pytest.mark.parametrize("master", ["bond0", "br0"])
def test_a_member_of_a_bond_or_a_bridge_is_a_problem_only_if_it_is_named(tof, spine, master):
    bond(tof, "active-backup") if master == "bond0" else bridge(tof)
    tof.start(master)
    spine.start(["swp*", master], METRICS)
    exchange(tof, spine)
    outlast_hold_time(spine)
    assert not any(flaps(spine))
    spine.wait_for_health()
    assert "member of a bond or a bridge" in spine.ctl("neighbors")

    spine.configure("swp1")
    sh("systemctl reload rift-kvd")
    spine.wait_for("health", f"swp1 is a member of {master}")

    on_both_ends(tof, f"ip link delete {master}; ip link set swp1 up")
    tof.stop()
    tof.start("swp1")
    exchange(tof, spine)


def test_two_vlans_on_one_cable_are_two_links(tof, leaf, spine):
    tof.cable("trunk")
    for vlan in 10, 20:
        on_both_ends(tof, f"ip link add link trunk name trunk.{vlan} type vlan id {vlan}")
        on_both_ends(tof, f"ip link set trunk.{vlan} up")
    tof.sh("ip link set trunk.20 netns leaf")
    leaf.sh("ip link set trunk.20 address 02:00:00:00:00:20 up")
    tof.start("trunk.10")
    leaf.start("trunk.20")
    spine.start("trunk.*")
    exchange(tof, leaf)
    assert flaps(spine) == [0, 0]

    sh("ip link set trunk mtu 1400")
    spine.wait_for("neighbors", "MTU 1400 here, 1500 there")


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_vlan_on_a_bond_in_a_vrf_that_appears_after_the_start(tof, spine, family):
    tof.start("bond0.10")
    spine.start("bond0.10")
    bond(tof, "802.3ad lacp_rate fast")
    on_both_ends(
        tof, f"{VRF.format('red', 10)}; ip link add link bond0 name bond0.10 up master red type vlan id 10"
    )
    if family == "ipv4":
        use_only_ipv4(tof, "bond0.10")
    exchange(tof, spine)
