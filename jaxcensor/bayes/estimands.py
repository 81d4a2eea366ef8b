"""What a user can ask a posterior about, as hashable functions of (model, u, point)."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.classical.quantities import Quantity
from jaxcensor.errors import unknown
from jaxcensor.likelihood.model import Model


def parameters(model: Model, u: Array, _: None) -> Array:
    """The free parameters."""
    values = model.natural(u)
    return jnp.stack([values[name] for name in model.free])


@dataclass(frozen=True)
class OfCurve:
    """Survival, hazard, a quantile or the mean, at one time or probability and one row of covariates."""

    quantity: Quantity

    def __call__(self, model: Model, u: Array, point: tuple[Array, Array | None]) -> Array:
        return self.quantity.natural(self.quantity.link(model.curve(u, point[1]), point[0]))[None]


@dataclass(frozen=True)
class Traced:
    """A user's function of the parameters, as it computes now.

    Two are equal if they compute the same. So a new lambda need not recompile, and a function that reads a
    variable which has since changed does not get the old answer.
    """

    fingerprint: str
    closed: Any = field(compare=False)
    shapes: Any = field(compare=False)
    """The function's result, with a shape in place of each array."""

    def __call__(self, model: Model, u: Array, _: None) -> Array:
        values = model.natural(u)
        results = jax.core.eval_jaxpr(self.closed.jaxpr, self.closed.consts, *(values[k] for k in model.parameters))
        return jnp.concatenate([jnp.ravel(x).astype(u.dtype) for x in results])


def traced(function: Callable[[dict[str, Any]], Any], model: Model) -> Traced:
    """Trace a function of a dictionary of parameters. A `TypeError` means that JAX cannot."""
    names = list(model.parameters)

    def call(*values: Array) -> Any:
        result = function(_Parameters(zip(names, values, strict=True)))
        return jnp.asarray(result) if isinstance(result, list) else result

    with jax.enable_x64(True):
        closed, shapes = jax.make_jaxpr(call, return_shape=True)(*[np.float64(0.5)] * len(names))
    if not sum(x.size for x in closed.out_avals):
        raise ValueError("The function of the parameters must return a number, an array or a dictionary of them.")
    digest = hashlib.sha256(str(closed).encode())
    for constant in closed.consts:
        digest.update(np.asarray(constant).tobytes())
    return Traced(digest.hexdigest(), closed, shapes)


def on_host(function: Callable[[dict[str, Any]], Any], model: Model, u: np.ndarray) -> tuple[np.ndarray, Any]:
    """For a function that JAX cannot trace: a row of values for each `u`, and the shapes of one result."""
    columns = model.natural(u)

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
