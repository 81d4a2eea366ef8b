"""Rewrites a kernel so that its arithmetic on a few numbers becomes a few loops.

A Newton step or a status takes hundreds of small operations, which XLA would compile as dozens of loops. Here they
are put off until a large operation needs them, and then run as one. The result must not be differentiated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics import plain
from jaxcensor.numerics.graph import nodes, scalars
from jaxcensor.numerics.graph.formula import are_operations, formula_p, pruned
from jaxcensor.numerics.graph.loops import SHORT, SMALL, is_short, opened_loop
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.graph.small import Elements, small_p, variables_of
from jaxcensor.numerics.internals import is_literal, is_traced

# The most operations that a formula may add by being written out for each element.
_MOST_OPERATIONS = 1500
_PACKING = ("concatenate", "split", "slice", "reshape", "unstack")
_SUSPENDED = ContextVar("suspended", default=False)
_SEALED = "as_written"
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def condensed(f: Callable[..., Any], *arguments: Any, lanes: str | None = None) -> Any:
    """`f(*arguments)`, inside `jit`. `lanes` names the axis of the `vmap` around it, if there is one."""
    if _SUSPENDED.get() or not are_operations() or plain.is_on():
        return f(*arguments)
    closed, shapes = jax.make_jaxpr(f, return_shape=True)(*arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), _run(closed, lanes, *jax.tree.leaves(arguments)))


@contextmanager
def suspended() -> Iterator[None]:
    """For a trace that XLA will not compile."""
    token = _SUSPENDED.set(True)
    try:
        yield
    finally:
        _SUSPENDED.reset(token)


def sealed(f: Callable[..., Any]) -> Callable[..., Any]:
    """`f` as a call that `condensed` leaves as it is, with its derivatives."""

    def call(*arguments: Any) -> Any:
        return f(*arguments)

    call.__name__ = _SEALED
    return jax.jit(call)


class _Value:
    """An array, its elements as nodes, or both."""

    def __init__(self, aval: Any, array: Any = None) -> None:
        self.aval, self.array = aval, array
        self.elements: np.ndarray | None = None


class _Step(NamedTuple):
    equation: Any
    inputs: list[_Value]
    outputs: list[_Value]


def _flattened(
    closed: Any, arguments: Sequence[_Value], steps: list[_Step], lanes: str | None, opened: bool = False
) -> list[_Value]:
    """Append the operations, with calls written out. Loops that have been `opened` are left as they are."""
    jaxpr = closed.jaxpr
    known = {v: _Value(v.aval, x) for v, x in zip(jaxpr.constvars, closed.consts, strict=True)}
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> _Value:
        return _Value(atom.aval, atom.val) if is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        inputs = [read(x) for x in equation.invars]
        name, params = equation.primitive.name, equation.params
        if name in _CALLS and params.get("name") != _SEALED:
            outputs = _flattened(params[_CALLS[name]], inputs, steps, lanes, opened)
        elif name == "while" and not opened and not params["cond_jaxpr"].out_avals[0].shape:
            written_out = jax.make_jaxpr(partial(opened_loop, params, lanes))(*(x.aval for x in inputs))
            outputs = _flattened(written_out, inputs, steps, lanes, opened=True)
        else:
            steps.append(_Step(equation, inputs, outputs := [_Value(v.aval) for v in equation.outvars]))
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(x) for x in jaxpr.outvars]


def _needed(steps: list[_Step], outputs: list[_Value]) -> list[_Step]:
    """Without what nothing reads. The package's own operations lose their idle outputs too."""
    live, kept = set(outputs), []
    for step in reversed(steps):
        used = [x in live for x in step.outputs]
        if any(used) and not all(used) and "outputs" in step.equation.params:
            step = _Step(pruned(used, step.equation)[1], step.inputs, [x for x in step.outputs if x in live])
        if any(used) or step.equation.effects:
            live.update(step.inputs)
            kept.append(step)
    return kept[::-1]


def _run(closed: Any, lanes: str | None, *arguments: Any) -> list[Any]:
    steps: list[_Step] = []
    outputs = _flattened(
        closed, [_Value(v.aval, x) for v, x in zip(closed.jaxpr.invars, arguments, strict=True)], steps, lanes
    )
    steps = _needed(steps, outputs)
    single = sum({"float32": 1, "float64": -1}.get(str(x.aval.dtype), 0) for step in steps for x in step.outputs) > 0
    small = _Small(np.dtype(np.float32 if single else np.float64))
    # A large operation waits for as many rounds as there are large operations behind it, with small ones between.
    rounds: dict[_Value, int] = {}
    plan: dict[int, tuple[list[Any], list[_Step]]] = {}
    lazy: set[_Value] = set()
    for step in steps:
        rule = small.rule_for(step, lazy)
        turn = max(
            (rounds.get(x, 0) + (rule is not None and x in rounds and x not in lazy) for x in step.inputs), default=0
        )
        rounds.update(dict.fromkeys(step.outputs, turn))
        lazy.update(step.outputs if rule else ())
        ruled, large = plan.setdefault(turn, ([], []))
        if rule is None:
            large.append(step)
        else:
            ruled.append((rule, step))
    read_by_large = {x for _, large in plan.values() for step in large for x in step.inputs} | set(outputs)
    for turn in sorted(plan):
        lazily, large = plan[turn]
        if len(lazily) < 3 and all(
            x.array is not None for _, step in lazily for x in step.inputs if rounds.get(x) != turn or x not in lazy
        ):
            # So few are better left to merge with their neighbours.
            lazily, large = [], [step for _, step in lazily] + large
        for rule, step in lazily:
            found = rule(*map(small.elements, step.inputs))
            for value, elements in zip(
                step.outputs, found if step.equation.primitive.multiple_results else [found], strict=True
            ):
                value.elements = np.broadcast_to(scalars.boxed(elements), value.aval.shape)
        small.compute([x for _, step in lazily for x in step.outputs if x in read_by_large])
        for step in large:
            for value, array in zip(
                step.outputs, _bound(step.equation, lanes, [x.array for x in step.inputs]), strict=True
            ):
                value.array = array
    return [x.array for x in outputs]


