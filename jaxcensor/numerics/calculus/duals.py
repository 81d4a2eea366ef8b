"""The operations of a formula, on terms that carry their derivative in time.

The density is the derivative of the formula as printed, so it is mostly a product of factors that are already there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.calculus import functions, sums
from jaxcensor.numerics.calculus.terms import NOTHING, TIME, UNIT, Space, Term
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.graph.tables import Opaque
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special import incomplete_beta, incomplete_gamma

# Where a sum has lost this factor of its accuracy, the power of time that it tends to is the more accurate.
_CROSSOVER = 1e8


class Dual:
    def __init__(self, term: Term, slope: Callable[[], Term] = lambda: NOTHING) -> None:
        self.term, self._slope = term, slope

    @cached_property
    def slope(self) -> Term:
        return self._slope()

    def __neg__(self) -> Dual:
        return Dual(-self.term, lambda: -self.slope)

    def __add__(self, other: Dual) -> Dual:
        return _mended(Dual(sums.add(self.term, other.term), lambda: sums.add(self.slope, other.slope)))

    def __sub__(self, other: Dual) -> Dual:
        return self + -other

    def __mul__(self, other: Dual) -> Dual:
        return Dual(self.term * other.term, lambda: sums.add(self.slope * other.term, self.term * other.slope))

    def __truediv__(self, other: Dual) -> Dual:
        ratio = self.term / other.term
        return Dual(ratio, lambda: sums.add(self.slope, -ratio * other.slope) / other.term)

    def through(self, value: Term, slope: Callable[[], Term]) -> Dual:
        """A function of this, from its value and its derivative."""
        return Dual(value, lambda: slope() * self.slope if self.slope.coefficient else NOTHING)


def number(x: float) -> Dual:
    return Dual(Term(float(x)))


ONE, TWO, HALF = number(1), number(2), number(0.5)


def _mended(x: Dual) -> Dual:
    """A sum whose leading powers of t cancel near 0, such as erf(t) - t exp(-t^2), follows its derivative there."""
    term = x.term
    if not term.sign or not term.factors or x.term.value.free.isdisjoint([TIME]):
        return x
    space = term.space
    lost = np.broadcast_to(term.error > 1e12, space.far.shape) & space.usual
    if not lost.any() or (space.look(TIME)[lost] > 0).any() or (x.slope.sign != term.sign):
        return x
    size, slope = term.sign * term, term.sign * x.slope
    worst = max((a for a, _ in size.factors if a.is_sum), key=lambda a: np.fmin(a.error, 1e17).mean(), default=None)
    if worst is None or worst.expansion is None or (np.broadcast_to(slope.error, lost.shape)[lost] > 1e4).any():
        return x
    cancelled = ~(worst.value * _CROSSOVER > nodes.total(abs(part.value) for part in worst.expansion()))
    cancelled &= ~(worst.log > -math.inf) | (worst.value > 0) | (worst.value < 0)
    tail = slope.log - nodes.log(derivative(slope.log, TIME))
    atom = space.atom(
        ("mended", size),
        lambda: where(cancelled, nodes.exp(tail), size.value),
        logarithm=lambda: where(cancelled, tail, size.log),
        expansion=lambda: [size],
    )
    return Dual(term.sign * atom.term, lambda: x.slope)


def exp(x: Dual) -> Dual:
    value = functions.exp(x.term)
    return x.through(value, lambda: value)


def log(x: Dual) -> Dual:
    return x.through(functions.log(x.term), lambda: UNIT / x.term)


def power(base: Dual, exponent: Dual) -> Dual:
    value = functions.power(base.term, exponent.term)

    def slope() -> Term:
        if not value.coefficient:
            return NOTHING
        in_exponent = exponent.slope * functions.log(base.term) if exponent.slope.coefficient else NOTHING
        return value * sums.add(exponent.term * base.slope / base.term, in_exponent)

    return Dual(value, slope)


def logistic(x: Dual) -> Dual:
    return ONE / (ONE + exp(-x))


def erfc(x: Dual) -> Dual:
    return x.through(functions.erfc(x.term), lambda: -2 / math.sqrt(math.pi) * functions.exp(-(x.term**2)))


def lifted(space: Space, build: Callable[..., Node], *args: Dual) -> Dual:
    """A function of nodes, of whose value and derivatives nothing more is known."""
    inputs = [nodes.variable("lifted", i) for i in range(len(args))]
    values, output = {x: a.term.value for x, a in zip(inputs, args, strict=True)}, build(*inputs)

    def at(node: Node) -> Term:
        return space.plain(nodes.substitute([node], values)[0])

    def slope() -> Term:
        return sums.add(
            *(at(derivative(output, x)) * a.slope for x, a in zip(inputs, args, strict=True) if a.slope.coefficient)
        )

    return Dual(at(output), slope)


def pair_of_tails(space: Space, logs: Sequence[Node], density: Callable[[], Term] | None = None) -> tuple[Dual, Dual]:
    """Two probabilities that sum to 1, from their logarithms. `density` is the derivative of the first."""
    below, above = functions.tails(space, logs[0], logs[1])

    def general() -> Term:
        rise = where(
            logs[0] < logs[1], below.value * derivative(logs[0], TIME), -above.value * derivative(logs[1], TIME)
        )
        return space.plain(rise)

    first = Dual(below, density or general)
    return first, Dual(above, lambda: -first.slope)


def log_gamma(space: Space, x: Dual) -> Any:
    if not x.term.factors:
        return number(math.lgamma(x.term.coefficient))
    return lifted(space, lambda a: el.log_gamma(a, nodes.log(a)), x) if x.term.sign > 0 else NotImplemented


def gamma_tails(space: Space, shape: Dual, x: Dual) -> tuple[Dual, Dual]:
    w, q = incomplete_gamma.standardised(shape.term.log, x.term.log)

    def density() -> Term:
        return _exponential(space, incomplete_gamma.log_pdf(w, q) + shape.term.log / 2) * x.slope / x.term

    return pair_of_tails(space, incomplete_gamma.log_tails(w, q), None if shape.slope.coefficient else density)


def beta_below(space: Space, a: Dual, b: Dual, x: Dual) -> Dual:
    rest = sums.add(UNIT, -x.term)
    arguments = a.term.value, b.term.value
    logs = [
        -sums.minus_log(p, q).value if p.sign > 0 and q.sign > 0 else p.log for p, q in ((x.term, rest), (rest, x.term))
    ]

    def density() -> Term:
        height = arguments[0] * logs[0] + arguments[1] * logs[1] - incomplete_beta.log_beta(*arguments)
        return _exponential(space, height) * x.slope / (x.term * rest)

    moving = a.slope.coefficient or b.slope.coefficient
    return pair_of_tails(space, incomplete_beta.log_tails(*arguments, *logs), None if moving else density)[0]


def _exponential(space: Space, node: Node) -> Term:
    return space.atom(("exponential", node), lambda: el.capped_exp(node), logarithm=lambda: node).term


_ATAN = Opaque(jnp.arctan, "atan")
_sine_ratio = el.series(lambda k: (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1), 12, 7)


def quarter_wave(space: Space, x: Dual, cosine: bool) -> Any:
    """The sine or cosine of a right angle times a probability, as in the sine-generated families."""
    turns = x.term / Term(math.pi / 2)
    p = Term(float(np.round(turns.coefficient, 14)), turns.factors)
    rest = sums.add(UNIT, -p)
    if not p.factors or p.sign <= 0 or rest.sign <= 0:
        return NotImplemented

    def log_sine(share: Term) -> Node:
        return share.log + nodes.log(_sine_ratio((share**2).value))

    def sine(share: Term, other: Term) -> Term:
        return functions.tails(space, log_sine(share), math.log(2) + 2 * log_sine(0.5 * other), exact=False)[0]

    first, second = (rest, p) if cosine else (p, rest)
    return x.through(sine(first, second), lambda: (-1 if cosine else 1) * sine(second, first))


def arctan(space: Space, x: Dual) -> Any:
    if x.term.sign <= 0 or not x.term.factors:
        return NotImplemented

    def log_share(z: Term) -> Node:
        return where(z.log < -20, z.log, nodes.log(_ATAN(z.value))) - math.log(math.pi / 2)

    below = functions.tails(space, log_share(x.term), log_share(x.term**-1), exact=False)[0]
    return x.through(math.pi / 2 * below, lambda: UNIT / sums.add(UNIT, x.term**2))


def _tanh(x: Dual) -> Dual:
    small = exp(-(TWO * x))
    return (ONE - small) / (ONE + small)


def _softplus(x: Dual) -> Dual:
    return log(ONE + exp(x))


# Keyed by primitive, or by the name of a function that JAX traces as one call.
RULES: dict[str, Callable[..., Dual]] = {
    "neg": Dual.__neg__,
    "add": Dual.__add__,
    "add_any": Dual.__add__,
    "sub": Dual.__sub__,
    "mul": Dual.__mul__,
    "div": Dual.__truediv__,
    "pow": power,
    "sqrt": lambda x: power(x, HALF),
    "rsqrt": lambda x: power(x, -HALF),
    "square": lambda x: power(x, TWO),
    "exp": exp,
    "exp2": lambda x: power(TWO, x),
    "expm1": lambda x: exp(x) - ONE,
    "log": log,
    "log1p": lambda x: log(ONE + x),
    "logistic": logistic,
    "logit": lambda x: log(x / (ONE - x)),
    "softplus": _softplus,
    "logaddexp": lambda a, b: log(exp(a) + exp(b)),
    "_logaddexp": lambda a, b: log(exp(a) + exp(b)),
    "tanh": _tanh,
    "sinh": lambda x: HALF * (exp(x) - exp(-x)),
    "cosh": lambda x: HALF * (exp(x) + exp(-x)),
    "erfc": erfc,
    "erf": lambda x: ONE - erfc(x),
    "log_ndtr": lambda x: log(HALF * erfc(-x * number(math.sqrt(0.5)))),
}
# These also take the space, and may decline with NotImplemented.
SPECIAL: dict[str, Callable[..., Any]] = {
    "lgamma": log_gamma,
    "gammasgn": lambda space, x: ONE if x.term.sign > 0 else NotImplemented,
    "igamma": lambda space, a, x: gamma_tails(space, a, x)[0],
    "igammac": lambda space, a, x: gamma_tails(space, a, x)[1],
    "regularized_incomplete_beta": beta_below,
    "sin": partial(quarter_wave, cosine=False),
    "cos": partial(quarter_wave, cosine=True),
    "atan": arctan,
    "stop_gradient": lambda space, x: Dual(space.plain(nodes.frozen(x.term.value))),
}
