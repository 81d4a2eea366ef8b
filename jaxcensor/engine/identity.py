"""Names a program without tracing it, from all that its trace is a function of.

That is the package's source, and the kernel with its static arguments. Those are spelt out in full, down to numbers,
the package's own functions and the digests of users' functions. Whatever cannot be spelt out has no name.
"""

from __future__ import annotations

import dataclasses
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property, partial
from types import CellType, FunctionType, MethodType
from typing import Any

import jax
import numpy as np

from jaxcensor import origin
from jaxcensor.numerics.recording import Recording

_TREE: Any = type(jax.tree.structure(0))
# Their versions are part of every key.
_LIBRARIES = ("builtins", "numpy", "jax", "jaxlib", "numpyro")


class Nameless(Exception):
    """It holds code that no digest covers."""


def name_of(what: object) -> str | None:
    try:
        return origin.digest() and hashlib.sha256("\n".join([str(origin.digest()), *_words(what)]).encode()).hexdigest()
    except Nameless:
        return None


def _library(x: Any) -> str:
    return str(getattr(x, "__module__", None)).partition(".")[0]


def _words(x: Any, within: tuple[int, ...] = ()) -> Iterator[str]:
    """`within` has the identities of what holds it, one of which it may be."""
    kind = type(x)
    if _library(kind) not in ("jaxcensor", "functools", "types", *_LIBRARIES) and not isinstance(x, type):
        raise Nameless
    yield f"{kind.__module__}.{kind.__qualname__}"
    if x is None or x is ... or isinstance(x, str | bytes | int | float | range | Enum | np.dtype):
        yield repr(x.item() if isinstance(x, np.generic) else x)
    elif isinstance(x, np.ndarray | np.generic) and not x.dtype.hasobject:
        yield f"{x.dtype}{x.shape}{hashlib.sha256(x.tobytes()).hexdigest()}"
    elif isinstance(x, frozenset | set):
        yield repr(sorted(list(_words(item)) for item in x))
    elif isinstance(x, Recording):
        yield x.key
        if x.traced.opaque:
            raise Nameless
    elif isinstance(x, type):
        yield f"{x.__module__}.{x.__qualname__} {_version(_library(x))}"
        if "<locals>" in x.__qualname__:
            raise Nameless
    elif id(x) in within:
        yield f"holder {within.index(id(x))}"
    else:
        yield str(len(parts := _parts(x)))
        for part in parts:
            yield from _words(part, (*within, id(x)))


def _version(library: str) -> str:
    if library not in ("jaxcensor", *_LIBRARIES):
        raise Nameless
    return getattr(sys.modules[library], "__version__", "")


def _parts(x: Any) -> list[Any]:
    if isinstance(x, tuple | list):
        return list(x)
    if isinstance(x, Mapping):
        return list(x.items())
    if isinstance(x, _TREE):
        return [x.node_data(), x.num_leaves, x.children()]
    if isinstance(x, partial):
        return [x.func, x.args, x.keywords]
    if isinstance(x, MethodType):
        return [x.__func__, x.__self__]
    if isinstance(x, FunctionType) and (module := str(x.__globals__.get("__name__"))).startswith("jaxcensor."):
        place = (module, x.__code__.co_qualname, repr(list(x.__code__.co_positions())))
        return [place, x.__defaults__, x.__kwdefaults__, [_held(cell) for cell in x.__closure__ or ()]]
    module, name = getattr(x, "__module__", ""), getattr(x, "__name__", "")
    if callable(x) and getattr(sys.modules.get(module), name, None) is x:
        return [module, name, _version(_library(x))]
    if _library(type(x)) == "jaxcensor" and dataclasses.is_dataclass(x):
        fields = {field.name: field.metadata.get("computes", True) for field in dataclasses.fields(x)}
        held = [name for name in {**fields, **vars(x)} if not isinstance(getattr(type(x), name, 0), cached_property)]
        return [(name, getattr(x, name)) for name in held if fields.get(name, True)]
    raise Nameless


def _held(cell: CellType) -> tuple[Any, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


class _Plain(pickle.Pickler):
    """Refuses whatever would not mean the same in another process, such as a user's function."""

    def reducer_override(self, x: Any) -> Any:
        named = isinstance(x, type | FunctionType)
        library = _library(x if named else type(x))
        storable = named or isinstance(x, tuple | Enum) or getattr(x, "storable", False)
        if library in ("functools", "copyreg", *_LIBRARIES) or (library == "jaxcensor" and storable):
            return NotImplemented
        raise Nameless


def pickled(x: object) -> bytes:
    """Or an exception."""
    _Plain(file := io.BytesIO()).dump(x)
    return file.getvalue()
