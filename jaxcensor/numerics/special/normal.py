"""The normal distribution's tails, accurate to the third derivative."""

from __future__ import annotations

from jaxcensor.numerics.graph.derivatives import Function
from jaxcensor.numerics.graph.nodes import Node, by_precision, exp, horner, log, where
from jaxcensor.numerics.special.elementary import LOG_ROOT_TWO_PI, log_near_one, polynomial

# Chebyshev fits to (w + 4) * _excess(w), as polynomials in (w - 4)/(w + 4), for all w >= 0.
_DOUBLE = (
    -3.906712950026719e-08, 1.2092741817440664e-07, 2.840160145929499e-07, -1.3026750421332581e-06,
    -6.640976302471407e-07, 7.464075734069352e-06, -1.955337058016633e-06, -3.1005834010810926e-05,
    2.596105567201829e-05, 0.00010437477735687797, -0.0001505119796204935, -0.0002890349979161768,
    0.0006655572509836024, 0.0005947679786219582, -0.0024858061982876026, -0.000373565759280048,
    0.007961413170404861, -0.004488592869381731, -0.020800454483315578, 0.031656527751079556,
    0.03370366766085787, -0.13822449149106505, 0.06751792792265662, 0.40195670380644866,
    -1.1822045015192792, 1.804857155915768,
)  # fmt: skip
_SINGLE = (
    0.000380757894, 0.00349618164, -0.00502278255, -0.0169856691, 0.0318519493, 0.0321544572,
    -0.138256258, 0.0677844589, 0.401958233, -1.18221763, 1.80485716,
)  # fmt: skip


@Function
def hazard_excess(w: Node) -> Node:
    """The normal hazard at w >= 0, less w. Working with the excess keeps the derivatives from cancelling."""
    inverse = 1 / (w + 4)
    x = 1 - 8 * inverse
    return by_precision(horner(_DOUBLE, x), horner(_SINGLE, x)) * inverse


@hazard_excess.slope
def _(w: Node) -> Node:
    return (w + hazard_excess(w)) * hazard_excess(w) - 1


def _asymptotic_terms() -> list[float]:
    """w e(w) as a polynomial in (10/w)^2, where e is the excess. They follow from e' = (w + e) e - 1."""
    terms = [1.0]
    for k in range(26):
        terms.append(-((2 * k + 1) * terms[k] + sum(terms[i] * terms[k - i] for i in range(k + 1))) / 100)
    return terms[::-1]


_asymptotic = polynomial(_asymptotic_terms())


@Function
def precise_hazard_excess(w: Node) -> Node:
    """For where two are subtracted, so that far out their derivatives need the relative accuracy of a series."""
    inverse = 1 / w
    return where(w > 10, inverse * _asymptotic(100 * inverse * inverse), hazard_excess(w))


def _parts(z: Node) -> tuple[Node, Node, Node]:
    """At |z|: minus the log density, the hazard, and the tail's probability."""
    w = abs(z)
    energy, hazard = w * w / 2 + LOG_ROOT_TWO_PI, w + hazard_excess(w)
    return energy, hazard, exp(-energy) / hazard


@Function
def normal_cumhaz(z: Node) -> Node:
    """-log P(Z > z) for a standard normal Z."""
    energy, hazard, tail = _parts(z)
    logged = log(where(z < 0, 1 - tail, hazard))
    return where(z < 0, -log_near_one(logged, -tail), energy + logged)


@Function
def _hazard(z: Node) -> Node:
    energy, hazard, tail = _parts(z)
    return where(z < 0, exp(-energy) / (1 - tail), hazard)


@Function
def _excess(z: Node) -> Node:
    return where(z < 0, _hazard(z) - z, hazard_excess(abs(z)))


normal_cumhaz.slope(_hazard)
_hazard.slope(lambda z: _hazard(z) * _excess(z))
_excess.slope(lambda z: _hazard(z) * _excess(z) - 1)
