"""The MLE by an Optax optimiser, which needs no Hessian on the way. Optax loads on first use."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.classical.mle import climbed_from, start_of
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate, masked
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


def maximum_by(likelihood: Likelihood, start: Array | None, *, optimiser: Any) -> Estimate:
    """Minimise minus the log-likelihood per informative unit, in the solver's own well-scaled coordinates.

    A small gradient does not prove a maximum. So Newton's method, whose Hessian the covariance needs anyway,
    takes over at the end: it certifies a maximum close by, or finds why there is none.
    """
    import optax

    optimiser = optax.with_extra_args_support(optimiser)
    chart, size, active = likelihood.chart, likelihood.size, ~likelihood.hopeless

    def loss(theta: Array) -> Array:
        value = -likelihood.loglik(chart.to_u(theta)) / size
        return jnp.where(jnp.isnan(value), np.inf, value)

    def step(old: _State) -> _State:
        value, gradient = jax.value_and_grad(loss)(old.x)
        update, memory = optimiser.update(gradient, old.memory, old.x, value=value, grad=gradient, value_fn=loss)
        better = value < old.least
        improved = jnp.where(better, old.steps, old.improved)
        done = ~(abs(gradient).max() > 1e-7) | (old.steps - improved > _PATIENCE) | (abs(update).max() == 0)
        best, least = jnp.where(better, old.x, old.best), jnp.minimum(value, old.least)
        return _State(old.x + update, memory, best, least, improved, old.steps + 1, done)

    x = start_of(likelihood, start)
    first = _State(x, optimiser.init(x), x, jnp.full((), np.inf, x.dtype), jnp.int32(0), jnp.int32(0), ~active)
    last = lax.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), step, first)
    result = climbed_from(likelihood, last.best)._replace(steps=last.steps)
    short = (result.status == Status.OK) & (result.loglik + last.least * size > 1e-5 * size)
    return masked(result._replace(status=jnp.where(short, Status.SOLVER_STOPPED, result.status).astype(np.int32)))
