"""A fit's curves with their bands, and the nonparametric curves to set beside them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxcensor.analysis.classical.plateau import levels_off
from jaxcensor.analysis.classical.predict import Prediction
from jaxcensor.analysis.nonparametric.curves import nonparametric
from jaxcensor.data.sample import Sample
from jaxcensor.families.blends import modes_of
from jaxcensor.lifetime.curves import cumhaz, time_where
from jaxcensor.report import plot_curves
from jaxcensor.report.plot_curves import Band, Line, Paper, Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcensor.analysis.classical.result import Fit

Covariates = Mapping[str, ArrayLike]
"""Columns by name, as a data frame has them too."""
_TIMES = 128


def survival(
    fit: Fit, ax: Axes | None, level: float = 0.95, t: ArrayLike | None = None, covariates: Covariates | None = None
) -> Axes:
    t = _times(fit.sample, t)
    bands = _bands(fit, t, fit.survival(t, level, covariates=covariates), level, covariates)
    return plot_curves.survival(bands, _scaled(fit) if covariates is None else None, ax)


def hazard(
    fit: Fit, ax: Axes | None, level: float = 0.95, t: ArrayLike | None = None, covariates: Covariates | None = None
) -> Axes:
    t = _times(fit.sample, t)
    t = t[t > 0]
    bands = _bands(fit, t, fit.hazard(t, level, covariates=covariates), level, covariates)
    return plot_curves.hazard(bands, _mean_hazard(fit) if covariates is None else None, ax)


def incidence(
    fit: Fit, ax: Axes | None, level: float = 0.95, t: ArrayLike | None = None, covariates: Covariates | None = None
) -> Axes:
    """Each mode's cumulative incidence; over Aalen and Johansen's, if every failure's time and cause are known."""
    t, labels, bands = _times(fit.sample, t), fit.sample.causes or modes_of(fit.family) or ("1",), []
    for label in labels:
        bands += _bands(
            fit, t, fit.incidence(t, label, level, covariates=covariates), level, covariates, f"cause {label}"
        )
    return plot_curves.incidence(bands, _aalen_johansen(fit.sample, len(labels)) if covariates is None else None, ax)


def probability(fit: Fit, ax: Axes | None, level: float = 0.95) -> Axes:
    """On the fitted family's own probability paper, where the fit is a straight line."""
    if fit._model.regression is not None:
        raise ValueError("A probability plot needs units with one distribution, so it takes no regression.")
    steps, label = _scaled(fit), f"{fit.family.name}, {100 * level:g}% band"
    points = np.array([steps.lower, steps.upper, 1 - (steps.after + steps.mass / 2)])[:, np.isfinite(steps.upper)]
    odds = np.log(points[2] / (1 - points[2]))
    shares = 1 / (1 + np.exp(-np.linspace(odds.min() - 0.7, odds.max() + 0.7, _TIMES)))
    if levels_off(fit._model, fit._u[None])[0]:
        # A cure model has no late quantiles. It is drawn on Weibull paper, with the band of its survival curve.
        paper, first = Paper(shares, np.log(-np.log1p(-shares)), quantiles=False), points[1:2, :1]
        start = time_where(lambda t: cumhaz(fit._model, fit._u[None], t) >= np.exp(paper.heights[0]), first)
        t = np.geomspace(min(start.item(), first.item()), _times(fit.sample, None)[-1], _TIMES)
        with np.errstate(divide="ignore"):
            line, top, bottom = np.log(-np.log(fit.survival(t, level)))
        band = Band(label, t, line, bottom, top)
    else:
        t, early, late = fit.quantile(shares, level)
        paper, band = Paper(shares, np.log(t), quantiles=True), Band(label, t, np.log(t), early, late)
    return plot_curves.probability(paper, band, steps.method, points, ax)


