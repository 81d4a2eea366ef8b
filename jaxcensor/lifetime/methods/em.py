"""The EM algorithm for censored lifetimes, for any family.

The E-step spreads each censored row over quadrature nodes of its conditional distribution, and the M-step
maximises the likelihood of that completed sample. Under truncation the density is f(t) over the chance of being seen.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.classical.estimate import Inputs, at_the_maximum
from jaxcensor.estimators.classical.mle import start_of
from jaxcensor.lifetime.likelihood.censored import Censored
from jaxcensor.lifetime.likelihood.chart import DataChart
from jaxcensor.lifetime.likelihood.rows import Row
from jaxcensor.lifetime.methods.completion import (
    completed,
    conditional_quantiles,
    row_weights,
    tanh_sinh,
)
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import positive_inverse, sandwich, times
from jaxcensor.numerics.solve.newton import Solution, maximise
from jaxcensor.status import Status

MAX_ROUNDS, _PLAIN_ROUNDS = 200, 2
_RUNNING, _LAST = -1, -2


class _State(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    cov: Array
    radius: Array
    """The longest extrapolation to try."""
    trace: Array
    status: Array
    rounds: Array


def expectation(likelihood: Censored, u: Array) -> Censored:
    """The E-step: a likelihood whose log-likelihood is, up to a constant, the sum over rows of E[log f(T) | row, u]."""
    v, rest, slopes = tanh_sinh(np.arange(-9, 10) / 3)
    weights = slopes / slopes.sum()
    seen, own = likelihood.overview, [u[i] for i in range(likelihood.model.own)]
    # Some units never fail under a cure model. They stay censored, at a time far beyond the data.
    horizon = seen.last + 20 * jnp.maximum(seen.spread, 0.25)

    def one(item: tuple[Row, Array | None, Array, Array | None]) -> tuple[Array, Array]:
        row, predictor, count, cause = item
        curve = likelihood.model.curve_at(own, predictor, u.dtype)
        alive = jnp.exp(jnp.exp(curve.log_cumhaz(row.lower)) - jnp.exp(curve.log_cumhaz(horizon)))
        lasts = row.right & (alive > 1e-12)
        alive = jnp.where(lasts, alive, 0)
        closed = row._replace(upper=jnp.where(lasts, horizon, row.upper), right=row.right & ~lasts)
        y = jnp.append(conditional_quantiles(curve, closed, v, rest), closed.upper)
        share = jnp.append((1 - alive) * weights, alive)
        if cause is not None:
            own_share = jnp.exp(jax.vmap(curve.log_shares)(y))[:, jnp.maximum(cause - 1, 0).astype(int)]
            share *= jnp.where(cause > 0, jnp.nan_to_num(own_share) + 1e-300, 1)
            share /= share.sum()
        return jnp.where(jnp.isfinite(y), y, row.upper), jnp.where(jnp.isfinite(y), count * share, 0)

    y, weight = jax.vmap(one)(
        (likelihood.rows.flagged(), likelihood.predictors(u), row_weights(likelihood), likelihood.rows.cause)
    )
    return completed(likelihood, y, weight, np.arange(len(v) + 1) == len(v))


def maximisation(likelihood: Censored, chart: DataChart, theta: Array, score: Array, active: Array) -> Solution:
    """One EM step from `theta`, where the observed log-likelihood has the gradient `score`.

    By Fisher's identity the expected log-likelihood has that gradient too, so the difference is the
    quadrature's error. Taking it out keeps the fixed point at the MLE however much information is missing.
    """
    expected = expectation(likelihood, chart.to_u(theta))
    error = expected.in_theta(theta, order=1)[1] - score

    def derivatives(x: Array) -> list[Array]:
        value, gradient, hessian = expected.in_theta(x)
        return [value - (error * (x - theta)).sum(), gradient - error, hessian]

    return maximise(derivatives, theta, likelihood.overview.units, tolerance=1e-3, most_steps=30, active=active)


def em(likelihood: Censored, mle: Estimate, inputs: Inputs) -> Estimate:
    """The estimate with its trace, which ends in NaN.

    EM crawls where most of the information is missing. So after two rounds each step is also extrapolated
    by Louis's formula, and the extrapolation is kept only if its likelihood beats the EM step's.
    """
    chart, size = likelihood.chart, likelihood.overview.size
    starts = start_of(likelihood, inputs.start), start_of(likelihood, None)

    def evaluate(theta: Array) -> list[Array]:
        value, gradient, hessian = likelihood.in_theta(theta)
        return [jnp.where(jnp.isfinite(value + gradient.sum() + hessian.sum()), value, -np.inf), gradient, hessian]

    def step(old: _State) -> _State:
        # Round 0 only evaluates the start, and the last pass only the limit, so that `evaluate` compiles once.
        opening, closing = old.rounds < 0, old.status == _LAST
        stepping = ~opening & (old.status == _RUNNING)
        found = maximisation(likelihood, chart, old.theta, old.gradient, stepping)
        leap = old.theta + times(old.cov, times(positive_inverse(found.cov)[0], found.x - old.theta)) - found.x
        further = found.x + leap * jnp.minimum(1, old.radius / abs(leap).max())
        limit = old.theta + times(old.cov, old.gradient)
        tried = jnp.stack(
            [
                jnp.where(opening, starts[0], jnp.where(closing, limit, found.x)),
                jnp.where(opening, starts[1], further),
            ]
        )
        values, gradients, hessians = lanes.in_turn(evaluate, tried)
        extrapolating = stepping & (old.rounds >= _PLAIN_ROUNDS)
        second = jnp.where(opening, values[0] == -np.inf, extrapolating & (values[1] > values[0]))
        theta, value, gradient, hessian = (jnp.where(second, x[1], x[0]) for x in (tried, values, gradients, hessians))
        cov, concave = positive_inverse(-hessian)
        remaining = times(cov, gradient)
        # Beyond this the gain is lost in the rounding of the log-likelihood.
        arrived = concave & ((gradient * remaining).sum() <= 1e-11 * (abs(value) + size))
        moved = jax.tree.map(
            lambda a, b: jnp.where(closing | (value >= old.value), a, b), (theta, value, gradient, cov), old[:4]
        )
        length = jnp.fmin(old.radius, abs(leap).max())
        radius = jnp.where(
            extrapolating, jnp.where(second, jnp.maximum(old.radius, 2 * length), length / 4), old.radius
        )
        rounds = old.rounds + ~closing
        status = jnp.select(
            [~stepping & (value == -np.inf), closing, arrived & (value >= old.value), rounds >= MAX_ROUNDS],
            [Status.NOT_FINITE, Status.OK, _LAST, Status.DIVERGED],
            _RUNNING,
        )
        trace = jnp.where((np.arange(MAX_ROUNDS + 1) == rounds) & ~closing, moved[1], old.trace)
        return _State(moved[0], moved[1], moved[2], moved[3], radius, trace, status.astype(np.int32), rounds)

    first = _State(
        theta=starts[0],
        value=jnp.full_like(mle.loglik, -np.inf),
        gradient=jnp.zeros_like(mle.u),
        cov=jnp.zeros_like(mle.cov),
        radius=jnp.ones_like(mle.loglik),
        trace=jnp.full(MAX_ROUNDS + 1, np.nan, mle.u.dtype),
        status=jnp.where(mle.status == Status.OK, _RUNNING, mle.status).astype(np.int32),
        rounds=jnp.int32(-1),
    )
    last = lax.while_loop(lambda s: s.status < 0, step, first)
    cov = sandwich(jax.jacfwd(chart.to_u)(last.theta), last.cov)
    result = Estimate(chart.to_u(last.theta), cov, last.value, last.status, jnp.maximum(last.rounds, 0), last.trace)
    return at_the_maximum(mle, result)
