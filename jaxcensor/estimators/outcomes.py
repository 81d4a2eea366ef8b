"""The estimators as steps of a study: pure functions of one replication that end in an `Outcome`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.designs import streams
from jaxcensor.estimators.bayes import kernels as bayes
from jaxcensor.estimators.bayes import predictive
from jaxcensor.estimators.classical.estimate import Estimate, at_edge, shown
from jaxcensor.estimators.classical.kernels import from_mle
from jaxcensor.estimators.estimands import Estimand, links, naturals, values
from jaxcensor.estimators.intervals.bootstrap import acceleration
from jaxcensor.estimators.intervals.kernels import interval
from jaxcensor.estimators.intervals.question import Question
from jaxcensor.estimators.intervals.wald import standard_errors
from jaxcensor.estimators.methods import INTERVALS
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.status import Status

Estimands = tuple[Estimand, ...]


class Outcome(NamedTuple):
    """One estimator's answer for one sample, with an element for each estimand.

    Without a finite `value` the replication failed. With one, a `status` other than OK marks it as doubtful.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    status: Any


def classical(sample: Sample, top: Any, model: Model, start: Any, known: Any, *, method: str) -> Estimate:
    return from_mle(model, sample, top, start, known, method=method)._replace(trace=None)


def unpadded(sample: Sample, *, n: int) -> Sample:
    return jax.tree.map(lambda x: x[:n], sample._with(_count=None))


def reported(
    fit: Estimate,
    sample: Any,
    top: Any,
    model: Model,
    level: Array,
    expectation: Any,
    *,
    estimands: Estimands,
    kind: str,
    errors: bool,
) -> Outcome:
    """A classical estimate's estimands, their delta-method errors and intervals. Wald's need no sample."""
    value = jnp.where(fit.status == Status.OK, values(fit.u, model, estimands=estimands), np.nan)
    if model.ancillary or model.labelled:
        params = model.natural(shown(model, fit.u, fit.cov))
        value = jnp.stack([params.get(each.parameter or "", x) for each, x in zip(estimands, value, strict=True)])
    stderr = errors_of(fit.u, fit.cov, model, estimands=estimands, natural=True) if errors else value * np.nan
    low, high, status = stderr, stderr, jnp.full(len(value), fit.status)
    if errors or INTERVALS[kind].about_mle:
        problem = None if sample is None else Problem.of(model, sample)
        asked = Question(partial(links, estimands, model), level, fit, problem, top, expectation)
        low, high, status = interval(kind, asked, partial(naturals, estimands, model))
    edge = (status == Status.OK) & at_edge(fit).any() & (not INTERVALS[kind].about_mle)
    return Outcome(value, stderr, low, high, jnp.where(edge, Status.EDGE, status).astype(np.int32))


def doubted(outcome: Outcome, caveat: Array) -> Outcome:
    """A collapsed component or a rising curve marks the estimates."""
    marked = ((caveat == Status.COLLAPSED) | (caveat == Status.RISING)) & jnp.isfinite(outcome.value)
    return outcome._replace(status=jnp.where(marked, caveat, outcome.status).astype(np.int32))


def linked(u: Array, model: Model, *, estimands: Estimands) -> Array:
    return links(estimands, model, u)


def errors_of(u: Array, cov: Array, model: Model, *, estimands: Estimands, natural: bool = False) -> Array:
    return standard_errors(jax.jacfwd(partial(values if natural else linked, estimands=estimands))(u, model), cov)


def skewness(sample: Sample, top: Estimate, model: Model, *, estimands: Estimands) -> Array:
    return acceleration(Problem.of(model, sample), top, jax.jacfwd(partial(links, estimands, model))(top.u))


def posterior(
    sample: Sample,
    top: Estimate | None,
    terrain: Any,
    index: Array,
    model: Model,
    prior: bayes.Prior,
    losses: Any,
    level: Array,
    words: Array,
    *,
    plan: bayes.Plan,
    estimands: Estimands,
    picks: tuple[tuple[int, str | None], ...],
) -> list[Outcome]:
    """One posterior, and an outcome for each (index of a loss, kind of interval) in `picks`."""
    problem, key = Problem.of(model, sample), streams.key_at(words, index) if plan.random else None
    state = bayes.condition(problem, bayes.Known(top, terrain), prior, key, plan)
    f = partial(values, model=model, estimands=estimands)
    in_logs = np.array([estimand.quantity is not None for estimand in estimands])
    wanted = level if any(kind for _, kind in picks) else None
    answer = bayes.summarise(state, problem, prior, f, losses, plan, wanted, in_logs)
    outcomes, new = [], np.array([estimand.simulated is not None for estimand in estimands])
    for loss, kind in picks:
        status, ends = answer.status[loss], jnp.full_like(answer.hpd, np.nan)
        if kind is not None:
            status, ends = jnp.where(status == Status.OK, answer.interval_status, status), getattr(answer, kind)
        status = jnp.where((status == Status.OK) & bayes.doubtful(answer.sd_status), answer.sd_status, status)
        outcomes.append(Outcome(answer.estimate[loss], answer.sd, ends[:, 0], ends[:, 1], status))
    if not new.any():
        return outcomes
    median, low, high = predictive.quantiles(state.body, jnp.zeros(1), model, jnp.array([1, 1 - level, 1 + level]) / 2)[
        0
    ]
    median = jnp.where((state.status == Status.OK) | bayes.doubtful(state.status), median, np.nan)
    predicted = Outcome(median, np.nan, low, high, state.status)
    return [jax.tree.map(partial(jnp.where, new), predicted, outcome) for outcome in outcomes]


def own(
    sample: Sample,
    drawn: Any,
    index: Array,
    model: Model,
    words: Array,
    *,
    function: Callable[..., Any],
    estimands: Estimands,
) -> Outcome:
    """A user's estimator. An estimand that it does not name follows from the parameters that it does.

    `function` takes the sample, any covariates that were `drawn` and a key, and gives each answer's `numbers`.
    """
    answers = function(sample._with(_predictors=None), drawn, streams.key_at(words, index))
    rows = []
    for estimand in estimands:
        if (name := answer_for(estimand, answers)) is not None:
            rows.append(answers[name])
        else:
            u = model.unconstrained({name: answers[name][0] for name in model.free})
            rows.append(numbers(values(u, model, estimands=[estimand])[0]))
    value, stderr, low, high, bounded = map(jnp.stack, zip(*rows, strict=True))
    lost = (bounded > 0) & jnp.isfinite(value) & (jnp.isnan(low) | jnp.isnan(high))
    return Outcome(value, stderr, low, high, jnp.where(lost, Status.NO_INTERVAL, Status.OK).astype(np.int32))


def answer_for(estimand: Estimand, answers: Mapping[str, Any]) -> str | None:
    """The key under which a user's estimator gives the estimand."""
    return next((name for name in (estimand.name, estimand.parameter) if name in answers), None)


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
    model: Model,
    sample: Sample,
    terrain: Any,
    prior: Any,
    losses: Any,
    words: Array,
    index: Array,
    *,
    plan: Any,
    estimands: Any,
) -> bayes.Answer:
    problem = Problem.of(model, sample)
    state = bayes.condition(problem, bayes.Known(None, terrain), prior, streams.key_at(words, index), plan)
    return bayes.summarise(state, problem, prior, partial(values, model=model, estimands=estimands), losses, plan)
