"""Leaves announce their VTEP address and VNIs. A ToF keeps a table of them, and pushes a setting to the
leaves that carry one VNI.

usage: vtep.py SOCKET (leaf ADDRESS VNI... | tof VNI SETTING)
"""

import sys

from rift_kv import Error, Mirror, Session

VTEP = "experimental/10/1"  # North, from each leaf: its address and its VNIs, with spaces between.
SETTING = "experimental/11/1"  # South, from the ToF.


def show(line: str) -> None:
    """Values come from the network, so they must not drive the terminal."""
    print(line.encode("unicode_escape").decode(), flush=True)


def leaf(socket: str, announcement: str) -> None:
    with Session(socket) as session, Mirror(SETTING, "south", socket=socket) as settings:
        session.put(VTEP, announcement, "north")
        while True:
            for change in settings.wait():
                show("setting withdrawn" if change.deleted else f"setting: {change.entry.text}")


def tof(socket: str, vni: str, setting: str) -> None:
    with Session(socket) as session, Mirror(VTEP, "north", socket=socket) as vteps:
        while True:
            if not vteps.wait():
                continue
            show(f"VTEPs: {len(vteps)}")
            for entry in vteps:
                show(f"  {entry.origin} {entry.text}")
            chosen = [entry.origin for entry in vteps if vni in entry.text.split()[1:]]
            if chosen:
                session.put(SETTING, setting, "south", target=chosen)
            else:
                session.delete(SETTING, "south")


def main(arguments: list[str]) -> None:
    if len(arguments) >= 3 and arguments[1] == "leaf":
        leaf(arguments[0], " ".join(arguments[2:]))
    elif len(arguments) == 4 and arguments[1] == "tof":
        tof(arguments[0], arguments[2], arguments[3])
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except Error as error:
        sys.exit(f"vtep: {error}")
