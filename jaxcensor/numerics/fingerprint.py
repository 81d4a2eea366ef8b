"""Digests of what functions compute, so that a changed helper or global constant is noticed.

A digest is comparable only under one version of JAX.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxcensor.numerics.xla import own_settings

# Steps that run code which a trace does not show. A debugging callback cannot change a result.
_OPAQUE = frozenset({"pure_callback", "io_callback", "buffer_callback", "ffi_call"})
_met: ContextVar[set[str]] = ContextVar("opaque steps")


@contextmanager
def opaque_steps() -> Iterator[set[str]]:
    """Collects the callbacks in the functions that are digested within it. A digest is blind to their bodies."""
    token = _met.set(found := set[str]())
    try:
        yield found
    finally:
        _met.reset(token)


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of the operations and constants that `function` applies to arguments like these."""
    with own_settings():
        closed, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        words = [*_words(closed), *(jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(shape))]
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]


def _words(x: Any) -> Iterator[str]:
    if isinstance(x, ClosedJaxpr | Jaxpr):
        # In newer JAX the two are one class.
        yield from _words((_program(x.jaxpr if isinstance(x, ClosedJaxpr) else x), getattr(x, "consts", ())))
    elif isinstance(x, tuple | list):
        for item in x:
            yield from _words(item)
    elif isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
        yield from _words(jax.random.key_data(x))
    elif isinstance(x, np.ndarray | jax.Array) or (hasattr(x, "__array__") and not isinstance(x, type)):
        yield hashlib.sha256(np.asarray(x).tobytes()).hexdigest()
    elif x is None or isinstance(x, str | int | float | np.dtype):
        yield repr(x)
    else:
        # Other options, such as a derivative rule, print with an address or a file that varies from run to run.
        yield re.sub(r"0x[0-9a-f]+| at \S+", "", type(x).__name__ if callable(x) or "\n" in repr(x) else repr(x))


def _program(jaxpr: Jaxpr) -> list[Any]:
    numbers: dict[Any, int] = {}

    def named(variables: Any) -> list[Any]:
        return [
            np.asarray(v.val) if isinstance(v, Literal) else (numbers.setdefault(v, len(numbers)), str(v.aval))
            for v in variables
        ]

    parts: list[Any] = [named([*jaxpr.constvars, *jaxpr.invars])]
    for step in jaxpr.eqns:
        if step.primitive.name in _OPAQUE:
            _met.get(set()).add(step.primitive.name)
        options = [item for item in sorted(step.params.items()) if item[0] != "name"]
        parts.append((step.primitive.name, named(step.invars), named(step.outvars), options))
    return [*parts, named(jaxpr.outvars)]
