"""Logarithms and their relatives, accurate in both tails and to any order of derivative.

XLA calls the C library once per element for `log` and `log1p`, which stops the loop around them from
being vectorised. These are plain arithmetic, in float32 or float64.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, wraps

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def is_double(x: Array) -> bool:
    return jnp.result_type(x) == np.float64


def negligible(x: Array) -> float:
    """The `a` below which `exp(a)` vanishes beside 1, in the precision of `x`."""
    return -37.0 if is_double(x) else -17.0


def univariate(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Differentiate an elementwise function once per order, however many parameters its argument has.

    The barrier has XLA store each derivative, where it would redo the arithmetic for every use.
    """
    traced = jax.jit(f)

    @cache
    def derivative() -> Callable[[Array], Array]:
        return univariate(lambda x: jax.jvp(traced, (x,), (lax.full_like(x, 1),))[1])

    @jax.custom_jvp
    @wraps(f)
    def stored(x: Array) -> Array:
        return lax.optimization_barrier(traced(x))

    stored.defjvp(lambda x, dx: (stored(x[0]), derivative()(x[0]) * dx[0]))
    return stored


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """A polynomial, highest power first."""
    total = lax.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = lax.add(lax.mul(total, x), np.asarray(coefficient, x.dtype))
    return total


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm, from x = 2^k m with m near 1 and log m = 2 atanh((m - 1)/(m + 1))."""
    info = jnp.finfo(x.dtype)
    integer = np.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(x, integer)
    k = (bits - np.asarray(math.sqrt(0.5), x.dtype).view(integer)) >> info.nmant
    m = lax.bitcast_convert_type(bits - (k << info.nmant), x.dtype)
    s = (m - 1) / (m + 1)
    series = horner([2 / (2 * j + 1) for j in reversed(range(10 if is_double(x) else 5))], s * s)
    value = k.astype(x.dtype) * math.log(2) + s * series
    return jnp.where((x > 0) & (x < np.inf), value, jnp.where(x == 0, -np.inf, jnp.where(x > 0, x, np.nan)))


log.defjvp(lambda x, dx: (log(x[0]), dx[0] * (1 / x[0])))


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x). The second term restores what rounding 1 + x lost."""
    # The maximum keeps XLA from simplifying (1 + x) - 1 to x.
    rounded = jnp.maximum(1 + x, -1)
    return log(rounded) + jnp.where(abs(x) < 0.5, (x - (rounded - 1)) / rounded, 0)


log1p.defjvp(lambda x, dx: (log1p(x[0]), dx[0] * (1 / (1 + x[0]))))


def _one_minus_exp(x: Array) -> Array:
    terms = 10 if is_double(x) else 5
    series = horner([(-1) ** j / math.factorial(j + 1) for j in reversed(range(terms))], x)
    return lax.optimization_barrier(jnp.where(x < 0.125, x * series, 1 - jnp.exp(-x)))


@jax.custom_jvp
@jax.jit
def _odds(x: Array) -> Array:
    """1/(exp(x) - 1)."""
    x = lax.optimization_barrier(x)
    return jnp.exp(-x) / _one_minus_exp(x)


@_odds.defjvp
def _odds_jvp(x: tuple[Array], dx: tuple[Array]) -> tuple[Array, Array]:
    odds = _odds(x[0])
    return odds, -odds * (1 + odds) * dx[0]


@jax.custom_jvp
@jax.jit
def log1mexp(x: Array) -> Array:
    """log(1 - exp(-x)) for x > 0."""
    x = lax.optimization_barrier(x)
    tail, rest = jnp.exp(-x), _one_minus_exp(x)
    # Where `rest` is near 1, its rounding error is a first-order term of the logarithm.
    return log(rest) + jnp.where(x > 1, ((1 - rest) - tail) * (1 + tail), 0)


log1mexp.defjvp(lambda x, dx: (log1mexp(x[0]), _odds(x[0]) * dx[0]))


@jax.custom_jvp
def _logistic(a: Array) -> Array:
    small = jnp.exp(-abs(a))
    return jnp.where(a > 0, 1, small) / (1 + small)


_logistic.defjvp(lambda a, da: (_logistic(a[0]), _logistic(a[0]) * _logistic(-a[0]) * da[0]))


@jax.custom_jvp
def softplus(a: Array) -> Array:
    """log(1 + exp(a))."""
    return lax.optimization_barrier(jnp.maximum(a, 0) + log1p(jnp.exp(-abs(a))))


softplus.defjvp(lambda a, da: (softplus(a[0]), _logistic(a[0]) * da[0]))


def logaddexp(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)), where at least one is finite."""
    high, low = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    return high + softplus(low - high)


@univariate
def log_softplus(a: Array) -> Array:
    """log(log(1 + exp(a)))."""
    tiny = a < negligible(a)
    return jnp.where(tiny, a, log(softplus(jnp.where(tiny, 0, a))))


@univariate
def log_cdf(log_cumhaz: Array) -> Array:
    """log F from log H, where 1 - F = exp(-H)."""
    tiny, huge = log_cumhaz < negligible(log_cumhaz), log_cumhaz > 7
    middle = log1mexp(jnp.exp(jnp.where(tiny | huge, 0, log_cumhaz)))
    return jnp.where(tiny, log_cumhaz, jnp.where(huge, 0, middle))


@univariate
def complement(a: Array) -> Array:
    """log(-log(1 - p)) from a = log(-log p). It is its own inverse."""
    huge = a > math.log(-negligible(a))
    return jnp.where(huge, -jnp.exp(jnp.where(huge, a, 0)), log(-log_cdf(jnp.where(huge, 0, a))))


def log_or_minus_infinity(x: Array) -> Array:
    """log x, where an x that rounding took to 0 or just below gives -inf and no NaN derivative."""
    vanished = (x <= 0) & (x > -1e-12)
    return jnp.where(vanished, -np.inf, log(jnp.where(vanished, 1, x)))
