"""A trace as a Python function of NumPy arrays, which gives up once compiling would have been quicker."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcensor.numerics.graph import condense
from jaxcensor.numerics.graph.evaluation import NumPy, elementary
from jaxcensor.numerics.graph.nodes import Node, ordered
from jaxcensor.numerics.graph.tables import Opaque
from jaxcensor.numerics.internals import is_literal
from jaxcensor.numerics.interpreter.operations import UNCHANGED, rule_for, spread
from jaxcensor.numerics.interpreter.source import Source

# Compiling takes as long as so many calls of NumPy for a program, and so many more for each of its lines.
_COMPILING, _FOR_EACH_LINE = 200_000, 400
# Over all its calls, a program may take this many times that.
_PATIENCE = 2
# An operation that is left to JAX takes as long as NumPy's work on this many elements.
_BY_JAX = 20_000
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_NODES = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}", "exp": "np.exp({0})",
    "log": "np.log({0})", "sqrt": "np.sqrt({0})", "lt": "{0} < {1}", "le": "{0} <= {1}", "and": "{0} & {1}",
    "or": "{0} | {1}", "not": "~{0}", "where": "np.where({0}, {1}, {2})",
}  # fmt: skip

Function = Callable[..., Sequence[Any]]


class TooSlow(Exception):
    """The work is better compiled."""


class Program:
    """`function(*leaves)`. Time is counted in operations and not read from a clock, so every run gives up alike.

    Making or calling it raises `TooSlow`. One thread at a time may call it.
    """

    def __init__(self, function: Callable[..., Any], leaves: Sequence[Any]) -> None:
        with condense.suspended():
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(*leaves)
        self._structure, self._types = jax.tree.structure(shapes), [x.dtype for x in closed.in_avals]
        self._constants: dict[str, Any] = {"np": np}
        self._lines, self._spent, self._limit = 0, 0.0, float(_COMPILING)
        if closed.effects or any(not isinstance(dtype, np.dtype) for dtype in self._types):
            raise TooSlow
        try:
            with np.errstate(all="ignore"):
                self._function = self._translated(closed)
        except (KeyError, AttributeError, TypeError) as error:
            # Another version of JAX may give an operation other parameters.
            raise TooSlow from error

    def __call__(self, *leaves: Any) -> Any:
        compiling = _COMPILING + _FOR_EACH_LINE * self._lines
        self._limit = min(self._spent + compiling, _PATIENCE * compiling)
        with np.errstate(all="ignore"):
            found = self._function(*(np.asarray(x, dtype)[()] for x, dtype in zip(leaves, self._types, strict=True)))
        return jax.tree.unflatten(self._structure, map(np.array, found))

    def _translated(self, closed: Any) -> Function:
        source = Source(self._constants)
        arguments = [source.variable() for _ in closed.jaxpr.invars]
        function, cost, lines = source.function(arguments, self._written(source, closed, arguments))
        self._lines += lines

        def counted(*values: Any) -> Sequence[Any]:
            self._spent += cost
            if self._spent > self._limit:
                raise TooSlow
            return function(*values)

        return counted

    def _written(self, source: Source, closed: Any, arguments: Sequence[str]) -> list[str]:
        """Add a trace's operations to the source, and give the names of its results."""
        jaxpr = closed.jaxpr
        names = {v: source.constant(_on_host(x)) for v, x in zip(jaxpr.constvars, closed.consts, strict=True)}
        names.update(zip(jaxpr.invars, arguments, strict=True))

        def read(atom: Any) -> str:
            return source.constant(np.asarray(atom.val, atom.aval.dtype)) if is_literal(atom) else names[atom]

        for step in jaxpr.eqns:
            names.update(zip(step.outvars, self._step(source, step, [read(x) for x in step.invars]), strict=True))
        return [read(x) for x in jaxpr.outvars]

    def _step(self, source: Source, step: Any, operands: list[str]) -> Sequence[str]:
        name, params = step.primitive.name, step.params
        if name in _CALLS:
            return self._written(source, params[_CALLS[name]], operands)
        if name in UNCHANGED or not step.outvars:
            return operands[: len(step.outvars)]
        given, results = [x.aval for x in step.invars], [x.aval for x in step.outvars]
        if name in ("formula", "row_sums"):
            return _graph(source, params, operands, [x.shape for x in given], name == "row_sums")
        elements, several = max(x.size for x in (*given[:1], *results)), step.primitive.multiple_results
        if name in ("while", "scan", "cond", "reduce"):
            rule, elements = getattr(self, f"_{name}")(params, given), 1
        elif (
            rule := all(isinstance(x.dtype, np.dtype) for x in (*given, *results))
            and rule_for(name, params, given, results)
        ) in (None, False):
            rule, elements = partial(_by_jax, step.primitive, params), elements + _BY_JAX
        if not isinstance(rule, str):
            rule, operands = (
                f"{{0}}({', '.join(f'{{{i + 1}}}' for i in range(len(operands)))})",
                [source.constant(rule), *operands],
            )
        return (
            source.several(rule, operands, len(results), elements)
            if several
            else [source.one(rule, operands, elements)]
        )

    def _while(self, params: dict[str, Any], _: object) -> Function:
        """Under `vmap` each lane has its own condition, and keeps its state once that fails."""
        going, step = self._translated(params["cond_jaxpr"]), self._translated(params["body_jaxpr"])
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def loop(*values: Any) -> Sequence[Any]:
            state: Sequence[Any] = values[second:]
            while (lanes := going(*values[:first], *state)[0]).any():
                new = step(*values[first:second], *state)
                if not lanes.all():
                    masks = (lanes.reshape(lanes.shape + (1,) * (x.ndim - lanes.ndim)) for x in new)
                    new = [np.where(*each) for each in zip(masks, new, state, strict=True)]
                state = new
            return state

        return loop

    def _scan(self, params: dict[str, Any], _: object) -> Function:
        step, shapes = self._translated(params["jaxpr"]), params["jaxpr"].out_avals
        first, carried, length = params["num_consts"], params["num_carry"], params["length"]
        if not all(isinstance(x.dtype, np.dtype) for x in shapes[carried:]):
            raise TooSlow

        def scan(*values: Any) -> Sequence[Any]:
            state: Sequence[Any] = values[first : first + carried]
            stacked = [np.empty((length, *x.shape), x.dtype) for x in shapes[carried:]]
            for i in range(length)[:: -1 if params["reverse"] else 1]:
                found = step(*values[:first], *state, *(x[i] for x in values[first + carried :]))
                state = found[:carried]
                for whole, x in zip(stacked, found[carried:], strict=True):
                    whole[i] = x
            return [*state, *stacked]

        return scan

    def _cond(self, params: dict[str, Any], _: object) -> Function:
        branches = list(map(self._translated, params["branches"]))
        return lambda index, *values: branches[min(max(int(index), 0), len(branches) - 1)](*values)

    def _reduce(self, params: dict[str, Any], given: list[Any]) -> Function:
        """Several maxima at once."""
        if {step.primitive.name for step in params["jaxpr"].jaxpr.eqns} != {"max"}:
            raise TooSlow
        count, axes = len(given) // 2, tuple(params["dimensions"])
        return lambda *x: [np.maximum.reduce(a, axes, initial=b) for a, b in zip(x[:count], x[count:], strict=True)]


