"""A curve's values at any real times, on the scale of time itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.family import Family


def evaluated(t: Any, params: dict[str, Any], *, curve: Callable[..., Array], family: Family) -> Array:
    t, *u = (jnp.asarray(x) for x in (t, *family.unconstrained(params)))
    dtype = jnp.result_type(float, t, *u)
    return curve(Curve(family, [x.astype(dtype) for x in u]), t.astype(dtype))


def log_survival(curve: Curve, t: Array) -> Array:
    return curve.family.log_survival_at(t, curve.u)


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
