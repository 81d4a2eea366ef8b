"""Guo's closed forms for the mean of an exponential lifetime.

Each form gives (log mean, its variance, the status of the data's form).
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.lifetime.likelihood.censored import Censored
from jaxcensor.likelihood.estimate import Estimate, masked
from jaxcensor.numerics.solve.roots import increasing_root
from jaxcensor.status import Status

_Form = tuple[Array, Array, Array]


def exponential(likelihood: Censored, mle: Estimate | None, inputs: Inputs) -> Estimate:
    """One inspection a unit, at exponential times."""
    return _estimate(likelihood, *_moment(*_rows(likelihood.sample), False, inputs.constant))


def uniform(likelihood: Censored, mle: Estimate | None, inputs: Inputs) -> Estimate:
    """One inspection a unit, at times uniform from 0 up."""
    return _estimate(likelihood, *_moment(*_rows(likelihood.sample), True, inputs.constant))


def grouped(likelihood: Censored, mle: Estimate | None, inputs: Inputs) -> Estimate:
    """Inspections at equal gaps."""
    return _estimate(likelihood, *_grouped(*_rows(likelihood.sample)))


def mean(likelihood: Censored, mle: Estimate | None, inputs: Inputs) -> Estimate:
    """A complete sample."""
    return _estimate(likelihood, *_mean(*_rows(likelihood.sample)))


def _rows(sample: Sample) -> tuple[Array, Array, Array]:
    lower, upper = jnp.asarray(sample.lower), jnp.asarray(sample.upper)
    return lower, upper, jnp.where((lower == 0) & (upper == np.inf), 0, sample.count)


def _estimate(likelihood: Censored, log_mean: Array, variance: Array, status: Array) -> Estimate:
    pattern = likelihood.overview.pattern
    one_sided = (pattern == Status.ALL_RIGHT_CENSORED) | (pattern == Status.ALL_LEFT_CENSORED)
    status = jnp.where(one_sided, pattern, status).astype(np.int32)
    u = log_mean[None]
    return masked(Estimate(u, variance[None, None], likelihood.loglik(u), status, jnp.int32(0)))


def _unless(sound: Array, count: Array, status: Status) -> Array:
    return jnp.where((sound | (count == 0)).all(), Status.OK, status)


def _moment(lower: Array, upper: Array, count: Array, uniform: bool, inspection: Any) -> _Form:
    """Equate the share found failed to its expectation over the inspection times."""
    failed = upper < np.inf
    time = jnp.where(failed, upper, lower)
    n = count.sum()
    share, mean_time = (count * failed).sum() / n, (count * time).sum() / n

    def log_ratio(d: Array) -> Array:
        """log(mean life / m)."""
        if not uniform:
            return jnp.log((1 - d) / d)
        return increasing_root(lambda x: x + jnp.log(-jnp.expm1(-jnp.exp(-x))) - jnp.log1p(-d), jnp.zeros_like(d))

    ratio, slope = jax.jvp(log_ratio, (jnp.where((share > 0) & (share < 1), share, 0.5),), (jnp.ones_like(share),))
    influence = slope * (failed - share)
    status = _unless((lower == 0) | ~failed, count, Status.NOT_CURRENT_STATUS)
    if inspection is None:
        inspection = mean_time * (2 if uniform else 1)
        influence += time / mean_time - 1
    elif uniform:
        status = jnp.where(status == Status.OK, _unless(time <= inspection, count, Status.LATE_INSPECTION), status)
    return jnp.log(inspection) + ratio, (count * influence**2).sum() / n**2, status


def _grouped(lower: Array, upper: Array, count: Array) -> _Form:
    """h / log(1 + failures / gaps survived), for inspections h apart."""
    failed = (upper < np.inf) & (count > 0)
    width = jnp.where(failed, upper - lower, 0)
    failures = (count * failed).sum()
    gap = (count * width).sum() / failures
    survived = lower / gap
    # Times typed to a few decimals, such as thirds, miss the grid by their rounding.
    on_grid = abs(survived - jnp.round(survived)) <= 1e-6 * (1 + survived)
    status = _unless(on_grid & (~failed | (abs(width - gap) <= 1e-6 * gap)), count, Status.UNEQUAL_GAPS)
    odds = failures / (count * survived).sum()
    rate = jnp.log1p(odds)
    return jnp.log(gap / rate), (odds / rate) ** 2 / (failures * (1 + odds)), status


def _mean(lower: Array, upper: Array, count: Array) -> _Form:
    n = count.sum()
    return jnp.log((count * lower).sum() / n), 1 / n, _unless(lower == upper, count, Status.NOT_COMPLETE)
