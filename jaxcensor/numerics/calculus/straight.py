"""A traced function as straight-line code in which nothing is computed twice.

The chains of forward derivatives that make up a Hessian repeat the function and its first derivatives.
XLA hoists their loop invariants apart before it looks for repeats, and then evaluates every `exp` once a
chain. So calls are inlined here, equal operations merged and zero tangents folded away first.
Custom derivative rules are lost in the inlining: the result must not be differentiated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax.extend.core import Jaxpr, Literal, Primitive

CONSTANT, SHARED, ROW = range(3)

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_FOLDED = {"add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative}


@dataclass(eq=False)
class Value:
    """An input, a known number, or one result of an operation."""

    level: int
    """What it depends on: nothing, only what all rows share, or the row."""
    number: np.ndarray | None = None
    operation: Operation | None = None


@dataclass(eq=False)
class Operation:
    primitive: Primitive
    params: dict[str, Any]
    inputs: list[Value]
    outputs: list[Value] = field(default_factory=list)


class Program:
    """`operations`, in order, lead from `inputs` to `outputs`."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        """The jaxpr's constants are what the rows share; its arguments are the row."""
        self._seen: dict[Any, Any] = {}
        self._made: list[Operation] = []
        self.inputs = [Value(SHARED) for _ in jaxpr.constvars] + [Value(ROW) for _ in jaxpr.invars]
        self.outputs = self._inline(jaxpr, self.inputs)
        needed, kept = set(self.outputs), []
        for operation in reversed(self._made):
            if needed.intersection(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        self.operations = kept[::-1]

    def _inline(self, jaxpr: Jaxpr, inputs: Sequence[Value]) -> list[Value]:
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(atom: Any) -> Value:
            return self._literal(atom) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            arguments = [read(atom) for atom in equation.invars]
            called = equation.params.get(_CALLS.get(equation.primitive.name, ""))
            if called is not None and not called.consts:
                results = self._inline(called.jaxpr, arguments)
            else:
                results = self._simplified(equation, arguments) or self._shared(equation, arguments)
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _literal(self, atom: Any) -> Value:
        return self._number(atom.val, atom.aval.dtype)

    def _number(self, value: Any, dtype: Any) -> Value:
        number = np.asarray(value, dtype)
        return self._seen.setdefault((number.dtype, number.shape, number.tobytes()), Value(CONSTANT, number))

    def _shared(self, equation: Any, inputs: list[Value]) -> list[Value]:
        key = (equation.primitive, tuple(equation.params.items()), *inputs)
        if key not in self._seen:
            operation = Operation(equation.primitive, equation.params, inputs)
            level = max((x.level for x in inputs), default=CONSTANT)
            operation.outputs = [Value(level, None, operation) for _ in equation.outvars]
            self._made.append(operation)
            self._seen[key] = operation.outputs
        return self._seen[key]

    def _simplified(self, equation: Any, inputs: list[Value]) -> list[Value] | None:
        name = equation.primitive.name
        if name == "unstack" and equation.params["axis"] == 0:
            return _stacked(inputs[0])
        if len(equation.outvars) != 1 or (result := equation.outvars[0].aval).shape != ():
            return None
        source = inputs[0].operation if inputs else None
        if name == "squeeze" and source and source.primitive.name == "slice":
            parts = _stacked(source.inputs[0])
            starts = source.params["start_indices"]
            return [parts[starts[0]]] if parts and len(starts) == 1 else None
        if name in ("convert_element_type", "broadcast_in_dim", "stop_gradient"):
            if inputs[0].number is not None and np.issubdtype(result.dtype, np.floating):
                with np.errstate(over="ignore"):
                    return [self._number(inputs[0].number, result.dtype)]
            return inputs if equation.invars[0].aval.dtype == result.dtype else None
        if name == "select_n" and len(set(inputs[1:])) == 1:
            return inputs[1:2]
        if name in _FOLDED and all(x.number is not None for x in inputs):
            with np.errstate(all="ignore"):
                return [self._number(_FOLDED[name](*(x.number for x in inputs)), result.dtype)]
        if name in ("mul", "add", "add_any", "sub", "div"):
            a, b = inputs
            for x, other in [(b, a)] if name in ("sub", "div") else [(a, b), (b, a)]:
                if x.number == (1 if name in ("mul", "div") else 0):
                    return [other]
                if name == "mul" and x.number == 0:
                    return [x]
        return None


def _stacked(vector: Value) -> list[Value] | None:
    made = vector.operation
    return made.inputs if made and made.primitive.name == "stack" and made.params["axis"] == 0 else None


def execute(operations: Sequence[Operation], known: dict[Value, Any]) -> None:
    """Run the operations, adding their results to `known`."""
    for operation in operations:
        primitive = operation.primitive
        arguments = [known.get(x, x.number) for x in operation.inputs]
        result = primitive.bind(*arguments, **primitive.get_bind_params(operation.params))
        known.update(zip(operation.outputs, result if primitive.multiple_results else [result], strict=True))
