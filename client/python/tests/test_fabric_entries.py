import asyncio

from daemons import DEADLINE, DaemonTest, wait_until
from rift_kv import RefusedError, Session, TableMirror, aio


def shown(node, name):
    return [(entry.text, entry.retain) for entry in node.call("table_get", name)]


class FabricEntryTest(DaemonTest):
    def assert_conflict(self, call, *arguments, **options):
        with self.assertRaises(RefusedError) as caught:
            call(*arguments, **options)
        self.assertEqual(caught.exception.reason, "conflict")

    def test_another_node_replaces_deletes_and_rolls_back_an_entry(self):
        leaf, tof = self.leaf_and_tof()
        client = self.closing(leaf.client())
        first = tof.call("table_put", "a", "first", retain="fabric", if_version=0)
        wait_until(lambda: shown(leaf, "a") == [("first", "fabric")])
        self.assert_conflict(client.table_put, "a", "second", if_version=0)
        self.assert_conflict(client.table_put_many, {"b": "", "a": "second"}, if_versions={"a": 1})
        self.assertRaises(ValueError, client.table_put_many, {"a": "second"}, if_versions={"A": first})
        [second] = client.table_put_many({"a": "second"}, if_versions={"a": first})
        with TableMirror(socket=leaf.socket) as mirror:
            self.assertEqual([(entry.text, entry.retain) for entry in mirror], [("second", "fabric")])
        self.assert_conflict(client.table_delete, "a", if_version=first)
        self.assertTrue(client.table_delete("a", if_version=second))
        self.assertEqual(
            [(version.origin_name, version.text, version.deleted) for version in client.table_history("a")],
            [("leaf", None, True), ("leaf", "second", False), ("tof", "first", False)],
        )
        self.assertGreater(client.table_rollback("a", to=first), second)
        wait_until(lambda: shown(tof, "a") == [("first", "fabric")])

    def test_with_asyncio_a_put_without_retain_stays_with_the_fabric(self):
        async def main(node):
            async with aio.Client(node.socket) as client:
                first = await client.table_put("a", "", retain="fabric")
                second = await client.table_put("a", "second")
                third = await client.table_rollback("a", if_version=second)
                history = [(version.version, version.value) for version in await client.table_history("a")]
                self.assertEqual(history, [(third, b""), (second, b"second"), (first, b"")])

        asyncio.run(asyncio.wait_for(main(self.node()), DEADLINE))

    def test_a_session_leaves_an_entry_of_the_fabric_alone(self):
        node = self.node()
        session = self.closing(Session(node.socket))
        for name in "ab":
            session.table_put(name, "session")
            node.call("table_put", name, "kept", retain="fabric")
        self.assertTrue(session.table_delete("a"))
        node.kill()
        node.start()
        wait_until(lambda: [(name, error.reason) for name, error in session.refusals] == [("b", "conflict")])
        self.assertEqual(shown(node, "a") + shown(node, "b"), [("kept", "fabric")] * 2)
