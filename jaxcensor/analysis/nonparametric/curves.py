"""Survival curves that assume no family: Kaplan-Meier and Turnbull."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.nonparametric.npmle import TOLERANCE, Observations, covering, maximise
from jaxcensor.analysis.nonparametric.windows import masses
from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.errors import ApproximationWarning, DataError, warn
from jaxcensor.report import plot_curves
from jaxcensor.text import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class StepCurve:
    """A distribution that puts `mass[j]` in `(lower[j], upper[j]]`, or at that time if the two are equal.

    The masses sum to 1: what outlives the data lies in a last interval that ends at infinity.
    """

    method: str
    """Kaplan-Meier or Turnbull."""
    lower: np.ndarray
    upper: np.ndarray
    mass: np.ndarray
    after: np.ndarray
    """The survival just after each interval."""
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    """Pointwise confidence limits for `after`, at `level`. Kaplan-Meier only."""
    level: float | None = None
    converged: bool = True
    steps: int = 0
    about: str = ""
    """What the sample was."""

    def survival(self, t: Any) -> Any:
        """P(T > t). Inside a support interval the data do not fix it, and this is its highest value."""
        return self._at(self.after, t)

    def band(self, t: Any) -> tuple[Any, Any]:
        """Greenwood's pointwise confidence limits for `survival(t)`, formed on the log-log scale."""
        if self.low is None or self.high is None:
            raise ValueError("Turnbull's curve has no confidence band. Fit a family for one: jc.fit.")
        return self._at(self.low, t), self._at(self.high, t)

    def summary(self, rows: int | None = None) -> Summary:
        """The curve as a table. `rows` keeps only so many, from its two ends."""
        columns = {"lower": self.lower, "upper": self.upper, "mass": self.mass, "survival": self.after}
        if self.low is not None and self.high is not None and self.level:
            percent = f"{100 * self.level:g}%"
            columns |= {f"{percent} low": self.low, f"{percent} high": self.high}
        cells = np.column_stack(list(columns.values()))
        hidden = 0 if rows is None else max(0, len(cells) - rows)
        cut = (len(cells) - hidden) // 2
        lines = text.table(list(columns), np.delete(cells, slice(cut, cut + hidden), axis=0)).splitlines()
        if hidden:
            lines.insert(cut + 1, f"... {hidden:,} more in summary()")
        title = f"{self.method} estimate" + ("" if self.converged else " (NOT CONVERGED)")
        return Summary("\n".join([self.about, "", title, *lines]).lstrip())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve, and return the Matplotlib axes."""
        ends, band = np.r_[self.lower, self.upper], None
        ends = np.unique(ends[np.isfinite(ends)])
        if self.low is not None and self.high is not None:
            t = np.r_[0, ends]
            band = plot_curves.Band(f"{100 * (self.level or 0):g}% band", t, self.survival(t), *self.band(t))
        return plot_curves.nonparametric(self._steps, ends[-1], band, ax)

    @property
    def _steps(self) -> plot_curves.Steps:
        return plot_curves.Steps(self.method, self.lower, self.upper, self.mass, self.after)

    def __repr__(self) -> str:
        return str(self.summary(_SHOWN_ROWS))

    def _repr_html_(self) -> str:
        return self.summary(_SHOWN_ROWS)._repr_html_()

    def _at(self, values: np.ndarray, t: Any) -> Any:
        t = np.asarray(t, dtype=float)
        passed = np.searchsorted(self.upper, t, side="right")
        return np.where(np.isnan(t), np.nan, np.append(1.0, values)[passed])[()]


def kaplan_meier(sample: Sample, level: float = 0.95) -> StepCurve:
    """The product-limit curve of exact and right-censored rows, with Greenwood's log-log band.

    A unit is at risk on (entry, time], so a failure comes before a censoring or an entry at the same time.
    With entry times the curve is conditional on surviving to the first of them.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {level}.")
    lower, upper, count, entry = _rows(sample)
    if (cut := sample.cutoff < np.inf).any():
        raise row_error((int(cut.argmax()),), "Kaplan-Meier cannot use a right-truncated row. Use jc.turnbull.")
    if (hidden := _hidden(sample)).any():
        raise row_error(
            (int(np.argmax(hidden)),),
            "Kaplan-Meier cannot use a left- or interval-censored row. Use jc.turnbull, which takes any mix.",
        )
    failed = lower == upper
    times, index = np.unique(lower[failed], return_inverse=True)
    failures = np.bincount(index, count[failed], len(times))
    stop = np.searchsorted(times, lower, side="right") - failed
    survivors = _survivors(np.searchsorted(times, entry, side="right"), stop, count, len(times))
    with np.errstate(divide="ignore", invalid="ignore"):
        h = np.log1p(failures / survivors)
        total = np.cumsum(h)
        greenwood = np.cumsum(failures / (survivors * (survivors + failures)))
        width = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(greenwood) / total
        # Where the curve has reached 0 the limits are NaN: the variance is undefined.
        low, high = (np.append(np.exp(-total * np.exp(sign * width)), np.nan) for sign in (1, -1))
    kept, fields = _support(np.append(times, lower.max()), np.append(times, np.inf), np.append(h, np.inf))
    curve = StepCurve("Kaplan-Meier", **fields, low=low[kept], high=high[kept], level=level, about=sample.describe())
    _warn_of_gaps(curve, lower, upper, entry)
    return curve


