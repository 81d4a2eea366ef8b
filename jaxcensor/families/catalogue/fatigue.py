"""Two laws of the time at which accumulating damage crosses a threshold. Both are built on the normal."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxcensor.families.catalogue.standard import normal_quantile
from jaxcensor.families.constraints import positive
from jaxcensor.families.family import family
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.normal import LOG_ROOT_TWO_PI, _excess
from jaxcensor.numerics.special.tables import polynomial, tabulated


def _score(t: Array, centre: Array) -> Array:
    """sqrt(t/centre) - sqrt(centre/t), which does not cancel near the centre."""
    return 2 * jnp.sinh(jnp.log(t / centre) / 2)


def _asymptotic_terms() -> list[float]:
    """w e(w) as a polynomial in (10/w)^2, where e is the normal hazard less w. They follow from e' = (w + e) e - 1."""
    terms = [1.0]
    for k in range(26):
        terms.append(-((2 * k + 1) * terms[k] + sum(terms[i] * terms[k - i] for i in range(k + 1))) / 100)
    return terms[::-1]


_asymptotic = polynomial(_asymptotic_terms())


def _hazard_excess(w: Array) -> Array:
    """Two of these are subtracted, so far out their derivatives need the relative accuracy of the series."""
    inverse = 1 / jnp.where(w > 10, w, 10)
    return jnp.where(w > 10, inverse * _asymptotic(100 * inverse * inverse), _excess(w))


@tabulated
def _inverse_gaussian_log_cumhaz(log_t: Array, log_shape: Array) -> Array:
    """For a mean of 1. With h the normal hazard, S = phi(a) (1/h(a) - 1/h(b)) and F = phi(a) (1/h(-a) + 1/h(b))."""
    # From a = exp(limit) on, a^2/2 is all of the logarithm of the tail, and the rest is added without overflow.
    limit, below = 30 if el.is_double(log_t) else 9, log_t < 0
    beyond = jnp.where(below, -log_t, log_t) - 2 * limit + jnp.where(log_shape < 0, log_shape, 0)
    beyond = jnp.where(beyond > 0, beyond, 0)
    log_t = log_t + jnp.where(below, beyond, -beyond)

    a = 2 * jnp.exp(log_shape / 2) * jnp.sinh(log_t / 2)
    gap = 2 * jnp.exp((log_shape - log_t) / 2)
    b, a = a + gap, jnp.where(below, -a, a)
    at_a, at_b = _hazard_excess(jnp.stack([a, b]))
    # h(b) - h(a) would cancel far out, but b - a is known exactly.
    both = jnp.where(below, a + at_a + b + at_b, gap + (at_b - at_a))
    log_tail = el.log(a * a / 2 + LOG_ROOT_TWO_PI + el.log(a + at_a) + el.log(b + at_b) - el.log(both)) + beyond
    return jnp.where(below, el.complement(log_tail), log_tail)


@family(mean=positive, shape=positive)
def _inverse_gaussian(t: Array, mean: Array, shape: Array) -> Array:
    """S(t) = Phi(r (1 - t/mean)) - exp(2 shape/mean) Phi(-r (1 + t/mean)), with r = sqrt(shape/t)"""
    return -jnp.exp(_inverse_gaussian_log_cumhaz(jnp.log(t / mean), jnp.log(shape / mean)))


@family(shape=positive, scale=positive)
def _birnbaum_saunders(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = Phi((sqrt(scale/t) - sqrt(t/scale))/shape)"""
    return log_ndtr(-_score(t, scale) / shape)


inverse_gaussian = _inverse_gaussian.with_pieces(
    name="inverse_gaussian",
    log_density=lambda t, mean, shape: (
        jnp.log(shape / t**3) / 2 - shape / mean * _score(t, mean) ** 2 / 2 - LOG_ROOT_TWO_PI
    ),
    mean=lambda mean, shape: mean,
)
birnbaum_saunders = _birnbaum_saunders.with_pieces(
    name="birnbaum_saunders",
    log_density=lambda t, shape, scale: (
        jnp.log((1 + t / scale) / (2 * shape * t * jnp.sqrt(t / scale)))
        - (_score(t, scale) / shape) ** 2 / 2
        - LOG_ROOT_TWO_PI
    ),
    quantile=lambda h, shape, scale: scale * jnp.exp(2 * jnp.arcsinh(shape * normal_quantile(h) / 2)),
    mean=lambda shape, scale: scale * (1 + shape**2 / 2),
)

FAMILIES = (inverse_gaussian, birnbaum_saunders)
