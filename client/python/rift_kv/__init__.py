"""A client for the socket API of rift-kvd.

`Client` has one method for each of the API's. `Mirror` and `TableMirror` keep a copy of some entries, and
`Session` keeps entries published; these outlast restarts of the daemon. All four block; `rift_kv.aio` has
them for asyncio. The socket is the one given, else RIFT_KVD_SOCKET, else `DEFAULT_SOCKET`.
"""

from ._blocking import Client, Mirror, Session, TableMirror
from ._connection import DEFAULT_SOCKET
from ._errors import DisconnectedError, Error, RefusedError, TimedOutError
from ._messages import (
    Deletion,
    Direction,
    Entry,
    Event,
    Events,
    Marker,
    Retain,
    TableDeletion,
    TableEntry,
    TableRetain,
    TableVersion,
    Target,
)
from ._replica import Change

__all__ = [
    "DEFAULT_SOCKET",
    "Change",
    "Client",
    "Deletion",
    "Direction",
    "DisconnectedError",
    "Entry",
    "Error",
    "Event",
    "Events",
    "Marker",
    "Mirror",
    "RefusedError",
    "Retain",
    "Session",
    "TableDeletion",
    "TableEntry",
    "TableMirror",
    "TableRetain",
    "TableVersion",
    "Target",
    "TimedOutError",
]
