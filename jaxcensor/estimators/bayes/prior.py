"""The prior of all of a model's free parameters, as a density of `u`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.losses import shortest
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.constraints import Constraint
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.recording import Recording
from jaxcensor.numerics.special import arrays as el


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
    """For Jeffreys's prior, the design's expectation; or an empty tuple until the design is known."""
    densities: tuple[tuple[str, Recording], ...] = field(default=(), metadata={"static": True})
    """The log densities of the terms whose class the user wrote."""

    def log_density(self, likelihood: Likelihood, u: Array) -> Array:
        """The log density of `u`, up to a constant."""
        density, admitted = self._unrestricted(likelihood, u), likelihood.model.admits(u)
        return density if admitted is None else jnp.where(admitted, density, -np.inf)

    def _unrestricted(self, likelihood: Likelihood, u: Array) -> Array:
        model = likelihood.model
        if self.jeffreys is not None:
            return model.log_jeffreys(self.jeffreys, u)
        if self.joint is not None:
            return jnp.asarray(self.joint(model.natural(u)), u.dtype) + log_jacobian(model, u)
        total = jnp.zeros((), u.dtype)
        for i, (name, constraint) in enumerate(model.free.items()):
            if density := dict(self.densities).get(name):
                total += density(constraint.natural(u[i])) + constraint.log_slope(u[i])
            elif name in self.terms:
                total += _log_term(self.terms[name], constraint, u[i])
            else:
                total += likelihood.log_default_prior(name, u)
            if name in self.lows:
                total = jnp.where(u[i] < self.lows[name], -np.inf, total)
            if name in self.highs:
                total = jnp.where(u[i] > self.highs[name], -np.inf, total)
        return total


def log_jacobian(model: Model, u: Array) -> Array:
    """log |d natural / du|."""
    return jnp.asarray(sum(c.log_slope(u[i]) for i, c in enumerate(model.free.values())), u.dtype)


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
