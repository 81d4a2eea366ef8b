"""The incomplete gamma function in logarithms, with derivatives of any order in both arguments.

It is written in Prentice's variables. If G is gamma with shape 1/q^2, then W = log(q^2 G)/q has the density
c(q) exp(-E(w)), with E(w) = (exp(q w) - 1 - q w)/q^2. At q = 0, W is standard normal, and changing the sign
of q mirrors it. So one formula serves both tails and every shape, however large.

One tail is the density times a ratio: from Temme's expansion in the body of a large shape, else from the power
series or Legendre's continued fraction. The other tail is what is left of 1.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from jaxcensor.numerics.graph.derivatives import Function
from jaxcensor.numerics.graph.nodes import Node, by_precision, exp, frozen, log, sqrt, variable, where
from jaxcensor.numerics.graph.tables import Iteration, Recurrence, state
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.normal import hazard_excess

_LARGE_SHAPE, _SMALL_SHAPE, _TEMME_TERMS = 10, 0.05, 28
# The Riemann zeta function at 2, 3, ...
_ZETA = [
    sum(n**-k for n in range(1, 2000)) + 2000.0 ** (1 - k) / (k - 1) + 2000.0**-k * (0.5 + k / 24000)
    for k in range(2, 15)
]
_log_gamma_1p = el.polynomial(
    [*((-1) ** k * z / k for k, z in reversed(list(enumerate(_ZETA, 2)))), -np.euler_gamma, 0]
)
_half_square_series = el.series(lambda n: 1 / math.factorial(n + 2), 13, 7)


@Function
def _half_square(z: Node) -> Node:
    """(exp(z) - 1 - z)/z^2."""
    return where(z * z < 0.25, _half_square_series(z), (el.capped_exp(z) - 1 - z) / z / z)


@Function
def _log_height(square: Node) -> Node:
    """log c(q), from q^2: the normal's constant, less the error of Stirling's formula."""
    return -el.LOG_ROOT_TWO_PI - where(square < 0.1, el.stirling(square), el.stirling_error(1 / square))


def log_pdf(w: Node, q: Node) -> Node:
    """The log density of W."""
    return _log_height(q * q) - w * w * _half_square(q * w)


@Recurrence
def _fraction(x: Node, square: Node, upper: Node, depth: Node) -> Iteration:
    """A tail over the density, in units of q, at x times the gamma variable's mean. Both forms run backwards."""
    f, k = state("f", x, square), state("k")
    ks = k * square
    ratio = where(upper > 0, ks * (1 - ks), x * (1 + f)) / where(upper > 0, x - 1 + 2 * ks + square + f, 1 + ks)
    return Iteration({f: 0, k: depth}, {f: ratio, k: k - 1}, k > 0.5, where(upper > 0, 1 / (x - 1 + square + f), 1 + f))


def _temme_coefficients() -> np.ndarray:
    """Of eta/(x - 1) in powers of eta, where eta^2/2 = x - 1 - log x."""
    a = [Fraction(0), Fraction(1)]
    for n in range(2, _TEMME_TERMS + 2):
        a.append(a[n - 1] / (n + 1) - sum(a[j] * a[n + 1 - j] for j in range(2, n)) / Fraction(2))
    f = [Fraction(1)]
    for n in range(1, _TEMME_TERMS + 1):
        f.append(-sum(a[j + 1] * f[n - j] for j in range(1, n + 1)) * Fraction(1))
    return np.array(f, float)


@Recurrence
def _temme(eta: Node, square: Node, depth: Node) -> Iteration:
    """The sum of b(n) eta^n, where b(n - 1) = f(n) + (n + 1) q^2 b(n + 1)."""
    f, n = variable("coefficient"), state("n")
    b, above, value = state("b", square), state("above", square), state("value", eta, square)
    below = f + (n + 1) * square * above
    following = {b: below, above: b, value: value * eta + below, n: n - 1}
    return Iteration({b: 0, above: 0, value: 0, n: depth}, following, n > 0.5, value, {f: _temme_coefficients()[:0:-1]})


def log_tails(w: Node, q: Node) -> tuple[Node, Node]:
    """log P(W <= w) and log P(W > w)."""
    square, z = q * q, q * w
    x, half_square = el.capped_exp(z), _half_square(z)
    central = (square < 1 / _LARGE_SHAPE) & (z * z * half_square < 0.5)
    small = square > 1 / _SMALL_SHAPE

    # The gamma variable is x/q^2. Its upper tail is taken from where the continued fraction is the quicker.
    upper = x > 1 + square * where(small, 1.2, 3.5)
    plain = x / square
    depth = where(upper, 9 + 110 / plain + where(x < 4, 14, 4), 13 + 9 * sqrt(plain) + 0.7 * plain)
    depth = where((square < 1 / _LARGE_SHAPE) & (depth > 42), 42, depth) * by_precision(1, 0.5)
    whole = depth + by_precision(2.0**52, 2.0**23)
    depth = where(central | ~(depth < 200), 0, where(whole > 0, whole, 0) - by_precision(2.0**52, 2.0**23))
    fraction = _fraction(x, square, where(upper, 1, 0), frozen(depth))

    side = where(w < 0, -1, 1)
    score = w * sqrt(2 * half_square)
    correction = _temme(q * score, square, where(central, _TEMME_TERMS, 0))
    uniform = exp(-el.LOG_ROOT_TWO_PI - _log_height(square)) / (side * score + hazard_excess(side * score))
    logged = log(where(central, uniform + side * q * correction, fraction * where(small & ~upper, 1, abs(q))))
    # At a small shape the lower tail is nearly 1, so its logarithm is kept apart from terms that cancel.
    shape = 1 / square
    nearly_one = shape * (z - log(square)) - plain - _log_gamma_1p(shape)
    tail = logged + where(small & ~upper, nearly_one, log_pdf(w, q))

    right = (central & ~(w < 0)) | (~central & ((upper & (q > 0)) | (~upper & ~(q > 0))))
    rest = el.log1mexp(-tail)
    return where(right, rest, tail), where(right, tail, rest)


def standardised(log_shape: Node, log_x: Node) -> tuple[Node, Node]:
    """(w, q) for the value x of a gamma variable."""
    return (log_x - log_shape) * exp(log_shape / 2), exp(-log_shape / 2)
