"""A blocking client for the socket API of rift-kvd.

`Client` has one method for each of the API's. `Mirror` keeps a copy of some entries, and `Session` keeps
keys published; both outlast restarts of the daemon.
"""

from ._client import DEFAULT_SOCKET, Client
from ._errors import DisconnectedError, Error, RefusedError, TimedOutError
from ._messages import Deletion, Direction, Entry, Event, Events, Marker, Retain, Target
from ._mirror import Change, Mirror
from ._session import Session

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
    "Target",
    "TimedOutError",
]
