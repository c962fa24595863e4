#!/usr/bin/env python3
"""Rewrites the schema section of rift.lua from the IDL in proto/schema. With --check, only compares."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
SECTION = re.compile(r"(?<=-- BEGIN SCHEMA\n).*(?=-- END SCHEMA\n)", re.DOTALL)
MEMBER = re.compile(r"(\d+): (?:(required|optional) )?(\S+|map<.*>) (\w+)(?: = (\w+))?")
# The dissector shows these in a way of their own, so they keep their names.
KEPT_TYPEDEFS = {"SystemIDType", "KeyIDType", "KeyValueTargetType", "IPv4Address", "IPv6Address"}


class Idl:
    """Reads as much of Thrift's language as our files use. It stops at a member that it cannot read."""

    def __init__(self, directory: Path) -> None:
        text = "\n".join(path.read_text() for path in sorted(directory.glob("*.thrift")))
        text = re.sub(r"//.*|\bcommon\.", "", text)
        self.typedefs = {name: base for base, name in re.findall(r"^typedef (\w+) (\w+)", text, re.MULTILINE)}
        self.constants = dict(re.findall(r"^const \w+ (\w+) = (\w+)", text, re.MULTILINE))
        self.definitions = re.findall(r"^(enum|struct|union) (\w+) \{(.*?)\}", text, re.MULTILINE | re.DOTALL)

    def lua_type(self, name: str) -> str:
        if collection := re.fullmatch(r"(list|set|map)<(.*)>", name):
            parts = ", ".join(self.lua_type(part.strip()) for part in collection[2].split(","))
            return f'{{ "{collection[1]}", {parts} }}'
        return f'"{name if name in KEPT_TYPEDEFS else self.typedefs.get(name, name)}"'

    def lua_member(self, line: str) -> str:
        member = MEMBER.fullmatch(line)
        if not member:
            sys.exit(f"cannot read this line of the IDL: {line}")
        number, presence, type_name, name, default = member.groups()
        parts = [number, f'"{name.lower()}"', self.lua_type(type_name)]
        if presence == "required":
            parts.append("required = true")
        if default:
            parts.append(f"default = {self.constants.get(default, default)}")
        return f"{{ {', '.join(parts)} }}"

    def lua_lines(self) -> Iterator[str]:
        for kind, name, body in self.definitions:
            yield f"{kind}s.{name} = {{"
            if kind == "enum":
                yield from (
                    f'  [{number}] = "{label}",' for label, number in re.findall(r"(\w+) = (\d+)", body)
                )
            else:
                yield from (
                    f"  {self.lua_member(line.strip())}," for line in body.splitlines() if line.strip()
                )
            yield "}"


def main() -> None:
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit("usage: generate.py [--check]")
    dissector = HERE / "rift.lua"
    schema = "".join(f"{line}\n" for line in Idl(HERE.parent / "proto/schema").lua_lines())
    before = dissector.read_text()
    after, sections = SECTION.subn(schema, before)
    if sections != 1:
        sys.exit(f"{dissector} has no schema section")
    if not sys.argv[1:]:
        dissector.write_text(after)
    elif after != before:
        sys.exit(f"{dissector} differs from the IDL: run wireshark/generate.py")


if __name__ == "__main__":
    main()
