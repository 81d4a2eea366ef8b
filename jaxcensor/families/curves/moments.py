"""A lifetime's moments and entropies. Each is infinite where it diverges, and NaN if it may be wrong by `ACCURACY`.

Moments are integrated by parts about the median c, as E g(T) = g(c) + ∫ g' S above c - ∫ g' F below it. So a narrow
peak of the density cannot be missed, and little cancels.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.curves.halves import Times, integrated
from jaxcensor.families.family import Family
from jaxcensor.families.reading import look
from jaxcensor.likelihood.constraints import EDGE, threshold
from jaxcensor.numerics.solve.quadrature import ACCURACY

# By this much may the error of an integral grow on its way to an answer.
_GROWTH = 30
_SINGLE_ACCURACY = 1e-3


def mean(curve: Curve, like: Array) -> Array:
    if curve.family.mean is None or curve.family.parts:
        return moment(curve, jnp.ones_like(like))
    return jnp.exp(curve.log_mean())


def moment(curve: Curve, r: Array) -> Array:
    """E T^r, for any real r."""
    curve = curve.at_its_ends()
    halves = integrated(curve, lambda at: [r * at.log_ratio + at.log_tail])
    never = halves.log_never
    logs = jnp.where((r == 0) & (halves.logs[0] == np.inf), 0, halves.logs[0])
    top = lax.stop_gradient(jnp.where(jnp.isfinite(logs), logs, 0).max().clip(0))
    (below, above), end = jnp.exp(logs - top), curve.log_ends(r)[1]
    # After a greatest time, S stays at the share that never fails.
    after = jnp.where((r < 0) & (end < np.inf) & (never > -np.inf), jnp.exp(never + r * (end - halves.log_median)), 0)
    ratio = (1 - after) * jnp.exp(-top) + r * (above - below)
    error = halves.error * jnp.fmax(abs(r) * (above[0] + below[0]) / ratio[0], 1) + _apart(jnp.log(ratio))
    value = _checked(jnp.exp(r * halves.log_median + top + jnp.log(ratio[0])), jnp.where(r == 0, 0, error))
    return jnp.where((r > 0) & (never > -np.inf), np.inf, value)


def central(curve: Curve, order: Array) -> Array:
    """For the orders 2, 3 and 4: the variance, the skewness and the kurtosis. One program serves all three.

    The last two are NaN if the first is infinite.
    """

    def integrands(at: Times) -> list[Array]:
        gap = jnp.maximum(at.log_ratio, 0) + jnp.log(-jnp.expm1(-abs(at.log_ratio)))
        common = at.log_ratio + at.log_tail
        return [common, *(common + (jnp.minimum(order, k) - 1) * gap for k in (2, 3, 4))]

    halves = integrated(curve.at_its_ends(), integrands)
    # The moments of T - median, in units of its root mean square.
    spread = (jnp.logaddexp(*halves.logs[1]) + math.log(2)) / 2
    parts = [k * jnp.exp(logs - k * spread) for k, logs in enumerate(halves.logs, 1)]
    first, _, third, fourth = (above + (-1) ** k * below for k, (below, above) in enumerate(parts, 1))
    log_variance = jnp.where(spread == np.inf, np.inf, 2 * (halves.log_median + spread) + jnp.log1p(-(first**2)))
    skewness = (third - 3 * first + 2 * first**3) / (1 - first**2) ** 1.5
    kurtosis = (fourth - 4 * third * first + 6 * first**2 - 3 * first**4) / (1 - first**2) ** 2
    shape = jnp.where(order == 3, skewness, jnp.where(fourth == np.inf, np.inf, kurtosis))
    error = _GROWTH * halves.error + _apart(jnp.where(order == 2, log_variance, jnp.arcsinh(shape)))
    found = _checked(jnp.where(order == 2, jnp.exp(log_variance[0]), shape[0]), error)
    return jnp.where(halves.log_never > -np.inf, jnp.where(order == 2, np.inf, np.nan), found)


def entropy(curve: Curve, order: Array) -> Array:
    """Rényi's is minus the slope of K(a) = log ∫ f^a from a = 1 to the order. Shannon's is minus its slope at 1.

    For an order near 1 the slope is found by Richardson's extrapolation from two wider pairs.
    """
    curve, step = _undelayed(curve).at_its_ends(), float(jnp.finfo(order.dtype).eps) ** 0.3
    near = abs(order - 1) < step / 8
    orders = [jnp.where(near, (1 + order) / 2 + k * step, order if k > 0 else 1) for k in (-1, 1, -2, 2)]
    orders.append(jnp.ones_like(order))

    def integrands(at: Times) -> list[Array]:
        """A step in the last leads the quadrature to any narrow peak in the others."""
        log_pdf = curve.log_pdf(at.y) - at.log_ratio
        return [*(jnp.where(log_pdf == -np.inf, log_pdf, a * log_pdf + at.log_ratio) for a in orders), at.log_tail]

    halves = integrated(curve, integrands)

    def total(a: Array, logs: Array) -> Array:
        """K(a), with the median as the unit of time. Never failing is one more outcome."""
        atom = jnp.where(halves.log_never > -np.inf, a * halves.log_never + (a - 1) * halves.log_median, -np.inf)
        return jnp.logaddexp(jnp.logaddexp(*logs), atom)

    *totals, mass = map(total, orders, halves.logs)
    inner, outer = ((totals[i + 1] - totals[i]) / (orders[i + 1] - orders[i]) for i in (0, 2))
    bend = jnp.where(near, (inner - outer) / 3, 0)
    pair = halves.log_median - inner - bend
    error = _GROWTH * halves.error + abs(mass[0]) + _apart(pair) + abs(bend[0]) / 100
    return _checked(pair[0], jnp.where(order > 0, error, np.inf))


def _undelayed(curve: Curve) -> Curve:
    """Without a threshold that only shifts the times. Floats can come far nearer to 0 than to it."""
    place = _delay(curve.family)
    return replace(curve, u=[jnp.full_like(u, -EDGE) if i == place else u for i, u in enumerate(curve.u)])


@lru_cache(maxsize=64)
def _delay(family: Family) -> int | None:
    graphs, ranges = family.graphs, list(family.parameters.values())
    if threshold not in ranges:
        return None
    place, wait = ranges.index(threshold), np.geomspace(0.01, 100, 9)[:, None]
    at_zero = np.where(np.arange(len(ranges)) == place, -EDGE, graphs.usual)
    shifted, plain = (
        look([graphs.curves.log_cumhaz], np.log(np.exp(u[:, place]) + wait), u)[0] for u in (graphs.usual, at_zero)
    )
    return place if np.allclose(shifted, plain, rtol=1e-10, atol=1e-10) else None


def _apart(pair: Array) -> Array:
    return jnp.where(pair[0] == pair[1], 0, abs(pair[0] - pair[1]))


def _checked(value: Array, error: Array) -> Array:
    """A product, so that the derivatives are NaN too."""
    return value * jnp.where(error <= (ACCURACY if value.dtype == np.float64 else _SINGLE_ACCURACY), 1, np.nan)
