"""Where a censored row's lifetime may lie, as quadrature nodes; and the likelihood of rows made exact."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.layout import Layout
from jaxcensor.families.curves.curve import Curve
from jaxcensor.lifetime.likelihood.censored import Censored
from jaxcensor.lifetime.likelihood.rows import Row
from jaxcensor.likelihood.constraints import array_module
from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.special import arrays as el


def tanh_sinh(t: Any) -> tuple[Any, Any, Any]:
    """v in (0, 1), 1 - v and the derivative of v, at each `t`.

    Even steps crowd doubly exponentially at both ends, so the logarithm of a time near 0 and an infinite
    tail, which defeat a Gauss rule, are integrated to about nine digits by steps of a third.
    """
    xp = array_module(t)
    v, rest = (1 / (1 + xp.exp(sign * np.pi * xp.sinh(t))) for sign in (-1, 1))
    return v, rest, np.pi * xp.cosh(t) * v * rest


def conditional_quantiles(curve: Curve, row: Row, v: Any, rest: Any) -> Array:
    """The log times below which a share `v` of the row's probability lies; `rest` is 1 - v."""
    a = jnp.where(row.left, -np.inf, curve.log_cumhaz(row.lower))
    b = jnp.where(row.right, np.inf, curve.log_cumhaz(row.upper))
    # Far in the left tail everything is linear in H: lift both ends clear of underflow.
    lift = jnp.maximum(el.negligible(b) - b, 0)
    before = jnp.exp(a + lift)
    width = jnp.maximum(jnp.exp(b + lift) - before, 0)
    # H(T) - H(lower) is a standard exponential cut off at `width`.
    spent, kept = v * -jnp.expm1(-width), rest + v * jnp.exp(-width)
    excess = jnp.where(spent < 0.5, (kept - 1 + spent) / kept, 0) - el.log(kept)
    y = jax.vmap(curve.log_time)(el.log(before + jnp.where(spent < 1e-9, spent, excess)) - lift)
    y = jnp.clip(y, jnp.where(row.left, -np.inf, row.lower), jnp.where(row.right, np.inf, row.upper))
    return jnp.where(row.point, row.lower, y)


def row_weights(likelihood: Censored) -> Array:
    """The counts, and 0 for a row from 0 to infinity, which has nothing to complete."""
    row = likelihood.rows.flagged()
    empty = row.left & row.right
    return jnp.where(empty, 0, 1.0 if likelihood.weight is None else likelihood.weight).astype(
        likelihood.constant.dtype
    )


def completed(likelihood: Censored, y: Array, weight: Array, alive: np.ndarray | bool = False) -> Censored:
    """The likelihood in which row i is exact at each log time `y[i, k]`, with the count `weight[i, k]`.

    Columns marked `alive` are right-censored there instead.
    """

    def spread(x: Array) -> Array:
        return jnp.repeat(x, y.shape[1], axis=0)

    right = np.broadcast_to(alive, y.shape).ravel()
    rows = jax.tree.map(spread, likelihood.rows)
    rows = rows._replace(low=y.ravel(), high=jnp.where(right, np.inf, y.ravel()), weight=weight.ravel())
    model, regression = likelihood.model, likelihood.model.regression
    if regression is not None:
        regression = replace(regression, basis=spread(regression.basis), offset=spread(regression.offset))
    model, how = (
        replace(model, regression=regression),
        Execution(layout=Layout(right=bool(right.any()), interval=False)),
    )
    return replace(likelihood, model=model, execution=how, rows=rows, gathered=None)
