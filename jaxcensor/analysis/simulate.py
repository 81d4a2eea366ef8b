"""`jc.simulate`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.models.specify import checked_values
from jaxcensor.arguments import whole_number
from jaxcensor.data.sample import Sample
from jaxcensor.designs import streams
from jaxcensor.designs.design import Calibrated, Design
from jaxcensor.designs.sampling import draw_sample
from jaxcensor.errors import DataError
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status

MOST_UNITS = 10_000_000
_MOST_ROWS_IN_MEMORY = 2_000_000_000


def checked_truth(family: str | Family, params: Mapping[str, float], role: str = "params") -> tuple[Family, np.ndarray]:
    """The family and its unconstrained parameters."""
    family = resolve(family)
    values = checked_values(role, params, Model(family))
    family.require(values)
    return family, np.array([c.unconstrained(values[name]) for name, c in family.parameters.items()])


def ready_design(design: Design | Calibrated, family: Family, params: Mapping[str, float], n: int) -> Design:
    """The design, calibrated if it asks to be, and checked against `n`."""
    if isinstance(design, Calibrated):
        design = design.solve(family, params, n)
    if not isinstance(design, Design):
        raise TypeError(
            f"Expected a design, such as jc.designs.Middle(0.5, 0.75), got {design!r}. "
            "Wrap a function of your own in jc.designs.Custom."
        )
    design.check(n)
    return design


def checked_sample(sample: Sample) -> Sample:
    """Simulated rows as a checked `Sample`."""
    try:
        return Sample(*sample.tree_flatten()[0])
    except DataError as error:
        raise DataError(f"{Status.INVALID_SAMPLE.message} The first fault: {error}") from None


def simulate(
    family: str | Family,
    params: Mapping[str, float],
    design: Design | Calibrated,
    n: int,
    replications: int | None = None,
    seed: int = 0,
) -> Sample:
    """A sample of `n` units under a censoring design, or a batch of `replications` of them.

    A longer batch with the same seed begins with the shorter one.
    """
    family, u = checked_truth(family, params)
    n = whole_number("n", n, most=MOST_UNITS)
    count = 1 if replications is None else whole_number("replications", replications)
    if n * count > _MOST_ROWS_IN_MEMORY:
        raise ValueError(
            f"{count:,} samples of {n:,} are above the limit of {_MOST_ROWS_IN_MEMORY:,} rows held at once. "
            "jc.Study runs any number in bounded memory."
        )
    shared = (streams.root(whole_number("seed", seed, 0)), u, ready_design(design, family, params, n))
    batch = engine.run(draw_sample, (np.arange(count),), shared, {"family": family, "n": n}, cells=n)
    return checked_sample(batch if replications else batch[0])
