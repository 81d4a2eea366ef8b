"""Chaurasia and Kundu's pseudo-likelihood algorithm. They call it EM, but it is not, and it is biased."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.classical.estimate import Inputs, after
from jaxcensor.lifetime.likelihood.censored import Censored
from jaxcensor.lifetime.likelihood.rows import Row
from jaxcensor.lifetime.methods.completion import (
    completed,
    conditional_quantiles,
    row_weights,
    tanh_sinh,
)
from jaxcensor.likelihood.constraints import array_module
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics.solve.newton import maximise
from jaxcensor.numerics.solve.quadrature import ACCURACY, checked_integrals
from jaxcensor.status import Status

_MAX_ROUNDS, _TOLERANCE = 500, 1e-6
_RUNNING = -1
# Of the tanh-sinh variable. A power tail holds much of its mean where little of its probability is, so the last
# node has 1 - v = 1e-197.
_RANGE = (-3, 17 / 3)


class _State(NamedTuple):
    theta: Array
    status: Array
    rounds: Array


def log_means(likelihood: Censored, u: Array, adaptive: bool, offset: Any = 0.0) -> Array:
    """log E[T | row] for every row; inf where a tail is too heavy to have a mean.

    Unless it is `adaptive` it takes even steps, whose error shows when they are moved by an `offset` of a half.
    """
    own, (first, last) = [u[i] for i in range(likelihood.model.own)], _RANGE

    def one(pair: tuple[Row, Array | None]) -> Array:
        row, curve = pair[0], likelihood.model.curve_at(own, pair[1], u.dtype)

        def terms(t: Any) -> Array:
            v, rest, slope = tanh_sinh(t.ravel())
            y = conditional_quantiles(curve, row, v, rest)
            return jnp.exp(y - row.upper + array_module(slope).log(slope)).reshape(t.shape)

        even = terms((np.arange(3 * first, round(3 * last) + 1) - offset) / 3)
        total = jnp.dot(np.full(len(even), 1 / 3), even)
        finite = even[-1] < 3e-6 * total
        if adaptive:
            span = last - first
            (total,) = checked_integrals(lambda x: [span * terms(first + span * x)], jnp.zeros(1, u.dtype), cells=2)
        return jnp.where(finite, row.upper + jnp.log(total), np.inf)

    found = jax.vmap(one)((rows := likelihood.rows.flagged(), likelihood.predictors(u)))
    return jnp.where(rows.point, rows.lower, found)


def mean_imputation(likelihood: Censored, mle: Estimate, inputs: Inputs) -> Estimate:
    """Replace each censored row by its conditional mean, fit the completed sample, and repeat.

    The covariance is the MLE's: the completed sample's would count imputed times as observed.
    """
    chart, weight, start = likelihood.chart, row_weights(likelihood), inputs.start
    adaptive = inputs.adaptive

    def step(state: _State) -> _State:
        theta, status, rounds = state
        y = jnp.where(weight > 0, log_means(likelihood, chart.to_u(theta), adaptive), likelihood.overview.centre)
        finite = jnp.isfinite(y).all()
        filled = completed(likelihood, y[:, None], weight[:, None])
        fit = maximise(
            filled.in_theta,
            theta,
            likelihood.overview.units,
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
    means = lax.map(lambda offset: log_means(likelihood, u, adaptive, offset), jnp.array([0.0, 0.5][: 2 - adaptive]))
    errors = jnp.where((weight > 0) & (means[0] != np.inf), abs(means[0] - means[-1]), 0)
    inexact = (mle.status == Status.OK) & ~(errors.max() <= ACCURACY) & jnp.isfinite(u).all()
    status = jnp.where(inexact, Status.INEXACT_INTEGRAL, status)
    return after(mle, Estimate(u, mle.cov, likelihood.loglik(u), status, rounds))
