"""Draws units that differ: in their covariates, or in the mode by which they fail."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Design, Units, for_each
from jaxcensor.families.curves.curve import Curve
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.structure import Structure
from jaxcensor.numerics import streams

# No design uses so many streams.
_CAUSES = 0xCA05E000

Levels = tuple[int, ...]
"""The level of each row of a table of covariates, which units take in turn."""


def curves_of(model: Structure, u: Array) -> Any:
    """The one curve, or in a regression the `Units`."""
    if model.regression is None:
        return model.curve(u)
    return Units(lambda own: model.curve_at(list(u[: model.own]), own, u.dtype), regression.predictors(model, u))


def groups_of(levels: Levels, n: int) -> list[np.ndarray]:
    """The rows of each level."""
    return [np.flatnonzero(np.resize(levels, n) == level) for level in range(max(levels) + 1)]


def level_by_level(key: Array, units: Units, design: Design, levels: Levels, n: int) -> Sample:
    """Each level is a test of its own."""
    groups, lower, upper = groups_of(levels, n), *jnp.zeros((2, n))
    for size in sorted(set(map(len, groups))):
        rows = np.array([group for group in groups if len(group) == size])

        def test(first: Any, size: int = size) -> Any:
            curve = units.curve_at(units.predictors[first])
            return design.bounds(jax.random.fold_in(key, first), curve, size, size)

        found = jax.vmap(test)(rows[:, 0].astype(np.uint32))
        lower, upper = lower.at[rows].set(found[0]), upper.at[rows].set(found[1])
    return Sample.unchecked(lower, upper)


def with_causes(key: Array, curves: Any, design: Any, sample: Sample, masked: Any) -> Sample:
    """Each failure gets a cause, which stays unknown with the probability `masked`. With None there are no causes.

    Given its time, a failure's cause does not depend on the design. The time within an interval is drawn again.
    """
    if masked is None:
        return sample

    def cause(curve: Curve, lower: Array, upper: Array, place: Array, pick: Array) -> Array:
        y = jnp.log(upper)
        if design.layout.interval:
            before, after = curve.spent(lower), jnp.exp(curve.log_cumhaz(y))
            inside = curve.log_time(jnp.log(before - jnp.log1p(place * jnp.expm1(before - after))))
            y = jnp.where(lower < upper, inside, y)
        return 1.0 + (jnp.cumsum(jnp.exp(curve.log_shares(y)))[:-1] < pick).sum()

    place, pick, hidden = (streams.uniform(key, _CAUSES + i, sample.n) for i in range(3))
    failed = sample.upper < np.inf
    found = for_each(curves, cause, jnp.where(failed, sample.lower, 1), jnp.where(failed, sample.upper, 1), place, pick)
    return sample._with(_cause=jnp.where(failed & (hidden >= masked), found, 0))
