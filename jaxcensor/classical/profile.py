"""Profile-likelihood intervals for any smooth functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.classical.maximum import Estimate
from jaxcensor.likelihood import lanes
from jaxcensor.likelihood.chart import chart_of
from jaxcensor.likelihood.problem import Problem
from jaxcensor.solve.linalg import sandwich
from jaxcensor.solve.ridge import Peak, furthest
from jaxcensor.status import Status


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
