"""Formulas, and the loops within them, as NumPy operations."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from jaxcensor.numerics.graph.evaluation import NumPy, elementary, evaluate, steady_part
from jaxcensor.numerics.graph.nodes import Node, ordered
from jaxcensor.numerics.graph.tables import Opaque, Orders, Recurrence
from jaxcensor.numerics.interpreter import runtime
from jaxcensor.numerics.interpreter.operations import operands
from jaxcensor.numerics.interpreter.source import Module, Source, TooSlow

BY_JAX = 60
"""An operation that is left to JAX takes as long as so many calls of NumPy."""
_NODES = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}", "exp": "np.exp({0})",
    "log": "np.log({0})", "sqrt": "np.sqrt({0})", "lt": "{0} < {1}", "le": "{0} <= {1}", "and": "{0} & {1}",
    "or": "{0} | {1}", "not": "~{0}", "where": "np.where({0}, {1}, {2})",
}  # fmt: skip
_DEARER = {"exp": 4, "log": 4, "where": 3, "div": 2}

Shape = tuple[int, ...]
_Conditions = frozenset[tuple[Node, bool]]


def formula(source: Source, params: dict[str, Any], given: list[str], shapes: list[Shape], summed: bool) -> list[str]:
    """Its outputs; or if `summed`, their sums over the rows."""
    whole, graph = np.broadcast_shapes(*shapes), _Graph(source, params["dtype"])
    graph.known.update(zip(params["inputs"], given, strict=True))
    graph.shapes.update(zip(params["inputs"], shapes, strict=True))
    found = graph.arrays(elementary(params["outputs"], params["dtype"] == np.float64), whole)
    rule = f"runtime.total({{0}}, {(*range(1, len(whole)), -1, 0)}, {(1, *whole[1:])})"
    return [source.one(rule, [x], 2 * math.prod(whole)) for x in found] if summed else found


def on_arrays(outputs: Sequence[Node], values: Mapping[Node, Any]) -> list[Any]:
    """As `evaluation.evaluate`, and several times as fast where each element has a loop."""
    function, shape = _looping(tuple(outputs), tuple(values)), np.broadcast_shapes(*map(np.shape, values.values()))
    if function is None or not math.prod(shape):
        return evaluate(outputs, values)
    with np.errstate(all="ignore"):
        found = function(
            *(np.broadcast_to(x, shape if np.size(x) > 1 else np.shape(x)).ravel() for x in values.values())
        )
    return [np.resize(x, shape) for x in found]


@lru_cache(maxsize=64)
def _looping(outputs: tuple[Node, ...], inputs: tuple[Node, ...]) -> runtime.Function | None:
    if not any(x.op == "entry" and isinstance(x.data[0], Recurrence) for x in ordered(outputs)):
        return None
    graph = _Graph(source := Source(Module(math.inf)), np.dtype(np.float64), inputs)
    return source.module.names[source.function(graph.arguments, graph.arrays(elementary(outputs)))]


class _Graph:
    """Writes each node on no more elements than it needs."""

    def __init__(self, source: Source, dtype: Any, inputs: Sequence[Node] = ()) -> None:
        self.source, self.dtype = source, dtype
        self.known: dict[Node, str] = {x: source.variable() for x in inputs}
        self.arguments = list(self.known.values())
        self.shapes: dict[Node, Shape | None] = dict.fromkeys(inputs, ())
        """None for a number, which has no lanes."""

    def arrays(self, outputs: Sequence[Node], shape: Shape = ()) -> list[str]:
        self._write(outputs)
        return [
            self.known[y]
            if self.shapes[y] == shape
            else self.source.one(f"runtime.spread({{0}}, {shape})", [self.known[y]], math.prod(shape))
            for y in outputs
        ]

    def _write(self, outputs: Sequence[Node]) -> None:
        known, shapes, source = self.known, self.shapes, self.source
        nodes = [x for x in ordered(outputs, lambda x: () if x in known else x.args) if x not in known]
        entries, late = defaultdict(list), set[Node]()
        for node in nodes:
            if node.op == "entry":
                entries[node.data[0], *node.args].append(node)
            if node.op == "entry" or not late.isdisjoint(node.args):
                late.add(node)
        conditions = _conditions(nodes, outputs, late)
        for node in sorted(nodes, key=late.__contains__):
            among: Any = {shapes[x] for x in node.args} - {None}
            shape = shapes[node] = np.broadcast_shapes(*among) if len(among) > 1 else next(iter(among), None)
            given, size = [known[x] for x in node.args], math.prod(shape or ())
            if node.op in ("const", "truth"):
                known[node] = source.constant(np.asarray(node.data, self.dtype if node.op == "const" else bool))
            elif node.op != "entry":
                known[node] = source.one(_NODES[node.op], given, size * _DEARER.get(node.op, 1))
            else:
                shapes[node], together = shape or (), entries[node.data[0], *node.args]
                if node not in known:
                    table = self._table(node.data[0], [x.data[1] for x in together], len(given))
                    needed = self._all_of(frozenset.intersection(*(conditions[x] for x in together)), shape or ())
                    rule = f"runtime.by_element({{0}}, {shape or ()}, {operands(len(given) + 1, 1)})"
                    found = source.several(rule, [table, needed, *given], len(together), size * len(given), 30)
                    known.update(zip(together, found, strict=True))

    def _all_of(self, conditions: _Conditions, shape: Shape) -> str:
        """Those of them that fit this shape."""
        found = self.source.constant(np.array(True))
        for node, holds in sorted(conditions, key=lambda each: (each[0].rank, each[1])):
            if np.broadcast_shapes(self.shapes[node] or (), shape) == shape:
                found = self.source.one("{0} & {1}" if holds else "{0} & ~{1}", [found, self.known[node]])
        return found

    def _table(self, table: Any, wanted: list[Orders], count: int) -> str:
        """The name of a function for these entries."""
        if isinstance(table, Recurrence):
            return _recurrence(self.source.module, table, wanted, count, self.dtype)
        if not isinstance(table, Opaque) or self.dtype != np.float64:
            raise TooSlow
        inner = Source(self.source.module)
        given, entries = [inner.variable() for _ in range(count)], partial(_evaluated, table, wanted)
        return inner.function(given, inner.several(entries, given, len(wanted), 20, BY_JAX))


def _conditions(nodes: list[Node], outputs: Sequence[Node], late: set[Node]) -> dict[Node, _Conditions]:
    """For each `late` node, what must be so for any output to depend on it: a censored row's series, for one."""
    found: dict[Node, _Conditions] = dict.fromkeys(outputs, frozenset())
    for node in filter(late.__contains__, reversed(nodes)):
        for i, x in enumerate(node.args):
            chosen = node.op == "where" and i > 0 and node.args[0] not in late
            here = found[node] | {(node.args[0], i == 1)} if chosen else found[node]
            found[x] = found.get(x, here) & here
    return found


