"""What the estimators that build on the MLE share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.estimate import Estimate, at_edge, masked
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.solve.linalg import diagonal, sandwich
from jaxcensor.status import Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Inputs:
    """What a method may read besides the likelihood and its MLE."""

    start: Any = None
    """A `u` for an iteration, with NaN where the method should choose."""
    expectation: Any = None
    """The design's: see `Model.expectation_for`."""
    constant: Any = None
    """A number that the design tells a closed form, such as the mean time of the inspections."""
    adaptive: bool = field(default=False, metadata={"static": True})
    """Whether a quadrature should adapt. That is slow, so it is kept for the data sets that were inexact without."""


def moved(model: Model, u: Array, step: Array) -> Array:
    """`u` after a straight move in the model's own parameters, whose first-order effect on `u` is `step`.

    It is not finite if the move leaves a parameter's range.
    """
    return jnp.stack([c.moved(u[i], step[i]) for i, c in enumerate(model.free.values())])


def relabelled(model: Model, estimate: Estimate) -> Estimate:
    """With the parameters in their reported order. A parameter without a variance takes that with it."""
    return relabelled_with(model, estimate, jnp.zeros_like(estimate.cov))[0]


def relabelled_with(model: Model, estimate: Estimate, derivatives: Array) -> tuple[Estimate, Array]:
    """The same, and so too for a matrix of derivatives of `u`."""
    if (relabel := model.relabel) is None:
        return estimate, derivatives
    slopes, u = jax.jacfwd(lambda u: (relabel(u),) * 2, has_aux=True)(estimate.u)
    unknown = ((slopes != 0) & jnp.isnan(diagonal(estimate.cov))).any(1)
    cov = sandwich(slopes, jnp.where(jnp.isnan(estimate.cov), 0, estimate.cov))
    return estimate._replace(u=u, cov=jnp.where(unknown | unknown[:, None], np.nan, cov)), slopes @ derivatives


def interior(mle: Estimate) -> Estimate:
    """The MLE, for a method that needs it to lie inside the range."""
    return masked(
        mle._replace(status=jnp.where(at_edge(mle).any(), Status.NEEDS_INTERIOR, mle.status).astype(np.int32))
    )


def after(mle: Estimate, result: Estimate) -> Estimate:
    """Another method's result, unless the sample has no MLE: then the cause is the MLE's."""
    return masked(
        result._replace(status=jnp.where(mle.status == Status.OK, result.status, mle.status).astype(np.int32))
    )


def at_the_maximum(mle: Estimate, result: Estimate) -> Estimate:
    """The result of a method whose limit should be the MLE. Any lower stationary point is a failure."""
    lower = (result.status == Status.OK) & ~(result.loglik >= mle.loglik - 1e-5 * (1 + 0.1 * abs(mle.loglik)))
    return after(mle, result._replace(status=jnp.where(lower, Status.NOT_THE_MAXIMUM, result.status)))
