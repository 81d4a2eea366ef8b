"""One cell's work as a list of steps. Estimators that need the same step share it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.bayes import geometry
from jaxcensor.analysis.bayes.plans import breadth_of
from jaxcensor.analysis.classical.predict import normal_cutoff
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.methods import CLASSICAL, INTERVALS
from jaxcensor.analysis.wanted import estimand_of
from jaxcensor.designs.custom import Custom
from jaxcensor.engine.workload import Workload
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.bayes.landscape.surface import Geometry
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.methods import ClassicalMethod
from jaxcensor.families.blends import Blend
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime import sampling
from jaxcensor.lifetime.methods import predictive
from jaxcensor.lifetime.model import require_family
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics import streams
from jaxcensor.search.climbs import count_of
from jaxcensor.study.definition.estimators import Bayes, Classical
from jaxcensor.study.definition.plan import Estimator, Plan, answer_for, form_for
from jaxcensor.study.running import drawing, refitting
from jaxcensor.user.simulation import Simulator, drawn_at

# A step takes about as long to compile as MLEs on this many rows take to run.
_ROWS_PER_COMPILE = 20_000_000
# The drawing of data is compiled if that would pay in a study of so many cells.
_USUAL_CELLS = 10

Slot = tuple[int, int | None]
"""A step's number, and which part of its result is meant; None for all of it."""
INDEX: Slot = (-1, None)
SAMPLE: Slot = (0, 0)
COVARIATES: Slot = (0, 3)
_ESTIMATE, _CAVEAT, _DATA, _MLE_FOUND = range(4)
"""The parts of an `Estimated`."""
_MLE, _OFTEN = CLASSICAL["mle"], 30


class Step(NamedTuple):
    """`kernel(*inputs, *shared, **static)` for each replication."""

    kernel: Callable[..., Any]
    inputs: tuple[Slot | None, ...]
    shared: tuple[Any, ...]
    static: tuple[tuple[str, Any], ...]
    breadth: int = 1
    cost: float = 0.0
    work: Workload | None = None
    """With one, the first input is data, and the kernel takes their likelihood."""
    on_host: bool = False
    """If so, it takes a `Fitter` of that work first, and then whole blocks as inputs."""


