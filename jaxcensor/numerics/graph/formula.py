"""A graph as one JAX operation, which `jit`, `vmap` and derivatives in either mode pass through without opening it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.evaluation import Jax, evaluate, spread
from jaxcensor.numerics.graph.nodes import ZERO, Node, variable

formula_p = Primitive("formula")


def apply(outputs: Sequence[Node], values: dict[Node, Any], dtype: Any = None, kind: str | None = None) -> list[Array]:
    """The outputs at each element of the values, which broadcast. `kind` tells a reader of the jaxpr what they are."""
    dtype = dtype or jnp.result_type(float, *values.values())
    used = {x: value for x, value in values.items() if any(y.depends_on(x) for y in outputs)} or values
    arrays = [jnp.asarray(x, dtype) for x in used.values()]
    rank = max(x.ndim for x in arrays)
    arrays = [lax.expand_dims(x, range(rank - x.ndim)) for x in arrays]
    return formula_p.bind(*arrays, outputs=tuple(outputs), inputs=tuple(used), dtype=np.dtype(dtype), kind=kind)


def traceable(build: Callable[..., Any], kind: str | None = None) -> Callable[..., Any]:
    """A function of nodes, as one of JAX arrays."""

    @cache
    def graph(count: int) -> tuple[list[Node], Any]:
        inputs = [variable("operand", i) for i in range(count)]
        return inputs, build(*inputs)

    def function(*values: Any) -> Any:
        inputs, outputs = graph(len(values))
        found = apply(
            [outputs] if isinstance(outputs, Node) else outputs, dict(zip(inputs, values, strict=True)), kind=kind
        )
        return found[0] if isinstance(outputs, Node) else found

    function.__doc__ = build.__doc__
    return function


def computed(*arrays: Array, outputs: tuple[Node, ...], inputs: tuple[Node, ...], dtype: Any, **_: Any) -> list[Array]:
    """The operations themselves."""
    shape, distinct = np.broadcast_shapes(*(x.shape for x in arrays)), list(dict.fromkeys(outputs))
    values = evaluate(distinct, dict(zip(inputs, arrays, strict=True)), Jax(dtype))
    found = dict(zip(distinct, (spread(jnp.asarray(x), shape) for x in values), strict=True))
    return [found[y] for y in outputs]


def _shapes(*avals: Any, outputs: tuple[Node, ...], dtype: Any, **_: Any) -> list[Any]:
    return [jax.core.ShapedArray(np.broadcast_shapes(*(x.shape for x in avals)), dtype)] * len(outputs)


def with_tangents(primitive: Primitive, arrays: Any, tangents: Any, **params: Any) -> tuple[list[Array], list[Any]]:
    """The forward rule of an operation whose `outputs` are linear in graphs of its `inputs`."""
    outputs = params["outputs"]
    moving = [(x, dx) for x, dx in zip(params["inputs"], tangents, strict=True) if not isinstance(dx, ad.Zero)]
    slopes = [[(slope, dx) for x, dx in moving if (slope := derivative(y, x)) is not ZERO] for y in outputs]
    wanted = tuple(dict.fromkeys([*outputs, *(slope for row in slopes for slope, _ in row)]))
    found = dict(zip(wanted, primitive.bind(*arrays, **params | {"outputs": wanted}), strict=True))
    changes = [[found[slope] * dx for slope, dx in row] or [jnp.zeros_like(found[outputs[0]])] for row in slopes]
    return [found[y] for y in outputs], [sum(row[1:], row[0]) for row in changes]


def _batch_last(arrays: Any, axes: Any) -> list[Array]:
    """Under `vmap` the batch becomes the inner loop, where each vector lane is one sample or one draw."""
    return [x[..., None] if axis is None else jnp.moveaxis(x, axis, -1) for x, axis in zip(arrays, axes, strict=True)]


def _batched(primitive: Primitive, arrays: Any, axes: Any, **params: Any) -> tuple[list[Array], list[int | None]]:
    outputs, moving = params["outputs"], [x for x, axis in zip(params["inputs"], axes, strict=True) if axis is not None]
    # An output that is the same for the whole batch stays so, lest a loop that it steers be run lane by lane.
    steady = [y for y in outputs if primitive is formula_p and not any(map(y.depends_on, moving))]
    shapes = [
        x.shape if axis is None else x.shape[:axis] + x.shape[axis + 1 :] for x, axis in zip(arrays, axes, strict=True)
    ]
    found: dict[Node, tuple[Array, int | None]] = {}
    if steady:
        fixed = [
            x if axis is None else jnp.zeros(shape, x.dtype)
            for x, axis, shape in zip(arrays, axes, shapes, strict=True)
        ]
        found |= {
            y: (x, None)
            for y, x in zip(steady, primitive.bind(*fixed, **params | {"outputs": tuple(steady)}), strict=True)
        }
    if rest := tuple(y for y in outputs if y not in found):
        values = primitive.bind(*_batch_last(arrays, axes), **params | {"outputs": rest})
        found |= {y: (x, x.ndim - 1) for y, x in zip(rest, values, strict=True)}
    return [found[y][0] for y in outputs], [found[y][1] for y in outputs]


def _pruned(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    # Newer versions of JAX pass more before the equation.
    equation = rest[-1]
    if not any(used):
        return [False] * len(equation.invars), None
    outputs, outvars = (
        [x for x, kept in zip(xs, used, strict=True) if kept] for xs in (equation.params["outputs"], equation.outvars)
    )
    return [True] * len(equation.invars), equation.replace(
        outvars=outvars, params=equation.params | {"outputs": tuple(outputs)}
    )


@lru_cache(maxsize=64)
def _eager(primitive: Primitive, params: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
    """Outside `jit`. Few are kept, since each holds compiled programs."""
    return jax.disable_jit(False)(jax.jit(partial(primitive.bind, **dict(params))))


def define(
    primitive: Primitive, compute: Callable[..., Any], shapes: Callable[..., Any], forward: Callable[..., Any]
) -> None:
    """Give JAX the rules of an operation on graphs."""
    primitive.multiple_results = True
    primitive.def_impl(lambda *arrays, **params: _eager(primitive, tuple(params.items()))(*arrays))
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(compute, multiple_results=True))
    ad.primitive_jvps[primitive] = forward
    batching.primitive_batchers[primitive] = partial(_batched, primitive)
    pe.dce_rules[primitive] = _pruned


define(formula_p, computed, _shapes, partial(with_tangents, formula_p))
