"""Profile-likelihood intervals for any smooth functions of the parameters."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.constraints import EDGE
from jaxcensor.likelihood.estimate import at_edge
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import sandwich
from jaxcensor.numerics.solve.penalty import furthest_by_penalty
from jaxcensor.numerics.solve.ridge import Summit, furthest
from jaxcensor.status import Status

# In theta: near enough to an end of the range, and far enough from it for the likelihood to have a slope.
_INSIDE = 5.0


def profile(asked: Question) -> Ends:
    """The least and greatest value of each target whose log-likelihood is within z^2/2 of the top.

    Those are the values that the likelihood-ratio test does not reject. An end is infinite if it does not exist.
    """
    likelihood, mle, z, count = asked.likelihood, asked.fit, asked.z, len(asked.estimand)
    chart, size, edges = likelihood.chart, likelihood.size, at_edge(mle)
    theta = chart.to_theta(mle.u)
    top = likelihood.loglik(mle.u) if likelihood.execution.precision == "single" else mle.loglik
    peak = Summit(theta, top, sandwich(jax.jacfwd(chart.to_theta)(mle.u), mle.cov), size)
    closed, groups = asked.model.attainable, asked.model.has_joint_edges

    cornered = jnp.asarray(likelihood.at_corner(mle.u, edges))

    def inwards(x: Array) -> Array:
        """Off the ends of the range; but where the maximum itself lies far out, no further in than that."""
        low, high = (jnp.where(edges, sign * _INSIDE, sign * jnp.maximum(_INSIDE, sign * theta)) for sign in (-1, 1))
        x = jnp.clip(x, jnp.where(closed[:, 0], low, -np.inf), jnp.where(closed[:, 1], high, np.inf))
        return likelihood.off_joint_edges(x, _INSIDE)

    def end(task: tuple[Array, Array]) -> tuple[Array, Array]:
        sign, item = task

        def g(x: Array) -> Array:
            return sign * asked.one_target(chart.to_u(x), item)

        found, status, active = jnp.full_like(top, np.nan), jnp.int32(Status.PROFILE_FAILED), mle.status == Status.OK
        if not chart.ends:
            found, status, _ = furthest(likelihood.in_theta, g, peak, z, active & ~edges.any())
        if closed.any() or groups:
            again = active & (edges.any() | (status == Status.PROFILE_FAILED)) & ~cornered
            other = furthest_by_penalty(likelihood.in_theta, g, (theta, top), inwards, size, z, again, bool(chart.ends))
            found, status = (jnp.where(again, a, b) for a, b in zip(other, (found, status), strict=True))
            # A parameter at an end of its range can go no further that way.
            found = jnp.where(again & (g(theta) >= EDGE) & (status == Status.OK), np.inf, found)
        else:
            status = jnp.where(edges.any(), likelihood.without_profile, status)
        return jnp.where(cornered, np.nan, sign * found), jnp.where(cornered, Status.PROFILE_FAILED, status)

    ends, status = lanes.in_turn(end, asked.sides)
    # Every end is measured from the top, so none stands if that was not the top.
    beaten = (status == Status.HIGHER_LIKELIHOOD).any()
    status = jnp.where(beaten, Status.HIGHER_LIKELIHOOD, jnp.maximum(status[:count], status[count:]))
    return Ends(jnp.where(beaten, np.nan, ends.reshape(2, count)), status.astype(np.int32))


def loglik_grid(likelihood: Likelihood, peak: Array, steps: Array) -> tuple[Array, Array]:
    """The steps are taken in the solver's coordinates, where the regions are close to ellipses."""
    chart = likelihood.chart
    grid = jax.vmap(jax.vmap(chart.to_u))(chart.to_theta(peak) + steps @ jax.jacfwd(chart.to_theta)(peak).T)
    return grid, jax.lax.map(jax.vmap(likelihood.loglik), grid)
