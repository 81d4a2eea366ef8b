"""Straight-line Python, written one operation at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

# A call of NumPy takes about as long as its work on so many elements. Costs count such calls.
_ELEMENTS = 500


class _Line(NamedTuple):
    results: tuple[str, ...]
    template: str
    operands: tuple[str, ...]
    cost: float


class Source:
    """A function's body. A value is known by a name: c1, c2 and so on for constants, and v1, v2 for the others.

    What is constant is computed at once, what has been computed is not again, and what nothing reads is left out.
    """

    def __init__(self, constants: dict[str, Any] | None = None) -> None:
        self.constants: dict[str, Any] = {"np": np} if constants is None else constants
        self._lines: dict[tuple[str, tuple[str, ...]], _Line] = {}
        self._numbers: dict[tuple[Any, bytes], str] = {}
        self._count = 0

    def variable(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def constant(self, value: Any) -> str:
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        name = f"c{len(self.constants)}"
        if isinstance(value, np.generic):
            name = self._numbers.setdefault((value.dtype, value.tobytes()), name)
        self.constants[name] = value
        return name

    def one(self, template: str, operands: Sequence[str], elements: float = 1) -> str:
        """The name of `template.format(*operands)`."""
        return self.several(f"[{template}]" if self._known(operands) else template, operands, 0, elements)[0]

    def several(self, template: str, operands: Sequence[str], count: int, elements: float = 1) -> tuple[str, ...]:
        """The same for an expression that gives a sequence of `count` values."""
        if self._known(operands):
            return tuple(map(self.constant, eval(template.format(*operands), self.constants)))
        if (key := (template, tuple(operands))) not in self._lines:
            results = tuple(self.variable() for _ in range(count or 1))
            assigned = "".join(f"{{{len(operands) + i}}}{',' * bool(count)}" for i in range(len(results)))
            self._lines[key] = _Line(results, f"{assigned} = {template}", key[1], 1 + elements / _ELEMENTS)
        return self._lines[key].results

    def _known(self, operands: Sequence[str]) -> bool:
        return all(name[0] == "c" for name in operands)

    def function(
        self, arguments: Sequence[str], results: Sequence[str]
    ) -> tuple[Callable[..., tuple[Any, ...]], float, int]:
        """The function, the cost of a call, and its number of lines. A name is reused, so that its array is freed."""
        free, names, text, cost = list[str](), {name: name for name in results}, [], 0.0
        for line in reversed(self._lines.values()):
            if not any(name in names for name in line.results):
                continue
            assigned = [names.pop(name, "_") for name in line.results]
            free += [name for name in assigned if name != "_"]
            for name in line.operands:
                if name not in names:
                    names[name] = free.pop() if free and name[0] == "v" else name
            text.append(line.template.format(*(names[name] for name in line.operands), *assigned))
            cost += line.cost
        head = ", ".join(names.get(name, f"_{i}") for i, name in enumerate(arguments))
        made: dict[str, Any] = {}
        exec(
            "\n ".join([f"def f({head}):", *reversed(text), f"return ({''.join(x + ',' for x in results)})"]),
            self.constants,
            made,
        )
        return made["f"], cost, len(text)
