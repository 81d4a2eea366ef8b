"""Cox and Snell's correction of the MLE's bias, with sample averages in place of expectations."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.estimators.classical.estimate import Estimate, Inputs, after, moved
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.solve.linalg import times
from jaxcensor.status import Status


def bias_corrected(problem: Problem, mle: Estimate, inputs: Inputs) -> Estimate:
    """Subtract b_r = V_rs V_tu (sum over rows of l_st l_u + L_stu / 2), in the family's own parameters.

    The bracket with V_tu is half the gradient of the sum over rows of V_tu (l_t l_u + l_tu). So no tensor
    of third derivatives is stored, and a regression costs rows times the square of the parameters.
    """
    model, zero = problem.model, jnp.zeros_like(mle.u)
    weight = 1.0 if problem.weight is None else problem.weight

    def slopes(x: Array, direction: Array) -> Array:
        return jax.jvp(lambda x: problem.row_logliks(moved(model, mle.u, x)), (x,), (direction,))[1]

    def term(x: Array, axis: Array, column: Array) -> Array:
        first, second = jax.jvp(lambda x: slopes(x, axis), (x,), (column,))
        return jnp.where(weight > 0, weight * (first * slopes(x, column) + second), 0).sum()

    axes = jnp.eye(len(zero), dtype=zero.dtype)
    bias = times(mle.cov, lax.map(lambda pair: jax.grad(term)(zero, *pair), (axes, mle.cov)).sum(0)) / 2
    u = moved(model, mle.u, -bias)
    status = jnp.where(jnp.isfinite(u).all(), Status.OK, Status.OVERCORRECTED)
    return after(mle, mle._replace(u=u, loglik=problem.loglik(u), status=status))
