"""The incomplete gamma function in logarithms, with derivatives of any order in both arguments.

It is written in Prentice's variables. If G is gamma with shape 1/q^2, then W = log(q^2 G)/q has the density
c(q) exp(-E(w)), with E(w) = (exp(q w) - 1 - q w)/q^2. At q = 0, W is standard normal, and changing the sign
of q mirrors it. So one formula serves both tails and every shape, however large.
"""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.normal import LOG_ROOT_TWO_PI
from jaxcensor.numerics.special.tables import Table, exp_moments, from_table, polynomial, tabulated

# Stirling's series for log Gamma(a), as a polynomial in 1/a. It is exact to rounding from a = 10 up.
_stirling = polynomial([1 / 156, 0, -691 / 360360, 0, 1 / 1188, 0, -1 / 1680, 0, 1 / 1260, 0, -1 / 360, 0, 1 / 12, 0])
_LARGE_SHAPE = 10


@from_table
def _stirling_steps(order: int, a: Array) -> Table:
    """The error of Stirling's formula at a, less that at a + 10."""
    b = a + np.arange(_LARGE_SHAPE, dtype=a.dtype)

    def of_log(k: int) -> Array:
        """The derivatives of log(1 + 1/b)."""
        return el.log1p(1 / b) if not k else (-1) ** (k - 1) * math.factorial(k - 1) * ((b + 1) ** -k - b**-k)

    return {(k,): ((b + 0.5) * of_log(k) + (k * of_log(k - 1) if k else -1)).sum() for k in range(order + 1)}


def _log_height(q: Array) -> Array:
    """log c(q): the normal's constant, less the error of Stirling's formula."""
    large = q * q < 1 / _LARGE_SHAPE
    a = jnp.where(large, 1, q) ** -2
    series = _stirling(jnp.where(large, q * q, 1 / (a + _LARGE_SHAPE)))
    return -LOG_ROOT_TWO_PI - series - jnp.where(large, 0, _stirling_steps(0, a)[0,])


@from_table
def _tail_integral(order: int, alpha: Array, kappa: Array, square: Array) -> Table:
    """The integral over (0, 1) of exp(-alpha t M0(kappa t) - square t^2 (M0 - M1)(kappa t)): see `exp_moments`."""
    nodes, weights = np.polynomial.legendre.leggauss(40 if el.is_double(alpha) else 24)
    nodes, weights = ((nodes + 1) / 2).astype(alpha.dtype), (weights / 2).astype(alpha.dtype)
    # A small shape puts a sharp bend at one end. The nodes crowd towards it.
    crowding = jnp.where(kappa > 0, -1, 1) * el.log1p(0.05 + abs(kappa) / 5)
    spread, whole = jnp.expm1(crowding * nodes), jnp.expm1(crowding)
    t = spread * (1 / whole)
    moments = exp_moments(kappa * t, order + 1)
    # The exponent is linear in alpha. These are the kappa-derivatives of its slope in alpha, and of itself.
    slope = [t ** (k + 1) * moments[k] for k in range(order + 1)]
    exponent = [alpha * slope[k] + square * t ** (k + 2) * (moments[k] - moments[k + 1]) for k in range(order + 1)]
    terms: dict[tuple[int, int], Any] = {(0, 0): jnp.exp(-exponent[0]) * (1 + spread) * (crowding / whole)}
    for j in range(order + 1):
        if j:
            terms[0, j] = -sum(math.comb(j - 1, k) * exponent[k + 1] * terms[0, j - 1 - k] for k in range(j))
        for i in range(1, order + 1 - j):
            terms[i, j] = -sum(math.comb(j, k) * slope[k] * terms[i - 1, j - k] for k in range(j + 1))
    return {key: jnp.dot(term, weights, precision=lax.Precision.HIGHEST) for key, term in terms.items()}


def _reach(slope: Array, q: Array) -> Array:
    """A distance over which E, starting with this slope, rises by a little more than the precision spans."""
    rise, curvature = 5 - el.negligible(q), jnp.maximum(1 + q * slope, 1)
    parabola = 2 * rise / (slope + jnp.sqrt(slope * slope + 2 * curvature * rise))
    steep = jnp.maximum(q, 1e-6)
    upwards = el.log1p(steep * (rise * steep + parabola) / curvature) / steep
    half = slope + rise * q / 2
    root = jnp.sqrt(half * half + 2 * rise)
    return jnp.where(q > 0, upwards, jnp.where(half > 0, 2 * rise / (root + half), root - half))


@tabulated
def log_pdf(w: Array, q: Array) -> Array:
    """The log density of W."""
    first, second = exp_moments(q * w, 1)
    return _log_height(q) - jnp.where(first < np.inf, w * w * (first - second), np.inf)


@tabulated
def log_cumhaz(w: Array, q: Array) -> Array:
    """log(-log P(W > w)), from the integral of the density over the side of w away from the mode."""
    # Beyond this, E(w) is exp(q w)/q^2 and is all of -log P, so the rest is added without overflow.
    limit = 60 if el.is_double(w) else 20
    far = q * w > limit
    excess = jnp.where(far, q * w - limit, 0)
    below = w < 0
    w = jnp.where(far, limit / jnp.where(far, q, 1), w)
    w, q = jnp.where(below, -w, w), jnp.where(below, -q, q)

    first, second = exp_moments(q * w, 1)
    slope = w * first
    reach = _reach(lax.stop_gradient(slope), lax.stop_gradient(q))
    mills = reach * _tail_integral(0, slope * reach, q * reach, reach * reach)[0, 0]
    log_tail = el.log(w * w * (first - second) - _log_height(q) - el.log(mills)) + excess
    return jnp.where(below, el.complement(log_tail), log_tail)


def standardised(log_shape: Array, log_x: Array) -> tuple[Array, Array]:
    """(w, q) for the value x of a gamma variable."""
    return (log_x - log_shape) * jnp.exp(log_shape / 2), jnp.exp(-log_shape / 2)
