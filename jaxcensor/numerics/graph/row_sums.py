"""The sums of graphs over a sample's rows, as one JAX operation.

Under `vmap` each vector lane is one sample or one draw, and a sum over rows is a matrix-vector product.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.graph.evaluation import Jax, elementary, run, spread, steady_part
from jaxcensor.numerics.graph.formula import apply, are_operations, bound, define, with_tangents
from jaxcensor.numerics.graph.nodes import ZERO, Node, ordered, variable
from jaxcensor.numerics.internals import is_zero

_EXTENT = variable("extent")
# Elements in a block of a long sum, so that its working arrays stay in a CPU's cache; and of one that may end early.
_LONG, _SHORT = 8192, 768
# From so many elements on, copying a few outputs together takes a tenth of a step's time.
_APART = 4096


def row_sums(
    outputs: Sequence[Node], rows: dict[Node, Any], shared: dict[Node, Any], dtype: Any, extent: Any = None
) -> list[Array]:
    """With `extent`, the outputs must be 0 from that row on, and most of those rows are skipped."""
    columns = {x: jnp.asarray(v) for x, v in rows.items() if any(y.depends_on(x) for y in outputs)} or rows
    numbers = {x: jnp.asarray(v, dtype)[None] for x, v in shared.items() if any(y.depends_on(x) for y in outputs)}
    if _sums_p is None or not are_operations():
        return [x.sum(0) for x in apply(outputs, columns | numbers, dtype)]
    values = columns | numbers | ({} if extent is None else {_EXTENT: jnp.asarray(extent, np.int32)[None]})
    found = _sums_p.bind(*values.values(), outputs=tuple(outputs), inputs=tuple(values), dtype=np.dtype(dtype))
    return [x[0] for x in found]


def _computed(*arrays: Array, outputs: tuple[Node, ...], inputs: tuple[Node, ...], dtype: Any) -> list[Array]:
    known, backend = dict(zip(inputs, arrays, strict=True)), Jax(dtype)
    (n, *lanes), extent = np.broadcast_shapes(*(x.shape for x in arrays)), known.pop(_EXTENT, None)
    plain = elementary(outputs, dtype == np.float64)
    distinct = [x for x in dict.fromkeys(plain) if x is not ZERO]
    rows = {x: value for x, value in known.items() if len(value) == n}
    run(steady_part(distinct, set(rows)), known, backend)

    def over(part: dict[Node, Array], size: int, fresh: Array) -> Array:
        terms = [spread(jnp.asarray(x), (size, *lanes)) for x in run(distinct, known | part, backend)]
        terms = [x.reshape(size, -1) for x in terms]
        if width == 1 or size * width < _APART or len(terms) > 7:
            # One product serves all the outputs, since each would be compiled by itself.
            terms = [lax.concatenate(terms, 1)]
        return lax.concatenate([jnp.dot(fresh, x, precision=lax.Precision.HIGHEST) for x in terms], 0)

    def blockwise(block: int, end: Any) -> Array:
        def step(i: Array, total: Array) -> Array:
            # The last block overlaps the one before.
            start = jnp.minimum(i * block, n - block)
            part = {x: lax.dynamic_slice_in_dim(value, start, block) for x, value in rows.items()}
            return total + over(part, block, (start + lax.iota(start.dtype, block) >= i * block).astype(dtype))

        blocks = jnp.asarray(-(-end // block), np.int32)
        return lax.fori_loop(np.int32(0), blocks, step, jnp.zeros(len(distinct) * width, dtype))

    width = int(np.prod(lanes))
    if not distinct:
        sums: Any = []
    elif extent is not None or (n * width > 2 * _SHORT and _holds_much(distinct, n * width)):
        sums = blockwise(min(max(_SHORT // width, -(-n // 64), 8), _LONG, n), n if extent is None else extent.max())
    elif n * width > 4 * _LONG:
        sums = blockwise(_LONG if width == 1 else -(-n // -(-n * width // _LONG)), n)
    else:
        sums = over({}, n, jnp.ones(n, dtype))
    found = {x: lax.slice_in_dim(sums, i * width, (i + 1) * width).reshape(1, *lanes) for i, x in enumerate(distinct)}
    return [jnp.zeros((1, *lanes), dtype) if x is ZERO else found[x] for x in plain]


def _holds_much(outputs: list[Node], elements: int) -> bool:
    """Whether so many arrays pass between its loops that a tile's would not fit in the cache."""
    needed = ordered(outputs)
    return len(needed) > 2000 or any(x.op == "entry" for x in needed) or (len(outputs) > 10 and elements >= _APART)


def _shapes(*avals: Any, outputs: tuple[Node, ...], dtype: Any, **_: Any) -> list[Any]:
    return [((1, *np.broadcast_shapes(*(x.shape[1:] for x in avals))), dtype)] * len(outputs)


def _forward(sums: Any, arrays: Any, tangents: Any, **params: Any) -> tuple[list[Array], list[Any]]:
    if all(is_zero(dx) or len(dx) == 1 for dx in tangents):
        return with_tangents(sums.bind, arrays, tangents, **params)
    values, changes = with_tangents(bound, arrays, tangents, kind=None, **params)
    return [x.sum(0, keepdims=True) for x in values], [x.sum(0, keepdims=True) for x in changes]


_sums_p = define("row_sums", _computed, _shapes, _forward)
