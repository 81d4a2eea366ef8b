"""Functions of one row, applied to all rows, in a memory layout that vectorises.

Under `vmap` JAX would put the batch first and the rows last, so the inner loop would run over an awkward
number of rows and end in a serial sum. Here the batch is the inner loop: every vector lane is one sample
(or one posterior draw), and a sum over rows is a matrix-vector product.

The function may close over anything. Forward derivatives pass through; reverse ones do not.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


def each(f: Callable[[Any], Any], rows: Any) -> Any:
    """`f` of every row."""
    return _over_rows(f, rows, lambda x: x)


def total(f: Callable[[Any], Any], rows: Any, weight: Array | None = None) -> Any:
    """The weighted sum of `f` over the rows. A row of weight 0 adds nothing, even if `f` is not finite."""

    def weighted(pair: tuple[Any, Array]) -> Any:
        row, w = pair
        return jax.tree.map(lambda x: jnp.where(w > 0, w * x, 0), f(row))

    return _over_rows(f, rows, _sum) if weight is None else _over_rows(weighted, (rows, weight), _sum)


def largest(f: Callable[[Any], Any], rows: Any) -> Any:
    """The maximum of `f` over the rows."""
    return _over_rows(f, rows, lambda x: x.max(axis=0))


def _sum(x: Array) -> Array:
    return jnp.tensordot(jnp.ones(x.shape[0], x.dtype), x, 1, precision=lax.Precision.HIGHEST)


def _over_rows(f: Callable[[Any], Any], rows: Any, reduce: Callable[[Array], Array]) -> Any:
    one_row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    closed, shapes = jax.make_jaxpr(f, return_shape=True)(one_row)

    @jax.jit
    def row_function(shared: list[Array], row: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(jaxpr, shared, *row)

    @custom_vmap
    def apply(shared: list[Array], rows: list[Array]) -> list[Array]:
        return [reduce(x) for x in jax.vmap(row_function, (None, 0))(shared, rows)]

    @apply.def_vmap
    def _(size: int, batched: Any, shared: list[Array], rows: list[Array]) -> tuple[list[Array], list[bool]]:
        shared_axes = [0 if b else None for b in batched[0]]
        row_axes = [-1 if b else None for b in batched[1]]
        rows = [jnp.moveaxis(x, 0, -1) if b else x for x, b in zip(rows, batched[1], strict=True)]
        across = jax.vmap(row_function, (shared_axes, row_axes), -1, axis_size=size)
        results = [jnp.moveaxis(reduce(x), -1, 0) for x in jax.vmap(across, (None, 0))(shared, rows)]
        return results, [True] * len(results)

    jaxpr = closed.jaxpr
    return jax.tree.unflatten(jax.tree.structure(shapes), apply(list(closed.consts), jax.tree.leaves(rows)))
