"""The log-likelihood of one data set under one model: all that an estimator is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.chart import Chart
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.status import Status


class Likelihood(ABC):
    """`Model.bind` makes it, inside a kernel. Methods take `u`, or the chart's theta."""

    model: Model
    execution: Execution

    @property
    @abstractmethod
    def chart(self) -> Chart: ...

    @property
    @abstractmethod
    def size(self) -> Array:
        """The order of magnitude of the information in theta, such as the number of failures."""

    @property
    @abstractmethod
    def n(self) -> int:
        """How many terms it has."""

    @property
    @abstractmethod
    def weight(self) -> Array | None:
        """Each term's count. None if all are 1."""

    @abstractmethod
    def loglik(self, u: Array) -> Array: ...

    @abstractmethod
    def terms(self, u: Array) -> Array:
        """Each independent unit's log-likelihood, up to a constant and without its count."""

    @abstractmethod
    def derivatives(self, x: Array, to_u: Callable[[Array], Array] = lambda x: x, order: int = 2) -> list[Array]:
        """[value, gradient, Hessian, ...] at `to_u(x)`, in `x`, up to `order` 3."""

    @abstractmethod
    def start(self, anchor: Any = None, wanted: Array | bool = True) -> Array:
        """The theta at which a climb begins, for one of `Guide.anchors`. Unless `wanted`, any will do."""

    def in_theta(self, theta: Array, order: int = 2) -> list[Array]:
        """The derivatives in the chart's coordinates."""
        return self.derivatives(theta, self.chart.to_u, order)

    def log_default_prior(self, name: str, u: Array) -> Array | float:
        """One parameter's, as a density of `u`: uniform on a bounded range, and else flat in `u`."""
        constraint = self.model.free[name]
        return constraint.log_slope(u[list(self.model.free).index(name)]) if constraint.bounded else 0.0

    @property
    def tolerance(self) -> Array | None:
        """The step in theta that ends a climb, where rounding may rule out the solver's own."""
        return None

    def at_corner(self, u: Array, edges: Array) -> Array | bool:
        """Whether an estimate whose `edges` have no variance lies where derivatives say nothing of the way on."""
        return False

    @property
    def hopeless(self) -> Array:
        """Whether the pattern of the data alone proves that there is no finite, unique maximum."""
        return jnp.array(False)

    def diagnosis(self, status: Array, failed: Array, at_edge: Array | bool) -> Array:
        """A climb's status, with a failure put down to the data where they explain it."""
        return status

    @property
    def without_profile(self) -> Status:
        """Why there is no profile from an estimate with an open parameter, in a model that has no attainable end."""
        return Status.PROFILE_FAILED

    def off_joint_edges(self, theta: Array, inside: float) -> Array:
        """The nearest point that is no further out than `inside`: see `Model.has_joint_edges`."""
        return theta

    def in_float32(self) -> Likelihood:
        """For the solver alone. A likelihood that would lose its digits gives itself."""
        return self

    def approach(self, theta: Array, active: Array) -> Array:
        """A start nearer to the maximum, where there is a cheaper way to one than the solver's steps."""
        return theta

    @property
    def dtype(self) -> np.dtype:
        return self.size.dtype
