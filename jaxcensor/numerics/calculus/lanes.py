"""Loops that keep their cost under `vmap`, where each vector lane is one sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SHORT, _POINTS = 128, 128


def in_turn(f: Callable[[Any], Any], items: Any, first: Any = 0) -> Any:
    """`lax.map`, for an `f` that closes over rows: under `vmap` a scan would move their batch to the front.

    The items before `first` are skipped, and give zeros.
    """
    traced, count = jax.jit(f), len(jax.tree.leaves(items)[0])
    items = jax.tree.map(jnp.asarray, items)
    shapes = jax.eval_shape(traced, jax.tree.map(lambda x: x[0], items))

    def step(state: tuple[Array, Any]) -> tuple[Array, Any]:
        i, results = state
        found = traced(jax.tree.map(lambda x: x[i], items))
        return i + 1, jax.tree.map(lambda whole, one: lax.dynamic_update_index_in_dim(whole, one, i, 0), results, found)

    empty = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
    return lax.while_loop(lambda state: state[0] < count, step, (jnp.int32(first), empty))[1]


def in_blocks(f: Callable[[Array], Array], points: Array, block: int) -> Array:
    """`vmap(f)(points)`, at most `block` points at a time. Padding, unlike a remainder, compiles `f` once."""
    count = len(points)
    blocks = -(-count // block)
    # The blocks are made even, and fill whole vectors.
    block = min(block, -(-count // (8 * blocks)) * 8)
    padded = jnp.concatenate([points, jnp.broadcast_to(points[-1], (blocks * block - count, points.shape[1]))])
    if blocks == 1:
        return jax.vmap(f)(padded)[:count]
    values = lax.map(jax.vmap(f), padded.reshape(-1, block, points.shape[1]))
    return values.reshape(-1, *values.shape[2:])[:count]


def over_points(f: Callable[[Any], Any], points: Any) -> Any:
    """`vmap(f)(points)` in bounded memory, for an `f` that may integrate at each point."""
    if (count := len(jax.tree.leaves(points)[0])) == 1:
        # `vmap` would trace each of its loops again.
        return jax.tree.map(lambda y: y[None], f(jax.tree.map(lambda x: jnp.asarray(x)[0], points)))
    return jax.vmap(f)(points) if count <= _POINTS else lax.map(f, points, batch_size=_POINTS)


def places(flags: Array) -> tuple[Array, Array]:
    """The indices of the flags that are set, followed by zeros; and how many there are."""
    n = len(flags)
    if n <= _SHORT:
        # One product takes less time than a loop's many small steps.
        counts = (np.tri(n + 1, n, -1, np.float32) @ flags.astype(np.float32)).astype(jnp.int32)
        count, before = counts[-1], counts[:-1]
    else:
        count, before = lax.scan(lambda seen, flag: (seen + flag, seen), jnp.int32(0), flags)
    index = (
        jnp.zeros(n + 1, jnp.int32)
        .at[jnp.where(flags, before, n)]
        .set(jnp.arange(n, dtype=jnp.int32), mode="promise_in_bounds")
    )
    return index[:n], count


def order_of(g: Array, typical: Any) -> Array:
    """`argsort`, as a sort of single integers, which XLA does several times faster.

    The index replaces the last bits of each number. Taking a typical value off first keeps them from mattering.
    """
    bits = lax.bitcast_convert_type(g - jnp.where(abs(g - typical).max() < abs(typical), typical, 0), np.int64)
    mask = (1 << (len(g) - 1).bit_length()) - 1
    keys = jnp.where(bits < 0, bits ^ np.int64(2**63 - 1), bits)
    return lax.sort((keys & ~mask) | jnp.arange(len(g)), is_stable=False) & mask


def places_in(ascending: Array, values: Array) -> Array:
    """`searchsorted`, but no further than the last place. It halves its steps with one pass for each, not five."""
    last, levels = len(ascending) - 1, len(ascending).bit_length()

    def halve(level: Array, place: Array) -> Array:
        further = place + (np.int32(1 << (levels - 1)) >> level)
        below = ascending.at[jnp.minimum(further - 1, last)].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(below < values, further, place)

    return jnp.minimum(lax.fori_loop(np.int32(0), np.int32(levels), halve, jnp.zeros(len(values), np.int32)), last)
