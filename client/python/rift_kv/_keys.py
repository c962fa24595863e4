"""Parses keys, only to tell them apart and to order them. The daemon decides which are legal."""

from __future__ import annotations

import re

TYPES = {"experimental": "1", "well-known": "2", "oui": "3"}
# The size of each part in bits, by the number of parts.
WIDTHS = {1: (32,), 2: (8, 24), 3: (8, 8, 16)}


def key_bits(text: str) -> int | None:
    """The 32 bits of a key in any of its forms, or None."""
    first, *rest = (part.strip() for part in text.lower().split("/"))
    if len(rest) == 1 and (first == "oui" or re.search("[-:]", rest[0])):
        rest = ["0x" + re.sub("[-:]", "", rest[0])]
    parts = [TYPES.get(first, first), *rest]
    bits = 0
    try:
        for part, width in zip(parts, WIDTHS[len(parts)]):
            number = int(part, 16 if part.startswith("0x") else 10)
            if number >> width:
                return None
            bits = bits << width | number
    except (KeyError, ValueError):
        return None
    return bits
