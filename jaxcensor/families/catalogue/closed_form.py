"""The families, beyond the standard five, whose curves and quantiles are elementary."""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma, gammaln

from jaxcensor.families.catalogue.standard import _EXTREME_VALUE, _shape_and_scale
from jaxcensor.families.family import family
from jaxcensor.likelihood.constraints import positive, real


@family(scale=positive)
def _rayleigh(t: Array, scale: Array) -> Array:
    """S(t) = exp(-t^2/(2 scale^2))"""
    return -((t / scale) ** 2) / 2


@family(shape=real, rate=positive)
def _gompertz(t: Array, shape: Array, rate: Array) -> Array:
    """S(t) = exp(-rate (exp(shape t) - 1)/shape)

    The hazard is rate exp(shape t). With a negative shape a share exp(rate/shape) never fails.
    """
    return -rate * jnp.expm1(shape * t) / shape


def _gompertz_quantile(h: Array, shape: Array, rate: Array) -> Array:
    z = shape * h / rate
    small, reached = abs(z) < 1e-4, z > -1
    safe = jnp.where(small | ~reached, 1, z)
    ratio = jnp.where(small, 1 - z * (1 / 2 - z * (1 / 3 - z / 4)), jnp.log1p(safe) / safe)
    return h / rate * jnp.exp(jnp.where(reached, jnp.log(ratio), np.inf))


@family(shape=positive, scale=positive, returns="cdf")
def _generalized_exponential(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = 1 - (1 - exp(-t/scale))^shape"""
    return (1 - jnp.exp(-t / scale)) ** shape


@family(shape=positive, scale=positive, power=positive, returns="cdf")
def _exponentiated_weibull(t: Array, shape: Array, scale: Array, power: Array) -> Array:
    """S(t) = 1 - (1 - exp(-(t/scale)^shape))^power"""
    return (1 - jnp.exp(-((t / scale) ** shape))) ** power


def _unexponentiated(h: Array, power: Array) -> Array:
    """The cumulative hazard of F, where that of F^power is h."""
    return -jnp.log1p(-((1 - jnp.exp(-h)) ** (1 / power)))


@family(shape=positive, scale=positive, returns="cdf")
def _frechet(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = 1 - exp(-(t/scale)^-shape)"""
    return jnp.exp(-((t / scale) ** -shape))


@family(shape=positive, scale=positive, power=positive)
def _burr12(t: Array, shape: Array, scale: Array, power: Array) -> Array:
    """S(t) = (1 + (t/scale)^shape)^-power"""
    return -power * jnp.log1p((t / scale) ** shape)


def _burr12_mean(shape: Array, scale: Array, power: Array) -> Array:
    exists = shape * power > 1
    rest = jnp.where(exists, power - 1 / shape, 1)
    return jnp.where(exists, scale * jnp.exp(gammaln(rest) + gammaln(1 + 1 / shape) - gammaln(power)), np.inf)


@family(shape=positive, scale=positive)
def _lomax(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = (1 + t/scale)^-shape"""
    return -shape * jnp.log1p(t / scale)


rayleigh = _rayleigh.with_pieces(
    name="rayleigh",
    one_peak=True,
    quantile=lambda h, scale: scale * jnp.sqrt(2 * h),
    mean=lambda scale: scale * math.sqrt(math.pi / 2),
)
gompertz = _gompertz.with_pieces(
    name="gompertz",
    quantile=_gompertz_quantile,
)
generalized_exponential = _generalized_exponential.with_pieces(
    name="generalized_exponential",
    quantile=lambda h, shape, scale: scale * _unexponentiated(h, shape),
    mean=lambda shape, scale: scale * (digamma(shape + 1) + np.euler_gamma),
)
exponentiated_weibull = _exponentiated_weibull.with_pieces(
    name="exponentiated_weibull",
    quantile=lambda h, shape, scale, power: scale * _unexponentiated(h, power) ** (1 / shape),
)
frechet = _frechet.with_pieces(
    name="frechet",
    quantile=lambda h, shape, scale: scale * (-jnp.log(1 - jnp.exp(-h))) ** (-1 / shape),
    mean=lambda shape, scale: jnp.where(shape > 1, scale * jnp.exp(gammaln(1 - 1 / shape)), np.inf),
    location_scale=_shape_and_scale(-_EXTREME_VALUE[0], _EXTREME_VALUE[1]),
)
burr12 = _burr12.with_pieces(
    name="burr12",
    quantile=lambda h, shape, scale, power: scale * jnp.expm1(h / power) ** (1 / shape),
    mean=_burr12_mean,
)
lomax = _lomax.with_pieces(
    name="lomax",
    quantile=lambda h, shape, scale: scale * jnp.expm1(h / shape),
    mean=lambda shape, scale: jnp.where(shape > 1, scale / (shape - 1), np.inf),
)

FAMILIES = (rayleigh, gompertz, generalized_exponential, exponentiated_weibull, frechet, burr12, lomax)
