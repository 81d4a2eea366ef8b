"""Cox and Snell's correction of the MLE's bias, with a design's expectations or else the sample's averages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.estimators.classical.estimate import Inputs, after, moved
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.sums import ScoredTerms, sums_for
from jaxcensor.numerics.solve.linalg import diagonal, positive_inverse, times
from jaxcensor.numerics.solve.quadrature import ACCURACY
from jaxcensor.status import Status


def bias_corrected(likelihood: Likelihood, mle: Estimate, inputs: Inputs) -> Estimate:
    """Subtract b_r = V_rs V_tu (E[L_st L_u] + E[L_stu] / 2), in the model's own parameters (Cox and Snell 1968).

    The bracket with V_tu is the gradient of a sum over rows. So no tensor of third derivatives is stored, and a
    regression costs rows times the square of the parameters.
    """
    model, zero, sums = (
        likelihood.model,
        jnp.zeros_like(mle.u),
        sums_for(likelihood, mle.u, inputs.expectation, inputs.adaptive),
    )
    cov, axes = mle.cov if inputs.expectation is None else positive_inverse(sums.information)[0], jnp.eye(len(zero))

    gradient: Callable[..., Any] = jax.grad if model.reversible else jax.jacfwd

    def bracket(rows: ScoredTerms) -> Array:
        def slopes(x: Array, direction: Array) -> Array:
            return jax.jvp(lambda x: rows.logliks(moved(model, mle.u, x)), (x,), (direction,))[1]

        def term(x: Array, axis: Array, column: Array) -> Array:
            first, second = jax.jvp(lambda x: slopes(x, axis), (x,), (column,))
            return (first * (rows.influence * column).sum(1) + rows.weight * second / 2).sum()

        return lax.map(lambda pair: gradient(term)(zero, *pair), (axes.astype(zero.dtype), cov)).sum(0)

    bias, error = (times(cov, x) for x in sums.with_error(bracket, zero))
    u = moved(model, mle.u, -bias)
    inexact = sums.inexact | (abs(error) > ACCURACY * jnp.maximum(abs(bias), jnp.sqrt(diagonal(cov)) / 10)).any()
    status = jnp.where(jnp.isfinite(u).all(), Status.OK, Status.OVERCORRECTED)
    status = jnp.where(inexact, Status.INEXACT_INTEGRAL, status)
    return after(mle, mle._replace(u=u, loglik=likelihood.loglik(u), status=status))
