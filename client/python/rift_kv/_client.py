"""One method for each method of the API."""

from __future__ import annotations

import builtins
from collections.abc import Iterable, Mapping
from typing import Any

from ._connection import Connection, Path
from ._messages import (
    Direction,
    Entry,
    Events,
    Json,
    Node,
    Retain,
    TableEntry,
    TableRetain,
    TableVersion,
    Target,
    Value,
    encode_target,
    encode_value,
    parse_entry,
    parse_event,
    parse_table_entry,
    parse_table_version,
)
from ._runtime import ASYNCIO, Runtime


class Client:
    """As `rift_kv.Client`. It connects when it is made.

    Calls from several tasks take turns. A waiting `next_events` holds up the others, so give a watch a
    client of its own.
    """

    def __init__(
        self, socket: Path | None = None, *, timeout: float | None = None, _runtime: Runtime = ASYNCIO
    ) -> None:
        self._connection = Connection(socket, timeout, _runtime)

    async def __aenter__(self) -> Client:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._connection.close()

    async def call(self, method: str, /, **params: Any) -> Json:
        """Calls any method by name. Parameters that are None are left out."""
        return await self._connection.call(
            method, {name: item for name, item in params.items() if item is not None}
        )

    async def put(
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
        reply = await self.call(
            "put", key=key, value=encode_value(value), target=encode_target(target), **options
        )
        return int(reply["revision"])

    async def put_many(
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
        return int(
            (await self.call("put_many", entries=batch, target=encode_target(target), **options))["revision"]
        )

    async def delete(self, key: str, direction: Direction) -> bool:
        """Withdraws a key, and returns whether this node had published it."""
        return bool((await self.call("delete", key=key, direction=direction))["deleted"])

    async def delete_prefix(self, prefix: str, direction: Direction) -> int:
        """Withdraws this node's keys under a prefix, and returns how many there were."""
        return int((await self.call("delete", prefix=prefix, direction=direction))["deleted"])

    async def get(
        self,
        key: str,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> builtins.list[Entry]:
        """The entries of one key. There may be none."""
        reply = await self.call("get", key=key, direction=direction, origin=origin, transit=transit)
        return [parse_entry(fields) for fields in reply["entries"]]

    async def list(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> builtins.list[Entry]:
        """Every matching entry, in key order. It is fetched in pages, between which entries may change."""
        pages = await self._pages("list", prefix=prefix, direction=direction, origin=origin, transit=transit)
        return [parse_entry(fields) for page in pages for fields in page["entries"]]

    async def watch(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
    ) -> int:
        """Starts a watch, and returns its number. `next_events` then gives its snapshot and the changes."""
        return int(
            (await self.call("watch", prefix=prefix, direction=direction, origin=origin, transit=transit))[
                "watch"
            ]
        )

    async def unwatch(self, watch: int) -> None:
        """Ends a watch, and drops those of its events that were not yet taken."""
        await self.call("unwatch", watch=watch)
        self._connection.discard_notifications(watch)

    async def next_events(self, timeout: float | None = None) -> Events:
        """Waits for the next notification of any watch. Those that arrive during calls are kept for it."""
        params = await self._connection.next_notification(timeout)
        return Events(params["watch"], params["revision"], [parse_event(event) for event in params["events"]])

    async def explain(self, key: str) -> builtins.list[Json]:
        """Every copy of a key that the node holds, and why each is selected or not."""
        return list((await self.call("explain", key=key))["candidates"])

    async def target(self, nodes: Iterable[Node]) -> Json:
        """The `mask` for these nodes, and the `matches`: every known node that it reaches."""
        return await self.call("target", nodes=encode_target(nodes))

    async def status(self) -> Json:
        """The node's identity, state and counters."""
        return await self.call("status")

    async def neighbors(self) -> builtins.list[Json]:
        """One item for each link."""
        return list((await self.call("neighbors"))["neighbors"])

    async def members(self) -> builtins.list[Json]:
        """Every node of the fabric, in order of System ID, with those that have gone within the last day."""
        return [member for page in await self._pages("members") for member in page["members"]]

    async def lsdb(self) -> builtins.list[Json]:
        """The header of every TIE in the database."""
        return [tie for page in await self._pages("lsdb") for tie in page["ties"]]

    async def topology(self) -> Json:
        """All known `nodes` and `links`."""
        pages = await self._pages("topology")
        return {part: [item for page in pages for item in page[part]] for part in ("nodes", "links")}

    async def table_put(
        self,
        name: str,
        value: Value,
        *,
        retain: TableRetain | None = None,
        ttl: float | None = None,
        version: int | None = None,
        if_version: int | None = None,
    ) -> int:
        """Publishes an entry to every node, and returns its version. Pass `version` only to restore one.

        With no `retain`, a name that belongs to the fabric stays so, and any other entry is kept on disk.
        With `if_version`, the put is refused with `conflict` unless that is the latest version that this
        node shows. 0 stands for no entry. It is no lock: two nodes can both pass it.
        """
        options = {"retain": retain, "ttl": ttl, "version": version, "if_version": if_version}
        return int((await self.call("table.put", name=name, value=encode_value(value), **options))["version"])

    async def table_put_many(
        self,
        entries: Mapping[str, Value] | Iterable[tuple[str, Value]],
        *,
        retain: TableRetain | None = None,
        ttl: float | None = None,
        if_versions: Mapping[str, int] | None = None,
    ) -> builtins.list[int]:
        """Publishes all of these entries or none, and returns their versions.

        `if_versions` has the `if_version` of some or all of their names.
        """
        pairs = entries.items() if isinstance(entries, Mapping) else entries
        batch: builtins.list[Json] = [{"name": name, "value": encode_value(value)} for name, value in pairs]
        if if_versions:
            if strays := set(if_versions).difference(entry["name"] for entry in batch):
                raise ValueError(f"if_versions has {min(strays)!r}, which is not among the entries")
            for entry in batch:
                if entry["name"] in if_versions:
                    entry["if_version"] = if_versions[entry["name"]]
        return list((await self.call("table.put_many", entries=batch, retain=retain, ttl=ttl))["versions"])

    async def table_delete(self, name: str, *, if_version: int | None = None) -> bool:
        """Deletes this node's entry of a name, or the fabric's, and returns whether there was one."""
        return bool((await self.call("table.delete", name=name, if_version=if_version))["deleted"])

    async def table_delete_prefix(self, prefix: str) -> int:
        """Deletes this node's entries under a prefix, and the fabric's, and returns how many there were."""
        return int((await self.call("table.delete", prefix=prefix))["deleted"])

    async def table_history(self, name: str) -> builtins.list[TableVersion]:
        """The last versions that this node has seen of a name of the fabric, the latest first."""
        reply = await self.call("table.history", name=name)
        return [parse_table_version(fields) for fields in reply["versions"]]

    async def table_rollback(self, name: str, *, to: int | None = None, if_version: int | None = None) -> int:
        """Puts the value of version `to` again, and returns its new version.

        Without `to`, that is the last value before the present version, which also undoes a delete.
        """
        return int((await self.call("table.rollback", name=name, to=to, if_version=if_version))["version"])

    async def table_get(self, name: str, *, origin: Node | None = None) -> builtins.list[TableEntry]:
        """The entries of one name, the latest first. There may be none."""
        reply = await self.call("table.get", name=name, origin=origin)
        return [parse_table_entry(fields) for fields in reply["entries"]]

    async def table_list(
        self, prefix: str | None = None, *, origin: Node | None = None, latest: bool = False
    ) -> builtins.list[TableEntry]:
        """Every matching entry, in name order. With `latest`, one for each name."""
        pages = await self._pages("table.list", prefix=prefix, origin=origin, latest=latest)
        return [parse_table_entry(fields) for page in pages for fields in page["entries"]]

    async def table_is_partial(self, prefix: str | None = None) -> bool:
        """Whether the node holds only a part of the prefix, so that `table_list` gives only that part."""
        return bool((await self.call("table.list", prefix=prefix, limit=1)).get("partial"))

    async def table_watch(
        self, prefix: str | None = None, *, origin: Node | None = None, latest: bool = False
    ) -> int:
        """Starts a watch of the table, like one of keys. The node holds the prefix while the watch lasts."""
        return int((await self.call("table.watch", prefix=prefix, origin=origin, latest=latest))["watch"])

    async def table_explain(self, name: str) -> builtins.list[Json]:
        """What the node holds of a name, shown or not."""
        return list((await self.call("table.explain", name=name))["candidates"])

    async def table_publishers(self) -> builtins.list[Json]:
        """The nodes that have entries in the table, with their names."""
        return list((await self.call("table.publishers"))["publishers"])

    async def _key_names(self) -> dict[str, str]:
        return {name.lower(): key for name, key in (await self.call("status"))["key_names"].items()}

    async def _pages(self, method: str, **params: Any) -> builtins.list[Json]:
        pages = [await self.call(method, **params)]
        while "next" in pages[-1]:
            pages.append(await self.call(method, after=pages[-1]["next"], **params))
        return pages
