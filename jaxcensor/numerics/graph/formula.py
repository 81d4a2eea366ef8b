"""A graph as one JAX operation, which `jit`, `vmap` and derivatives in either mode pass through without opening it.

If JAX no longer takes new operations, it is a function with a derivative rule, and a name that tells its graph.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics import plain
from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.evaluation import Jax, evaluate, spread
from jaxcensor.numerics.graph.nodes import ZERO, Node, exp, variable
from jaxcensor.numerics.internals import is_zero, primitive, untraced

_NAMED: dict[str, dict[str, Any]] = {}


def apply(outputs: Sequence[Node], values: dict[Node, Any], dtype: Any = None, kind: str | None = None) -> list[Array]:
    """The outputs at each element of the values, which broadcast. `kind` tells a reader of the jaxpr what they are."""
    dtype = dtype or jnp.result_type(float, *values.values())
    used = {x: value for x, value in values.items() if any(y.depends_on(x) for y in outputs)} or values
    arrays = [jnp.asarray(x, dtype) for x in used.values()]
    rank = max(x.ndim for x in arrays)
    arrays = [lax.expand_dims(x, range(rank - x.ndim)) for x in arrays]
    return bound(*arrays, outputs=tuple(outputs), inputs=tuple(used), dtype=np.dtype(dtype), kind=kind)


def bound(*arrays: Array, **params: Any) -> list[Array]:
    """The same, for arrays of one rank."""
    return formula_p.bind(*arrays, **params) if are_operations() else _function(**params)(*arrays)


def graph_of(step: Any) -> dict[str, Any] | None:
    """For a step of a trace that `apply` made: its "outputs", "inputs", "dtype" and "kind"."""
    return step.params if step.primitive is formula_p else _NAMED.get(step.params.get("name")) if _NAMED else None


@cache
def are_operations() -> bool:
    """Whether graphs can be JAX's operations. One is put through all of its rules, short of being compiled."""
    x = variable("operand", 0)

    def tried(values: Array) -> Array:
        return formula_p.bind(values, outputs=(exp(x), -x), inputs=(x,), dtype=values.dtype, kind=None)[0]

    def lowered() -> object:
        slopes = jax.vmap(lambda values: jax.jvp(tried, (values,), (values,))[1])
        return jax.jit(slopes).lower(jax.ShapeDtypeStruct((2, 1), np.float32))

    with plain.on_failure(), untraced():
        return formula_p is not None and bool(plain.if_need_be(lowered))
    return False


@lru_cache(maxsize=256)
def _function(**params: Any) -> Callable[..., list[Array]]:
    @jax.custom_jvp
    def values(*arrays: Array) -> list[Array]:
        return computed(*arrays, **params)

    def call(*arrays: Array) -> list[Array]:
        return values(*arrays)

    values.defjvp(partial(with_tangents, bound, **params), symbolic_zeros=True)
    graph = [[x.rank for x in params[side]] for side in ("outputs", "inputs")], params["kind"]
    call.__name__ = f"formula_{hashlib.sha256(repr(graph).encode()).hexdigest()[:16]}"
    _NAMED[call.__name__] = params
    return jax.jit(call)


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
    return [(np.broadcast_shapes(*(x.shape for x in avals)), dtype)] * len(outputs)


def with_tangents(bind: Callable[..., Any], arrays: Any, tangents: Any, **params: Any) -> tuple[list[Array], list[Any]]:
    """The forward rule of an operation whose `outputs` are linear in graphs of its `inputs`."""
    outputs = params["outputs"]
    moving = [(x, dx) for x, dx in zip(params["inputs"], tangents, strict=True) if not is_zero(dx)]
    slopes = [[(slope, dx) for x, dx in moving if (slope := derivative(y, x)) is not ZERO] for y in outputs]
    wanted = tuple(dict.fromkeys([*outputs, *(slope for row in slopes for slope, _ in row)]))
    found = dict(zip(wanted, bind(*arrays, **params | {"outputs": wanted}), strict=True))
    changes = [[found[slope] * dx for slope, dx in row] or [jnp.zeros_like(found[outputs[0]])] for row in slopes]
    return [found[y] for y in outputs], [sum(row[1:], row[0]) for row in changes]


def _batch_last(arrays: Any, axes: Any) -> list[Array]:
    """Under `vmap` the batch becomes the inner loop, where each vector lane is one sample or one draw."""
    return [x[..., None] if axis is None else jnp.moveaxis(x, axis, -1) for x, axis in zip(arrays, axes, strict=True)]


def _batched(primitive: Any, arrays: Any, axes: Any, **params: Any) -> tuple[list[Array], list[int | None]]:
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


def pruned(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    """Which inputs the equation, the last argument, still reads without its idle outputs; and that equation."""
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
def _eager(primitive: Any, params: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
    """Outside `jit`. Few are kept, since each holds compiled programs."""
    return jax.disable_jit(False)(jax.jit(partial(primitive.bind, **dict(params))))


def define(name: str, compute: Callable[..., Any], shapes: Callable[..., Any], forward: Callable[..., Any]) -> Any:
    """An operation on graphs, as `internals.primitive` gives it."""
    return primitive(
        name,
        compute,
        shapes,
        _batched,
        eager=lambda made, *arrays, **params: _eager(made, tuple(params.items()))(*arrays),
        forward=forward,
        pruned=lambda _, *arguments: pruned(*arguments),
    )


formula_p = define(
    "formula", computed, _shapes, lambda made, *args, **params: with_tangents(made.bind, *args, **params)
)
