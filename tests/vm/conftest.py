from pathlib import Path

import pytest
from fabric import Fabric
from lab import Neighbour, Service, attempt, sh

if not Path("/mnt/current.deb").exists():
    pytest.exit("these tests change the whole machine: start them with tests/vm/run")


@pytest.fixture
def spine():
    """The package is installed, and its service is stopped and has no state."""
    if not sh("dpkg-query -Wf '${Version}' rift-kvd || true").endswith("+current"):
        sh("dpkg --purge rift-kvd; dpkg --install /mnt/current.deb")
    sh("systemctl stop rift-kvd; rm -rf /var/lib/rift-kvd")
    service = Service()
    yield service
    print(attempt(f"{service.command} neighbors; {service.command} health").stdout, service.journal())
    attempt("systemctl stop rift-kvd")
    for kind in "vrf", "vlan", "bond", "bridge", "veth":
        sh(f"for name in $(ip -br link show type {kind} | sed 's/[@ ].*//'); do ip link delete $name; done")


@pytest.fixture
def tof():
    node = Neighbour("tof", "top-of-fabric")
    yield node
    node.remove()


@pytest.fixture
def leaf():
    node = Neighbour("leaf", "leaf")
    yield node
    node.remove()


@pytest.fixture
def fabric(tof, leaf, spine):
    return Fabric(tof, spine, leaf)
