"""The distances between a sample and a fitted distribution, on the scale u = F(t).

With D the sample's own estimate of F less u, they are sup |D|, n times the integral of D^2, and n times that of
D^2 / (u (1 - u)). Under right censoring the estimate is Kaplan and Meier's, up to the last time. With intervals, each
unit is spread over its own interval as the fit says. For a complete sample both give the textbook statistics.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcensor.data.ordering import by_unit, ordered, tallied
from jaxcensor.data.sample import Sample
from jaxcensor.lifetime.curves import cumhaz
from jaxcensor.lifetime.model import LifetimeModel

TITLES = {"ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises", "ad": "Anderson-Darling"}
# An interval of less probability than this is taken as a point.
_NARROW, _BLOCK = 1e-7, 1 << 15
# Beyond this many units, the large-sample p-values are right to 1e-6.
_MANY = 1_000_000


def statistics(model: LifetimeModel, batch: Sample, u: np.ndarray, intervals: bool) -> np.ndarray:
    """(samples, 3), with NaN where there is no estimate."""
    found, step = np.full((len(u), 3), np.nan), max(_BLOCK // batch.n, 1)
    usable = np.flatnonzero(~np.isnan(u).any(1))
    for part in (usable[i : i + step] for i in range(0, len(usable), step)):
        with np.errstate(all="ignore"):
            segments = (_spread if intervals else _product_limit)(model, batch[part], u[part])
            found[part] = _measured(*segments, batch[part].units)
    return found


def _product_limit(model: LifetimeModel, batch: Sample, u: np.ndarray) -> tuple[Any, Any, Any]:
    """The cumulative hazard at the segments' ends, and on each the line a + b u that D follows."""
    # Without counts, putting the units in order is the faster.
    units = tallied(batch) if batch.weighted else ordered(batch)
    survival = np.cumprod(1 - units.failed / np.maximum(units.at_risk, 1), 1)
    heights = np.maximum.accumulate(cumhaz(model, u, units.times), 1)
    # After a last failure the estimate is known for ever. After a last censored unit it is unknown.
    end = np.where(survival[:, -1:] > 0, heights[:, -1:], np.inf)
    zero = np.zeros((len(u), 1))
    return np.hstack([zero, heights, end]), np.hstack([zero, 1 - survival]), -1.0


def _spread(model: LifetimeModel, batch: Sample, u: np.ndarray) -> tuple[Any, Any, Any]:
    lower, upper, share = batch.lower, batch.upper, batch.count / batch.units[:, None]
    heights = np.hstack([cumhaz(model, u, lower), np.where(upper < np.inf, cumhaz(model, u, upper), np.inf)])
    low, high = np.split(-np.expm1(-heights), 2, 1)
    slope = np.where(high - low > _NARROW, share / (high - low), 0)
    order = heights.argsort(1, kind="stable")
    a, b = (
        np.take_along_axis(np.hstack(pair), order, 1).cumsum(1)
        for pair in ((-slope * low, share + slope * low), (slope, -slope))
    )
    zero = np.zeros((len(u), 1))
    ends = np.hstack([zero, np.take_along_axis(heights, order, 1), zero + np.inf])
    return ends, np.hstack([zero, a]), np.hstack([zero, b]) - 1


def _measured(heights: np.ndarray, a: np.ndarray, b: Any, n: np.ndarray) -> np.ndarray:
    u = -np.expm1(-heights)
    logs, width, rise = np.log(u), np.diff(u), np.diff(heights)
    left, right, real = a + b * u[:, :-1], a + b * u[:, 1:], rise > 0
    # D is 0 at both ends of the scale, where the weight is infinite.
    tails = np.where(abs(a) > 1e-12, a * a * np.diff(logs), 0) + np.where(abs(a + b) > 1e-7, (a + b) ** 2 * rise, 0)
    # The last segment may have no width, and still ends a step.
    steps = np.where(real, np.maximum(abs(left), abs(right)), 0).max(1)
    ks = np.maximum(steps, np.where(heights[:, -1] < np.inf, abs(left[:, -1]), 0))
    cvm = (width * (left * left + left * right + right * right)).sum(1) / 3
    found = np.stack([ks, n * cvm, n * np.where(real, tails - b * b * width, 0).sum(1)], 1)
    return np.where(np.isnan(heights).any(1, keepdims=True), np.nan, found)


def textbook_p_values(model: LifetimeModel, batch: Sample, u: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For complete samples, as if the parameters were known. Anderson and Darling's is the large-sample one."""
    from scipy import stats

    n, many = batch.units, batch.units > _MANY
    ks, cvm = stats.kstwobign.sf(found[:, 0] * n**0.5 + n**-0.5 / 6), np.full(len(u), np.nan)
    ks[~many], cvm[many] = stats.kstwo.sf(found[~many, 0], n[~many].astype(int)), _cramer_von_mises(found[many, 1])
    for i in np.flatnonzero(~np.isnan(found[:, 1]) & (n > 1) & ~many):
        cvm[i] = stats.cramervonmises(-np.expm1(-cumhaz(model, u[[i]], by_unit(batch[i])[0]))[0], "uniform").pvalue
    return np.stack([ks, cvm, _anderson_darling(found[:, 2])], 1)


def _cramer_von_mises(x: np.ndarray) -> np.ndarray:
    return _smirnov(x, lambda j: (np.pi * j) ** 2, lambda z: np.sin(z**0.5) / z**0.5, 0.003)


def _anderson_darling(x: np.ndarray) -> np.ndarray:
    return _smirnov(x, lambda j: j * (j + 1), lambda z: np.cos(np.pi / 2 * np.sqrt(1 + 4 * z)) / (np.pi * z), 0.02)


def _smirnov(x: np.ndarray, root: Callable[..., Any], determinant: Callable[..., Any], least: float) -> np.ndarray:
    """The chance that a sum of chi-squares, each over root(j), exceeds x. It is 1 below `least`.

    This is Smirnov's series, with each term by Gauss-Chebyshev quadrature.
    """
    k, angle = np.arange(1, 41)[:, None], np.pi * (np.arange(48) + 0.5) / 48
    low, high = root(2 * k - 1), root(2 * k)
    z = (low + high) / 2 + (high - low) / 2 * np.cos(angle)
    weight = (-1.0) ** (k + 1) * (high - low) / 2 * np.sin(angle) / (48 * z * np.sqrt(abs(determinant(z))))
    return np.array([1.0 if each < least else np.minimum((weight * np.exp(-each * z / 2)).sum(), 1) for each in x])
