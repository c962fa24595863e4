"""The unit under a real systemd."""

import json
import time
from pathlib import Path
from urllib.request import Request, urlopen

from lab import AUTH, CONFIG, SECRET, attempt, exchange, sh, subjects, wait_until


def test_the_stored_keys_can_be_read_as_soon_as_it_has_started(spine):
    spine.start("swp1")
    spine.ctl("put --north 200/1 kept")
    sh("systemctl stop rift-kvd")
    assert "200/1" in sh("systemctl start rift-kvd; rift-kvctl export --own")


def test_a_mount_of_the_sockets_directory_outlasts_a_stop(spine):
    spine.start("swp1")
    sh("mkdir -p /run/mounted; mount --bind /run/rift-kvd /run/mounted; systemctl stop rift-kvd")
    assert not Path("/run/mounted/api.sock").exists()
    sh("systemctl start rift-kvd; rift-kvctl --socket /run/mounted/api.sock status; umount /run/mounted")


def test_a_start_with_a_wrong_setting_fails_and_the_journal_says_why(spine):
    spine.configure("swp1", "node.levle = 1")
    assert attempt("systemctl start rift-kvd").returncode != 0
    assert "did you mean `level`" in spine.journal()


def test_a_check_by_root_finds_a_secret_that_the_service_cannot_read(spine):
    spine.start("swp1")
    sh(f"chmod 600 {SECRET}")
    result = attempt("rift-kvd --check")
    sh(f"chown rift-kvd {SECRET}; rift-kvd --check; rm {SECRET}")
    assert result.returncode == 1 and f"cannot read {SECRET}" in result.stdout and "chown" in result.stdout


def test_a_start_names_the_cure_for_state_that_root_has_left(spine):
    spine.start("swp1")
    spine.ctl("put --north 200/1 kept")
    sh("systemctl stop rift-kvd; chown root /var/lib/rift-kvd/state.db")
    assert attempt("systemctl start rift-kvd").returncode != 0
    cure = "chown -R rift-kvd: /var/lib/rift-kvd"
    assert cure in spine.journal()
    assert "200/1" in sh(f"{cure}; systemctl restart rift-kvd; rift-kvctl export --own")


def test_the_watchdog_replaces_only_a_daemon_that_hangs(spine):
    spine.start("swp1")
    pid, started = spine.show("MainPID"), time.monotonic()
    last_ping = "WatchdogTimestampMonotonic"
    wait_until("a whole watchdog period", lambda: int(spine.show(last_ping)) / 1e6 > started + 29)
    assert spine.show("MainPID") == pid

    sh(f"kill -STOP {pid}")
    wait_until("a new daemon", lambda: spine.show("MainPID") not in (pid, "0"))
    assert "Watchdog timeout" in spine.journal()
    spine.wait_for("status", "spine")


def test_a_reload_applies_a_good_file_and_refuses_a_bad_one(fabric, spine):
    pid, events = spine.show("MainPID"), fabric.watch()
    spine.configure("swp*", "keys.vtep = '200/2'")
    sh("systemctl reload rift-kvd")
    spine.wait_for("get vtep", "from-leaf")

    CONFIG.write_text("node.levle = 1")
    assert attempt("systemctl reload rift-kvd").returncode != 0
    assert "did you mean `level`" in spine.journal()
    assert "from-leaf" in spine.ctl("get vtep")
    assert (spine.show("MainPID"), spine.show("ActiveState"), events()) == (pid, "active", [])


