"""What can go wrong between an application and the daemon."""

from __future__ import annotations


class Error(Exception):
    """Any failure of this package."""


class DisconnectedError(Error):
    """The daemon is absent or went away. A request under way may or may not have taken effect."""


class TimedOutError(Error):
    """The daemon sent nothing in time. The connection is still usable, and a request may yet take effect."""


class RefusedError(Error):
    """The request changed nothing. `reason` is the API's word for why, such as `illegal-key`.

    The one exception is `unconfirmed`: that write is stored on this node, and spreads when a neighbour is
    back.
    """

    def __init__(self, message: str, code: int = 0, reason: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason


class NodeNameError(Error, ValueError):
    """A node was given by name where only a System ID will do."""


def is_transient(error: Error) -> bool:
    """Whether the same request may succeed later, with no one's help."""
    if isinstance(error, RefusedError):
        return error.reason in ("limit", "unknown-node", "unavailable")
    return isinstance(error, (DisconnectedError, TimedOutError))
