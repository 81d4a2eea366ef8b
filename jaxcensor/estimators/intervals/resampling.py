"""Draws one resample of the units, as new counts for the same terms."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics import streams
from jaxcensor.numerics.calculus.lanes import places_in


def recounted(index: Array, words: Array, count: Array, *, units: int | None) -> Array:
    """New counts for the same rows. `units` bounds their sum; without it the draw goes row by row."""
    key, n, total = streams.key_at(words, index), len(count), count.sum()
    if units is None:
        return _by_row(key, count)
    picks = jnp.floor(streams.jax_uniform(key, units) * total)
    rows = places_in(jnp.cumsum(count), picks + 0.5)
    return jnp.zeros(n, count.dtype).at[rows].add((jnp.arange(units) < total).astype(count.dtype))


def picked(index: Array, words: Array, n: Array, *, size: int) -> Array:
    """The same for `n` rows of one unit each, among `size`."""
    picks = (streams.jax_uniform(streams.key_at(words, index), size) * n).astype(np.int32)
    return jnp.zeros(size).at[picks].add(1.0 * (jnp.arange(size) < n))


def _by_row(key: Array, count: Array) -> Array:
    """A multinomial draw as one binomial a row, whose cost does not grow with the number of units."""

    def take(left: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        key, own, rest = row
        taken = jax.random.binomial(key, left, own / jnp.maximum(rest, 1), dtype=count.dtype)
        taken = jnp.where((own == 0) | (left == 0), 0, jnp.where(own == rest, left, taken))
        return left - taken, taken

    rest = jnp.cumsum(count[::-1])[::-1]
    return lax.scan(take, rest[0], (jax.random.split(key, len(count)), count, rest))[1]
