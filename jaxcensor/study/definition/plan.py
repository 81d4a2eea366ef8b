"""A study with every argument checked and resolved: all that a worker needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcensor import designs
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.bayes.plans import plan_for, require_smooth
from jaxcensor.analysis.bayes.prior_terms import describe_term
from jaxcensor.analysis.classical.requirements import require, require_interval
from jaxcensor.analysis.methods import CLASSICAL, INTERVALS
from jaxcensor.analysis.populations.population import Population
from jaxcensor.analysis.specify import FamilyOrModel
from jaxcensor.analysis.wanted import Wanted, for_model, suits
from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Design
from jaxcensor.errors import unknown
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.methods import Method
from jaxcensor.lifetime.expectations import require_regular
from jaxcensor.lifetime.model import require_family
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.vectors import elements
from jaxcensor.numerics.fingerprint import fingerprint
from jaxcensor.numerics.recording import Recording, key_shape
from jaxcensor.study.definition.estimators import Bayes, Classical, Own, Specification
from jaxcensor.study.definition.identity import describe_family, joined, recordings_in
from jaxcensor.study.measures.pairs import rivals
from jaxcensor.text import shown
from jaxcensor.user.data import shapes_in
from jaxcensor.user.jeffreys import JeffreysSurface, surface_around
from jaxcensor.user.model import UserModel
from jaxcensor.user.tracing import NamedArrays, recorded


@dataclass(frozen=True, eq=False)
class Cell:
    """One truth, design and sample size."""

    truth: dict[str, float]
    design: Any
    """After any calibration."""
    n: int
    label: str
    """The design's name in tables."""
    stream: str
    """What tells this cell's random numbers from any other's."""
    u: np.ndarray
    true: dict[str, float]
    """Each estimand's true value."""
    population: Any

    @cached_property
    def expectation(self) -> Any:
        return self.population.expectation(self.population.model, self.design, self.n)

    @property
    def like(self) -> Any:
        """A replication, without its numbers."""
        return self.population.like(self.design, self.u, self.n)


@dataclass(frozen=True, eq=False)
class Estimator:
    name: str
    given: Specification
    model: Model
    estimands: tuple[Wanted, ...]
    """Those of the study that it estimates."""
    options: dict[str, Any] = field(default_factory=dict)
    """What is made of `given`: a `start`, or a `plan` and a `prior`."""
    definition: dict[str, Any] = field(default_factory=dict)
    """All that its numbers depend on, as JSON."""
    recordings: dict[tuple[str, int], Recording] = field(default_factory=dict)
    """Of a user's function, for each design's label and n."""
    surfaces: dict[tuple[str, int, bytes], JeffreysSurface] = field(default_factory=dict)
    """Jeffreys's prior of a user's model, in the cells that have asked for it."""

    def design_in(self, cell: Cell) -> Any:
        """The cell's, to draw from a fit."""
        return (
            cell.population.expectation(self.model, cell.design, cell.n)
            if isinstance(self.model, UserModel)
            else cell.design
        )

    def expectation_in(self, cell: Cell, method: Method) -> Any:
        """The design's, if this method or kind of interval is to take it. A user's independent terms do without."""
        if not (method.takes_design and isinstance(self.given, Classical)):
            return None
        if isinstance(model := cell.population.sized(self.model, cell.design, cell.n), UserModel):
            return self.design_in(cell) if self.given.design or not model.has_terms else None
        return cell.expectation if self.given.design or getattr(method, "wants_design", True) else None

    def prior_in(self, cell: Cell) -> Any:
        prior = self.options["prior"]
        if prior.jeffreys is None:
            return prior
        if not isinstance(model := self.model, UserModel):
            return priors.under_design(prior, cell.expectation)
        if (key := (cell.label, cell.n, cell.u.tobytes())) not in self.surfaces:
            truth = cell.population.model.natural(cell.u)
            if not set(model.free) <= set(truth):
                raise ValueError(f"Jeffreys's prior is simulated around the truth, which is not one of {model.name}.")
            u = np.array([[c.unconstrained(truth[name]) for name, c in model.free.items()]])
            self.surfaces[key] = surface_around(model, self.design_in(cell), u, widening=2)
        return priors.under_design(prior, self.surfaces[key])


