import os
from unittest import mock

from daemons import DaemonTest, wait_until
from rift_kv import Client, Error, Mirror, RefusedError, Session, aio


class NamesTest(DaemonTest):
    def test_the_socket_comes_from_the_environment_unless_it_is_given(self):
        node, other = self.node(), self.node(name="other")
        with mock.patch.dict(os.environ, RIFT_KVD_SOCKET=str(node.socket)):
            self.closing(Session()).put("200/1", "x", "north")
            self.assertEqual(len(self.closing(Mirror("200"))), 1)
            self.assertEqual(self.closing(Client()).status()["name"], "leaf")
            self.assertEqual(self.closing(Client(other.socket)).status()["name"], "other")

    def test_a_mirror_takes_keys_and_nodes_by_name(self):
        leaf, tof = self.leaf_and_tof()
        leaf.call("put", "vtep", "x", "north")
        wait_until(lambda: tof.values("vtep"))
        mirror = self.closing(Mirror(socket=tof.socket))
        self.assertEqual(mirror.north("VTEP", "leaf").text, "x")
        self.assertIsNone(mirror.north("vtep", "tof"))
        self.assertRaisesRegex(RefusedError, "nobody", mirror.north, "vtep", "nobody")
        self.assertRaisesRegex(Error, "Client.target", aio.Mirror().north, "vtep", "leaf")
        self.assertIsNone(aio.Mirror().north("200/1", "010"))
