"""A study with every argument checked and resolved: all that a worker needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor import designs
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.bayes.plans import plan_for, require_smooth
from jaxcensor.analysis.bayes.prior_terms import describe_term
from jaxcensor.analysis.classical.requirements import require, require_interval
from jaxcensor.analysis.models.estimands import for_model, suits
from jaxcensor.analysis.models.specify import checked_start
from jaxcensor.analysis.planning.expectations import require_regular
from jaxcensor.analysis.population import Population
from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Design
from jaxcensor.designs.expectation import Expectation, expectation_of
from jaxcensor.designs.sampling import draw_sample
from jaxcensor.errors import unknown
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.estimands import Estimand
from jaxcensor.estimators.methods import CLASSICAL, INTERVALS
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.fingerprint import fingerprint
from jaxcensor.numerics.recording import Recording, key_shape
from jaxcensor.numerics.xla import own_settings
from jaxcensor.study.definition.estimators import Bayes, Classical, Own, Specification
from jaxcensor.study.definition.identity import describe_family, recordings_in
from jaxcensor.study.measures.pairs import rivals
from jaxcensor.text import shown


@dataclass(frozen=True, eq=False)
class Cell:
    """One truth, design and sample size."""

    truth: dict[str, float]
    design: Design
    """After any calibration."""
    n: int
    label: str
    """The design's name in tables."""
    stream: str
    """What tells this cell's random numbers from any other's."""
    u: np.ndarray
    true: dict[str, float]
    """Each estimand's true value."""
    population: Population

    @cached_property
    def expectation(self) -> Expectation | None:
        """None for units that differ in their covariates or causes."""
        model = self.population.model
        return None if model.regression is not None or model.labelled else expectation_of(self.design, self.n)

    def table(self) -> dict[str, np.ndarray] | None:
        """The covariates as a user's estimator gets them; if they are drawn, an example."""
        if (table := self.population.table) is None:
            return None
        return {name: np.resize(column.to_numpy(), self.n) for name, column in table.items()}

    def draw(self, key: Any, u: Any) -> Sample:
        """A sample as the cell has them, for a look at its shapes and its formula."""
        source = self.population.source(jax.random.key_data(key), u, self.design, self.n)
        return draw_sample(jnp.int64(0), None, source, size=self.n, levels=self.population.levels(self.design))


@dataclass(frozen=True, eq=False)
class Estimator:
    name: str
    given: Specification
    model: Model
    estimands: tuple[Estimand, ...]
    """Those of the study that it estimates."""
    options: dict[str, Any] = field(default_factory=dict)
    """What is made of `given`: a `start`, or a `plan` and a `prior`."""
    definition: dict[str, Any] = field(default_factory=dict)
    """All that its numbers depend on, as JSON."""
    recordings: dict[tuple[str, int], Recording] = field(default_factory=dict)
    """Of a user's function, for each design's label and n."""

    def prior_in(self, cell: Cell) -> Any:
        prior = self.options["prior"]
        return prior if prior.jeffreys is None else priors.under_design(prior, cell.expectation)


@dataclass(frozen=True, eq=False)
class Plan:
    family: Family
    cells: tuple[Cell, ...]
    estimators: tuple[Estimator, ...]
    replications: int
    seed: int
    level: float
    estimands: tuple[Estimand, ...] = ()

    @property
    def outputs(self) -> list[tuple[str, str]]:
        """The names of each estimator and estimand, in the order of a cell's totals."""
        return [(e.name, estimand.name) for e in self.estimators for estimand in e.estimands]

    @property
    def recordings(self) -> list[Recording]:
        """Every function of the user's that the study runs."""
        found: list[Any] = [*recordings_in(self.family), *self.cells[0].population.recordings.values()]
        found += [getattr(cell.design, "recording", None) for cell in self.cells]
        for each in self.estimators:
            found += [*recordings_in(each.model.family), *each.recordings.values()]
            found += [estimand.function for estimand in each.estimands]
            if prior := each.options.get("prior"):
                found += [prior.joint, *dict(prior.densities).values()]
        return list(dict.fromkeys(filter(None, found)))

    @cached_property
    def pairs(self) -> list[np.ndarray]:
        return rivals(self.outputs)


