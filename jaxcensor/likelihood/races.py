"""The chance that one lifetime ends before others: a mode's cumulative incidence, and stress-strength reliability."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.time_axis import TimeAxis
from jaxcensor.numerics.solve.quadrature import checked_integrals

_FOR_EVER = 600.0
# In log H: where a lifetime is spent, and where its survival underflows.
_SPENT, _GONE = 3.7, 8.0


def log_first(curve: Curve, rivals: Sequence[Curve], t: Array) -> Array:
    """log P(T <= t, and T is below each rival's lifetime), for independent lifetimes. NaN if the quadrature fails.

    It integrates T's density times the rivals' survival, about the earliest of their middles.
    """
    end = jnp.log(jnp.where(t > 0, jnp.minimum(t, np.exp(_FOR_EVER)), 1))
    (start, stop), others = curve.log_ends(t), [rival.log_ends(t)[0] for rival in rivals]
    # Until a rival can fail there is nothing to integrate.
    start = jnp.maximum(start, jnp.stack(others).min())
    axis = TimeAxis.through(
        lax.stop_gradient(_marks(curve, rivals, end)), (start, jnp.fmax(jnp.minimum(stop, 1e4), start + 1e-6))
    )

    def log_terms(y: Array) -> tuple[Array, Array]:
        """With T's density, and with its distribution function, which is below the integral and shows every peak."""
        level, spared = curve.log_cumhaz(y), -sum(_cumhaz(rival.log_cumhaz(y)) for rival in rivals)
        failed = jnp.where(level < -30, level, jnp.log(-jnp.expm1(-_cumhaz(jnp.maximum(level, -30)))))
        return curve.log_pdf(y) + spared, failed + spared

    probes = log_terms(jnp.minimum(axis.at(np.linspace(0, 1, 64, dtype=t.dtype))[0], end))[1]
    top = lax.stop_gradient(jnp.nanmax(probes))
    possible = (t > 0) & (top > -np.inf)

    def scaled(term: Array) -> Array:
        return jnp.where(possible & (term > top - 700), jnp.exp(term - top), 0)

    def integrand(x: Array) -> list[Array]:
        y, slope = axis.at(x)
        density, failed = map(scaled, log_terms(y))
        return [density * slope, failed]

    area = checked_integrals(integrand, jnp.zeros(2, t.dtype), cells=4)[0]
    return jnp.where(possible, top + jnp.log(scaled(probes[0]) + area), -np.inf)


def _marks(curve: Curve, rivals: Sequence[Curve], end: Array) -> Array:
    """For a `TimeAxis`."""

    def times(of: Curve, last: float) -> Array:
        middle = jnp.fmin(jnp.fmax(of.log_cumhaz(end) - 0.7, -1e6), -0.4)
        return jnp.fmin(jax.vmap(of.log_time)(jnp.stack([middle - 2.3, middle, jnp.full_like(end, last)])), end)

    early, middle, last = jnp.stack([times(curve, _SPENT), *(times(rival, _GONE) for rival in rivals)]).min(0)
    first = curve.log_time(jnp.fmin(jnp.fmax(curve.log_cumhaz(middle), -1e6), 0) - 30)
    return jnp.stack([jnp.fmax(jnp.fmin(first, early), -1e4), early, middle, last])


def _cumhaz(level: Array) -> Array:
    return jnp.where(level > -700, jnp.exp(jnp.where(level < 700, level, 700)), 0)


def log_odds_of_mode(curve: Curve, t: Array, mode: int) -> Array:
    """Of having failed by that mode by the time `t`."""
    modes = curve.components
    value = log_first(modes[mode], modes[:mode] + modes[mode + 1 :], t)
    return value - jnp.log(-jnp.expm1(jnp.minimum(value, -1e-15)))


def log_odds_of_outliving(curve: Curve, like: Array) -> Array:
    """Of the curve's unit outliving its rival. Each side is an integral of its own, so a small one keeps its digits."""
    assert curve.rival is not None
    ever, pair = jnp.full_like(like, np.inf), (curve, curve.rival)
    neither = -sum(jnp.exp(jnp.minimum(each.log_cumhaz(jnp.full_like(like, _FOR_EVER)), 8)) for each in pair)
    lost = log_first(curve, [curve.rival], ever)
    return log_first(curve.rival, [curve], ever) - jnp.where(neither > -700, jnp.logaddexp(lost, neither), lost)
