"""One row's log-likelihood, for every kind of row."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.curve import Curve
from jaxcensor.numerics.special import elementary as el


class Row(NamedTuple):
    """A row in log time. An end at 0 or infinity is flagged, and holds a harmless finite stand-in."""

    lower: Array
    upper: Array
    left: Array
    right: Array
    point: Array
    """Exact, or so narrow that the density at the midpoint is more accurate than S(lower) - S(upper)."""
    entry: Array | None = None
    late: Array | None = None


def to_row(lower: Array, upper: Array, entry: Array | None) -> Row:
    """A row, from its times."""
    left, right = lower == 0, upper == np.inf
    known = jnp.where(left, jnp.where(right, 1, upper), lower)
    low, high = el.log(known), el.log(jnp.where(right, known, upper))
    row = Row(low, high, left, right, lower == upper)
    if entry is None:
        return row
    late = entry > 0
    return row._replace(entry=jnp.where(late, el.log(jnp.where(late, entry, 1)), low), late=late)


def merge_narrow(row: Row, resolution: Array, centre: Array) -> Row:
    """Make a narrow interval a point. A row from 0 to infinity says nothing, and is parked at `centre`.

    The density changes little over `resolution`, in log time. The midpoint rule errs by the square of the
    relative width and the difference by eps over it: they cross near eps^(1/3).
    """
    closed = ~(row.left | row.right)
    point = closed & (row.upper - row.lower <= 3 * jnp.finfo(row.lower.dtype).eps ** (1 / 3) * resolution)
    middle = (row.lower + row.upper) / 2
    empty = row.left & row.right
    lower = jnp.where(point, middle, jnp.where(empty, centre, row.lower))
    merged = row._replace(lower=lower, upper=jnp.where(empty, centre, row.upper), point=point)
    if row.entry is not None and row.late is not None:
        merged = merged._replace(entry=jnp.where(row.late, row.entry, lower))
    return merged


def jacobian(row: Row) -> Array:
    """What turns the log density of log T at a point into that of T."""
    return jnp.where(row.point, -row.lower, 0)


def log_width(point: Array, width: Array) -> Array:
    """What turns the log density of T into a narrow interval's log probability. `width` is in time."""
    return el.log(jnp.where(point & (width > 0), width, 1))


def row_loglik(curve: Curve, row: Row) -> Array:
    """The log density of log T at a point, else log(S(lower) - S(upper)); less log S(entry)."""
    base = curve.family.susceptible
    if base is None or curve.log_ratio is not None:
        value = _log_probability(curve, row)
    else:
        # The cured share cancels from S(lower) - S(upper), so it is taken out before it can swamp the rest.
        odds = curve.u[-1]
        value = _log_probability(replace(curve, family=base, u=curve.u[:-1]), row)
        value = jnp.where(row.right, el.logaddexp(odds, value), value) - el.softplus(odds)
    if row.entry is None or row.late is None:
        return value
    return value + jnp.exp(jnp.where(row.late, curve.log_cumhaz(row.entry), -np.inf))


def central_row_loglik(curve: Curve, row: Row) -> Array:
    """`row_loglik` without its care for the far tails, where this one is not finite. No covariates or cure."""
    family, u = curve.family, curve.u
    before = jnp.where(row.left, 0, family.cumhaz(row.lower, u))
    gap = jnp.where(row.right | row.point, 800, family.cumhaz(row.upper, u) - before)
    value = _by_kind(curve, row, el.log1mexp(gap), before)
    if row.entry is None or row.late is None:
        return value
    return value + jnp.where(row.late, family.cumhaz(row.entry, u), 0)


def _log_probability(curve: Curve, row: Row) -> Array:
    """-H(lower) + log(1 - exp(H(lower) - H(upper))), from log H."""
    a, b = jnp.where(row.left, -np.inf, curve.log_cumhaz(row.lower)), curve.log_cumhaz(row.upper)
    limit = -el.negligible(b)
    endless = row.right | row.point | (b > limit)
    before = jnp.exp(a)
    # Far in the left tail the probability is H(upper) - H(lower), which is taken in logarithms lest it underflow.
    early = ~endless & (b < -limit)
    gap = jnp.where(early, b - a, jnp.exp(jnp.where(endless, 0, b)) - before)
    censored = el.log1mexp(jnp.where(endless | (early & (a == -np.inf)), 800, gap)) + jnp.where(early, b, 0)
    return _by_kind(curve, row, censored, before)


def _by_kind(curve: Curve, row: Row, censored: Array, before: Array) -> Array:
    if curve.family.log_density is not None and curve.log_ratio is None:
        return jnp.where(row.point, curve.log_pdf(row.lower), censored - before)
    return jnp.where(row.point, curve.log_rate(row.lower), censored) - before
