"""The solver's coordinates, theta, and where it starts.

Theta is unconstrained and centred on the data, so nanoseconds and millennia take the same path.
"""

from __future__ import annotations

import math
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.family import LocationScale
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood.overview import typical
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.solve.linalg import positive_inverse, times

# The mean and standard deviation of log H(T), which is the same for every family.
_MEAN, _SD = -0.5772156649015329, math.pi / math.sqrt(6)


class Chart(Protocol):
    def to_u(self, theta: Array) -> Array: ...

    def to_theta(self, u: Array) -> Array: ...

    def starts(self) -> list[Array]:
        """Values of theta to try, best first."""

    def near(self, start: Array, x: Array) -> Array:
        """Theta, from local coordinates `x` in which the log-likelihood is closest to a quadratic."""


def chart_of(problem: Problem) -> Chart:
    """The coordinates that suit the model."""
    model = problem.model
    if model.standardised and model.family.location_scale:
        return _Standardised(problem, model.family.location_scale)
    return _Centred(problem)


def _safe_spread(problem: Problem) -> Array:
    """The spread, widened until the last row's cumulative hazard is no more than the sample can hold."""
    seen = problem.overview
    return jnp.maximum(seen.spread, _SD * (seen.last - seen.centre) / (2 + jnp.log1p(seen.units)))


def _log_share_failed(problem: Problem) -> Array:
    seen = problem.overview
    return jnp.log(jnp.where(seen.failures > 0, seen.failures / seen.units, 0.5))


class _Standardised:
    """For log T = location + scale * Z: theta is (-log scale, the value of Z at the data's centre)."""

    def __init__(self, problem: Problem, form: LocationScale) -> None:
        self.problem, self.form, self.centre = problem, form, problem.overview.centre

    def to_u(self, theta: Array) -> Array:
        return jnp.stack(self.form.to_parameters(self.centre - theta[1] * jnp.exp(-theta[0]), -theta[0]))

    def to_theta(self, u: Array) -> Array:
        location, log_scale = self.form.from_parameters(*u)
        return jnp.stack([-log_scale, (self.centre - location) * jnp.exp(-log_scale)])

    def starts(self) -> list[Array]:
        level = self.form.mean + _log_share_failed(self.problem) * min(1, self.form.sd / _SD)
        return [jnp.stack([jnp.log(self.form.sd / _safe_spread(self.problem)), level])]

    def near(self, start: Array, x: Array) -> Array:
        """Linear in the root of 1/scale, where Newton's method takes a step fewer than in its logarithm."""
        return start + jnp.stack([2 * jnp.log1p(x[0] / 2), x[1]])


