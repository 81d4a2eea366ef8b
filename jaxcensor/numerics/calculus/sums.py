"""Adds terms, and gives the sum the form in which it cancels least.

Common factors come out, the rest is multiplied out, like terms are collected, and M - M P becomes M (1 - P) for a
probability P, whose complement is known to full precision. So 1 - (1 - X) is X, and 1 - (1 - a) E is (1 - E) + a E.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import product

import numpy as np

from jaxcensor.numerics.calculus.terms import NOTHING, TIME, UNIT, Atom, Factors, Term
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import elementary as el

_MOST_TERMS = 200
# A logarithm is not taken of a sum that has lost more than this factor of its accuracy.
_LOST = nodes.by_precision(1e11, 1e4)


def add(*terms: Term) -> Term:
    """The sum, as one term."""
    common, rest = _factored(_collected(terms))
    if len(rest) < 2:
        return common * rest[0] if rest else NOTHING
    if abs(sum(term.sign for term in rest)) == len(rest):
        return common * _sealed(rest)
    forms = [_sealed(_paired(rest))]
    if (expanded := _expanded(rest)) not in (None, rest):
        forms.insert(0, _sealed(_paired(expanded or [])))
    return common * min(forms, key=_badness)


def _badness(term: Term) -> float:
    """The digits lost at an average probe, and a little for the work."""
    with np.errstate(all="ignore"):
        lost = np.log10(np.fmin(term.error, 1e17))
    return float(np.mean(lost)) + 0.001 * sum(len(a.expansion()) for a, _ in term.factors if a.expansion)


def _collected(terms: Iterable[Term]) -> list[Term]:
    groups: dict[Factors, list[float]] = {}
    for term in terms:
        groups.setdefault(term.factors, []).append(term.coefficient)
    sums = {factors: sum(parts) for factors, parts in groups.items()}
    kept = [Term(c, f) for f, c in sums.items() if math.isinf(c) or not abs(c) <= 1e-15 * max(map(abs, groups[f]))]
    return sorted(kept, key=lambda term: [(a.number, p) for a, p in term.factors])


def _factored(terms: list[Term]) -> tuple[Term, list[Term]]:
    """What the terms have in common, denominators included, and what is left of each."""
    powers = [dict(term.factors) for term in terms]
    common = []
    for atom in {atom for term in powers for atom in term}:
        own = [term.get(atom, 0.0) for term in powers]
        if not atom.exponent:
            common.append((atom, min(own)))
        elif min(own) > 0 or max(own) < 0:
            common.append((atom, min(own, key=abs)))
    shared = Term.of(1.0, common)
    return shared, _collected(term / shared for term in terms)


def _expanded(terms: list[Term]) -> list[Term] | None:
    """Multiplied out, or None if that would give too many."""
    done: list[Term] = []
    pending = list(terms)
    for _ in range(20 * _MOST_TERMS):
        if not pending:
            found = _collected(done)
            return found if len(found) <= _MOST_TERMS else None
        term = pending.pop()
        atom = next((a for a, p in term.factors if a.expansion and p >= 1 and p == int(p)), None)
        if atom is None or atom.expansion is None:
            done.append(term)
        else:
            pending = _collected([*pending, *(term / atom.term * part for part in atom.expansion())])
    return None


def _paired(terms: list[Term]) -> list[Term]:
    """Replace M - M P by M (1 - P) while there is such a pair, the simplest P first."""
    for _ in range(_MOST_TERMS):
        opposed = [
            (i, j) for (i, a), (j, b) in product(enumerate(terms), repeat=2) if a.coefficient * b.coefficient < 0
        ]
        ratios = [(i, j, terms[j].shape / terms[i].shape) for i, j in opposed]
        pairs = [
            (sum(abs(p) for _, p in ratio.factors), i, j, ratio)
            for i, j, ratio in ratios
            if all(atom.is_probability(p) for atom, p in ratio.factors)
        ]
        if not pairs:
            break
        _, i, j, ratio = min(pairs, key=lambda pair: pair[:3])
        part = math.copysign(min(abs(terms[i].coefficient), abs(terms[j].coefficient)), terms[i].coefficient)
        larger = part * terms[i].shape
        terms = _collected([*terms, -larger, larger * ratio, *(larger * x for x in _complement(ratio))])
    return terms


def _complement(p: Term) -> list[Term]:
    """1 - P Q = (1 - P) + P (1 - Q), for a product of probabilities."""
    exponentials = Term(1.0, tuple((a, k) for a, k in p.factors if a.exponent))
    parts = [(exponentials, _rest(exponentials, -add(*_exponents(exponentials))))] if exponentials.factors else []
    for atom, k in p.factors:
        if atom.complement is not None and k == int(k) and k <= 8:
            parts += [(atom.term, atom.complement())] * int(k)
        elif atom.complement is not None:
            parts.append((atom.term**k, _rest(atom.term**k, k * minus_log(atom.term, atom.complement()))))
    terms, before = [], UNIT
    for probability, rest in parts:
        terms.append(before * rest)
        before *= probability
    return terms


def _exponents(term: Term) -> list[Term]:
    return [p * a.exponent for a, p in term.factors if a.exponent]


def _rest(p: Term, h: Term) -> Term:
    """1 - p, where p = exp(-h)."""
    atom: Atom = p.space.atom(
        ("rest", p),
        lambda: el.one_minus_exp(h.value),
        logarithm=lambda: (
            where(h.value < nodes.exp(el.UNDERFLOW), h.log_if_tiny, nodes.log(atom.value))
            if _underflows(h)
            else nodes.log(atom.value)
        ),
        expansion=lambda: [UNIT, -p],
        complement=lambda: p,
        error=h.error,
    )
    return atom.term


def _underflows(h: Term) -> bool:
    return h.value.depends_on(TIME) or len(h.factors) > 1


def minus_log(p: Term, rest: Term) -> Term:
    """-log p with all its digits, where `rest` is 1 - p and positive."""
    (first, power), *others = p.factors

    def value() -> Node:
        if not others and first.log_is_exact and p.coefficient == 1:
            return -p.log
        if not others and power == 1 and (first.complement or _is_one_plus(first)):
            return -el.log_near_one(p.log, -rest.value)
        return where(rest.value < 0.01, rest.value * el.log1p_ratio(-rest.value), -p.log)

    def logarithm() -> Node:
        return where(atom.value < nodes.exp(el.UNDERFLOW), rest.log, nodes.log(atom.value))

    atom: Atom = p.space.atom(("minus log", p), value, logarithm=logarithm, log_if_tiny=lambda: rest.log, log_of=p)
    return atom.term


def _is_one_plus(atom: Atom) -> bool:
    """Whether the atom is a sum with 1 among its terms, so that its derivatives are those of the rest."""
    return atom.expansion is not None and UNIT in atom.expansion()


def _sealed(terms: list[Term]) -> Term:
    common, terms = _factored(terms)
    if len(terms) < 2:
        return common * terms[0] if terms else NOTHING
    if len(terms) == 2 and terms[0].coefficient == -terms[1].coefficient:
        terms = sorted(terms, key=lambda term: -len(term.factors))
        ratio = -terms[0] / terms[1]
        if all(atom.exponent for atom, _ in ratio.factors):
            return common * -terms[1] * _expm1(ratio)
    sizes = {abs(term.coefficient) for term in terms}
    scale = math.copysign(sizes.pop() if len(sizes) == 1 else 1, terms[0].coefficient)
    return common * scale * _sum([term / Term(scale) for term in terms])


def _expm1(growth: Term) -> Term:
    """exp(w) - 1, from exp(w). Where w may be 0 it stays a factor, which a denominator can then cancel."""
    w = add(*_exponents(growth))
    if w.sign:
        return -_rest(growth, -w) if w.sign < 0 else growth * _rest(growth**-1, w)
    atom: Atom = growth.space.atom(
        ("expm1 ratio", growth),
        lambda: el.exp_moment(0)(w.value),
        logarithm=lambda: where(w.value > 40, w.value - nodes.log(w.value), nodes.log(atom.value)),
        expansion=lambda: [growth / w, -(w**-1)],
    )
    return w * atom.term


def _sum(terms: list[Term]) -> Term:
    space = next(term.space for term in terms if term.factors)
    value = nodes.total(sorted((term.value for term in terms), key=lambda x: x.depends_on(TIME)))
    with np.errstate(all="ignore"):
        found = space.look(value)
        sizes = sum(abs(space.look(term.value)) * term.error for term in terms)
        error = np.where(sizes > 0, sizes / abs(found), 1)
        error = np.where(np.isnan(error), 1, error)
    cancels = abs(sum(term.sign for term in terms)) < len(terms)
    sign = space.sign(value, error) if cancels else terms[0].sign
    if sign < 0:
        terms, value = [-term for term in terms], -value
    in_range = bool(np.logical_and(sizes > 1e-200, sizes < 1e200)[space.far & ~np.isnan(sizes)].all())

    def logarithm() -> Node:
        if in_range:
            return _guarded_log([term.value for term in terms] if cancels else [value], value)
        return _log_of_sum(terms)

    key = ("sum", tuple(terms))
    return (sign or 1) * space.atom(
        key, lambda: value, positive=sign != 0, logarithm=logarithm, expansion=lambda: terms, is_sum=True, error=error
    ).term


def _guarded_log(parts: list[Node], value: Node) -> Node:
    """-inf where the sum is rounding noise, on which a search might otherwise climb."""
    if len(parts) == 1:
        return nodes.log(value)
    lost = abs(value) * _LOST < nodes.total(map(abs, parts))
    return nodes.revalued(where(lost, -math.inf, nodes.log(value)), nodes.log(value))


def _log_of_sum(terms: list[Term]) -> Node:
    """For terms that may overflow or underflow together."""
    if all(term.sign > 0 for term in terms):
        steady = [term for term in terms if not term.value.depends_on(TIME)]
        logs = [term.log for term in terms if term not in steady]
        if len(steady) > 1:
            logs.insert(0, nodes.log(nodes.total(term.value for term in steady)))
        else:
            logs = [term.log for term in steady] + logs
        found = logs[0]
        for other in logs[1:]:
            found = el.logaddexp(found, other) if found.depends_on(TIME) else found + el.softplus(other - found)
        return found
    sizes = [Term(1.0, tuple((a, p) for a, p in term.factors if a.positive)) for term in terms]
    top = sizes[0].log
    for size in sizes[1:]:
        top = where(size.log > top, size.log, top)
    parts = [(term / size).value * nodes.exp(size.log - top) for term, size in zip(terms, sizes, strict=True)]
    return top + _guarded_log(parts, nodes.total(parts))
