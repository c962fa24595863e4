"""A local copy of some entries that outlasts the daemon's restarts."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Optional

from ._client import DEFAULT_SOCKET, Client
from ._connection import REPLY_TIMEOUT, RETRY_INTERVAL, Path
from ._errors import Error, TimedOutError, is_transient
from ._keys import key_bits
from ._messages import Deletion, Direction, Entry, Event, Marker, Node

# `converged` speaks only for the adjacencies that are up. In one default hold time the others follow.
SETTLING_TIME = 3.0

# A key's bits, and the origin of a north entry or 0 for the south entry.
Identity = tuple[Optional[int], int]


@dataclass(frozen=True)
class Change:
    """A new or changed entry or, if `deleted`, one that is gone, as it last was."""

    entry: Entry
    deleted: bool = False


class Doubt:
    """The time during which an entry that the daemon lacks may only be late."""

    def __init__(self, patience: float) -> None:
        self._next_check = time.monotonic()
        self._give_up = self._next_check + patience
        self._settled = math.inf

    def has_ended(self, client: Client) -> bool:
        now = time.monotonic()
        if now < self._next_check:
            return False
        self._next_check = now + RETRY_INTERVAL
        # A node without links never converges, and has nothing to wait for.
        is_settled = client.status()["converged"] or not client.neighbors()
        self._settled = min(self._settled, now + SETTLING_TIME) if is_settled else math.inf
        return now >= min(self._settled, self._give_up)


class Mirror:
    """A copy of the matching entries, brought up to date by each `wait`. For one thread at a time.

    It starts with the present entries, which the first `wait` reports. While the daemon is away it keeps
    what it has. A daemon that is back starts out knowing nothing, so an entry that it lacks is deleted only
    once it has been converged, or without links, for three seconds, or else after `patience` seconds.
    """

    def __init__(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
        socket: Path = DEFAULT_SOCKET,
        patience: float = 60.0,
    ) -> None:
        self._filter = {"prefix": prefix, "direction": direction, "origin": origin, "transit": transit}
        self._socket = socket
        self._patience = patience
        self._entries: dict[Identity, Entry] = {}
        # Held from before the latest snapshot began, and not seen since.
        self._unconfirmed: set[Identity] = set()
        self._changes: list[Change] = []
        self._client: Client | None = None
        self._watch = 0
        self._synced = False
        self._doubt: Doubt | None = None
        while not self.is_current:
            self._step(REPLY_TIMEOUT)

    def __enter__(self) -> Mirror:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Entry]:
        """Every entry, in order of key and origin."""
        return iter([self._entries[identity] for identity in sorted(self._entries)])

    def south(self, key: str) -> Entry | None:
        """The south entry of a key, given by number and not by name."""
        return self._entries.get((key_bits(key), 0))

    def north(self, key: str, origin: Node) -> Entry | None:
        """One node's north entry of a key, both given by number and not by name."""
        return self._entries.get((key_bits(key), int(str(origin), 0)))

    @property
    def is_current(self) -> bool:
        """Whether the daemon was there at the last `wait`, and had confirmed every entry."""
        return self._client is not None and self._synced and self._doubt is None

    def wait(self, timeout: float | None = None) -> list[Change]:
        """Waits for changes, applies them and returns them.

        There are none if the timeout passed, or if only `is_current` changed. An error is one that
        connecting again does not cure.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        was_current = self.is_current
        while not self._changes and self.is_current == was_current:
            try:
                self._step(_time_until(deadline, at_most=REPLY_TIMEOUT))
            except Error as error:
                if not is_transient(error):
                    raise
                time.sleep(_time_until(deadline, at_most=RETRY_INTERVAL))
            if time.monotonic() >= deadline:
                break
        changes, self._changes = self._changes, []
        return changes

    def _step(self, timeout: float) -> None:
        """Takes in one notification, if one comes in time. Any failure ends the connection."""
        try:
            if self._client is None:
                self._client = Client(self._socket, timeout=REPLY_TIMEOUT)
                self._start_watch(self._client, Doubt(self._patience))
            if self._synced and self._doubt is not None:
                timeout = min(timeout, RETRY_INTERVAL)
                if self._doubt.has_ended(self._client):
                    # Events may trail the status, so only a new snapshot proves that an entry is gone.
                    self._client.unwatch(self._watch)
                    self._start_watch(self._client, None)
            try:
                events = self._client.next_events(timeout).events
            except TimedOutError:
                return
            for event in events:
                self._apply(event)
        except BaseException:
            self.close()
            raise

    def _start_watch(self, client: Client, doubt: Doubt | None) -> None:
        self._watch = client.call("watch", **self._filter)["watch"]
        self._doubt = doubt
        self._apply(Marker.RESET)

    def _apply(self, event: Event) -> None:
        if isinstance(event, Entry):
            identity = _identity(event)
            self._unconfirmed.discard(identity)
            old, self._entries[identity] = self._entries.get(identity), event
            if old is None or (old.value, old.mask, old.transit) != (event.value, event.mask, event.transit):
                self._changes.append(Change(event))
        elif isinstance(event, Deletion):
            self._delete(_identity(event))
        elif event is Marker.RESET:
            self._synced = False
            self._unconfirmed = set(self._entries)
        else:
            self._synced = True
            if self._doubt is None:
                for identity in sorted(self._unconfirmed):
                    self._delete(identity)
        if not self._unconfirmed:
            self._doubt = None

    def _delete(self, identity: Identity) -> None:
        self._unconfirmed.discard(identity)
        if identity in self._entries:
            self._changes.append(Change(self._entries.pop(identity), deleted=True))


def _identity(event: Entry | Deletion) -> Identity:
    return key_bits(event.key), int(event.origin, 16) if event.origin and event.direction == "north" else 0


def _time_until(deadline: float, at_most: float) -> float:
    return max(0.0, min(deadline - time.monotonic(), at_most))