class _Centred:
    """For any model: the family's parameters for times in units of the data's centre, then whitened coefficients."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.centre = problem, problem.model, problem.overview.centre
        self.regression = problem.model.regression
        self.accelerated = self.regression is not None and self.regression.kind == "aft"

    def to_u(self, theta: Array) -> Array:
        own = self._stretch(theta[: self.model.own], self.centre)
        if self.regression is None:
            return own
        whitened = theta[self.model.own :] + self.regression.ones * self._intercept(own)
        return jnp.concatenate([own, self.regression.inverse @ whitened])

    def to_theta(self, u: Array) -> Array:
        own = u[: self.model.own]
        theta = self._stretch(own, -self.centre)
        if self.regression is None:
            return theta
        whitened = self.regression.factor @ u[self.model.own :]
        return jnp.concatenate([theta, whitened - self.regression.ones * self._intercept(own)])

    def starts(self) -> list[Array]:
        own, spread = self.model.own, _safe_spread(self.problem)
        if self.regression is None:
            return [self._match(spread), jnp.zeros(own, spread.dtype)]
        slopes = jnp.zeros_like(self.regression.ones)
        if self.accelerated:
            slopes, spread = self._least_squares()
        matched = self._match(spread)
        return [
            jnp.concatenate([matched[:own], slopes + self.regression.ones * matched[own]]),
            jnp.concatenate([jnp.zeros(own, spread.dtype), slopes]),
        ]

    def near(self, start: Array, x: Array) -> Array:
        return start + x

    def _stretch(self, own: Array, log_factor: Array) -> Array:
        family = self.model.family
        if self.accelerated or not self.model.own:
            return own
        moved = symmetry(family).stretch(self.model.complete(list(own), own.dtype), log_factor)
        return jnp.stack([moved[family.names.index(name)] for name in list(self.model.free)[: self.model.own]])

    def _intercept(self, own: Array) -> Array:
        """The linear predictor that brings the baseline to the data."""
        if self.accelerated:
            return self.centre
        return -self.model.family.log_cumhaz(self.centre, self.model.complete(list(own), own.dtype))

    def _least_squares(self) -> tuple[Array, Array]:
        assert self.regression is not None
        rows, basis = self.problem.rows, self.regression.basis
        weight = jnp.where(rows.left & rows.right, 0, 1.0 if self.problem.weight is None else self.problem.weight)
        weight = weight.astype(basis.dtype) / weight.sum()
        y = typical(rows) - self.regression.offset - basis @ self.regression.ones * self.centre
        slopes = (weight * y) @ basis
        residual = jnp.where(weight > 0, y - basis @ slopes, 0)
        spread = jnp.maximum(
            jnp.sqrt(weight @ residual**2),
            _SD * residual.max() / (2 + jnp.log1p(self.problem.overview.units)),
        )
        return slopes, jnp.maximum(spread, 1e-3 * self.problem.overview.spread)

    def _match(self, spread: Array) -> Array:
        """Bend the family towards the Weibull curve with the data's log moments, by Levenberg-Marquardt.

        A slight pull towards theta = 0 keeps a family that has the Weibull as a limit away from that limit.
        """
        own, dtype = self.model.own, spread.dtype
        scores = np.linspace(-1.5, 1.5, 5).astype(dtype)
        target = _MEAN + _SD * scores + _log_share_failed(self.problem)
        pull, size = 0.003, own + (self.regression is not None)

        def residuals(x: Array) -> Array:
            u, predictor = self._stretch(x[:own], self.centre), None
            if self.regression is not None:
                predictor = jnp.where(self.regression.ones.any() | self.accelerated, self._intercept(u) + x[own], 0)
            curve = self.model.curve_at(list(u), predictor, dtype)
            return jax.vmap(curve.log_cumhaz)(self.centre + spread * scores) - target

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, move, cost, radius, steps = state
            trial = x + move * jnp.minimum(1, radius / abs(move).max())
            jacobian, r = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(trial)
            gram = (jacobian[:, :, None] * jacobian[:, None, :]).sum(0) + pull * jnp.eye(size, dtype=dtype)
            new_move = -times(positive_inverse(gram)[0], (jacobian * r[:, None]).sum(0) + pull * trial)
            new_cost = (r * r).sum() + pull * (trial * trial).sum()
            better = (new_cost < cost) & jnp.isfinite(new_move).all()
            shorter = jnp.minimum(radius, abs(move).max()) / 3
            new, old = (trial, new_move, new_cost, 2 * radius), (x, move, cost, shorter)
            return *(jnp.where(better, a, b) for a, b in zip(new, old, strict=True)), steps + 1

        def unfinished(state: tuple[Array, ...]) -> Array:
            _, move, _, radius, steps = state
            return (steps == 0) | ((jnp.minimum(radius, abs(move).max()) > 0.2 * jnp.minimum(spread, 1)) & (steps < 40))

        zero = jnp.zeros(size, dtype)
        first: tuple[Array, ...] = (zero, zero, jnp.full((), np.inf, dtype), jnp.full((), 0.75, dtype), jnp.int32(0))
        x, move, _, radius, _ = lax.while_loop(unfinished, step, first)
        return jnp.where(abs(move).max() <= jnp.minimum(radius, 0.2), x + move, x)
