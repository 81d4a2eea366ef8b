"""The estimators as steps of a study: pure functions of one replication that end in an `Outcome`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes import kernels as bayes
from jaxcensor.estimators.bayes.landscape.surface import Geometry, Known
from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import Answer, doubtful
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.intervals.kernels import interval
from jaxcensor.estimators.intervals.question import Question
from jaxcensor.estimators.intervals.sandwich import robust_cov
from jaxcensor.estimators.intervals.wald import standard_errors
from jaxcensor.estimators.methods import IntervalKind
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimands import Estimand, gradients_at
from jaxcensor.likelihood.estimate import Estimate, at_edge
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics import streams
from jaxcensor.status import Status


class Outcome(NamedTuple):
    """One estimator's answer for one sample, with an element for each estimand.

    Without a finite `value` the replication failed. With one, a `status` other than OK marks it as doubtful.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    status: Any


def reported(
    likelihood: Likelihood | None,
    fit: Estimate,
    mle: Estimate,
    model: Model,
    estimand: Estimand,
    level: Array,
    z: Array,
    inputs: Inputs,
    *,
    kind: IntervalKind,
    errors: bool,
) -> Outcome:
    """A classical estimate's estimands, with their delta-method errors if it has `errors`, and their intervals."""
    value = jnp.where(fit.status == Status.OK, estimand.reported(model, fit.u, fit.cov), np.nan)
    stderr = standard_errors(gradients_at(fit.u, model, estimand), fit.cov) if errors else value * np.nan
    low, high, status = stderr, stderr, jnp.full(len(value), fit.status)
    if errors or kind.about_mle:
        about = mle if kind.about_mle else fit
        low, high, status = interval(kind, Question(model, estimand, level, z, about, likelihood, inputs))
    edge = (status == Status.OK) & at_edge(fit).any() & (not kind.about_mle)
    return Outcome(value, stderr, low, high, jnp.where(edge, Status.EDGE, status).astype(np.int32))


def doubted(outcome: Outcome, caveat: Array) -> Outcome:
    """A doubt about the maximum marks the estimates."""
    marked = ((caveat == Status.COLLAPSED) | (caveat == Status.RISING)) & jnp.isfinite(outcome.value)
    return outcome._replace(status=jnp.where(marked, caveat, outcome.status).astype(np.int32))


def posterior(
    likelihood: Likelihood,
    top: Estimate | None,
    geometry: Any,
    index: Array,
    estimand: Estimand,
    prior: Prior,
    losses: Any,
    level: Array,
    words: Array,
    *,
    plan: Plan,
    picks: tuple[tuple[int, str | None], ...],
    new: tuple[bool, ...],
    predict: Callable[..., Array],
) -> list[Outcome]:
    """One posterior, and an outcome for each (index of a loss, kind of interval) in `picks`.

    The estimands that are `new` units get the median and the ends that `predict` gives.
    """
    model, key = likelihood.model, streams.key_at(words, index) if plan.random else None
    state = bayes.condition(likelihood, Known(top, geometry), prior, key, plan)
    wanted = level if any(kind for _, kind in picks) else None
    answer = bayes.summarise(
        state, likelihood, prior, partial(estimand.values, model), losses, plan, wanted, estimand.in_logs
    )
    outcomes = []
    for loss, kind in picks:
        status, ends = answer.status[loss], jnp.full_like(answer.hpd, np.nan)
        if kind is not None:
            status, ends = jnp.where(status == Status.OK, answer.interval_status, status), getattr(answer, kind)
        status = jnp.where((status == Status.OK) & doubtful(answer.sd_status), answer.sd_status, status)
        outcomes.append(Outcome(answer.estimate[loss], answer.sd, ends[:, 0], ends[:, 1], status))
    if not any(new):
        return outcomes
    median, low, high = predict(state.body, jnp.zeros(1), model, jnp.array([1, 1 - level, 1 + level]) / 2)[0]
    median = jnp.where((state.status == Status.OK) | doubtful(state.status), median, np.nan)
    predicted = Outcome(median, np.nan, low, high, state.status)
    return [jax.tree.map(partial(jnp.where, np.array(new)), predicted, outcome) for outcome in outcomes]


def own(
    data: Data,
    drawn: Any,
    index: Array,
    model: Model,
    estimands: tuple[Estimand | None, ...],
    words: Array,
    *,
    function: Callable[..., Any],
    keys: tuple[str | None, ...],
) -> Outcome:
    """A user's estimator. Each estimand is its answer under one of the `keys`, or else follows from its parameters.

    `function` takes the data, any covariates that were `drawn` and a key, and gives each answer's `numbers`.
    """
    answers, rows = function(data, drawn, streams.key_at(words, index)), []
    for key, estimand in zip(keys, estimands, strict=True):
        if estimand is None:
            rows.append(answers[key])
        else:
            u = model.unconstrained({name: answers[name][0] for name in model.free})
            rows.append(numbers(estimand.reported(model, u)[0]))
    value, stderr, low, high, bounded = map(jnp.stack, zip(*rows, strict=True))
    lost = (bounded > 0) & jnp.isfinite(value) & (jnp.isnan(low) | jnp.isnan(high))
    return Outcome(value, stderr, low, high, jnp.where(lost, Status.NO_INTERVAL, Status.OK).astype(np.int32))


def numbers(answer: Any) -> list[Array]:
    """[value, stderr, low, high, whether there is an interval], from a user's number or tuple."""
    given = list(answer) if isinstance(answer, tuple | list) else [answer]
    if not 1 <= len(given) <= 4 or any(jnp.shape(x) for x in given):
        raise ValueError(
            "each answer must be a number, (value, stderr), (value, low, high) or (value, stderr, low, high)"
        )
    stderr = given[1] if len(given) % 2 == 0 else np.nan
    ends = [*given[-2:], 1] if len(given) > 2 else [np.nan, np.nan, 0]
    return [jnp.asarray(x, np.float64) for x in (given[0], stderr, *ends)]


def by_nuts(
    likelihood: Likelihood,
    geometry: Geometry,
    estimand: Estimand,
    prior: Prior,
    losses: Sequence[Loss],
    words: Array,
    index: Array,
    *,
    plan: Plan,
) -> Answer:
    state = bayes.condition(likelihood, Known(None, geometry), prior, streams.key_at(words, index), plan)
    return bayes.summarise(state, likelihood, prior, partial(estimand.values, likelihood.model), losses, plan)


def sandwiched(likelihood: Likelihood, mle: Estimate, fit: Estimate) -> Estimate:
    return fit._replace(cov=robust_cov(likelihood, mle, None))
