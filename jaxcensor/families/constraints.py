"""The range of a parameter, and its map to the whole real line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def array_module(x: Any) -> Any:
    """jax.numpy for a JAX array, else NumPy."""
    return jnp if isinstance(x, jax.Array) else np


@dataclass(frozen=True, repr=False)
class Constraint:
    """An open range. The maps take NumPy or JAX arrays and return the same kind."""

    name: str
    low: float
    high: float

    def natural(self, u: Any) -> Any:
        """The parameter, from its unconstrained value."""
        if self.low == -np.inf:
            return u
        with np.errstate(over="ignore"):
            if self.high == np.inf:
                return array_module(u).exp(u)
            return jax.nn.sigmoid(u) if isinstance(u, jax.Array) else 1 / (1 + np.exp(-u))

    def unconstrained(self, value: Any) -> Any:
        """The identity, the logarithm or the logit."""
        if self.low == -np.inf:
            return value
        xp = array_module(value)
        return xp.log(value) if self.high == np.inf else xp.log(value) - xp.log1p(-value)

    def slope(self, u: Any) -> Any:
        """d natural / du."""
        if self.low == -np.inf:
            return array_module(u).ones_like(u)
        return self.natural(u) if self.high == np.inf else self.natural(u) * self.natural(-u)

    def moved(self, u: Any, step: Any) -> Any:
        """`u` after the parameter moves by `step` times its slope; not finite if that leaves the range."""
        if self.low == -np.inf:
            return u + step
        if self.high == np.inf:
            return u + jnp.log1p(step)
        return u + jnp.log1p(self.natural(-u) * step) - jnp.log1p(-self.natural(u) * step)

    def checked(self, name: str, value: Any) -> np.ndarray:
        """`value` as float64, or a ValueError that names the parameter."""
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a number, got {value!r}.") from None
        if not np.all((array > self.low) & (array < self.high)):
            raise ValueError(f"{name} must lie in ({self.low:g}, {self.high:g}), got {value!r}.")
        return array

    def __repr__(self) -> str:
        return self.name


positive = Constraint("positive", 0.0, np.inf)
real = Constraint("real", -np.inf, np.inf)
unit_interval = Constraint("unit_interval", 0.0, 1.0)
