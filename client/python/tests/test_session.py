from daemons import DaemonTest, wait_until
from rift_kv import Error, RefusedError, Session


class SessionTest(DaemonTest):
    def test_keys_return_with_the_daemon_and_end_with_the_session(self):
        node = self.node()
        session = self.closing(Session(node.socket))
        for key in ["200/1", "200/2", "vtep"]:
            session.put(key, "before", "north")
        self.assertRaises(RefusedError, session.put, "200/1", bytes(2000), "north")
        self.assertTrue(session.delete("1/1/1", "north"))
        node.kill()
        wait_until(lambda: not session.is_published)
        session.put("200/3", "meanwhile", "north")
        self.assertTrue(session.delete("0xc8000002", "north"))
        node.start()
        wait_until(lambda: session.is_published)
        self.assertEqual(node.values(None), ["before", "meanwhile"])
        session.close()
        wait_until(lambda: not node.values(None))
        self.assertRaises(Error, session.put, "200/1", "late", "north")

    def test_an_expired_key_stays_gone_and_a_refused_one_holds_up_no_other(self):
        node = self.node()
        session = self.closing(Session(node.socket))
        session.put("200/1", "brief", "north", ttl=1)
        wait_until(lambda: not node.values("200"))
        node.kill()
        session.put("200/2", bytes(2000), "north")
        session.put("200/3", "fits", "north")
        node.start()
        wait_until(lambda: session.refusals)
        self.assertEqual(
            [(key, error.reason) for key, error in session.refusals], [("200/2", "value-too-large")]
        )
        self.assertEqual(node.values("200"), ["fits"])
        self.assertFalse(session.is_published)

    def test_a_target_given_by_name_is_kept_though_the_new_daemon_knows_no_such_node(self):
        leaf, tof = self.leaf_and_tof()
        self.closing(Session(tof.socket)).put("200/1", "x", "south", target=["leaf"])
        before = tof.call("get", "200/1")
        self.assertNotEqual(before[0].mask, 0)
        leaf.kill()
        tof.kill()
        tof.start()
        wait_until(lambda: tof.call("get", "200/1") == before)
