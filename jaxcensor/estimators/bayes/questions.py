"""The kernels behind `jc.posterior`: find the posterior once, then answer one question at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes import averages, kernels
from jaxcensor.estimators.bayes.landscape.surface import Known
from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import Answer, State
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimands import Estimand
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics import streams


class Given(NamedTuple):
    """What the host knows of one sample beforehand."""

    number: Array
    known: Known


def posterior_state(likelihood: Likelihood, given: Given, prior: Prior, words: Array, plan: Plan) -> State:
    key = streams.key_at(words, given.number) if plan.random else None
    return kernels.condition(likelihood, given.known, prior, key, plan)


def answer_from(
    state: State,
    model: Model,
    estimand: Estimand,
    loss: Loss,
    level: Array | None,
    plan: Plan,
    likelihood: Likelihood | None = None,
    prior: Prior | None = None,
) -> Answer:
    def about(f: Callable[[Array], Array]) -> Answer:
        return _only_loss(kernels.summarise(state, likelihood, prior, f, [loss], plan, level, estimand.in_logs))

    if not estimand.apart:
        return about(partial(estimand.values, model))
    each = lax.map(lambda i: about(lambda u: estimand.value(model, u, i)[None]), np.arange(len(estimand)))
    return jax.tree.map(lambda x: x[:, 0], each)


def answer_with_data(
    likelihood: Likelihood, state: State, prior: Prior, estimand: Estimand, loss: Loss, level: Array | None, plan: Plan
) -> Answer:
    return answer_from(state, likelihood.model, estimand, loss, level, plan, likelihood, prior)


def state_and_answer(
    likelihood: Likelihood, given: Given, prior: Prior, words: Array, *question: Any, plan: Plan
) -> tuple[State, Answer]:
    state = posterior_state(likelihood, given, prior, words, plan)
    return state._replace(body=None, probes=None), answer_from(state, likelihood.model, *question, plan=plan)  # type: ignore[arg-type,misc]


def answer_from_values(state: State, values: Array, loss: Loss, level: Array | None, plan: Plan) -> Answer:
    return _only_loss(kernels.with_posterior_status(state, averages.of_values(state, values, [loss], plan, level)))


def _only_loss(answer: Answer) -> Answer:
    return answer._replace(estimate=answer.estimate[0], error=answer.error[0], status=answer.status[0])
