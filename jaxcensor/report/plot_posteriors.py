"""Marginal posteriors with their HPD intervals."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcensor.report.canvas import literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Marginal(NamedTuple):
    parameter: str
    method: str
    x: np.ndarray
    density: np.ndarray
    near: np.ndarray
    """Which of `x` are shown."""
    hpd: tuple[float, float]


class Histogram(NamedTuple):
    """Of the draws of NUTS."""

    heights: np.ndarray
    edges: np.ndarray
    hpd: tuple[float, float]


def posterior(marginals: Sequence[Marginal], level: float, ax: Axes | None, chains: Sequence[Histogram] = ()) -> Axes:
    """A panel for each marginal, over any histogram of it. A given `ax` takes one."""
    axes, percent = _panels(len(marginals)) if ax is None else [ax], f"{100 * level:g}% HPD"
    for each, (name, method, x, density, near, hpd), bars in zip_longest(axes, marginals, chains):
        each.plot(x[near], density[near], color="C0", linewidth=2, label=method)
        inside = np.linspace(hpd[0], hpd[1], 200)
        each.fill_between(inside, np.interp(inside, x, density), color="C0", alpha=0.22, linewidth=0, label=percent)
        if bars is not None:
            each.stairs(bars.heights, bars.edges, fill=True, color="0.8", zorder=0, label="nuts")
            each.vlines(bars.hpd, 0, bars.heights.max() / 3, colors="0.2", linestyles="--", label=f"{percent}, nuts")
        each.set(xlabel=literal(name), ylabel="posterior density", ylim=(0, 1.12 * each.get_ylim()[1]))
        each.legend(frameon=False, fontsize="small", loc="upper right")
    return axes[0]


def _panels(count: int) -> list[Axes]:
    columns = min(count, 3)
    axes = panels(-(-count // columns), columns, (4.6, 3.4)).ravel()
    for unused in axes[count:]:
        unused.set_visible(False)
    return list(axes[:count])
