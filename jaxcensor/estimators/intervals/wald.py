"""Wald intervals, by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import at_edge
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.quantities import Quantity
from jaxcensor.numerics.calculus.lanes import over_points
from jaxcensor.status import Status


def wald(asked: Question) -> Ends:
    """The target, less and plus z standard errors."""
    value, slopes = asked.target(asked.fit.u), jax.jacfwd(asked.target)(asked.fit.u)
    error = standard_errors(slopes, asked.fit.cov)
    trouble = jnp.where(at_edge(asked.fit).any(), Status.EDGE, Status.NO_BOUND)
    return Ends(jnp.stack([value - asked.z * error, value + asked.z * error]), trouble)


def standard_errors(slopes: Array, cov: Array) -> Array:
    """Of targets with these gradients. A parameter at an edge has no variance, nor has what depends on it."""
    pairs = slopes[:, :, None] * slopes[:, None, :]
    return jnp.sqrt(jnp.where((slopes[:, :, None] == 0) | (slopes[:, None, :] == 0), 0, pairs * cov).sum((1, 2)))


def delta(f: Callable[[Array], Array], u: Array, cov: Array) -> tuple[Array, Array]:
    """f(u) and its standard error."""
    slope, value = jax.jacfwd(lambda u: (f(u),) * 2, has_aux=True)(u)
    return value, jnp.sqrt(slope @ cov @ slope)


def wald_bounds(model: Model, u: Array, cov: Array, at: Array, x: Array | None, z: Any, quantity: Quantity) -> Array:
    """(value, one bound, the other) on the quantity's link scale."""
    value, se = delta(lambda u: quantity.link(model.curve(u, x), at), u, cov)
    bounds = jnp.stack([value, value - z * se, value + z * se])
    # S(0) and the quantiles at 0 and 1 are certain. Of an infinite mean or quantile the delta method says nothing.
    certain = (value == -np.inf) | quantity.certain(at)
    return jnp.where(jnp.isinf(value), jnp.stack([value, jnp.where(certain, value, -np.inf), value]), bounds)


def _hazard_at_zero(model: Model, u: Array, cov: Array, x: Array | None, z: Array) -> Array:
    """The limit: near 0 the hazard goes as a power of t, whose sign makes it 0, finite or infinite."""
    far, near = jax.vmap(model.curve(u, x).log_time)(jnp.array([-200.0, -100.0]))

    def log_hazard(curve: Curve, y: Array) -> Array:
        return curve.log_rate(y) - y

    value, se = delta(lambda u: log_hazard(model.curve(u, x), far), u, cov)
    rise, rise_se = delta(lambda u: log_hazard(model.curve(u, x), far) - log_hazard(model.curve(u, x), near), u, cov)
    signs = jnp.array([0.0, -1.0, 1.0])
    rises = rise + signs * z * rise_se
    return jnp.where(abs(rises) < 1e-7, value + signs * z * se, rises * np.inf)


def at_own_points(
    u: Array, cov: Array, at: Array, model: Model, x: Array | None, z: Array, quantity: Quantity
) -> Array:
    """As `predictions`, where each sample has its own `at`."""
    return predictions(u, cov, model, at, x, z, quantity, False)


def predictions(
    u: Array, cov: Array, model: Model, at: Array, x: Array | None, z: Array, quantity: Quantity, zero: bool
) -> Array:
    def one(point: tuple[Array, Array | None]) -> Array:
        at, x = point
        bounds = wald_bounds(model, u, cov, at, x, z, quantity)
        return jnp.where(at == 0, _hazard_at_zero(model, u, cov, x, z), bounds) if zero else bounds

    return over_points(one, (at, x))