class Job:
    """The steps of a cell whose data have `size` rows, padded if `pad`. Step 0 draws them."""

    def __init__(self, plan: Plan, number: int, size: int, pad: bool) -> None:
        self.plan, self.cell, self.size, self.pad = plan, plan.cells[number], size, pad
        self.steps: list[Step] = []
        self._known: dict[Any, Slot] = {}
        cell, population = self.cell, self.cell.population
        self._words, words = streams.root(plan.seed, cell.stream, "estimators"), streams.root(plan.seed, cell.stream)
        if isinstance(cell.design, Simulator):
            model = cell.design.fitted(population.model)
            self.size = model.n * model.breadth
            self._add(drawn_at, (INDEX,), (words, cell.u, model, cell.design), {}, cost=0.5)
            self._pilot = drawing.Pilot(partial(engine.run, drawn_at, shared=self.steps[0].shared, cells=self.size))
        elif population.function is None:
            static: dict[str, Any] = {"size": size, "pad": pad, "levels": population.levels(cell.design)}
            self._add(
                sampling.draw, (INDEX, None), (population.source(words, cell.u, cell.design, cell.n),), static, cost=0.5
            )
        else:
            shared, static = (
                (population.source(words, cell.u, cell.design, cell.n),),
                {"population": population, "size": size},
            )
            self._add(drawing.draw, (INDEX,), shared, static, cost=2, work=self._work(population.model), on_host=True)
        self.outcomes = [source for estimator in plan.estimators for source in self._outcomes(estimator)]
        self.true = np.array([cell.true[estimand] for _, estimand in plan.outputs])
        self.predicted = np.array([e.simulated == "new_unit" for each in plan.estimators for e in each.estimands])
        """The outputs whose truth is the lifetime that `new_unit` draws for each replication."""
        self.new_unit = None
        if self.predicted.any():
            new = streams.root(plan.seed, cell.stream, "new unit")
            self.new_unit = self._add(sampling.new_unit, (INDEX,), (new, cell.u), {"family": plan.family})
        self.cost = sum(step.cost for step in self.steps)
        self._chains = any(isinstance(x.given, Bayes) and x.options["plan"].record.has_chains for x in plan.estimators)

    def rows(self, step: Step) -> float:
        """A step's work in the whole study, in rows of an MLE. It decides whether the step is compiled."""
        plan, breadth = self.plan, 1 if self.pad else self.size / self.cell.n
        if self._chains:
            return np.inf
        if step is self.steps[0]:
            # A cell's data must not depend on the other cells, even in their last digits.
            return plan.replications * self.cell.n * breadth * _USUAL_CELLS * step.cost
        return plan.replications * sum(cell.n for cell in plan.cells) * breadth * max(step.cost, 1)

    def _add(self, kernel: Any, inputs: Any, shared: Any, static: dict[str, Any], **how: Any) -> Slot:
        step = Step(kernel, inputs, shared, tuple(static.items()), **how)
        key = (kernel, inputs, _frozen((shared, step.work and (step.work.model, step.work.execution))), step.static)
        if key not in self._known:
            self._known[key] = (len(self.steps), None)
            self.steps.append(step)
        return self._known[key]

    def _work(self, model: Model) -> Workload:
        """Its programs are planned when a device is known."""
        model = self.cell.population.sized(model, self.cell.design, self.size)
        n = self.size // model.breadth or 1
        work = replace(
            Workload.of(model, self.cell.design.layout, self.plan.replications, n).costing(1), rows=None, effort="tiled"
        )
        # Otherwise the last digits would depend on the other cells.
        return work.executed(precision="double") if self.pad and work.execution.precision == "mixed" else work

    def _outcomes(self, estimator: Estimator) -> list[Slot]:
        work = self._work(estimator.model)
        if isinstance(estimator.given, Classical):
            return self._classical(estimator, estimator.given, work)
        if isinstance(estimator.given, Bayes):
            return [self._bayes(estimator, work)]
        recording = estimator.recordings[self.cell.label, self.cell.n]
        keys = tuple(answer_for(each, recording.traced.shapes) for each in estimator.estimands)
        others = tuple(
            None if key else estimand_of([each]) for key, each in zip(keys, estimator.estimands, strict=True)
        )
        shared, static = (
            (work.model.without_data(), others, self._words),
            {"function": drawing.Answering(recording), "keys": keys},
        )
        return [self._add(outcomes.own, (self._unpadded(SAMPLE), COVARIATES, INDEX), shared, static, cost=1)]

    def _sample(self, work: Workload) -> Slot:
        """As a search takes it."""
        population, model = self.cell.population, work.model
        if model.guide.locates:
            return self._add(self._pilot.located, (SAMPLE,), (), {}, work=work, on_host=True)
        if population.function is None:
            return SAMPLE
        true = population.sized(population.model, self.cell.design, self.size)
        if _frozen(require_family(model, "A formula").regression) == _frozen(true.regression):
            return SAMPLE
        return self._add(drawing.for_another_model, (SAMPLE, COVARIATES), (), {}, cost=1, work=work, on_host=True)

    def _unpadded(self, data: Slot) -> Slot:
        return self._add(drawing.unpadded, (SAMPLE,), (), {"n": self.cell.n}) if self.pad else data

    def _estimated(
        self,
        work: Workload,
        method: ClassicalMethod,
        search: str = "local",
        start: Any = None,
        inputs: Inputs = Inputs(),  # noqa: B008
    ) -> int:
        """The number of the step that gives an `Estimated`."""
        given: tuple[Slot, Slot | None] = (self._sample(work), None)
        cost, guide = method.cost, work.model.guide
        if method.is_mle:
            cost = (1 if getattr(work.model, "one_peak", False) else 4) * (
                count_of(guide.anchors()) if search == "wide" else 1
            )
        elif not (method.ranked or method.closed_form):
            mle = self._estimated(work, _MLE, search)
            given, inputs, start = ((mle, _DATA), (mle, _ESTIMATE)), replace(inputs, start=start), None
        static = {"method": method, "search": search, "width": self.size}
        return self._add(Fitter.estimate, given, (start, inputs), static, cost=cost, work=work, on_host=True)[0]

    def _classical(self, estimator: Estimator, given: Classical, work: Workload) -> list[Slot]:
        name, constant = form_for(given.method, self.cell.design)
        method, kind, plan = CLASSICAL[name], INTERVALS[given.interval], self.plan
        inputs = Inputs(None, estimator.expectation_in(self.cell, method), constant)
        step = self._estimated(work, method, given.search, estimator.options["start"], inputs)
        fit: Slot = (step, _ESTIMATE)
        data = (step, _DATA)
        if given.robust:
            fit = self._add(outcomes.sandwiched, (data, (step, _MLE_FOUND), fit), (), {}, cost=1, work=work)
        plain, simulated = (tuple(e for e in estimator.estimands if bool(e.simulated) == x) for x in (False, True))

        def refitted(kernel: Any, first: Any, last: Any, drawn: bool, **static: Any) -> Slot:
            design = estimator.design_in(self.cell) if drawn else None
            recipe = refitting.Recipe(
                method, given.resamples, design, plan.replications, plan.level, self.cell.population.masked
            )
            # Padded rows would take part in the resampling, and make it depend on the other cells.
            sources, cost = (*first, self._unpadded(data), fit, INDEX), given.resamples * (2 + method.cost)
            shared = (self._words, inputs, *last)
            return self._add(kernel, sources, shared, {"recipe": recipe, **static}, cost=cost, work=work, on_host=True)

        found = []
        if plain:
            estimand, shown = estimand_of(plain), INTERVALS["wald"] if kind.resampled else kind
            top = (
                (self._estimated(work, _MLE, given.search), _ESTIMATE)
                if kind.about_mle or kind.needs_efficient
                else None
            )
            asked = Inputs(expectation=estimator.expectation_in(self.cell, kind))
            shared = (work.model.without_data(), estimand, plan.level, normal_cutoff(plan.level), asked)
            static, cost = {"kind": shown, "errors": not method.distance}, 0.1 + kind.cost * len(plain)
            if shown.needs_data:
                found = [
                    self._add(outcomes.reported, (data, fit, top), shared, static, cost=cost, work=work.costing(_OFTEN))
                ]
            else:
                found = [self._add(outcomes.reported, (None, fit, top), shared, static, cost=cost)]
            if kind.resampled:
                found = [refitted(refitting.bootstrapped, (*found, top), (estimand,), given.parametric, kind=kind)]
            if isinstance(getattr(work.model, "family", None), Blend | Spline):
                peak = step if method.is_mle or method.ranked else self._estimated(work, _MLE, given.search)
                found = [self._add(outcomes.doubted, (*found, (peak, _CAVEAT)), (), {})]
        return found + ([refitted(refitting.simulated, (), (), True, wanted=simulated)] if simulated else [])

    def _bayes(self, estimator: Estimator, work: Workload) -> Slot:
        plan, prior, guide = estimator.options["plan"], estimator.prior_in(self.cell), work.model.guide
        group = posteriors(self.plan)[_posterior_of(estimator)]
        givens: list[Any] = [member.given for member in group]
        losses = tuple(dict.fromkeys(given.loss for given in givens))
        kinds = [given.interval or ("hpd" if plan.has_intervals else "none") for given in givens]
        picks = tuple((losses.index(g.loss), None if k == "none" else k) for g, k in zip(givens, kinds, strict=True))
        data, ground = (self._estimated(work, _MLE), _DATA) if guide.locates else self._sample(work), None
        if geometry.is_needed(plan, work.model, guide.standardised and not isinstance(self.cell.design, Custom)):
            cost, walked = (2, work) if guide.standardised else (10, work.costing(_OFTEN))
            ground = self._add(survey, (data,), (prior,), {}, cost=cost, work=walked, on_host=True)
        new = tuple(each.simulated is not None for each in estimator.estimands)
        step, _ = self._add(
            outcomes.posterior,
            (data, (self._estimated(work, _MLE), _ESTIMATE) if plan.needs_mle else None, ground, INDEX),
            (estimand_of(estimator.estimands), prior, losses, self.plan.level, self._words),
            {"plan": plan, "picks": picks, "new": new, "predict": predictive.quantiles},
            breadth=breadth_of(plan, self.size),
            cost=plan.cost,
            work=work,
        )
        return step, group.index(estimator)


