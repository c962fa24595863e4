"""The two ways of waiting for the daemon: in a system call, or on the asyncio loop.

Client, Mirror and Session are written once, as coroutines. Under `Asyncio` they wait on the event loop. Under
`Blocking` they wait in a system call and so never yield, which lets `run` finish them without a loop.
"""

from __future__ import annotations

import asyncio
import contextlib
import functools
import select
import threading
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from socket import socket as Socket
from typing import TYPE_CHECKING, Any, TypeVar, Union

Result = TypeVar("Result")
Task = Coroutine[Any, Any, None]
Turn = Callable[[], contextlib.AbstractAsyncContextManager[Any]]

if TYPE_CHECKING:
    from typing_extensions import Concatenate, ParamSpec

    Arguments = ParamSpec("Arguments")

# The longest wait that poll() takes, in milliseconds.
MAX_POLL = 2**31 - 1


class Blocking:
    blocks = True

    async def is_ready(self, socket: Socket, to_write: bool, timeout: float | None) -> bool:
        poller = select.poll()
        poller.register(socket, select.POLLOUT if to_write else select.POLLIN)
        return bool(poller.poll(None if timeout is None else min(max(timeout, 0) * 1000, MAX_POLL)))

    def close(self, socket: Socket) -> None:
        socket.close()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def spawn(self, task: Task) -> object:
        thread = threading.Thread(target=run, args=[task], name="rift-kv session", daemon=True)
        thread.start()
        return thread

    def lock(self) -> Turn:
        lock = threading.Lock()

        @contextlib.asynccontextmanager
        async def turn() -> AsyncIterator[None]:
            with lock:
                yield

        return turn


class Asyncio:
    blocks = False

    def __init__(self) -> None:
        self._wakers: dict[Socket, Callable[[bool], None]] = {}

    async def is_ready(self, socket: Socket, to_write: bool, timeout: float | None) -> bool:
        loop = asyncio.get_running_loop()
        ready: asyncio.Future[bool] = loop.create_future()
        add, remove = (
            (loop.add_writer, loop.remove_writer) if to_write else (loop.add_reader, loop.remove_reader)
        )

        def wake(outcome: bool) -> None:
            if self._wakers.pop(socket, None):
                remove(socket)
            if not ready.done():
                ready.set_result(outcome)

        self._wakers[socket] = wake
        add(socket, wake, True)
        timer = None if timeout is None else loop.call_later(timeout, wake, False)
        try:
            return await ready
        finally:
            wake(False)
            if timer is not None:
                timer.cancel()

    def close(self, socket: Socket) -> None:
        """Closes a socket, and wakes the task that waits for it. The loop itself would never do that."""
        if socket in self._wakers:
            self._wakers[socket](True)
        socket.close()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def spawn(self, task: Task) -> object:
        return asyncio.create_task(task)

    def lock(self) -> Turn:
        # Made at first use, since Python 3.9 ties a lock to the loop that is current when it is made.
        return functools.cache(asyncio.Lock)


Runtime = Union[Blocking, Asyncio]
BLOCKING, ASYNCIO = Blocking(), Asyncio()


def run(coroutine: Coroutine[Any, Any, Result]) -> Result:
    try:
        coroutine.send(None)
    except StopIteration as finished:
        result: Result = finished.value
        return result
    raise AssertionError("a blocking call waited for an event loop")


def blocking(
    method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Makes a blocking method from an async one. Its class must keep the async object in `_inner`."""

    @functools.wraps(method)
    def wrapper(self: Any, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return run(method(self._inner, *arguments, **options))

    return wrapper
