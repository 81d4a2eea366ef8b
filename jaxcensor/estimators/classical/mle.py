"""The maximum likelihood estimator of one sample."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, masked
from jaxcensor.families.constraints import positive
from jaxcensor.likelihood.chart import Chart, chart_of
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.solve.linalg import sandwich
from jaxcensor.numerics.solve.newton import Solution, approach, maximise, maximise_from_any
from jaxcensor.status import Status

# A last float32 step this short leaves an error that one float64 step can confirm to be below its own tolerance.
_FLOAT32_TOLERANCE, _FLOAT32_STEPS, _CONFIRMED = 6e-4, 12, 1e-6


def estimate(model: Model, sample: Sample, start: Array | None = None) -> Estimate:
    """The MLE. `start` is a `u` to try first, with NaN where the solver should choose."""
    return maximum(Problem.of(model, sample), start)


def maximum(problem: Problem, start: Array | None = None) -> Estimate:
    """The MLE of a problem that has been set up."""
    chart = chart_of(problem)
    active = ~has_no_maximum(problem)
    size = problem.overview.size
    derivatives = partial(problem.derivatives, to_u=chart.to_u)
    precision = problem.model.precision
    if precision == "double" or start is not None:
        solution = maximise_from_any(derivatives, starts_of(chart, start), active, size=size)
        return finish(problem, chart, solution)

    # The careful float64 search stands behind the float32_phase one, so a failure of that costs only time.
    starts = chart.starts()
    float32_phase, final = _float32_phase(replace(problem, skip_tails=True), starts[0], active)
    found = float32_phase.status == Status.OK
    starts[0] = jnp.where(found, float32_phase.x, starts[0])
    solution = maximise_from_any(derivatives, starts, active & ~(found & final), size=size, tolerance=_CONFIRMED)
    solution = solution._replace(steps=solution.steps + float32_phase.steps)
    return finish(problem, chart, jax.tree.map(partial(jnp.where, found & final), float32_phase, solution))


def _float32_phase(problem: Problem, start: Array, active: Array) -> tuple[Solution, np.bool_]:
    """Steps in float32, which cost a third as much; and whether a maximum that is found stands as it is."""
    found = _in_float32(problem.astype(np.float32), start.astype(np.float32), active)
    found = jax.tree.map(lambda x: x.astype(start.dtype) if x.dtype == np.float32 else x, found)
    if problem.model.precision == "single" or not problem.model.standardised:
        return found, np.bool_(problem.model.precision == "single")
    derivatives = partial(problem.derivatives, to_u=chart_of(problem).to_u)
    confirmed = maximise(derivatives, found.x, problem.overview.size, _CONFIRMED, 3, found.status == Status.OK)
    return confirmed._replace(steps=found.steps + confirmed.steps), np.True_


def _in_float32(problem: Problem, start: Array, active: Array) -> Solution:
    chart = chart_of(problem)
    near = partial(chart.near, start)
    derivatives, zero = partial(problem.derivatives, to_u=lambda x: chart.to_u(near(x))), jnp.zeros_like(start)
    mixed = problem.model.precision == "mixed"
    if mixed and problem.model.standardised:
        found = approach(derivatives, zero, _FLOAT32_TOLERANCE, _FLOAT32_STEPS, active)
    else:
        found = maximise(
            derivatives, zero, problem.overview.size, _FLOAT32_TOLERANCE if mixed else None, _FLOAT32_STEPS, active
        )
    return found._replace(x=near(found.x), cov=sandwich(jax.jacfwd(near)(found.x), found.cov))


def starts_of(chart: Chart, start: Array | None) -> list[Array]:
    """The values of theta to try: the user's, if any, then the chart's own."""
    starts = chart.starts()
    if start is None:
        return starts
    return [chart.to_theta(jnp.where(jnp.isnan(start), chart.to_u(starts[0]), start)), *starts]


def has_no_maximum(problem: Problem) -> Array:
    """Whether the pattern of the rows alone proves that there is no finite, unique maximum."""
    model, pattern = problem.model, problem.overview.pattern
    if model.fixed or model.regression is not None:
        return jnp.array(False)
    if model.family.location_scale is not None:
        return pattern != Status.OK
    return (pattern == Status.ALL_RIGHT_CENSORED) | (pattern == Status.ALL_LEFT_CENSORED)


def finish(problem: Problem, chart: Chart, solution: Solution) -> Estimate:
    """A solver's result in theta as an `Estimate`, a failure being put down to the data where they explain it."""
    u = chart.to_u(solution.x)
    cov = sandwich(jax.jacfwd(chart.to_u)(solution.x), solution.cov)
    pattern, free = problem.overview.pattern, problem.model.free
    one_sided = (pattern == Status.ALL_RIGHT_CENSORED) | (pattern == Status.ALL_LEFT_CENSORED)
    explained = one_sided | ((pattern != Status.OK) & (len(free) > 1) & (problem.model.own > 0))
    status = jnp.where(has_no_maximum(problem) | ((solution.status != Status.OK) & explained), pattern, solution.status)
    limit = np.array([-np.log(jnp.finfo(u.dtype).tiny) if c == positive else np.inf for c in free.values()], u.dtype)
    status = jnp.where((status == Status.OK) & ~(abs(u) < limit).all(), Status.OUT_OF_RANGE, status)
    return masked(Estimate(u, cov, solution.value, status.astype(np.int32), solution.steps))
