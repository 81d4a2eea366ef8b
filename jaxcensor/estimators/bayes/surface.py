"""The log posterior of one sample, in coordinates `x` that are unbounded, of order one and close to normal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import first_fault
from jaxcensor.families.constraints import real
from jaxcensor.likelihood.problem import Hints, Problem
from jaxcensor.likelihood.starts import start_at
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.calculus.lanes import in_blocks, in_turn
from jaxcensor.numerics.solve.linalg import cholesky, diagonal, positive_inverse
from jaxcensor.numerics.solve.newton import Solution, maximise, maximise_from_any
from jaxcensor.numerics.special import arrays as el
from jaxcensor.status import Status

# Rows times points in one vectorised evaluation of the likelihood.
_CELLS, _LANES = 1 << 18, 64
# In standard deviations: a mode this far from another is beyond what a method that begins there will find.
_APART = 5.0


class Peak(NamedTuple):
    """A normal approximation in `x`."""

    x: Array
    value: Array
    cov: Array
    status: Array
    other_mass: Any = -np.inf
    """The log of the mass at another mode that was found, relative to this one's."""


class Surface:
    """`x` is the solver's chart, bent into the prior's support. With `at_mle` it is the chart as it stands."""

    def __init__(self, problem: Problem, prior: Prior, at_mle: bool = False) -> None:
        self.problem, self.prior, self.model = problem, prior, problem.model
        self.chart, self.size = problem.chart, len(problem.model.free)
        self.bounded = not at_mle and bool(prior.lows or prior.highs)
        # Where the data cannot place both location and spread the prior does, and it is simplest in `u`.
        self.plain = problem.overview.pattern != Status.OK if self.model.standardised and not at_mle else None
        self.origin = jnp.zeros(self.size, problem.constant.dtype)
        slopes = jax.jacfwd(self.chart.to_u)(self.origin)
        self.units = jnp.where(np.array([c == real for c in self.model.free.values()]), abs(slopes).max(1), 1)
        """A large change in each element of `u`."""

    def to_u(self, x: Array) -> Array:
        return self._confined(self._unbent(x))[0]

    def log_prior(self, u: Array) -> Array:
        return self.prior.log_density(self.model, u, self.problem.overview.centre)

    def log_volume(self, x: Array) -> Array:
        """log |du/dx|, up to a constant."""
        volume = self._confined(self._unbent(x))[1]
        if self.plain is None:
            return volume + self.chart.log_volume(x)
        return volume + jnp.where(self.plain, 0, self.chart.log_volume(jnp.where(self.plain, 0, x)))

    def log_density_of_u(self, u: Array) -> Array:
        """Where a formula overflows to NaN, the density is taken as 0."""
        value = self.problem.loglik(u) + self.log_prior(u)
        return jnp.where(value < np.inf, value, -np.inf)

    def at(self, x: Array) -> tuple[Array, Array]:
        """`u` and the log density of `x`, for many points."""
        u, volume = jax.vmap(self.to_u)(x), jax.vmap(self.log_volume)(x)
        return u, self.many(u) + jnp.where(jnp.isfinite(volume), volume, -np.inf)

    def many(self, u: Array) -> Array:
        """`log_density_of_u` of many points, which fill the vector lanes."""
        return in_blocks(self.log_density_of_u, u, max(1, min(_LANES, _CELLS // len(self.problem.rows.low))))

    def derivatives(self, x: Array, tilt: Callable[[Array], Any] = lambda u: 0.0) -> list[Array]:
        """Value, gradient and Hessian of the log density of `x`, plus `tilt(u)`."""

        def rest(x: Array) -> Array:
            u = self.to_u(x)
            return self.log_prior(u) + self.log_volume(x) + tilt(u)

        straight = not self.bounded and self.plain is None
        likelihood = self.problem.in_theta(x) if straight else self.problem.derivatives(x, self.to_u)
        return [a + b for a, b in zip(likelihood, jets.expand(rest, x, 2), strict=True)]

    def peak(self) -> Peak:
        """The mode. Under a prior that may be improper, a climb without end shows an improper posterior."""
        usual, size = start_at(self.chart), self.problem.overview.size
        starts = [jnp.where(self.plain, self.origin, usual)] if self.plain is not None else [usual, self.origin + 0.05]
        other_mass: Any
        if (hints := self.problem.hints) is None:
            found, other_mass = maximise_from_any(self.derivatives, jnp.stack(starts), size=size), -np.inf
        else:
            found, other_mass = self._best_mode(hints, starts)
        runaway = (found.status == Status.BOUNDARY) | (found.status == Status.UNBOUNDED)
        status = first_fault(
            (runaway & ~self.prior.proper, Status.IMPROPER), (found.status != Status.OK, Status.NO_MODE)
        )
        return Peak(found.x, found.value, found.cov, status, other_mass)

    def _best_mode(self, hints: Hints, starts: list[Array]) -> tuple[Solution, Array]:
        """The mode that holds the most mass, and the log of what the next holds beside it."""
        given = jax.vmap(self.chart.to_theta)(jnp.where(jnp.isnan(hints.u), self.chart.to_u(starts[0]), hints.u))
        wanted = jnp.concatenate([~jnp.isnan(hints.u).all(1), jnp.ones(len(starts), bool)])
        modes = in_turn(
            lambda task: maximise(self.derivatives, task[0], self.problem.overview.size, active=task[1]),
            (jnp.concatenate([given, jnp.stack(starts)]), wanted),
        )
        ok = modes.status == Status.OK
        mass = jnp.where(ok, modes.value + jax.vmap(log_width)(modes.cov), -np.inf)
        best = jnp.where(ok.any(), jnp.where(hints.honoured & ok[0], 0, mass.argmax()), len(given))
        found = jax.tree.map(lambda x: x[best], modes)
        steps = modes.x - found.x
        apart = ((steps @ positive_inverse(found.cov)[0]) * steps).sum(1) > _APART**2
        return found, jnp.where(apart & ok, mass - mass[best], -np.inf).max()

    def _unbent(self, x: Array) -> Array:
        if self.plain is None:
            return self.chart.to_u(x)
        return jnp.where(self.plain, self.chart.to_u(self.origin) + x, self.chart.to_u(jnp.where(self.plain, 0, x)))

    def _confined(self, z: Array) -> tuple[Array, Array]:
        """A smooth clip to the prior's support, the identity well inside it; and its log Jacobian."""
        volume = jnp.zeros((), z.dtype)
        if not self.bounded:
            return z, volume
        parts = []
        for i, name in enumerate(self.model.free):
            low, high = self.prior.lows.get(name, -np.inf), self.prior.highs.get(name, np.inf)
            soft, value = jnp.minimum(self.units[i], high - low) / 4, z[i]
            if name in self.prior.lows:
                value += soft * el.softplus((low - z[i]) / soft)
                volume -= el.softplus((low - z[i]) / soft)
            if name in self.prior.highs:
                value -= soft * el.softplus((z[i] - high) / soft)
                volume -= el.softplus((z[i] - high) / soft)
            parts.append(jnp.clip(value, low, high))
        return jnp.stack(parts), volume


def log_width(cov: Array) -> Array:
    """Half the log determinant."""
    return jnp.log(diagonal(cholesky(cov))).sum()


def moments(x: Array, weight: Array) -> tuple[Array, Array]:
    """The mean and covariance of points with normalised weights."""
    mean = weight @ x
    return mean, ((x - mean).T * weight) @ (x - mean)
