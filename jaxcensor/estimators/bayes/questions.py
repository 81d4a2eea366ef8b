"""The kernels behind `jc.posterior`: find the posterior once, then answer one question at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.designs import streams
from jaxcensor.estimators.bayes import averages, kernels
from jaxcensor.estimators.bayes.landscape.surface import Known
from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import Answer, State
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.likelihood.quantities import Quantity
from jaxcensor.numerics.recording import Recording

Estimand = Callable[[Model, Array, Any], Array]


class Given(NamedTuple):
    """What the host knows of one sample beforehand."""

    number: Array
    known: Known


def posterior_state(model: Model, sample: Sample, given: Given, prior: Prior, words: Array, plan: Plan) -> State:
    key = streams.key_at(words, given.number) if plan.random else None
    return kernels.condition(Problem.of(model, sample), given.known, prior, key, plan)


def answer_from(
    state: State,
    model: Model,
    points: Any,
    loss: Loss,
    level: Array | None,
    estimand: Estimand,
    plan: Plan,
    problem: Problem | None = None,
    prior: Prior | None = None,
) -> Answer:
    def at(point: Any) -> Answer:
        return _only_loss(
            kernels.summarise(
                state,
                problem,
                prior,
                lambda u: estimand(model, u, point),
                [loss],
                plan,
                level,
                isinstance(estimand, OfCurve),
            )
        )

    return at(None) if points is None else jax.tree.map(lambda x: x[:, 0], lax.map(at, points))


def answer_with_data(model: Model, sample: Sample, state: State, prior: Prior, *question: Any, **static: Any) -> Answer:
    return answer_from(state, model, *question, **static, problem=Problem.of(model, sample), prior=prior)  # type: ignore[misc]


def state_and_answer(
    model: Model, sample: Sample, given: Given, prior: Prior, words: Array, *question: Any, **static: Any
) -> tuple[State, Answer]:
    state = posterior_state(model, sample, given, prior, words, static["plan"])
    return state._replace(body=None, probes=None), answer_from(state, model, *question, **static)  # type: ignore[arg-type]


def answer_from_values(state: State, values: Array, loss: Loss, level: Array | None, plan: Plan) -> Answer:
    return _only_loss(kernels.with_posterior_status(state, averages.of_values(state, values, [loss], plan, level)))


def _only_loss(answer: Answer) -> Answer:
    return answer._replace(estimate=answer.estimate[0], error=answer.error[0], status=answer.status[0])


def parameters(model: Model, u: Array, _: None) -> Array:
    """The free parameters."""
    values = model.finite(u)
    return jnp.stack([values[name] for name in model.free])


@dataclass(frozen=True)
class OfCurve:
    """Survival, hazard, a quantile or the mean, at one time or probability and one row of covariates."""

    quantity: Quantity

    def __call__(self, model: Model, u: Array, point: tuple[Array, Array | None]) -> Array:
        return self.quantity.natural(self.quantity.link(model.curve(u, point[1]), point[0]), point[0])[None]


@dataclass(frozen=True)
class Traced:
    """A user's function of the parameters, as an `Estimand`."""

    recording: Recording

    def __call__(self, model: Model, u: Array, _: None) -> Array:
        results = jax.tree.leaves(self.recording(model.finite(u)))
        return jnp.concatenate([jnp.ravel(x).astype(u.dtype) for x in results])
