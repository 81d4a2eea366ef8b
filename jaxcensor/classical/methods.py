"""Every classical method and interval by name, as pure functions of one sample that share one MLE.

Inside a kernel (`jit` and one level of `vmap` accept all of it; nothing raises on traced data):

    problem = Problem.of(model, sample)
    mle = maximum(problem)
    fit = estimate("bias_corrected", problem, sample, mle)                 # any name in METHODS
    ends = interval("profile", problem, sample, mle, target, 0.95)         # any name in INTERVALS
    ends = interval("bca", problem, sample, mle, target, 0.95, fit=fit, method="bias_corrected", key=key)

Before tracing, `require` and `require_interval` refuse by name what a method cannot take.

`estimate` returns an `Estimate`. A sample without a finite MLE gets the MLE's status from every method, and
data of the wrong form for one of Guo's closed forms get a status too.

`interval` is two-sided; an end at level 2L - 1 is the one-sided bound at level L. `target(u)` gives a scalar,
or a vector of them, which compiles once for all. It should be on a scale without bounds (`u` itself,
`Quantity.link`), and `natural` maps it, element by element and monotonically, to the scale that is reported.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcensor.classical import guo, resampling
from jaxcensor.classical.bias import bias_corrected
from jaxcensor.classical.em import em
from jaxcensor.classical.imputation import mean_imputation
from jaxcensor.classical.maximum import Estimate, maximum
from jaxcensor.classical.newton_raphson import newton_raphson
from jaxcensor.classical.profile import profile_ends
from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.families.standard import exponential
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.status import Status

METHODS = ("mle", "em", "mean_imputation", "newton_raphson", "bias_corrected", *guo.FORMS)
INTERVALS = ("wald", "plain_wald", "profile", "bootstrap", "bca")
RESAMPLED = ("bootstrap", "bca")
# The methods that do not agree with the MLE to first order.
_INEFFICIENT = ("mean_imputation", *guo.MOMENTS)


class Interval(NamedTuple):
    """`low`, `high` and `status` have the shape of the target."""

    low: Array
    """An end that does not exist is the edge of the range. An end that was not found is NaN."""
    high: Array
    status: Array
    """`OK` exactly where neither end is NaN."""
    failed: Array
    """How many resamples had no estimate."""


def require(method: str, model: Model, truncated: bool = False, inspection: float | None = None) -> None:
    """Raise a ValueError if the method is unknown, or cannot take this model or left truncation."""
    if method not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    if truncated and method in ("mean_imputation", *guo.FORMS):
        raise ValueError(f"The method {method} cannot take left truncation (entry times). Use mle or em.")
    if method in guo.FORMS:
        if model.family != exponential:
            raise ValueError(f"The method {method} is for the exponential family, not {model.family.name}.")
        if model.regression is not None:
            raise ValueError(f"The method {method} cannot take a formula. Use mle.")
    if method == "mean_imputation" and model.family.susceptible is not None:
        raise ValueError("The method mean_imputation cannot take a cure fraction: the mean is infinite. Use mle or em.")
    if inspection is not None:
        if method not in guo.MOMENTS:
            raise ValueError(f"inspection is for the methods {' and '.join(guo.MOMENTS)}, not {method}.")
        if not 0 < inspection < np.inf:
            raise ValueError(f"inspection must be a positive time, got {inspection!r}.")


def require_interval(kind: str, method: str = "mle") -> None:
    """Raise a ValueError if the kind of interval is unknown, or does not go with the method."""
    if kind not in INTERVALS:
        raise ValueError(unknown("interval method", kind, INTERVALS))
    if kind == "bca" and method in _INEFFICIENT:
        raise ValueError(f"The bca interval takes its skewness from the likelihood, not from {method}. Use bootstrap.")


def estimate(
    method: str, problem: Problem, sample: Sample, mle: Estimate, start: Array | None = None, inspection: Any = None
) -> Estimate:
    """The method's estimate. `start` is a `u` for the iterations, with NaN where the method should choose.

    `inspection` is the known mean of the inspection times for "guo_exponential", or their upper limit for
    "guo_uniform". Without it, it is estimated from their mean.
    """
    match method:
        case "mle":
            return mle
        case "em":
            return em(problem, mle, start)[0]
        case "mean_imputation":
            return mean_imputation(problem, mle, start)
        case "newton_raphson":
            return newton_raphson(problem, mle, start)
        case "bias_corrected":
            return bias_corrected(problem, mle)
    return guo.closed_form(method, problem, sample, inspection)


def refit(method: str, model: Model, sample: Sample, near: Array, inspection: Any = None) -> Estimate:
    """The estimate from a resample of data whose MLE is `near`."""
    problem = Problem.of(model, sample)
    # The log-moment start is as good as the old MLE, and it allows the float32 first phase.
    return estimate(method, problem, sample, maximum(problem, None if model.standardised else near), None, inspection)


def interval(
    kind: str,
    problem: Problem,
    sample: Sample,
    mle: Estimate,
    target: Callable[[Array], Array],
    level: Any = 0.95,
    *,
    natural: Callable[[Array], Array] = lambda x: x,
    fit: Estimate | None = None,
    method: str = "mle",
    inspection: Any = None,
    key: Array | None = None,
    resamples: int = 999,
    design: Any = None,
    units: int | None = None,
) -> Interval:
    """The interval for `natural(target(u))`.

    `fit` is the estimate of `method`, if that is not the MLE: the Wald kinds centre on it and the bootstrap
    kinds refit by that method. The profile interval belongs to the likelihood, whatever the method.

    The bootstrap kinds need a random `key`. They resample units, or with a `design` draw `units` new ones by
    `design.draw(key, curve, units)`. `units` is static, and the number of rows by default. In resampling rows
    that have counts it is optional and any bound on their sum will do: it only makes the draw faster.
    """
    fit = mle if fit is None or kind == "profile" else fit
    shape = jax.eval_shape(target, fit.u).shape
    z = ndtri((1 + jnp.asarray(level, fit.u.dtype)) / 2)
    failed, trouble = jnp.int32(0), jnp.int32(Status.NO_BOUND)

    def flat(u: Array) -> Array:
        return jnp.ravel(natural(target(u)) if kind == "plain_wald" else target(u))

    if kind == "profile":
        indices = jnp.arange(int(np.prod(shape)))
        ends, trouble = profile_ends(problem, mle, lambda u, i: flat(u)[i], indices, z)
    elif kind in RESAMPLED:
        assert key is not None
        draw = resampling.sampler(problem.model, sample, fit.u, design, units)

        def again(index: Array) -> Array:
            found = refit(method, problem.model, draw(jax.random.fold_in(key, index)), mle.u, inspection)
            return jnp.where(found.status == Status.OK, flat(found.u), np.nan)

        values = lax.map(again, jnp.arange(resamples))
        skew = resampling.acceleration(problem, mle, jax.jacfwd(flat)(mle.u)) if kind == "bca" else None
        ends = resampling.ends(values, resampling.shares(values, flat(fit.u), skew, level))
        failed, trouble = jnp.isnan(values).any(axis=1).sum(dtype=np.int32), jnp.int32(Status.RESAMPLES_FAILED)
    else:
        value, slopes = flat(fit.u), jax.jacfwd(flat)(fit.u)
        error = jnp.sqrt((slopes[:, :, None] * fit.cov * slopes[:, None, :]).sum((1, 2)))
        ends = jnp.stack([value - z * error, value + z * error])

    a, b = (x.reshape(shape) if kind == "plain_wald" else natural(x.reshape(shape)) for x in ends)
    centre = natural(target(fit.u))
    falling = (a > b) | (jnp.isnan(a) & (b < centre)) | (jnp.isnan(b) & (a > centre))
    low, high = (jnp.where(fit.status == Status.OK, jnp.where(falling, x, y), np.nan) for x, y in ((b, a), (a, b)))
    trouble = jnp.broadcast_to(trouble, ends.shape[1:]).reshape(shape)
    status = jnp.where(jnp.isnan(low) | jnp.isnan(high), trouble, Status.OK)
    return Interval(low, high, jnp.where(fit.status == Status.OK, status, fit.status).astype(np.int32), failed)
