"""A user's function of the parameters, as a posterior takes it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.errors import unknown
from jaxcensor.likelihood.estimands import UserEstimand
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.vectors import grouped
from jaxcensor.numerics.recording import NUMBER, Recording


def traced(function: Callable[[dict[str, Any]], Any], model: Model) -> UserEstimand:
    """Trace a function of a dictionary of parameters. A `TypeError` means that JAX cannot."""
    names, vectors = list(model.parameters), model.vectors

    def call(values: dict[str, Array]) -> Any:
        result = function(_Parameters(grouped({name: values[name] for name in names}, vectors)))
        return jnp.asarray(result) if isinstance(result, list) else result

    recording = Recording(call, [dict.fromkeys(names, NUMBER)], written=function)
    if not sum(x.size for x in jax.tree.leaves(recording.traced.shapes)):
        raise ValueError("The function of the parameters must return a number, an array or a dictionary of them.")
    return UserEstimand(recording)


def on_host(function: Callable[[dict[str, Any]], Any], model: Model, u: np.ndarray) -> tuple[np.ndarray, Any]:
    """For a function that JAX cannot trace: a row of values for each `u`, and the shapes of one result."""
    columns = model.grouped(model.finite(u))

    def row(i: int) -> Any:
        result = function(_Parameters((name, column[i]) for name, column in columns.items()))
        return jax.tree.map(lambda x: np.asarray(x, float), result, is_leaf=lambda x: isinstance(x, list))

    shapes = row(len(u) - 1)
    width = sum(x.size for x in jax.tree.leaves(shapes))
    values = np.full((len(u) - 1, width), np.nan)
    with np.errstate(all="ignore"):
        for i in range(len(values)):
            try:
                values[i] = np.concatenate([x.ravel() for x in jax.tree.leaves(row(i))])
            except OverflowError:
                values[i] = np.inf
            except (ArithmeticError, ValueError):
                continue
    return values, shapes


class _Parameters(dict):
    def __missing__(self, name: str) -> Any:
        raise ValueError(unknown("parameter", name, self))


jax.tree_util.register_pytree_node(
    _Parameters,
    lambda p: (list(p.values()), tuple(p)),
    lambda names, values: _Parameters(zip(names, values, strict=True)),
)
