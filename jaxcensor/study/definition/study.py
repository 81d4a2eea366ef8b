"""`jc.Study`."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.bayes import priors
from jaxcensor.analysis.simulate import MOST_UNITS, checked_truth, ready_design
from jaxcensor.arguments import checked_level, positive_number, whole_number
from jaxcensor.data.sample import Sample
from jaxcensor.designs.custom import Custom
from jaxcensor.designs.stopping import Complete
from jaxcensor.estimators.estimands import Estimand, values
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.fingerprint import fingerprint, opaque_steps
from jaxcensor.numerics.xla import own_settings
from jaxcensor.study.definition.estimands import as_estimand, describe_estimand
from jaxcensor.study.definition.estimators import Bayes, Own, as_specification
from jaxcensor.study.definition.identity import describe_family
from jaxcensor.study.definition.plan import (
    Cell,
    Estimator,
    Plan,
    default_name,
    further_digests,
    model_of,
    resolved,
    shapes_of,
)
from jaxcensor.study.measures.summary import checked_measures
from jaxcensor.study.result import StudyResult
from jaxcensor.study.running import chunks, runner
from jaxcensor.study.running.job import job_for
from jaxcensor.text import shown

MOST_CELLS, MOST_OUTPUTS, MOST_REPLICATIONS, MOST_LIFETIMES = 10_000, 2000, 10**10, 10**14


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Start the message of an error in the block with the argument or key that caused it."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise (ValueError if isinstance(error, ValueError) else TypeError)(f"{place}: {error}") from error


class Entries(list[tuple[str, str | None, Any]]):
    """The (place for messages, name or None, entry) of each design, estimator or estimand."""


class Study:
    """A simulation study: every estimator on the same samples, in each cell of truth x design x n.

    `truth` is a dictionary, whose lists of values are crossed, or a list of dictionaries. `designs`, `estimators`
    and `estimands` are lists, or dictionaries that name their entries. `fit` is the family that is fitted, if
    not the true one. NUTS checks the Bayes estimators on the first `cross_check` replications of each cell.
    `measures` and `title` are for the printed tables; the summary has every measure.
    """

    def __init__(
        self,
        family: str | Family,
        truth: Any,
        n: Any,
        designs: Any = None,
        estimators: Any = "mle",
        replications: int = 1000,
        seed: int = 0,
        *,
        estimands: Any = None,
        fit: str | Family | None = None,
        level: float = 0.95,
        cross_check: int = 0,
        measures: Sequence[str] = ("bias", "mse", "coverage"),
        title: str = "",
    ) -> None:
        with at("family"):
            family = resolve(family)
        with at("fit"):
            fitted = family if fit is None else resolve(fit)
        replications = whole_number("replications", replications, most=MOST_REPLICATIONS)
        seed, level = whole_number("seed", seed, 0), checked_level(positive_number("level", level))
        self.cross_check, self.title = whole_number("cross_check", cross_check, 0, replications), str(title)
        self.measures = checked_measures(measures)
        sizes = [whole_number("n", size, most=MOST_UNITS) for _, _, size in _entries("n", n)]
        designs = _entries("designs", Complete() if designs is None else designs)
        with at("truth"):
            grids = [_grid(entry) for entry in ([truth] if isinstance(truth, Mapping) else _listed(truth))]
        _check_size(sum(math.prod(map(len, grid.values())) for grid in grids) * len(designs), sizes, replications)
        truths = [dict(zip(grid, row, strict=True)) for grid in grids for row in itertools.product(*grid.values())]

        specified = []
        for place, name, entry in _entries("estimators", estimators):
            with at(place):
                given = as_specification(entry)
                specified.append((place, name or given.name, given, model_of(given, fitted)))
        if estimands is None:
            # Another family's parameters have no true values.
            estimands = family.names if all(model.family == family for *_, model in specified) else "median"
        wanted = []
        for place, name, entry in _entries("estimands", estimands):
            with at(place):
                wanted.append(as_estimand(entry, name, Model(family)))
        _distinct("estimands", [estimand.name for estimand in wanted])
        if len(specified) * len(wanted) > MOST_OUTPUTS:
            raise ValueError(f"estimators times estimands is above the limit of {MOST_OUTPUTS:,}. Split the study.")

        with engine.on_host():
            cells = _cells(family, truths, designs, sizes, tuple(wanted))
        with engine.on_host(), own_settings(), opaque_steps() as self._opaque:
            estimators, self._further_digests = _estimators(specified, wanted, cells, family)
            self._definition = {
                "family": describe_family(family),
                "cells": [_describe(cell, family) for cell in cells],
                "estimators": [estimator.definition for estimator in estimators],
                "estimands": [describe_estimand(estimand, Model(family)) for estimand in wanted],
                "seed": seed,
                "level": level,
            }
        self._plan = Plan(family, cells, estimators, replications, seed, level)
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

    def sample(self, cell: int, replication: int) -> Sample:
        """The data of one replication. Both are numbered from 0, as in the results' columns of those names."""
        cell = whole_number("cell", cell, 0, len(self._plan.cells) - 1)
        replication = whole_number("replication", replication, 0, MOST_REPLICATIONS)
        return chunks.rebuild(job_for(self._plan, cell, engine.current().precision), replication)

    def __repr__(self) -> str:
        plan = self._plan
        counts = {"cell": len(plan.cells), "estimator": len(plan.estimators), "replication": plan.replications}
        told = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
        return f"<Study of {plan.family.name}: {told}, seed {plan.seed}>"


