"""A fabric inside the guest: the packaged service is a spine, between a ToF and a leaf in namespaces."""

import json
import os
import subprocess
import time
from pathlib import Path

CONFIG = Path("/etc/rift-kvd/rift-kvd.toml")
# The neighbours run from a copy, which no upgrade or removal touches.
PROGRAMS = "/mnt/neighbours/usr/bin"

SECRET = Path("/etc/rift-kvd/fabric.key")
# Release 0.1.1 understands this form too.
AUTH = "auth = {outer_key = 1, origin_key = 1, key = [{id = 1, secret_file = 'fabric.key'}]}"


def install_secret():
    SECRET.parent.mkdir(exist_ok=True)
    SECRET.write_text("the secret of the tests\n")


def attempt(script):
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(["sh", "-ec", script], text=True, env=environment, **pipes)


def sh(script):
    result = attempt(script)
    assert result.returncode == 0, f"{script}\n{result.stdout}"
    return result.stdout.strip()


def wait_until(what, condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)


class Node:
    def __init__(self, name, socket):
        self.name = name
        self.command = f"{PROGRAMS}/rift-kvctl --socket {socket}"

    def ctl(self, arguments):
        return sh(f"{self.command} {arguments}")

    def wait_for(self, arguments, text):
        """Until the output of this rift-kvctl command has the text."""
        script = f"{self.command} {arguments}"
        wait_until(f"{text!r} in `{arguments}` on {self.name}", lambda: text in attempt(script).stdout)

    def links(self):
        return json.loads(self.ctl("--json neighbors"))["neighbors"]

    def wait_for_health(self):
        self.ctl("health --wait 60s")


class Service(Node):
    """The packaged daemon, under systemd."""

    def __init__(self):
        super().__init__("spine", "/run/rift-kvd/api.sock")
        self.cursor = sh("journalctl --sync; journalctl -n 0 --show-cursor").split()[-1]

    def configure(self, interfaces, more=""):
        install_secret()
        CONFIG.write_text(f"node.name = 'spine'\n{AUTH}\n{more}\n[[interface]]\nname = {interfaces!r}\n")

    def start(self, interfaces, more=""):
        self.configure(interfaces, more)
        sh("systemctl start rift-kvd")

    def show(self, name):
        return sh(f"systemctl show rift-kvd --value --property {name}")

    def metrics(self, host, launcher=""):
        request = f"exec 3<>/dev/tcp/{host}/9914; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3"
        return sh(f'{launcher} bash -c "{request}"')

    def journal(self, arguments="--unit rift-kvd --output cat"):
        """What has been logged since the test began."""
        return sh(f"journalctl --sync; journalctl --cursor '{self.cursor}' {arguments}")


class Neighbour(Node):
    """A daemon in a network namespace, at the far end of some veth pairs."""

    def __init__(self, name, level):
        super().__init__(name, f"/run/{name}/api.sock")
        self.level = level
        self.processes = []
        sh(f"ip netns add {name}; mkdir /run/{name}")

    def cable(self, port):
        """Both ends have the same name."""
        sh(f"ip link add {port} up type veth peer name {port} netns {self.name}")
        self.sh(f"ip link set {port} up")

    def sh(self, script):
        return sh(f"ip netns exec {self.name} sh -ec '{script}'")

    def spawn(self, command, **options):
        self.processes.append(subprocess.Popen(command.split(), **options))
        return self.processes[-1]

    def start(self, interface):
        self.start_with(f"-i {interface}")

    def start_with(self, links):
        name = self.name
        install_secret()
        self.spawn(
            f"ip netns exec {name} {PROGRAMS}/rift-kvd --config /dev/null --name {name} --level {self.level} "
            f"{links} --secret-file {SECRET} --state-dir /run/{name} --socket /run/{name}/api.sock"
        )

    def stop(self):
        for process in reversed(self.processes):
            process.terminate()
            process.wait()

    def remove(self):
        self.stop()
        sh(f"ip netns delete {self.name}; rm -r /run/{self.name}")


class Watcher:
    """Records each change to the keys or to the table that a neighbour's clients see."""

    def __init__(self, node, command):
        self.path = Path(f"/run/{node.name}/{command}.jsonl")
        with self.path.open("w") as file:
            self.process = node.spawn(f"{node.command} --json {command}", stdout=file)
        wait_until("the watcher's snapshot", lambda: '"synced"' in self.path.read_text())
        self.snapshot_length = len(self.path.read_text())

    def events(self):
        assert self.process.poll() is None, "the watcher has ended"
        return [json.loads(line) for line in self.path.read_text()[self.snapshot_length :].splitlines()]


def subjects(events, kind=""):
    """The keys and table names that the events of this kind are about."""
    return {event.get("key") or event.get("name") for event in events if event["type"].endswith(kind)}


def exchange(upper, lower):
    """Sends new values each way. Each is some 200 packets, so the kernel gets them in batches."""
    for node in upper, lower:
        node.wait_for_health()
    for sender, receiver in (upper, lower), (lower, upper):
        value = os.urandom(100_000).hex()
        Path("/run/value").write_text(value)
        sender.ctl(f"table put from/{sender.name} --file /run/value")
        script = f"{receiver.command} table get from/{sender.name} --raw | cmp - /run/value"
        wait_until(f"{receiver.name} to get the value", lambda script=script: attempt(script).returncode == 0)
