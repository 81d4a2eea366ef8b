"""What a sample looks like before any fit: where it lies, and whether it can have a maximum."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.rows import Row
from jaxcensor.numerics.calculus import lanes
from jaxcensor.status import Status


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
    last: Array
    """The latest time that a unit is known to have reached."""
    pattern: Array
    """`OK`, or the status that explains why a family with free location and spread has no maximum here."""


def typical(row: Row) -> Array:
    """A log time that stands for the row."""
    return (row.lower + row.upper) / 2


def overview(rows: Row, weight: Array | None) -> Overview:
    """Summarise rows whose narrow intervals have not been made points yet."""
    dtype = rows.lower.dtype

    def counts(row: Row) -> list[Array]:
        informative, left = ~(row.left & row.right), row.left & ~row.right
        flags = [x.astype(dtype) for x in (informative, ~row.right, ~row.left)]
        return [*flags, jnp.where(informative, typical(row), 0), jnp.where(left, row.upper, 0)]

    units, failures, survivals, time, left_time = lanes.total(counts, rows, weight)
    centre = jnp.where(units > 0, time / units, 0)

    def square(row: Row) -> Array:
        return jnp.where(row.left & row.right, 0, (typical(row) - centre) ** 2 + (row.upper - row.lower) ** 2 / 48)

    spread = jnp.sqrt(lanes.total(square, rows, weight) / units)

    def ends(pair: tuple[Row, Array | None]) -> list[Array]:
        row, w = pair
        absent = False if w is None else w == 0
        return [
            jnp.where(row.left | absent, -np.inf, row.lower),
            jnp.where(row.right | absent, -np.inf, -row.upper),
        ]

    last, minus_first = lanes.largest(ends, (rows, weight))

    # With current-status data, the likelihood rises from a flat curve only if the failures were seen later.
    noise = 64 * jnp.finfo(dtype).eps
    no_trend = (failures + survivals <= units * (1 + noise)) & (left_time / failures <= centre + noise * abs(centre))
    if rows.late is not None:
        no_trend &= ~rows.late.any()
    pattern = jnp.select(
        [failures == 0, survivals == 0, last <= -minus_first, no_trend],
        [Status.ALL_RIGHT_CENSORED, Status.ALL_LEFT_CENSORED, Status.COMMON_TIME, Status.NO_TREND],
        Status.OK,
    )
    size = jnp.minimum(failures, survivals)
    return Overview(
        units=units,
        failures=failures,
        closed=failures + survivals - units,
        size=jnp.where(size > 0, size, jnp.where(units > 0, units, 1)),
        centre=centre,
        spread=jnp.where(spread > noise * (1 + abs(centre)), spread, 1),
        last=last,
        pattern=pattern.astype(np.int32),
    )
