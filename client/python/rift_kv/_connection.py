"""JSON-RPC over the Unix socket: framing, and telling replies from notifications."""

from __future__ import annotations

import collections
import json
import os
import socket
from typing import Union

from ._errors import DisconnectedError, Error, RefusedError, TimedOutError
from ._messages import Json

Path = Union[str, "os.PathLike[str]"]

# About what the kernel buffers for a Unix socket, so that one read empties it.
READ_BUFFER = 256 * 1024
# How often a mirror or a session looks for a daemon that is away. Brief beside its restart, and cheap.
RETRY_INTERVAL = 0.2
# A mirror or a session takes a daemon that does not answer in this time to be away.
REPLY_TIMEOUT = 30.0


class Connection:
    def __init__(self, path: Path, timeout: float | None) -> None:
        self._timeout = timeout
        self._last_id = 0
        self._received = bytearray()
        # Notifications that arrived while a reply was awaited.
        self._backlog: collections.deque[Json] = collections.deque()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        try:
            self._socket.connect(os.fspath(path))
        except OSError as error:
            self.close()
            if isinstance(error, (FileNotFoundError, ConnectionRefusedError, NotADirectoryError)):
                raise DisconnectedError(f"no daemon at {path}") from error
            raise Error(f"cannot connect to {path}: {error}") from error

    def close(self) -> None:
        self._socket.close()

    def call(self, method: str, params: Json) -> Json:
        self._last_id += 1
        request = {"jsonrpc": "2.0", "id": self._last_id, "method": method, "params": params}
        self._send(json.dumps(request, separators=(",", ":")).encode() + b"\n")
        while True:
            message = self._receive(self._timeout)
            if "params" in message:
                self._backlog.append(message["params"])
            elif message.get("id") == self._last_id:
                if "error" in message:
                    raise _refusal(message["error"])
                result: Json = message["result"]
                return result

    def next_notification(self, timeout: float | None) -> Json:
        while not self._backlog:
            message = self._receive(timeout)
            if "params" in message:
                self._backlog.append(message["params"])
        return self._backlog.popleft()

    def discard_notifications(self, watch: int) -> None:
        self._backlog = collections.deque(params for params in self._backlog if params["watch"] != watch)

    def _send(self, request: bytes) -> None:
        try:
            self._socket.settimeout(self._timeout)
            self._socket.sendall(request)
        except (BrokenPipeError, ConnectionResetError):
            pass  # A daemon that hangs up may have said why, so read on.
        except OSError as error:
            self.close()  # Half a request would spoil the next.
            raise DisconnectedError(f"cannot write to the daemon: {error}") from error

    def _receive(self, timeout: float | None) -> Json:
        searched = 0
        while (end := self._received.find(b"\n", searched)) < 0:
            searched = len(self._received)
            self._received += self._read(timeout)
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

    def _read(self, timeout: float | None) -> bytes:
        try:
            self._socket.settimeout(timeout)
            data = self._socket.recv(READ_BUFFER)
        except (socket.timeout, BlockingIOError):
            raise TimedOutError("the daemon sent nothing in time") from None
        except OSError as error:
            raise DisconnectedError(f"the connection to the daemon was lost: {error}") from error
        if not data:
            raise DisconnectedError("the daemon closed the connection")
        return data


def _refusal(error: Json) -> RefusedError:
    return RefusedError(error["message"], error["code"], (error.get("data") or {}).get("reason"))
