"""Bootstrap intervals from the refits: percentile, Efron's BCa, and the bootstrap-t."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate


class Refitted(NamedTuple):
    """Targets on scales without bounds. The refits' axis comes first, with NaN for one without an estimate."""

    values: np.ndarray
    errors: Any
    centre: np.ndarray
    error: Any
    """Standard errors are for the bootstrap-t alone, and `skew` for BCa."""
    skew: Any
    level: float

    @property
    def tails(self) -> np.ndarray:
        return np.stack([np.full(self.centre.shape, (1 + sign * self.level) / 2) for sign in (-1, 1)])


def percentile(found: Refitted) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the refits. Each kind gives its two ends, and the share of the refits below each."""
    return quantiles(found.values, found.tails), found.tails


def bca(found: Refitted) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles that are corrected for the refits' bias and the target's skewness."""
    from scipy.special import ndtr, ndtri

    values, centre = found.values, found.centre
    # Grouped data give refits that equal the estimate but for the solver's tolerance. They count half.
    margin = np.where(np.isfinite(centre), 1e-9 * (1 + abs(centre)), 0)
    count = np.maximum((~np.isnan(values)).sum(0), 1)
    below = ((values < centre - margin).sum(0) + (values <= centre + margin).sum(0)) / 2
    bias = ndtri(np.clip(below, 0.5, count - 0.5) / count)
    z = bias + ndtri(found.tails)
    shares = ndtr(bias + z / np.maximum(1 - found.skew * z, 1e-9))
    return quantiles(values, shares), shares


def studentised(found: Refitted) -> tuple[np.ndarray, np.ndarray]:
    """The estimate, less its standard error times the quantiles of (refit - estimate) / the refit's own error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t = quantiles((found.values - found.centre) / found.errors, found.tails)
        return found.centre - t[::-1] * found.error, found.tails


def quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The order statistics of rank (B + 1) * share, interpolated; NaN unless most resamples have an estimate."""
    found = (~np.isnan(values)).sum(0)
    last = np.maximum(found - 1, 0)
    rank = np.clip((found + 1) * np.nan_to_num(shares) - 1, 0, last)
    floor, ordered = rank.astype(np.int32), np.sort(values, axis=0)
    a, b = (np.take_along_axis(ordered, i, axis=0) for i in (floor, np.minimum(floor + 1, last)))
    finite = np.isfinite(a) & np.isfinite(b)
    between = a + (rank - floor) * (np.where(finite, b, 0) - np.where(finite, a, 0))
    return np.where((2 * found > len(values)) & ~np.isnan(shares), between, np.nan)


def acceleration(likelihood: Likelihood, mle: Estimate, slopes: Array) -> Array:
    """Efron's a for each row of `slopes`, a target's gradient in u: a sixth of the skewness of its influence."""
    weight = 1.0 if likelihood.weight is None else likelihood.weight

    def one(slope: Array) -> Array:
        influence = jax.jvp(likelihood.terms, (mle.u,), (mle.cov @ slope,))[1]
        influence = jnp.where(weight > 0, influence, 0)
        variance = (weight * influence**2).sum()
        return jnp.where(variance > 0, (weight * influence**3).sum() / (6 * variance**1.5), 0)

    return lax.map(one, slopes)
