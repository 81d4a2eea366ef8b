"""Numbers as products of powers of atoms, each of which knows its value, its logarithm and its sign.

A product never cancels, and its logarithm is the sum of its atoms'. So it is accurate wherever they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.evaluation import NumPy, elementary, run
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.special import elementary as el

# A sum that has lost this factor of its accuracy at a probe says nothing of its sign there.
_NOISE = 1e9


class Space:
    """The atoms of one formula, and points at which to look at them. Looking only chooses among exact forms."""

    def __init__(self, probes: Mapping[Node, np.ndarray], far: np.ndarray, usual: np.ndarray) -> None:
        """`far` marks the probes that test for overflow, and `usual` those whose parameters are ordinary."""
        self.far, self.usual = far, usual
        self._known: dict[Node, Any] = dict(probes)
        self.logarithms: dict[Term, Term | None] = {}
        """What each logarithm of unknown sign was taken of."""
        self._atoms: dict[Any, Atom] = {}

    def look(self, node: Node) -> np.ndarray:
        return np.broadcast_to(run(elementary([node]), self._known, NumPy())[0], self.far.shape)

    def sign(self, node: Node, error: Any = 1.0) -> int:
        """1 or -1 if the node has that sign at every probe that can tell, else 0."""
        values = self.look(node)
        signs = set(np.sign(values[(abs(values) > 0) & (error < _NOISE)]))
        return int(signs.pop()) if len(signs) == 1 else 0

    def atom(self, key: Any, value: Callable[[], Node], **known: Any) -> Atom:
        if key not in self._atoms:
            self._atoms[key] = Atom(self, len(self._atoms), value, **known)
        return self._atoms[key]

    def plain(self, node: Node) -> Term:
        """A number of which nothing is known but what the probes show."""
        if node.op == "const":
            return Term(node.data)
        sign = self.sign(node)
        size = -node if sign < 0 else node
        return (sign or 1) * self.atom(("plain", size), lambda: size, positive=sign != 0).term


@dataclass(eq=False)
class Atom:
    space: Space
    number: int
    _value: Callable[[], Node]
    positive: bool = True
    logarithm: Callable[[], Node] | None = None
    """To within rounding of 1, if the logarithm of the value is not that."""
    log_if_tiny: Callable[[], Node] | None = None
    """A cheaper form of it, for where the atom underflows."""
    exponent: Term | None = None
    """The atom is the exponential of this."""
    log_of: Term | None = None
    """The atom is minus the logarithm of this."""
    expansion: Callable[[], list[Term]] | None = None
    """Terms whose sum it is, into which it may be multiplied out."""
    is_sum: bool = False
    complement: Callable[[], Term] | None = None
    """For a probability: 1 less it."""
    error: Any = 1.0
    """At each probe, its relative error in units of rounding."""
    log_is_exact: bool = False
    """Whether `log` has all its digits near 0."""

    @cached_property
    def value(self) -> Node:
        return self._value()

    @cached_property
    def log(self) -> Node:
        return nodes.log(self.value) if self.logarithm is None else self.logarithm()

    @cached_property
    def term(self) -> Term:
        return Term(1.0, ((self, 1.0),))

    def is_probability(self, power: float) -> bool:
        """Whether this power of the atom lies below 1."""
        return power * self.exponent.sign < 0 if self.exponent else power > 0 and self.complement is not None


Factors = tuple[tuple[Atom, float], ...]


@dataclass(frozen=True)
class Term:
    coefficient: float
    factors: Factors = ()

    @staticmethod
    def of(coefficient: float, factors: Iterable[tuple[Atom, float]]) -> Term:
        powers: dict[Atom, float] = {}
        for atom, power in factors if coefficient else ():
            before = powers.get(atom, 0.0)
            powers[atom] = 0.0 if abs(before + power) < 4e-16 * abs(power) else before + power
        return Term(coefficient, tuple(sorted(((a, p) for a, p in powers.items() if p), key=lambda x: x[0].number)))

    def __mul__(self, other: Term | float) -> Term:
        other = other if isinstance(other, Term) else Term(float(other))
        return Term.of(self.coefficient * other.coefficient, (*self.factors, *other.factors))

    __rmul__ = __mul__

    def __neg__(self) -> Term:
        return self * -1

    def __pow__(self, power: float) -> Term:
        """For a whole power, or a positive term."""
        with np.errstate(all="ignore"):
            return Term.of(float(np.float64(self.coefficient) ** power), ((a, p * power) for a, p in self.factors))

    def __truediv__(self, other: Term) -> Term:
        ratio = self.coefficient / other.coefficient if other.coefficient else self.coefficient * math.inf
        return Term.of(ratio, (*self.factors, *((a, -p) for a, p in other.factors)))

    @property
    def shape(self) -> Term:
        """Without its coefficient."""
        return Term(1.0, self.factors)

    @property
    def space(self) -> Space:
        return self.factors[0][0].space

    @property
    def sign(self) -> int:
        """1 or -1 where it is known, else 0."""
        known = all(atom.positive for atom, _ in self.factors) and not math.isnan(self.coefficient)
        return int(np.sign(self.coefficient)) if known else 0

    @property
    def error(self) -> Any:
        return sum((abs(p) * (a.error - 1) for a, p in self.factors), 1.0)

    @cached_property
    def value(self) -> Node:
        """Exponentials that may overflow are taken together, since their product may not."""
        open_ = [(a, p) for a, p in self.factors if a.exponent and not a.is_probability(p)]
        merged = open_ if any(a.log.op != "var" for a, _ in open_) else []
        parts = [
            _power(a, abs(p)) if not a.exponent else _exponential(a, p) for a, p in self.factors if (a, p) not in merged
        ]
        below = [not a.exponent and p < 0 for a, p in self.factors if (a, p) not in merged]
        if merged:
            parts.append(el.capped_exp(_sum_of_logs(merged)))
            below.append(False)
        # What depends on the least is multiplied first, so that it is shared among the rows.
        pairs = sorted(zip(parts, below, strict=True), key=lambda pair: _level(pair[0]))
        value = nodes.constant(self.coefficient)
        for part, divides in pairs:
            value = value / part if divides else value * part
        if not merged or len(parts) == 1:
            return value
        # A capped factor stands for "enormous". If the others bring it back to earth, the product is unknown.
        unknown = (_sum_of_logs(merged) > el.OVERFLOW) & (abs(value) > 1e-30) & (abs(value) < 1e30)
        return nodes.revalued(nodes.where(unknown, math.nan, value), value)

    @cached_property
    def log(self) -> Node:
        """To within rounding of the largest of its parts; NaN if the term is negative."""
        unsigned = Term(self.coefficient, tuple((a, p) for a, p in self.factors if not a.positive))
        return nodes.log(unsigned.value) + _sum_of_logs([(a, p) for a, p in self.factors if a.positive])

    @cached_property
    def log_if_tiny(self) -> Node:
        parts = [p * (a.log_if_tiny() if a.log_if_tiny and len(self._special) == 1 else a.log) for a, p in self.factors]
        return nodes.total([nodes.log(self.coefficient), *parts])

    @property
    def _special(self) -> list[Atom]:
        """The atoms that vary from row to row."""
        return [a for a, _ in self.factors if _level(a.value)]


def _level(node: Node) -> bool:
    return node.depends_on(TIME)


TIME = nodes.variable("y")
"""The variable that differs from row to row."""
UNIT, NOTHING = Term(1.0), Term(0.0)


def _sum_of_logs(factors: Iterable[tuple[Atom, float]]) -> Node:
    return nodes.total(sorted((p * a.log for a, p in factors), key=_level))


def _power(atom: Atom, power: float) -> Node:
    if power != int(power) or power > 64:
        return el.capped_exp(power * atom.log) if atom.positive else nodes.exp(power * nodes.log(atom.value))
    half = _power(atom, power // 2) if power > 1 else nodes.ONE
    return half * half * (atom.value if power % 2 else 1)


def _exponential(atom: Atom, power: float) -> Node:
    if power == int(power) and 1 < abs(power) <= 4:
        return nodes.product([_exponential(atom, math.copysign(1, power))] * int(abs(power)))
    return nodes.exp(power * atom.log)
