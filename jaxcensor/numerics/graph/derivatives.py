"""Forward derivatives of a graph, as more of the same graph.

Each operation carries its value, gradient and upper Hessian once, and a derivative that is zero is never built.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

from jaxcensor.numerics.graph.nodes import (
    ONE,
    ZERO,
    Node,
    Operand,
    constant,
    make,
    ordered,
    substitute,
    total,
    variable,
    where,
)

_ARGUMENT = variable("argument")


class Function:
    """A function of one number that is differentiated once for each order, however many parameters it depends on.

    Use it as a decorator. `slope` gives its derivative, where that of the body would lose digits or time.
    """

    def __init__(self, body: Callable[[Node], Node], name: str | None = None) -> None:
        self.body, self.name, self.__doc__ = body, name or body.__name__, body.__doc__
        self._slope: Callable[[Node], Node] | None = None

    def slope(self, rule: Callable[[Node], Node]) -> Callable[[Node], Node]:
        self._slope = rule
        return rule

    @cached_property
    def derivative(self) -> Function:
        if self._slope is not None:
            return self._slope if isinstance(self._slope, Function) else Function(self._slope, f"{self.name}'")
        slope = derivative(self.body(_ARGUMENT), _ARGUMENT)
        return Function(lambda x: substitute([slope], {_ARGUMENT: x})[0], f"{self.name}'")

    def __call__(self, x: Operand) -> Node:
        return make("call", constant(x), data=self)

    def __repr__(self) -> str:
        return self.name


def derivative(output: Node, x: Node) -> Node:
    """d output / d x, for a variable x."""

    def operands(node: Node) -> list[Node]:
        needed = node.args[1:] if node.op in ("where", "revalued") else node.args
        return [] if x in node.slopes else [a for a in needed if x in a.free]

    def known(node: Node) -> Node:
        return ONE if node is x else node.slopes.get(x, ZERO)

    for node in ordered([output], operands):
        if x in node.free and x not in node.slopes:
            node.slopes[x] = _rule(node, [known(a) for a in node.args])
    return known(output)


def _rule(node: Node, d: list[Node]) -> Node:
    a = node.args
    match node.op:
        case "add":
            return d[0] + d[1]
        case "sub":
            return d[0] - d[1]
        case "neg":
            return -d[0]
        case "mul":
            return d[0] * a[1] + a[0] * d[1]
        case "div":
            # No power of the divisor is formed, so this holds wherever the quotient does.
            return (d[0] - node * d[1]) / a[1]
        case "exp":
            return node * d[0]
        case "log":
            return d[0] / a[0]
        case "sqrt":
            return d[0] * 0.5 / node
        case "where":
            return where(a[0], d[1], d[2])
        case "revalued":
            return d[1]
        case "call":
            return node.data.derivative(a[0]) * d[0]
        case "entry":
            table, orders = node.data
            return total(table.partial(i, orders, a) * slope for i, slope in enumerate(d) if slope is not ZERO)
    raise NotImplementedError(node.op)


def partials(output: Node, variables: Sequence[Node], order: int) -> dict[tuple[int, ...], Node]:
    """Every distinct partial derivative up to `order`, keyed by sorted indices: (), (0,), (0, 1), ..."""
    found: dict[tuple[int, ...], Node] = {(): output}
    for k in range(1, order + 1):
        for index in combinations_with_replacement(range(len(variables)), k):
            found[index] = derivative(found[index[:-1]], variables[index[-1]])
    return found
