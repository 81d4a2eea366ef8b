"""A curve's values at any real times, on the scale of time itself, and its quantiles."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.family import Family

Question = Callable[[Curve, Array], Array]
# So many elements are worked out at once, where each takes a loop of its own.
_TOGETHER = 4096


def evaluated(at: ArrayLike, params: Mapping[str, ArrayLike], *, question: Question, family: Family) -> Array:
    """For a question whose arguments broadcast."""
    at, *u = (jnp.asarray(x) for x in (at, *family.unconstrained(params)))
    dtype = jnp.result_type(float, at, *u)
    return question(Curve(family, [x.astype(dtype) for x in u]), at.astype(dtype))


def one_by_one(at: ArrayLike, params: Mapping[str, ArrayLike], *, question: Question, family: Family) -> Array:
    """For a question of scalars."""

    def one(arrays: list[Array]) -> Array:
        return question(Curve(family, arrays[1:]), arrays[0])

    def everywhere(curve: Curve, at: Array) -> Array:
        shape = np.broadcast_shapes(at.shape, *(x.shape for x in curve.u))
        if not shape or not (size := math.prod(shape)):
            return jnp.zeros(shape, at.dtype) if shape else question(curve, at)
        flat = [jnp.broadcast_to(x, shape).ravel() for x in (at, *curve.u)]
        if size <= _TOGETHER:
            return jax.vmap(one)(flat).reshape(shape)
        blocks = [jnp.pad(x, (0, -size % _TOGETHER), "edge").reshape(-1, _TOGETHER) for x in flat]
        return lax.map(jax.vmap(one), blocks).ravel()[:size].reshape(shape)

    return evaluated(at, params, question=everywhere, family=family)


def log_survival(curve: Curve, t: Array) -> Array:
    return curve.family.log_survival_at(t, curve.u)


def log_never(curve: Curve, like: Array) -> Array:
    return curve.at_its_ends().log_never() + jnp.zeros_like(like)


def survival(curve: Curve, t: Array) -> Array:
    return jnp.exp(log_survival(curve, t))


def cdf(curve: Curve, t: Array) -> Array:
    return 0.0 - jnp.expm1(log_survival(curve, t))


def _per_time(of_log_time: Callable[[Array], Array], t: Array) -> Array:
    """The logarithm of a density or a hazard of T, from that of log T. At 0 it is the limit from above."""
    y = jnp.log(jnp.where((t > 0) & (t < np.inf), t, 1))
    first, second = (of_log_time(jnp.full_like(y, x)) - x for x in (-80.0, -70.0))
    at_zero = jnp.where(first - second > 1e-3, np.inf, jnp.where(second - first > 1e-3, -np.inf, first))
    outside = jnp.where(t == 0, lax.stop_gradient(at_zero), jnp.where(jnp.isnan(t), np.nan, -np.inf))
    return jnp.where((t > 0) & (t < np.inf), of_log_time(y) - y, outside)


def log_pdf(curve: Curve, t: Array) -> Array:
    return _per_time(curve.log_pdf, t)


def pdf(curve: Curve, t: Array) -> Array:
    return jnp.exp(log_pdf(curve, t))


def hazard(curve: Curve, t: Array) -> Array:
    return jnp.where(t == np.inf, np.nan, jnp.exp(_per_time(curve.log_rate, t)))


def quantile(curve: Curve, p: Array) -> Array:
    """At 0 and 1 it gives the ends of the support. It is infinite beyond the share that ever fails."""
    inside, ended = (p > 0) & (p < 1), curve.at_its_ends()
    first, last = ended.log_ends(p)
    last = jnp.where(ended.log_never() > -np.inf, np.inf, last)
    end = jnp.where(p == 0, first, jnp.where(p == 1, last, np.nan))
    return _time(jnp.where(inside, curve.log_quantile(jnp.where(inside, p, 0.5)), end))


def lifetime(curve: Curve, uniform: Array) -> Array:
    """The same, strictly between 0 and 1."""
    return _time(curve.log_quantile(uniform))


def _time(y: Array) -> Array:
    """An infinite time has no derivative to spoil a later `minimum`."""
    return jnp.where(y == np.inf, np.inf, jnp.exp(y))


def uniforms(key: Array, shape: tuple[int, ...]) -> Array:
    """Strictly between 0 and 1, so that no lifetime is drawn at an end of the support."""
    found = jax.random.uniform(key, shape)
    return found + jnp.finfo(found.dtype).eps / 2
