"""What a study estimates: parameters, points of the curve, or a user's functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.quantities import QUANTITIES, Quantity, incidence_of


@dataclass(frozen=True)
class Estimand:
    """At most one of `parameter`, `quantity` and `function` is set."""

    name: str
    parameter: str | None = None
    quantity: str | None = None
    at: float = 0.0
    function: Callable[[dict[str, Array]], Any] | None = None
    simulated: str | None = None
    """"new_unit", a lifetime to predict, whose `quantity` is the median; or a test, for its p-value."""
    given: float | None = None
    up_to: float | None = None
    mode: int | None = None
    """Of a cumulative incidence, from 0."""
    covariates: tuple[tuple[tuple[str, Any], ...], ...] = ()
    """The unit's, by name; for stress and strength, those of two."""
    x: tuple[tuple[float, ...], ...] = ()
    """The same, as the columns of one model."""

    @property
    def asked(self) -> tuple[Quantity, Any]:
        assert self.quantity is not None
        quantity = QUANTITIES[self.quantity] if self.mode is None else incidence_of(self.mode, str(self.mode + 1))
        return quantity.asked(self.at, self.given, self.up_to)

    def link(self, model: Model, u: Array) -> Array:
        """The estimand on a scale without bounds, where intervals are built."""
        if self.parameter is not None:
            return u[list(model.free).index(self.parameter)]
        if self.quantity is not None:
            quantity, at = self.asked
            x = jnp.array(self.x if len(self.x) > 1 else self.x[0], u.dtype) if self.x else None
            return quantity.link(model.curve(u, x), jnp.asarray(at, u.dtype))
        if self.function is None:
            return jnp.full((), 0.5, u.dtype)
        return jnp.asarray(self.function(model.finite(u)), u.dtype)

    def natural(self, model: Model, x: Any) -> Any:
        """Back from that scale."""
        if self.parameter is not None:
            return model.free[self.parameter].natural(x)
        if self.quantity is None:
            return x
        quantity, at = self.asked
        return quantity.natural(x, at.astype(x.dtype))


def links(estimands: Sequence[Estimand], model: Model, u: Array) -> Array:
    """Every estimand on its own unbounded scale."""
    return jnp.stack([estimand.link(model, u) for estimand in estimands])


def naturals(estimands: Sequence[Estimand], model: Model, x: Array) -> Array:
    """Back from `links`."""
    return jnp.stack([estimand.natural(model, x[i]) for i, estimand in enumerate(estimands)])


def values(u: Array, model: Model, *, estimands: Sequence[Estimand]) -> Array:
    """Every estimand at `u`."""
    return naturals(estimands, model, links(estimands, model, u))


def gradients(u: Array, model: Model, *, estimands: Sequence[Estimand]) -> Array:
    """Their derivatives, as (estimands, parameters)."""
    return jax.jacfwd(lambda u: values(u, model, estimands=estimands))(u)