def _listed(given: Any) -> list[Any]:
    found = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) == 1 else [given]
    if not found:
        raise ValueError("the list is empty.")
    return found


def _entries(argument: str, given: Any) -> list[tuple[str, str | None, Any]]:
    """The `Entries` of one entry, a list of them or a dictionary that names them."""
    if isinstance(given, Entries):
        return given
    if isinstance(given, Mapping) and given:
        return [(f"{argument}[{name!r}]", str(name), entry) for name, entry in given.items()]
    with at(argument):
        return [(f"{argument}[{i}]", None, entry) for i, entry in enumerate(_listed(given))]


def _grid(truth: Any) -> dict[str, list[Any]]:
    if not isinstance(truth, Mapping):
        raise TypeError(f"expected parameter values by name, as in {{'shape': [1, 2], 'scale': 1}}, got {truth!r}.")
    grid = {name: _listed(value) for name, value in truth.items()}
    for name, listed in grid.items():
        if odd := [value for value in listed if isinstance(value, bool | str)]:
            raise ValueError(f"{name} must be a number, got {odd[0]!r}.")
    return grid


def _check_size(rows: int, sizes: list[int], replications: int) -> None:
    for what, count, most in (
        ("cells", rows * len(sizes), MOST_CELLS),
        ("lifetimes in all", rows * sum(sizes) * replications, MOST_LIFETIMES),
    ):
        if count > most:
            raise ValueError(
                f"The study has {count:,} {what}, above the limit of {most:,}. Split it, or make it smaller."
            )


def _distinct(argument: str, names: list[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{argument}: {name!r} occurs {count} times. Remove the repeats, or give each its own name.")


def _cells(
    family: Family, truths: list[Any], designs: list[Any], sizes: list[int], estimands: tuple[Estimand, ...]
) -> tuple[Cell, ...]:
    _distinct("n", list(map(str, sizes)))
    _distinct("designs", [name or repr(design) for _, name, design in designs])
    cells = []
    for given in truths:
        u = checked_truth(family, given, "truth")[1]
        truth = {name: float(given[name]) for name in family.names}
        found = engine.call(values, u, Model(family), estimands=estimands)
        true = {e.name: truth[e.parameter] if e.parameter else float(x) for e, x in zip(estimands, found, strict=True)}
        for name, value in true.items():
            if not math.isfinite(value):
                raise ValueError(f"estimands: the true {name} is {value} at {shown(truth)}. Choose another estimand.")
        for (place, name, design), n in itertools.product(designs, sizes):
            with at(place):
                stream = f"{family.name}({shown(truth)}) {design!r} n={n}"
                cells.append(
                    Cell(truth, ready_design(design, family, truth, n), n, name or repr(design), stream, u, true)
                )
    _distinct("truth", [shown(cell.truth) for cell in cells[:: len(designs) * len(sizes)]])
    return tuple(cells)


def _estimators(
    specified: list[Any], wanted: list[Estimand], cells: tuple[Cell, ...], family: Family
) -> tuple[tuple[Estimator, ...], list[str]]:
    """The estimators, and the digests that their definitions lack."""
    custom = [shapes_of(cell, family) for cell in cells if isinstance(cell.design, Custom)]
    plain = jax.ShapeDtypeStruct((cells[0].n,), np.float64)
    like = max(custom, key=lambda sample: sample.truncated, default=Sample.unchecked(plain, plain))
    names = [name or default_name(given, model) for _, name, given, model in specified]
    found: list[Estimator] = []
    others = _other_shapes(like, cells, family) if any(isinstance(entry[2], Own) for entry in specified) else []
    further = []
    for name, (place, named, given, model) in zip(names, specified, strict=True):
        with at(place):
            if names.count(name) > 1 and not named and isinstance(given, Bayes):
                name += f" [{shown(priors.describe(model, priors.prior_for(model, given.prior)))}]"
            found.append(resolved(str(name), given, model, wanted, cells, like))
            further += further_digests(found[-1], others)
    _distinct("estimators", [estimator.name for estimator in found])
    return tuple(found), further


def _other_shapes(like: Sample, cells: tuple[Cell, ...], family: Family) -> list[Sample]:
    """One sample of each further shape that the cells draw. A function may do something else on each."""
    drawn = [shapes_of(cell, family) for cell in {(cell.label, cell.n): cell for cell in cells}.values()]
    shapes = {(sample.n, sample.weighted, sample.truncated): sample for sample in [like, *drawn]}
    return list(shapes.values())[1:]


def _describe(cell: Cell, family: Family) -> dict[str, Any]:
    described = {"stream": cell.stream, "label": cell.label}
    if isinstance(design := cell.design, Custom):
        described["function"] = fingerprint(
            lambda key, u: design.draw(key, Curve(family, list(u)), cell.n), jax.random.key(0), cell.u
        )
    return described
