"""Fingerprints of users' functions: of what they compute, so a changed helper or global constant is noticed."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxcensor.families import CATALOGUE
from jaxcensor.families.family import Family


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of the operations and constants that `function` applies to arguments like these."""
    with jax.enable_x64(True):
        closed, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        words = [*_words(closed), *(jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(shape))]
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]


def _words(x: Any) -> Iterator[str]:
    if isinstance(x, ClosedJaxpr):
        yield from _words((x.jaxpr, x.consts))
    elif isinstance(x, Jaxpr):
        numbers: dict[Any, int] = {}

        def named(variables: Any) -> list[Any]:
            return [
                np.asarray(v.val) if isinstance(v, Literal) else (numbers.setdefault(v, len(numbers)), str(v.aval))
                for v in variables
            ]

        yield from _words(named([*x.constvars, *x.invars]))
        for step in x.eqns:
            options = [item for item in sorted(step.params.items()) if item[0] != "name"]
            yield from _words((step.primitive.name, named(step.invars), named(step.outvars), options))
        yield from _words(named(x.outvars))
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


def describe_family(family: Family) -> Any:
    """A built-in family's name, or a user's name, ranges and fingerprints."""
    if CATALOGUE.get(family.name) == family:
        return family.name
    params = dict.fromkeys(family.names, 0.5)
    pieces = {"function": family.function, "log_density": family.log_density, "quantile": family.quantile}
    if (mean := family.mean) is not None:
        pieces["mean"] = lambda _, **params: mean(**params)

    def of(piece: Callable[..., Any]) -> str:
        return fingerprint(lambda t, params: piece(t, **params), 1.0, params)

    return {
        "name": family.name,
        "parameters": [f"{name}: {constraint}" for name, constraint in family.parameters.items()],
        **{name: of(piece) for name, piece in pieces.items() if piece is not None},
    }
