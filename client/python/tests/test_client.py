from daemons import DEADLINE, DaemonTest, wait_until
from rift_kv import Deletion, DisconnectedError, Entry, Marker, RefusedError, TimedOutError
from rift_kv._keys import key_bits

LEAF = "0x0000000000000001"


class ClientTest(DaemonTest):
    def test_keys_are_written_read_and_deleted_across_pages(self):
        client = self.closing(self.node().client())
        client.put("vtep", b"\x00\xff", "south", target="leaves")
        self.assertEqual(
            client.get("1/1/1"), [Entry("experimental/1/1", "south", LEAF, b"\x00\xff", 2**64 - 1)]
        )
        batch = {f"200/{number}": f"größe {number}" for number in range(1, 12_001)}
        client.put_many(batch, "north", retain="memory")
        self.assertEqual({entry.key: entry.text for entry in client.list("200", "north")}, batch)
        self.assertEqual((client.delete("200/1", "north"), client.delete("200/1", "north")), (True, False))
        self.assertEqual(client.delete_prefix("200", "north"), 11_999)

    def test_events_that_arrive_during_calls_are_kept(self):
        client = self.closing(self.node().client())
        watch = client.watch("200")
        self.assertEqual(client.next_events(DEADLINE).events, [Marker.SYNCED])
        self.assertRaises(TimedOutError, client.next_events, 0)
        client.put("200/1", "x", "north", ttl=1)
        wait_until(lambda: not client.get("200/1"))
        self.assertEqual(client.next_events(DEADLINE).events, [Entry("200/1", "north", LEAF, b"x")])
        self.assertEqual(client.next_events(DEADLINE).events, [Deletion("200/1", "north", LEAF, "expired")])
        client.put("200/2", "x", "north")
        client.unwatch(watch)
        self.assertRaises(TimedOutError, client.next_events, 0)

    def test_the_fabric_is_inspected(self):
        _, tof = self.leaf_and_tof()
        client = self.closing(tof.client())
        client.put("200/1", "x", "south", target="leaf")
        self.assertEqual(client.get("200/1")[0].mask, int(client.target([1])["mask"], 16))
        self.assertEqual([copy["selected"] for copy in client.explain("200/1")], [True])
        self.assertEqual([link["name"] for link in client.neighbors()], ["leaf"])
        self.assertIn(LEAF, [tie["originator"] for tie in client.lsdb()])

    def test_each_failure_has_its_own_error(self):
        node = self.node("[limits]\nclients = 1")
        wait_until(lambda: self.is_admitted(node))
        with self.assertRaises(RefusedError) as refused:
            self.admitted.put("200/0", "x", "north")
        self.assertEqual(refused.exception.reason, "illegal-key")
        with self.assertRaises(RefusedError) as refused:
            node.call("status")
        self.assertEqual(refused.exception.reason, "limit")
        node.kill()
        self.assertRaises(DisconnectedError, self.admitted.status)
        self.assertRaises(DisconnectedError, node.client)

    def is_admitted(self, node):
        self.admitted = self.closing(node.client())
        try:
            return bool(self.admitted.status())
        except RefusedError:
            return False

    def test_spellings_of_a_key_agree_with_the_daemon(self):
        client = self.closing(self.node().client())
        for text in [
            " Experimental / 7 / 42",
            "2/1/09",
            "0X0107002A",
            "oui/00:00:5E",
            "oui/000010",
            "3/10",
            "200/0x10",
        ]:
            canonical = client.call("explain", key=text)["key"]
            self.assertEqual(key_bits(text), key_bits(canonical), text)
        self.assertEqual(
            [key_bits(text) for text in ["200/70000", "vtep", "1/256/1"]], [0xC8011170, None, None]
        )
