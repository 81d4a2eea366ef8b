"""The likelihood around its maximum."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcensor.report.canvas import given_or_new, literal, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = np.array([0.5, 0.9, 0.95, 0.99])


class Parameter(NamedTuple):
    name: str
    values: np.ndarray
    """At each point of the grid."""
    estimate: float
    positive: bool


def contour(parameters: Sequence[Parameter], drop: np.ndarray, adjusted: bool, ax: Axes | None) -> Axes:
    """`drop` is the maximum less the log-likelihood on the grid, with any other parameters `adjusted`."""
    ax = given_or_new(ax)
    if len(parameters) == 1:
        near = drop[0] < 8
        ax.plot(parameters[0].values[0][near], -drop[0][near], linewidth=2)
        ax.axhline(-(NormalDist().inv_cdf(0.975) ** 2) / 2, color="0.4", linestyle="--", label="95% interval")
        ax.set(xlabel=literal(parameters[0].name), ylabel="log-likelihood less its maximum")
    else:
        cuts = -np.log1p(-_LEVELS)
        lines = ax.contour(*(x.values for x in parameters), np.sqrt(drop.clip(0)), np.sqrt(cuts), colors="C0")
        ax.plot(*(x.estimate for x in parameters), "+", color="0.1", markersize=10, label="maximum")
        near = drop < 1.35 * cuts[-1]
        for letter, (name, values, _, positive) in zip("xy", parameters, strict=True):
            low, high = values[near].min(), values[near].max()
            ax.set(**{f"{letter}label": literal(name), f"{letter}lim": (low, high)})
            if positive and high > 10 * low:
                ax.set(**{f"{letter}scale": "log"})
                plain_log_ticks(getattr(ax, f"{letter}axis"))
        ax.clabel(lines, fmt={cut: f"{100 * p:g}%" for cut, p in zip(lines.levels, _LEVELS, strict=True)}, fontsize=8)
    approximate = ", other parameters adjusted to first order" if adjusted else ""
    ax.set_title(f"Likelihood{approximate}", fontsize="medium")
    ax.legend(frameon=False)
    return ax