def model_of(given: Specification, fitted: str | Family, population: Population) -> Model:
    """The model that an estimator fits."""
    closed_form = isinstance(given, Classical) and given.method.startswith("guo")
    return population.fitted(given.family or ("exponential" if closed_form else fitted), given.fixed)


def default_name(given: Specification, model: Model) -> str:
    """The method and whatever else was chosen."""
    held = [f"with {shown({k: float(v) for k, v in model.held.items()})}"] if model.held else []
    return " ".join([*given.words(), *[model.family.name] * (given.family is not None), *held])


def resolved(
    name: str, given: Specification, model: Model, estimands: Sequence[Estimand], cells: Sequence[Cell], like: Sample
) -> Estimator:
    """Check an estimator against the study. `like` has the shapes of a replication."""
    fixed = {key: float(value) for key, value in model.fixed.items()}
    definition: dict[str, Any] = {"name": name, "family": describe_family(model.family), "fixed": fixed}
    estimands = [for_model(estimand, model) for estimand in estimands]
    mine = tuple(sorted((e for e in estimands if suits(e, model)), key=lambda e: e.simulated is not None))
    options: dict[str, Any] = {}
    recordings: dict[tuple[str, int], Recording] = {}
    if isinstance(given, Classical):
        for design in {cell.design for cell in cells}:
            method = form_for(given.method, design)[0]
            require(method, model, like.truncated)
            require_interval(given.interval, method, given.robust)
            _require_censoring(method, design)
        if given.resamples != 999 and not (INTERVALS[given.interval].resampled or any(e.simulated for e in mine)):
            raise ValueError(f"resamples and parametric are for the bootstrap intervals, not {given.interval}.")
        if given.design or given.method == "median_unbiased" or INTERVALS[given.interval].takes_design:
            require_regular(model, "A second-order method")
            _require_expectations(cells, given.design)
        if given.parametric and model.regression is not None:
            raise ValueError(
                "The parametric bootstrap takes no covariates. Leave out parametric, to resample the units."
            )
        definition |= {"robust": True} if given.robust else {}
        definition |= {"design": True} if given.design else {}
        options["start"] = checked_start(model, given.start)
        definition |= {key: getattr(given, key) for key in ("method", "interval", "resamples", "parametric")}
        definition |= {"search": given.search} if given.search != "local" else {}
        definition["start"] = {key: float(value) for key, value in (given.start or {}).items()}
    elif isinstance(given, Bayes):
        prior = priors.prior_for(model, given.prior)
        options = {"plan": plan_for(model, given.method, given.draws), "prior": prior}
        for cell in cells if prior.jeffreys is not None else ():
            _require_expectations([cell], True)
            priors.under_design(prior, cell.expectation)
        require_smooth(options["plan"], model, prior)
        mine = tuple(e for e in mine if not e.simulated or (e.quantity and options["plan"].has_intervals))
        definition |= {"method": given.method, "interval": given.interval, "draws": given.draws}
        definition |= {"loss": str(given.loss), "prior": priors.describe(model, prior)}
        if prior.joint is not None:
            definition["prior"] = fingerprint(prior.joint.written, dict.fromkeys(model.parameters, 0.5))
    else:
        recordings = {key: _recorded(given, cell) for key, cell in {(c.label, c.n): c for c in cells}.items()}
        mine, *others = (_answered(each.traced.shapes, estimands, model) for each in recordings.values())
        for (_, n), other in zip(list(recordings)[1:], others, strict=True):
            if other != mine:
                raise ValueError(f"The function must answer the same estimands at every n, and at {n} does not.")
        definition["function"] = digest_on(given, like)
    if not mine:
        wanted = ", ".join(estimand.name for estimand in estimands)
        raise ValueError(f"It estimates none of the estimands ({wanted}). Add one that it has, such as 'median'.")
    return Estimator(name, given, model, mine, options, definition, recordings)


