"""Apache Thrift's side of the IDL check, driven by the generated code alone.

`apache.py write` prints samples of every struct; `apache.py read` describes those on its input.
Both use one JSON object per line: the struct's name, its bytes in hex, and its fields.
"""

import itertools
import json
import sys

from common import ttypes as common
from encoding import ttypes as encoding
from southbound_kv import ttypes as southbound_kv
from table import ttypes as table
from thrift.Thrift import TType
from thrift.TSerialization import deserialize, serialize

STRUCTS = {
    name: struct
    for module in (common, encoding, southbound_kv, table)
    for name, struct in vars(module).items()
    if hasattr(struct, "thrift_spec")
}
ROOTS = (
    encoding.ProtocolPacket,
    southbound_kv.SystemIdentifierKV,
    table.TableMessage,
    table.MemberRecord,
    table.LastingHead,
)
# The generated code does not tell a union from a struct.
UNIONS = (encoding.PacketContent, encoding.TIEElement, common.IPPrefixType, table.TableRecord)
BITS = {TType.BYTE: 8, TType.I16: 16, TType.I32: 32, TType.I64: 64}

# The schema puts structs in sets and uses them as keys, which the generated code does not allow for.
for struct in STRUCTS.values():
    struct.__hash__ = object.__hash__


def fields_of(struct):
    return [field for field in struct.thrift_spec if field]


def is_required(struct, name):
    instance = struct(**{field[2]: 0 for field in fields_of(struct)})
    setattr(instance, name, None)
    try:
        instance.validate()
    except Exception as error:
        if "is unset" not in str(error):
            raise
        return True
    return False


class Maker:
    """Gives each field a value of its own, with the top bit set, and takes unions' members in turn."""

    def __init__(self, optional_fields):
        self.optional_fields = optional_fields
        self.serial = itertools.count(1)
        self.members = {union: itertools.cycle(fields_of(union)) for union in UNIONS}
        self.unused = {(struct, field[2]) for struct in STRUCTS.values() for field in fields_of(struct)}

    def struct(self, struct):
        fields = [next(self.members[struct])] if struct in UNIONS else fields_of(struct)
        values = {}
        for _, kind, name, spec, _ in fields:
            wanted = self.optional_fields or struct in UNIONS or is_required(struct, name)
            values[name] = self.value(kind, spec, name) if wanted else None
            self.unused.discard((struct, name))
        return struct(**values)

    def value(self, kind, spec, name=None):
        serial = next(self.serial)
        if name == "direction":
            return 1 + serial % 2
        if name == "major_version":
            return 8
        if kind in BITS:
            return serial % 128 - 2 ** (BITS[kind] - 1)
        if kind == TType.BOOL:
            return serial.bit_count() % 2 == 0
        if kind == TType.STRING:
            return serial.to_bytes(16, "big") if spec == "BINARY" else f"näme {serial}"
        if kind == TType.STRUCT:
            return self.struct(spec[0])
        if kind == TType.MAP:
            return {self.value(*spec[0:2]): self.value(*spec[2:4]) for _ in range(2)}
        return [self.value(*spec[0:2]) for _ in range(2)]


def describe(value, kind, spec):
    """Integers unsigned, binaries in hex, maps as lists of pairs."""
    if kind in BITS:
        return value % 2 ** BITS[kind]
    if kind == TType.STRUCT:
        return {
            name.lower(): describe(getattr(value, name), kind, spec)
            for _, kind, name, spec, _ in fields_of(type(value))
            if getattr(value, name) is not None
        }
    if kind == TType.MAP:
        return [{"key": describe(k, *spec[0:2]), "value": describe(v, *spec[2:4])} for k, v in value.items()]
    if kind in (TType.LIST, TType.SET):
        return [describe(item, *spec[0:2]) for item in value]
    return value.hex() if spec == "BINARY" else value


def report(struct, data):
    """Prints what Apache Thrift reads from these bytes, the IDL's defaults included."""
    fields = describe(deserialize(struct(), data), TType.STRUCT, None)
    print(json.dumps({"struct": struct.__name__, "hex": data.hex(), "fields": fields}))


def write():
    for optional_fields in (True, False):
        maker = Maker(optional_fields)
        for struct in ROOTS * 100:
            report(struct, serialize(maker.struct(struct)))
        if optional_fields and maker.unused:
            sys.exit(f"no sample has {maker.unused}")


def read():
    for line in sys.stdin:
        sample = json.loads(line)
        report(STRUCTS[sample["struct"]], bytes.fromhex(sample["hex"]))


{"write": write, "read": read}[sys.argv[1]]()
