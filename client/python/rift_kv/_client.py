"""One method for each method of the API."""

from __future__ import annotations

import builtins
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._connection import Connection, Path
from ._messages import (
    Direction,
    Entry,
    Events,
    Json,
    Node,
    Retain,
    Target,
    Value,
    encode_target,
    encode_value,
    parse_entry,
    parse_event,
)

DEFAULT_SOCKET = "/run/rift-kvd/api.sock"


class Client:
    """A blocking connection to the daemon, for one thread at a time.

    Keys, prefixes and nodes are their text, or a name that the daemon knows. A value is bytes, or a string
    that is sent as UTF-8. With a `timeout`, a call fails once the daemon has been silent for that long.
    """

    def __init__(self, socket: Path = DEFAULT_SOCKET, *, timeout: float | None = None) -> None:
        self._connection = Connection(socket, timeout)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def call(self, method: str, /, **params: Any) -> Json:
        """Calls any method by name. Parameters that are None are left out."""
        return self._connection.call(
            method, {name: item for name, item in params.items() if item is not None}
        )

    def put(
        self,
        key: str,
        value: Value,
        direction: Direction,
        *,
        target: Target | None = None,
        mask: int | None = None,
        retain: Retain = "disk",
        ttl: float | None = None,
    ) -> int:
        """Publishes a key, and returns the node's revision."""
        options = {"direction": direction, "mask": mask, "retain": retain, "ttl": ttl}
        reply = self.call("put", key=key, value=encode_value(value), target=encode_target(target), **options)
        return int(reply["revision"])

    def put_many(
        self,
        entries: Mapping[str, Value] | Iterable[tuple[str, Value]],
        direction: Direction,
        *,
        target: Target | None = None,
        mask: int | None = None,
        retain: Retain = "disk",
        ttl: float | None = None,
    ) -> int:
        """Publishes all of these keys or none, and returns the node's revision."""
        batch = [{"key": key, "value": encode_value(value)} for key, value in dict(entries).items()]
        options = {"direction": direction, "mask": mask, "retain": retain, "ttl": ttl}
        return int(self.call("put_many", entries=batch, target=encode_target(target), **options)["revision"])

    def delete(self, key: str, direction: Direction) -> bool:
        """Withdraws a key, and returns whether this node had published it."""
        return bool(self.call("delete", key=key, direction=direction)["deleted"])

    def delete_prefix(self, prefix: str, direction: Direction) -> int:
        """Withdraws this node's keys under a prefix, and returns how many there were."""
        return int(self.call("delete", prefix=prefix, direction=direction)["deleted"])

    def get(
        self,
        key: str,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> builtins.list[Entry]:
        """The entries of one key. There may be none."""
        reply = self.call("get", key=key, direction=direction, origin=origin, transit=transit)
        return [parse_entry(fields) for fields in reply["entries"]]

    def list(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> builtins.list[Entry]:
        """Every matching entry, in key order. Its pages may differ in revision; a watch has no gaps."""
        pages = self._pages("list", prefix=prefix, direction=direction, origin=origin, transit=transit)
        return [parse_entry(fields) for page in pages for fields in page["entries"]]

    def watch(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> int:
        """Starts a watch, and returns its number. `next_events` then gives its snapshot and the changes."""
        return int(
            self.call("watch", prefix=prefix, direction=direction, origin=origin, transit=transit)["watch"]
        )

    def unwatch(self, watch: int) -> None:
        """Ends a watch, and drops those of its events that were not yet taken."""
        self.call("unwatch", watch=watch)
        self._connection.discard_notifications(watch)

    def next_events(self, timeout: float | None = None) -> Events:
        """Waits for the next notification of any watch. Those that arrive during calls are kept for it."""
        params = self._connection.next_notification(timeout)
        return Events(params["watch"], params["revision"], [parse_event(event) for event in params["events"]])

    def explain(self, key: str) -> builtins.list[Json]:
        """Every copy of a key that the node holds, and why each is selected or not."""
        return list(self.call("explain", key=key)["candidates"])

    def target(self, nodes: Iterable[Node]) -> Json:
        """The `mask` for these nodes, and the `matches`: every known node that it reaches."""
        return self.call("target", nodes=encode_target(nodes))

    def status(self) -> Json:
        """The node's identity, state and counters."""
        return self.call("status")

    def neighbors(self) -> builtins.list[Json]:
        """One item for each link."""
        return list(self.call("neighbors")["neighbors"])

    def lsdb(self) -> builtins.list[Json]:
        """The header of every TIE in the database."""
        return [tie for page in self._pages("lsdb") for tie in page["ties"]]

    def topology(self) -> Json:
        """All known `nodes` and `links`."""
        pages = list(self._pages("topology"))
        return {part: [item for page in pages for item in page[part]] for part in ("nodes", "links")}

    def _pages(self, method: str, **params: Any) -> Iterator[Json]:
        page = self.call(method, **params)
        yield page
        while "next" in page:
            page = self.call(method, after=page["next"], **params)
            yield page
