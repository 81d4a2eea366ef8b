"""One cell's work as a list of steps. Estimators that need the same step share it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.bayes import terrain
from jaxcensor.analysis.bayes.plans import breadth_of
from jaxcensor.analysis.classical.ranked import find_ranked
from jaxcensor.analysis.search import strategies
from jaxcensor.analysis.search.anchors import wide_anchors
from jaxcensor.designs import sampling, streams
from jaxcensor.designs.custom import Custom
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.intervals.sandwich import with_robust_cov
from jaxcensor.estimators.methods import CLASSICAL, INTERVALS
from jaxcensor.families.blends import Blend
from jaxcensor.families.splines import Spline
from jaxcensor.likelihood.model import Model
from jaxcensor.study.definition.estimators import Bayes, Classical
from jaxcensor.study.definition.plan import Estimator, Plan, form_for
from jaxcensor.study.running import drawing, refitting

# A step takes about as long to compile as MLEs on this many rows take to run.
_ROWS_PER_COMPILE = 20_000_000

Source = tuple[int, int | None]
"""A step's number, and which part of its result is meant; None for all of it."""
INDEX: Source = (-1, None)
SAMPLE: Source = (0, 0)
COVARIATES: Source = (0, 3)


class Step(NamedTuple):
    """`kernel(*inputs, *shared, **static)` for each replication."""

    kernel: Callable[..., Any]
    inputs: tuple[Source | None, ...]
    shared: tuple[Any, ...]
    static: tuple[tuple[str, Any], ...]
    breadth: int
    cost: float
    climbs: Model | None = None
    """With a model, the kernel is a search on the host. It takes a `Climber` first, and whole blocks as inputs."""


