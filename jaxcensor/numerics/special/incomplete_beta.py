"""The incomplete beta function in logarithms, with derivatives of any order in all three arguments."""

from __future__ import annotations

import math

from jaxcensor.numerics.graph.nodes import Node, by_precision, exp, log, where
from jaxcensor.numerics.graph.tables import Iteration, Recurrence, state
from jaxcensor.numerics.special import elementary as el

_MOST_STEPS = 1000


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


def log_tails(a: Node, b: Node, log_x: Node, log_rest: Node) -> tuple[Node, Node]:
    """log I and log(1 - I), from the logarithms of x and of 1 - x."""
    lower = exp(log_x) * (b + 1) < exp(log_rest) * (a + 1)
    odds = log_x - log_rest
    fraction = _fraction(where(lower, a, b), where(lower, b, a), where(lower, odds, -odds))
    tail = a * log_x + b * log_rest - log_beta(a, b) - log(fraction)
    rest = el.log1mexp(-tail)
    return where(lower, tail, rest), where(lower, rest, tail)
