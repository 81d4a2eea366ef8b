"""A spline's knots for a sample, as flexsurv places them."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families.splines import Spline, basis_at
from jaxcensor.lifetime.structure import Structure


def knots_for(family: Spline, sample: Sample | None) -> np.ndarray:
    """In log time. A batch's replications share them, so that their coefficients mean the same."""
    knots = np.array(family.log_knots, float)
    if not np.isnan(knots).any():
        return knots
    if sample is None:
        raise family.unplaced()
    present = sample.count > 0
    lower, upper, count = sample.lower[present], sample.upper[present], sample.count[present]
    # An interval counts at its midpoint, and a left-censored row only if nothing else is known.
    closed = (lower > 0) & (upper < np.inf)
    closed = closed if closed.any() else upper < np.inf
    if not closed.any():
        raise DataError("A spline's knots are placed among the failures, and no unit has failed.")
    inner = _quantiles(np.log((lower + upper)[closed] / 2), count[closed], np.linspace(0, 1, len(knots))[1:-1])
    inner = np.where(np.isnan(knots[1:-1]), inner, knots[1:-1])
    exact, ends = np.log(lower[lower == upper]), np.r_[lower, upper]
    for times in (exact, np.log(ends[(ends > 0) & (ends < np.inf)])):
        placed = np.r_[times.min(initial=np.inf), inner, times.max(initial=-np.inf)]
        if (np.diff(placed := np.where(np.isnan(knots), placed, knots)) > 0).all():
            return placed
    raise DataError(
        f"The knots of {family.name} would lie at {', '.join(f'{x:.4g}' for x in np.exp(placed))}, which do not "
        "increase. Take fewer, or give their times within the data's, as in jc.spline([2, 5])."
    )


def _quantiles(x: np.ndarray, count: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Those of R's default, for a sample that repeats each value so often."""
    order = np.argsort(x)
    totals = np.cumsum(count[order] / (1 if (count % 1 == 0).all() else count.min()))
    rank = shares * (totals[-1] - 1)
    below, above = (
        x[order][np.searchsorted(totals, r, "right").clip(max=len(x) - 1)] for r in (rank // 1, rank // 1 + 1)
    )
    return below + rank % 1 * (above - below)


def axes_of(model: Structure) -> tuple[np.ndarray, np.ndarray]:
    """See `Structure.axes`. The basis is orthogonal over the knots, and to any intercept."""
    knots = np.array([model.fixed[name] for name in model.family.constants])
    values = basis_at(knots)[:, [model.family.names.index(name) for name in list(model.free)[: model.own]]]
    if model.regression is not None and model.regression.pinned is not None:
        values = values - values.mean(0)
    factor = np.asarray(np.linalg.qr(values / len(knots) ** 0.5, mode="r"))
    return factor, np.linalg.inv(factor)
