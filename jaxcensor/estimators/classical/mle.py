"""The maximum likelihood estimator of one sample: a climb from one start, and what it found."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import relabelled_with
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.constraints import EDGE
from jaxcensor.likelihood.estimate import Course, End, Estimate, masked
from jaxcensor.numerics.solve import newton
from jaxcensor.numerics.solve.linalg import diagonal, sandwich
from jaxcensor.numerics.solve.newton import RUNNING, Climb
from jaxcensor.numerics.solve.rounds import Round
from jaxcensor.status import Status

# After a short cut, a last step this short confirms the maximum.
_CONFIRMED = 1e-6
# In theta: as near as a parameter that the data bound comes to that bound.
_TOUCHING = 30.0


def climb(*arguments: Any) -> tuple[Array, Array, End]:
    """`climb_with_course` for a batch, whose failures are not put into words."""
    state, running, end = climb_with_course(*arguments)
    return state, running, end._replace(course=None)


def climb_with_course(
    likelihood: Likelihood, anchor: object, start: Array, held: Array | None, most_steps: Array, turn: Round
) -> tuple[Array, Array, End]:
    """One round of a climb: its state, whether it is still running, and its end if it is not.

    `start` is a `u` to begin at, with NaN where the anchor should choose. `held` is as in `newton.holding`.
    """
    precision, active = likelihood.execution.precision, ~likelihood.hopeless
    climbed = likelihood.in_float32() if precision == "single" else likelihood
    theta = start_of(likelihood, start, anchor, turn.fresh)
    tolerance: Array | float | None = likelihood.tolerance
    if precision == "mixed":
        theta = likelihood.approach(theta, active & turn.fresh)
        tolerance = _CONFIRMED if tolerance is None else jnp.maximum(tolerance, _CONFIRMED)
    derivatives = climbed.in_theta if held is None else newton.holding(climbed.in_theta, held)
    last = newton.climb(derivatives, theta.astype(climbed.dtype), likelihood.size, tolerance, most_steps, active, turn)
    last = Climb(*(x.astype(turn.state.dtype) for x in last))
    # A direction that is held has a stand-in variance of 1.
    ended = last if held is None or held.ndim == 1 else last._replace(cov=last.cov - (1 - 1e-14) * held)
    return last.packed(), last.status == RUNNING, finish(likelihood, ended)


def climbed_from(likelihood: Likelihood, theta: Array) -> Estimate:
    """The end of one whole climb, for use inside another kernel."""
    last = newton.climb(likelihood.in_theta, theta, likelihood.size, likelihood.tolerance, active=~likelihood.hopeless)
    return finish(likelihood, last).estimate


def maximum(likelihood: Likelihood, start: Array | None = None) -> Estimate:
    """The MLE from one start."""
    return masked(climbed_from(likelihood, start_of(likelihood, start)))


def only_maximum(likelihood: Likelihood, start: Array | None) -> Array:
    """`maximum` as a kernel, with its fields in one vector, since each array takes time to fetch."""
    return jnp.concatenate([jnp.ravel(x) for x in maximum(likelihood, start)[:5]])


def start_of(likelihood: Likelihood, start: Array | None, anchor: object = None, wanted: Array | bool = True) -> Array:
    """The theta to begin at: the user's `u` where that is not NaN, else the anchor's."""
    if start is None:
        return likelihood.start(anchor, wanted)
    chart, own = likelihood.chart, likelihood.start(anchor, wanted & jnp.isnan(start).any())
    return jnp.where(jnp.isnan(start).all(), own, chart.to_theta(jnp.where(jnp.isnan(start), chart.to_u(own), start)))


def finish(likelihood: Likelihood, last: Climb) -> End:
    """A climb in theta as an `End`, a failure being put down to the data where they explain it."""
    chart, free = likelihood.chart, likelihood.model.free
    found, edges = _at_an_edge(likelihood, last, newton.verdict(last, likelihood.size))
    u, slopes = chart.to_u(found.x), jax.jacfwd(chart.to_u)(found.x)
    cov = sandwich(slopes, found.cov)
    limit = np.array([-np.log(jnp.finfo(u.dtype).tiny) if c.logarithmic else np.inf for c in free.values()], u.dtype)
    status = jnp.where((found.status == Status.OK) & ~(abs(u) < limit).all(), Status.OUT_OF_RANGE, found.status)
    if edges is not None:
        in_range = np.array([i not in chart.ends for i in range(len(u))]) | (edges < 0)
        u = jnp.where((edges != 0) & in_range, edges * EDGE, u)
        cov = jnp.where((edges != 0) | (edges != 0)[:, None], np.nan, cov)

    if not likelihood.execution.careful:
        status = jnp.where((found.status != Status.OK) & (last.blocked > 0), Status.NOT_FINITE, status)

    status = likelihood.diagnosis(status, found.status != Status.OK, edges is not None and (edges != 0).any())
    beyond = chart.to_u(last.x + last.direction * jnp.minimum(1, 1 / abs(last.direction).max()))
    estimate, slopes = relabelled_with(
        likelihood.model, Estimate(u, cov, found.value, status.astype(np.int32), found.steps), slopes
    )
    return End(estimate, Course(found.x, last.x - last.mark + last.direction, found.cov, slopes, beyond))


def _at_an_edge(likelihood: Likelihood, last: Climb, found: newton.Solution) -> tuple[newton.Solution, Any]:
    """A climb that leads to an end that the model can take is a maximum. Also gives each coordinate's side, or 0.

    There the coordinate has stopped mattering, by itself, and all the others have converged.
    """
    allowed = likelihood.model.attainable
    if not allowed.any():
        return found, None
    variance, step = diagonal(last.cov) * likelihood.size, last.direction
    squares = last.cov * (last.cov / diagonal(last.cov)) / diagonal(last.cov)[:, None]
    alone = jnp.where(np.eye(len(step), dtype=bool), 0, squares).max(0) < 1e-4
    leaving = (variance > 1e6) & (abs(step) > 0.05) & alone & jnp.where(step > 0, allowed[:, 1], allowed[:, 0])
    converged = (abs(step) < 1e-4) & (variance < 1e10)
    edge = (last.status == int(Status.BOUNDARY)) & (last.concave > 0) & leaving.any() & (leaving | converged).all()
    sides = jnp.where(edge & leaving, jnp.sign(step), 0)
    x = jnp.where(sides != 0, sides * jnp.maximum(_TOUCHING, sides * last.x), last.x + step)
    return newton.Solution(
        x=jnp.where(edge, x, found.x),
        value=jnp.where(edge, last.value + last.decrement, found.value),
        cov=jnp.where((sides != 0) | (sides != 0)[:, None], 0, found.cov),
        status=jnp.where(edge, Status.OK, found.status),
        steps=found.steps,
    ), sides
