"""The kernels that draw one replication."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.designs.custom import Custom
from jaxcensor.designs.design import Design, lifetimes
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.family import Family
from jaxcensor.lifetime.structure import Structure
from jaxcensor.lifetime.units import curves_of, level_by_level, with_causes
from jaxcensor.likelihood.data import Drawn
from jaxcensor.numerics import streams

# Of `moves_rows`: the rows that it draws, and a prime that spreads the units that it changes.
_TRIED_ROWS, _STRIDE = 400_000, 1_000_003


class Mechanism(NamedTuple):
    """All that a sample is drawn from."""

    words: Any
    model: Structure
    u: Any
    design: Design
    n: Any
    masked: Any = None
    """See `with_causes`."""


def draw_sample(
    index: Array, rows: Any, source: Mechanism, *, size: int, pad: bool = False, levels: Any = None
) -> Sample:
    """Replication `index`. With `pad` it has `size` rows, of which all after the first `n` have count 0.

    `rows` are its own covariates, as `Regression.with_rows` takes them. Each of the `levels` is tested by itself.
    """
    words, model, u, design, n, masked = source
    if rows is not None and model.regression is not None:
        model = replace(model, regression=model.regression.with_rows(rows))
    key, curve = streams.key_at(words, index), curves_of(model, u)
    if levels is not None:
        sample = level_by_level(key, curve, design, levels, size)
    elif pad:
        (lower, upper), real = design.bounds(key, curve, n, size), jnp.arange(size) < n
        sample = Sample.unchecked(jnp.where(real, lower, 0), jnp.where(real, upper, np.inf), real * 1.0)
    else:
        sample = design.draw(key, curve, size)
    if sample._cause is not None:
        return sample
    if (model.regression is not None or masked is not None) and not pad and (sample.n != size or sample.weighted):
        raise ValueError(f"With covariates or causes, {design} must give one row for each unit, in their order.")
    return with_causes(key, curve, design, sample, masked)


def draw(index: Array, rows: Any, source: Mechanism, **options: Any) -> Drawn:
    """The same, with what a study records of it."""
    sample = draw_sample(index, rows, source, **options)

    def kinds(row: Sample) -> list[Array]:
        valid = (row.lower >= 0) & (row.lower <= row.upper) & (row.lower < np.inf) & (row.upper > 0)
        if row.truncated:
            valid &= (row.entry >= 0) & (row.entry <= row.lower) & (row.cutoff >= row.upper)
        count = row.count
        valid = (valid & (count > 0) & (count < np.inf)) | (count == 0)
        return [count, count * (row.lower != row.upper), count * (row.upper == np.inf), 1.0 - valid]

    units, censored, running, faults = (x.sum() for x in kinds(sample))
    return Drawn(sample, jnp.stack([censored, running]) / units, (faults == 0) & (units > 0))


def moves_rows(design: Custom, model: Structure, u: Array, *, n: int) -> Array:
    """Whether a user's design gives rows that are not their own units'.

    A row that misses its unit's lifetime may only be rounded or noisy. So one unit's lifetime is also drawn again,
    and if that often changes other rows and not its own, rows have moved.
    """

    def trial(index: Array) -> Array:
        key, curves = streams.key_at(jnp.asarray(streams.root("order")), index), curves_of(model, u)
        t, unit = lifetimes(key, curves, n), index * _STRIDE % n
        other = t.at[unit].set(lifetimes(jax.random.fold_in(key, 1), curves, n)[unit])
        first, second = design.seen(key, t), design.seen(key, other)
        if first.n != n:
            return jnp.zeros(3, bool)
        changed = (first.lower != second.lower) | (first.upper != second.upper)
        return jnp.stack([((t < first.lower) | (t > first.upper)).any(), changed.any(), changed[unit]])

    missed, changed, own = lax.map(trial, jnp.arange(int(np.clip(_TRIED_ROWS // n, 16, 400)))).sum(0)
    return (missed > 0) & (own < 0.9 * changed)


def new_unit(index: Array, words: Array, u: Array, *, family: Family) -> Array:
    return lifetimes(streams.key_at(words, index), Curve(family, list(u)), 1)


def covariates_at(index: Array, words: Array, *, function: Callable[[Array], Any]) -> Any:
    return function(streams.key_at(words, index))


def simulated(
    index: Array, words: Array, u: Array, design: Any, model: Structure, masked: Any, *, units: int
) -> Sample:
    """New units drawn at `u`, or so many rows of a design that counts its units."""
    key, curve = streams.key_at(words, index), model.curve(u)
    return with_causes(key, curve, design, design.draw(key, curve, units), masked)
