"""What is estimated besides the parameters themselves. Fits, posteriors and studies all take this one form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.constraints import array_module
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.recording import Recording


class Estimand(ABC):
    """Some numbers that are functions of `u`. A pytree.

    Each has a link: a monotone map to a scale without bounds, on which its intervals are built.
    """

    apart: ClassVar[bool] = False
    """Whether they may be so many or so costly that a posterior should take one at a time."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def links(self, model: Model, u: Array) -> Array:
        """All of them, on that scale."""

    def link(self, model: Model, u: Array, i: Array) -> Array:
        """One of them."""
        return self.links(model, u)[i]

    def naturals(self, model: Model, x: Any) -> Any:
        """Back from that scale, on the last axis of a NumPy or a JAX array."""
        return x

    def values(self, model: Model, u: Array) -> Array:
        """At a posterior's draw, where a parameter may overflow."""
        return self.naturals(model, self.links(model, u))

    def reported(self, model: Model, u: Array, cov: Array | None = None) -> Array:
        """At an estimate."""
        return self.naturals(model, self.links(model, u))

    def value(self, model: Model, u: Array, i: Array) -> Array:
        """One of the `values`."""
        return self.values(model, u)[i]

    @property
    def falling(self) -> Any:
        """Whether `naturals` is decreasing: for all, or for each."""
        return False

    @property
    def in_logs(self) -> Any:
        """Whether each is worked out from `u` itself, and so is right where a parameter overflows."""
        return False

    def parts(self, most: int) -> list[Estimand]:
        """The same, in pieces of up to so many where it can be cut."""
        return [self]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Parameters(Estimand):
    """Free parameters, whose link is `u`."""

    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def places(self, model: Model) -> np.ndarray:
        return np.array([list(model.free).index(name) for name in self.names])

    def links(self, model: Model, u: Array) -> Array:
        return jnp.stack([u[i] for i in self.places(model).tolist()])

    def link(self, model: Model, u: Array, i: Array) -> Array:
        return jnp.where(jnp.arange(len(self)) == i, self.links(model, u), 0).sum()

    def naturals(self, model: Model, x: Any) -> Any:
        return array_module(x).stack([model.free[name].natural(x[..., i]) for i, name in enumerate(self.names)], -1)

    def values(self, model: Model, u: Array) -> Array:
        values = model.finite(u)
        return jnp.stack([values[name] for name in self.names])

    def reported(self, model: Model, u: Array, cov: Array | None = None) -> Array:
        return super().reported(model, model.shown(u, cov))

    def parts(self, most: int) -> list[Estimand]:
        return [Parameters(self.names[i : i + most]) for i in range(0, len(self), most)]


@jax.tree_util.register_static
@dataclass(frozen=True)
class UserEstimand(Estimand):
    """Every number that a user's function of the parameters returns."""

    recording: Recording

    def __len__(self) -> int:
        return sum(x.size for x in jax.tree.leaves(self.recording.traced.shapes))

    def links(self, model: Model, u: Array) -> Array:
        results = jax.tree.leaves(self.recording(model.finite(u)))
        return jnp.concatenate([jnp.ravel(x).astype(u.dtype) for x in results])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Unlinked(Estimand):
    """An estimand whose intervals are built on its own scale."""

    inner: Estimand

    def __len__(self) -> int:
        return len(self.inner)

    def links(self, model: Model, u: Array) -> Array:
        return self.inner.naturals(model, self.inner.links(model, u))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Several(Estimand):
    """One estimand's numbers after another's."""

    members: tuple[Estimand, ...]

    def __len__(self) -> int:
        return sum(map(len, self.members))

    def links(self, model: Model, u: Array) -> Array:
        return jnp.concatenate([each.links(model, u) for each in self.members])

    def naturals(self, model: Model, x: Any) -> Any:
        ends = np.cumsum([0, *map(len, self.members)]).tolist()
        found = [each.naturals(model, x[..., a:b]) for each, a, b in zip(self.members, ends, ends[1:], strict=False)]
        return array_module(x).concatenate(found, -1)

    def values(self, model: Model, u: Array) -> Array:
        return jnp.concatenate([each.values(model, u) for each in self.members])

    def reported(self, model: Model, u: Array, cov: Array | None = None) -> Array:
        return jnp.concatenate([each.reported(model, u, cov) for each in self.members])

    @property
    def falling(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(each.falling, len(each)) for each in self.members])

    @property
    def in_logs(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(each.in_logs, len(each)) for each in self.members])


def values_at(u: Array, model: Model, estimand: Estimand) -> Array:
    """As a kernel."""
    return estimand.reported(model, u)


def gradients_at(u: Array, model: Model, estimand: Estimand) -> Array:
    """Their derivatives, as (estimands, parameters)."""
    return jax.jacfwd(values_at)(u, model, estimand)
