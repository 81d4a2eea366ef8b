"""What the methods that build on the MLE share."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.classical.maximum import Estimate, masked
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status


def moved(model: Model, u: Array, step: Array) -> Array:
    """`u` after a straight move in the family's own parameters, whose first-order effect on `u` is `step`.

    It is not finite if the move leaves a parameter's range.
    """
    changes = []
    for i, c in enumerate(model.free.values()):
        if c.low == -np.inf:
            changes.append(step[i])
        elif c.high == np.inf:
            changes.append(jnp.log1p(step[i]))
        else:
            changes.append(jnp.log1p(c.natural(-u[i]) * step[i]) - jnp.log1p(-c.natural(u[i]) * step[i]))
    return u + jnp.stack(changes)


def after(mle: Estimate, result: Estimate) -> Estimate:
    """Another method's result, unless the sample has no MLE: then the cause is the MLE's."""
    return masked(
        result._replace(status=jnp.where(mle.status == Status.OK, result.status, mle.status).astype(np.int32))
    )


def at_the_maximum(mle: Estimate, result: Estimate) -> Estimate:
    """The result of a method whose limit should be the MLE. Any lower stationary point is a failure."""
    lower = (result.status == Status.OK) & ~(result.loglik >= mle.loglik - 1e-5 * (1 + 0.1 * abs(mle.loglik)))
    return after(mle, result._replace(status=jnp.where(lower, Status.NOT_THE_MAXIMUM, result.status)))
