"""Entries and events, and their JSON."""

from __future__ import annotations

import base64
import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Union

Json = dict[str, Any]
Direction = Literal["north", "south"]
Retain = Literal["disk", "memory", "session"]
TableRetain = Literal["disk", "memory", "session", "fabric"]
Node = Union[str, int]
Target = Union[Literal["all", "leaves"], Iterable[Node]]
Value = Union[bytes, str]


@dataclass(frozen=True)
class Entry:
    """A north entry, identified by key and origin, or a south entry, identified by its key."""

    key: str
    direction: Direction
    origin: str
    value: bytes
    mask: int = 0
    transit: bool = False

    @property
    def text(self) -> str:
        """The value as UTF-8, with U+FFFD for what is not."""
        return self.value.decode(errors="replace")


@dataclass(frozen=True)
class Deletion:
    """An entry that is gone. `reason` is for information: withdrawn, unreachable, expired or untargeted."""

    key: str
    direction: Direction
    origin: str | None
    reason: str


@dataclass(frozen=True)
class TableEntry:
    """What one node has published under a name. The latest has the highest version, and then origin.

    `retain` is "fabric" if the entry belongs to the fabric. `origin` is then the node that wrote it.
    """

    name: str
    origin: str
    version: int
    value: bytes
    retain: Literal["fabric"] | None = None

    @property
    def text(self) -> str:
        """The value as UTF-8, with U+FFFD for what is not."""
        return self.value.decode(errors="replace")


@dataclass(frozen=True)
class TableVersion:
    """One put or delete in the history of a name that belongs to the fabric.

    `value` is None for a delete. `unseen` says that the write that replaced it had not seen it.
    """

    version: int
    origin: str
    origin_name: str
    user: str
    value: bytes | None
    unseen: bool = False

    @property
    def deleted(self) -> bool:
        return self.value is None

    @property
    def text(self) -> str | None:
        """The value as UTF-8, with U+FFFD for what is not."""
        return None if self.value is None else self.value.decode(errors="replace")


@dataclass(frozen=True)
class TableDeletion:
    """A table entry that is gone. `reason` is for information, as for a key."""

    name: str
    origin: str
    reason: str


class Marker(enum.Enum):
    """SYNCED ends a snapshot. RESET says that a new one follows, usually because the reader fell behind."""

    SYNCED = "synced"
    RESET = "reset"


Event = Union[Entry, Deletion, TableEntry, TableDeletion, Marker]


@dataclass(frozen=True)
class Events:
    """One notification: the next events of one watch."""

    watch: int
    revision: int
    events: list[Event]


def parse_entry(fields: Json) -> Entry:
    value = base64.b64decode(fields["value"])
    mask = int(fields.get("mask", "0"), 16)
    return Entry(
        fields["key"], fields["direction"], fields["origin"], value, mask, fields.get("transit", False)
    )


def parse_table_entry(fields: Json) -> TableEntry:
    value = base64.b64decode(fields["value"])
    return TableEntry(fields["name"], fields["origin"], fields["version"], value, fields.get("retain"))


def parse_table_version(fields: Json) -> TableVersion:
    value = None if fields.get("deleted") else base64.b64decode(fields["value"])
    writer = fields["origin"], fields["origin_name"], fields["user"]
    return TableVersion(fields["version"], *writer, value, fields.get("unseen", False))


def parse_event(fields: Json) -> Event:
    if fields["type"] == "put":
        return parse_entry(fields) if "key" in fields else parse_table_entry(fields)
    if fields["type"] == "delete" and "key" not in fields:
        return TableDeletion(fields["name"], fields["origin"], fields.get("reason", ""))
    if fields["type"] == "delete":
        return Deletion(fields["key"], fields["direction"], fields.get("origin"), fields.get("reason", ""))
    return Marker(fields["type"])


def system_id(node: Node) -> int | None:
    """A node's System ID, or None if it is given by name."""
    text = str(node)
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        return None


def encode_value(value: Value) -> str:
    return base64.b64encode(value.encode() if isinstance(value, str) else value).decode()


def encode_target(target: Target | None) -> str | list[Node] | None:
    """A target as the API takes it. A string other than "all" or "leaves" stands for one node."""
    if isinstance(target, str):
        return target if target in ("all", "leaves") else [target]
    return None if target is None else list(target)
