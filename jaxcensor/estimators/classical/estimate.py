"""What every classical estimator returns, and what those that build on the MLE share."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.families.constraints import array_module
from jaxcensor.likelihood import labels
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.solve.linalg import diagonal, sandwich
from jaxcensor.status import Status

# In `u`, or for a coefficient in units of its column: a stand-in beyond this is for an infinity.
_FAR = 10.0


class Estimate(NamedTuple):
    """What every classical estimator returns. Unless the status is `OK`, the numbers are NaN.

    The arrays are JAX's in a kernel, and NumPy's on the host.
    """

    u: Any
    cov: Any
    """Of `u`."""
    loglik: Any
    status: Any
    steps: Any
    trace: Array | None = None
    """The log-likelihood at the start and after each round, for a method that keeps it."""


class Inputs(NamedTuple):
    """What a method may read besides the problem and its MLE."""

    sample: Sample
    start: Array | None = None
    """A `u` for an iteration, with NaN where the method should choose."""
    known: Any = None
    """What the design tells: the mean or upper limit of the inspection times, or its `Expectation`.

    For mean imputation it is True where the quadrature must adapt.
    """


def unchanged(problem: Problem, mle: Estimate, inputs: Inputs) -> Estimate:
    """The kernel of the method "mle"."""
    return mle


def masked(result: Estimate) -> Estimate:
    """NaN in place of the numbers of a failed estimate, or of those in a batch."""
    xp, ok = array_module(result.u), result.status == Status.OK
    u, cov, loglik = (
        xp.where(xp.reshape(ok, xp.shape(ok) + (1,) * (x.ndim - xp.ndim(ok))), x, np.nan) for x in result[:3]
    )
    return result._replace(u=u, cov=cov, loglik=loglik)


def moved(model: Model, u: Array, step: Array) -> Array:
    """`u` after a straight move in the family's own parameters, whose first-order effect on `u` is `step`.

    It is not finite if the move leaves a parameter's range.
    """
    return jnp.stack([c.moved(u[i], step[i]) for i, c in enumerate(model.free.values())])


def relabelled(model: Model, estimate: Estimate) -> Estimate:
    """With a blend's components in their order. A parameter without a variance takes that with it."""
    return relabelled_with(model, estimate, jnp.zeros_like(estimate.cov))[0]


def relabelled_with(model: Model, estimate: Estimate, derivatives: Array) -> tuple[Estimate, Array]:
    """The same, and so too for a matrix of derivatives of `u`."""
    if not labels.twins(model):
        return estimate, derivatives
    slopes, u = jax.jacfwd(lambda u: (labels.in_order(model, u),) * 2, has_aux=True)(estimate.u)
    unknown = ((slopes != 0) & jnp.isnan(diagonal(estimate.cov))).any(1)
    cov = sandwich(slopes, jnp.where(jnp.isnan(estimate.cov), 0, estimate.cov))
    return estimate._replace(u=u, cov=jnp.where(unknown | unknown[:, None], np.nan, cov)), slopes @ derivatives


def shown(model: Model, u: Any, cov: Any) -> Any:
    """`u` as it is reported. For a group at an edge or a mode without hazard, `u` itself has finite stand-ins.

    Those parameters have no variance. Each is infinite, or NaN if any value would do.
    """
    if cov is None or not (model.ancillary or model.labelled):
        return u
    xp, unknown = array_module(u), cov.diagonal(0, -2, -1) != cov.diagonal(0, -2, -1)
    idle = (
        unknown & ~unknown.all(-1, keepdims=True) & np.array([x not in model.family.graphs.support for x in model.free])
    )
    sizes = xp.ones(model.own, u.dtype)
    if model.regression is not None:
        sizes = xp.concatenate([sizes, xp.maximum(xp.linalg.norm(model.regression.factor, axis=0), 1).astype(u.dtype)])
    return xp.where(idle, xp.where(abs(u) * sizes > _FAR, xp.copysign(np.inf, u), np.nan), u)


def at_edge(estimate: Estimate) -> Any:
    """Whether each parameter lies at an end of its range. It then has no variance."""
    variance = estimate.cov.diagonal(0, -2, -1)
    return (variance != variance) & (estimate.status == Status.OK)[..., None]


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
