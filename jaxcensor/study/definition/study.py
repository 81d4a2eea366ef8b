"""`jc.Study`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.simulate import population_of
from jaxcensor.analysis.specify import FamilyOrModel, source_of
from jaxcensor.analysis.specify import resolved as resolved_source
from jaxcensor.analysis.wanted import Wanted, as_estimand, describe_estimand
from jaxcensor.arguments import checked_level, positive_number, whole_number
from jaxcensor.data.sample import Sample
from jaxcensor.designs.custom import Custom
from jaxcensor.families.curves.curve import Curve
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.likelihood.vectors import elements
from jaxcensor.numerics.fingerprint import fingerprint
from jaxcensor.numerics.xla import own_settings
from jaxcensor.report.findings import checked_measures
from jaxcensor.study.definition.cells import cells_of, crossed_cells, listed_cells
from jaxcensor.study.definition.entries import at, entries, require_distinct
from jaxcensor.study.definition.estimators import Bayes, Own, as_specification
from jaxcensor.study.definition.identity import describe_family, describe_units, joined
from jaxcensor.study.definition.plan import Cell, Estimator, Plan, default_name, further_digests, model_of, resolved
from jaxcensor.study.result import StudyResult
from jaxcensor.study.running import chunks, runner
from jaxcensor.study.running.bounds import bounds
from jaxcensor.study.running.job import job_for
from jaxcensor.study.store.outline import Outline
from jaxcensor.text import checked_greek, shown
from jaxcensor.user.model import UserModel
from jaxcensor.user.simulation import Simulator

MOST_OUTPUTS, MOST_REPLICATIONS = 2000, 10**10


class Study:
    """A simulation study: every estimator on the same samples, in each cell of truth x design x n.

    `truth` is a dictionary, whose lists of values are crossed, or a list of dictionaries. `designs`, `estimators`
    and `estimands` are lists, or dictionaries that name their entries. `fit` is the family that is fitted, if
    not the true one. NUTS checks the Bayes estimators on the first `cross_check` replications of each cell.
    `cells`, a list of (n, design) or (n, design, name), takes the place of `n` and `designs`.
    For a `jc.model`, each design is a dictionary of its simulator's settings.
    `covariates`, `formula`, `effect` and `masked` are as in `jc.simulate`, and every estimator fits that formula.
    `measures`, `title` and `greek` are for the printed tables; the summary has every measure.
    """

    def __init__(
        self,
        family: FamilyOrModel,
        truth: Any,
        n: Any = None,
        designs: Any = None,
        estimators: Any = "mle",
        replications: int = 1000,
        seed: int = 0,
        *,
        estimands: Any = None,
        fit: FamilyOrModel | None = None,
        level: float = 0.95,
        cross_check: int = 0,
        measures: Sequence[str] = ("bias", "mse", "coverage"),
        title: str = "",
        cells: Any = None,
        greek: Any = False,
        covariates: Any = None,
        formula: Formulas | None = None,
        effect: str | None = None,
        masked: float = 0.0,
    ) -> None:
        with at("family"):
            family = resolved_source(family)
        with at("fit"):
            fitted = family if fit is None else resolved_source(fit)
        replications = whole_number("replications", replications, most=MOST_REPLICATIONS)
        seed, level = whole_number("seed", seed, 0), checked_level(positive_number("level", level))
        self.cross_check, self.title = whole_number("cross_check", cross_check, 0, replications), str(title)
        self.measures = checked_measures(measures)
        self.greek = checked_greek(greek)
        if (n is None) == (cells is None) or (cells is not None and designs is not None):
            raise ValueError("Give n and designs, which are crossed, or else cells, which pairs each n with a design.")
        planned = (
            crossed_cells(truth, designs, n, replications, family)
            if cells is None
            else listed_cells(truth, cells, replications, family)
        )
        with engine.on_host():
            population = population_of(family, [n for *_, n in planned.pairs], covariates, formula, effect, masked)
        true = population.model

        specified = []
        for place, name, entry in entries("estimators", estimators):
            with at(place):
                given = as_specification(entry)
                specified.append((place, name or given.name, given, model_of(given, fitted, population)))
        if estimands is None:
            # Another family's parameters have no true values.
            if isinstance(true, UserModel) or all(source_of(model) == family for *_, model in specified):
                estimands = list(true.free)
            else:
                estimands = [x for x in true.regression.columns if x != "Intercept"] if true.regression else "median"
        wanted = []
        for place, name, entry in entries("estimands", estimands):
            with at(place):
                if isinstance(entry, str) and (size := true.vectors.get(entry)):
                    pairs = zip(elements(name or entry, size), elements(entry, size), strict=True)
                    wanted += [Wanted(label, parameter=element) for label, element in pairs]
                else:
                    wanted.append(as_estimand(entry, name, true))
        require_distinct("estimands", [estimand.name for estimand in wanted])
        if len(specified) * len(wanted) > MOST_OUTPUTS:
            raise ValueError(f"estimators times estimands is above the limit of {MOST_OUTPUTS:,}. Split the study.")

        with engine.on_host():
            cells = cells_of(population, planned, tuple(wanted))
        with engine.on_host(), own_settings():
            estimators, self._further_digests = _estimators(specified, wanted, cells)
            self._definition = {
                "family": describe_family(family),
                "cells": [_describe(cell, family) for cell in cells],
                "estimators": [estimator.definition for estimator in estimators],
                "estimands": [describe_estimand(estimand, true) for estimand in wanted],
                "seed": seed,
                "level": level,
                **describe_units(population, {cell.n for cell in cells}),
            }
        self._plan = Plan(family, cells, estimators, replications, seed, level, tuple(wanted))
        if self.cross_check and not any(isinstance(e.given, Bayes) for e in estimators):
            raise ValueError("cross_check compares Bayes estimators with NUTS, and the study has none.")

    @staticmethod
    def read(path: str | os.PathLike[str], names: Mapping[str, Any] | None = None, **changes: Any) -> Study:
        """The study in a TOML file. `names` holds your families and functions; `changes` replace the file's keys."""
        from jaxcensor.study.definition import files

        return files.parse(files.read(os.fspath(path)), os.fspath(path), names or {}, changes)

    @staticmethod
    def example(name: str, **changes: Any) -> Study:
        """A published study: "middle_censoring_corrected", "interval_censoring" or "right_censoring".

        "middle_censoring" has its second scheme as the printed table labels it.
        """
        from jaxcensor.study.definition import files

        return files.parse(files.example(name), name, {}, changes)

    @property
    def replications(self) -> int:
        return self._plan.replications

    @cached_property
    def _outline(self) -> Outline:
        plan = self._plan
        cells = [
            {"truth": c.truth, "design": c.label, "n": c.n, "drawn_as": repr(c.design), "true": c.true, "bound": bound}
            for c, bound in zip(plan.cells, bounds(plan), strict=True)
        ]
        shown_as = (self.measures, self.title, self.greek)
        return Outline(
            plan.family.name, cells, plan.outputs, plan.level, plan.replications, *shown_as, self._definition
        )

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        executor: Any = None,
        *,
        keep: bool = False,
        progress: bool = True,
        chunk: int | None = None,
        device: str | None = None,
    ) -> StudyResult:
        """Run on all local devices, or on the workers of `executor`, a Dask client.

        With `out`, finished chunks and the tables go to that folder, and running again resumes or extends.
        `keep` stores every replication's estimates. `chunk` sets the replications in a chunk; no result depends on it.
        `device` is as in `jc.using`, but on a cluster it names the workers' device.
        """
        if executor is not None and not hasattr(executor, "get_executor"):
            raise TypeError(f"executor must be a dask.distributed.Client, got {executor!r}.")
        chunk = None if chunk is None else whole_number("chunk", chunk, most=1 << 24)
        settings = engine.current() if device is None else engine.current()._replace(device=device)
        with engine.using(device) if executor is None else engine.on_host():
            return runner.run(self, out, executor, settings, keep, progress, chunk)

    def sample(self, cell: int, replication: int) -> Any:
        """The data of one replication. Both are numbered from 0, as in the results' columns of those names."""
        cell = whole_number("cell", cell, 0, len(self._plan.cells) - 1)
        replication = whole_number("replication", replication, 0, MOST_REPLICATIONS)
        return chunks.rebuild(job_for(self._plan, cell, engine.current().precision), replication)

    def __repr__(self) -> str:
        plan = self._plan
        counts = {"cell": len(plan.cells), "estimator": len(plan.estimators), "replication": plan.replications}
        told = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
        return f"<Study of {plan.family.name}: {told}, seed {plan.seed}>"