@dataclass(frozen=True, eq=False)
class Plan:
    family: Any
    cells: tuple[Cell, ...]
    estimators: tuple[Estimator, ...]
    replications: int
    seed: int
    level: float
    estimands: tuple[Wanted, ...] = ()

    @property
    def outputs(self) -> list[tuple[str, str]]:
        """The names of each estimator and estimand, in the order of a cell's totals."""
        return [(e.name, estimand.name) for e in self.estimators for estimand in e.estimands]

    @property
    def recordings(self) -> list[Recording]:
        """Every function of the user's that the study runs."""
        found: list[Any] = [*recordings_in(self.family), *self.cells[0].population.recordings.values()]
        found += [getattr(cell.design, name, None) for cell in self.cells for name in ("recording", "likelihood")]
        for each in self.estimators:
            found += [*recordings_in(getattr(each.model, "family", None)), *each.recordings.values()]
            found += [estimand.function for estimand in each.estimands]
            if prior := each.options.get("prior"):
                found += [prior.joint, *dict(prior.densities).values()]
        return list(dict.fromkeys(filter(None, found)))

    @cached_property
    def pairs(self) -> list[np.ndarray]:
        return rivals(self.outputs)


def model_of(given: Specification, fitted: FamilyOrModel, population: Population) -> Model:
    """The model that an estimator fits."""
    closed_form = isinstance(given, Classical) and given.method.startswith("guo")
    if closed_form:
        require_family(population.model, "Each of Guo's closed forms")
    return population.fitted(given.family or ("exponential" if closed_form else fitted), given.fixed)


def default_name(given: Specification, model: Model) -> str:
    """The method and whatever else was chosen."""
    held = [f"with {shown({k: float(v) for k, v in model.held.items()})}"] if model.held else []
    return " ".join([*given.words(), *[model.name] * (given.family is not None), *held])


def resolved(
    name: str, given: Specification, model: Any, estimands: Sequence[Wanted], cells: Sequence[Cell], like: Any
) -> Estimator:
    """Check an estimator against the study. `like` has the shapes of a replication."""
    fixed = {key: float(value) for key, value in model.fixed.items()}
    definition: dict[str, Any] = {
        "name": name,
        "family": describe_family(model.definition if isinstance(model, UserModel) else model.family),
        "fixed": fixed,
    }
    sized = (
        [cell.population.sized(model, cell.design, cell.n) for cell in cells] if isinstance(model, UserModel) else []
    )
    if sized and sized[0].definition is not cells[0].population.definition:
        definition["family"]["function"] = joined(each.recording for each in sized)
    estimands = [for_model(estimand, model) for estimand in estimands]
    mine = tuple(sorted((e for e in estimands if suits(e, model)), key=lambda e: e.simulated is not None))
    options: dict[str, Any] = {}
    recordings: dict[tuple[str, int], Recording] = {}
    if isinstance(given, Classical):
        for design in {cell.design for cell in cells}:
            method = form_for(given.method, design)[0]
            require(method, model, getattr(like, "truncated", False))
            require_interval(given.interval, method, given.robust)
            _require_censoring(method, design)
        if given.resamples != 999 and not (INTERVALS[given.interval].resampled or any(e.simulated for e in mine)):
            raise ValueError(f"resamples and parametric are for the bootstrap intervals, not {given.interval}.")
        kind, chosen = INTERVALS[given.interval], CLASSICAL[method]
        if given.design or chosen.wants_design or kind.takes_design:
            require_regular(model, "A second-order method")
            _require_expectations(cells, given.design)
        for each in sized if given.robust or kind.needs_efficient or (kind.resampled and not given.parametric) else ():
            each.require_terms("The sandwich" if given.robust else f"The {kind.name} interval")
        if given.parametric and getattr(model, "regression", None) is not None:
            raise ValueError(
                "The parametric bootstrap takes no covariates. Leave out parametric, to resample the units."
            )
        definition |= {"robust": True} if given.robust else {}
        definition |= {"design": True} if given.design else {}
        options["start"] = model.checked_start(given.start)
        definition |= {key: getattr(given, key) for key in ("method", "interval", "resamples", "parametric")}
        definition |= {"search": given.search} if given.search != "local" else {}
        definition["start"] = {key: float(value) for key, value in model.checked("start", given.start or {}).items()}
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
            definition["prior"] = fingerprint(prior.joint.written, model.grouped(dict.fromkeys(model.parameters, 0.5)))
    else:
        recordings = {key: _recorded(given, cell, model) for key, cell in {(c.label, c.n): c for c in cells}.items()}
        mine, *others = (_answered(each.traced.shapes, estimands, model) for each in recordings.values())
        for (_, n), other in zip(list(recordings)[1:], others, strict=True):
            if other != mine:
                raise ValueError(f"The function must answer the same estimands at every n, and at {n} does not.")
        definition["function"] = digest_on(given, like)
    if not mine:
        wanted = ", ".join(estimand.name for estimand in estimands)
        cure = "Give its parameters the true model's names" if sized else "Add one that it has, such as 'median'"
        raise ValueError(f"It estimates none of the estimands ({wanted}). {cure}.")
    made = Estimator(name, given, model, mine, options, definition, recordings)
    if sized and sized[0].definition is not cells[0].population.definition:
        # Its own simulator is recorded now, and is part of what a folder knows it by.
        if isinstance(given, Classical):
            draws = given.parametric or any(made.expectation_in(c, each) for c in cells for each in (chosen, kind))
        else:
            draws = isinstance(given, Bayes) and options["prior"].jeffreys is not None
        if draws:
            definition["function"] = joined(made.design_in(cell).recording for cell in cells)
    return made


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


