"""Two laws of the time at which accumulating damage crosses a threshold. Both are built on the normal."""

from __future__ import annotations

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxcensor.families.catalogue.standard import normal_quantile
from jaxcensor.families.family import family
from jaxcensor.likelihood.constraints import positive
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.elementary import LOG_ROOT_TWO_PI
from jaxcensor.numerics.special.normal import precise_hazard_excess


def _score(t: Array, centre: Array) -> Array:
    """sqrt(t/centre) - sqrt(centre/t), which does not cancel near the centre."""
    return 2 * jnp.sinh(jnp.log(t / centre) / 2)


@partial(traceable, kind="tails")
def _inverse_gaussian_tails(log_t: Node, log_shape: Node) -> tuple[Node, Node]:
    """For a mean of 1. With h the normal hazard, S = phi(a) (1/h(a) - 1/h(b)) and F = phi(a) (1/h(-a) + 1/h(b))."""
    below = log_t < 0
    gap = 2 * el.capped_exp((log_shape - log_t) / 2)
    a = gap / 2 * log_t * el.exp_moment(0)(log_t)
    b, a = a + gap, where(below, -a, a)
    at_a, at_b = precise_hazard_excess(a), precise_hazard_excess(b)
    # h(b) - h(a) would cancel far out, but b - a is known exactly.
    both = where(below, a + at_a + b + at_b, gap + (at_b - at_a))
    tail = nodes.log(both / (a + at_a) / (b + at_b)) - a * a / 2 - LOG_ROOT_TWO_PI
    rest = el.log1mexp(-tail)
    return where(below, tail, rest), where(below, rest, tail)


@family(mean=positive, shape=positive)
def _inverse_gaussian(t: Array, mean: Array, shape: Array) -> Array:
    """S(t) = Phi(r (1 - t/mean)) - exp(2 shape/mean) Phi(-r (1 + t/mean)), with r = sqrt(shape/t)"""
    return _inverse_gaussian_tails(jnp.log(t / mean), jnp.log(shape / mean))[1]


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
    quantile=lambda h, shape, scale: scale * jnp.exp(2 * jnp.arcsinh(shape * normal_quantile(h) / 2)),
    mean=lambda shape, scale: scale * (1 + shape**2 / 2),
)

FAMILIES = (inverse_gaussian, birnbaum_saunders)
