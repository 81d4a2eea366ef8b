"""Bootstrap intervals: percentile, and Efron's BCa."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate
from jaxcensor.estimators.classical.kernels import refit
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.estimators.intervals.resampling import sampler
from jaxcensor.families.constraints import array_module
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.status import Status


def percentile(asked: Question, skew: Array | None = None) -> Ends:
    """Quantiles of the target over the refits."""
    model = asked.problem.model
    draw = sampler(model, asked.sample, asked.fit.u, asked.design, asked.units)

    def again(index: Array) -> Array:
        found = refit(asked.method, model, draw(jax.random.fold_in(asked.key, index)), asked.mle.u, asked.inspection)
        return jnp.where(found.status == Status.OK, asked.target(found.u), np.nan)

    values = lax.map(again, jnp.arange(asked.resamples))
    found = ends(values, shares(values, asked.target(asked.fit.u), skew, asked.level))
    return Ends(found, Status.RESAMPLES_FAILED, jnp.isnan(values).any(axis=1).sum())


def bca(asked: Question) -> Ends:
    """Quantiles that are corrected for the refits' bias and the target's skewness."""
    return percentile(asked, acceleration(asked.problem, asked.mle, jax.jacfwd(asked.target)(asked.mle.u)))


def root_key(seed: Array) -> Array:
    """The bootstrap's random stream. It is apart from that of `jc.simulate` with the same seed."""
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), 0xB007)


def acceleration(problem: Problem, mle: Estimate, slopes: Array) -> Array:
    """Efron's a for each row of `slopes`, a target's gradient in u: a sixth of the skewness of its influence."""
    weight = 1.0 if problem.weight is None else problem.weight

    def one(slope: Array) -> Array:
        influence = jax.jvp(problem.row_logliks, (mle.u,), (mle.cov @ slope,))[1]
        influence = jnp.where(weight > 0, influence, 0)
        variance = (weight * influence**2).sum()
        return jnp.where(variance > 0, (weight * influence**3).sum() / (6 * variance**1.5), 0)

    return lax.map(one, slopes)


def shares(values: Any, centre: Any, skew: Any, level: Any) -> Any:
    """The share of the refits below each end: (2, targets). Percentile if `skew` is None, else BCa.

    `values` is (resamples, targets) with NaN for a resample without an estimate, in NumPy or JAX.
    """
    xp = array_module(values)
    tails = xp.stack([(1 - level) / 2, (1 + level) / 2])[:, None] + xp.zeros(values.shape[1])
    if skew is None:
        return tails
    if xp is np:
        from scipy.special import ndtr, ndtri
    else:
        from jax.scipy.special import ndtr, ndtri  # type: ignore[no-redef]
    # Grouped data give refits that equal the estimate but for the solver's tolerance. They count half.
    margin = xp.where(xp.isfinite(centre), 1e-9 * (1 + abs(centre)), 0)
    found = xp.maximum((~xp.isnan(values)).sum(0), 1)
    below = ((values < centre - margin).sum(0) + (values <= centre + margin).sum(0)) / 2
    bias = ndtri(xp.clip(below, 0.5, found - 0.5) / found)
    z = bias + ndtri(tails)
    return ndtr(bias + z / xp.maximum(1 - skew * z, 1e-9))


def ends(values: Any, shares: Any) -> Any:
    """The order statistics of rank (B + 1) * share, interpolated; NaN unless most resamples have an estimate."""
    xp = array_module(values)
    found = (~xp.isnan(values)).sum(0)
    last = xp.maximum(found - 1, 0)
    rank = xp.clip((found + 1) * xp.nan_to_num(shares) - 1, 0, last)
    floor = rank.astype(np.int32)
    ordered = xp.sort(values, axis=0)
    a, b = (xp.take_along_axis(ordered, i, axis=0) for i in (floor, xp.minimum(floor + 1, last)))
    finite = xp.isfinite(a) & xp.isfinite(b)
    between = a + (rank - floor) * (xp.where(finite, b, 0) - xp.where(finite, a, 0))
    return xp.where((2 * found > len(values)) & ~xp.isnan(shares), between, np.nan)


def one_resample(
    index: Array, model: Model, sample: Sample, u: Array, seed: Array, design: Any, *, units: int | None
) -> Any:
    """Resample `index`; or if the units are resampled, its counts alone."""
    drawn = sampler(model, sample, u, design, units)(jax.random.fold_in(root_key(seed), index))
    return drawn.count if design is None else drawn
