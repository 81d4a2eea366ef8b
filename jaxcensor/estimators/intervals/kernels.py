"""Any kind of interval without resamples, and what the others need, as kernels."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.intervals.bootstrap import acceleration
from jaxcensor.estimators.intervals.question import Ends, Interval, Question
from jaxcensor.estimators.intervals.wald import standard_errors
from jaxcensor.estimators.methods import IntervalKind
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimands import Estimand, Unlinked
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status


def ends_of(
    likelihood: Likelihood,
    fit: Estimate,
    estimand: Estimand,
    level: Array,
    z: Array,
    inputs: Inputs,
    *,
    kind: IntervalKind,
) -> Ends:
    """On the estimand's link scale."""
    found = kind.kernel(Question(likelihood.model, estimand, level, z, fit, likelihood, inputs))
    return Ends(found.ends, jnp.broadcast_to(jnp.asarray(found.status, np.int32), len(estimand)))


def interval(kind: IntervalKind, asked: Question) -> Interval:
    """On the estimand's own scale."""
    asked = asked._replace(estimand=Unlinked(asked.estimand)) if kind.natural_scale else asked
    found, sound = kind.kernel(asked), asked.fit.status == Status.OK
    a, b = (jnp.where(sound, asked.estimand.naturals(asked.model, x), np.nan) for x in found.ends)
    low, high = (jnp.where(asked.estimand.falling, x, y) for x, y in ((b, a), (a, b)))
    told = jnp.isnan(low) | jnp.isnan(high) | (found.status == Status.LARGE_ADJUSTMENT)
    status = jnp.where(sound, jnp.where(told, found.status, Status.OK), asked.fit.status)
    return Interval(low, high, status.astype(np.int32))


def linked(u: Array, model: Model, estimand: Estimand) -> Array:
    return estimand.links(model, u)


def linked_errors(u: Array, cov: Array, model: Model, estimand: Estimand) -> Array:
    return standard_errors(jax.jacfwd(linked)(u, model, estimand), cov)


def skewness(likelihood: Likelihood, mle: Estimate, estimand: Estimand) -> Array:
    return acceleration(likelihood, mle, jax.jacfwd(linked)(mle.u, likelihood.model, estimand))