class _Small:
    """Takes small arrays apart into nodes, and puts them together again."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self._names = dtype, count()
        self._scalars: dict[Node, Any] = {}
        self._sources: list[tuple[Any, np.ndarray]] = []

    def rule_for(self, step: _Step, lazy: set[_Value]) -> Callable[..., Any] | None:
        if not all(_is_small(x.aval, self.dtype) for x in (*step.inputs, *step.outputs)):
            return None
        # Rows are not taken apart, however few. A vector that packs small arrays is.
        if long := [x for x in (*step.inputs, *step.outputs) if not is_short(x.aval)]:
            name, given = step.equation.primitive.name, [x for x in long if x in step.inputs and x not in lazy]
            unpacks = name == "split" or (name == "slice" and step.outputs[0].aval.size <= SHORT**2 / 2)
            name = "reshape" if name == "convert_element_type" and not given else name
            if name not in _PACKING or (given and not unpacks):
                return None
        # A float cannot hold every 64-bit integer.
        if any(x.aval.dtype == np.int64 and x not in lazy and not _is_known(x.array) for x in step.inputs):
            return None
        if step.equation.primitive is not formula_p:
            return scalars.rule_for(step.equation)
        params = step.equation.params
        needed = nodes.ordered(params["outputs"])
        if any(x.op == "entry" for x in needed) or len(needed) * (step.outputs[0].aval.size - 1) > _MOST_OPERATIONS:
            return None

        def inlined(*elements: np.ndarray) -> list[np.ndarray]:
            found = scalars.each(
                lambda *x: iter(nodes.substitute(params["outputs"], dict(zip(params["inputs"], x, strict=True)))),
                *elements,
            )
            return [scalars.each(next, found) for _ in params["outputs"]]

        return inlined

    def elements(self, value: _Value) -> np.ndarray:
        if value.elements is None and _is_known(value.array):
            value.elements = scalars.constants(np.asarray(value.array, value.aval.dtype))
        elif value.elements is None:
            variables = scalars.each(lambda _: nodes.variable("small", next(self._names)), np.zeros(value.aval.shape))
            self._sources.append((value.array, variables))
            value.elements = scalars.each(lambda x: x > 0.5, variables) if value.aval.dtype == bool else variables
            if not variables.ndim:
                self._scalars[value.elements.item()] = value.array
        return value.elements

    def compute(self, values: list[_Value]) -> None:
        """Give them their arrays."""
        varying = []
        for value in values:
            elements = self.elements(value)
            if (
                not elements.ndim
                and elements.item() in self._scalars
                and self._scalars[elements.item()].dtype == value.aval.dtype
            ):
                value.array = self._scalars[elements.item()]
            elif all(x.op in ("const", "truth") for x in elements.flat):
                value.array = np.array([x.data for x in elements.flat], value.aval.dtype).reshape(elements.shape)
            else:
                varying.append(value)
        if varying:
            outputs = tuple(Elements(tuple(self.elements(x).flat), x.aval.shape, x.aval.dtype) for x in varying)
            read = variables_of(outputs)
            sources = [(array, variables) for array, variables in self._sources if not read.isdisjoint(variables.flat)]
            inputs = tuple(Elements(tuple(v.flat), v.shape, None) for _, v in sources)
            arrays = small_p.bind(*(array for array, _ in sources), results=outputs, inputs=inputs, dtype=self.dtype)
            for value, array in zip(varying, arrays, strict=True):
                value.array = array


def _is_known(array: Any) -> bool:
    return array is not None and not isinstance(array, jax.Array) and not is_traced(array)


def _is_small(aval: Any, dtype: np.dtype) -> bool:
    return str(getattr(aval, "dtype", "")) in (dtype.name, "bool", "int32", "int64") and 0 < aval.size <= SMALL


def _bound(equation: Any, lanes: str | None, arrays: list[Any]) -> list[Any]:
    """A large operation, with the bodies of its loops and branches condensed."""
    primitive, params = equation.primitive, dict(equation.params)

    def retraced(closed: Any) -> Any:
        return jax.make_jaxpr(lambda *x: [jnp.asarray(y) for y in _run(closed, lanes, *x)])(*closed.in_avals)

    for name in {"while": ("body_jaxpr",), "scan": ("jaxpr",)}.get(primitive.name, ()):
        params[name] = retraced(params[name])
    if primitive.name == "cond":
        params["branches"] = tuple(map(retraced, params["branches"]))
    found = primitive.bind(*arrays, **primitive.get_bind_params(params))
    return found if primitive.multiple_results else [found]