def turnbull(sample: Sample, max_steps: int = 500) -> StepCurve:
    """The nonparametric maximum likelihood curve for any mix of rows, with counts, entry times and cutoffs.

    It stops when the Kuhn-Tucker conditions hold to 1e-9, and warns if `max_steps` rounds do not get there.
    With entry times the curve is conditional on surviving to the first of them, and with cutoffs on failing
    by the last.
    """
    lower, upper, count, entry = _rows(sample)
    if (cutoff := sample.cutoff[sample.count > 0]).min() < np.inf:
        return _within_windows(sample, (lower, upper, count, entry, cutoff), max_steps)
    left, right, first, stop, entered = _innermost(lower, upper, entry)
    survivors = _survivors(entered, first, count, len(left))
    failed = upper < np.inf

    # Nothing holds back the hazard of an interval that no unit is seen to outlive.
    possible = covering(first[failed], stop[failed], np.ones(failed.sum()), len(left)) > 0
    certain = possible & (survivors == 0)
    certain[-1] = True
    before = np.append(0, np.cumsum(certain))
    rows = failed & (before[stop] == before[first])
    free = covering(first[rows], stop[rows], np.ones(rows.sum()), len(left)) > 0
    rank = np.append(0, np.cumsum(free))

    h, steps, violation = np.where(certain, np.inf, 0.0), 0, 0.0
    if rows.any():
        problem = Observations.of(rank[first[rows]], rank[stop[rows]], count[rows], survivors[free])
        h[free], steps, violation = maximise(problem, max_steps)
    curve = _turnbull_curve(sample, left, right, h, steps, violation)
    _warn_of_gaps(curve, lower, upper, entry)
    return curve


def _within_windows(sample: Sample, columns: tuple[np.ndarray, ...], max_steps: int) -> StepCurve:
    """A cutoff opens an interval as a lower bound does, so it goes in as a row that begins there."""
    (lower, upper, count, entry, cutoff), n = columns, len(columns[0])
    cut = cutoff < np.inf
    added = [np.r_[x, y] for x, y in ((lower, cutoff[cut]), (upper, np.inf + cutoff[cut]), (entry, entry[cut]))]
    left, right, first, stop, entered = _innermost(*added)
    ended = np.full(n, len(left))
    ended[cut] = first[n:]
    mass, steps, violation = masses((first[:n], stop[:n]), (entered[:n], ended), count, len(left), 20 * max_steps)
    with np.errstate(divide="ignore", invalid="ignore"):
        h = -np.log1p(-np.nan_to_num(mass / np.cumsum(mass[::-1])[::-1]))
    # Each failure but the last needs a unit that had failed by then, and could have been seen to fail later.
    if (covering(first[:n], ended - 1, np.ones(n), len(left))[np.flatnonzero(mass)[:-1]] == 0).any():
        warn("The Turnbull curve is not determined: the windows in which units could be seen do not all overlap.")
    return _turnbull_curve(sample, left, right, h, steps, violation)


