"""The exponential, Weibull, lognormal and log-logistic families."""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, log_ndtr, ndtri

from jaxcensor.families.definition import LocationScale
from jaxcensor.families.family import family
from jaxcensor.likelihood.constraints import positive, real

_EXTREME_VALUE = (-0.5772156649015329, math.pi / math.sqrt(6))


def _shape_and_scale(mean: float, sd: float) -> LocationScale:
    return LocationScale(lambda mu, log_sd: (-log_sd, mu), lambda shape, scale: (scale, -shape), mean, sd)


@family(scale=positive)
def _exponential(t: Array, scale: Array) -> Array:
    """S(t) = exp(-t/scale)"""
    return -t / scale


@family(shape=positive, scale=positive)
def _weibull(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = exp(-(t/scale)^shape)"""
    return -((t / scale) ** shape)


@family(shape=positive, rate=positive)
def _weibull_rate(t: Array, shape: Array, rate: Array) -> Array:
    """S(t) = exp(-rate t^shape)"""
    return -rate * t**shape


@family(meanlog=real, sdlog=positive)
def _lognormal(t: Array, meanlog: Array, sdlog: Array) -> Array:
    """S(t) = Phi((meanlog - log t)/sdlog)"""
    return log_ndtr((meanlog - jnp.log(t)) / sdlog)


@family(shape=positive, scale=positive)
def _loglogistic(t: Array, shape: Array, scale: Array) -> Array:
    """S(t) = 1/(1 + (t/scale)^shape)"""
    return -jnp.log1p((t / scale) ** shape)


def normal_quantile(cumhaz: Array) -> Array:
    """The z at which a standard normal's cumulative hazard is `cumhaz`, taken from the nearer tail."""
    early = cumhaz < math.log(2)
    return jnp.where(early, 1.0, -1.0) * ndtri(jnp.where(early, -jnp.expm1(-cumhaz), jnp.exp(-cumhaz)))


exponential = _exponential.with_pieces(
    name="exponential", one_peak=True, quantile=lambda h, scale: scale * h, mean=lambda scale: scale
)
weibull = _weibull.with_pieces(
    name="weibull",
    quantile=lambda h, shape, scale: scale * h ** (1 / shape),
    mean=lambda shape, scale: scale * jnp.exp(gammaln(1 + 1 / shape)),
    location_scale=_shape_and_scale(*_EXTREME_VALUE),
)
weibull_rate = _weibull_rate.with_pieces(
    name="weibull_rate",
    quantile=lambda h, shape, rate: (h / rate) ** (1 / shape),
    mean=lambda shape, rate: jnp.exp(gammaln(1 + 1 / shape) - jnp.log(rate) / shape),
    location_scale=LocationScale(
        lambda mu, log_sd: (-log_sd, -mu * jnp.exp(-log_sd)),
        lambda shape, rate: (-rate * jnp.exp(-shape), -shape),
        *_EXTREME_VALUE,
    ),
)
lognormal = _lognormal.with_pieces(
    name="lognormal",
    quantile=lambda h, meanlog, sdlog: jnp.exp(meanlog + sdlog * normal_quantile(h)),
    mean=lambda meanlog, sdlog: jnp.exp(meanlog + sdlog**2 / 2),
    location_scale=LocationScale(lambda mu, log_sd: (mu, log_sd), lambda mu, log_sd: (mu, log_sd), 0.0, 1.0),
)
loglogistic = _loglogistic.with_pieces(
    name="loglogistic",
    quantile=lambda h, shape, scale: scale * jnp.expm1(h) ** (1 / shape),
    mean=lambda shape, scale: jnp.where(shape > 1, scale / jnp.sinc(1 / shape), jnp.inf),
    location_scale=_shape_and_scale(0.0, math.pi / math.sqrt(3)),
)

FAMILIES = (exponential, weibull, weibull_rate, lognormal, loglogistic)
