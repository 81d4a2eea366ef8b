"""`jc.simulate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcensor.analysis.populations.lifetimes import LifetimePopulation
from jaxcensor.analysis.populations.population import Population
from jaxcensor.analysis.populations.simulators import SimulatorPopulation
from jaxcensor.analysis.specify import FamilyOrModel, refuse_for_models
from jaxcensor.arguments import whole_number
from jaxcensor.errors import DataError
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.numerics import streams
from jaxcensor.user.definition import ModelFunction

MOST_UNITS = 10_000_000
_MOST_ROWS_IN_MEMORY = 2_000_000_000


def simulate(
    family: FamilyOrModel,
    params: Mapping[str, Any],
    design: Any = None,
    n: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    *,
    covariates: Any = None,
    formula: Formulas | None = None,
    effect: str | None = None,
    masked: float = 0.0,
) -> Any:
    """A sample of `n` units under a censoring design, or a batch of `replications` of them.

    For a `jc.model` the design is a dictionary of its simulator's settings, and the result a dictionary of arrays or
    a `jc.Batch`.

    `covariates` is a table whose rows the units take in turn, or a function of (key, n) that draws a dictionary of
    them. `formula` and `effect` are as in `jc.fit`, and `params` are named as that fit's; the default formula adds
    all the columns. Competing modes give each failure's cause, but for a share `masked`.
    A longer batch with the same seed begins with the shorter one.
    """
    n = whole_number("n", n, most=MOST_UNITS)
    population = population_of(family, [n], covariates, formula, effect, masked)
    u = population.unconstrained(params)
    count = 1 if replications is None else whole_number("replications", replications)
    if n * count > _MOST_ROWS_IN_MEMORY:
        raise ValueError(
            f"{count:,} samples of {n:,} are above the limit of {_MOST_ROWS_IN_MEMORY:,} rows held at once. "
            "jc.Study runs any number in bounded memory."
        )
    seed = whole_number("seed", seed, 0)
    drawn = population.draw(population.ready(design, params, n), u, n, streams.root(seed), np.arange(count))
    if not drawn.valid.all():
        raise DataError(
            f"The simulator drew a NaN in replication {drawn.valid.argmin()}. Check its formulas at these parameters."
        )
    return population.given(drawn.sample if replications else drawn.sample[0], drawn.covariates)


def population_of(
    source: FamilyOrModel,
    sizes: Sequence[int] = (),
    covariates: Any = None,
    formula: Any = None,
    effect: Any = None,
    masked: float = 0.0,
) -> Population:
    """From a user's arguments. `sizes` are those of the data that will be asked for."""
    if not isinstance(source, ModelFunction):
        return LifetimePopulation.of(source, sizes, covariates, formula, effect, masked)
    refuse_for_models(covariates=covariates, formula=formula, effect=effect, masked=masked or None)
    return SimulatorPopulation(source)
