"""The functions of a curve that users ask for, each on a scale where a normal interval makes sense."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.constraints import array_module
from jaxcensor.likelihood.curve import Curve


@dataclass(frozen=True)
class Quantity:
    name: str
    link: Callable[[Curve, Array], Array]
    """(curve, time or probability) -> the quantity on an unbounded scale."""
    natural: Callable[[Any], Any]
    """Back from that scale, for NumPy or JAX arrays. Monotone, but it may be decreasing."""

    @property
    def falling(self) -> bool:
        """Whether `natural` is decreasing."""
        return self.name == "survival"

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value that the quantity can have."""
        return 0.0, 1.0 if self.name == "survival" else np.inf

    def certain(self, at: np.ndarray) -> np.ndarray:
        """Where the value is the same for every parameter: S(0), and the quantiles at 0 and 1."""
        return (at == 0) & (self.name in ("survival", "quantile")) | (at == 1) & (self.name == "quantile")

    def checked(self, at: Any) -> np.ndarray:
        """The times or probabilities as an array, or a ValueError."""
        points = np.asarray(at, dtype=float)
        if self.name == "quantile":
            valid, wanted = (points >= 0) & (points <= 1), "probabilities from 0 to 1"
        else:
            valid, wanted = (points >= 0) & (points < np.inf), "finite times from 0 up"
        if not valid.all():
            raise ValueError(f"{self.name} needs {wanted}, got {points[~valid].flat[0]}.")
        return points


def _exp(x: Any) -> Any:
    with np.errstate(over="ignore"):
        return array_module(x).exp(x)


def _log_cumhaz(curve: Curve, t: Array) -> Array:
    return jnp.where(t > 0, curve.log_cumhaz(jnp.log(jnp.where(t > 0, t, 1))), -np.inf)


def _log_hazard(curve: Curve, t: Array) -> Array:
    y = jnp.log(t)
    return curve.log_rate(y) - y


def _log_quantile(curve: Curve, p: Array) -> Array:
    inside = (p > 0) & (p < 1)
    return jnp.where(inside, curve.log_quantile(jnp.where(inside, p, 0.5)), jnp.where(p > 0, np.inf, -np.inf))


SURVIVAL = Quantity("survival", _log_cumhaz, lambda x: _exp(-_exp(x)))
HAZARD = Quantity("hazard", _log_hazard, _exp)
QUANTILE = Quantity("quantile", _log_quantile, _exp)
MEAN = Quantity("mean", lambda curve, _: curve.log_mean(), _exp)
QUANTITIES = {quantity.name: quantity for quantity in (SURVIVAL, HAZARD, QUANTILE, MEAN)}
