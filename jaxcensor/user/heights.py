"""A user's log-likelihood at many points, and how much of it is rounding."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.engine.workload import Workload
from jaxcensor.estimators.classical.kernels import loglik_at
from jaxcensor.likelihood.model import Execution
from jaxcensor.user.data import Dataset
from jaxcensor.user.likelihood import UserLikelihood, total

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel


def heights(model: UserModel, batch: Dataset, u: np.ndarray) -> np.ndarray:
    """The log-likelihood at (data sets, points, parameters); -inf where it has no finite value."""
    found = _at_points(loglik_at, model, batch, u)
    return np.where(found < np.inf, found, -np.inf)


def rounding(model: UserModel, batch: Dataset, u: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At such points: the change that the slopes promise over a short `step`, and by how much the values miss it.

    Values alone would not show that log(1 + v) / v has become 0. The miss is infinite where there is no value.
    """
    found = _at_points(_change_and_miss, model, batch, u, np.broadcast_to(step, u.shape))
    return abs(found[..., 0]), np.nan_to_num(abs(found[..., 1]), nan=np.inf, posinf=np.inf)


def _change_and_miss(likelihood: UserLikelihood, u: Array, step: Array) -> Array:
    def along(t: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda u: total(u, likelihood.model, likelihood.data), (u + t * step,), (step,))

    values, slopes = jax.vmap(along)(jnp.array([-0.5, 0, 0.5]))
    simpson = (slopes[0] + 4 * slopes[1] + slopes[2]) / 6
    return jnp.stack([simpson, values[2] - values[0] - simpson])


def _at_points(kernel: Callable[..., Array], model: UserModel, batch: Dataset, *points: np.ndarray) -> np.ndarray:
    shape = points[0].shape[:2]
    which, work = np.repeat(np.arange(shape[0]), shape[1]), Workload(model, Execution(), None, 256)
    found = work.map(kernel, batch, tuple(x.reshape(len(which), -1) for x in points), which=which)
    return found.reshape(*shape, *found.shape[1:])