def digest_on(given: Own, like: object) -> str:
    """The digest of a user's estimator on samples with these shapes."""
    return fingerprint(given, like, key_shape())


def further_digests(estimator: Estimator, others: Sequence[object]) -> list[str]:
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


def _recorded(given: Own, cell: Cell, model: Model) -> Recording:
    """As `outcomes.own` calls it. Covariates from a table are constants, so the function may compare their labels."""
    like = cell.like
    table = getattr(like, "covariates", None)

    def answer(sample: Any, drawn: Any, key: Any) -> Any:
        answers = given(
            sample._with(covariates=drawn or table) if isinstance(sample, Sample) else NamedArrays(sample), key
        )
        if not isinstance(answers, Mapping):
            raise ValueError(f"it must return a dictionary, such as {{{next(iter(cell.true))!r}: value}}")
        answers = dict(answers)
        for name in answers.keys() & model.vectors.keys():
            whole = answers.pop(name)
            if any(
                jnp.shape(jnp.asarray(x)) != (model.vectors[name],)
                for x in (whole if isinstance(whole, tuple) else [whole])
            ):
                raise ValueError(f"it must give {name} as an array of {model.vectors[name]} numbers")
            for i, element in enumerate(elements(name, model.vectors[name])):
                answers[element] = [x[i] for x in whole] if isinstance(whole, tuple) else whole[i]
        return {name: outcomes.numbers(answer) for name, answer in answers.items()}

    arguments = [
        like._with(covariates=None) if isinstance(like, Sample) else like,
        cell.population.function and table,
        key_shape(),
    ]
    if not isinstance(like, Sample):
        return recorded(answer, arguments, given.function, shapes_in(like))
    try:
        return Recording(answer, arguments, written=given.function)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "The function must take one Sample and be written with jax.numpy, with jnp.where in place of `if` "
            f"and of boolean indexing. Calling it gave: {str(error).splitlines()[0]}"
        ) from error


def _answered(answers: Mapping[str, Any], estimands: Sequence[Wanted], model: Model) -> tuple[Wanted, ...]:
    complete = set(model.free) <= set(answers)
    mine = tuple(e for e in estimands if answer_for(e, answers) or (complete and suits(e, model) and not e.simulated))
    if not mine and answers:
        raise ValueError(f"In its answer: {unknown('estimand', next(iter(answers)), [e.name for e in estimands])}")
    return mine


def answer_for(estimand: Wanted, answers: Mapping[str, Any]) -> str | None:
    """The key under which a user's estimator gives the estimand."""
    return next((name for name in (estimand.name, estimand.parameter) if name in answers), None)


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
