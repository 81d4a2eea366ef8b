"""The maximum likelihood estimator of one sample: a climb from one start, and what it found."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, masked, relabelled_with
from jaxcensor.families.blends import Blend
from jaxcensor.families.constraints import EDGE
from jaxcensor.likelihood.chart import Chart
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.likelihood.starts import Anchor, start_at
from jaxcensor.numerics.solve import newton
from jaxcensor.numerics.solve.linalg import diagonal, sandwich
from jaxcensor.numerics.solve.newton import RUNNING, Climb
from jaxcensor.numerics.solve.rounds import Round
from jaxcensor.status import Status

# A last float32 step this short leaves an error that one float64 step can confirm to be below its own tolerance.
_FLOAT32_TOLERANCE, _FLOAT32_STEPS, _CONFIRMED = 6e-4, 12, 1e-6
# In theta: as near as a parameter that ends the support comes to the data's end.
_TOUCHING = 30.0


class Course(NamedTuple):
    """What shows where a climb was going."""

    theta: Any
    heading: Any
    """Its latest direction, in theta."""
    cov: Any
    """Of theta."""
    slopes: Any
    """du/dtheta."""
    beyond: Any
    """The `u` of a full step further."""


class End(NamedTuple):
    """Where a climb ended. The estimate's numbers are kept, whatever its status."""

    estimate: Estimate
    course: Course | None


def climb(*arguments: Any) -> tuple[Array, Array, End]:
    """`climb_with_course` for a batch, whose failures are not put into words."""
    state, running, end = climb_with_course(*arguments)
    return state, running, end._replace(course=None)


def climb_with_course(
    sample: Sample, anchor: Anchor, start: Array, held: Array | None, model: Model, most_steps: Array, turn: Round
) -> tuple[Array, Array, End]:
    """One round of a climb: its state, whether it is still running, and its end if it is not.

    `start` is a `u` to begin at, with NaN where the anchor should choose. `held` is as in `newton.holding`.
    """
    problem = Problem.of(model, sample)
    p, size = len(model.free), problem.overview.size
    climbed = problem.in_float32() if model.precision == "single" else problem
    dtype, tolerance = climbed.constant.dtype, _CONFIRMED if model.precision == "mixed" else None

    theta, active = start_of(problem.chart, start, anchor, turn.fresh), ~has_no_maximum(problem)
    if model.precision == "mixed" and model.standardised:
        theta = _float32_phase(problem.in_float32(), theta, active & turn.fresh)
    derivatives = climbed.in_theta if held is None else newton.holding(climbed.in_theta, held)
    last = turn.run(
        newton.begin(theta.astype(dtype), active),
        Climb.unpacked(turn.state.astype(dtype), p),
        lambda old: newton.step(old, derivatives, size, tolerance, most_steps),
        lambda state: state.status == RUNNING,
    )
    last = Climb(*(x.astype(turn.state.dtype) for x in last))
    # A direction that is held has a stand-in variance of 1.
    ended = last if held is None or held.ndim == 1 else last._replace(cov=last.cov - (1 - 1e-14) * held)
    return last.packed(), last.status == RUNNING, finish(problem, ended)


def maximum(problem: Problem, start: Array | None = None) -> Estimate:
    """The MLE from one start, for use inside another kernel."""
    active, theta = ~has_no_maximum(problem), start_of(problem.chart, start)
    return masked(finish(problem, climb_from(problem, theta, active)).estimate)


def only_maximum(model: Model, sample: Sample, start: Array | None) -> Array:
    """`maximum` as a kernel, with its fields in one vector, since each array takes time to fetch."""
    return jnp.concatenate([jnp.ravel(x) for x in maximum(Problem.of(model, sample), start)[:5]])


def climb_from(problem: Problem, theta: Array, active: Array) -> Climb:
    def step(old: Climb) -> Climb:
        return newton.step(old, problem.in_theta, problem.overview.size, None, newton.MOST_STEPS)

    return lax.while_loop(lambda s: s.status == RUNNING, step, newton.begin(theta, active))


def _float32_phase(problem: Problem, start: Array, active: Array) -> Array:
    """Steps that cost a third as much. They are linear in the root of 1/scale, which saves one over its logarithm."""

    def near(x: Array) -> Array:
        return start.astype(x.dtype) + jnp.stack([2 * jnp.log1p(x[0] / 2), x[1]])

    def derivatives(x: Array) -> list[Array]:
        value, gradient, hessian = problem.in_theta(near(x))
        slope = 1 / (1 + x[0] / 2)
        corner, side = (hessian[0, 0] - gradient[0] / 2) * slope**2, hessian[0, 1] * slope
        return [
            value,
            jnp.stack([gradient[0] * slope, gradient[1]]),
            jnp.array([[corner, side], [side, hessian[1, 1]]]),
        ]

    found, _ = newton.approach(derivatives, jnp.zeros(2, np.float32), _FLOAT32_TOLERANCE, _FLOAT32_STEPS, active)
    return near(found).astype(start.dtype)