def _on_host(x: Any) -> Any:
    """A random key stays JAX's."""
    return x if isinstance(x, jax.Array) and not isinstance(x.dtype, np.dtype) else np.asarray(x)[()]


def _by_jax(primitive: Any, params: dict[str, Any], *operands: Any) -> Any:
    return jax.tree.map(_on_host, primitive.bind(*operands, **primitive.get_bind_params(params)))


def _graph(source: Source, params: dict[str, Any], operands: list[str], shapes: list[Any], summed: bool) -> list[str]:
    """A formula's operations, each on no more elements than it needs; if `summed`, with their sums over the rows."""
    dtype, whole = params["dtype"], np.broadcast_shapes(*shapes)
    outputs, known = (
        elementary(params["outputs"], dtype == np.float64),
        dict(zip(params["inputs"], operands, strict=True)),
    )
    forms: dict[Node, tuple[int, ...]] = dict(zip(params["inputs"], shapes, strict=True))
    for node in ordered(outputs, lambda x: () if x in known else x.args):
        if node in known:
            continue
        among = {forms[x] for x in node.args} - {()}
        forms[node], args = (
            among.pop() if len(among) == 1 else np.broadcast_shapes(*among),
            [known[x] for x in node.args],
        )
        if node.op in ("const", "truth"):
            known[node] = source.constant(np.asarray(node.data, dtype if node.op == "const" else bool))
        elif node.op != "entry":
            known[node] = source.one(
                _NODES[node.op], args, math.prod(forms[node]) * (4 if node.op in ("exp", "log") else 1)
            )
        elif isinstance(node.data[0], Opaque) and dtype == np.float64:
            entry = source.constant(
                lambda *x, table=node.data[0], orders=node.data[1]: table.evaluate([orders], x, NumPy())[0]
            )
            known[node] = source.one(
                f"{{0}}({', '.join(f'{{{i + 1}}}' for i in range(len(args)))})", [entry, *args], _BY_JAX
            )
        else:
            # A series or an integral within each row is a long loop of small steps.
            raise TooSlow
    grow, size = source.constant(spread), math.prod(whole)
    found = [
        known[y] if forms[y] == whole else source.one(f"{{0}}({{1}}, {whole})", [grow, known[y]], size) for y in outputs
    ]
    return [source.one("np.add.reduce({0}, 0, keepdims=True)", [x], size) for x in found] if summed else found
