"""JSON-RPC over the Unix socket: framing, and telling replies from notifications."""

from __future__ import annotations

import collections
import contextlib
import json
import os
import socket
from typing import Union

from ._errors import DisconnectedError, Error, RefusedError, TimedOutError
from ._messages import Json
from ._runtime import Runtime

Path = Union[str, "os.PathLike[str]"]

DEFAULT_SOCKET = "/run/rift-kvd/api.sock"
# The size of one read. It is about what the kernel buffers for a Unix socket, so one read empties it.
READ_BUFFER = 256 * 1024
# How often a mirror or a session tries to reach a daemon that is away. That is cheap, and short compared with
# a restart.
RETRY_INTERVAL = 0.2
# A mirror or a session takes a daemon that does not answer in this time to be away.
REPLY_TIMEOUT = 30.0


class Connection:
    def __init__(self, path: Path | None, timeout: float | None, runtime: Runtime) -> None:
        if path is None:
            path = os.environ.get("RIFT_KVD_SOCKET") or DEFAULT_SOCKET
        self._timeout = timeout
        self._runtime = runtime
        # A blocking client takes no lock. With one, a signal handler that used the client would deadlock.
        self._turn = contextlib.AsyncExitStack if runtime.blocks else runtime.lock()
        self._last_id = 0
        # The part of a request that is still to be written. If its call was cancelled, it goes before the
        # next request.
        self._unsent = bytearray()
        self._received = bytearray()
        # Notifications that arrived while a reply was awaited.
        self._backlog: collections.deque[Json] = collections.deque()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        try:
            # A Unix socket connects at once unless the daemon's queue is full.
            self._socket.setblocking(runtime.blocks)
            self._socket.connect(os.fspath(path))
            self._socket.setblocking(False)
        except OSError as error:
            self.close()
            if isinstance(error, (FileNotFoundError, ConnectionRefusedError, NotADirectoryError)):
                raise DisconnectedError(f"no daemon at {path}") from error
            if isinstance(error, BlockingIOError):
                raise DisconnectedError(f"the daemon at {path} is not taking connections") from error
            raise Error(f"cannot connect to {path}: {error}") from error

    def close(self) -> None:
        self._runtime.close(self._socket)

    async def call(self, method: str, params: Json) -> Json:
        async with self._turn():
            self._last_id += 1
            request = {"jsonrpc": "2.0", "id": self._last_id, "method": method, "params": params}
            self._unsent += json.dumps(request, separators=(",", ":")).encode() + b"\n"
            await self._send()
            while True:
                message = await self._receive(self._timeout)
                if "params" in message:
                    self._backlog.append(message["params"])
                elif message.get("id") == self._last_id:
                    if "error" in message:
                        raise _refusal(message["error"])
                    result: Json = message["result"]
                    return result

    async def next_notification(self, timeout: float | None) -> Json:
        async with self._turn():
            while not self._backlog:
                message = await self._receive(timeout)
                if "params" in message:
                    self._backlog.append(message["params"])
            return self._backlog.popleft()

    def discard_notifications(self, watch: int) -> None:
        self._backlog = collections.deque(params for params in self._backlog if params["watch"] != watch)

    async def _send(self) -> None:
        try:
            while self._unsent:
                try:
                    del self._unsent[: self._socket.send(self._unsent)]
                except BlockingIOError:
                    if not await self._runtime.is_ready(self._socket, True, self._timeout):
                        raise TimeoutError("timed out") from None
        except (BrokenPipeError, ConnectionResetError):
            self._unsent.clear()  # A daemon that hangs up may have said why, so read on.
        except OSError as error:
            self.close()
            raise DisconnectedError(f"cannot write to the daemon: {error}") from error

    async def _receive(self, timeout: float | None) -> Json:
        searched = 0
        while (end := self._received.find(b"\n", searched)) < 0:
            searched = len(self._received)
            self._received += await self._read(timeout)
        line = self._received[:end]
        del self._received[: end + 1]
        try:
            message = json.loads(line)
        except ValueError:
            message = None
        if not isinstance(message, dict):
            raise Error("a message does not follow the API of rift-kvd")
        if "error" in message and message.get("id") is None:
            raise _refusal(message["error"])
        return message

    async def _read(self, timeout: float | None) -> bytes:
        # A busy watch always has something to read, and must not keep other tasks from running.
        if not self._runtime.blocks:
            await self._runtime.sleep(0)
        while True:
            try:
                data = self._socket.recv(READ_BUFFER)
            except BlockingIOError:
                if not await self._runtime.is_ready(self._socket, False, timeout):
                    raise TimedOutError("the daemon sent nothing in time") from None
            except OSError as error:
                raise DisconnectedError(f"the connection to the daemon was lost: {error}") from error
            else:
                if not data:
                    raise DisconnectedError("the daemon closed the connection")
                return data


def _refusal(error: Json) -> RefusedError:
    return RefusedError(error["message"], error["code"], (error.get("data") or {}).get("reason"))
