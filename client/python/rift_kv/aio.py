"""`Client`, `Mirror`, `TableMirror` and `Session` for asyncio. The blocking ones run the same code.

Open each with `async with`. Any call may be cancelled: no event or change is lost by that, and a cancelled
write may or may not take effect.
"""

from ._client import Client
from ._mirror import Mirror, TableMirror
from ._session import Session

__all__ = ["Client", "Mirror", "Session", "TableMirror"]