def start_of(chart: Chart, start: Array | None, anchor: Anchor | None = None, wanted: Any = True) -> Array:
    """The theta to begin at: the user's `u` where that is not NaN, else the anchor's."""
    if start is None:
        return start_at(chart, anchor, wanted)
    own = start_at(chart, anchor, wanted & jnp.isnan(start).any())
    return jnp.where(jnp.isnan(start).all(), own, chart.to_theta(jnp.where(jnp.isnan(start), chart.to_u(own), start)))


def has_no_maximum(problem: Problem) -> Array:
    """Whether the pattern of the rows alone proves that there is no finite, unique maximum."""
    model, pattern = problem.model, problem.overview.pattern
    if model.fixed or model.regression is not None:
        return jnp.array(False)
    if model.family.location_scale is not None:
        return pattern != Status.OK
    return (pattern == Status.ALL_RIGHT_CENSORED) | (pattern == Status.ALL_LEFT_CENSORED)


def finish(problem: Problem, last: Climb) -> End:
    """A climb in theta as an `End`, a failure being put down to the data where they explain it."""
    chart, free = problem.chart, problem.model.free
    found, edges = _at_an_edge(problem, last, newton.verdict(last, problem.overview.size))
    u, slopes = chart.to_u(found.x), jax.jacfwd(chart.to_u)(found.x)
    cov = sandwich(slopes, found.cov)
    limit = np.array([-np.log(jnp.finfo(u.dtype).tiny) if c.logarithmic else np.inf for c in free.values()], u.dtype)
    status = jnp.where((found.status == Status.OK) & ~(abs(u) < limit).all(), Status.OUT_OF_RANGE, found.status)
    if edges is not None:
        in_range = np.array([i not in chart.ends for i in range(len(u))]) | (edges < 0)
        u = jnp.where((edges != 0) & in_range, edges * EDGE, u)
        cov = jnp.where((edges != 0) | (edges != 0)[:, None], np.nan, cov)

    if not problem.model.layout.careful:
        status = jnp.where((found.status != Status.OK) & (last.blocked > 0), Status.NOT_FINITE, status)

    pattern = problem.overview.pattern
    one_sided = (pattern == Status.ALL_RIGHT_CENSORED) | (pattern == Status.ALL_LEFT_CENSORED)
    explained = one_sided | ((pattern != Status.OK) & (len(free) > 1) & (problem.model.own > 0))
    irregular = (found.status != Status.OK) | (edges is not None and (edges != 0).any() & one_sided)
    status = jnp.where(has_no_maximum(problem) | (irregular & explained), pattern, status)
    beyond = chart.to_u(last.x + last.direction * jnp.minimum(1, 1 / abs(last.direction).max()))
    estimate, slopes = relabelled_with(
        problem.model, Estimate(u, cov, found.value, status.astype(np.int32), found.steps), slopes
    )
    return End(estimate, Course(found.x, last.x - last.mark + last.direction, found.cov, slopes, beyond))


def attainable(model: Model) -> np.ndarray:
    """(free parameter, down or up in theta): whether a maximum may lie at that end."""
    ends = np.zeros((len(model.free), 2), bool)
    for i, name in enumerate(list(model.free)[: model.own]):
        ends[i] = False if name in model.ancillary else _attainable(model, name)
        if name in model.family.graphs.support:
            ends[i, 1 - model.family.graphs.support.index(name)] = True
    return ends


def attainable_by_groups(model: Model) -> dict[str, int]:
    """The parameters with covariates that may lie at an end in some groups, and the sign of that end."""
    sides = {name: _attainable(model, name) for name in model.ancillary if name not in model.family.graphs.support}
    return {name: -1 if ends[0] else 1 for name, ends in sides.items() if ends.any()}


def _attainable(model: Model, name: str) -> np.ndarray:
    family = model.family
    # At an end of a weight, its component would be left undetermined.
    if model.axes is not None or (isinstance(family, Blend) and name in family.names[family.weights]):
        return np.zeros(2, bool)
    return family.graphs.attainable[family.names.index(name)]


def _at_an_edge(problem: Problem, last: Climb, found: newton.Solution) -> tuple[newton.Solution, Any]:
    """A climb that leads to an end that the model can take is a maximum. Also gives each coordinate's side, or 0.

    There the coordinate has stopped mattering, by itself, and all the others have converged.
    """
    allowed = attainable(problem.model)
    if not allowed.any():
        return found, None
    variance, step = diagonal(last.cov) * problem.overview.size, last.direction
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
