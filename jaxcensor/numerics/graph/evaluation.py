"""Runs a graph on arrays: with NumPy, which needs no compiling, or with JAX."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics import plain
from jaxcensor.numerics.graph.nodes import FALSE, ONE, TRUE, Node, is_truth, ordered, rebuilt
from jaxcensor.numerics.graph.stretches import stretches
from jaxcensor.numerics.internals import untraced
from jaxcensor.numerics.xla import own_settings

with plain.on_failure():
    from jaxcensor.numerics.graph.kernel import in_one_loop

# From this many elements on, a loop's speed matters more than the time to compile it.
_WIDE = 8
_NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative, "exp": np.exp,
    "log": np.log, "sqrt": np.sqrt, "lt": np.less, "le": np.less_equal, "and": np.logical_and, "or": np.logical_or,
    "not": np.logical_not, "where": np.where,
}  # fmt: skip
_JAX: dict[str, Callable[..., Any]] = {name: getattr(jnp, f.__name__) for name, f in _NUMPY.items()}


class NumPy:
    """A backend: it computes stretches of a graph, and has what a table needs to run."""

    xp: Any = np
    dtype: Any = np.dtype(np.float64)

    def compute(self, nodes: list[Node], wanted: set[Node], known: dict[Node, Any]) -> None:
        """Add at least the `wanted` ones among the nodes, which are in order, to `known`."""
        with np.errstate(all="ignore"):
            for node in nodes:
                known[node] = _NUMPY[node.op](*(known[x] for x in node.args))

    def loop(self, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        while unfinished(state):
            state = step(state)
        return state

    def of_jax(self, jitted: Callable[..., list[Array]], args: list[Any]) -> list[Any]:
        """The arguments are padded to one of a few sizes, since each size is compiled."""
        shape = np.broadcast_shapes(*map(np.shape, args))
        size = math.prod(shape)
        padded = 64 * 8 ** math.ceil(math.log2(max(size, 64) / 64) / 3)
        with untraced(), own_settings():
            found = jitted(*(np.resize(np.broadcast_to(x, shape).astype(float), padded) for x in args))
        return [np.asarray(x)[:size].reshape(shape) for x in found]


class Jax(NumPy):
    """Arrays have one rank, or are scalars. An axis of length 1 stands for any length."""

    xp = jnp

    def __init__(self, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)

    def compute(self, nodes: list[Node], wanted: set[Node], known: dict[Node, Any]) -> None:
        """One loop for each shape, so that what the rows share is not worked out again in each."""
        if plain.is_on():
            return self._one_by_one(nodes, known)
        shapes: dict[Node, tuple[int, ...]] = {}
        groups: dict[tuple[int, ...], list[Node]] = defaultdict(list)
        for node in nodes:
            among = {shapes[x] if x in shapes else np.shape(known[x]) for x in node.args} - {()}
            shapes[node] = among.pop() if len(among) == 1 else np.broadcast_shapes(*among)
            groups[shapes[node]].append(node)
        wanted = wanted | {x for node in nodes for x in node.args if shapes.get(x, shapes[node]) != shapes[node]}
        numbers: dict[Node, Array] = {}
        for shape in sorted(groups, key=lambda shape: (np.prod(shape), len(shape))):
            for read, outputs in stretches(groups[shape], wanted):
                inputs = {x: numbers.get(x, known[x]) for x in read} or {ONE: self.dtype.type(1)}
                found = in_one_loop(outputs, inputs, shape, self.dtype, bool(np.prod(shape) >= _WIDE))
                numbers.update(zip(outputs, found, strict=True))
                known.update({x: numbers[x] > 0 if is_truth(x) else numbers[x] for x in outputs})

    def _one_by_one(self, nodes: list[Node], known: dict[Node, Any]) -> None:
        for node in nodes:
            args = (jnp.asarray(known[x], bool if is_truth(x) else self.dtype) for x in node.args)
            known[node] = _JAX[node.op](*args)

    def loop(self, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        return lax.while_loop(unfinished, step, state)

    def of_jax(self, jitted: Any, args: list[Any]) -> list[Any]:
        return jitted.__wrapped__(*args)


_CONSTANTS = ("const", "truth")
_Stage = tuple[list[Node], dict[Any, list[Node]]]
"""Operations, and then the entries of each table at each set of arguments."""


def spread(x: Any, shape: tuple[int, ...]) -> Array:
    """A scalar, or an array of the shape's rank, at that shape."""
    return x if np.shape(x) == shape else lax.broadcast_in_dim(x, shape, range(np.ndim(x)))


