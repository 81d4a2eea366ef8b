"""`jc.simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor import engine, hooks
from jaxcensor.analysis.population import Population, encoded
from jaxcensor.arguments import whole_number
from jaxcensor.data.sample import Sample
from jaxcensor.designs import streams
from jaxcensor.designs.custom import Custom
from jaxcensor.designs.design import Calibrated, Design
from jaxcensor.designs.sampling import draw_sample, moves_rows
from jaxcensor.errors import DataError
from jaxcensor.families.blends import modes_of
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Formulas
from jaxcensor.status import Status

MOST_UNITS = 10_000_000
_MOST_ROWS_IN_MEMORY = 2_000_000_000


def ready_design(design: Design | Calibrated, population: Population, params: Mapping[str, float], n: int) -> Design:
    """The design, calibrated if it asks to be, as it computes now, and checked against `n`."""
    if isinstance(design, Calibrated):
        design = hooks.calibrate(design, population, params, n)
    if not isinstance(design, Design):
        raise TypeError(
            f"Expected a design, such as jc.designs.Middle(0.5, 0.75), got {design!r}. "
            "Wrap a function of your own in jc.designs.Custom."
        )
    population.check(design, n)
    design = design.now(n)
    if isinstance(design, Custom) and population.table is not None:
        model, u = population.sized(population.model, n), population.unconstrained(params)
        if engine.call(moves_rows, design, model, u, n=n):
            raise ValueError(
                f"With covariates, row i of a design's sample must be the unit whose lifetime is t[i], and {design} "
                "sorts or moves its rows. Keep them in their order: for a Type II test, take the end from "
                "jnp.sort(t) and censor t itself."
            )
    return design


def checked_sample(rows: Sample, population: Population, drawn: Any) -> Sample:
    """Simulated rows as a checked `Sample`, with the covariates that were `drawn` for them."""
    try:
        sample = Sample(rows.lower, rows.upper, rows._count, rows._entry, cutoff=rows._cutoff)
    except DataError as error:
        raise DataError(f"{Status.INVALID_SAMPLE.message} The first fault: {error}") from None
    modes = modes_of(population.family)
    causes = modes if rows._cause is not None and not "".join(modes).isdecimal() else None
    return sample._with(_cause=rows._cause, causes=causes or None, covariates=population.frame(drawn, sample.n))


def drawn_from(population: Population, u: np.ndarray, design: Design, n: int, count: int, seed: int) -> tuple[Any, Any]:
    """A batch that is not yet checked, and its drawn covariates."""
    words, index = streams.root(seed), np.arange(count)
    drawn, static = population.covariates(words, index, n), {"size": n, "levels": population.levels(design)}
    each = (index, encoded(population.model, drawn))
    return engine.run(draw_sample, each, (population.source(words, u, design, n),), static, cells=n), drawn


def simulate(
    family: str | Family,
    params: Mapping[str, float],
    design: Design | Calibrated,
    n: int,
    replications: int | None = None,
    seed: int = 0,
    *,
    covariates: Any = None,
    formula: Formulas | None = None,
    effect: str | None = None,
    masked: float = 0.0,
) -> Sample:
    """A sample of `n` units under a censoring design, or a batch of `replications` of them.

    `covariates` is a table whose rows the units take in turn, or a function of (key, n) that draws a dictionary of
    them. `formula` and `effect` are as in `jc.fit`, and `params` are named as that fit's; the default formula adds
    all the columns. Competing modes give each failure's cause, but for a share `masked`.
    A longer batch with the same seed begins with the shorter one.
    """
    n = whole_number("n", n, most=MOST_UNITS)
    population = Population.of(family, [n], covariates, formula, effect, masked)
    u = population.unconstrained(params)
    count = 1 if replications is None else whole_number("replications", replications)
    if n * count > _MOST_ROWS_IN_MEMORY:
        raise ValueError(
            f"{count:,} samples of {n:,} are above the limit of {_MOST_ROWS_IN_MEMORY:,} rows held at once. "
            "jc.Study runs any number in bounded memory."
        )
    seed = whole_number("seed", seed, 0)
    batch, drawn = drawn_from(population, u, ready_design(design, population, params, n), n, count, seed)
    return checked_sample(batch if replications else batch[0], population, drawn)