def _evaluated(table: Opaque, wanted: list[Orders], *given: np.ndarray) -> list[np.ndarray]:
    return table.evaluate(wanted, list(given), NumPy())


def _recurrence(module: Module, table: Recurrence, wanted: list[Orders], count: int, dtype: Any) -> str:
    """Each element is a lane, so it leaves the loop as soon as it has ended."""
    module.has_series = True
    loop = table.differentiated(tuple(wanted), count, dtype == np.float64, halting=False)
    states, moving = list(loop.first), [*loop.following.values(), loop.going]
    steady = [x for x in steady_part(moving, {*states, *loop.columns}) if x.op not in ("const", "truth")]

    def function(of_turn: bool) -> str:
        graph = _Graph(source := Source(module), dtype, [*steady, *states])
        turn = source.variable()
        for x, column in loop.columns.items():
            taken = [source.constant(np.asarray(column, dtype)), turn]
            graph.known[x], graph.shapes[x] = source.one(f"{{0}}[{{1}} % {len(column)}]", taken), ()
        found = [*graph.arrays(moving[:-1]), source.one("{0} + 1", [turn])] if of_turn else graph.arrays(moving[-1:])
        return source.function([*graph.arguments, turn], found)

    graph = _Graph(source := Source(module), dtype, loop.arguments)
    shared, first = graph.arrays(steady), graph.arrays(list(loop.first.values()))
    given = [function(False), function(True), *shared, *first, source.constant(np.zeros(1, int))]
    rule = f"runtime.loop({{0}}, {{1}}, {len(shared)}, 0, {len(shared)}, {operands(len(given) - 2, 2)})"
    graph.known.update(zip(states, source.several(rule, given, len(states) + 1), strict=False))
    graph.shapes.update(dict.fromkeys(states, ()))
    return source.function(graph.arguments, graph.arrays(loop.results))
