"""The container image under podman, as docs/installing.md runs it."""

from pathlib import Path

import pytest
from fabric import Fabric
from lab import CONFIG, Node, attempt, install_secret, sh, subjects, wait_until

pytestmark = pytest.mark.skipif(not Path("/mnt/image.tar").exists(), reason="IMAGE is not set")

RUN = """podman run --detach --name rift-kvd --network host --uts host \
    --read-only --cap-drop all --cap-add net_bind_service \
    --volume /etc/rift-kvd:/etc/rift-kvd:ro --volume rift-kvd:/var/lib/rift-kvd \
    --volume /run/rift-kvd:/run/rift-kvd localhost/rift-kvd"""


class Container(Node):
    """Takes the place of the service."""

    def __init__(self):
        super().__init__("spine", "/run/rift-kvd/api.sock")

    def start(self, interfaces):
        install_secret()
        CONFIG.write_text(f"interface = {interfaces!r}\nauth.secret_file = 'fabric.key'")
        sh(f"install -d -o root /run/rift-kvd; {RUN}")

    def journal(self):
        return sh("podman logs rift-kvd")

    def health(self):
        return sh("podman inspect --format '{{.State.Health.Status}}' rift-kvd")


@pytest.fixture
def container(spine):
    sh("podman load --input /mnt/image.tar")
    yield Container()
    print(attempt("podman logs rift-kvd; podman rm --force rift-kvd; podman volume rm rift-kvd").stdout)
    sh("rm -rf /run/rift-kvd")


def test_the_health_check_passes_only_with_a_neighbour(tof, container):
    tof.cable("swp1")
    container.start("swp1")
    container.wait_for("status", "guest")
    assert attempt("podman healthcheck run rift-kvd").stdout.strip() == "unhealthy"
    tof.start("swp1")
    wait_until("podman's own check to pass", lambda: container.health() == "healthy")
    assert sh("podman exec rift-kvd rift-kvctl backup - | head -c 6").startswith("SQLite")


def test_no_watcher_notices_a_new_container_but_they_do_notice_a_stop(tof, leaf, container):
    fabric = Fabric(tof, container, leaf)
    events = fabric.watch()
    sh(f"podman kill --signal USR2 rift-kvd; podman wait rift-kvd; podman rm rift-kvd; {RUN}")
    fabric.assert_unnoticed(events)

    assert sh("podman stop rift-kvd > /dev/null; podman wait rift-kvd") == "0"
    wait_until("the keys to go", lambda: "200/3" in subjects(events(), "delete"))
