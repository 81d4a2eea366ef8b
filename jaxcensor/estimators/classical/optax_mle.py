"""The MLE by an Optax optimiser, which needs no Hessian on the way. Optax loads on first use."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, masked
from jaxcensor.estimators.classical.mle import climb_from, finish, has_no_maximum, start_of
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.status import Status

_MAX_STEPS, _PATIENCE = 10_000, 300


class _State(NamedTuple):
    x: Array
    memory: Any
    best: Array
    least: Array
    improved: Array
    """The step at which `best` was found."""
    steps: Array
    done: Array


def maximum_by(model: Model, sample: Sample, start: Array | None, *, optimiser: Any) -> Estimate:
    """Minimise minus the log-likelihood per informative unit, in the solver's own well-scaled coordinates.

    A small gradient does not prove a maximum. So Newton's method, whose Hessian the covariance needs anyway,
    takes over at the end: it certifies a maximum close by, or finds why there is none.
    """
    import optax

    optimiser, problem = optax.with_extra_args_support(optimiser), Problem.of(model, sample)
    chart, size, active = problem.chart, problem.overview.size, ~has_no_maximum(problem)

    def loss(theta: Array) -> Array:
        value = -problem.loglik(chart.to_u(theta)) / size
        return jnp.where(jnp.isnan(value), np.inf, value)

    def step(old: _State) -> _State:
        value, gradient = jax.value_and_grad(loss)(old.x)
        update, memory = optimiser.update(gradient, old.memory, old.x, value=value, grad=gradient, value_fn=loss)
        better = value < old.least
        improved = jnp.where(better, old.steps, old.improved)
        done = ~(abs(gradient).max() > 1e-7) | (old.steps - improved > _PATIENCE) | (abs(update).max() == 0)
        best, least = jnp.where(better, old.x, old.best), jnp.minimum(value, old.least)
        return _State(old.x + update, memory, best, least, improved, old.steps + 1, done)

    x = start_of(chart, start)
    first = _State(x, optimiser.init(x), x, jnp.full((), np.inf, x.dtype), jnp.int32(0), jnp.int32(0), ~active)
    last = lax.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), step, first)
    result = finish(problem, climb_from(problem, last.best, active)).estimate._replace(steps=last.steps)
    short = (result.status == Status.OK) & (result.loglik + last.least * size > 1e-5 * size)
    return masked(result._replace(status=jnp.where(short, Status.SOLVER_STOPPED, result.status).astype(np.int32)))
