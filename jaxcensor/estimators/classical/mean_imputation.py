"""Chaurasia and Kundu's pseudo-likelihood algorithm. They call it EM, but it is not, and it is biased."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.classical.completion import (
    completed,
    conditional_quantiles,
    row_weights,
    tanh_sinh,
)
from jaxcensor.estimators.classical.estimate import Estimate, Inputs, after
from jaxcensor.likelihood.problem import Problem
from jaxcensor.likelihood.rows import Row
from jaxcensor.numerics.solve.newton import maximise
from jaxcensor.numerics.special import arrays as el
from jaxcensor.status import Status

_MAX_ROUNDS, _TOLERANCE = 500, 1e-6
_RUNNING = -1


class _State(NamedTuple):
    theta: Array
    status: Array
    rounds: Array


def log_means(problem: Problem, u: Array) -> Array:
    """log E[T | row] for every row; inf where a tail is too heavy to have a mean."""
    # A power tail holds much of its mean where little of its probability is: the last node has 1 - v = 1e-197.
    v, rest, weights = tanh_sinh(17)
    own = [u[i] for i in range(problem.model.own)]

    def one(pair: tuple[Row, Array | None]) -> Array:
        row, predictor = pair
        y = conditional_quantiles(problem.model.curve_at(own, predictor, u.dtype), row, v, rest)
        terms = jnp.exp(y - row.upper + np.log(weights))
        total = jnp.dot(np.ones(len(v)), terms)
        return jnp.where(terms[-1] < 1e-6 * total, row.upper + el.log(total), np.inf)

    return jax.vmap(one)((problem.rows.flagged(), problem.predictors(u)))


def mean_imputation(problem: Problem, mle: Estimate, inputs: Inputs) -> Estimate:
    """Replace each censored row by its conditional mean, fit the completed sample, and repeat.

    The covariance is the MLE's: the completed sample's would count imputed times as observed.
    """
    chart, weight, start = problem.chart, row_weights(problem), inputs.start

    def step(state: _State) -> _State:
        theta, status, rounds = state
        y = jnp.where(weight > 0, log_means(problem, chart.to_u(theta)), problem.overview.centre)
        finite = jnp.isfinite(y).all()
        filled = completed(problem, y[:, None], weight[:, None])
        fit = maximise(
            filled.in_theta,
            theta,
            problem.overview.units,
            tolerance=1e-5,
            active=finite & (status == _RUNNING),
        )
        status = jnp.select(
            [~finite, fit.status != Status.OK, abs(fit.x - theta).max() <= _TOLERANCE, rounds + 1 >= _MAX_ROUNDS],
            [Status.NO_MEAN, Status.DIVERGED, Status.OK, Status.DIVERGED],
            _RUNNING,
        )
        return _State(fit.x, status.astype(np.int32), rounds + 1)

    u = mle.u if start is None else jnp.where(jnp.isnan(start), mle.u, start)
    status = jnp.where(mle.status == Status.OK, _RUNNING, mle.status).astype(np.int32)
    first = _State(chart.to_theta(u), status, jnp.int32(0))
    theta, status, rounds = lax.while_loop(lambda s: s.status == _RUNNING, step, first)
    u = chart.to_u(theta)
    return after(mle, Estimate(u, mle.cov, problem.loglik(u), status, rounds))
