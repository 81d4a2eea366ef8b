"""The pure parts of the bootstrap: drawing a resample, and reading an interval from the refits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.classical.maximum import Estimate
from jaxcensor.data.sample import Sample
from jaxcensor.families.constraints import array_module
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem


def sampler(model: Model, sample: Sample, u: Array, design: Any, units: int | None) -> Callable[[Array], Sample]:
    """key -> a resample: the same rows with new counts, or new units drawn at `u` under a design."""
    if design is not None:
        return lambda key: design.draw(key, model.curve(u), units or sample.n)
    count, n = jnp.asarray(sample.count), sample.n
    total = count.sum()
    entry = sample.entry if sample.truncated else None

    def by_unit(key: Array, size: int) -> Array:
        picks = (jax.random.uniform(key, (size,), count.dtype) * total).astype(np.int32)
        rows = picks if owners is None else owners[picks]
        return jnp.zeros(n, count.dtype).at[rows].add((jnp.arange(size) < total).astype(count.dtype))

    owners = None
    if sample.weighted and units is not None:
        owners = jnp.repeat(jnp.arange(n, dtype=np.int32), count.astype(np.int32), total_repeat_length=units)

    def draw(key: Array) -> Sample:
        if sample.weighted and units is None:
            counts = _by_row(key, count)
        else:
            counts = by_unit(key, n if owners is None else len(owners))
        return Sample.unchecked(sample.lower, sample.upper, counts, entry)

    return draw


def _by_row(key: Array, count: Array) -> Array:
    """A multinomial draw as one binomial a row, whose cost does not grow with the number of units."""

    def take(left: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        key, own, rest = row
        taken = jax.random.binomial(key, left, own / jnp.maximum(rest, 1), dtype=count.dtype)
        taken = jnp.where((own == 0) | (left == 0), 0, jnp.where(own == rest, left, taken))
        return left - taken, taken

    rest = jnp.cumsum(count[::-1])[::-1]
    return lax.scan(take, rest[0], (jax.random.split(key, len(count)), count, rest))[1]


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
