"""Marginal densities, from a posterior's weighted points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.errors import unknown
from jaxcensor.likelihood.vectors import flattened
from jaxcensor.report import plot_posteriors
from jaxcensor.report.plot_posteriors import Histogram, Marginal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcensor.analysis.bayes.result import Posterior

_BINS = 400


def posterior(result: Posterior, ax: Axes | None = None, parameter: str | None = None, level: float = 0.95) -> Axes:
    return plot_posteriors.posterior(_marginals(result, ax is not None, parameter, level), level, ax)


def cross_check(importance: Posterior, nuts: Posterior, ax: Axes | None, parameter: str | None, level: float) -> Axes:
    """Importance sampling's density over the histogram of NUTS, with both HPD intervals."""
    marginals, ends, chains = _marginals(importance, ax is not None, parameter, level), _ends(nuts, level), []
    for each in marginals:
        edges = np.linspace(each.x[each.near][0], each.x[each.near][-1], 41)
        heights = np.histogram(nuts._draws[each.parameter], edges, weights=nuts.weights)[0] / np.diff(edges)
        chains.append(Histogram(heights, edges, ends[each.parameter]))
    return plot_posteriors.posterior(marginals, level, ax, chains)


def _ends(result: Posterior, level: float) -> dict[str, tuple[float, float]]:
    ends = result.interval(level)
    low, high = (flattened("", {name: x[side] for name, x in ends.items()}, result._model.vectors) for side in (0, 1))
    return {name: (low[name], high[name]) for name in low}


def _marginals(result: Posterior, one: bool, parameter: str | None, level: float) -> list[Marginal]:
    ends, names = _ends(result, level), list(result._model.free)
    if parameter is not None and parameter not in names:
        raise ValueError(unknown("free parameter", parameter, names))
    return [_marginal(result, name, ends[name]) for name in ([parameter] if parameter else names[:1] if one else names)]


def _marginal(result: Posterior, name: str, ends: tuple[float, float]) -> Marginal:
    """A kernel density estimate on the unconstrained scale, so that no mass leaks out of the range."""
    constraint, weights = result._model.free[name], result.weights
    with np.errstate(divide="ignore"):
        u = constraint.unconstrained(result._draws[name])
    kept = (weights > 0) & np.isfinite(u)
    u, weights = u[kept], weights[kept]
    marks = np.quantile(u, [0.0005, 0.25, 0.75, 0.997], weights=weights, method="inverted_cdf")
    width = (marks[2] - marks[1]) / 1.34 * (max((weights @ weights) ** 0.2, 0.15) if result._plan.random else 0.15)
    masses, edges = np.histogram(u, _BINS, (marks[0] - 4 * width, marks[3] + 4 * width), weights=weights)
    centres = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-(((centres[:, None] - centres) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    x, density = constraint.natural(centres), kernel @ masses / constraint.slope(centres)
    margin = 0.6 * (ends[1] - ends[0])
    near = (x > ends[0] - margin) & (x < ends[1] + margin)
    doubt = "" if result.status == "ok" else f" ({result.status})"
    return Marginal(name, result.method + doubt, x, density, near, ends)
