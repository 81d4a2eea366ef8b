"""Wald bounds on the points of a fitted curve, with those that are certain or are limits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.curves.quantities import Quantity
from jaxcensor.lifetime.structure import Structure
from jaxcensor.numerics.calculus.lanes import over_points


def delta(f: Callable[[Array], Array], u: Array, cov: Array) -> tuple[Array, Array]:
    """f(u) and its standard error."""
    slope, value = jax.jacfwd(lambda u: (f(u),) * 2, has_aux=True)(u)
    return value, jnp.sqrt(slope @ cov @ slope)


def wald_bounds(
    model: Structure, u: Array, cov: Array, at: Array, x: Array | None, z: Any, quantity: Quantity
) -> Array:
    """(value, one bound, the other) on the quantity's link scale."""
    value, se = delta(lambda u: quantity.link(model.curve(u, x), at), u, cov)
    bounds = jnp.stack([value, value - z * se, value + z * se])
    # S(0) and the quantiles at 0 and 1 are certain. Of an infinite mean or quantile the delta method says nothing.
    certain = (value == -np.inf) | quantity.certain(at)
    return jnp.where(jnp.isinf(value), jnp.stack([value, jnp.where(certain, value, -np.inf), value]), bounds)


def _hazard_at_zero(model: Structure, u: Array, cov: Array, x: Array | None, z: Array) -> Array:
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
    u: Array, cov: Array, at: Array, model: Structure, x: Array | None, z: Array, quantity: Quantity
) -> Array:
    """As `predictions`, where each sample has its own `at`."""
    return predictions(u, cov, model, at, x, z, quantity, False)


def predictions(
    u: Array, cov: Array, model: Structure, at: Array, x: Array | None, z: Array, quantity: Quantity, zero: bool
) -> Array:
    def one(point: tuple[Array, Array | None]) -> Array:
        at, x = point
        bounds = wald_bounds(model, u, cov, at, x, z, quantity)
        return jnp.where(at == 0, _hazard_at_zero(model, u, cov, x, z), bounds) if zero else bounds

    return over_points(one, (at, x))
