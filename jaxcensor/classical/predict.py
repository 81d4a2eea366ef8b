"""Survival, hazard, quantiles and the mean of a fit, with delta-method bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.classical.quantities import HAZARD, Quantity
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.model import Model


class Prediction(NamedTuple):
    """Axes: the replications of a batch, then the rows of `covariates`, then those of the argument."""

    value: Any
    low: Any
    high: Any


class Points(NamedTuple):
    """Every pairing of a row of covariates with a time or probability, flattened."""

    at: np.ndarray
    x: np.ndarray | None
    shape: tuple[int, ...]


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def normal_cutoff(level: float) -> float:
    """The z of a two-sided interval."""
    return NormalDist().inv_cdf((1 + checked_level(level)) / 2)


def points_of(model: Model, at: np.ndarray, covariates: Any) -> Points:
    """Check that covariates are given exactly when the model has them, and encode them."""
    if model.regression is None:
        if covariates is not None:
            raise ValueError("This model has no formula, so it takes no covariates.")
        return Points(at.ravel(), None, at.shape)
    if covariates is None:
        raise ValueError("A regression predicts for given rows: pass covariates=, a data frame or a dictionary.")
    assert model.regression.encode is not None
    x = model.regression.encode(covariates)
    return Points(np.tile(at.ravel(), len(x)), np.repeat(x, at.size, axis=0), (len(x), *at.shape))


def delta(f: Callable[[Array], Array], u: Array, cov: Array) -> tuple[Array, Array]:
    """f(u) and its standard error."""
    slope, value = jax.jacfwd(lambda u: (f(u),) * 2, has_aux=True)(u)
    return value, jnp.sqrt(slope @ cov @ slope)


def wald_bounds(model: Model, u: Array, cov: Array, at: Array, x: Array | None, z: Any, quantity: Quantity) -> Array:
    """(value, one bound, the other) on the quantity's link scale."""
    value, se = delta(lambda u: quantity.link(model.curve(u, x), at), u, cov)
    bounds = jnp.stack([value, value - z * se, value + z * se])
    # S(0) and the quantiles at 0 and 1 are certain. Of an infinite mean or quantile the delta method says nothing.
    certain = (value == -np.inf) | ((at == 1) & (quantity.name == "quantile"))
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


def _kernel(
    u: Array, cov: Array, model: Model, at: Array, x: Array | None, z: Array, quantity: Quantity, zero: bool
) -> Array:
    def one(at: Array, x: Array | None) -> Array:
        bounds = wald_bounds(model, u, cov, at, x, z, quantity)
        return jnp.where(at == 0, _hazard_at_zero(model, u, cov, x, z), bounds) if zero else bounds

    return jax.vmap(one)(at, x)


def without_rows(model: Model) -> Model:
    """The model without its sample's design matrix, which a prediction does not need."""
    if model.regression is None:
        return model
    return replace(model, regression=replace(model.regression, basis=None, offset=None))


def padded_points(points: Points, least: int = 16) -> tuple[np.ndarray, np.ndarray | None]:
    """`at` and `x` with the last point repeated up to one of a few sizes, so that few programs are compiled."""
    count = len(points.at)
    size = 1 if count == 1 else min(engine.padded_size(count), max(least, 1 << (count - 1).bit_length()))
    index = np.minimum(np.arange(size), count - 1)
    return points.at[index], None if points.x is None else points.x[index]


def predict(
    model: Model, u: np.ndarray, cov: np.ndarray, quantity: Quantity, points: Points, level: float
) -> Prediction:
    """The quantity at every point with Wald bounds, for one estimate or a batch."""
    count, z = len(points.at), normal_cutoff(level)
    if not count:
        return Prediction(*np.empty((3, *u.shape[:-1], *points.shape)))
    at, x = padded_points(points)
    shared = (without_rows(model), at, x, np.float64(z))
    static: dict[str, Any] = {
        "quantity": quantity,
        "zero": quantity is HAZARD and bool((points.at == 0).any()),
    }
    if u.ndim == 1:
        linked = engine.call(_kernel, u, cov, *shared, **static)
    else:
        linked = engine.run(_kernel, (u, cov), shared, static, cells=len(at))
        linked[np.isnan(u).any(axis=1)] = np.nan
    value, a, b = (quantity.natural(linked[..., :count, j]).reshape((*u.shape[:-1], *points.shape)) for j in range(3))
    return Prediction(value[()], np.minimum(a, b), np.maximum(a, b))
