"""Exponentials, logarithms, powers and probabilities of terms."""

from __future__ import annotations

import math
from collections.abc import Callable

from jaxcensor.numerics.calculus.sums import add, minus_log
from jaxcensor.numerics.calculus.terms import NOTHING, UNIT, Atom, Space, Term
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.normal import normal_cumhaz

_log1p_ratio = el.series(lambda k: (-1) ** k / (k + 1), 20, 9)


def exp(x: Term) -> Term:
    if not x.factors:
        return Term(math.exp(x.coefficient) if not x.coefficient > 709 else math.inf)
    (atom, power), *others = x.factors
    if not others and power == 1:
        if atom.log_of is not None and (atom.log_of.sign > 0 or x.coefficient.is_integer()):
            return atom.log_of**-x.coefficient
        if atom.is_sum and atom.expansion is not None:
            parts = [x.coefficient * part for part in atom.expansion()]
            if all(part.factors or abs(part.coefficient) < 100 for part in parts):
                return math.prod(map(exp, parts), start=UNIT)
    if (known := x.space.logarithms.get(x.shape)) is not None and x.coefficient.is_integer():
        return known**x.coefficient
    shape = x.shape
    made = x.space.atom(
        ("exp", shape), lambda: el.capped_exp(shape.value), logarithm=lambda: shape.value, exponent=shape
    )
    return made.term**x.coefficient


def log(x: Term) -> Term:
    """With all its digits near 1, wherever x - 1 has them."""
    if not x.factors:
        return Term(nodes.log(x.coefficient).data)
    if x.sign < 0:
        return Term(math.nan)
    if not x.sign:
        return _log_of_whole(x)
    if len(x.factors) == 1 and x.factors[0][1] == 1 and not x.factors[0][0].exponent and x.coefficient != 1:
        return _log_of_whole(x)
    parts = [Term(math.log(x.coefficient)), *(p * (a.exponent or _log_of_whole(a.term)) for a, p in x.factors)]
    parts = [part for part in parts if part.coefficient]
    if abs(sum(part.sign for part in parts)) == len(parts) or len(parts) == 1 or all(a.exponent for a, _ in x.factors):
        return add(*parts)
    return _log_of_whole(x, lambda: add(*parts))


def _log_of_whole(x: Term, otherwise: Callable[[], Term] | None = None) -> Term:
    excess = add(x, -UNIT)
    if not excess.coefficient:
        return NOTHING
    if excess.sign < 0 and x.sign:
        return -minus_log(x, -excess)
    if excess.sign > 0:
        return _log_above_one(x, excess)
    # Where the excess is a product that may be 0, it stays a factor, which a denominator can then cancel.
    if otherwise is None and (excess.sign or (x.factors[0][0].is_sum and x.factors == ((x.factors[0][0], 1),))):
        z = excess.value
        ratio = x.space.atom(("log ratio", x), lambda: where(z * z < 0.01, _log1p_ratio(z), x.log / z))
        found = excess * ratio.term
    else:
        found = otherwise() if otherwise else x.space.plain(x.log)
    if found.factors and not otherwise:
        x.space.logarithms[found.shape] = x ** (1 / found.coefficient) if abs(found.coefficient) == 1 else None
    return found


def _log_above_one(x: Term, excess: Term) -> Term:
    literal = (
        len(x.factors) == 1
        and x.coefficient == 1
        and x.factors[0][1] == 1
        and UNIT in (x.factors[0][0].expansion or list)()
    )

    def value() -> Node:
        if literal and excess.factors and all(a.exponent for a, _ in excess.factors):
            return el.softplus(excess.log)
        if literal:
            return el.log_near_one(x.log, excess.value)
        return where(excess.value < 0.01, excess.value * el.log1p_ratio(excess.value), x.log)

    atom: Atom = x.space.atom(
        ("log", x),
        value,
        logarithm=lambda: where(atom.value < nodes.exp(el.UNDERFLOW), excess.log, nodes.log(atom.value)),
        log_if_tiny=lambda: excess.log,
        log_of=x**-1,
    )
    return atom.term


def power(base: Term, exponent: Term) -> Term:
    if not exponent.factors and (base.sign > 0 or exponent.coefficient.is_integer() or not base.factors):
        return base**exponent.coefficient
    return exp(exponent * log(base)) if base.coefficient else NOTHING


def tails(space: Space, log_below: Node, log_above: Node, exact: bool = True) -> tuple[Term, Term]:
    """Two probabilities that sum to 1, from their logarithms, which have all their digits if `exact`."""
    above: Atom = space.atom(
        ("tail", log_above),
        lambda: nodes.exp(log_above),
        logarithm=lambda: log_above,
        complement=lambda: below.term,
        log_is_exact=exact,
    )
    below: Atom = space.atom(
        ("tail", log_below),
        lambda: nodes.exp(log_below),
        logarithm=lambda: log_below,
        complement=lambda: above.term,
        expansion=lambda: [UNIT, -above.term],
        log_is_exact=exact,
    )
    return below.term, above.term


def logistic(x: Term) -> tuple[Term, Term]:
    """1/(1 + exp(-x)), and 1 less that."""
    return tails(x.space, -el.softplus(-x.value), -el.softplus(x.value))


def erfc(x: Term) -> Term:
    if not x.factors:
        return Term(math.erfc(x.coefficient))
    if x.coefficient < 0:
        return add(Term(2.0), -erfc(-x))
    z = (math.sqrt(2) * x).value
    if not x.sign:
        return 2 * tails(x.space, -normal_cumhaz(-z), -normal_cumhaz(z))[1]
    square = (x**2).value
    log_erfc = math.log(2) - normal_cumhaz(z)
    small = nodes.log(where(square < 0.04, x.value * _erf_series(square), 1 - nodes.exp(log_erfc)))
    log_erf = where(x.value < nodes.exp(el.UNDERFLOW), x.log + math.log(2 / math.sqrt(math.pi)), small)
    return tails(x.space, log_erf, log_erfc, exact=False)[1]


_erf_series = el.series(lambda n: 2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)), 10, 5)
