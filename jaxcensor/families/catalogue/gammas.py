"""The gamma family and Prentice's generalized gamma."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc

from jaxcensor.families.family import family
from jaxcensor.likelihood.constraints import positive, real
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.special import incomplete_gamma

_log_tails, _log_pdf = traceable(incomplete_gamma.log_tails, "tails"), traceable(incomplete_gamma.log_pdf)


@family(shape=positive, scale=positive, returns="survival")
def _gamma(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = Gamma(shape, t/scale)/Gamma(shape)"""
    return gammaincc(shape, t / scale)


@family(mu=real, sigma=positive, Q=real)
def _generalized_gamma(t: Array, mu: Array, sigma: Array, Q: Array) -> Array:
    """log T = mu + sigma log(Q^2 G)/Q, with G gamma of shape 1/Q^2

    Prentice's form. Q = 1 is the Weibull, Q = 0 the lognormal, Q = -1 the Frechet and Q = sigma the gamma.
    """
    return _log_tails((jnp.log(t) - mu) / sigma, Q)[1]


def _generalized_gamma_mean(mu: Array, sigma: Array, Q: Array) -> Array:
    """Weighting the density of W by exp(sigma W) gives another of its kind, so the two are compared at its mode."""
    exists = sigma * Q > -1
    product = jnp.where(exists, sigma * Q, 0)
    small = abs(product) < 0.01
    safe = jnp.where(small, 1, product)
    ratio = jnp.where(small, jnp.polyval(1 / jnp.arange(10.0, 0, -1), -product), jnp.log1p(safe) / safe)
    mode, root = sigma * ratio, jnp.sqrt(1 + product)
    log_ratio = _log_pdf(mode, Q) - _log_pdf(0 * Q, Q / root)
    return jnp.where(exists, jnp.exp(mu + sigma * mode + log_ratio) / root, np.inf)


gamma = _gamma.with_pieces(name="gamma", mean=lambda shape, scale: shape * scale)
generalized_gamma = _generalized_gamma.with_pieces(
    name="generalized_gamma",
    log_density=lambda t, mu, sigma, Q: _log_pdf((jnp.log(t) - mu) / sigma, Q) - jnp.log(sigma * t),
    mean=_generalized_gamma_mean,
)

FAMILIES = (gamma, generalized_gamma)
