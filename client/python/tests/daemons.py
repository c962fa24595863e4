"""Real daemons on loopback. RIFT_KVD holds the path of the program."""

import itertools
import os
import pathlib
import subprocess
import tempfile
import time
import unittest

from rift_kv import Client, DisconnectedError

DEADLINE = 60
PORTS = itertools.count(10_000)


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def link():
    """The settings for the two ends of a link, on an address made from this process's ID."""
    _, high, middle, low = os.getpid().to_bytes(4, "big")
    ends = [f"127.{64 + high}.{middle}.{low}:{next(PORTS)}" for _ in range(2)]
    return [f"[[unicast]]\nlocal = '{here}'\nremote = '{there}'\n" for here, there in (ends, ends[::-1])]


class Daemon:
    def __init__(self, directory, name, system_id, level, settings):
        self.socket = directory / "api.sock"
        self.config = directory / "rift-kvd.toml"
        self.config.write_text(
            f"[node]\nname = '{name}'\nsystem_id = {system_id}\nlevel = '{level}'\n"
            f"state_dir = '{directory}/state'\n[api]\nsocket = '{self.socket}'\n[log]\nlevel = 'error'\n"
            f"[keys]\nvtep = 'experimental/1/1'\n{settings}"
        )

    def start(self):
        # setpriv has the kernel end the daemon if this process is killed.
        command = ["setpriv", "--pdeathsig", "KILL", os.environ["RIFT_KVD"], "--config", self.config]
        self.process = subprocess.Popen(command, env={"PATH": os.environ["PATH"]})
        wait_until(self.answers)

    def answers(self):
        assert self.process.poll() is None, "the daemon ended as it started"
        try:
            return bool(self.call("status"))
        except DisconnectedError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def client(self):
        return Client(self.socket, timeout=DEADLINE)

    def call(self, method, *arguments, **options):
        with self.client() as client:
            return getattr(client, method)(*arguments, **options)

    def values(self, prefix):
        return [entry.text for entry in self.call("list", prefix)]


class DaemonTest(unittest.TestCase):
    def node(self, settings="", name="leaf", system_id=1, level="leaf"):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        daemon = Daemon(pathlib.Path(directory.name), name, system_id, level, settings)
        self.addCleanup(daemon.kill)
        daemon.start()
        return daemon

    def leaf_and_tof(self):
        lower, upper = link()
        leaf, tof = self.node(lower), self.node(upper, "tof", 2, "top-of-fabric")
        wait_until(lambda: len(tof.call("topology")["nodes"]) == 2 and leaf.values("well-known"))
        return leaf, tof

    def closing(self, resource):
        self.addCleanup(resource.close)
        return resource