def elementary(outputs: Sequence[Node], double: bool = True) -> list[Node]:
    """The graph as it is run: functions are written out, and quotients with one divisor share its reciprocal."""
    new: dict[Node, Node] = {}

    def visit(outputs: Sequence[Node]) -> list[Node]:
        for node in ordered(outputs, lambda x: () if x in new else x.args[:1] if x.op == "revalued" else x.args):
            if node in new:
                continue
            if node.op == "revalued":
                new[node] = new[node.args[0]]
            elif node.op == "double":
                new[node] = TRUE if double else FALSE
            elif node.op == "call":
                new[node] = visit([node.data.body(new[node.args[0]])])[0]
            elif node.op == "div" and node.args[0] is not ONE:
                new[node] = new[node.args[0]] * (1 / new[node.args[1]])
            else:
                new[node] = rebuilt(node, [new[x] for x in node.args])
            new.setdefault(new[node], new[node])
        return [new[x] for x in outputs]

    return visit(outputs)


def evaluate(outputs: Sequence[Node], values: Mapping[Node, Any], backend: NumPy | None = None) -> list[Any]:
    """The outputs, from the variables' values. One that depends on no array comes back as a scalar."""
    backend = backend or NumPy()
    return run(_written_out(tuple(outputs), backend.dtype == np.float64), dict(values), backend)


_written_out = lru_cache(maxsize=64)(elementary)


def run(outputs: Sequence[Node], known: dict[Node, Any], backend: NumPy) -> list[Any]:
    """As `evaluate`, for a graph that is `elementary` already. What is computed is added to `known`."""
    constants, wanted, stages = _schedule(tuple(outputs), frozenset(known))
    with np.errstate(over="ignore"):
        known |= {x: np.asarray(x.data, backend.dtype if x.op == "const" else bool) for x in constants}
    for operations, entries in stages:
        backend.compute(operations, wanted, known)
        for (table, *args), together in entries.items():
            found = table.evaluate([x.data[1] for x in together], [known[x] for x in args], backend)
            known.update(zip(together, found, strict=True))
    return [known[x] for x in outputs]


@lru_cache(maxsize=32)
def _schedule(outputs: tuple[Node, ...], known: frozenset[Node]) -> tuple[list[Node], set[Node], list[_Stage]]:
    """The constants, the nodes that outlast their stage, and the stages."""
    stages: dict[Node, int] = {}
    nodes = ordered(outputs, lambda x: () if x in known else x.args)
    for node in nodes:
        if node.op not in _CONSTANTS and node not in known:
            stages[node] = max((stages.get(x, 0) for x in node.args), default=0) + (node.op == "entry")
    # Tables run as early as they can, and all else as late, so that few values are stored in between.
    last, wanted = max(stages.values(), default=-1), set(outputs)
    needed_by: dict[Node, int] = defaultdict(lambda: last)
    for node in reversed(stages):
        stages[node] = stages[node] - 1 if node.op == "entry" else needed_by[node]
        for x in node.args:
            needed_by[x] = min(needed_by[x], stages[node])
    others: dict[int, list[Node]] = defaultdict(list)
    entries: dict[int, dict[Any, list[Node]]] = defaultdict(lambda: defaultdict(list))
    for node, stage in stages.items():
        (entries[stage][node.data[0], *node.args] if node.op == "entry" else others[stage]).append(node)
        wanted.update(x for x in node.args if node.op == "entry" or stages.get(x, 0) < stage)
    return [x for x in nodes if x.op in _CONSTANTS], wanted, [(others[i], entries[i]) for i in range(last + 1)]


def steady_part(outputs: Sequence[Node], moving: set[Node]) -> list[Node]:
    """The nodes that depend on none of `moving`, and that the others read: what a loop can compute beforehand."""
    moving = set(moving)
    nodes = ordered(outputs, lambda x: () if x in moving else x.args)
    for node in nodes:
        if not moving.isdisjoint(node.args):
            moving.add(node)
    read = {*outputs, *(x for node in nodes if node in moving for x in node.args)}
    return [x for x in nodes if x in read and x not in moving]
