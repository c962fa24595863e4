"""The blocking classes. Each method runs the coroutine of the same name to its end."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from . import _client, _mirror, _session
from ._connection import REPLY_TIMEOUT, Path
from ._errors import RefusedError
from ._messages import Direction, Entry, Node, TableEntry, system_id
from ._replica import Change, Mirrored
from ._runtime import BLOCKING, blocking, run

Self = TypeVar("Self", bound="Closing")


class Closing:
    _inner: Any

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        run(self._inner.close())


class Client(Closing):
    """A blocking connection to the daemon, for one thread at a time.

    Keys, prefixes and nodes are their text, or a name that the daemon knows. A value is bytes, or a string
    that is sent as UTF-8. With a `timeout`, a call fails once the daemon has been silent for that long.
    """

    def __init__(self, socket: Path | None = None, *, timeout: float | None = None) -> None:
        self._inner = _client.Client(socket, timeout=timeout, _runtime=BLOCKING)

    call = blocking(_client.Client.call)
    put = blocking(_client.Client.put)
    put_many = blocking(_client.Client.put_many)
    delete = blocking(_client.Client.delete)
    delete_prefix = blocking(_client.Client.delete_prefix)
    get = blocking(_client.Client.get)
    list = blocking(_client.Client.list)
    watch = blocking(_client.Client.watch)
    unwatch = blocking(_client.Client.unwatch)
    next_events = blocking(_client.Client.next_events)
    explain = blocking(_client.Client.explain)
    target = blocking(_client.Client.target)
    status = blocking(_client.Client.status)
    neighbors = blocking(_client.Client.neighbors)
    members = blocking(_client.Client.members)
    lsdb = blocking(_client.Client.lsdb)
    topology = blocking(_client.Client.topology)
    table_put = blocking(_client.Client.table_put)
    table_put_many = blocking(_client.Client.table_put_many)
    table_delete = blocking(_client.Client.table_delete)
    table_delete_prefix = blocking(_client.Client.table_delete_prefix)
    table_history = blocking(_client.Client.table_history)
    table_rollback = blocking(_client.Client.table_rollback)
    table_get = blocking(_client.Client.table_get)
    table_list = blocking(_client.Client.table_list)
    table_is_partial = blocking(_client.Client.table_is_partial)
    table_watch = blocking(_client.Client.table_watch)
    table_explain = blocking(_client.Client.table_explain)
    table_publishers = blocking(_client.Client.table_publishers)


class BaseMirror(Closing, Generic[Mirrored]):
    _inner: _mirror.BaseMirror[Mirrored]

    def __len__(self) -> int:
        return len(self._inner)

    def __iter__(self) -> Iterator[Mirrored]:
        """Every entry, in order of key or name, and then of origin."""
        return iter(self._inner)

    @property
    def is_current(self) -> bool:
        """Whether the daemon was there at the last `wait`, and had confirmed every entry."""
        return self._inner.is_current

    def wait(self, timeout: float | None = None) -> list[Change[Mirrored]]:
        """Waits for changes, applies them and returns them.

        The list is empty if the timeout passed, or if only `is_current` changed. It reconnects by itself,
        and raises only errors that reconnecting would not cure.
        """
        return run(self._inner.wait(timeout))


class Mirror(BaseMirror[Entry]):
    """A copy of the matching keys, brought up to date by each `wait`. For one thread at a time.

    It starts with the present entries, which the first `wait` reports. While the daemon is away it keeps
    what it has. A restarted daemon starts out knowing nothing, so an entry that it lacks may only be late.
    That entry is deleted once the daemon has been converged for three seconds, or has had no links for that
    long. Failing that, it is deleted after `patience` seconds.
    """

    _inner: _mirror.Mirror

    def __init__(
        self,
        prefix: str | None = None,
        direction: Direction | None = None,
        *,
        origin: Node | None = None,
        transit: bool = False,
        socket: Path | None = None,
        patience: float = 60.0,
    ) -> None:
        self._inner = _mirror.Mirror(
            prefix,
            direction,
            origin=origin,
            transit=transit,
            socket=socket,
            patience=patience,
            _runtime=BLOCKING,
        )
        self._socket = socket
        self._node_ids: dict[str, str] = {}
        run(self._inner.open())

    def south(self, key: str) -> Entry | None:
        """The south entry of a key."""
        return self._inner.south(key)

    def north(self, key: str, origin: Node) -> Entry | None:
        """One node's north entry of a key. A node name is looked up in the daemon at its first use."""
        node = origin if system_id(origin) is not None else self._node_named(str(origin).strip().lower())
        return None if node is None else self._inner.north(key, node)

    def _node_named(self, name: str) -> str | None:
        if name not in self._node_ids:
            with Client(self._socket, timeout=REPLY_TIMEOUT) as client:
                # This refuses a name that no known node has, or that two have.
                matches = client.target([name])["matches"]
            self._node_ids.update((name, node["system_id"]) for node in matches if not node["bystander"])
        return self._node_ids.get(name)


class TableMirror(BaseMirror[TableEntry]):
    """As `Mirror`, for the entries of the table. With `latest`, it holds one entry for each name."""

    _inner: _mirror.TableMirror

    def __init__(
        self,
        prefix: str | None = None,
        *,
        origin: Node | None = None,
        latest: bool = False,
        socket: Path | None = None,
        patience: float = 60.0,
    ) -> None:
        self._inner = _mirror.TableMirror(
            prefix, origin=origin, latest=latest, socket=socket, patience=patience, _runtime=BLOCKING
        )
        run(self._inner.open())

    def named(self, name: str) -> list[TableEntry]:
        """The entries of one name, in order of origin."""
        return self._inner.named(name)

    def latest(self, name: str) -> TableEntry | None:
        """The latest entry of a name."""
        return self._inner.latest(name)


class Session(Closing):
    """Publishes keys and table entries with `retain: session`, and again whenever the daemon comes back.

    The daemon must be there at first. `close`, or the end of the process, withdraws them. A thread of its
    own does the reconnecting, and any thread may call it.
    """

    _inner: _session.Session

    def __init__(self, socket: Path | None = None) -> None:
        self._inner = _session.Session(socket, _runtime=BLOCKING)
        run(self._inner.open())

    put = blocking(_session.Session.put)
    delete = blocking(_session.Session.delete)
    table_put = blocking(_session.Session.table_put)
    table_delete = blocking(_session.Session.table_delete)

    @property
    def is_published(self) -> bool:
        """Whether the daemon was there when last seen, and had taken everything."""
        return run(self._inner.is_published())

    @property
    def refusals(self) -> list[tuple[str, RefusedError]]:
        """The keys and names that the daemon refused on its return, and why. They stay in the session."""
        return run(self._inner.refusals())
