"""The textbook Newton-Raphson iteration: undamped, in the model's own parameters. A baseline that may fail."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.classical.estimate import Inputs, at_the_maximum, moved
from jaxcensor.estimators.classical.mle import start_of
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics.solve.linalg import diagonal, positive_inverse
from jaxcensor.status import Status

_MAX_STEPS = 100
_RUNNING = -1


def newton_raphson(likelihood: Likelihood, mle: Estimate, inputs: Inputs) -> Estimate:
    """Iterate from the user's start, or from the solver's own start, until a step is a negligible part of an error."""
    chart, zero = likelihood.chart, jnp.zeros_like(mle.u)
    tolerance = 1e-7 * jnp.sqrt(diagonal(mle.cov))

    def step(old: Estimate) -> Estimate:
        value, gradient, hessian = likelihood.derivatives(zero, lambda x: moved(likelihood.model, old.u, x))
        move = _solve(-hessian, gradient)
        u = moved(likelihood.model, old.u, move)
        cov, concave = positive_inverse(-hessian)
        stationary = (abs(move) <= tolerance).all()
        status = jnp.select(
            [
                ~jnp.isfinite(move).all(),
                ~jnp.isfinite(u).all(),
                stationary & concave,
                stationary,
                old.steps + 1 >= _MAX_STEPS,
            ],
            [Status.DIVERGED, Status.LEFT_RANGE, Status.OK, Status.NOT_THE_MAXIMUM, Status.DIVERGED],
            _RUNNING,
        )
        return Estimate(u, cov, value, status.astype(np.int32), old.steps + 1)

    status = jnp.where(mle.status == Status.OK, _RUNNING, mle.status).astype(np.int32)
    first = mle._replace(u=chart.to_u(start_of(likelihood, inputs.start)), status=status, steps=jnp.int32(0))
    return at_the_maximum(mle, lax.while_loop(lambda s: s.status == _RUNNING, step, first))


def _solve(matrix: Array, vector: Array) -> Array:
    """The matrix may be indefinite. Cramer's rule spares two-parameter batches a LAPACK call per sample."""
    if len(vector) != 2:
        return jnp.linalg.solve(matrix, vector)
    (a, b), (_, d) = matrix
    return jnp.stack([d * vector[0] - b * vector[1], a * vector[1] - b * vector[0]]) / (a * d - b * b)
