"""The Bayes methods as pure functions of one sample.

    state = condition(likelihood, known, prior, key, plan)
    answer = summarise(state, likelihood, prior, f, losses, plan, level=0.95)

`known` is what the host's searches found. Only a plan that is `random` reads `key`; for the others it may be None.
`f` maps `u` to a vector of estimands on their natural scales. `level=None` skips the intervals, which cost a sort.
Where `doubtful(status)` a number is kept; with any other bad status it is NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.landscape.surface import Known
from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import Answer, Query, State, WeightedDraws, doubtful
from jaxcensor.estimators.classical.estimate import interior
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics.solve.quadrature import ACCURACY
from jaxcensor.status import Status


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array | None, plan: Plan) -> State:
    """The posterior of one sample."""
    state = plan.record.kernel(likelihood, known._replace(mle=known.mle and interior(known.mle)), prior, key, plan)
    if prior.jeffreys is None:
        return state
    errors = jax.vmap(partial(likelihood.model.information_error, prior.jeffreys))(_typical_points(state))
    inexact = ((state.status == Status.OK) | doubtful(state.status)) & ~(errors.mean() <= ACCURACY)
    return state._replace(status=jnp.where(inexact, Status.INEXACT_INTEGRAL, state.status).astype(np.int32))


def _typical_points(state: State) -> Array:
    """A few that stand for the posterior; for an expansion, its centre."""
    if not isinstance(state.body, WeightedDraws):
        return state.probes.centre[None]
    places = jnp.searchsorted(jnp.exp(state.body.log_weight).cumsum(), (np.arange(16) + 0.5) / 16)
    return state.body.u[places]


def summarise(
    state: State,
    likelihood: Likelihood | None,
    prior: Prior | None,
    f: Callable[[Array], Array],
    losses: Sequence[Loss],
    plan: Plan,
    level: float | Array | None = None,
    in_logs: Any = False,
) -> Answer:
    """The answers about `f(u)`. Only a method whose summary needs the data reads `likelihood` and `prior`."""
    return with_posterior_status(
        state, plan.record.summary(state, Query(f, losses, plan, level, likelihood, prior, in_logs))
    )


def with_posterior_status(state: State, answer: Answer) -> Answer:
    """A method's answer with the posterior's own status folded in, and NaN where there is no number."""

    def merged(own: Array) -> Array:
        sound = (state.status == Status.OK) | (doubtful(state.status) & (own != Status.OK))
        return jnp.where(sound, own, state.status).astype(np.int32)

    def masked(x: Array, status: Array) -> Array:
        return jnp.where((status == Status.OK) | doubtful(status), x, np.nan)

    status, sd_status, interval_status = map(merged, (answer.status, answer.sd_status, answer.interval_status))
    return Answer(
        masked(answer.estimate, status),
        masked(answer.error, status),
        status,
        masked(answer.sd, sd_status),
        sd_status,
        masked(answer.hpd, interval_status[:, None]),
        masked(answer.equal_tailed, interval_status[:, None]),
        interval_status,
    )
