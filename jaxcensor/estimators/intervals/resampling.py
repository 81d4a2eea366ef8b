"""Draws one resample: of the units, or from the fit under a design."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.likelihood.model import Model


def sampler(model: Model, sample: Sample, u: Array, design: Any, units: int | None) -> Callable[[Array], Sample]:
    """key -> a resample: the same rows with new counts, or new units drawn at `u` under a design."""
    if design is not None:
        return lambda key: design.draw(key, model.curve(u), units or sample.n)
    count, n = jnp.asarray(sample.count), sample.n
    total = count.sum()
    entry = sample.entry if sample.truncated else None

    def by_unit(key: Array, size: int) -> Array:
        picks = (jax.random.uniform(key, (size,), count.dtype) * total).astype(np.int32)
        rows = picks if owners is None else owners[picks]
        return jnp.zeros(n, count.dtype).at[rows].add((jnp.arange(size) < total).astype(count.dtype))

    owners = None
    if sample.weighted and units is not None:
        owners = jnp.repeat(jnp.arange(n, dtype=np.int32), count.astype(np.int32), total_repeat_length=units)

    def draw(key: Array) -> Sample:
        if sample.weighted and units is None:
            counts = _by_row(key, count)
        else:
            counts = by_unit(key, n if owners is None else len(owners))
        return Sample.unchecked(sample.lower, sample.upper, counts, entry)

    return draw


def _by_row(key: Array, count: Array) -> Array:
    """A multinomial draw as one binomial a row, whose cost does not grow with the number of units."""

    def take(left: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        key, own, rest = row
        taken = jax.random.binomial(key, left, own / jnp.maximum(rest, 1), dtype=count.dtype)
        taken = jnp.where((own == 0) | (left == 0), 0, jnp.where(own == rest, left, taken))
        return left - taken, taken

    rest = jnp.cumsum(count[::-1])[::-1]
    return lax.scan(take, rest[0], (jax.random.split(key, len(count)), count, rest))[1]
