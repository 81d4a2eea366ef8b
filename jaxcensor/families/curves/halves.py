"""Integrals over the whole of a lifetime's support, which know their error and whether they are infinite.

Each is taken in two halves, outwards from the median, in a variable z that runs over all real numbers. Near an end of
the support z is the logarithm of the distance to it, and otherwise that of the time. So a power law at either end is
a straight line in z. What lies beyond the reach of floats is added as that line, and is infinite unless the line falls.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics.solve.quadrature import equal_cells, refined

_SIDES = np.array([[-1], [1]], np.int8)
_NO_END = 1e4
_SURVEYED, _SPLITS = 64, 200
# Of an integrand's logarithm, below its greatest.
_NEGLIGIBLE = 50
# Further than this from the median, a formula that gives 0 is taken to have overflowed.
_NEAR = 60


class Times(NamedTuple):
    """Where an integrand is wanted. The first axis is the half: below the median, and above."""

    y: Array
    """log t."""
    log_ratio: Array
    """log(t / median)."""
    log_tail: Array
    """log F(t) below the median, and log S(t) above."""


class Halves(NamedTuple):
    logs: Array
    """Of the integrals, as (integrands, halves, 2). The second of each pair lets the line at the far end bend."""
    log_median: Array
    """Of the units that fail."""
    log_never: Array
    """Of the share that does not."""
    error: Array
    """The greatest relative error of the quadrature; inf if the curve is no distribution."""


class _Axis(NamedTuple):
    """z = centre + width sinh(s), for s from 0 to `span`. The last two have a row for each half."""

    start: Array
    end: Array
    centre: Array
    width: Array
    span: Array

    @staticmethod
    def of(curve: Curve, log_never: Array) -> _Axis:
        like = curve.u[0]
        (start, end), eps = curve.log_ends(like), jnp.finfo(like.dtype).eps
        axis = _Axis(start, jnp.minimum(end, _NO_END), like, like, like)
        reach = 2000 if like.dtype == np.float64 else 80
        levels = jnp.log(-jnp.log1p(jnp.expm1(log_never) * jnp.array([0.25, 0.5, 0.75], like.dtype)))

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            found = curve.log_cumhaz(middle)
            later = jnp.where(jnp.isnan(found), middle > 0, found > levels)
            return jnp.where(later, bracket[0], middle), jnp.where(later, middle, bracket[1])

        # Bisection compiles far sooner than Newton's method, and the quartiles only place the axis.
        curve, first, last = Curve(curve.family, lax.stop_gradient(curve.u)), start.clip(-reach), end.clip(max=reach)
        whole = lax.stop_gradient((jnp.full_like(levels, first), jnp.full_like(levels, last)))
        marks = axis.z(lax.fori_loop(0, 56, halve, whole)[1])
        # Nearer to an end than this, a log time cannot tell how near it is.
        ends = jnp.stack([start, axis.end])[:, None]
        room = (ends - marks[1]) * _SIDES - jnp.log(eps**0.7 * (1 + abs(ends)))
        extent = jnp.where(abs(ends) < _NO_END, room, reach)
        width = jnp.fmax(jnp.fmin(abs(marks[::2, None] - marks[1]), 1), eps**0.7)
        centre, width, span = lax.stop_gradient((marks[1], width, jnp.arcsinh(extent / width)))
        return axis._replace(centre=centre, width=width, span=jnp.where(span > 0, span, np.nan))

    def y(self, z: Array) -> Array:
        return jnp.logaddexp(self.start, z) - jnp.logaddexp(0, z - self.end)

    def z(self, y: Array) -> Array:
        return y + jnp.log(-jnp.expm1(self.start - y)) - jnp.log(-jnp.expm1(y - self.end))

    def log_slope(self, y: Array) -> Array:
        """log dy/dz."""
        return jnp.log(jnp.expm1(self.start - y) * jnp.expm1(y - self.end) / -jnp.expm1(self.start - self.end))

    def away(self, s: Array) -> tuple[Array, Array]:
        """The distance in z from the median, and its derivative in s."""
        grown = jnp.exp(s)
        return self.width * (grown - 1 / grown) / 2, self.width * (grown + 1 / grown) / 2


def integrated(curve: Curve, log_integrands: Callable[[Times], Sequence[Array]]) -> Halves:
    """The integrals over log t of a few positive functions, given as logarithms. They have forward derivatives only."""
    log_never = curve.log_never()
    axis = _Axis.of(curve, lax.stop_gradient(log_never))
    log_median, dtype = axis.y(axis.centre), axis.centre.dtype

    def at(distance: Array) -> tuple[Times, Array]:
        y = axis.y(axis.centre + _SIDES * distance)
        level = curve.log_cumhaz(y)
        log_survival = jnp.where(level < np.inf, -jnp.exp(level), -level)
        log_cdf = jnp.where(level < -40, level, jnp.log(-jnp.expm1(log_survival)))
        times = Times(y, y - log_median, jnp.where(_SIDES > 0, log_survival, log_cdf))
        return times, jnp.stack(log_integrands(times)) + axis.log_slope(y)

    places = np.arange(_SURVEYED)
    distance, _ = axis.away(axis.span * ((places + 1) / _SURVEYED).astype(dtype))
    times, logs = at(distance)
    usable = (jnp.isfinite(logs) | (logs == -np.inf) & (distance < _NEAR)).all(0)
    count = jnp.where(usable, _SURVEYED, places).min(-1, keepdims=True)
    top = lax.stop_gradient(jnp.where(places < count, logs, -np.inf).max(-1, keepdims=True))
    top = jnp.where(top > -np.inf, top, 0)
    matters = (logs > top - _NEGLIGIBLE).any(0) & (places < count)
    last = jnp.maximum(jnp.minimum(jnp.where(matters, places, 0).max(-1, keepdims=True) + 1, count - 1), 2)
    span = axis.span * (last + 1).astype(dtype) / _SURVEYED

    def sums(points: list[Array], weights: list[Array]) -> Array:
        distance, slope = axis.away(span * points[0].ravel())
        terms = _exp(at(distance)[1] - top) * (span * slope * weights[0].ravel())
        return terms.reshape(-1, *points[0].shape[:2]).sum(-1).T

    like = jnp.zeros(top.size, dtype)
    mesh = refined(sums, equal_cells(2), (28,), 1e-11 if dtype == np.float64 else 1e-5, _SPLITS, like)

    # A log time is rounded, so its z is not quite the one that was asked for.
    reached = lax.stop_gradient(_SIDES * (axis.z(times.y) - axis.centre))
    ends = [[jnp.where(places == last - i, x, 0).sum(-1, keepdims=True) for i in range(3)] for x in (logs, reached)]
    beyond = _beyond([x - top for x in ends[0]], ends[1], axis.away(span)[0])
    totals = mesh.total.reshape(top.shape) + beyond
    rises = ((jnp.diff(jnp.exp(times.log_tail)) > jnp.finfo(dtype).eps ** 0.5) & (places[1:] <= last)).any()
    error = jnp.where(rises, np.inf, (mesh.error / (mesh.total + jnp.finfo(dtype).tiny)).max())
    return Halves(jnp.where(totals == 0, -np.inf, top + jnp.log(totals)), log_median, log_never, error)


def _beyond(logs: list[Array], distances: list[Array], start: Array) -> Array:
    """Two estimates of the integral from `start` on, from the last three points, of which the outermost is first."""
    step, level = distances[0] - distances[1], jnp.finfo(start.dtype).eps ** 0.6
    decay, before = (logs[1] - logs[0]) / step, (logs[2] - logs[1]) / (distances[1] - distances[2])
    # The second takes the slope where the mass lies. A line that rises may only be on its way to a peak.
    bent = decay + (decay - before) * jnp.where(decay > level, 0.5 + 1 / (decay * step), 0)
    turning = (decay <= level) & ~(decay - before <= level - decay / 100)
    decays = jnp.concatenate([decay, jnp.where(turning, 1, bent)], -1)
    found = jnp.where(decays > level, jnp.exp(logs[0] + decay * (distances[0] - start)) / decays, np.inf)
    return jnp.where(logs[0] > -_NEGLIGIBLE, found, 0)


def _exp(x: Array) -> Array:
    """A term that underflows adds nothing to the derivatives either."""
    return jnp.where(x < -700, 0, jnp.exp(x))
