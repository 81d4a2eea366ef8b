"""Loops and conditions that keep their cost under `vmap`, where each vector lane is one sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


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


def when(needed: Array, f: Callable[[Array], Array], otherwise: Array) -> Array:
    """`f(True)` if `needed`. Unlike `lax.cond` under `vmap`, it costs nothing when no sample of the tile needs it.

    The work of `f` must depend on its argument, or XLA lifts it out of the loop.
    """
    return lax.while_loop(lambda state: state[0], lambda state: (~state[0], f(state[0])), (needed, otherwise))[1]


def in_blocks(f: Callable[[Array], Array], points: Array, block: int) -> Array:
    """`vmap(f)(points)`, `block` points at a time. Padding, unlike a remainder, compiles `f` once."""
    count = len(points)
    if count <= block:
        return jax.vmap(f)(points)
    padded = jnp.pad(points, ((0, -count % block), (0, 0)), mode="edge")
    values = lax.map(jax.vmap(f), padded.reshape(-1, block, points.shape[1]))
    return values.reshape(-1, *values.shape[2:])[:count]


def places(flags: Array) -> tuple[Array, Array]:
    """The indices of the flags that are set, followed by zeros; and how many there are."""
    n = len(flags)
    count, before = lax.scan(lambda seen, flag: (seen + flag, seen), jnp.int32(0), flags)
    index = (
        jnp.zeros(n + 1, jnp.int32)
        .at[jnp.where(flags, before, n)]
        .set(jnp.arange(n, dtype=jnp.int32), mode="promise_in_bounds")
    )
    return index[:n], count