def _require_expectations(cells: Sequence[Cell], always: bool) -> None:
    """Sums over independent rows stand in for a design's expectations, unless those are `always` needed."""
    for cell in cells:
        if cell.expectation is None and (always or cell.design.joint):
            raise ValueError(
                f"It needs expectations under {cell.design}, and with covariates or causes there are none."
            )


def _require_censoring(method: str, design: Design) -> None:
    """What a design of the user's gives is known only once it is drawn."""
    chosen = CLASSICAL[method]
    if not chosen.ranked or isinstance(design, designs.Custom | designs.Complete):
        return
    if design.layout.interval or not chosen.takes_censoring:
        takes = "exact and right-censored times" if chosen.takes_censoring else "complete samples"
        raise ValueError(f"The method {method} takes only {takes}, and {design} gives others.")


def digest_on(given: Own, like: Sample) -> str:
    """The digest of a user's estimator on samples with these shapes."""
    return fingerprint(given, like, key_shape())


def further_digests(estimator: Estimator, others: Sequence[Sample]) -> list[str]:
    """Of what the definition leaves out: a function on `others`, the other shapes of sample, or a prior's density."""
    if isinstance(given := estimator.given, Own):
        return [digest_on(given, like) for like in others]
    terms = estimator.options["prior"].terms if isinstance(given, Bayes) else {}
    # The priors that text can give are described in full, and begin with a small letter.
    return [
        fingerprint(lambda x, term=term: term.log_prob(x), 0.5)
        for _, term in sorted(terms.items())
        if not describe_term(term)[0].islower()
    ]


def _recorded(given: Own, cell: Cell) -> Recording:
    """As `outcomes.own` calls it. Covariates from a table are constants, so the function may compare their labels."""
    table = cell.table()

    def answer(sample: Sample, drawn: Any, key: Any) -> Any:
        answers = given(sample._with(covariates=drawn or table), key)
        if not isinstance(answers, Mapping):
            raise ValueError(f"it must return a dictionary, such as {{{next(iter(cell.true))!r}: value}}")
        return {name: outcomes.numbers(answer) for name, answer in answers.items()}

    arguments = [shapes_of(cell)._with(covariates=None), cell.population.function and table, key_shape()]
    try:
        return Recording(answer, arguments, written=given.function)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "The function must take one Sample and be written with jax.numpy, with jnp.where in place of `if` "
            f"and of boolean indexing. Calling it gave: {str(error).splitlines()[0]}"
        ) from error


def _answered(answers: Mapping[str, Any], estimands: Sequence[Estimand], model: Model) -> tuple[Estimand, ...]:
    complete = set(model.free) <= set(answers)
    mine = tuple(
        e for e in estimands if outcomes.answer_for(e, answers) or (complete and suits(e, model) and not e.simulated)
    )
    if not mine and answers:
        raise ValueError(f"In its answer: {unknown('estimand', next(iter(answers)), [e.name for e in estimands])}")
    return mine


def form_for(method: str, design: Design) -> tuple[str, float | None]:
    """The method itself or the form of Guo's that suits the design, and the inspection constant if it is known."""
    form, inspection = None, None
    if isinstance(design, designs.CurrentStatus):
        form, inspection = f"guo_{design.distribution}", design.scale
    elif isinstance(design, designs.Complete | designs.Grouped):
        form = "guo_mean" if isinstance(design, designs.Complete) else "guo_grouped"
    if method != "guo":
        return method, inspection if method == form and CLASSICAL[method].takes_inspection else None
    if form is None:
        raise ValueError(f"Guo's closed forms are for Complete, CurrentStatus and Grouped designs, not {design}.")
    return form, inspection


def shapes_of(cell: Cell) -> Sample:
    """A sample of the cell, without its numbers."""
    with own_settings():
        return jax.eval_shape(cell.draw, jax.random.key(0), cell.u)._with(covariates=cell.table())