def comparison(
    fits: Mapping[str, Fit], title: str, ax: Axes | None, most: int = 6, covariates: Covariates | None = None
) -> Axes:
    """The survival curves of the first `most` fits of one sample, by their labels."""
    best = next(iter(fits.values()))
    t, shown = _times(best.sample, None), list(fits.items())[:most]
    lines = [Line(label, t, np.atleast_2d(fit.survival(t, covariates=covariates).value)) for label, fit in shown]
    return plot_curves.comparison(lines, _scaled(best) if covariates is None else None, t[-1], title, ax)


def _times(sample: Sample, t: ArrayLike | None) -> np.ndarray:
    if t is not None:
        return np.sort(np.ravel(t))
    seen = np.where(np.isfinite(sample.upper), sample.upper, sample.lower)[sample.count > 0]
    return np.linspace(sample.entry.min(), seen.max(), _TIMES)


def _scaled(fit: Fit) -> Steps:
    """The nonparametric curve runs from the first entry to the last cutoff, so it is made to meet the fit there."""
    sample, curve = fit.sample, nonparametric(fit.sample)
    first, last = sample.entry[sample.count > 0].min(), sample.cutoff[sample.count > 0].max()
    top, bottom = np.exp(-cumhaz(fit._model, fit._u[None], np.array([[first, last]]))[0]) * [1, last < np.inf]
    where = " and ".join(["first entry"] * bool(first > 0) + ["last cutoff"] * bool(last < np.inf))
    name = curve.method + (where and f", scaled at {where}")
    return Steps(name, curve.lower, curve.upper, (top - bottom) * curve.mass, bottom + (top - bottom) * curve.after)


def _bands(
    fit: Fit, t: np.ndarray, found: Prediction, level: float, covariates: Covariates | None, name: str = ""
) -> list[Band]:
    """One for each row of the covariates."""
    names = [name or fit.family.name] if covariates is None else [f"{name} {x}".strip() for x in _row_names(covariates)]
    rows = zip(names, *map(np.atleast_2d, found), strict=True)
    return [Band(f"{label}, {100 * level:g}% band", t, value, low, high) for label, value, low, high in rows]


def _row_names(covariates: Covariates) -> list[str]:
    columns = {name: np.atleast_1d(covariates[name]) for name in getattr(covariates, "columns", covariates)}
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return [", ".join(f"{name} = {value}" for name, value in zip(columns, row, strict=True)) for row in rows]


def _mean_hazard(fit: Fit) -> Line | None:
    """The data's, in five equal spans, with each interval's mass spread over the interval."""
    steps = _scaled(fit)
    usable = np.isfinite(steps.upper) & (steps.after > 1e-12)
    if not usable.any():
        return None
    knots = np.column_stack([steps.lower, steps.upper])[usable].ravel()
    first, after = -np.log(steps.after[0] + steps.mass[0]), -np.log(steps.after[usable])
    edges = np.linspace(fit.sample.entry.min(), knots[-1] if np.isfinite(steps.upper[-1]) else steps.lower[-1], 6)
    heights = np.interp(edges, knots, np.column_stack([np.r_[first, after[:-1]], after]).ravel())
    return Line(f"{steps.method}, averaged", edges, np.diff(heights) / np.diff(edges))


def _aalen_johansen(sample: Sample, causes: int) -> Line | None:
    rows = (sample.upper < np.inf) & (sample.count > 0)
    if sample._selected or not ((sample.lower == sample.upper) & (sample.cause > 0))[rows].all():
        return None
    curve = nonparametric(sample)
    times = curve.upper[np.isfinite(curve.upper)]
    counts, places = np.zeros((causes, len(times))), np.searchsorted(times, sample.upper[rows])
    np.add.at(counts, (sample.cause[rows].astype(int) - 1, places), sample.count[rows])
    steps = np.cumsum(np.c_[np.zeros(causes), counts / counts.sum(0) * curve.mass[: len(times)]], 1)
    return Line("Aalen-Johansen", np.r_[0, times], steps)