def _estimators(
    specified: list[Any], wanted: list[Wanted], cells: tuple[Cell, ...]
) -> tuple[tuple[Estimator, ...], list[str]]:
    """The estimators, and the digests that their definitions lack."""
    like = _likeliest(cells)
    names = [name or default_name(given, model) for _, name, given, model in specified]
    found: list[Estimator] = []
    others = _other_shapes(like, cells) if any(isinstance(entry[2], Own) for entry in specified) else []
    further = []
    for name, (place, named, given, model) in zip(names, specified, strict=True):
        with at(place):
            if names.count(name) > 1 and not named and isinstance(given, Bayes):
                name += f" [{shown(priors.describe(model, priors.prior_for(model, given.prior)))}]"
            found.append(resolved(str(name), given, model, wanted, cells, like))
            further += further_digests(found[-1], others)
    require_distinct("estimators", [estimator.name for estimator in found])
    return tuple(found), further


def _likeliest(cells: tuple[Cell, ...]) -> Any:
    """The shapes on which a folder's definition knows a user's estimator."""
    if isinstance((population := cells[0].population).model, UserModel):
        return cells[0].like
    custom = [cell.like for cell in cells if isinstance(cell.design, Custom)]
    plain = jax.ShapeDtypeStruct((cells[0].n,), np.float64)
    usual = Sample.unchecked(plain, plain)._with(covariates=population.columns(cells[0].n))
    usual = usual._with(_cause=plain) if population.model.labelled else usual
    return max(custom, key=lambda sample: sample.truncated, default=usual)


def _other_shapes(like: Any, cells: tuple[Cell, ...]) -> list[Any]:
    """One sample of each further shape that the cells draw. A function may do something else on each."""
    drawn = [cell.like for cell in {(cell.label, cell.n): cell for cell in cells}.values()]
    shapes = {(x.n, x.weighted, x.truncated) if isinstance(x, Sample) else str(x): x for x in [like, *drawn]}
    return list(shapes.values())[1:]


def _describe(cell: Cell, family: Any) -> dict[str, Any]:
    described = {"stream": cell.stream, "label": cell.label}
    if isinstance(design := cell.design, Simulator):
        described["function"] = joined([design.recording, design.likelihood])
    elif isinstance(design, Custom):

        def draw(key: Any, u: Any) -> Sample:
            return (
                design.draw(key, Curve(family, list(u)), cell.n)
                if cell.population.table is None
                else cell.population.one(key, u, design, cell.n)
            )

        described["function"] = fingerprint(draw, jax.random.key(0), cell.u)
    return described
