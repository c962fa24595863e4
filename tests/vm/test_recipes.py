"""The units of the recipes, with real services to reload and a real kernel to keep in step."""

import json
from pathlib import Path

import pytest
from lab import attempt, sh, wait_until

MESH = "rift-vxlan-mesh@100"
SYNC = "rift-config-sync@app"
APP_FILE = Path("/etc/app/app.conf")
# It ends at once on a file with a typo, though systemd has by then taken it to be running.
APP = """[Service]
ExecStart=/bin/sh -c '! grep -q typo /etc/app/app.conf && cp /etc/app/app.conf /run/app && exec sleep 1d'
"""


def write(path, text):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text)


def show(unit, name):
    return sh(f"systemctl show {unit} --value --property {name}")


@pytest.fixture(autouse=True)
def clean_up(spine):
    yield
    print(spine.journal(f"--unit {MESH} --unit {SYNC} --unit app --output cat"))
    attempt(f"systemctl stop {MESH} {SYNC} app || true; systemctl reset-failed; ip link delete vxlan100")
    sh("rm -rf /etc/app /run/app /etc/rift-kvd/vxlan-mesh /etc/rift-kvd/config-sync")


def wait_for_peers(*peers):
    script = "bridge fdb show dev vxlan100 | awk '/^00:00:00:00:00:00/ { print $3 }' | sort"
    wait_until(f"the peers {peers}", lambda: attempt(script).stdout.split() == list(peers))


def start_mesh(address):
    write("/etc/rift-kvd/vxlan-mesh/100.conf", f"ADDRESS={address}\n")
    sh(f"systemctl restart {MESH}")


def test_the_mesh_waits_for_a_late_daemon_and_follows_the_table_and_its_settings(tof, spine):
    tof.cable("swp1")
    tof.start("swp1")
    sh("ip address add 192.0.2.1/24 dev swp1; ip address add 192.0.2.11/24 dev swp1")
    tof.sh("ip address add 192.0.2.2/24 dev swp1; ip link add vx up type vxlan id 100 dstport 4789")
    tof.sh("ip address add 10.0.0.2/24 dev vx")
    start_mesh("192.0.2.1")
    wait_until("the mesh to wait", lambda: "waiting for the daemon" in spine.journal(f"--unit {MESH}"))
    spine.start("swp1")
    tof.wait_for("table get vtep/100", "192.0.2.1")
    tof.ctl("table put vtep/100 192.0.2.2")
    wait_for_peers("192.0.2.2")
    sh("ip address add 10.0.0.1/24 dev vxlan100; ping -c 1 -w 20 10.0.0.2")

    sh("systemctl restart rift-kvd; bridge fdb append 00:00:00:00:00:00 dev vxlan100 dst 0.0.0.0")
    wait_for_peers("192.0.2.2")
    sh("ip link delete vxlan100")
    wait_for_peers("192.0.2.2")
    assert show(MESH, "NRestarts") == "0"

    start_mesh("192.0.2.11")
    tof.wait_for("table get vtep/100", "192.0.2.11")
    assert "local 192.0.2.11 " in sh("ip -details link show vxlan100")
    tof.ctl("table delete vtep/100")
    wait_for_peers()


def start_app(tof, spine, settings="", options=""):
    """Starts a service and its sync, and only then the daemon. A write for the fabric needs a neighbour."""
    tof.cable("swp1")
    tof.start("swp1")
    write(APP_FILE, "first")
    write("/etc/systemd/system/app.service", APP + settings)
    write("/etc/rift-kvd/config-sync/app.conf", f"DIRECTORY=/etc/app\nOPTIONS={options}\n")
    sh(f"systemctl daemon-reload; systemctl start app {SYNC}")
    wait_until("the sync to wait", lambda: "waiting" in spine.journal(f"--unit {SYNC}"))
    spine.start("swp1")
    spine.wait_for_health()
    roll_out(spine, "second", "current")
    assert Path("/run/app").read_text() == "second" and show(SYNC, "NRestarts") == "0"


def roll_out(spine, content, state, prefix="config/app"):
    """Waits until the rollout of this content has the state, and returns its message."""
    spine.ctl(f"table put {prefix}/app.conf {content} --retain fabric")
    nodes = []

    def has_state():
        nodes[:] = json.loads(sh("rift-kvctl --json table rollout config/app 2>/dev/null || true"))["nodes"]
        return [node["state"] for node in nodes] == [state]

    wait_until(f"{content} to be {state}", has_state, seconds=120)
    return nodes[0].get("message")


@pytest.mark.parametrize(
    ("settings", "state"),
    [
        ("", "failed"),
        ("Restart=always\nRestartSec=0", "failed"),
        ("Restart=always\nRestartSec=1h", "activating"),
    ],
    ids=["failed", "start-limit", "waiting-to-restart"],
)
def test_a_corrected_file_revives_a_service_that_a_typo_ended(tof, spine, settings, state):
    start_app(tof, spine, settings)
    assert "app" in roll_out(spine, "typo", "failed")
    wait_until(f"the service to be {state}", lambda: show("app", "ActiveState") == state)
    if "RestartSec=0" in settings:
        assert "repeated too quickly" in spine.journal("--unit app")
    roll_out(spine, "third", "current")
    assert (show("app", "ActiveState"), Path("/run/app").read_text()) == ("active", "third")


@pytest.mark.parametrize(
    ("settings", "state"), [("", "inactive"), ("ExecStop=/bin/false", "failed")], ids=["cleanly", "badly"]
)
def test_a_service_that_was_stopped_stays_so(tof, spine, settings, state):
    start_app(tof, spine, settings)
    sh("systemctl stop app; journalctl --sync")
    roll_out(spine, "third", "current")
    assert (show("app", "ActiveState"), APP_FILE.read_text()) == (state, "third")


def test_the_options_reach_the_sync(tof, spine):
    check = """--check '! grep typo "$RIFT_SYNC_DIR/app.conf"'"""
    start_app(tof, spine, options=f"--delete --mode 0640 --override canary/app {check}")
    run = show("app", "InvocationID")
    assert "typo" in roll_out(spine, "typo", "failed")
    assert (APP_FILE.read_text(), show("app", "InvocationID")) == ("second", run)
    roll_out(spine, "third", "current")
    roll_out(spine, "canary", "current", prefix="canary/app")
    assert (Path("/run/app").read_text(), APP_FILE.stat().st_mode & 0o777) == ("canary", 0o640)
    spine.ctl("table delete canary/app/app.conf")
    wait_until("the stable file", lambda: Path("/run/app").read_text() == "third")


def test_the_units_never_give_up_and_end_with_the_package(spine):
    sh(f"systemctl start {MESH} {SYNC} || true")
    wait_until(
        "more than systemd's five starts", lambda: all(int(show(it, "NRestarts")) > 6 for it in (MESH, SYNC))
    )
    start_mesh("192.0.2.1")
    wait_until("the device", lambda: "vxlan100" in sh("ip link"))
    sh("dpkg --remove rift-kvd")
    assert {show(MESH, "ActiveState"), show(SYNC, "ActiveState")} <= {"inactive", "failed"}
    sh("dpkg --purge rift-kvd")
