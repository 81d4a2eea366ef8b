"""The range of a parameter, and its map to the whole real line."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

EDGE = 200.0
"""The unconstrained value, with either sign, that stands for a finite end of a range."""


def array_module(x: Any) -> Any:
    """jax.numpy for a JAX array, else NumPy."""
    return jnp if isinstance(x, jax.Array) else np


@dataclass(frozen=True, repr=False)
class Constraint:
    """A range. The maps take NumPy or JAX arrays and return the same kind, and they increase."""

    name: str
    low: float
    high: float

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @property
    def logarithmic(self) -> bool:
        """Whether the unconstrained value is the parameter's logarithm."""
        return (self.low, self.high) == (0, np.inf)

    def natural(self, u: Any) -> Any:
        """The parameter, from its unconstrained value."""
        if self == real:
            return u
        xp = array_module(u)
        with np.errstate(over="ignore"):
            if self.bounded:
                value = self.low * _logistic(-u) + self.high * _logistic(u) if self.low else self.high * _logistic(u)
            else:
                value = self.low + xp.exp(u) if self.high == np.inf else self.high - xp.exp(-u)
        return value if xp is jnp or not math.isfinite(self.low) else np.where(u == -EDGE, self.low, value)[()]

    def unconstrained(self, value: Any) -> Any:
        """The identity, a logarithm or a logit."""
        if self == real:
            return value
        xp = array_module(value)
        u: Any = 0.0
        with np.errstate(divide="ignore"):
            for end, side in ((self.low, 1), (self.high, -1)):
                if math.isfinite(end):
                    u = u + side * xp.log(xp.where(value == end, 1, side * (value - end)))
        for end, side in ((self.low, -1), (self.high, 1)):
            u = xp.where(value == end, side * EDGE, u) if math.isfinite(end) else u
        return u if xp is jnp else u[()]

    def slope(self, u: Any) -> Any:
        """d natural / du."""
        with np.errstate(over="ignore", invalid="ignore"):
            return array_module(u).exp(self.log_slope(u))

    def log_slope(self, u: Any) -> Any:
        xp = array_module(u)
        if self.bounded:
            return math.log(self.high - self.low) - xp.logaddexp(0, u) - xp.logaddexp(0, -u)
        return xp.zeros_like(u) if self == real else u if self.high == np.inf else -u

    def moved(self, u: Any, step: Any) -> Any:
        """`u` after the parameter moves by `step` times its slope; not finite if that leaves the range."""
        if self.bounded:
            return u + jnp.log1p(_logistic(-u) * step) - jnp.log1p(-_logistic(u) * step)
        if self == real:
            return u + step
        return u + jnp.log1p(step) if self.high == np.inf else u - jnp.log1p(-step)

    def towards(self, upwards: bool) -> str:
        """In words, a move to one end."""
        end = self.high if upwards else self.low
        return f"goes to {end:g}" if np.isfinite(end) else f"{'grows' if upwards else 'falls'} without limit"

    def checked(self, name: str, value: Any, ends: Any = lambda: ()) -> np.ndarray:
        """`value` as float64, or a ValueError that names the parameter. `ends()` gives those that it may lie at."""
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a number, got {value!r}.") from None
        inside = (array > self.low) & (array < self.high)
        if not inside.all() and not (inside | np.isin(array, ends())).all():
            raise ValueError(f"{name} must lie in ({self.low:g}, {self.high:g}), got {value!r}.")
        return array

    def __repr__(self) -> str:
        return self.name


def _logistic(u: Any) -> Any:
    return jax.nn.sigmoid(u) if isinstance(u, jax.Array) else 1 / (1 + np.exp(-u))


positive = Constraint("positive", 0.0, np.inf)
real = Constraint("real", -np.inf, np.inf)
unit_interval = Constraint("unit_interval", 0.0, 1.0)
threshold = Constraint("threshold", 0.0, np.inf)
"""A time before which no unit fails. A fit keeps it between 0 and the first failure."""


def between(low: float, high: float) -> Constraint:
    """The range of a parameter that lies between two numbers, either of which may be infinite."""
    if not all(isinstance(x, Real) and not isinstance(x, bool) for x in (low, high)) or not low < high:
        raise ValueError(f"between needs two numbers, the first below the second, got {low!r} and {high!r}.")
    usual = {(c.low, c.high): c for c in (positive, real, unit_interval)}
    return usual.get((low, high)) or Constraint(f"between({low:.15g}, {high:.15g})", float(low), float(high))
