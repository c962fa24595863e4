"""Keys and table entries that last as long as the application, whatever becomes of the daemon."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Union

from ._client import Client
from ._connection import REPLY_TIMEOUT, RETRY_INTERVAL, Path
from ._errors import Error, RefusedError, TimedOutError, is_transient
from ._keys import key_bits
from ._messages import Direction, Target, Value, encode_target, encode_value
from ._runtime import ASYNCIO, Runtime

# A key and its direction, or the name of a table entry and "table".
Identity = tuple[Union[int, str], str]


class Held:
    def __init__(self, label: str, value: Value, ttl: float | None) -> None:
        self.label = label
        self.base64 = encode_value(value)
        # A ttl counts from the put, however often the value is published.
        self.deadline = None if ttl is None else time.monotonic() + ttl
        self.published = False
        self.refusal: RefusedError | None = None

    async def publish(self, client: Client) -> None:
        ttl = None if self.deadline is None else max(self.deadline - time.monotonic(), 0.001)
        await self.put(client, value=self.base64, retain="session", ttl=ttl)
        self.published, self.refusal = True, None

    async def put(self, client: Client, **params: object) -> None:
        raise NotImplementedError


class HeldKey(Held):
    def __init__(
        self,
        key: str,
        value: Value,
        ttl: float | None,
        direction: Direction,
        target: Target | None,
        mask: int | None,
    ) -> None:
        super().__init__(key, value, ttl)
        self.direction, self.target, self.mask = direction, encode_target(target), mask

    async def put(self, client: Client, **params: object) -> None:
        # Turn the node names into a mask once, and keep it. A daemon that has just restarted knows no names.
        if isinstance(self.target, list) and self.mask is None:
            self.mask, self.target = int((await client.target(self.target))["mask"], 16), None
        await client.call(
            "put", key=self.label, direction=self.direction, target=self.target, mask=self.mask, **params
        )


class HeldTableEntry(Held):
    # The entry keeps its version, so that publishing it again causes no event on other nodes.
    version: int | None = None

    async def put(self, client: Client, **params: object) -> None:
        try:
            reply = await client.call("table.put", name=self.label, version=self.version, **params)
        except RefusedError as refusal:
            if self.version is None or refusal.reason != "invalid-value":
                raise
            reply = await client.call("table.put", name=self.label, **params)
        self.version = reply["version"]


async def withdraw(client: Client, name: str) -> None:
    """Deletes a table entry, unless the name now belongs to the fabric, whose entry that would delete."""
    # A node may publish what it does not hold, and a user what it may not read.
    with contextlib.suppress(RefusedError):
        if any(entry.retain == "fabric" for entry in await client.table_get(name)):
            return
    await client.table_delete(name)


class Session:
    """As `rift_kv.Session`. A task of its own does the reconnecting, and any task may call it."""

    # Before each request the entry is marked as not published. If the call is then cancelled, the next round
    # of `_tend` makes the daemon agree with the session again.

    def __init__(self, socket: Path | None = None, *, _runtime: Runtime = ASYNCIO) -> None:
        self._socket = socket
        self._runtime = _runtime
        self._key_names: dict[str, str] = {}
        self._held: dict[Identity, Held] = {}
        self._turn = _runtime.lock()
        self._client: Client | None = None
        # The task or thread that reconnects. None unless the session is open.
        self._tender: object = None

    async def __aenter__(self) -> Session:
        return await self.open()

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def open(self) -> Session:
        """Connects to the daemon, which must be there at first."""
        async with self._turn():
            if self._tender is None:
                await self._restore()
                self._tender = self._runtime.spawn(self._tend())
        return self

    async def close(self) -> None:
        async with self._turn():
            self._tender = None
            self._held.clear()
            await self._disconnect()

    async def put(
        self,
        key: str,
        value: Value,
        direction: Direction,
        *,
        target: Target | None = None,
        mask: int | None = None,
        ttl: float | None = None,
    ) -> None:
        """Publishes a key. While the daemon is away this succeeds, and the key waits for its return."""
        held = HeldKey(key, value, ttl, direction, target, mask)
        async with self._turn():
            await self._put(self._identity(key, direction), held)

    async def table_put(self, name: str, value: Value, *, ttl: float | None = None) -> None:
        """As `put`, for an entry of the table."""
        held = HeldTableEntry(name, value, ttl)
        async with self._turn():
            await self._put((name, "table"), held)

    async def delete(self, key: str, direction: Direction) -> bool:
        """Withdraws a key, and returns whether this session had it."""
        async with self._turn():
            return await self._delete(
                self._identity(key, direction), lambda client: client.delete(key, direction)
            )

    async def table_delete(self, name: str) -> bool:
        """Withdraws an entry of the table, and returns whether this session had it."""
        async with self._turn():
            return await self._delete((name, "table"), lambda client: withdraw(client, name))

    async def is_published(self) -> bool:
        """Whether the daemon was there when last seen, and had taken everything."""
        async with self._turn():
            return self._client is not None and all(held.published for held in self._held.values())

    async def refusals(self) -> list[tuple[str, RefusedError]]:
        """The keys and names that the daemon refused on its return, and why. They stay in the session."""
        async with self._turn():
            return [(held.label, held.refusal) for held in self._held.values() if held.refusal is not None]

    def _identity(self, key: str, direction: Direction) -> Identity:
        """The same for all spellings of a key, so that one put by number can be deleted by name."""
        text = key.strip().lower()
        return key_bits(self._key_names.get(text, text)) or text, direction.strip().lower()

    async def _put(self, identity: Identity, held: Held) -> None:
        if self._tender is None:
            raise Error("the session is closed")
        earlier, self._held[identity] = self._held.get(identity), held
        try:
            await self._if_connected(held.publish)
        except Exception:
            del self._held[identity]
            if earlier is not None:
                self._held[identity] = earlier
            raise

    async def _delete(self, identity: Identity, request: Callable[[Client], Awaitable[object]]) -> bool:
        if identity in self._held:
            self._held[identity].published = False
            await self._if_connected(request)
        return self._held.pop(identity, None) is not None

    async def _if_connected(self, request: Callable[[Client], Awaitable[object]]) -> None:
        """Makes a request, and raises only a refusal. Other failures disconnect, for `_tend` to repair."""
        try:
            if self._client is not None:
                await request(self._client)
        except RefusedError:
            raise
        except Error:
            await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()

    async def _tend(self) -> None:
        while True:
            await self._runtime.sleep(RETRY_INTERVAL)
            async with self._turn():
                if self._tender is None:
                    return
                # A failure leaves the session without a connection, and the next round tries again.
                with contextlib.suppress(Error):
                    await self._restore()

    async def _restore(self) -> None:
        try:
            await self._publish_due(await self._live_client())
        except BaseException:
            await self._disconnect()
            raise

    async def _live_client(self) -> Client:
        if self._client is not None:
            # With no watch there are no events, so this only finds out whether the daemon has hung up.
            with contextlib.suppress(TimedOutError):
                await self._client.next_events(timeout=0)
            return self._client
        self._client = Client(self._socket, timeout=REPLY_TIMEOUT, _runtime=self._runtime)
        self._key_names = await self._client._key_names()
        for held in self._held.values():
            held.published, held.refusal = False, None
        return self._client

    async def _publish_due(self, client: Client) -> None:
        for identity, held in list(self._held.items()):
            if held.deadline is not None and held.deadline <= time.monotonic():
                del self._held[identity]
            elif not held.published and (held.refusal is None or is_transient(held.refusal)):
                try:
                    await held.publish(client)
                except RefusedError as refusal:
                    held.refusal = refusal
