"""The prior of all of a model's free parameters, as a density of `u`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes.losses import shortest
from jaxcensor.estimators.expected import log_jeffreys
from jaxcensor.families.blends import Blend
from jaxcensor.families.constraints import Constraint, real
from jaxcensor.families.reading import unknowns
from jaxcensor.families.splines import Spline
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood import labels
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.regression import lifts
from jaxcensor.numerics.graph import formula
from jaxcensor.numerics.recording import Recording
from jaxcensor.numerics.special import arrays as el

# Of the default prior on a shape's logarithm: 95% of it lies between 1/360 and 360.
VAGUE_SD = 3.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A pytree. Build it with `prior_for`. A free parameter without a term has the default prior."""

    terms: dict[str, Any]
    lows: dict[str, Any]
    """In `u`, for the parameters whose prior ends inside their range; likewise `highs`."""
    highs: dict[str, Any]
    proper: Any
    """Whether the prior is known to integrate to one."""
    joint: Recording | None = field(default=None, metadata={"static": True})
    jeffreys: Any = None
    """For Jeffreys's prior, the design's `Expectation`; or an empty tuple until the design is known."""
    densities: tuple[tuple[str, Recording], ...] = field(default=(), metadata={"static": True})
    """The log densities of the terms whose class the user wrote."""

    def log_density(self, model: Model, u: Array, centre: Array) -> Array:
        """The log density of `u`, up to a constant. `centre` is the data's typical log time."""
        density = self._unrestricted(model, u, centre)
        if labels.twins(model):
            return jnp.where(labels.is_in_order(model, u), density, -np.inf)
        return density if model.axes is None else jnp.where(_falls(model, u), density, -np.inf)

    def _unrestricted(self, model: Model, u: Array, centre: Array) -> Array:
        if self.jeffreys is not None:
            return log_jeffreys(u, model, self.jeffreys)
        if self.joint is not None:
            return jnp.asarray(self.joint(model.natural(u)), u.dtype) + log_jacobian(model, u)
        total = jnp.zeros((), u.dtype)
        for i, (name, constraint) in enumerate(model.free.items()):
            if density := dict(self.densities).get(name):
                total += density(constraint.natural(u[i])) + constraint.log_slope(u[i])
            elif name in self.terms:
                total += _log_term(self.terms[name], constraint, u[i])
            else:
                total += _log_default(model, name, u, centre)
            if name in self.lows:
                total = jnp.where(u[i] < self.lows[name], -np.inf, total)
            if name in self.highs:
                total = jnp.where(u[i] > self.highs[name], -np.inf, total)
        return total


def _falls(model: Model, u: Array) -> Array:
    """Whether a spline's survival curve falls at all times; with covariates on it, at their means."""
    assert isinstance(model.family, Spline)
    values = dict(zip(unknowns(len(model.family.names)), _typical(model, lax.stop_gradient(u)), strict=True))
    return jnp.stack(formula.apply([slope for _, slope in model.family.slopes_between], values)).min() > 0


def _typical(model: Model, u: Array) -> list[Array]:
    """All the family's unconstrained parameters, at the mean covariates."""
    own = u[: model.own] + lifts(model, u[model.own :]) if model.ancillary else u
    return model.complete([own[i] for i in range(model.own)], u.dtype)


def log_jacobian(model: Model, u: Array) -> Array:
    """log |d natural / du|."""
    return jnp.asarray(sum(c.log_slope(u[i]) for i, c in enumerate(model.free.values())), u.dtype)


def default_kind(model: Model, name: str) -> str:
    """Flat where the time unit shifts or scales `u`. Elsewhere proper, since many families have a limit in a shape."""
    constraint = model.free[name]
    if name not in model.family.names:
        return "slope" if model.axes is None and name.partition(":")[0] in model.ancillary else "flat"
    if constraint.bounded or name == model.family.graphs.support[0]:
        return "uniform"
    found, index = symmetry(model.family), model.family.names.index(name)
    free = found.velocity is None or index == found.time_parameter or (found.moves(index) and constraint == real)
    # The data can do without a component, which only a proper prior then keeps in place.
    if free and not isinstance(model.family, Blend):
        return "flat"
    return "centred" if found.moves(index) and not model.accelerated else "normal"


def _log_default(model: Model, name: str, u: Array, centre: Array) -> Array | float:
    kind, place = default_kind(model, name), list(model.free).index(name)
    if kind == "flat":
        return 0.0
    if kind == "slope":
        assert model.regression is not None
        value = u[place] * jnp.sqrt((model.regression.factor[:, place - model.own] ** 2).sum())
        return -0.5 * (value / VAGUE_SD) ** 2
    own = _typical(model, u)
    own = symmetry(model.family).stretch(own, -centre) if kind == "centred" else own
    value = own[model.family.names.index(name)]
    if kind == "uniform":
        return model.free[name].log_slope(value)
    return -0.5 * (value / VAGUE_SD) ** 2


def _log_term(term: Any, constraint: Constraint, u: Array) -> Array:
    if not isinstance(term, GammaPrior):
        return term.log_prob(constraint.natural(u)) + constraint.log_slope(u)
    if constraint.logarithmic:
        # An overflow of x must not meet b = 0.
        return term.a * u - term.b * jnp.exp(jnp.where(term.b > 0, u, 0))
    log_value = math.log(constraint.high) - el.softplus(-u) if constraint.low == 0 else jnp.log(constraint.natural(u))
    return (term.a - 1) * log_value - term.b * constraint.natural(u) + constraint.log_slope(u)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class GammaPrior:
    """Build it with `gamma_prior`. A pytree, so that new hyperparameters do not recompile."""

    a: Any
    b: Any

    def __str__(self) -> str:
        return f"gamma({shortest(self.a)}, {shortest(self.b)})"

    def __repr__(self) -> str:
        return f"gamma_prior({shortest(self.a)}, {shortest(self.b)})"
