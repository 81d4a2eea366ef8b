"""`jc.simulate`, and the kernel that makes a study's data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood import lanes
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.specify import checked_values
from jaxcensor.status import Status
from jaxcensor.study import streams
from jaxcensor.study.design import Design, whole_number

if TYPE_CHECKING:
    from jaxcensor.study.calibration import Calibrated

MOST_UNITS = 10_000_000
_MOST_ROWS_IN_MEMORY = 2_000_000_000


class Drawn(NamedTuple):
    sample: Sample
    shares: Array
    """Of the units: not seen exactly, and right-censored."""
    valid: Array


def draw(
    index: Array, words: Array, u: Array, design: Design, n: Array, *, family: Family, size: int, pad: bool
) -> Drawn:
    """Replication `index`. With `pad` it has `size` rows, of which all after the first `n` have count 0."""
    key, curve = streams.key_at(words, index), Curve(family, list(u))
    if pad:
        (lower, upper), real = design.bounds(key, curve, n, size), jnp.arange(size) < n
        sample = Sample.unchecked(jnp.where(real, lower, 0), jnp.where(real, upper, np.inf), real * 1.0)
    else:
        sample = design.draw(key, curve, size)

    def kinds(row: Sample) -> list[Array]:
        valid = (row.lower >= 0) & (row.lower <= row.upper) & (row.lower < np.inf) & (row.upper > 0)
        if row.truncated:
            valid &= (row.entry >= 0) & (row.entry <= row.lower)
        count = row.count
        valid = (valid & (count > 0) & (count < np.inf)) | (count == 0)
        return [count, count * (row.lower != row.upper), count * (row.upper == np.inf), 1.0 - valid]

    units, censored, running, faults = lanes.total(kinds, sample)
    return Drawn(sample, jnp.stack([censored, running]) / units, (faults == 0) & (units > 0))


def _drawn(index: Array, words: Array, u: Array, design: Design, *, family: Family, n: int) -> Sample:
    return design.draw(streams.key_at(words, index), Curve(family, list(u)), n)


def checked_truth(family: str | Family, params: Mapping[str, float], role: str = "params") -> tuple[Family, np.ndarray]:
    """The family and its unconstrained parameters."""
    family = resolve(family)
    values = checked_values(role, params, family.parameters)
    family.require(values)
    return family, np.array([c.unconstrained(values[name]) for name, c in family.parameters.items()])


def settled(design: Design | Calibrated, family: Family, params: Mapping[str, float], n: int) -> Design:
    """The design, calibrated if it asks to be, and checked against `n`."""
    if hasattr(design, "solve"):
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
    shared = (streams.root(whole_number("seed", seed, 0)), u, settled(design, family, params, n))
    batch = engine.run(_drawn, (np.arange(count),), shared, {"family": family, "n": n}, cells=n)
    return checked_sample(batch if replications else batch[0])