def _turnbull_curve(sample: Sample, left: Any, right: Any, h: np.ndarray, steps: int, violation: float) -> StepCurve:
    converged = violation <= TOLERANCE
    if not converged:
        warnings.warn(
            f"Turnbull's curve has not converged after {steps} steps: its optimality conditions are off by "
            f"{violation:.1e}. Raise max_steps.",
            ApproximationWarning,
            stacklevel=3,
        )
    fields = _support(left, right, h)[1]
    return StepCurve("Turnbull", **fields, converged=converged, steps=steps, about=sample.describe())


def nonparametric(sample: Sample) -> StepCurve:
    """Kaplan-Meier where every row is exact or right-censored, and Turnbull otherwise."""
    general = _hidden(require_sample(sample)).any() or (sample.cutoff < np.inf).any()
    return turnbull(sample) if general else kaplan_meier(sample)


def _hidden(sample: Sample) -> np.ndarray:
    return np.asarray((sample.lower < sample.upper) & (sample.upper < np.inf) & (sample.count > 0))


def _rows(sample: Sample) -> list[np.ndarray]:
    """Lower, upper, count and entry of the rows that stand for any units."""
    if require_sample(sample).batched:
        raise DataError("A nonparametric curve is for one sample, not a batch. Take one with batch[i].")
    used = np.asarray(sample.count) > 0
    columns = sample.lower, sample.upper, sample.count, sample.entry
    lower, upper, count, entry = (np.asarray(column, dtype=float)[used] for column in columns)
    # A unit that fails as it enters was at risk for that instant.
    return [lower, upper, count, np.where(entry == upper, np.nextafter(entry, 0), entry)]


def _survivors(first: np.ndarray, stop: np.ndarray, count: np.ndarray, size: int) -> np.ndarray:
    """The units that outlive each interval under observation: exactly 0 where none does."""
    watched = covering(first, stop, np.ones(len(count)), size) > 0
    return np.where(watched, np.maximum(covering(first, stop, count, size), count.min()), 0.0)


def _innermost(lower: np.ndarray, upper: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, ...]:
    """The intervals that can hold mass: from a lower bound to the next upper bound or entry time.

    Returns their two ends, each row's range of them, and the first that follows each row's entry.
    """
    times, ranks = np.unique(np.concatenate([lower, upper, entry]), return_inverse=True)
    # At one time, an exact row opens, then rows close and units enter, then the other rows open.
    opens, closes, enters = np.split(3 * ranks + 1, 3)
    opens = opens + np.where(lower == upper, -1, 1)
    marks = np.flatnonzero(np.bincount(np.concatenate([opens, closes, enters])))
    closing = marks % 3 == 1
    at = np.flatnonzero(~closing[:-1] & closing[1:])
    left, right = marks[at], marks[at + 1]
    below = np.cumsum(np.bincount(left + 1, minlength=marks[-1] + 1))
    first, stop, entered = below[opens], below[closes], below[enters]
    return times[left // 3], times[right // 3], first, stop, entered


def _support(lower: np.ndarray, upper: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Which intervals have mass, and their fields of a `StepCurve`, from the hazard gained in each."""
    after = np.exp(-np.cumsum(h))
    mass = np.append(1.0, after[:-1]) * -np.expm1(-h)
    kept = mass > 0
    return kept, {"lower": lower[kept], "upper": upper[kept], "mass": mass[kept], "after": after[kept]}


def _warn_of_gaps(curve: StepCurve, lower: np.ndarray, upper: np.ndarray, entry: np.ndarray) -> None:
    """Late entry can leave too few at risk for the curve to be identified."""
    order = np.argsort(entry)
    watched = np.maximum.accumulate(np.where(upper < np.inf, upper, lower)[order])[:-1]
    gaps = np.flatnonzero(entry[order][1:] > watched)
    if curve.upper[-1] <= lower.max() and curve.lower[-1] < lower.max():
        time = curve.upper[-1]
        fault = f"falls to 0 at {time:g}, where no unit at risk is seen to survive, though others enter later"
    elif len(gaps):
        time = watched[gaps[0]]
        fault = f"assumes no failures from {time:g} to {entry[order][gaps[0] + 1]:g}, when no unit is at risk"
    else:
        return
    warnings.warn(
        f"The {curve.method} curve {fault}. Use only the rows that enter from {time:g} on, or fit a family.",
        ApproximationWarning,
        stacklevel=3,
    )