def test_the_sandbox_is_in_force(spine):
    spine.start("swp1")
    pid = spine.show("MainPID")
    status = dict(line.split(":\t", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    assert status["Uid"].split()[0] == sh("id -u rift-kvd") != "0"
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 1 << 10  # CAP_NET_BIND_SERVICE
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")

    sh("touch /home/private")
    inside = f"nsenter --mount --target {pid}"
    sh(f"{inside} touch /var/lib/rift-kvd/new /run/rift-kvd/new /tmp/new")
    assert not Path("/tmp/new").exists()
    assert attempt(f"{inside} test -e /home/private").returncode != 0
    for directory in "/etc/rift-kvd", "/usr/bin", "/var/lib":
        assert "Read-only" in attempt(f"{inside} touch {directory}/new").stdout


def test_the_daemon_can_do_its_work_in_the_sandbox(fabric, tof, spine, leaf):
    spine.configure("swp*", "metrics.listen = 'localhost:9914'\napi.group = 'users'")
    sh("usermod -aG users rift-kvd; systemctl restart rift-kvd")
    exchange(tof, leaf)
    assert "rift_kvd_adjacencies 2" in spine.metrics("localhost")
    assert sh("rift-kvctl backup - | head -c 6") == "SQLite"
    assert len(set(sh(f"ps -L -o nice= {spine.show('MainPID')}").split())) > 1, (
        "no thread has a lower priority"
    )

    as_nobody = "setpriv --reuid nobody --clear-groups --regid"
    sh(f"{as_nobody} users rift-kvctl status")
    assert "Permission denied" in attempt(f"{as_nobody} nogroup rift-kvctl status").stdout


def test_the_journal_has_fields_and_priorities(fabric, spine):
    sh("ip link set swp2 mtu 9000")
    spine.wait_for("neighbors", "MTU 9000 here")
    wait_until("the log", lambda: "neighbor rejected" in spine.journal())
    records = [json.loads(line) for line in spine.journal("--output json RIFT_INTERFACE=swp2").splitlines()]
    assert {record["RIFT_NEIGHBOR"] for record in records} == {"leaf"}
    priorities = {" ".join(record["MESSAGE"].split()[:2]): record["PRIORITY"] for record in records}
    assert (priorities["adjacency up"], priorities["neighbor rejected"]) == ("6", "4")


def test_no_watcher_notices_a_restart(fabric, spine):
    pid, events = spine.show("MainPID"), fabric.watch()
    sh("systemctl restart rift-kvd")
    assert spine.show("MainPID") != pid
    fabric.assert_unnoticed(events)


def test_no_watcher_notices_a_crash(fabric):
    events = fabric.watch()
    sh("systemctl kill --signal KILL rift-kvd")
    fabric.assert_unnoticed(events)


def test_a_stop_withdraws_the_keys_and_a_start_brings_them_back(fabric, spine):
    events = fabric.watch()
    sh("systemctl stop rift-kvd")
    assert spine.show("Result") == "success"
    published = {"200/1", "200/2", "200/3", "200/4", "entry/tof", "entry/spine", "entry/leaf"}
    wait_until("the keys to go", lambda: subjects(events(), "delete") >= published)
    sh("systemctl start rift-kvd")
    fabric.wait_for_keys()


def test_the_sandbox_lets_it_be_a_hub_and_find_another_by_name(tof, spine, leaf):
    for number, node in (1, tof), (2, leaf):
        node.cable(f"eth{number}")
        sh(f"ip address add 10.0.{number}.1/24 dev eth{number}")
        node.sh(f"ip address add 10.0.{number}.2/24 dev eth{number}")
    sh("grep -q top.example /etc/hosts || echo 10.0.1.2 top.example >> /etc/hosts")
    tof.start_with("--listen 10914")
    leaf.start_with("--uplink 10.0.2.1")
    CONFIG.write_text(f"node.name = 'spine'\n{AUTH}\nlisten = '[::]:10914'\nuplink = 'top.example'\n")
    sh("systemctl start rift-kvd")
    exchange(tof, leaf)


def test_the_sandbox_lets_it_serve_http_and_an_entry_outlasts_a_restart(spine):
    sh("head -c 32 /dev/urandom | base64 | install -o rift-kvd -m 400 /dev/stdin /etc/rift-kvd/app.token")
    rule = "{token_file = 'app.token', read = ['table:*'], write = ['table:config']}"
    CONFIG.write_text(f"http.listen = '127.0.0.1:8500'\napi.allow = [{rule}]\n")
    headers = {"X-Consul-Token": Path("/etc/rift-kvd/app.token").read_text().strip()}
    url = "http://127.0.0.1:8500/v1/kv/config/dns?raw"
    sh("systemctl start rift-kvd")
    assert urlopen(Request(url, b"192.0.2.53", headers, method="PUT")).read() == b"true"
    sh("systemctl restart rift-kvd")
    assert urlopen(Request(url, headers=headers)).read() == b"192.0.2.53"
    sh("rm /etc/rift-kvd/app.token")
