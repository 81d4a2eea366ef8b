"""Straight-line Python, written one operation at a time."""

from __future__ import annotations

import marshal
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.numerics.interpreter import runtime
from jaxcensor.numerics.interpreter.operations import operands

# A call of NumPy takes about as long as its work on so many elements. Costs count such calls.
_ELEMENTS = 800


class TooSlow(Exception):
    """The work is better compiled."""


class Module:
    """Functions and their constants, named c1, c2 and so on. It counts what they cost, and stops them at a `limit`."""

    storable = True

    def __init__(self, limit: float) -> None:
        self.names: dict[str, Any] = {"np": np, "runtime": runtime}
        self.code: dict[str, tuple[CodeType, float, float]] = {}
        self.lines, self.spent, self.limit = 0, 0.0, limit
        self.has_series = False
        """Whether a row may take a loop of its own."""
        self._known: dict[tuple[Any, ...], str] = {}

    def __getstate__(self) -> tuple[Any, ...]:
        constants = {name: x for name, x in self.names.items() if name[0] == "c" and name not in self.code}
        return constants, marshal.dumps(self.code), self.lines, self.spent, self.has_series

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Module.__init__(self, 0)
        constants, code, self.lines, self.spent, self.has_series = state
        self.names |= constants
        for name, parts in marshal.loads(code).items():
            self.define(name, *parts)

    def constant(self, value: Any) -> str:
        name = f"c{len(self.names)}"
        if isinstance(value, np.ndarray) and value.size < 64:
            name = self._known.setdefault((value.dtype, value.shape, value.tobytes()), name)
        self.names[name] = value
        return name

    def define(self, name: str, code: CodeType, calls: float, elements: float) -> None:
        """A function that makes so many calls, on so many elements in each lane."""
        made: dict[str, Any] = {}
        exec(code, self.names, made)
        function = made["f"]

        def counted(*values: np.ndarray) -> Sequence[np.ndarray]:
            self.spent += calls + elements * runtime.lanes_of(values) / _ELEMENTS
            if self.spent > self.limit:
                raise TooSlow
            return function(*values)

        self.names[name], self.code[name] = counted, (code, float(calls), float(elements))


class _Line(NamedTuple):
    results: tuple[str, ...]
    template: str
    operands: tuple[str, ...]
    calls: float
    elements: float


class Source:
    """A function's body, whose variables are named v1, v2 and so on.

    What is constant is computed at once, what has been computed is not again, and what nothing reads is left out.
    """

    def __init__(self, module: Module) -> None:
        self.module, self.constant = module, module.constant
        self._lines: dict[tuple[str, tuple[str, ...]], _Line] = {}
        self._count = 0
        self.masks: dict[str, str] = {}
        """The truth values that some numbers were made from."""

    def variable(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def one(self, rule: str | Callable[..., Any], given: Sequence[str], elements: float = 1) -> str:
        """The name of `rule.format(*given)`, or of `rule(*given)`."""
        return given[0] if rule == "{0}" else self.several(rule, given, None, elements)[0]

    def several(
        self,
        rule: str | Callable[..., Any],
        given: Sequence[str],
        count: int | None,
        elements: float = 1,
        calls: float = 1,
    ) -> tuple[str, ...]:
        """The same for a rule that gives a sequence of `count` values."""
        if not isinstance(rule, str):
            rule, given, calls = f"{{0}}({operands(len(given), 1)})", [self.constant(rule), *given], calls + 5
        if (key := (rule, tuple(given))) in self._lines:
            return self._lines[key].results
        if all(name[0] == "c" for name in given):
            found = eval(rule.format(*given), self.module.names)
            return tuple(self.constant(np.asarray(x)) for x in ([found] if count is None else found))
        results = tuple(self.variable() for _ in range(1 if count is None else count))
        assigned = operands(len(results), len(given)) + "," * (count is not None)
        self._lines[key] = _Line(results, f"{assigned} = {rule}", key[1], calls, elements)
        return results

    def function(self, arguments: Sequence[str], results: Sequence[str]) -> str:
        """Its name in the module. A variable's name is reused, so that its array is freed."""
        free, names, text, calls, elements = list[str](), {name: name for name in results}, [], 5.0, 0.0
        for line in reversed(self._lines.values()):
            if names.keys().isdisjoint(line.results):
                continue
            assigned = [names.pop(name, "_") for name in line.results]
            free += [name for name in assigned if name != "_"]
            for name in line.operands:
                if name not in names:
                    names[name] = free.pop() if free and name[0] == "v" else name
            text.append(line.template.format(*(names[name] for name in line.operands), *assigned))
            calls, elements = calls + line.calls, elements + line.elements
        head = ", ".join(names.get(name, f"_{i}") for i, name in enumerate(arguments))
        body = "\n ".join([f"def f({head}):", *reversed(text), f"return ({''.join(x + ',' for x in results)})"])
        self.module.lines += len(text)
        self.module.define(name := self.constant(None), compile(body, "<jaxcensor>", "exec"), calls, elements)
        return name
