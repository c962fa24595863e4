"""Adds to `released/rust.rs`, which compiles only while a program written against these crates still would.

The arguments are rustdoc's JSON files for the crates; docs/testing.md has the commands. The file names each
public item, calls each function with its signature, and takes apart each struct and enum. The checks of
earlier releases stay.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = dict[str, Any]

TRAITS = {"Clone", "Copy", "Debug", "Default", "Display", "Eq", "Error", "From", "FromIterator", "FromStr"}
TRAITS |= {"Hash", "Iterator", "Ord", "PartialEq", "PartialOrd", "Send", "Serialize", "Sync", "TryFrom"}
TRAITS |= {"Add", "BitOr", "Deref", "Sub"}
RELEASED = Path(__file__).parent / "released" / "rust.rs"
# The public path of each item of the crates read so far, by the path of its definition.
public_paths: dict[tuple[str, ...], str] = {}


class Crate:
    def __init__(self, file: str) -> None:
        with open(file, encoding="utf-8") as source:
            self.doc: Json = json.load(source)
        root = self.item(self.doc["root"])
        self.exports = sorted(self.walk(root, root["name"]), key=lambda export: export[0])
        for path, number in sorted(self.exports, key=lambda export: len(export[0])):
            public_paths.setdefault(self.definition(number), path)
        self.own_type = ""

    def item(self, number: int) -> Json:
        found: Json = self.doc["index"].get(str(number), {})
        return found

    def definition(self, number: int) -> tuple[str, ...]:
        return tuple(self.doc["paths"][str(number)]["path"])

    def walk(self, module: Json, path: str) -> Iterator[tuple[str, int]]:
        for number in module["inner"]["module"]["items"]:
            item = self.item(number)
            if use := item["inner"].get("use"):
                if use["is_glob"]:
                    yield from self.walk(self.item(use["id"]), path)
                else:
                    yield f"{path}::{use['name']}", use["id"]
            elif "module" in item["inner"]:
                yield from self.walk(item, f"{path}::{item['name']}")
            else:
                yield f"{path}::{item['name']}", number

    def path(self, path: Json) -> str:
        crate, *modules, name = parts = self.definition(path["id"])
        if crate in ("core", "alloc", "std"):
            text = f"std::{modules[0]}::{name}"
        elif crate == "futures_core":
            text = f"futures_util::{modules[0]}::{name}"
        else:
            text = public_paths.get(parts, f"{crate.removesuffix('_core')}::{name}")
        arguments = path["args"] or {}
        if call := arguments.get("parenthesized"):
            return f"{text}({', '.join(map(self.type, call['inputs']))}) -> {self.type(call['output'])}"
        angled = arguments.get("angle_bracketed", {"args": [], "constraints": []})
        words = [arg.get("lifetime") or self.type(arg["type"]) for arg in angled["args"]]
        words += [
            f"{c['name']} = {self.type(c['binding']['equality']['type'])}" for c in angled["constraints"]
        ]
        return f"{text}<{', '.join(words)}>" if words else text

    def bounds(self, bounds: list[Json]) -> str:
        traits = [self.path(bound["trait_bound"]["trait"]) for bound in bounds if "trait_bound" in bound]
        return " + ".join(traits)

    def type(self, node: Json | None) -> str:
        match node:
            case None:
                return "()"
            case {"generic": "Self"}:
                return self.own_type
            case {"primitive": name} | {"generic": name}:
                return str(name)
            case {"resolved_path": path}:
                return self.path(path)
            case {"borrowed_ref": {"lifetime": lifetime, "is_mutable": mutable, "type": inner}}:
                return f"&{lifetime + ' ' if lifetime else ''}{'mut ' if mutable else ''}{self.type(inner)}"
            case {"tuple": items}:
                return f"({', '.join(map(self.type, items))}{',' if len(items) == 1 else ''})"
            case {"slice": inner}:
                return f"[{self.type(inner)}]"
            case {"array": {"type": inner, "len": length}}:
                return f"[{self.type(inner)}; {length}]"
            case {"impl_trait": bounds}:
                return f"impl {self.bounds(bounds)}"
        raise ValueError(f"a kind of type that this script does not know: {node}")

    def generics(self, *lists: Json) -> str:
        lifetimes, types = [], []
        for parameter in (parameter for generics in lists for parameter in generics["params"]):
            kind = parameter["kind"].get("type")
            if kind is None:
                lifetimes.append(parameter["name"])
            elif not kind["is_synthetic"]:
                types.append(f"{parameter['name']}: {self.bounds(kind['bounds'])}".removesuffix(": "))
        return f"<{', '.join(lifetimes + types)}>" if lifetimes or types else ""

    def call(self, path: str, function: Json, *outer: Json) -> str:
        inputs = [self.type(node) for _, node in function["sig"]["inputs"]]
        declared = ", ".join(f"a{place}: {text}" for place, text in enumerate(inputs))
        call = f"{path}({', '.join(f'a{place}' for place in range(len(inputs)))})"
        keyword = "fn"
        if function["header"]["is_async"]:
            keyword, call = "async fn", f"{call}.await"
        output = self.type(function["sig"]["output"])
        # A variable cannot have an `impl` type, but a parameter can.
        body = f"fn is(_: {output}) {{}} is({call});" if "impl " in output else f"let _: {output} = {call};"
        if "impl " in output:
            names = [it["name"] for generics in outer for it in generics["params"] if "type" in it["kind"]]
            parameters = ", ".join(["'x", *(f"{name}: 'x" for name in names)])
            body = body.replace("fn is(_: ", f"fn is<{parameters}>(_: ").replace("<'_", "<'x")
            body = body.replace("Item = &", "Item = &'x ").replace(", &", ", &'x ").replace("(&", "(&'x ")
        return f"{keyword} f{self.generics(*outer, function['generics'])}({declared}) {{ {body} }}"

    def pattern(self, path: str, item: Json, shape: Json | str) -> tuple[str, str]:
        """A pattern that breaks if a field is added where none may be, and a check of each field's type."""
        if isinstance(shape, str):
            return f"{path} {{ .. }}" if "non_exhaustive" in item["attrs"] else path, ""
        named = shape.get("plain") or shape.get("struct")
        numbers = named["fields"] if named else shape["tuple"]
        is_open = (
            "non_exhaustive" in item["attrs"] or None in numbers or (named and named["has_stripped_fields"])
        )
        fields = [self.item(number) for number in numbers if number is not None]
        words = [f"{field['name']}: f{place}" for place, field in enumerate(fields)] + (
            [".."] if is_open else []
        )
        types = [self.type(field["inner"]["struct_field"]) for field in fields]
        checks = "".join(f"let _: {text} = f{place}; " for place, text in enumerate(types))
        return f"{path} {{ {', '.join(words)} }}", checks

    def checks(self, path: str, item: Json) -> Iterator[str]:
        match item.get("inner"):
            case {"function": function}:
                yield self.call(path, function)
            case {"constant": constant}:
                yield f"fn f() {{ let _: {self.type(constant['type'])} = {path}; }}"
            case {"struct": data} | {"enum": data}:
                names = [parameter["name"] for parameter in data["generics"]["params"]]
                own = self.own_type = f"{path}<{', '.join(names)}>" if names else path
                if "variants" in data:
                    variants = [self.item(number) for number in data["variants"]]
                    arms = [
                        self.pattern(f"{path}::{v['name']}", v, v["inner"]["variant"]["kind"])
                        for v in variants
                    ]
                    arms += [("_", "")] if "non_exhaustive" in item["attrs"] else []
                else:
                    arms = [self.pattern(path, item, data["kind"])]
                body = "".join(f"\n    {pattern} => {{ {checks}}}" for pattern, checks in arms)
                yield f"fn f{self.generics(data['generics'])}(v: {own}) {{ match v {{{body}\n}} }}"
                yield from self.members(
                    path, [self.item(number)["inner"]["impl"] for number in data["impls"]]
                )
            case _:
                yield f"use {path};"

    def members(self, path: str, impls: list[Json]) -> Iterator[str]:
        traits = []
        for impl in (impl for impl in impls if not impl["blanket_impl"] and not impl["is_negative"]):
            self.own_type = self.type(impl["for"])
            if impl["trait"] is None:
                for member in map(self.item, impl["items"]):
                    name, inner = f"{path}::{member['name']}", member["inner"]
                    if "function" in inner:
                        yield self.call(name, inner["function"], impl["generics"])
                    else:
                        yield f"fn f() {{ let _: {self.type(inner['assoc_const']['type'])} = {name}; }}"
                continue
            is_plain = self.own_type == path and not impl["generics"]["params"]
            if is_plain and self.definition(impl["trait"]["id"])[-1] in TRAITS:
                traits.append(self.path(impl["trait"]))
        # A conversion from the codec's own error serves only the codec.
        if traits := [trait for trait in traits if "thrift::" not in trait]:
            yield f"fn f() where {path}: {' + '.join(sorted(traits))} {{}}"


recorded = RELEASED.read_text(encoding="utf-8")
for crate in map(Crate, sys.argv[1:]):
    for export, export_number in crate.exports:
        is_first_name = public_paths[crate.definition(export_number)] == export
        checks = crate.checks(export, crate.item(export_number) if is_first_name else {})
        lines = [f"const _: () = {{ {check} }};\n" for check in checks]
        if new := [line for line in lines if line not in recorded]:
            recorded += "\n" + "".join(new)
RELEASED.write_text(recorded, encoding="utf-8")
