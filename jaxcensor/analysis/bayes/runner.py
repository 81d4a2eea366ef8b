"""Runs the Bayes kernels through the engine, and keeps what they found."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.bayes import functions
from jaxcensor.analysis.bayes.plans import breadth_of
from jaxcensor.engine.batch import Kernel
from jaxcensor.engine.programs import always_compiled
from jaxcensor.engine.workload import workload_for
from jaxcensor.estimators.bayes import averages
from jaxcensor.estimators.bayes.landscape.surface import Known
from jaxcensor.estimators.bayes.losses import Loss, SquaredError
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.questions import (
    Given,
    answer_from,
    answer_from_values,
    answer_with_data,
    posterior_state,
    state_and_answer,
)
from jaxcensor.estimators.bayes.state import Answer, State
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimands import Estimand, Parameters
from jaxcensor.likelihood.model import Model

KEPT_BYTES = 256 << 20
"""A batch whose draws need more than this keeps none, and makes the same ones again for each question."""

# Up to this many values of an estimand, optimising its program would take longer than running it.
_FEW_VALUES = 200_000


class Runner:
    """The posteriors of one sample or a batch. `state` has no body if the draws were too many to keep."""

    def __init__(self, sample: Data, model: Model, prior: Prior, plan: Plan, seed: int, known: Known) -> None:
        self.sample, self.model, self.prior, self.plan = sample, model, prior, plan
        self._words = np.random.SeedSequence(seed).generate_state(2)
        number: Any = np.arange(len(sample)) if sample.batched else np.int64(0)
        self._given = Given(number, known)
        self._answers: dict[tuple[Loss, float | None], Answer] = {}
        self.kept = not sample.batched or len(sample) * plan.draws * (len(model.free) + 1) * 8 <= KEPT_BYTES
        if self.kept:
            self.state: State = self._over_samples(posterior_state, (self._given,), (self._words,))
        else:
            self.state, self._answers[SquaredError(), None] = self._afresh(
                Parameters(tuple(model.free)), SquaredError(), None
            )

    def about_parameters(self, loss: Loss, level: float | None) -> Answer:
        """As `ask`, for the free parameters, remembering the last few answers."""
        if (loss, level) not in self._answers:
            if len(self._answers) >= 16:
                del self._answers[next(iter(self._answers))]
            self._answers[loss, level] = self.ask(Parameters(tuple(self.model.free)), loss, level)
        return self._answers[loss, level]

    def ask(self, estimand: Estimand, loss: Loss, level: float | None) -> Answer:
        """One loss's answer, without an axis of losses."""
        if not self.kept:
            return self._afresh(estimand, loss, level)[1]
        if self.plan.record.summary_needs_data:
            return self._over_samples(answer_with_data, (self.state,), (estimand, loss, level))
        state = self.state._replace(diagnostics={})
        shared, static = (self.model.without_data(), estimand, loss, level), {"plan": self.plan}
        if not self.sample.batched:
            values = self.plan.draws * (len(estimand) if estimand.apart else 1)
            return engine.call_once(
                answer_from, (state, *shared), static, "quick" if values <= _FEW_VALUES else "tuned"
            )
        return engine.run(
            answer_from, (state,), shared, static, cells=breadth_of(self.plan) * (1 if self.plan.draws else 32)
        )

    def ask_on_host(self, function: Callable[..., Any], loss: Loss, level: float | None) -> tuple[Answer, Any]:
        """For one sample's weighted points and a function that JAX cannot trace. Also gives its result's shapes."""
        u = np.concatenate([engine.call(averages.points, self.state), self.state.probes.centre[None]])
        values, shapes = functions.on_host(function, self.model, u)
        return engine.call(answer_from_values, self.state, values, loss, level, plan=self.plan), shapes

    def _afresh(self, estimand: Estimand, loss: Loss, level: float | None) -> tuple[State, Answer]:
        return self._over_samples(state_and_answer, (self._given,), (self._words, estimand, loss, level))

    def _over_samples(self, kernel: Kernel, each: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
        work, breadth = workload_for(self.model, self.sample, self.plan.cost), breadth_of(self.plan, self.sample.n)
        with always_compiled(self.plan.record.has_chains):
            return work.map(kernel, self.sample, each, (self.prior, *shared), {"plan": self.plan}, breadth=breadth)
