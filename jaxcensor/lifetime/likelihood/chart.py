"""The solver's coordinates for lifetimes.

Theta is unconstrained and centred on the data, so nanoseconds and millennia take the same path.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.likelihood.overview import Overview
from jaxcensor.lifetime.likelihood.regression import lifts
from jaxcensor.lifetime.likelihood.rows import Rows
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.chart import Chart
from jaxcensor.numerics.solve.linalg import times
from jaxcensor.numerics.special import arrays
from jaxcensor.status import Status


def chart_of(model: Structure, seen: Overview, rows: Rows) -> DataChart:
    """The coordinates that suit the model."""
    kind = Standardised if model.standardised else DataChart if model.axes is None else Turned
    return kind(model, seen, rows)


class DataChart(Chart):
    """The family's parameters for times in the data's own unit, then whitened coefficients.

    A parameter that is an end of the support is taken relative to the data's end, which it then cannot cross.
    """

    def __init__(self, model: Structure, seen: Overview, rows: Rows) -> None:
        self.model, self.seen, self.rows, self.regression = model, seen, rows, model.regression
        self.accelerated = model.accelerated
        own = list(model.free)[: model.own]
        self.ends = {own.index(e): side for side, e in enumerate(model.family.graphs.support) if e in own}
        """The side of the support that each such parameter is, by its place in theta."""
        self.reads_terms = bool(self.ends) and model.regression is not None
        self.bounds = [jnp.where(jnp.isfinite(x), x, seen.centre) for x in (seen.first, seen.last)]
        self.unit = jnp.zeros_like(seen.centre)
        """The logarithm of the time unit. From a bound, the distance to the nearest row is exact."""
        if symmetry(model.family).velocity is not None and not self.accelerated:
            self.unit = self.bounds[min(self.ends.values())] if self.ends else seen.centre

    def to_u(self, theta: Array) -> Array:
        own, slopes = theta[: self.model.own], theta[self.model.own :]
        for i, side in self.ends.items():
            sign = 2 * side - 1
            own = jnp.where(
                np.arange(len(own)) == i, self._bound(side, slopes) + sign * arrays.softplus(sign * own[i]), own
            )
        own = self._outwards(own)
        if self.regression is None:
            return own
        slopes = self.regression.inverse @ (slopes * self._slope_units + self.regression.ones * self.intercept(own))
        return jnp.concatenate([own - lifts(self.model, slopes), slopes])

    def to_theta(self, u: Array) -> Array:
        own, slopes = u[: self.model.own], u[self.model.own :]
        if self.regression is not None:
            own = own + lifts(self.model, slopes)
            slopes = (self.regression.factor @ slopes - self.regression.ones * self.intercept(own)) / self._slope_units
        own = self._inwards(own)
        for i, side in self.ends.items():
            sign = 2 * side - 1
            gap = sign * (own[i] - self._bound(side, slopes))
            own = jnp.where(np.arange(len(own)) == i, sign * (gap + jnp.log(-jnp.expm1(-gap))), own)
        return own if self.regression is None else jnp.concatenate([own, slopes])

    def centred(self, own: Array) -> Array:
        """The family's parameters in the data's unit."""
        return self._rescale(own, -self.unit)

    def log_volume(self, theta: Array) -> Array:
        """log |du/dtheta|, up to a constant."""
        return -sum(
            (arrays.softplus((1 - 2 * side) * theta[i]) for i, side in self.ends.items()), jnp.zeros((), theta.dtype)
        )

    def has_bound(self, side: int) -> Array:
        return jnp.isfinite(self.seen.last if side else self.seen.first)

    def intercept(self, own: Array) -> Array:
        """The linear predictor that brings the baseline to the data."""
        if self.accelerated or self.regression is None or self.regression.kind is None:
            return self.seen.centre
        time = self.seen.centre if self.model.family.graphs.support[0] == 0 else jnp.maximum(*self.bounds)
        return -self.model.family.log_cumhaz(time, self.model.complete(list(own), own.dtype))

    def _outwards(self, own: Array) -> Array:
        return self._rescale(own, self.unit)

    def _inwards(self, own: Array) -> Array:
        return self.centred(own)

    @property
    def _slope_units(self) -> Any:
        """The coefficients of a parameter that scales with the time unit do so too."""
        velocity, names = symmetry(self.model.family).velocity, self.model.family.names
        if velocity is None or self.regression is None or not self.model.ancillary:
            return 1.0
        powers = np.zeros(len(self.regression.factor))
        for name, span in zip(self.regression.blocks, self.model.spans, strict=True):
            powers[span] = 0 if name is None else velocity[names.index(name), 1 + names.index(name)]
        return jnp.exp(powers.astype(self.unit.dtype) * self.unit)

    def _bound(self, side: int, slopes: Array) -> Array:
        end = self.model.family.graphs.support[side]
        if not self.accelerated and end not in self.model.ancillary:
            return self.bounds[side] - self.unit
        assert self.regression is not None
        rows, regression, shift = self.rows, self.regression, self.unit
        w = slopes + regression.ones * self.seen.centre
        for i, (block, span) in enumerate(zip(regression.blocks, self.model.spans, strict=True)):
            if block == end or (block is None and self.accelerated):
                shift += regression.offset[:, i] + regression.basis[:, span] @ w[span]
        absent: Any = False if rows.weight is None else rows.weight == 0
        if side:
            return jnp.where(absent, -np.inf, rows.low - shift).max()
        return jnp.where(absent, np.inf, rows.high - shift).min()

    def _rescale(self, own: Array, log_factor: Array) -> Array:
        family = self.model.family
        if self.accelerated or not self.model.own or symmetry(family).velocity is None:
            return own
        moved = symmetry(family).rescale(self.model.complete(list(own), own.dtype), log_factor)
        return jnp.stack([moved[family.names.index(name)] for name in list(self.model.free)[: self.model.own]])


class Standardised(DataChart):
    """For log T = location + scale * Z: theta is (-log scale, the value of Z at the data's centre)."""

    def __init__(self, model: Structure, seen: Overview, rows: Rows) -> None:
        super().__init__(model, seen, rows)
        assert model.family.location_scale is not None
        self.form, self.unit = model.family.location_scale, seen.centre

    def to_u(self, theta: Array) -> Array:
        return jnp.stack(self.form.to_parameters(self.unit - theta[1] * jnp.exp(-theta[0]), -theta[0]))

    def to_theta(self, u: Array) -> Array:
        location, log_scale = self.form.from_parameters(*u)
        return jnp.stack([-log_scale, (self.unit - location) * jnp.exp(-log_scale)])

    def centred(self, own: Array) -> Array:
        return self.to_theta(own)

    def log_volume(self, theta: Array) -> Array:
        j = jax.jacfwd(self.to_u)(theta)
        return arrays.log(abs(j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]))

    @property
    def degenerate(self) -> Array:
        return self.seen.pattern != Status.OK

    @property
    def open_ways(self) -> tuple[np.ndarray, Array]:
        """Towards an infinite spread, in proportion to which each exact or interval row falls."""
        return np.array([[-1.0, 0.0]]), self.seen.closed >= 20

    def far_points(self, theta: Array, levels: tuple[float, ...], reach: float) -> Array:
        """The spread grows as the location moves."""
        beyond = np.array(levels)
        level = jnp.concatenate([jnp.minimum(theta[1], 0) - beyond, jnp.maximum(theta[1], 0) + beyond / 2])
        return jnp.stack([jnp.log(abs(level) / reach), level], 1)


class Turned(DataChart):
    """For parameters that are far from orthogonal, as a spline's are: theta is along the model's `axes`."""

    def _outwards(self, own: Array) -> Array:
        return times(self.model.axes[1], own)

    def _inwards(self, own: Array) -> Array:
        return times(self.model.axes[0], own)
