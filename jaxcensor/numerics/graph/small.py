"""Small arrays from small arrays by one graph, as one JAX operation. Any further axes are batches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.evaluation import Jax, evaluate, spread
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.internals import primitive


class Elements(NamedTuple):
    elements: tuple[Node, ...]
    shape: tuple[int, ...]
    dtype: Any


def variables_of(arrays: Sequence[Elements]) -> set[Node]:
    return set().union(*({x} if x.op == "var" else x.free for array in arrays for x in array.elements))


def _lanes(arrays: Sequence[Any], inputs: tuple[Elements, ...]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(x.shape[len(given.shape) :] for x, given in zip(arrays, inputs, strict=True)))


def _computed(*arrays: Array, results: tuple[Elements, ...], inputs: tuple[Elements, ...], dtype: Any) -> list[Array]:
    lanes, read = _lanes(arrays, inputs), variables_of(results)
    values: dict[Node, Any] = {}
    for array, given in zip(arrays, inputs, strict=True):
        flat = lax.convert_element_type(array, dtype).reshape(len(given.elements), *array.shape[len(given.shape) :])
        # XLA would otherwise redo whatever made the array for each element, or give up and slice each in a loop.
        flat = lax.optimization_barrier(flat) if len(flat) > 8 else flat
        # With a leading axis of 1 nothing needs reshaping.
        values |= {x: lax.slice_in_dim(flat, i, i + 1) for i, x in enumerate(given.elements) if x in read}
    wanted = list(dict.fromkeys(x for result in results for x in result.elements))
    # An element that is only passed on goes through the loop too, lest it get one of its own.
    values = values or {nodes.variable("small", -1): jnp.zeros((1, *lanes), dtype)}
    lane = max(values, key=lambda x: values[x].size)
    floats = [
        nodes.where(x, 1, 0) if nodes.is_truth(x) else x if x.args else nodes.make("copy", x, lane) for x in wanted
    ]
    found = {
        x: spread(jnp.asarray(y), (1, *lanes))
        for x, y in zip(wanted, evaluate(floats, values, Jax(dtype)), strict=True)
    }
    return [
        lax.concatenate([found[x] for x in r.elements], 0).reshape(*r.shape, *lanes).astype(r.dtype) for r in results
    ]


def _batched(
    small: Any, arrays: Any, axes: Any, results: tuple[Elements, ...], inputs: tuple[Elements, ...], dtype: Any
) -> Any:
    """A result that is the same for the whole batch stays so, lest a loop that it steers be run lane by lane."""
    moving = {x for given, axis in zip(inputs, axes, strict=True) if axis is not None for x in given.elements}
    found: dict[Any, Any] = {}
    for batched in (False, True):
        chosen = tuple(r for r in results if moving.isdisjoint(variables_of([r])) != batched)
        read = variables_of(chosen)
        used = [
            (x, axis, given)
            for x, axis, given in zip(arrays, axes, inputs, strict=True)
            if not read.isdisjoint(given.elements)
        ]
        if chosen:
            moved = [
                (x[..., None] if axis is None else jnp.moveaxis(x, axis, -1)) if batched else x for x, axis, _ in used
            ]
            values = small.bind(*moved, results=chosen, inputs=tuple(given for *_, given in used), dtype=dtype)
            found |= {id(r): (x, x.ndim - 1 if batched else None) for r, x in zip(chosen, values, strict=True)}
    return [found[id(r)][0] for r in results], [found[id(r)][1] for r in results]


def _shapes(*avals: Any, results: tuple[Elements, ...], inputs: tuple[Elements, ...], **_: Any) -> list[Any]:
    return [((*r.shape, *_lanes(avals, inputs)), r.dtype) for r in results]


small_p = primitive("small", _computed, _shapes, _batched)
