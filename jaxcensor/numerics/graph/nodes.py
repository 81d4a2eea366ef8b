"""A graph of scalar operations in which equal expressions are one node, so that nothing is computed twice."""

from __future__ import annotations

import math
import operator
import threading
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any


class Node:
    """Build it with the functions and operators here. Comparisons give nodes too."""

    __slots__ = ("__weakref__", "args", "data", "free", "op", "rank", "slopes")
    __array_ufunc__ = None

    op: str
    args: tuple[Node, ...]
    data: Any
    """A constant's number, a variable's name, a function, or an entry of a table."""
    free: frozenset[Node]
    """The variables that it depends on; a variable leaves itself out."""
    rank: int
    """Orders operands alike in every process, so that the same formula gives the same program."""
    slopes: dict[Node, Node]

    def depends_on(self, x: Node) -> bool:
        return x is self or x in self.free

    def __add__(self, other: Operand) -> Node:
        return add(self, other)

    def __sub__(self, other: Operand) -> Node:
        return subtract(self, other)

    def __rsub__(self, other: Operand) -> Node:
        return subtract(other, self)

    def __mul__(self, other: Operand) -> Node:
        return multiply(self, other)

    def __truediv__(self, other: Operand) -> Node:
        return divide(self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return divide(other, self)

    def __neg__(self) -> Node:
        if self.op == "const":
            return constant(-self.data)
        return self.args[0] if self.op == "neg" else make("neg", self)

    def __abs__(self) -> Node:
        return where(self < 0, -self, self)

    def __lt__(self, other: Operand) -> Node:
        return _compared("lt", self, constant(other))

    def __gt__(self, other: Operand) -> Node:
        return _compared("lt", constant(other), self)

    def __le__(self, other: Operand) -> Node:
        return _compared("le", self, constant(other))

    def __ge__(self, other: Operand) -> Node:
        return _compared("le", constant(other), self)

    def __and__(self, other: Node) -> Node:
        if FALSE in (self, other):
            return FALSE
        return other if self in (TRUE, other) else self if other is TRUE else make("and", self, other)

    def __or__(self, other: Node) -> Node:
        if TRUE in (self, other):
            return TRUE
        return other if self in (FALSE, other) else self if other is FALSE else make("or", self, other)

    def __invert__(self) -> Node:
        if self.op == "truth":
            return FALSE if self.data else TRUE
        return self.args[0] if self.op == "not" else make("not", self)

    def __bool__(self) -> bool:
        raise TypeError("A node has no truth value. Use where.")

    __radd__, __rmul__ = __add__, __mul__


Operand = Node | float

_made: weakref.WeakValueDictionary[Any, Node] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def make(op: str, *args: Node, data: Any = None) -> Node:
    """The one node of this operation on these operands. `data` needs a `repr` that every process shares."""
    key = (op, data, *map(id, args))
    with _lock:
        node = _made.get(key)
        if node is None:
            node = _made[key] = Node()
            node.op, node.args, node.data, node.slopes = op, args, data, {}
            node.free = frozenset().union(*({x} if x.op == "var" else x.free for x in args))
            node.rank = hash((zlib.crc32(f"{op} {data!r}".encode()), *(x.rank for x in args)))
    return node


def constant(x: Operand) -> Node:
    return x if isinstance(x, Node) else make("const", data=math.nan if math.isnan(x) else float(x) + 0.0)


def variable(*name: Any) -> Node:
    return make("var", data=name)


def is_truth(node: Node) -> bool:
    return node.op in ("truth", "lt", "le", "eq", "and", "or", "not")


ZERO, ONE = constant(0), constant(1)
TRUE, FALSE = make("truth", data=True), make("truth", data=False)


def _compared(op: str, a: Node, b: Node) -> Node:
    if a.op == b.op == "const":
        return TRUE if getattr(operator, op)(a.data, b.data) else FALSE
    return make(op, a, b)


def add(x: Operand, y: Operand) -> Node:
    a, b = constant(x), constant(y)
    if a.op == b.op == "const":
        return constant(a.data + b.data)
    if ZERO in (a, b):
        return b if a is ZERO else a
    if "neg" in (a.op, b.op):
        return subtract(a, -b) if b.op == "neg" else subtract(b, -a)
    return make("add", *((a, b) if a.rank < b.rank else (b, a)))


def subtract(x: Operand, y: Operand) -> Node:
    a, b = constant(x), constant(y)
    if b.op in ("const", "neg") or a is ZERO:
        return add(a, -b)
    if a is b:
        return ZERO
    return -add(-a, b) if a.op == "neg" else make("sub", a, b)


def multiply(x: Operand, y: Operand) -> Node:
    """Zero times anything is zero. Signs move outwards, where sums absorb them."""
    a, b = constant(x), constant(y)
    if ZERO in (a, b):
        return ZERO
    if a.op == b.op == "const":
        return constant(a.data * b.data)
    if ONE in (a, b):
        return b if a is ONE else a
    for first, second in ((a, b), (b, a)):
        if first.op == "neg" or (first.op == "const" and first.data < 0):
            return -multiply(-first, second)
    return make("mul", *((a, b) if a.rank < b.rank else (b, a)))


def divide(x: Operand, y: Operand) -> Node:
    a, b = constant(x), constant(y)
    if b.op == "const" and b is not ZERO:
        return multiply(a, 1 / b.data)
    if a is ZERO:
        return ZERO
    if "neg" in (a.op, b.op):
        return -(divide(-a, b) if a.op == "neg" else divide(a, -b))
    return make("div", a, b)


def total(terms: Iterable[Operand]) -> Node:
    return reduce(add, terms, ZERO)


def product(factors: Iterable[Operand]) -> Node:
    return reduce(multiply, factors, ONE)


def where(condition: Node, x: Operand, y: Operand) -> Node:
    """Derivatives are chosen likewise, so a NaN in the other branch reaches none of them."""
    a, b = constant(x), constant(y)
    if condition.op == "truth" or a is b:
        return a if condition is TRUE else b
    return where(~condition, b, a) if condition.op == "not" else make("where", condition, a, b)


def exp(x: Operand) -> Node:
    a = constant(x)
    return constant(math.exp(a.data)) if a.op == "const" and a.data < 700 else make("exp", a)


def log(x: Operand) -> Node:
    a = constant(x)
    if a.op == "const":
        return constant(math.log(a.data) if a.data > 0 else -math.inf if a.data == 0 else math.nan)
    return make("log", a)


def sqrt(x: Operand) -> Node:
    return make("sqrt", constant(x))


def revalued(value: Operand, like: Operand) -> Node:
    """`value`, with the derivatives of `like`."""
    a, b = constant(value), constant(like)
    return a if a is b else make("revalued", a, b)


def frozen(x: Operand) -> Node:
    """`x`, with no derivatives."""
    return revalued(x, 0)


def by_precision(double: Operand, single: Operand) -> Node:
    """The one or the other, as the graph is run in float64 or float32."""
    return where(make("double"), double, single)


def horner(coefficients: Sequence[float], x: Node) -> Node:
    """A polynomial, highest power first."""
    return reduce(lambda value, c: value * x + c, coefficients[1:], constant(coefficients[0]))


def ordered(outputs: Iterable[Node], operands: Callable[[Node], Iterable[Node]] = lambda x: x.args) -> list[Node]:
    """The outputs and all that they need, each after its operands."""
    done: dict[Node, None] = {}
    stack = [(x, False) for x in reversed(list(outputs))]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack += [(x, False) for x in operands(node) if x not in done]
    return list(done)


_BUILDERS: dict[str, Callable[..., Node]] = {
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "div": divide,
    "neg": operator.neg,
    "exp": exp,
    "log": log,
    "where": where,
    "revalued": revalued,
    "lt": operator.lt,
    "le": operator.le,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """The node's operation on other operands, simplified."""
    if all(a is b for a, b in zip(args, node.args, strict=True)):
        return node
    return _BUILDERS[node.op](*args) if node.op in _BUILDERS else make(node.op, *args, data=node.data)


def substitute(outputs: Sequence[Node], values: Mapping[Node, Operand]) -> list[Node]:
    """The outputs, with some variables replaced."""
    new = {x: constant(value) for x, value in values.items()}
    for node in ordered(outputs, lambda x: () if x.free.isdisjoint(values) else x.args):
        if not node.free.isdisjoint(values):
            new[node] = rebuilt(node, [new.get(x, x) for x in node.args])
    return [new.get(x, x) for x in outputs]
