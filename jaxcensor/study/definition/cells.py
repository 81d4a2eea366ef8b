"""A study's cells: every truth with each pair of a design and a sample size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.populations.population import Population
from jaxcensor.analysis.simulate import MOST_UNITS
from jaxcensor.analysis.simulated.statistics import TITLES
from jaxcensor.analysis.wanted import Wanted, estimand_of
from jaxcensor.arguments import whole_number
from jaxcensor.designs.stopping import Complete
from jaxcensor.families.blends import modes_of
from jaxcensor.lifetime.likelihood import labels
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.likelihood.estimands import values_at
from jaxcensor.study.definition.entries import Entries, at, entries, listed, require_distinct
from jaxcensor.study.definition.plan import Cell
from jaxcensor.text import shown
from jaxcensor.user.definition import ModelFunction
from jaxcensor.user.model import UserModel
from jaxcensor.user.simulation import SimulatorSettings

MOST_CELLS, MOST_LIFETIMES = 10_000, 10**14


class Planned(NamedTuple):
    truths: list[dict[str, Any]]
    pairs: list[tuple[str, str | None, Any, int]]
    """(place, name, design, n)."""


def crossed_cells(truth: Any, designs: Any, n: Any, replications: int, source: object) -> Planned:
    sizes = [whole_number("n", size, most=MOST_UNITS) for _, _, size in entries("n", n)]
    if isinstance(source, ModelFunction):
        # One dictionary is a design's settings, unless it names several of those.
        named = isinstance(designs, Mapping) and designs and all(isinstance(x, Mapping) for x in designs.values())
        designs = [designs or {}] if designs is None or (isinstance(designs, Mapping) and not named) else designs
    given = [
        (place, name, _as_design(place, design, source))
        for place, name, design in entries("designs", Complete() if designs is None else designs)
    ]
    truths = _truths(truth, source, len(given) * len(sizes), len(given) * sum(sizes) * replications)
    require_distinct("n", list(map(str, sizes)))
    require_distinct("designs", [name or repr(design) for _, name, design in given])
    return Planned(truths, [(*design, size) for design in given for size in sizes])


def listed_cells(truth: Any, cells: Any, replications: int, source: object) -> Planned:
    if not isinstance(cells, Entries | list | tuple) or not cells:
        raise ValueError(f"cells must be a list of (n, design), got {cells!r}.")
    pairs = []
    for place, _, cell in (
        cells if isinstance(cells, Entries) else ((f"cells[{i}]", None, x) for i, x in enumerate(cells))
    ):
        with at(place):
            if isinstance(cell, Mapping) and {"n", "design"} <= set(cell) <= {"n", "design", "name"}:
                cell = (cell["n"], cell["design"], cell.get("name"))
            if not isinstance(cell, tuple | list) or len(cell) not in (2, 3):
                raise ValueError(f"expected (n, design) or (n, design, name), got {cell!r}.")
            name = None if len(cell) < 3 or cell[2] is None else str(cell[2])
            pairs.append(
                (place, name, _as_design("design", cell[1], source), whole_number("n", cell[0], most=MOST_UNITS))
            )
    require_distinct("cells", [f"{name or design!s} at n = {n}" for _, name, design, n in pairs])
    return Planned(_truths(truth, source, len(pairs), sum(pair[3] for pair in pairs) * replications), pairs)


def _as_design(place: Any, design: object, source: object) -> object:
    with at(place):
        return (
            SimulatorSettings(design)
            if isinstance(source, ModelFunction) and not isinstance(design, SimulatorSettings)
            else design
        )


def _truths(truth: Any, source: object, cells: int, lifetimes: int) -> list[dict[str, Any]]:
    """Each truth has so many cells and lifetimes."""
    with at("truth"):
        grids = [_grid(entry, source) for entry in ([truth] if isinstance(truth, Mapping) else listed(truth))]
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    for what, each, most in (("cells", cells, MOST_CELLS), ("lifetimes in all", lifetimes, MOST_LIFETIMES)):
        if count * each > most:
            raise ValueError(
                f"The study has {count * each:,} {what}, above the limit of {most:,}. Split it, or make it smaller."
            )
    return [dict(zip(grid, row, strict=True)) for grid in grids for row in itertools.product(*grid.values())]


def _grid(truth: Any, source: object) -> dict[str, list[Any]]:
    if not isinstance(truth, Mapping):
        raise TypeError(f"expected parameter values by name, as in {{'shape': [1, 2], 'scale': 1}}, got {truth!r}.")
    # A vector's one value is a list itself.
    vectors = UserModel.of(source).vectors if isinstance(source, ModelFunction) else {}
    grid = {k: listed(x) if k not in vectors else list(x) if np.ndim(x) > 1 else [x] for k, x in truth.items()}
    for name, numbers in grid.items():
        if odd := [value for value in numbers if isinstance(value, bool | str)]:
            raise ValueError(f"{name} must be a number, got {odd[0]!r}.")
    return grid


def cells_of(population: Population, planned: Planned, estimands: tuple[Wanted, ...]) -> tuple[Cell, ...]:
    cells, model, known = [], population.model.without_data(), [e for e in estimands if e.simulated not in TITLES]
    for given in planned.truths:
        u = population.unconstrained(given, "truth")
        given = model.checked("truth", given)
        truth = {name: float(given[name]) for name in model.free}
        if isinstance(model, LifetimeModel) and labels.twins(model) and not engine.call(labels.is_in_order, model, u):
            first = "earliest failures" if modes_of(model.family) else "lowest median"
            raise ValueError(f"truth: estimates put the component with the {first} first, so {shown(truth)} must too.")
        # A test's p-value has the median of a uniform number.
        true = {e.name: truth.get(e.parameter or "", 0.5) for e in estimands}
        if others := [e for e in known if not e.parameter]:
            found = engine.call(values_at, u, model, estimand_of(others))
            true |= {e.name: float(x) for e, x in zip(others, found, strict=True)}
        for estimand, value in true.items():
            if not math.isfinite(value):
                raise ValueError(
                    f"estimands: the true {estimand} is {value} at {shown(truth)}. Choose another estimand."
                )
        for place, name, design, n in planned.pairs:
            with at(place):
                stream, ready = (
                    f"{model.name}({shown(truth)}) {design!r} n={n}",
                    population.ready(design, truth, n),
                )
                cells.append(Cell(truth, ready, n, name or repr(design), stream, u, true, population))
    require_distinct("truth", [shown(cell.truth) for cell in cells[:: len(planned.pairs)]])
    return tuple(cells)
