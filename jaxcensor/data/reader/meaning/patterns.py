"""Patterns by which a column of numbers gives away its role, whatever its name."""

from __future__ import annotations

import numpy as np

UNLIKELY = 1e-3
# How many of one usual unit of time make another.
_RATIOS = np.array([7, 12, 24, 30.4375, 52.18, 365.25])
_UNITS = np.r_[1, _RATIOS, 1 / _RATIOS]


def is_serial(x: np.ndarray) -> bool:
    """Whether it numbers the rows."""
    return len(x) > 3 and bool((np.diff(x) == 1).all())


def are_distinct(lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether no two rows have the same bounds, as when equal rows have been merged."""
    return len(set(zip(lower.tolist(), upper.tolist(), strict=True))) == len(lower)


def like_counts(x: np.ndarray, lower: np.ndarray, upper: np.ndarray, bare: bool) -> bool:
    """Whether whole numbers go with the rows as those of a frequency table do. `bare`: the rows have no covariates."""
    right = np.isinf(upper)
    ordered = all((np.diff(lower[rows]) >= 0).all() for rows in (right, ~right))
    if len(x) < 3 or right.all() or not ordered or not are_distinct(lower, upper):
        return False
    inspections = bare and (lower < upper).all() and (lower[1:] == upper[:-1]).all()
    # A life test has a few failures at a time, and ends with many survivors at once.
    survivors = right.any() and x[~right].min() <= 3 and x[right].max() >= max(5, 2 * x[~right].max())
    ties = len(x) >= 6 and x.min() == 1 and np.mean(x == 1) >= 0.6 and x.max() >= 5
    return bool(inspections or survivors or ties)


def like_removals(x: np.ndarray, time: np.ndarray) -> bool:
    """Whether they are a progressive scheme: ordered failures, at several of which nothing is withdrawn."""
    return len(x) >= 3 and bool((np.diff(time) >= 0).all()) and np.mean(x == 0) >= 0.3


def like_entries(x: np.ndarray, time: np.ndarray) -> bool:
    """Whether numbers that never exceed the times stay below them by more than chance."""
    if np.mean(x < time) < 0.9:
        return False
    # Units watched from their start have an entry of 0, and the others one that is of the size of the times.
    mixed = (x == 0).any() and x.max() > time.min() and np.median((x / time)[x > 0]) > 0.2
    return chance_below(x, time) < (0.3 if mixed and len(x) < 12 else UNLIKELY)


def like_observed_times(x: np.ndarray, time: np.ndarray, failed: np.ndarray, right: np.ndarray, named: bool) -> bool:
    """Whether `x` is the time of nearly every failure, in some unit, while survivors have a later `time`, or 0.

    `named`: its name is a time's, so that one failure is enough.
    """
    both, known = failed & (x > 0) & (time > 0) & (x < np.inf), right & (x > 0)
    if len(np.unique(time[both])) < (1 if named else 2) or not known.any():
        return False
    unit = _nearest_unit(x[both] / time[both])
    rounding = 0.5001 * (_step(x[both]) + unit * _step(time[both])) + 0.002 * x * (unit != 1)
    # Rounding is allowed for where it is small beside the data.
    slack = rounding if rounding[both].max() < 0.02 * np.ptp(x[both]) else 1e-9 * x
    agrees = abs(x - unit * time) <= slack
    earlier = (x < unit * time - slack)[known]
    # The time to an earlier event, such as relapse, agrees for a few failures by chance.
    if len(np.unique(time[both])) > 20 and agrees[both].all() and earlier.any():
        return True
    return bool(agrees[both].mean() >= 0.9 and (earlier.mean() >= 0.9 or not time[known].any()))


def like_limits(x: np.ndarray, time: np.ndarray, failed: np.ndarray, right: np.ndarray) -> bool:
    """Whether the failures are exactly the rows whose time is within `x`."""
    parted = (time[failed] <= x[failed]).all() and (x[right] < time[right]).all() and (x[right] > 0).all()
    return bool(parted and min(failed.sum(), right.sum()) >= 3)


def chance_below(low: np.ndarray, high: np.ndarray) -> float:
    """The share of all pairings of the two columns in which no `low` is above its `high`."""
    taken = np.arange(len(low))
    choices = np.searchsorted(np.sort(low), np.sort(high), side="right") - taken
    return float(np.prod(np.maximum(choices, 0) / (len(low) - taken)))


def is_duration(time: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether `time` is `end - start` in nearly every row: to rounding, and perhaps in another unit."""
    known = np.isfinite(time) & np.isfinite(start) & np.isfinite(end)
    time, start, end = time[known][:200], start[known][:200], end[known][:200]
    span = end - start
    both = (span > 0) & (time > 0)
    if not start.any() or not both.any() or np.mean(span >= 0) < 0.9:
        return False
    unit = _nearest_unit(time[both] / span[both])
    error = abs(time / unit - span)
    # Rounding, or counting both the first day and the last, is allowed for where it is small beside the data.
    most = 0.1 * min(np.ptp(start), np.ptp(time) / unit) * (len(time) > 3)
    slack = 1e-9 * abs(end)
    if np.mean(error <= most) >= 0.9:
        rounding = 1.001 * max(_step(time) / unit, _step(start), _step(end)) + 0.002 * time / unit * (unit != 1)
        slack = rounding if rounding.max() < most else slack
    return bool(np.mean(error <= slack) >= 0.9)


def _nearest_unit(ratios: np.ndarray) -> float:
    return float(_UNITS[abs(np.log(_UNITS / np.median(ratios))).argmin()])


def _step(x: np.ndarray) -> float:
    """The last decimal place that is used."""
    return next((10.0**-k for k in range(7) if (abs(x - x.round(k)) < 1e-9).all()), 1e-7)
