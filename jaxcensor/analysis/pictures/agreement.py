"""P-P, Q-Q and total-time-on-test plots. The data's side is the Kaplan-Meier or Turnbull curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.analysis.nonparametric.curves import nonparametric
from jaxcensor.lifetime.curves import cumhaz, time_where
from jaxcensor.report.plot_curves import Line, against_diagonal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcensor.analysis.classical.result import Fit

_MOST_POINTS = 2000


class _Sides:
    """The data's steps, and the fit; both for a unit that fails between the first entry and the last cutoff."""

    def __init__(self, fit: Fit) -> None:
        if fit._model.regression is not None:
            raise ValueError("This plot needs units with one distribution, so it takes no regression.")
        self.fit, self.curve = fit, nonparametric(fit.sample)
        closed = np.isfinite(self.curve.upper)
        self.times = (self.curve.lower[closed] + self.curve.upper[closed]) / 2
        self.after, self.mass = self.curve.after[closed], self.curve.mass[closed]
        self.start = fit.sample.entry[fit.sample.count > 0].min()
        self.end = fit.sample.cutoff[fit.sample.count > 0].max()
        self.shown = np.unique(np.linspace(0, len(self.times) - 1, _MOST_POINTS).astype(int))

    def survival(self, t: np.ndarray) -> np.ndarray:
        heights = cumhaz(self.fit._model, self.fit._u[None], np.r_[self.start, self.end, t][None])[0]
        beyond = np.exp(heights[0] - heights[1]) if self.end < np.inf else 0
        return (np.exp(heights[0] - heights[2:]) - beyond) / (1 - beyond)


def pp(fit: Fit, ax: Axes | None) -> Axes:
    sides = _Sides(fit)
    seen, fitted = (1 - sides.after - sides.mass / 2)[sides.shown], 1 - sides.survival(sides.times[sides.shown])
    labels = f"share failed, {fit.family.name}", "share failed, data"
    return against_diagonal(Line(sides.curve.method, fitted, seen), 1, labels, None, ax)


def qq(fit: Fit, ax: Axes | None) -> Axes:
    sides = _Sides(fit)
    left, seen = (sides.after + sides.mass / 2)[sides.shown], sides.times[sides.shown]
    fitted = time_where(lambda t: sides.survival(t) <= left, seen)
    top = max(seen.max(), fitted.max(initial=0, where=np.isfinite(fitted)))
    labels = f"quantile of {fit.family.name}", "quantile of the data"
    return against_diagonal(Line(sides.curve.method, fitted, seen), top, labels, None, ax)


def total_time(fit: Fit, ax: Axes | None) -> Axes:
    """The integral of S, as a share of that up to the last failure. It is concave where the hazard rises."""
    sides = _Sides(fit)
    spent = np.cumsum(np.diff(sides.times, prepend=sides.start) * (sides.after + sides.mass))
    failed = (1 - sides.after) / (1 - sides.after[-1])
    points = Line(sides.curve.method, failed[sides.shown], (spent / spent[-1])[sides.shown])
    t = sides.start + (sides.times[-1] - sides.start) * np.linspace(0, 1, 1000) ** 3
    survival = sides.survival(t)
    area = np.r_[0, np.cumsum(np.diff(t) * (survival[1:] + survival[:-1]) / 2)]
    fitted = Line(fit.family.name, (1 - survival) / (1 - survival[-1]), area / area[-1])
    return against_diagonal(points, 1, ("share of the failures", "share of the total time on test"), fitted, ax)
