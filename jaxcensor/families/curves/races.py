"""The chance that one lifetime ends before others: a mode's cumulative incidence, and stress-strength reliability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.curves.time_axis import TimeAxis
from jaxcensor.numerics.solve.quadrature import checked_integrals

_FOR_EVER = 600.0
# A log H at which survival has long underflowed.
_GONE = 10.0


def log_first(curves: Sequence[Curve], winners: int, t: Array) -> Array:
    """For each of the first `winners` of some independent lifetimes: log P(T <= t, and T is below all the others).

    It integrates T's density times the others' survival. It is NaN if the quadrature fails.
    """
    end = jnp.log(jnp.where(t > 0, jnp.minimum(t, np.exp(_FOR_EVER)), 1))
    axis = _axis(curves, end)

    def log_chances(y: Array) -> tuple[Array, Array]:
        """That each winner has failed, and that all its rivals have not."""
        levels = [curve.log_cumhaz(y) for curve in curves]
        spared = [-sum(map(_cumhaz, levels[:i] + levels[i + 1 :])) for i in range(winners)]
        own = jnp.stack(levels[:winners])
        return jnp.where(own < -30, own, jnp.log(-jnp.expm1(-_cumhaz(jnp.maximum(own, -30))))), jnp.stack(spared)

    # The product of the two is nowhere above the integral, and gives its size.
    failed, spared = log_chances(jnp.append(jnp.minimum(axis.at(np.linspace(0, 1, 63, dtype=t.dtype))[0], end), end))
    # Before and after the axis, the rivals' survival stays as it is.
    chances = failed + spared.at[:, -1].set(spared[:, -2])
    top = lax.stop_gradient(jnp.nanmax(chances, 1))
    possible = (t > 0) & (top > -np.inf)

    def scaled(terms: Array) -> Array:
        return jnp.where(possible & (top - 700 < terms.T), jnp.exp(terms.T - top), 0).T

    def integrand(x: Array) -> list[Array]:
        y, slope = axis.at(x)
        (failed, spared), densities = log_chances(y), jnp.stack([curve.log_pdf(y) for curve in curves[:winners]])
        return [*(scaled(densities + spared) * slope), *scaled(failed + spared)]

    before, after = scaled(chances[:, 0]), scaled(chances[:, -1]) - scaled(chances[:, -2])
    during = checked_integrals(integrand, jnp.zeros(2 * winners, t.dtype), cells=4)[:winners]
    return jnp.where(possible, top + jnp.log(before + during + after), -np.inf)


def _axis(curves: Sequence[Curve], end: Array) -> TimeAxis:
    """Over the times at which the first curve and some other can both fail, about the earliest of their middles."""

    def marks(curve: Curve) -> Array:
        curve = replace(
            curve, **{name: lax.stop_gradient(getattr(curve, name)) for name in ("u", "shift", "log_ratio")}
        )
        middle = jnp.fmin(jnp.fmax(curve.log_cumhaz(end) - 0.7, -1e6), -0.4)
        levels = jnp.append(middle - np.array([27, 2.3, 0], end.dtype), _GONE)
        return jnp.fmin(jax.vmap(curve.log_time)(levels), end)

    starts, stops = map(jnp.stack, zip(*(curve.log_ends(end) for curve in curves), strict=True))
    start, stop = jnp.maximum(starts[0], starts[1:].min()), jnp.minimum(stops[0], jnp.minimum(stops[1:].max(), 1e4))
    earliest = lax.stop_gradient(jnp.stack(list(map(marks, curves))).min(0))
    return TimeAxis.through(earliest, (start, jnp.maximum(stop, start + 1e-9)))


def _cumhaz(level: Array) -> Array:
    return jnp.where(level > -700, jnp.exp(jnp.where(level < 700, level, 700)), 0)


def log_odds_of_mode(curve: Curve, t: Array, mode: int) -> Array:
    """Of having failed by that mode by the time `t`."""
    modes = curve.components
    value = log_first([modes[mode], *modes[:mode], *modes[mode + 1 :]], 1, t)[0]
    return value - jnp.log(-jnp.expm1(jnp.minimum(value, -1e-15)))


def log_odds_of_outliving(curve: Curve, like: Array) -> Array:
    """Of the curve's unit outliving its rival. Each side is an integral of its own, so a small one keeps its digits."""
    assert curve.rival is not None
    ever, pair = jnp.full_like(like, np.inf), (curve, curve.rival)
    neither = -sum(jnp.exp(jnp.minimum(each.log_cumhaz(jnp.full_like(like, _FOR_EVER)), 8)) for each in pair)
    lost, won = log_first(pair, 2, ever)
    return won - jnp.where(neither > -700, jnp.logaddexp(lost, neither), lost)
