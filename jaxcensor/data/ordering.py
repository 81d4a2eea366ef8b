"""A right-censored sample's units in the order of their times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample

MOST_UNITS = 10_000_000
_ABSENT = np.uint64(2**64 - 1)


class Ordered(NamedTuple):
    """(samples, units). A failure comes before the other units of its time, and absent units come last."""

    times: np.ndarray
    failed: np.ndarray
    present: np.ndarray | None
    """None if all are."""

    @property
    def at_risk(self) -> np.ndarray:
        """Just before each unit's time."""
        width = self.times.shape[1]
        units = width if self.present is None else self.present.sum(1, keepdims=True)
        return np.maximum(units - np.arange(width), 1.0)


def require_whole(sample: Sample, user: str) -> None:
    if sample.weighted and (broken := sample.count != np.round(sample.count)).any():
        index = tuple(np.argwhere(broken)[0])
        raise row_error(index, f"{user} takes whole units, but the count is {sample.count[index]:g}.")


def by_unit(sample: Sample, width: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The lower and upper ends of each unit, as (samples, units), and which are present. Counts must be whole."""
    lower, upper = np.atleast_2d(sample.lower, sample.upper)
    if not sample.weighted and width <= sample.n:
        return lower, upper, None
    count = np.atleast_2d(sample.count)
    if (units := count.sum(1)).max() > MOST_UNITS:
        raise ValueError(f"This puts the units in order, and {units.max():,.0f} are above the limit of {MOST_UNITS:,}.")
    present = np.arange(max(width, int(units.max()))) < units[:, None]
    ends = np.ones((2, *present.shape))
    for end, rows in zip(ends, (lower, upper), strict=True):
        end[present] = np.repeat(rows.ravel(), count.ravel().astype(int))
    return ends[0], ends[1], None if present.all() else present


def ordered(sample: Sample, width: int = 0) -> Ordered:
    """Every row must be exact or right-censored."""
    lower, upper, present = by_unit(sample, width)
    # A time has no sign, which leaves a bit for the flag. Whole numbers sort several times faster than indices do.
    keys = (np.ascontiguousarray(lower).view(np.uint64) << np.uint64(1)) | (upper == np.inf)
    keys = keys if present is None else np.where(present, keys, _ABSENT)
    keys.sort(axis=1)
    times, failed = (keys >> np.uint64(1)).view(np.float64), (keys & np.uint64(1)) == 0
    return Ordered(times if present is None else np.where(present, times, 0), failed, present)


class Tally(NamedTuple):
    """(samples, distinct times), in order. A sample with fewer times repeats its last, with no units."""

    times: np.ndarray
    failed: np.ndarray
    withdrawn: np.ndarray

    @property
    def at_risk(self) -> np.ndarray:
        """Just before each time."""
        return (self.failed + self.withdrawn)[:, ::-1].cumsum(1)[:, ::-1]


def tallied(sample: Sample) -> Tally:
    """The same as `ordered`, at the cost of the rows and not of the units that they count."""
    lower, upper, count = np.atleast_2d(*np.broadcast_arrays(sample.lower, sample.upper, sample.count))
    order = np.where(count > 0, lower, np.inf).argsort(1)
    lower, upper, count = (np.take_along_axis(x, order, 1) for x in (lower, upper, count))
    new = (np.diff(lower, prepend=np.nan) != 0) & (count > 0)
    times = np.zeros((len(lower), new.sum(1).max()))
    place = new.cumsum(1) - 1 + times.shape[1] * np.arange(len(lower))[:, None]
    times.flat[place[new]] = lower[new]
    failed, withdrawn = (
        np.bincount(place.ravel(), (count * kind).ravel(), times.size).reshape(times.shape)
        for kind in (upper < np.inf, upper == np.inf)
    )
    return Tally(np.maximum.accumulate(times, 1), failed, withdrawn)
