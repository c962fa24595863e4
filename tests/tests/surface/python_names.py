"""Prints the public names of the Python client, and how each function may be called."""

import enum
import inspect
import typing
from collections.abc import Iterator

import rift_kv

PROTOCOLS = {"__init__", "__enter__", "__exit__", "__iter__", "__len__", "__contains__", "__getitem__"}


def parameters(path: str, function: typing.Callable[..., object]) -> Iterator[str]:
    required = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{path}({parameter.kind.description})"
            continue
        by_place = "" if parameter.kind == parameter.KEYWORD_ONLY else f"{place}: "
        yield f"{path}({by_place}{parameter.name})"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
    yield f"{path} requires ({', '.join(required)})"


def members(path: str, cls: type) -> Iterator[str]:
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rift_kv")]
    for base in cls.__mro__[1:]:
        if base in ours or (issubclass(base, Exception) and base.__module__ == "builtins"):
            yield f"{path} is a {base.__name__}"
    if issubclass(cls, enum.Enum):
        yield from (f"{path}.{member.name} = {member.value!r}" for member in cls)
        return
    for base in ours:
        for name in {*vars(base), *inspect.get_annotations(base)}:
            if not name.startswith("_") or name in PROTOCOLS:
                yield f"{path}.{name}"
                if inspect.isfunction(function := getattr(cls, name, None)):
                    yield from parameters(f"{path}.{name}", function)


def names() -> Iterator[str]:
    for name in rift_kv.__all__:
        yield name
        item = getattr(rift_kv, name)
        if typing.get_origin(item) is typing.Literal:
            yield from (f"{name} = {choice!r}" for choice in typing.get_args(item))
        elif inspect.isclass(item):
            yield from members(name, item)
        elif inspect.isfunction(item):
            yield from parameters(name, item)


print(*sorted(set(names())), sep="\n")
