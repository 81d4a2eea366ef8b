"""Profile-likelihood intervals for any smooth functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.chart import chart_of
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import sandwich
from jaxcensor.numerics.solve.ridge import Peak, furthest
from jaxcensor.status import Status


def profile(asked: Question) -> Ends:
    """The values of the target that the likelihood-ratio test does not reject."""
    indices = jnp.arange(len(jax.eval_shape(asked.target, asked.mle.u)))
    return Ends(*profile_ends(asked.problem, asked.mle, lambda u, i: asked.target(u)[i], indices, asked.z))


def profile_ends(
    problem: Problem, mle: Estimate, target: Callable[[Array, Any], Array], items: Any, z: Array
) -> tuple[Array, Array]:
    """For each item, the least and greatest `target(u, item)` whose log-likelihood is within z^2/2 of the top.

    Gives the ends, (2, items), and each item's status. An end is infinite if it does not exist and NaN if
    it was not found.
    """
    chart = chart_of(problem)
    theta = chart.to_theta(mle.u)
    top = problem.loglik(mle.u) if problem.model.precision == "single" else mle.loglik
    peak = Peak(theta, top, sandwich(jax.jacfwd(chart.to_theta)(mle.u), mle.cov), problem.overview.size)

    def end(task: tuple[Array, Any]) -> tuple[Array, Array]:
        sign, item = task
        found, status = furthest(
            lambda x: problem.derivatives(x, chart.to_u),
            lambda x: sign * target(chart.to_u(x), item),
            peak,
            z,
            mle.status == Status.OK,
        )
        return sign * found, status

    count = len(jax.tree.leaves(items)[0])
    signs = np.repeat([-1.0, 1.0], count).astype(theta.dtype)
    ends, status = lanes.in_turn(end, (signs, jax.tree.map(lambda x: jnp.concatenate([x, x]), items)))
    # Every end is measured from the top, so none stands if that was not the top.
    beaten = (status == Status.HIGHER_LIKELIHOOD).any()
    status = jnp.where(beaten, Status.HIGHER_LIKELIHOOD, jnp.maximum(status[:count], status[count:]))
    return jnp.where(beaten, np.nan, ends.reshape(2, count)), status.astype(np.int32)


def loglik_grid(model: Model, sample: Sample, peak: Array, steps: Array) -> tuple[Array, Array]:
    """The steps are taken in the solver's coordinates, where the regions are close to ellipses."""
    problem = Problem.of(model, sample)
    chart = chart_of(problem)
    grid = jax.vmap(jax.vmap(chart.to_u))(chart.to_theta(peak) + steps @ jax.jacfwd(chart.to_theta)(peak).T)
    return grid, jax.lax.map(jax.vmap(problem.loglik), grid)
