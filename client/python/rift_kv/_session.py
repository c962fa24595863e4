"""Keys that last as long as the application, whatever becomes of the daemon."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from ._client import DEFAULT_SOCKET, Client
from ._connection import REPLY_TIMEOUT, RETRY_INTERVAL, Path
from ._errors import Error, RefusedError, TimedOutError, is_transient
from ._keys import key_bits
from ._messages import Direction, Node, Target, Value, encode_target, encode_value


@dataclass
class Held:
    key: str
    base64: str
    direction: Direction
    target: str | list[Node] | None
    mask: int | None
    # A ttl counts from the put, however often the key is published.
    deadline: float | None
    published: bool = False
    refusal: RefusedError | None = None

    def publish(self, client: Client) -> None:
        # A daemon that has just started knows no node by name, so names become a mask once and for all.
        if isinstance(self.target, list) and self.mask is None:
            self.mask, self.target = int(client.target(self.target)["mask"], 16), None
        ttl = None if self.deadline is None else max(self.deadline - time.monotonic(), 0.001)
        options = {"direction": self.direction, "target": self.target, "mask": self.mask, "ttl": ttl}
        client.call("put", key=self.key, value=self.base64, retain="session", **options)
        self.published, self.refusal = True, None


class Session:
    """Publishes keys with `retain: session`, and again whenever the daemon comes back.

    The daemon must be there at first. `close`, or the end of the process, withdraws the keys. A thread of
    its own does the reconnecting, and any thread may call it.
    """

    def __init__(self, socket: Path = DEFAULT_SOCKET) -> None:
        self._socket = socket
        self._key_names: dict[str, str] = {}
        self._keys: dict[tuple[int | str, str], Held] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._client: Client | None = None
        self._restore()
        threading.Thread(target=self._tend, name="rift-kv session", daemon=True).start()

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self._keys.clear()
            self._disconnect()

    def put(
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
        deadline = None if ttl is None else time.monotonic() + ttl
        held = Held(key, encode_value(value), direction, encode_target(target), mask, deadline)
        with self._lock:
            if self._closed.is_set():
                raise Error("the session is closed")
            self._if_connected(held.publish)
            self._keys[self._identity(key, direction)] = held

    def delete(self, key: str, direction: Direction) -> bool:
        """Withdraws a key, and returns whether this session had it."""
        with self._lock:
            identity = self._identity(key, direction)
            if identity in self._keys:
                self._if_connected(lambda client: client.delete(key, direction))
            return self._keys.pop(identity, None) is not None

    @property
    def is_published(self) -> bool:
        """Whether the daemon was there when last seen, and had taken every key."""
        with self._lock:
            return self._client is not None and all(held.published for held in self._keys.values())

    @property
    def refusals(self) -> list[tuple[str, RefusedError]]:
        """The keys that the daemon refused on its return, and why. They stay in the session."""
        with self._lock:
            return [(held.key, held.refusal) for held in self._keys.values() if held.refusal is not None]

    def _identity(self, key: str, direction: Direction) -> tuple[int | str, str]:
        """One for all spellings of a key, or one deleted under its name would come back under its number."""
        text = key.strip().lower()
        return key_bits(self._key_names.get(text, text)) or text, direction.strip().lower()

    def _if_connected(self, request: Callable[[Client], object]) -> None:
        """Only a refusal is an error. After any other failure, closing leaves the daemon no key of ours."""
        try:
            if self._client is not None:
                request(self._client)
        except RefusedError:
            raise
        except Error:
            self._disconnect()

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def _tend(self) -> None:
        while not self._closed.wait(RETRY_INTERVAL):
            # A failure leaves the session without a connection, and the next round tries again.
            with self._lock, contextlib.suppress(Error):
                if not self._closed.is_set():
                    self._restore()

    def _restore(self) -> None:
        try:
            self._publish_due(self._live_client())
        except Error:
            self._disconnect()
            raise

    def _live_client(self) -> Client:
        if self._client is not None:
            # With no watch there are no events, so this only finds out whether the daemon has hung up.
            with contextlib.suppress(TimedOutError):
                self._client.next_events(timeout=0)
            return self._client
        self._client = Client(self._socket, timeout=REPLY_TIMEOUT)
        self._key_names = {name.lower(): key for name, key in self._client.status()["key_names"].items()}
        for held in self._keys.values():
            held.published, held.refusal = False, None
        return self._client

    def _publish_due(self, client: Client) -> None:
        for identity, held in list(self._keys.items()):
            if held.deadline is not None and held.deadline <= time.monotonic():
                del self._keys[identity]
            elif not held.published and (held.refusal is None or is_transient(held.refusal)):
                try:
                    held.publish(client)
                except RefusedError as refusal:
                    held.refusal = refusal
