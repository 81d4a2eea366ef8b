"""Functions of one row, applied to all rows, in a memory layout that vectorises.

Under `vmap` JAX would put the batch first and the rows last, so the inner loop would run over an awkward
number of rows and end in a serial sum. Here the batch is the inner loop: every vector lane is one sample
(or one posterior draw), and a sum over rows is a matrix-vector product.

The function may close over anything. Derivatives pass through, but in JAX's own, slower layout.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxcensor.numerics.calculus.straight import ROW, SHARED, Program, execute

# On a CPU a long sum is taken in blocks of up to this many rows, whose working arrays stay in the cache.
_BLOCK = 8192


def each(f: Callable[[Any], Any], rows: Any) -> Any:
    """`f` of every row."""
    return _over_rows(f, rows, lambda x: x)


def total(f: Callable[[Any], Any], rows: Any, weight: Array | None = None) -> Any:
    """The weighted sum of `f` over the rows. A row of weight 0 adds nothing, even if `f` is not finite."""

    def weighted(pair: tuple[Any, Array]) -> Any:
        row, w = pair
        return jax.tree.map(lambda x: jnp.where(w > 0, w * x, 0), f(row))

    whole = partial(_over_rows, f if weight is None else weighted, reduce=_sum)
    rows = rows if weight is None else (rows, weight)
    n = len(jax.tree.leaves(rows)[0])
    block = next((size for size in range(_BLOCK, _BLOCK // 8, -1) if n % size == 0), 0) if n > 4 * _BLOCK else 0
    if not block:
        return whole(rows)

    def blockwise(rows: Any) -> Any:
        parts = lax.map(whole, jax.tree.map(lambda x: x.reshape(-1, block, *x.shape[1:]), rows))
        return jax.tree.map(lambda x: x.sum(0), parts)

    return lax.platform_dependent(rows, cpu=blockwise, default=whole)


def largest(f: Callable[[Any], Any], rows: Any) -> Any:
    """The maximum of `f` over the rows."""
    return _over_rows(f, rows, lambda x: x.max(axis=0))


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


def _sum(x: Array) -> Array:
    return jnp.tensordot(jnp.ones(x.shape[0], x.dtype), x, 1, precision=lax.Precision.HIGHEST)


def _over_rows(f: Callable[[Any], Any], rows: Any, reduce: Callable[[Array], Array]) -> Any:
    one_row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    closed, shapes = jax.make_jaxpr(f, return_shape=True)(one_row)
    jaxpr = closed.jaxpr

    def as_written(shared: list[Array], rows: list[Array]) -> list[Array]:
        return [reduce(x) for x in jax.vmap(lambda row: jax.core.eval_jaxpr(jaxpr, shared, *row))(rows)]

    @jax.custom_jvp
    def apply(shared: list[Array], rows: list[Array]) -> list[Array]:
        return [reduce(x) for x in _in_lanes(Program(jaxpr), shared, rows)]

    apply.defjvp(lambda primals, tangents: jax.jvp(as_written, primals, tangents))
    return jax.tree.unflatten(jax.tree.structure(shapes), apply(list(closed.consts), jax.tree.leaves(rows)))


def _in_lanes(program: Program, shared: list[Array], rows: list[Array]) -> list[Array]:
    known: dict[Any, Any] = dict(zip(program.inputs, [*shared, *rows], strict=True))
    per_row = [op for op in program.operations if op.outputs[0].level == ROW]
    execute([op for op in program.operations if op.outputs[0].level != ROW], known)

    # Whatever meets a row is spread over the rows, or `vmap` would fall back to putting the batch first.
    # Plain arithmetic takes a number as it is.
    operands = [
        x for op in per_row for x in op.inputs if x.number is None or op.primitive.name in ("select_n", "clamp")
    ]
    entering = list(dict.fromkeys(x for x in [*operands, *program.outputs] if x in known or x.number is not None))
    varying = [x for x in entering if x.level == SHARED]
    # The barrier keeps XLA from redoing the shared arithmetic in every row.
    known.update(zip(varying, lax.optimization_barrier([known[x] for x in varying]), strict=True))
    n = rows[0].shape[0]
    known = {x: x.number for x in entering} | known
    spread = [known[x] if x.level == ROW else lax.broadcast(known[x], (n,)) for x in entering]

    def one_row(values: list[Array]) -> list[Array]:
        local = dict(zip(entering, values, strict=True))
        execute(per_row, local)
        return [local[x] for x in program.outputs]

    return jax.vmap(one_row)(_batch_last.bind(*spread))


def _move_batch_last(arrays: tuple[Array, ...], axes: tuple[int | None, ...]) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    moved = [
        jnp.broadcast_to(x[..., None], (*x.shape, size)) if axis is None else jnp.moveaxis(x, axis, -1)
        for x, axis in zip(arrays, axes, strict=True)
    ]
    return _batch_last.bind(*moved), [x.ndim - 1 for x in moved]


# The identity, except that under `vmap` all its results are batched along their last axis.
_batch_last = Primitive("batch_last")
_batch_last.multiple_results = True
_batch_last.def_impl(lambda *arrays: arrays)
_batch_last.def_abstract_eval(lambda *arrays: arrays)
mlir.register_lowering(_batch_last, lambda _, *arrays: arrays)
batching.primitive_batchers[_batch_last] = _move_batch_last


def in_blocks(f: Callable[[Array], Array], points: Array, block: int) -> Array:
    """`vmap(f)(points)`, `block` points at a time. Padding, unlike a remainder, compiles `f` once."""
    count = len(points)
    if count <= block:
        return jax.vmap(f)(points)
    padded = jnp.pad(points, ((0, -count % block), (0, 0)), mode="edge")
    values = lax.map(jax.vmap(f), padded.reshape(-1, block, points.shape[1]))
    return values.reshape(-1, *values.shape[2:])[:count]
