"""The solver's coordinates, theta."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array


class Chart(ABC):
    """A smooth map between `u` and theta, which is centred on the data and in which a change of one is large.

    So the same tolerances serve data in any unit.
    """

    ends: Mapping[int, int] = {}
    """As `Model.ends`, by place in theta. Such a parameter cannot cross the data."""
    reads_terms = False
    """Whether `to_u` takes a pass over the data."""

    @abstractmethod
    def to_u(self, theta: Array) -> Array: ...

    @abstractmethod
    def to_theta(self, u: Array) -> Array: ...

    def log_volume(self, theta: Array) -> Array:
        """log |du/dtheta|, up to a constant."""
        return jnp.zeros((), theta.dtype)

    def has_bound(self, side: int) -> Array:
        """Whether these data do bound the end on that side."""
        return jnp.array(True)

    @property
    def degenerate(self) -> Array | None:
        """Whether these data cannot place the chart, so that a posterior is simpler in `u`. None if all data can."""
        return None

    @property
    def open_ways(self) -> tuple[np.ndarray, Array] | None:
        """If known: the only directions in which a likelihood with a peak may stay level, and whether it falls fast."""
        return None

    def far_points(self, theta: Array, levels: tuple[float, ...], reach: float) -> Array:
        """Any cheap ways, besides straight lines, for `u` to get `reach` away from this peak."""
        return jnp.zeros((0, len(theta)), theta.dtype)
