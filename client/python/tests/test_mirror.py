import math
import time

from daemons import DEADLINE, DaemonTest, wait_until
from rift_kv import DisconnectedError, Marker, Mirror, RefusedError


def changes_until(mirror, done):
    changes = []

    def step():
        changes.extend(
            ("delete" if change.deleted else "put", change.entry.key) for change in mirror.wait(0.02)
        )
        return done()

    wait_until(step)
    return changes


class MirrorTest(DaemonTest):
    def mirror(self, node, entries, patience=math.inf):
        mirror = self.closing(Mirror("200", socket=node.socket, patience=patience))
        self.assertEqual(len(changes_until(mirror, lambda: len(mirror) == entries)), entries)
        return mirror

    def test_a_restart_shows_only_what_changed_meanwhile(self):
        leaf, tof = self.leaf_and_tof()
        leaf.call("put_many", {"200/10": "old", "200/2": "old", "200/3": "old"}, "north")
        mirror = self.mirror(tof, 3)
        tof.kill()
        self.assertEqual(changes_until(mirror, lambda: not mirror.is_current), [])
        leaf.call("delete", "200/2", "north")
        leaf.call("put", "200/3", "new", "north")
        # With the leaf away, the mirror is sure to meet a daemon that has not converged.
        leaf.kill()
        tof.start()
        tof.call("put", "200/4", "own", "north")
        self.assertEqual(changes_until(mirror, lambda: mirror.north("200/4", 2)), [("put", "200/4")])
        leaf.start()
        self.assertEqual(
            changes_until(mirror, lambda: mirror.is_current), [("put", "200/3"), ("delete", "200/2")]
        )
        self.assertEqual(list(mirror), tof.call("list", "200"))
        self.assertEqual(mirror.north("200/3", 1).text, "new")

    def test_a_daemon_that_cannot_converge_is_believed_only_when_patience_ends(self):
        leaf, tof = self.leaf_and_tof()
        tof.call("put", "200/1", "x", "south")
        mirror = self.mirror(leaf, 1, patience=5)
        self.assertEqual(mirror.south("200/1").text, "x")
        leaf.kill()
        tof.kill()
        leaf.start()
        start = time.monotonic()
        self.assertEqual(changes_until(mirror, lambda: len(mirror) == 0), [("delete", "200/1")])
        self.assertGreaterEqual(time.monotonic() - start, 5)

    def test_a_node_without_links_is_not_waited_for(self):
        node = self.node()
        node.call("put", "200/1", "kept", "north")
        node.call("put", "200/2", "lost", "north", retain="memory")
        mirror = self.mirror(node, 2)
        node.kill()
        node.start()
        self.assertEqual(changes_until(mirror, lambda: len(mirror) == 1), [("delete", "200/2")])

    def test_a_reset_loses_no_change_and_invents_none(self):
        node = self.node("[limits]\nwatch_buffer_bytes = 4096")
        node.call("put_many", {"200/1": "stays", "200/2": "goes"}, "north")
        mirror = self.mirror(node, 2)
        witness = self.closing(node.client())
        witness.watch("200")
        for digit in "0123456789":
            node.call(
                "put_many",
                {f"200/{number}": digit * 1000 for number in range(3, 1000)},
                "north",
                retain="memory",
            )
        node.call("delete", "200/2", "north")
        # The witness read as little as the mirror, so its reset proves that the mirror fell behind too.
        wait_until(lambda: Marker.RESET in witness.next_events(DEADLINE).events)
        listed = node.call("list", "200")
        changes = changes_until(mirror, lambda: list(mirror) == listed)
        self.assertEqual(
            [(kind, key) for kind, key in changes if kind == "delete" or key == "200/1"],
            [("delete", "200/2")],
        )

    def test_opening_fails_on_a_bad_prefix_or_without_a_daemon(self):
        node = self.node()
        self.assertRaises(RefusedError, Mirror, "0", socket=node.socket)
        node.kill()
        self.assertRaises(DisconnectedError, Mirror, socket=node.socket)
