import asyncio
import contextlib
import os
import signal

from daemons import DEADLINE, DaemonTest
from rift_kv import DisconnectedError, RefusedError, aio


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, DEADLINE))


async def cancelled(coroutine):
    with contextlib.suppress(asyncio.TimeoutError):
        await asyncio.wait_for(coroutine, 0.05)
        raise AssertionError("it finished")


class AsyncioTest(DaemonTest):
    def test_calls_from_many_tasks_each_get_their_own_reply(self):
        async def main(socket):
            async with aio.Client(socket) as client:
                await asyncio.gather(*(client.put(f"200/{n}", str(n), "north") for n in range(1, 30)))
                found = await asyncio.gather(*(client.get(f"200/{n}") for n in range(1, 30)))
                self.assertEqual([entry.text for [entry] in found], [str(n) for n in range(1, 30)])
                with self.assertRaises(RefusedError):
                    await client.get("0/0")

        run(main(self.node().socket))

    def test_a_call_cancelled_in_the_middle_of_its_request_spoils_no_other(self):
        async def main(node):
            async with aio.Client(node.socket) as client:
                os.kill(node.process.pid, signal.SIGSTOP)
                await cancelled(client.put_many({f"200/{n}": bytes(1000) for n in range(1, 2001)}, "north"))
                os.kill(node.process.pid, signal.SIGCONT)
                self.assertEqual((await client.status())["published_keys"], 2000)

        run(main(self.node()))

    def test_closing_wakes_a_task_that_waits(self):
        async def main(socket):
            client = aio.Client(socket)
            waiting = asyncio.create_task(client.next_events())
            await cancelled(asyncio.shield(waiting))
            await client.close()
            with self.assertRaises(DisconnectedError):
                await waiting

        run(main(self.node().socket))

    def test_a_mirror_and_a_session_outlast_a_restart_and_a_cancelled_wait(self):
        async def main(node):
            async with aio.Mirror("200", socket=node.socket) as mirror:
                await cancelled(mirror.wait())
                self.assertTrue(mirror.is_current)
                seen = []
                async with aio.Session(node.socket) as session:
                    await session.put("200/1", "a", "north")
                    async for change in mirror:
                        seen.append((change.entry.text, change.deleted))
                        if len(seen) == 1:
                            node.kill()
                            node.start()
                            await session.put("200/2", "b", "north")
                        elif len(seen) == 2:
                            await session.delete("200/1", "north")
                        else:
                            await mirror.close()
                self.assertEqual(seen, [("a", False), ("b", False), ("a", True)])

        run(main(self.node()))
