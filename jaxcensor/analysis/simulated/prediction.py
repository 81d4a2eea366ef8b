"""Classical prediction intervals, calibrated on refits; and what Bayes predictions share with them.

A lifetime Y of a unit of age a uses up the hazard W = H(Y) - H(a). Measured by an estimated H, W has a wider
distribution than the exponential. The refits give that distribution (Lawless and Fredette's pivotal method).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.analysis.classical.predict import Prediction, encoded
from jaxcensor.analysis.classical.request import RESAMPLES, Request
from jaxcensor.analysis.simulated.refits import Refits
from jaxcensor.arguments import whole_number
from jaxcensor.data.ordering import require_whole
from jaxcensor.data.sample import Sample
from jaxcensor.designs.observed import apparent_design
from jaxcensor.errors import warn
from jaxcensor.lifetime.curves import cumhaz, time_where
from jaxcensor.lifetime.model import LifetimeModel, require_family

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit

# The normal scores of the lifetimes at which each refit is looked at.
_SCORES = np.linspace(-5, 5, 41)
# So many numbers of failures are simulated for one interval, or more for a high level.
_COUNTS = 20_000
# So many hazards are held at once. More are sorted into bins, to find their quantiles.
_HELD, _BINS = 1 << 20, 1 << 16


@dataclass(frozen=True)
class Asked:
    level: float
    side: str
    given: Any = 0.0
    rank: int = 1
    among: int = 1

    def __post_init__(self) -> None:
        Request(self.level, side=self.side)
        whole_number("rank", self.rank, most=whole_number("among", self.among))
        checked_times("given", self.given)

    @property
    def shares(self) -> np.ndarray:
        """Of the median and the two ends."""
        tail = (1 - self.level) / (2 if self.side == "both" else 1)
        return np.array([0.5, tail, 1 - tail])

    def sided(self, found: np.ndarray, least: Any, most: Any) -> Prediction:
        """`found` has the value and the ends on its first axis."""
        value, low, high = found
        low, high = (
            np.where(np.isnan(value), np.nan, edge) if self.side == side else end
            for side, end, edge in (("upper", low, least), ("lower", high, most))
        )
        return Prediction(value[()], low[()], high[()])


def checked_times(name: str, times: Any) -> np.ndarray:
    found = np.asarray(times, float)
    if not found.size or not ((found >= 0) & (found < np.inf)).all():
        raise ValueError(f"{name} must be a finite time from 0 up, or several; got {times!r}.")
    return found


def columns_of(model: LifetimeModel, covariates: Any) -> np.ndarray | None:
    x = encoded(model, covariates)
    if x is not None and len(x) != 1:
        raise ValueError(f"A prediction is for one row of covariates, and {len(x)} were given.")
    return x


def each_age(given: Any, sample: Sample) -> tuple[np.ndarray, tuple[int, ...]]:
    """The ages as (samples, ages), and the shape of a result. In a batch, a column gives each sample its own."""
    ages, count = np.asarray(given, float), len(sample) if sample.batched else 1
    if sample.batched and ages.ndim == 2 and len(ages) == count:
        return ages, ages.shape
    return np.broadcast_to(ages.ravel(), (count, ages.size)), (*sample.shape[:-1], *ages.shape)


def _refits(fit: Fit, design: Any = None, resamples: int = RESAMPLES, seed: int = 0) -> Refits:
    """Where no design is given or can be estimated, the units are resampled."""
    if require_family(fit._model, "A prediction").regression is None and design is None and fit._clusters is None:
        design = apparent_design(fit._batch)
    return fit._refits(resamples, seed, design)


def _doubt(failed: np.ndarray, refits: Refits, level: float) -> None:
    if failed.max(initial=0) > refits.resamples * (1 - level) / 4:
        warn(
            f"{'Up to ' * (len(failed) > 1)}{failed.max():,} of {refits.resamples:,} refits have no estimate, so the "
            "prediction interval is calibrated on the rest and may be too short. It is NaN if they are most."
        )


def lifetime(fit: Fit, asked: Asked, covariates: Any = None, **how: Any) -> Prediction:
    refits, (ages, shape) = _refits(fit, **how), each_age(asked.given, fit.sample)
    found, failed = calibrated_lifetimes(refits, asked, ages, columns_of(refits.model, covariates))
    _doubt(failed, refits, asked.level)
    return asked.sided(found.reshape(3, *shape), ages.reshape(shape), np.inf)


def calibrated_lifetimes(refits: Refits, asked: Asked, ages: np.ndarray, x: Any = None) -> tuple[Any, np.ndarray]:
    """The median and ends as (3, samples, ages), and the counts of refits without an estimate."""
    from scipy import special

    model, (count, columns) = refits.model, ages.shape
    used = -np.log(special.betaincinv(asked.among - asked.rank + 1, asked.rank, special.ndtr(-_SCORES)))
    points = int(np.clip(2 / asked.shares[1], 64, 4096))
    step = max(_HELD // points, 1)

    @lru_cache(maxsize=1)
    def places(start: int) -> tuple[np.ndarray, np.ndarray]:
        """Every refit has evenly spaced lifetimes, each with its own shift, so that together they leave no gaps."""
        index = np.arange(start, min(start + step, refits.resamples))[:, None]
        shift = index * 0.6180339887498949 % 1 * 0.999 + 0.0005
        place = np.interp(special.ndtri((np.arange(points) + shift) / points), _SCORES, np.arange(len(_SCORES) - 0.0))
        below = np.minimum(place.astype(int), len(_SCORES) - 2)
        return below + len(_SCORES) * (index - start), place - below

    def pool(refitted: np.ndarray, times: np.ndarray, start: int) -> np.ndarray:
        """The log hazards that some refits give to the lifetimes, from the age that is the first of `times`."""
        u, (flat, part) = refitted[start : start + step], places(start)
        heights = cumhaz(model, u, np.broadcast_to(times, (len(u), len(times))), x)
        with np.errstate(invalid="ignore"):
            gone = np.where(times[1:] < np.inf, heights[:, 1:] - heights[:, :1], np.inf)
        logs = np.log(np.clip(gone, 1e-300, 1e300))
        sound = ~np.isnan(logs + u.sum(1, keepdims=True)).any(1)
        return (logs.take(flat) * (1 - part) + logs.take(flat + 1) * part)[sound].ravel()

    def after(which: np.ndarray, j: int, hazard: np.ndarray) -> np.ndarray:
        """The times by which the fits have used up so much more hazard."""
        u, age = refits.u[which], ages[which, j, None]
        wanted = cumhaz(model, u, age, x) + hazard
        typical = np.broadcast_to(np.maximum(refits.batch.lower[which].max(1, keepdims=True), 1e-300), wanted.shape)
        return np.maximum(time_where(lambda t: ~(cumhaz(model, u, t, x) < wanted), typical), age)

    found, failed = np.full((3, count, columns), np.nan), np.zeros(count, int)
    for which, refitted in refits.groups(lambda _, __, estimate: estimate.u):
        failed[which] = np.isnan(refitted).any(2).sum(1)
        for j in range(columns):
            times, hazards = np.hstack([ages[which, j, None], after(which, j, used)]), np.zeros((len(which), 3))
            for i, u in enumerate(refitted):
                logs, size = pooled_quantiles(partial(pool, u, times[i]), range(0, len(u), step), asked.shares)
                hazards[i] = np.exp(logs) if 2 * size > len(u) * points else np.nan
            found[:, which, j] = np.where(np.isnan(hazards), np.nan, after(which, j, hazards)).T
    return found, failed


def pooled_quantiles(part: Callable[[int], np.ndarray], starts: range, shares: np.ndarray) -> tuple[Any, int]:
    """The exact order statistics of all the parts together, and the count of their values. One part is held at a time.

    The parts must be alike: one of them gives the edges of bins, and a second pass sorts the bins that are wanted.
    """
    edges, below, size = np.zeros(0), np.zeros(1, int), 0
    for values in (np.sort(part(start)) for start in starts):
        if len(starts) == 1 and len(values):
            return values[(shares * len(values)).astype(int)], len(values)
        if len(values):
            edges = edges if size else np.r_[-np.inf, values[:: len(values) // _BINS + 1], np.inf]
            below, size = below + np.searchsorted(values, edges, "right"), size + len(values)
    if not size:
        return np.nan, 0
    ranks = (shares * size).astype(int)
    bins = np.searchsorted(below, ranks, "right")
    inside = [[values[(edges[i - 1] < values) & (values < edges[i])] for i in bins] for values in map(part, starts)]
    # The values that equal a bin's upper edge may be many, and are not gathered.
    held = [np.sort(np.hstack([*parts, edges[i]])) for i, parts in zip(bins, zip(*inside, strict=True), strict=True)]
    places = ranks - np.take(below, bins - 1)
    return np.array([values[min(k, len(values) - 1)] for values, k in zip(held, places, strict=True)]), size


@dataclass(frozen=True)
class Running:
    """The units whose failures are counted, in groups of one age and one row of covariates."""

    ages: np.ndarray
    count: np.ndarray
    x: Any

    @staticmethod
    def of(model: LifetimeModel, sample: Sample, units: int | None, covariates: Any) -> Running:
        if units is not None:
            return Running(np.zeros(1), np.array([whole_number("units", units)]), columns_of(model, covariates))
        require_whole(sample, "a prediction of failures")
        running = (sample.upper == np.inf) & (sample.count > 0)
        if model.regression is None:
            ages, group = np.unique(sample.lower[running], return_inverse=True)
            return Running(ages, np.bincount(group, sample.count[running], len(ages)).astype(int), None)
        x = encoded(model, sample.covariates)
        return Running(sample.lower[running], sample.count[running].astype(int), None if x is None else x[running])

    def parts(self, rows: int) -> Iterator[Running]:
        """The groups, so few at a time that their hazards at so many values of the parameters can be held."""
        step = max(_HELD // rows, 1)
        for part in (slice(i, i + step) for i in range(0, len(self.ages), step)):
            yield Running(self.ages[part], self.count[part], None if self.x is None else self.x[part])

    def hazards(self, model: LifetimeModel, u: np.ndarray, by: float) -> np.ndarray:
        """What each group uses up until then, for rows of `u`."""
        start = np.broadcast_to(self.ages, (len(u), len(self.ages)))
        with np.errstate(invalid="ignore"):
            return cumhaz(model, u, np.maximum(start, by), self.x) - cumhaz(model, u, start, self.x)

    def counted(self, hazards: Callable[[Running], np.ndarray], weight: Any, asked: Asked, seed: int) -> np.ndarray:
        """The mean and the ends of the number that fail, when the rows of a part's `hazards` have these weights."""
        random, draws = np.random.default_rng(seed), int(np.clip(200 / asked.shares[1], _COUNTS, 1e6))
        rows = np.searchsorted(np.cumsum(weight), (np.arange(draws) + 0.5) / draws * np.sum(weight))
        numbers, mean = np.zeros(draws, int), 0.0
        for part in self.parts(len(weight)):
            chance = -np.expm1(-np.nan_to_num(hazards(part), nan=np.inf))
            for units, column in zip(part.count, chance.T, strict=True):
                numbers += random.binomial(units, column[rows]) if units > 1 else random.random(draws) < column[rows]
            mean += np.average(chance @ part.count, weights=weight)
        return np.array([mean, *np.quantile(numbers, asked.shares[1:], method="inverted_cdf")])

    def calibrated(self, model: LifetimeModel, u: np.ndarray, by: float, asked: Asked, seed: int) -> np.ndarray:
        """The same for an estimate and its refits, which are the rows of `u`.

        The truth is taken to lie as far from the estimate, in log expected hazard, as the estimate from a refit.
        """

        def used(part: Running, u: np.ndarray) -> np.ndarray:
            return part.hazards(model, u, by).clip(1e-100, 1e100)

        totals = sum((used(part, u) @ part.count for part in self.parts(len(u))), np.zeros(len(u))).clip(1e-100)
        ratios = totals[0] / totals[1:, None]
        ends = self.counted(lambda part: used(part, u[:1]) * ratios, np.ones(len(ratios)), asked, seed)[1:]
        return np.array([-np.expm1(-used(self, u[:1])[0]) @ self.count, *ends])