def survey(fitter: Fitter, data: Data, prior: Prior) -> Geometry:
    return geometry.survey(fitter.climber(data), data, prior)


def _frozen(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(np.asarray(leaf).tobytes() for leaf in leaves)


def _posterior_of(estimator: Estimator) -> Any:
    return (
        estimator.options["plan"],
        id(getattr(estimator.model, "definition", None)),
        _frozen((estimator.model, estimator.options["prior"])),
    )


@lru_cache(maxsize=4)
def posteriors(plan: Plan) -> dict[Any, list[Estimator]]:
    """The Bayes estimators, grouped by the posterior that they summarise."""
    groups: dict[Any, list[Estimator]] = {}
    for estimator in plan.estimators:
        if isinstance(estimator.given, Bayes):
            groups.setdefault(_posterior_of(estimator), []).append(estimator)
    return groups


@lru_cache(maxsize=4)
def _sizes(plan: Plan) -> dict[int, int]:
    """For each n that is padded, the rows of its samples: a larger n's, where that is quicker than compiling again."""
    if plan.cells[0].population.table is not None or not plan.cells[0].population.model.pads:
        return {}
    probe = Job(plan, 0, plan.cells[0].n, False)
    programs = len(
        {(step.kernel, step.static) for step in probe.steps if step.kernel not in (outcomes.own, sampling.new_unit)}
    )
    cells = Counter(cell.n for cell in plan.cells if not isinstance(cell.design, Custom))
    sizes, size = {}, 0
    for n in sorted(cells, reverse=True):
        wasted = cells[n] * plan.replications * (size - n) * probe.cost
        sizes[n] = size = size if size and wasted < programs * _ROWS_PER_COMPILE else n
    shared = Counter(sizes.values())
    return {n: size for n, size in sizes.items() if shared[size] > 1}


@lru_cache(maxsize=64)
def job_for(plan: Plan, number: int, precision: str) -> Job:
    """The job of one cell."""
    cell = plan.cells[number]
    with engine.using(precision=precision):
        size = None if isinstance(cell.design, Custom) else _sizes(plan).get(cell.n)
        return Job(plan, number, size or cell.n, size is not None)
