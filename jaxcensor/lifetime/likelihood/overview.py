"""What a sample looks like before any fit: where it lies, and whether it can have a maximum."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.lifetime.likelihood.rows import COLUMNS, ROW, WEIGHT, Row, Rows
from jaxcensor.numerics.graph import formula, nodes
from jaxcensor.numerics.graph.nodes import variable, where
from jaxcensor.numerics.graph.row_sums import row_sums
from jaxcensor.status import Status

_GUESS = variable("guess")


class Overview(NamedTuple):
    """Times are logarithms. Rows that say nothing are not counted."""

    units: Array
    failures: Array
    """Units that are not right-censored."""
    closed: Array
    """Units that are exact or in an interval."""
    size: Array
    """The order of magnitude of the information: the fewer of the units bounded above and bounded below."""
    centre: Array
    spread: Array
    first: Array
    """The earliest time by which a unit is known to have failed."""
    last: Array
    """The latest time that a unit is known to have reached."""
    jacobian: Array
    """What turns the log densities of log T at the exact rows into those of T."""
    pattern: Array
    """`OK`, or the status that explains why a family with free location and spread has no maximum here."""


def typical(row: Row) -> Array:
    """A log time that stands for the row."""
    return (row.lower + row.upper) / 2


def overview(rows: Rows) -> Overview:
    """Summarise rows whose narrow intervals have not been made points yet."""
    dtype, weight = rows.low.dtype, nodes.ONE if rows.weight is None else WEIGHT
    ends = formula.apply([where(weight > 0, x, -np.inf) for x in (COLUMNS.low, -COLUMNS.high)], rows.columns())
    last, first = lax.reduce(ends, [np.asarray(-np.inf, dtype)] * 2, lambda a, b: list(map(lax.max, a, b)), [0])
    first = -first

    # Moments are taken about a time within the data, so that the spread does not cancel.
    guess = jnp.where(last > -np.inf, last, jnp.where(first < np.inf, first, 0))
    time, width = (ROW.lower + ROW.upper) / 2 - _GUESS, ROW.upper - ROW.lower
    # An end such as 1e300 stands for "never", and says nothing of where the data lie.
    nearer = where(abs(ROW.lower) < abs(ROW.upper), ROW.lower, ROW.upper) - _GUESS
    time, width = where(width > 300, nearer, time), where(width > 300, 0, width)
    count = where(ROW.left & ROW.right, 0, weight)
    parts: list[Any] = [
        1,
        where(ROW.right, 0, 1),
        where(ROW.left, 0, 1),
        time,
        where(ROW.left, time, 0),
        time * time + width * width / 48,
    ]
    sums = row_sums(
        [count * part for part in (*parts, where(ROW.point, -ROW.lower, 0))], rows.columns(), {_GUESS: guess}, dtype
    )
    units, failures, survivals, mean, left_time, square = *sums[:3], sums[3] / sums[0], sums[4], sums[5] / sums[0]
    centre, spread = jnp.where(units > 0, guess + mean, 0), jnp.sqrt(square - mean * mean)

    # With current-status data, the likelihood rises from a flat curve only if the failures were seen later.
    noise = 64 * jnp.finfo(dtype).eps
    no_trend = (failures + survivals <= units * (1 + noise)) & (
        left_time / failures <= mean + noise * (abs(centre) + abs(mean))
    )
    if rows.entry is not None:
        no_trend &= (rows.entry == -np.inf).all() & (rows.cutoff is None or (rows.cutoff == np.inf).all())
    pattern = jnp.where(last <= first, Status.COMMON_TIME, jnp.where(no_trend, Status.NO_TREND, Status.OK))
    pattern = jnp.where(
        failures == 0, Status.ALL_RIGHT_CENSORED, jnp.where(survivals == 0, Status.ALL_LEFT_CENSORED, pattern)
    )
    size = jnp.minimum(failures, survivals)
    return Overview(
        units=units,
        failures=failures,
        closed=failures + survivals - units,
        size=jnp.where(size > 0, size, jnp.where(units > 0, units, 1)),
        centre=centre,
        spread=jnp.where(spread > noise * (1 + abs(centre)), spread, 1),
        first=first,
        last=last,
        jacobian=sums[6],
        pattern=pattern.astype(np.int32),
    )