def each_sample(model: LifetimeModel, sample: Sample, units: int | None, covariates: Any) -> list[Running]:
    samples = [sample[i] for i in range(len(sample))] if sample.batched else [sample]
    found = [Running.of(model, each, units, covariates) for each in samples]
    if not any(running.count.sum() for running in found):
        raise ValueError("No unit of the sample is still running. Give units=, a number of new ones (--units).")
    return found


def failures(fit: Fit, asked: Asked, by: Any, units: int | None, covariates: Any = None, **how: Any) -> Prediction:
    times, refits = checked_times("by", by), _refits(fit, **how)
    model = refits.model
    groups = each_sample(model, fit.sample, units, covariates)
    found, failed = np.full((3, len(groups), times.size), np.nan), np.zeros(len(groups), int)
    for which, refitted in refits.groups(lambda _, __, estimate: estimate.u):
        for i, u in zip(which, refitted, strict=True):
            u, running = np.vstack([refits.u[i], u[~np.isnan(u).any(1)]]), groups[i]
            failed[i] = refits.resamples + 1 - len(u)
            for j, time in enumerate(times.ravel() if 2 * len(u) > refits.resamples + 2 else ()):
                found[:, i, j] = running.calibrated(model, u, time, asked, int(refits.words[i, 0]))
    _doubt(failed, refits, asked.level)
    return of_counts(found, asked, groups, fit.sample, times)


def of_counts(found: np.ndarray, asked: Asked, groups: list[Running], sample: Sample, times: np.ndarray) -> Prediction:
    shape, most = (*sample.shape[:-1], *times.shape), np.repeat([running.count.sum() for running in groups], times.size)
    return asked.sided(found.reshape(3, *shape), 0, most.reshape(shape))