class Job:
    """The steps of a cell whose samples have `size` rows, padded if `pad`. Step 0 draws the data."""

    def __init__(self, plan: Plan, number: int, size: int, pad: bool) -> None:
        self.plan, self.cell, self.size, self.pad = plan, plan.cells[number], size, pad
        self.steps: list[Step] = []
        self._known: dict[Any, Source] = {}
        cell = self.cell
        self._words = streams.root(plan.seed, cell.stream, "estimators")
        population = cell.population
        source = population.source(streams.root(plan.seed, cell.stream), cell.u, cell.design, cell.n)
        if population.function is None:
            static: dict[str, Any] = {"size": size, "pad": pad, "levels": population.levels(cell.design)}
            self._add(sampling.draw, (INDEX, None), (source,), static, cost=0.5)
        else:
            static = {"population": population, "size": size}
            self._add(drawing.draw, (INDEX,), (source,), static, cost=2, climbs=population.model)
        self.outcomes = [source for estimator in plan.estimators for source in self._outcomes(estimator)]
        self.true = np.array([cell.true[estimand] for _, estimand in plan.outputs])
        self.predicted = np.array([e.simulated == "new_unit" for each in plan.estimators for e in each.estimands])
        """The outputs whose truth is the lifetime that `new_unit` draws for each replication."""
        self.new_unit = None
        if self.predicted.any():
            words = streams.root(plan.seed, cell.stream, "new unit")
            self.new_unit = self._add(sampling.new_unit, (INDEX,), (words, cell.u), {"family": plan.family})
        self.cost = sum(step.cost for step in self.steps)

    def _add(
        self,
        kernel: Any,
        inputs: Any,
        shared: Any,
        static: dict[str, Any],
        breadth: int = 1,
        cost: float = 0.0,
        climbs: Model | None = None,
    ) -> Source:
        key = (kernel, inputs, _frozen((shared, climbs)), tuple(static.items()))
        if key not in self._known:
            self._known[key] = (len(self.steps), None)
            self.steps.append(Step(kernel, inputs, shared, tuple(static.items()), breadth, cost, climbs))
        return self._known[key]

    def _outcomes(self, estimator: Estimator) -> list[Source]:
        model = self.cell.population.sized(estimator.model, self.size)
        model = engine.suited(model, self.cell.design.layout, self.plan.replications, self.size)
        if self.pad and model.precision == "mixed":
            # Otherwise the last digits would depend on the other cells.
            model = replace(model, precision="double")
        model = replace(model, layout=model.layout._replace(evaluations=10))
        if isinstance(estimator.given, Classical):
            return self._classical(estimator, estimator.given, model)
        if isinstance(estimator.given, Bayes):
            return [self._bayes(estimator, model)]
        static = {"function": estimator.recordings[self.cell.label, self.cell.n], "estimands": estimator.estimands}
        return [
            self._add(outcomes.own, (self._unpadded(model), COVARIATES, INDEX), (model, self._words), static, cost=1)
        ]

    def _sample(self, model: Model) -> Source:
        population = self.cell.population
        true = population.sized(population.model, self.size).regression
        if population.function is None or _frozen(model.regression) == _frozen(true):
            return SAMPLE
        return self._add(drawing.for_another_model, (SAMPLE, COVARIATES), (), {}, cost=1, climbs=model)

    def _unpadded(self, model: Model) -> Source:
        return self._add(outcomes.unpadded, (SAMPLE,), (), {"n": self.cell.n}) if self.pad else self._sample(model)

    def _mle(self, model: Any, start: Any = None, search: str = "local") -> Source:
        cost = (1 if model.one_peak else 4) * (len(wide_anchors(model).pull) if search == "wide" else 1)
        return self._add(
            strategies.find, (self._sample(model),), (start,), {"search": search}, cost=cost, climbs=model
        )[0], 0

    def _classical(self, estimator: Estimator, given: Classical, model: Any) -> list[Source]:
        method, inspection = form_for(given.method, self.cell.design)
        known = self.cell.expectation if given.design or method == "median_unbiased" else inspection
        chosen, kind, start = CLASSICAL[method], INTERVALS[given.interval], estimator.options["start"]
        sample = self._sample(model)
        if method == "mle":
            fit = self._mle(model, start, given.search)
        elif chosen.ranked:
            options = {"method": method, "search": given.search, "width": self.size}
            fit = self._add(find_ranked, (SAMPLE,), (start,), options, cost=chosen.cost, climbs=model)[0], 0
        else:
            top = None if chosen.closed_form else self._mle(model, None, given.search)
            shared: Any = (model, start, known)
            fit = self._add(outcomes.classical, (sample, top), shared, {"method": method}, cost=chosen.cost)
        peak = fit if method == "mle" or chosen.ranked or chosen.closed_form else self._mle(model, None, given.search)
        if given.robust:
            fit = self._add(with_robust_cov, (sample, peak, fit), (model,), {}, cost=1)
        plain, simulated = (tuple(e for e in estimator.estimands if bool(e.simulated) == x) for x in (False, True))

        def refitted(kernel: Any, first: Any, estimands: Any, drawn: bool, **static: Any) -> Source:
            design, plan = self.cell.design if drawn else None, self.plan
            recipe = refitting.Recipe(
                method,
                given.resamples,
                design,
                known,
                plan.replications,
                plan.level,
                estimands,
                self.cell.population.masked,
            )
            # Padded rows would take part in the resampling, and make it depend on the other cells.
            inputs, cost = (*first, self._unpadded(model), fit, INDEX), given.resamples * (2 + chosen.cost)
            return self._add(kernel, inputs, (self._words,), {"recipe": recipe, **static}, cost=cost, climbs=model)

        found = []
        if plain:
            top = self._mle(model, None, given.search) if kind.about_mle or kind.needs_efficient else None
            static = {
                "estimands": plain,
                "kind": "wald" if kind.resampled else kind.name,
                "errors": not chosen.distance,
            }
            inputs = (fit, sample, top) if kind.about_mle else (fit, None, None)
            expectation = self.cell.expectation if kind.takes_design else None
            shared = (_often(model) if kind.about_mle else model, self.plan.level, expectation)
            found = [self._add(outcomes.reported, inputs, shared, static, cost=0.1 + kind.cost * len(plain))]
            if kind.resampled:
                found = [refitted(refitting.bootstrapped, (*found, top), plain, given.parametric, kind=kind.name)]
            if isinstance(model.family, Blend | Spline):
                found = [self._add(outcomes.doubted, (*found, (peak[0], 1)), (), {})]
        return found + ([refitted(refitting.simulated, (), simulated, True)] if simulated else [])

    def _bayes(self, estimator: Estimator, model: Any) -> Source:
        plan, prior = estimator.options["plan"], estimator.prior_in(self.cell)
        group = posteriors(self.plan)[_posterior_of(estimator)]
        givens: list[Any] = [member.given for member in group]
        losses = tuple(dict.fromkeys(given.loss for given in givens))
        kinds = [given.interval or ("hpd" if plan.has_intervals else "none") for given in givens]
        picks = tuple((losses.index(g.loss), None if k == "none" else k) for g, k in zip(givens, kinds, strict=True))
        ground = None
        if terrain.is_needed(plan, model, isinstance(self.cell.design, Custom)):
            ground = self._add(
                terrain.survey, (self._sample(model),), (prior,), {}, cost=2 if model.standardised else 10, climbs=model
            )
        step, _ = self._add(
            outcomes.posterior,
            (self._sample(model), self._mle(model) if plan.needs_mle else None, ground, INDEX),
            (_often(model) if plan.cost >= 30 else model, prior, losses, self.plan.level, self._words),
            {"plan": plan, "estimands": estimator.estimands, "picks": picks},
            breadth_of(plan, self.size),
            plan.cost,
        )
        return step, group.index(estimator)


def _often(model: Model) -> Model:
    """The model for a step that evaluates the likelihood many times."""
    return replace(model, layout=model.layout._replace(evaluations=1000))


def _frozen(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(np.asarray(leaf).tobytes() for leaf in leaves)


def _posterior_of(estimator: Estimator) -> Any:
    return estimator.options["plan"], _frozen((estimator.model, estimator.options["prior"]))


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
    if plan.cells[0].population.table is not None:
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
