"""Profile-likelihood intervals for any smooth functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, at_edge
from jaxcensor.estimators.classical.mle import attainable, attainable_by_groups
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.families.constraints import EDGE
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import positive_inverse, sandwich
from jaxcensor.numerics.solve.penalty import furthest_by_penalty
from jaxcensor.numerics.solve.ridge import Peak, furthest
from jaxcensor.status import Status

# In theta: near enough to an end of the range, and far enough from it for the likelihood to have a slope.
_INSIDE = 5.0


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
    chart, size, edges = problem.chart, problem.overview.size, at_edge(mle)
    theta = chart.to_theta(mle.u)
    top = problem.loglik(mle.u) if problem.model.precision == "single" else mle.loglik
    peak = Peak(theta, top, sandwich(jax.jacfwd(chart.to_theta)(mle.u), mle.cov), size)
    closed, groups = attainable(problem.model), attainable_by_groups(problem.model)

    def inwards(x: Array) -> Array:
        """Off the ends of the range; but where the maximum itself lies far out, no further in than that."""
        low, high = (jnp.where(edges, sign * _INSIDE, sign * jnp.maximum(_INSIDE, sign * theta)) for sign in (-1, 1))
        x = jnp.clip(x, jnp.where(closed[:, 0], low, -np.inf), jnp.where(closed[:, 1], high, np.inf))
        for name, side in groups.items():
            x = _groups_inwards(problem, x, name, side)
        return x

    def end(task: tuple[Array, Any]) -> tuple[Array, Array]:
        sign, item = task

        def g(x: Array) -> Array:
            return sign * target(chart.to_u(x), item)

        found, status, active = jnp.full_like(top, np.nan), jnp.int32(Status.PROFILE_FAILED), mle.status == Status.OK
        if not chart.ends:
            found, status, _ = furthest(problem.in_theta, g, peak, z, active & ~edges.any())
        if closed.any() or groups:
            again = active & (edges.any() | (status == Status.PROFILE_FAILED))
            other = furthest_by_penalty(problem.in_theta, g, (theta, top), inwards, size, z, again, bool(chart.ends))
            found, status = (jnp.where(again, a, b) for a, b in zip(other, (found, status), strict=True))
            # A parameter at an end of its range can go no further that way.
            found = jnp.where(again & (g(theta) >= EDGE) & (status == Status.OK), np.inf, found)
        elif problem.model.labelled:
            status = jnp.where(edges.any(), Status.UNSEEN_MODE, status)
        return sign * found, status

    count = len(jax.tree.leaves(items)[0])
    signs = np.repeat([-1.0, 1.0], count).astype(theta.dtype)
    ends, status = lanes.in_turn(end, (signs, jax.tree.map(lambda x: jnp.concatenate([x, x]), items)))
    # Every end is measured from the top, so none stands if that was not the top.
    beaten = (status == Status.HIGHER_LIKELIHOOD).any()
    status = jnp.where(beaten, Status.HIGHER_LIKELIHOOD, jnp.maximum(status[:count], status[count:]))
    return jnp.where(beaten, np.nan, ends.reshape(2, count)), status.astype(np.int32)


def _groups_inwards(problem: Problem, theta: Array, name: str, side: int) -> Array:
    """The coefficients that come nearest to bringing each row's value of this parameter off its end."""
    model, regression = problem.model, problem.model.regression
    assert regression is not None
    span, own = model.spans[regression.blocks.index(name)], [i for i, x in enumerate(model.free) if x == name]
    index = np.array([*own, *range(model.own + span.start, model.own + span.stop)])
    columns = jnp.hstack([jnp.ones((len(regression.basis), len(own)), theta.dtype), regression.basis[:, span]])
    weighted = columns.T if problem.weight is None else columns.T * problem.weight
    excess = side * jnp.maximum(side * columns @ theta[index] - _INSIDE, 0)
    return theta.at[index].add(-positive_inverse(weighted @ columns)[0] @ (weighted @ excess))


def loglik_grid(model: Model, sample: Sample, peak: Array, steps: Array) -> tuple[Array, Array]:
    """The steps are taken in the solver's coordinates, where the regions are close to ellipses."""
    problem = Problem.of(model, sample)
    chart = problem.chart
    grid = jax.vmap(jax.vmap(chart.to_u))(chart.to_theta(peak) + steps @ jax.jacfwd(chart.to_theta)(peak).T)
    return grid, jax.lax.map(jax.vmap(problem.loglik), grid)
