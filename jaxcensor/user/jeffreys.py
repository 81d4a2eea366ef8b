"""Jeffreys's prior for a model with a simulator.

The information is the mean observed information of data sets drawn with common random numbers. Where the simulator
has discrete parts that is a step function, whose slope is no estimate of the true one. So it is computed at many
points around the posterior, and the prior is a smooth surface fitted to those.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.likelihood.constraints import array_module
from jaxcensor.numerics import streams
from jaxcensor.numerics.calculus import jets
from jaxcensor.user.likelihood import total
from jaxcensor.user.simulation import Simulator

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

ERROR = 0.02
"""The most that the log density may be off by, as a root mean square around the posterior."""
# The terms that are drawn at each point, in no fewer data sets than this.
_TERMS, _FEWEST = 40_000, 16
# In standard deviations, beyond the usual distance from the centre: how far the points reach.
_REACH = 4.0


class JeffreysSurface(NamedTuple):
    """A polynomial near its centre, which far away grows in proportion to the distance."""

    centre: np.ndarray
    whitening: np.ndarray
    coefficients: np.ndarray

    def log_density(self, u: Array) -> Array:
        return _basis((self.whitening * (u - self.centre)).sum(1)) @ self.coefficients

    def covers(self, u: Array) -> Array:
        return jnp.linalg.norm(self.whitening @ (u - self.centre)) < _radius(len(u))


def _radius(size: int) -> float:
    return _REACH + size**0.5


def _basis(z: Array | np.ndarray) -> Array:
    xp, size = array_module(z), z.shape[-1]
    z = z / _radius(size)
    cone = xp.sqrt(1 + (z**2).sum(-1, keepdims=True))
    near = xp.concatenate([cone**0, z / cone], -1)
    powers = np.array(list(combinations_with_replacement(range(size + 1), {1: 6, 2: 4, 3: 3, 4: 3}.get(size, 2))))
    products = near[..., powers[:, 0]]
    for column in powers.T[1:]:
        products *= near[..., column]
    return xp.concatenate([z, cone, products], -1)


def _observed(index: Array, u: Array, axes: Array, model: UserModel, simulator: Simulator) -> Array:
    data = simulator.draw(streams.key_at(jnp.asarray(streams.root("expectation")), index), model, u)
    return -jets.expand(lambda z: total(u + (axes * z).sum(1), model, data), jnp.zeros_like(u), 2)[2]


def _informations(model: UserModel, simulator: Simulator, u: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """At each row of `u`, from each of two halves of the data sets."""
    count = 2 * (max(_TERMS // model.n, _FEWEST) // 2)
    run = partial(engine.run, _observed, shared=(axes, model, simulator), cells=model.n * model.breadth, planned=10**6)
    found = (run((np.arange(count), np.tile(point, (count, 1)))) for point in u)
    return np.stack([each.reshape(2, -1, *axes.shape).mean(1) for each in found])


@np.errstate(all="ignore")
def _log_root(information: np.ndarray) -> np.ndarray:
    """NaN unless it is positive definite."""
    sizes = np.linalg.eigvalsh(np.nan_to_num(information, posinf=0, neginf=0))
    return np.where(sizes[..., 0] > 0, np.log(sizes).sum(-1) / 2, np.nan)


def surface_around(model: UserModel, simulator: Simulator, places: np.ndarray, widening: float = 1) -> JeffreysSurface:
    """For posteriors that lie at these rows of `u`, with so many times the variance of one between them."""

    def refusal(cause: str) -> ValueError:
        return ValueError(
            f"Jeffreys's prior cannot be simulated for {model.name}: {cause}. Give its log density as a function "
            "of the parameters (prior=), or give another prior."
        )

    if not len(places):
        raise refusal("it is computed around the MLE, and there is none inside the parameters' ranges")
    model, centre, size = simulator.fitted(model), np.median(places, 0), places.shape[1]
    information = _informations(model, simulator, centre[None], np.eye(size)).mean((0, 1))
    units = np.sqrt(abs(information.diagonal())) + 1e-300
    if np.isnan(_log_root(scaled := information / np.outer(units, units))):
        raise refusal("the information is singular, as it is at a kink or where a parameter bounds the data")
    away = (places - centre) * units
    axes = np.linalg.cholesky(widening * np.linalg.inv(scaled) + away.T @ away / len(away)) / units[:, None]

    count = 4 * len(_basis(np.zeros(size)))
    z = np.random.default_rng(0).normal(size=(count // 2, size))
    z *= (np.linspace(0.05, 1, len(z)) * _radius(size) / np.linalg.norm(z, axis=1))[:, None]
    z = np.r_[z, -z]
    halves = _informations(model, simulator, centre + z @ axes.T, axes)
    heights = np.c_[_log_root(halves.mean(1)), _log_root(halves)]
    known = np.isfinite(heights).all(1)
    if known.mean() < 0.75:
        raise refusal("the simulated information is not positive definite throughout the posterior")
    z, heights = z[known], heights[known]
    weight = np.exp(-np.maximum((z**2).sum(1) - size, 0) / 8)
    coefficients = np.linalg.lstsq(weight[:, None] * _basis(z), weight[:, None] * heights, rcond=1e-9)[0]
    fitted = np.asarray(_basis(z)) @ coefficients
    # The misfit, and the Monte Carlo error. A constant does not matter.
    misses = np.stack([fitted[:, 0] - heights[:, 0], (fitted[:, 1] - fitted[:, 2]) / 2])
    if not (error := np.sqrt(np.trace(np.cov(misses, aweights=weight**2)))) < ERROR:
        raise refusal(f"its log density would be off by about {error:.2g}, and {ERROR} is allowed")
    return JeffreysSurface(centre, np.linalg.inv(axes), coefficients[:, 0])
