"""Bounds on a quantile that the fitted curve never reaches, or may not, because it levels off.

The delta method says nothing there. The quantile lies between the times at which the two edges of the band of
`survival` pass the share that is asked for, as Brookmeyer and Crowley have it for a median.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcensor.families.curves.quantities import QUANTILE, SURVIVAL, Quantity
from jaxcensor.lifetime.curves import cumhaz, time_where
from jaxcensor.lifetime.points import CurvePoints

# For a unit of some age. Their links are the logs of the hazard that it uses up, and of its wait.
_GAIN, _WAIT = (quantity.asked(0.0, given=0.0)[0] for quantity in (SURVIVAL, QUANTILE))

Band = Callable[[Quantity, np.ndarray, np.ndarray, Any], np.ndarray]
"""(a quantity, some samples, their own `at`, the points' covariates) -> its link's bounds, as (samples, 2, points)."""

# The search goes so far from the middle of the curve's fall, in widths of that fall on the log scale.
_STRIDES, _HALVINGS = np.sinh(np.linspace(0, 4.5, 19)[1:]), 30


def levels_off(model: Any, u: np.ndarray, x: Any = None) -> np.ndarray:
    """For rows of `u` and the first row of covariates: whether some units never fail."""
    late, last = cumhaz(model, u, np.tile([1e150, 1e300], (len(u), 1)), None if x is None else x[0]).T
    return (last < np.inf) & (last <= late * (1 + 1e-9))


def quantile_bounds(
    model: Any, u: np.ndarray, points: CurvePoints, value: Any, high: Any, band: Band
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the (samples, points) have no upper bound, and the lower bounds of those.

    They are the infinite quantiles; and, given the delta method's `high`, those that the band leaves in doubt.
    """
    u, count = np.atleast_2d(u), len(points.at)
    share, age = points.at.T if points.at.ndim == 2 else (points.at, np.zeros(count))
    value, inside = np.reshape(value, (len(u), count)), (share > 0) & (share < 1)
    wanted, ages = -np.log1p(-np.where(inside, share, 0.5)), np.broadcast_to(age, value.shape)
    endless, low = (value == np.inf) & inside, np.full(value.shape, np.nan)
    doubted = endless
    if high is not None and count and (flat := levels_off(model, u, points.x)).any():
        times = (ages, np.reshape(high, value.shape), np.full(value.shape, 1e300))
        spent, at_high, last = (cumhaz(model, u, t, points.x) for t in times)
        # The band is consulted only where the delta method's bound lies most of the way to the plateau.
        with np.errstate(invalid="ignore"):
            doubted = endless | (flat[:, None] & inside & (2 * (last - at_high) < last - spent - wanted))
    if not doubted.any():
        return endless, low
    rows, columns = np.flatnonzero(doubted.any(1)), np.flatnonzero(doubted.any(0))
    x, cells = None if points.x is None else points.x[columns], np.ix_(rows, columns)
    left, middle, width = _fall(model, u[rows], ages[cells], x)

    def passes(side: int) -> np.ndarray:
        def excess(y: np.ndarray) -> np.ndarray:
            at = np.stack([ages[cells] + np.exp(np.clip(y, -690, 690)), ages[cells]], -1)
            return band(_GAIN, rows, at, x)[:, side] - np.log(wanted[columns])

        return ages[cells] + np.exp(_crossing(excess, middle, width, doubted[cells]))

    if (doubted & ~endless).any():
        endless[cells] |= doubted[cells] & (passes(0) == np.inf)
    if endless.any():
        low[cells] = np.minimum(passes(1), value[cells])
    if (vague := endless & (low == ages)).any():
        # With very few failures the band rules out no time. An earlier quantile's lower bound holds for this one too.
        at = np.stack([-np.expm1(-np.minimum(left / 4, wanted[columns])), ages[cells]], -1)
        low[cells] += np.where(vague[cells], np.exp(band(_WAIT, rows, at, x)[:, 0]), 0)
    return endless, low


def _fall(model: Any, u: np.ndarray, ages: np.ndarray, x: Any) -> tuple[np.ndarray, ...]:
    """The hazard that is left, the log wait by which half of it is used up, and the width between the quarters."""
    spent, last = (cumhaz(model, u, t, x) for t in (ages, np.full(ages.shape, 1e300)))
    early, middle, late = (
        np.log(time_where(lambda t, h=spent + part * (last - spent): cumhaz(model, u, ages + t, x) >= h, ages * 0 + 1))  # type: ignore[misc]
        for part in (0.25, 0.5, 0.75)
    )
    return last - spent, middle, np.fmax(late - early, 1e-6)


def _crossing(
    excess: Callable[[np.ndarray], np.ndarray], start: np.ndarray, width: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The nearest place where `excess` rises through 0; infinite if there is none, and NaN if it could not be told.

    A band may widen again far from the data, so the search goes outwards from the start.
    """
    found = excess(start)
    above, lost = found >= 0, np.isnan(found)
    near, far, crossed = start, start, np.zeros(start.shape, bool)
    for stride in _STRIDES:
        if not (going := wanted & ~crossed & ~lost).any():
            break
        near, far = np.where(going, far, near), np.where(going, start + np.where(above, -1, 1) * stride * width, far)
        found = excess(far)
        crossed, lost = crossed | (going & ((found >= 0) != above)), lost | (going & np.isnan(found))
    for _ in range(_HALVINGS if (crossed & ~lost).any() else 0):
        found = excess(middle := (near + far) / 2)
        same, lost = (found >= 0) == above, lost | (crossed & np.isnan(found))
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    return np.where(lost, np.nan, np.where(crossed, (near + far) / 2, np.where(above, -np.inf, np.inf)))
