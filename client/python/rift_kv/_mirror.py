"""A local copy of some entries that outlasts the daemon's restarts."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any, Generic, TypeVar

from ._client import Client
from ._connection import REPLY_TIMEOUT, RETRY_INTERVAL, Path
from ._errors import Error, NodeNameError, TimedOutError, is_transient
from ._keys import key_bits
from ._messages import Direction, Entry, Json, Node, TableEntry, system_id
from ._replica import Change, Doubt, Mirrored, Replica
from ._runtime import ASYNCIO, Runtime

Self = TypeVar("Self", bound="BaseMirror[Any]")


class BaseMirror(Generic[Mirrored]):
    def __init__(
        self, method: str, params: Json, socket: Path | None, patience: float, runtime: Runtime
    ) -> None:
        self._method = method
        self._params = params
        self._socket = socket
        self._patience = patience
        self._runtime = runtime
        self._replica: Replica[Mirrored] = Replica(latest_only=params.get("latest", False))
        self._key_names: dict[str, str] = {}
        self._client: Client | None = None
        self._watch = 0
        self._closed = False

    async def __aenter__(self: Self) -> Self:
        return await self.open()

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def open(self: Self) -> Self:
        """Connects and loads the present entries, which the first `wait` reports."""
        try:
            while not self.is_current:
                await self._step(REPLY_TIMEOUT)
        except BaseException:
            await self.close()
            raise
        return self

    async def close(self) -> None:
        self._closed = True
        await self._disconnect()

    def __len__(self) -> int:
        return self._replica.size

    def __iter__(self) -> Iterator[Mirrored]:
        """Every entry, in order of key or name, and then of origin."""
        entries = self._replica.entries
        return iter([entries[label][origin] for label, origin in sorted(self._replica.identities())])

    async def __aiter__(self) -> AsyncIterator[Change[Mirrored]]:
        """Each change in turn, until the mirror is closed. Leaving the loop loses none."""
        while not self._closed:
            await self._wait_for_news(math.inf)
            while self._replica.changes:
                yield self._replica.changes.popleft()

    @property
    def is_current(self) -> bool:
        """Whether the daemon was there at the last `wait`, and had confirmed every entry."""
        return self._client is not None and self._replica.synced and self._replica.doubt is None

    async def wait(self, timeout: float | None = None) -> list[Change[Mirrored]]:
        """Waits for changes, applies them and returns them.

        The list is empty if the timeout passed, or if only `is_current` changed. It reconnects by itself,
        and raises only errors that reconnecting would not cure.
        """
        self._closed = False
        await self._wait_for_news(time.monotonic() + (math.inf if timeout is None else timeout))
        changes = list(self._replica.changes)
        self._replica.changes.clear()
        return changes

    async def _wait_for_news(self, deadline: float) -> None:
        was_current = self.is_current
        while not self._replica.changes and self.is_current == was_current and not self._closed:
            try:
                await self._step(_time_until(deadline, at_most=REPLY_TIMEOUT))
            except asyncio.CancelledError:
                raise
            except BaseException as error:
                await self._disconnect()
                if not (isinstance(error, Error) and is_transient(error)):
                    raise
                await self._runtime.sleep(_time_until(deadline, at_most=RETRY_INTERVAL))
            if time.monotonic() >= deadline:
                break

    async def _step(self, timeout: float) -> None:
        """Takes in one notification, if one comes in time."""
        client, doubt = self._client, self._replica.doubt
        if client is None:
            client = Client(self._socket, timeout=REPLY_TIMEOUT, _runtime=self._runtime)
            return await self._start_watch(client, Doubt(self._patience))
        if self._replica.synced and doubt is not None:
            timeout = min(timeout, RETRY_INTERVAL)
            if doubt.is_check_due() and doubt.has_ended(await _is_settled(client)):
                # Events may lag behind the status, so only a new snapshot proves that an entry is gone.
                return await self._start_watch(client, None)
        try:
            events = (await client.next_events(timeout)).events
        except TimedOutError:
            return
        for event in events:
            self._replica.apply(event)

    async def _start_watch(self, client: Client, doubt: Doubt | None) -> None:
        is_new, self._client = client is not self._client, None
        try:
            if is_new:
                self._key_names = await client._key_names()
            else:
                await client.unwatch(self._watch)
            self._watch = (await client.call(self._method, **self._params))["watch"]
        except BaseException:
            await client.close()
            raise
        self._replica.begin_watch(doubt)
        self._client = client
        if self._closed:
            await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()


class Mirror(BaseMirror[Entry]):
    """As `rift_kv.Mirror`, for one task at a time. `async for` gives each change in turn."""

    def __init__(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
        socket: Path | None = None,
        patience: float = 60.0,
        _runtime: Runtime = ASYNCIO,
    ) -> None:
        params = {"prefix": prefix, "direction": direction, "origin": origin, "transit": transit}
        super().__init__("watch", params, socket, patience, _runtime)

    def south(self, key: str) -> Entry | None:
        """The south entry of a key."""
        return self._replica.get(self._bits(key), 0)

    def north(self, key: str, origin: Node) -> Entry | None:
        """The north entry of a key from one System ID."""
        node = system_id(origin)
        if node is None:
            raise NodeNameError(f"{origin!r} is not a System ID; `Client.target([name])` gives a node's")
        return self._replica.get(self._bits(key), node)

    def _bits(self, key: str) -> int | None:
        return key_bits(self._key_names.get(key.strip().lower(), key))


class TableMirror(BaseMirror[TableEntry]):
    """As `Mirror`, for the entries of the table. With `latest`, it holds one entry for each name."""

    def __init__(
        self,
        prefix: str | None = None,
        *,
        origin: Node | None = None,
        latest: bool = False,
        socket: Path | None = None,
        patience: float = 60.0,
        _runtime: Runtime = ASYNCIO,
    ) -> None:
        params = {"prefix": prefix, "origin": origin, "latest": latest}
        super().__init__("table.watch", params, socket, patience, _runtime)

    def named(self, name: str) -> list[TableEntry]:
        """The entries of one name, in order of origin."""
        return sorted(self._replica.entries.get(name, {}).values(), key=lambda entry: entry.origin)

    def latest(self, name: str) -> TableEntry | None:
        """The latest entry of a name."""
        return max(self.named(name), key=lambda entry: (entry.version, entry.origin), default=None)


async def _is_settled(client: Client) -> bool:
    """Whether the daemon has nothing more to wait for: it has converged, or has no links and never will."""
    return (await client.status())["converged"] or not await client.neighbors()


def _time_until(deadline: float, at_most: float) -> float:
    return max(0.0, min(deadline - time.monotonic(), at_most))
