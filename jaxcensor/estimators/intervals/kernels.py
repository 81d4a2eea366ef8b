"""Every kind of interval by name, as a pure function of one sample.

An interval is two-sided; an end at level 2L - 1 is the one-sided bound at level L.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate
from jaxcensor.estimators.intervals.bootstrap import acceleration
from jaxcensor.estimators.intervals.profile import profile_ends
from jaxcensor.estimators.intervals.question import Interval, Question
from jaxcensor.estimators.intervals.rstar import rstar_ends
from jaxcensor.estimators.intervals.wald import standard_errors
from jaxcensor.estimators.methods import INTERVALS
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.likelihood.quantities import Quantity
from jaxcensor.numerics.calculus.lanes import over_points
from jaxcensor.status import Status


def interval(name: str, asked: Question, natural: Callable[[Array], Array] = lambda x: x) -> Interval:
    """The interval for `natural(target(u))`, where `natural` is monotone in each element."""
    kind = INTERVALS[name]
    fit = asked.mle if kind.about_mle else asked.fit
    target = (lambda u: natural(asked.target(u))) if kind.natural_scale else asked.target
    found = kind.kernel(asked._replace(fit=fit, target=target))
    a, b = (x if kind.natural_scale else natural(x) for x in found.ends)
    centre = natural(asked.target(fit.u))
    falling = (a > b) | (jnp.isnan(a) & (b < centre)) | (jnp.isnan(b) & (a > centre))
    low, high = (jnp.where(fit.status == Status.OK, jnp.where(falling, x, y), np.nan) for x, y in ((b, a), (a, b)))
    told = jnp.isnan(low) | jnp.isnan(high) | (found.trouble == Status.LARGE_ADJUSTMENT)
    status = jnp.where(told, found.trouble, Status.OK)
    status = jnp.where(fit.status == Status.OK, status, fit.status)
    return Interval(low, high, status.astype(np.int32))


def _target(model: Model, quantity: Quantity | None, u: Array, item: Any) -> Array:
    """One element of `u`, or a quantity at (time or probability, covariates) on its link scale."""
    if quantity is None:
        return jnp.where(jnp.arange(len(u)) == item, u, 0).sum()
    return quantity.link(model.curve(u, item[1]), item[0])


def linked(u: Array, model: Model, items: Any, quantity: Quantity | None) -> Array:
    return over_points(lambda item: _target(model, quantity, u, item), items)


def linked_errors(u: Array, cov: Array, model: Model, items: Any, quantity: Quantity | None) -> Array:
    return standard_errors(jax.jacfwd(linked)(u, model, items, quantity), cov)


def of_profile(model: Model, sample: Sample, mle: Estimate, items: Any, z: Array, quantity: Quantity | None) -> Any:
    return profile_ends(Problem.of(model, sample), mle, lambda u, item: _target(model, quantity, u, item), items, z)


def of_rstar(
    model: Model, sample: Sample, mle: Estimate, items: Any, z: Array, expectation: Any, quantity: Quantity | None
) -> Any:
    problem = Problem.of(model, sample)
    return rstar_ends(problem, mle, lambda u, item: _target(model, quantity, u, item), items, z, expectation)


def skewness(model: Model, sample: Sample, mle: Estimate, items: Any, quantity: Quantity | None) -> Array:
    return acceleration(Problem.of(model, sample), mle, jax.jacfwd(linked)(mle.u, model, items, quantity))
