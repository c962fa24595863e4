"""A mirror's state: its entries, which of them the daemon has yet to confirm, and how long to wait."""

from __future__ import annotations

import collections
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, cast

from ._connection import RETRY_INTERVAL
from ._keys import key_bits
from ._messages import Deletion, Entry, Event, Marker, TableDeletion, TableEntry

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Mirrored = TypeVar("Mirrored", Entry, TableEntry, default=Entry)
else:
    from typing import TypeVar

    Mirrored = TypeVar("Mirrored", Entry, TableEntry)

# How long a daemon must stay converged before an entry that it lacks is deleted. `converged` covers only the
# adjacencies that are up, and the others come up within one default hold time.
SETTLING_TIME = 3.0

# What identifies an entry: its key's bits or its name, and its origin. The origin is 0 if the watch has only
# one entry for each key or name.
Identity = tuple[Any, int]


@dataclass(frozen=True)
class Change(Generic[Mirrored]):
    """A new or changed entry or, if `deleted`, one that is gone, as it last was."""

    entry: Mirrored
    deleted: bool = False


class Doubt:
    """The time after reconnecting during which an entry that the daemon lacks may only be late."""

    def __init__(self, patience: float) -> None:
        self._next_check = time.monotonic()
        self._give_up = self._next_check + patience
        self._settled = math.inf

    def is_check_due(self) -> bool:
        return time.monotonic() >= self._next_check

    def has_ended(self, is_settled: bool) -> bool:
        """Notes whether the daemon has nothing more to wait for, and returns whether the doubt is over."""
        now = time.monotonic()
        self._next_check = now + RETRY_INTERVAL
        self._settled = min(self._settled, now + SETTLING_TIME) if is_settled else math.inf
        return now >= min(self._settled, self._give_up)


class Replica(Generic[Mirrored]):
    def __init__(self, latest_only: bool) -> None:
        # By key or name, and then by origin.
        self.entries: dict[Any, dict[int, Mirrored]] = {}
        self.size = 0
        # Changes that the application has not yet taken.
        self.changes: collections.deque[Change[Mirrored]] = collections.deque()
        self.synced = False
        self.doubt: Doubt | None = None
        self._latest_only = latest_only
        # The entries that were held before the latest snapshot began, and have not been seen since.
        self._unconfirmed: set[Identity] = set()

    def get(self, label: Any, origin: int) -> Mirrored | None:
        return self.entries.get(label, {}).get(origin)

    def identities(self) -> Iterator[Identity]:
        return ((label, origin) for label, by_origin in self.entries.items() for origin in by_origin)

    def begin_watch(self, doubt: Doubt | None) -> None:
        """Prepares for a new watch's snapshot. Without a `doubt`, entries that it lacks are deleted."""
        self.doubt = doubt
        self.apply(Marker.RESET)

    def apply(self, event: Event) -> None:
        if event is Marker.RESET:
            self.synced = False
            self._unconfirmed = set(self.identities())
        elif event is Marker.SYNCED:
            self.synced = True
            if self.doubt is None:
                for identity in sorted(self._unconfirmed):
                    self._set(identity, None)
        else:
            is_gone = isinstance(event, (Deletion, TableDeletion))
            self._set(self._identity(event), None if is_gone else cast(Mirrored, event))
        if not self._unconfirmed:
            self.doubt = None

    def _identity(self, event: Entry | Deletion | TableEntry | TableDeletion) -> Identity:
        if isinstance(event, (TableEntry, TableDeletion)):
            return event.name, 0 if self._latest_only else int(event.origin, 16)
        return key_bits(event.key), int(
            event.origin, 16
        ) if event.origin and event.direction == "north" else 0

    def _set(self, identity: Identity, new: Mirrored | None) -> None:
        label, origin = identity
        old = self.get(label, origin)
        # A daemon that is catching up may hear of an earlier entry before the one that is held here. Do not
        # step back to that.
        if self.doubt is not None and identity in self._unconfirmed and _is_step_back(old, new):
            return
        self._unconfirmed.discard(identity)
        self.size += (new is not None) - (old is not None)
        if new is not None:
            self.entries.setdefault(label, {})[origin] = new
            if old is None or _content(old) != _content(new):
                self.changes.append(Change(new))
        elif old is not None:
            del self.entries[label][origin]
            if not self.entries[label]:
                del self.entries[label]
            self.changes.append(Change(old, deleted=True))


def _content(entry: Entry | TableEntry) -> object:
    return (entry.value, entry.mask, entry.transit) if isinstance(entry, Entry) else entry


def _is_step_back(old: object, new: object) -> bool:
    if isinstance(old, TableEntry) and isinstance(new, TableEntry):
        return (new.version, new.origin) < (old.version, old.origin)
    return new is None
