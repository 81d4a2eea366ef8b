"""The incomplete beta function in logarithms, with derivatives of any order in all three arguments."""

from __future__ import annotations

import math

import numpy as np

from jaxcensor.numerics.graph.nodes import Node, by_precision, exp, frozen, log, sqrt, variable, where
from jaxcensor.numerics.graph.tables import Iteration, Recurrence, state
from jaxcensor.numerics.special import elementary as el

_MOST_STEPS, _NODES = 1000, 26
# The fraction is long where the log odds have a curvature above this, within so many standard deviations.
_SHARP, _BODY = 30, 6


def log_beta(a: Node, b: Node) -> Node:
    """log B(a, b), which keeps its digits when one argument is far larger than the other."""
    errors = el.stirling_error(a) + el.stirling_error(b) - el.stirling_error(a + b)
    return el.LOG_ROOT_TWO_PI + errors - log(a + b) / 2 - (a - 0.5) * el.log1p(b / a) - (b - 0.5) * el.log1p(a / b)


@Recurrence
def _fraction(a: Node, b: Node, log_odds: Node) -> Iteration:
    """x^a (1 - x)^b / (B(a, b) I), by the even part of the continued fraction and Steed's forward recurrence."""
    x, y = el.logistic(log_odds), el.logistic(-log_odds)
    gap = a * y - b * x + 1
    value, ratio, change = (state(name, a, b, log_odds) for name in ("value", "ratio", "change"))
    n, bound = state("n"), state("bound")

    weight = n * x / (a + (2 * n - 1))
    share = (a + (n - 1)) * (a + b + (n - 1)) * x / (a + (2 * n - 1))
    numerator = share * weight * (b - n)
    denominator = n + weight * (b - n) + (a + n) * (gap + n * (1 + y)) / (a + (2 * n + 1))
    inverse = 1 / (denominator + numerator * ratio)
    factor = where(n < 1.5, 1, -ratio) * inverse
    following = {
        ratio: inverse,
        change: change * numerator * factor,
        value: value + change * numerator * factor,
        # At a whole b the fraction ends, but its derivative in b does not.
        bound: bound * abs(share * weight * factor) * (abs(b - n) + 0.1),
        n: n + 1,
    }
    open_ = bound > by_precision(1e-18, 1e-8) * abs(value)
    first: dict[Node, Node | float] = {value: a * gap / (a + 1), ratio: 0, change: 1, bound: 1, n: 1}
    return Iteration(first, following, (open_ | (n < 1.5)) & (n < _MOST_STEPS), where(open_, math.nan, value))


@Recurrence
def _integral(a: Node, b: Node, log_odds: Node, length: Node) -> Iteration:
    """The reciprocal of the same, by Gauss-Legendre quadrature over so long a range of the log odds; 0 for none."""
    points, weights = np.polynomial.legendre.leggauss(_NODES)
    point, weight, total, n = variable("point"), variable("weight"), state("total", a, b, log_odds), state("n")
    # Measured from the nearer end, the terms that cancel are no larger than the smaller shape.
    low = log_odds < 0
    step, near = where(low, -length, length) * point, el.logistic(where(low, log_odds, -log_odds))
    drop = where(low, a, b) * step - (a + b) * el.log1p(-near * el.one_minus_exp(-step))
    following = {total: total + length * weight * exp(drop), n: n + 1}
    columns = {point: (points + 1) / 2, weight: weights / 2}
    return Iteration({total: 0, n: 0}, following, (length > 0) & (n < _NODES - 0.5), total, columns)


def log_tails(a: Node, b: Node, log_x: Node, log_rest: Node) -> tuple[Node, Node]:
    """log I and log(1 - I), from the logarithms of x and of 1 - x."""
    lower = exp(log_x) * (b + 1) < exp(log_rest) * (a + 1)
    p, q, odds = where(lower, a, b), where(lower, b, a), where(lower, log_x - log_rest, log_rest - log_x)
    x, y = el.logistic(odds), el.logistic(-odds)
    slope, curvature = p * y - q * x, (p + q) * x * y
    body = (curvature > _SHARP) & (slope * slope < _BODY**2 * curvature)
    # Where a normal density would have fallen by 38 in its logarithm, and further where this one falls slower.
    reach = 76 / (slope + sqrt(slope * slope + 76 * curvature))
    integral = _integral(p, q, odds, frozen(where(body, reach * (1 + reach * y / 4), 0)))
    fraction = _fraction(where(body, 1, p), where(body, 1, q), where(body, -40, odds))
    tail = a * log_x + b * log_rest - log_beta(a, b) + where(body, 1, -1) * log(where(body, integral, fraction))
    rest = el.log1mexp(-tail)
    return where(lower, tail, rest), where(lower, rest, tail)
