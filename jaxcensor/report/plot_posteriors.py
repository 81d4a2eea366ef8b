"""Marginal posteriors with their HPD intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxcensor.analysis.bayes.cross_check import CrossCheck
from jaxcensor.analysis.bayes.result import Posterior
from jaxcensor.errors import unknown
from jaxcensor.likelihood.vectors import flattened
from jaxcensor.report.canvas import literal, panels, require_one

_BINS = 400


def posterior(result: Posterior, ax: Any = None, parameter: str | None = None, level: float = 0.95) -> Any:
    """One parameter on a given `ax` (the first, by default); without one, a panel for each."""
    require_one(result.sample)
    ends = _ends(result, level)
    axes = _axes(result, ax, parameter)
    for name, each in axes.items():
        _marginal(each, result, name, ends[name], f"{100 * level:g}% HPD", "C0")
        _finish(each, name)
    return next(iter(axes.values()))


def cross_check(result: CrossCheck, ax: Any = None, parameter: str | None = None) -> Any:
    """Importance sampling's density over the histogram of NUTS, with both HPD intervals."""
    ends, chain_ends = _ends(result.importance, result.level), _ends(result.nuts, result.level)
    axes, percent = _axes(result.importance, ax, parameter), f"{100 * result.level:g}% HPD"
    for name, each in axes.items():
        x = _marginal(each, result.importance, name, ends[name], percent, "C0")
        edges = np.linspace(x[0], x[-1], 41)
        heights = np.histogram(result.nuts._draws[name], edges, weights=result.nuts.weights)[0] / np.diff(edges)
        each.stairs(heights, edges, fill=True, color="0.8", zorder=0, label="nuts")
        each.vlines(chain_ends[name], 0, heights.max() / 3, colors="0.2", linestyles="--", label=f"{percent}, nuts")
        _finish(each, name)
    return next(iter(axes.values()))


def _ends(result: Posterior, level: float) -> dict[str, tuple[float, float]]:
    ends = result.interval(level)
    low, high = (flattened("", {name: x[side] for name, x in ends.items()}, result._model.vectors) for side in (0, 1))
    return {name: (low[name], high[name]) for name in low}


def _axes(result: Posterior, ax: Any, parameter: str | None) -> dict[str, Any]:
    names = list(result._model.free)
    if parameter is not None and parameter not in names:
        raise ValueError(unknown("free parameter", parameter, names))
    if ax is not None:
        return {parameter or names[0]: ax}
    names = names if parameter is None else [parameter]
    columns = min(len(names), 3)
    axes = panels(-(-len(names) // columns), columns, (4.6, 3.4)).ravel()
    for unused in axes[len(names) :]:
        unused.set_visible(False)
    return dict(zip(names, axes, strict=False))


def _marginal(ax: Any, result: Posterior, name: str, ends: tuple[float, float], label: str, colour: str) -> np.ndarray:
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
    ax.plot(x[near], density[near], color=colour, linewidth=2, label=result.method + doubt)
    inside = np.linspace(*ends, 200)
    ax.fill_between(inside, np.interp(inside, x, density), color=colour, alpha=0.22, linewidth=0, label=label)
    return x[near]


def _finish(ax: Any, name: str) -> None:
    ax.set(xlabel=literal(name), ylabel="posterior density", ylim=(0, 1.12 * ax.get_ylim()[1]))
    ax.legend(frameon=False, fontsize="small", loc="upper right")
