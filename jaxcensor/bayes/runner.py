"""Runs the Bayes kernels through the engine, and keeps what they found."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxcensor import engine
from jaxcensor.bayes import averages, estimands, kernels
from jaxcensor.bayes.joint import Prior
from jaxcensor.bayes.losses import Loss, SquaredError
from jaxcensor.bayes.plan import Plan
from jaxcensor.bayes.state import Answer, State
from jaxcensor.classical.maximum import maximum
from jaxcensor.classical.predict import without_rows
from jaxcensor.data.sample import Sample
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem

KEPT_BYTES = 256 << 20
"""A batch whose draws need more than this keeps none, and makes the same ones again for each question."""

# Up to this many values of an estimand, optimising its program would take longer than running it.
_FEW_VALUES = 200_000

Estimand = Callable[[Model, Array, Any], Array]


class Runner:
    """The posteriors of one sample or a batch. `state` has no body if the draws were too many to keep."""

    def __init__(self, sample: Sample, model: Model, prior: Prior, plan: Plan, seed: int) -> None:
        self.sample, self.model, self.prior, self.plan = sample, model, prior, plan
        self._words = np.random.SeedSequence(seed).generate_state(2)
        self._index = np.arange(len(sample), dtype=np.uint32) if sample.batched else np.uint32(0)
        self._answers: dict[tuple[Loss, float | None], Answer] = {}
        self.kept = not sample.batched or len(sample) * plan.draws * (len(model.free) + 1) * 8 <= KEPT_BYTES
        if self.kept:
            self.state: State = self._over_samples(_condition, (self._index,), (self._words,))
        else:
            self.state, self._answers[SquaredError(), None] = self._afresh(
                estimands.parameters, None, SquaredError(), None
            )

    def about_parameters(self, loss: Loss, level: float | None) -> Answer:
        """As `ask`, for the free parameters, remembering the last few answers."""
        if (loss, level) not in self._answers:
            if len(self._answers) >= 16:
                del self._answers[next(iter(self._answers))]
            self._answers[loss, level] = self.ask(estimands.parameters, None, loss, level)
        return self._answers[loss, level]

    def ask(self, estimand: Estimand, points: Any, loss: Loss, level: float | None) -> Answer:
        """One loss's answer, without an axis of losses. With `points`, the estimands are one at each."""
        if not self.kept:
            return self._afresh(estimand, points, loss, level)[1]
        if self.plan.method == "tierney_kadane":
            return self._over_samples(_revisit, (self.state,), (points, loss, level), estimand=estimand)
        state = self.state._replace(diagnostics={})
        shared = (without_rows(self.model), points, loss, level)
        static = {"estimand": estimand, "plan": self.plan}
        if not self.sample.batched:
            values = self.plan.draws * (1 if points is None else len(points[0]))
            return engine.call_once(_ask, (state, *shared), static, "quick" if values <= _FEW_VALUES else "tuned")
        return engine.run(_ask, (state,), shared, static, cells=self.plan.breadth * (1 if self.plan.draws else 32))

    def ask_on_host(self, function: Callable[..., Any], loss: Loss, level: float | None) -> tuple[Answer, Any]:
        """For one sample's weighted points and a function that JAX cannot trace. Also gives its result's shapes."""
        u = np.concatenate([engine.call(averages.points, self.state), self.state.probes.centre[None]])
        values, shapes = estimands.on_host(function, self.model, u)
        return engine.call(_from_values, self.state, values, loss, level, plan=self.plan), shapes

    def _afresh(self, estimand: Estimand, points: Any, loss: Loss, level: float | None) -> tuple[State, Answer]:
        return self._over_samples(
            _condition_and_ask, (self._index,), (self._words, points, loss, level), estimand=estimand
        )

    def _over_samples(self, kernel: Callable[..., Any], each: tuple, shared: tuple, **static: Any) -> Any:
        breadth = self.plan.breadth_for(self.sample.n)
        shared, static = (self.prior, *shared), {"plan": self.plan, **static}
        return engine.over_samples(kernel, self.model, self.sample, each, shared, static, breadth, self.plan.cost)


def _condition(model: Model, sample: Sample, index: Array, prior: Prior, words: Array, plan: Plan) -> State:
    problem = Problem.of(model, sample)
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), index) if plan.random else None
    return kernels.condition(problem, maximum(problem) if plan.needs_mle else None, prior, key, plan)


def _ask(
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
            kernels.summarise(state, problem, prior, lambda u: estimand(model, u, point), [loss], plan, level)
        )

    return at(None) if points is None else jax.tree.map(lambda x: x[:, 0], lax.map(at, points))


def _revisit(model: Model, sample: Sample, state: State, prior: Prior, *question: Any, **static: Any) -> Answer:
    return _ask(state, model, *question, **static, problem=Problem.of(model, sample), prior=prior)  # type: ignore[misc]


def _condition_and_ask(
    model: Model, sample: Sample, index: Array, prior: Prior, words: Array, *question: Any, **static: Any
) -> tuple[State, Answer]:
    state = _condition(model, sample, index, prior, words, static["plan"])
    return state._replace(body=None, probes=None), _ask(state, model, *question, **static)  # type: ignore[arg-type]


def _from_values(state: State, values: Array, loss: Loss, level: Array | None, plan: Plan) -> Answer:
    return _only_loss(kernels.settled(state, averages.summarise(state, values, [loss], plan, level)))


def _only_loss(answer: Answer) -> Answer:
    return answer._replace(estimate=answer.estimate[0], error=answer.error[0], status=answer.status[0])
