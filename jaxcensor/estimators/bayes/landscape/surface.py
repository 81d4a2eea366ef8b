"""The log posterior of one sample, in coordinates `x` that are unbounded, of order one and close to normal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.constraints import real
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.calculus.interpolation import interpolated
from jaxcensor.numerics.calculus.lanes import in_blocks
from jaxcensor.numerics.solve.linalg import cholesky, diagonal
from jaxcensor.numerics.special import arrays as el

# Rows times points in one vectorised evaluation of the likelihood.
_CELLS, _LANES = 1 << 18, 512
# From so many rows on, a log-likelihood is near enough to a quadratic for a polynomial of low degree.
_LONG_SAMPLE = 65


class Mode(NamedTuple):
    """A normal approximation in `x`."""

    x: Array
    value: Array
    cov: Array
    status: Array
    other_mass: Any = -np.inf
    """The log of the mass at another mode that was found, relative to this one's."""
    smooth: Any = True
    """If not, the mode lies on a step or a corner, and `x` and `cov` are roughly the posterior's moments."""


class Geometry(NamedTuple):
    """The mode, and the ridges from it: each coordinate pushed out both ways, the others at their best."""

    peak: Mode
    ridge_x: Any
    """(directions, stages, coordinates)."""
    ridge_depth: Any
    """The marginal log density there, less that at the mode; -inf where a ridge was not followed."""


class Known(NamedTuple):
    """What a search on the host has found of one sample. A method gets the parts that it needs."""

    mle: Any
    geometry: Any


class Surface:
    """`x` is the solver's chart, mapped into the prior's support. With `at_mle` it is the chart as it stands."""

    def __init__(self, likelihood: Likelihood, prior: Prior, at_mle: bool = False) -> None:
        self.likelihood, self.prior, self.model = likelihood, prior, likelihood.model
        self.chart, self.size = likelihood.chart, len(likelihood.model.free)
        names = list(likelihood.model.free)
        self.ends = {i: side for i, side in self.chart.ends.items() if names[i] in prior.terms}
        """The parameters that both the data and a prior may bound: see `Chart.ends`."""
        self.bounded = not at_mle and bool(prior.lows or prior.highs or self.ends)
        # Where the data cannot place the chart the prior does, and it is simplest in `u`.
        self.plain = None if at_mle else self.chart.degenerate
        self.origin = jnp.zeros(self.size, likelihood.dtype)
        slopes = jax.jacfwd(self.chart.to_u)(self.origin)
        self.units = jnp.where(np.array([c == real for c in self.model.free.values()]), abs(slopes).max(1), 1)
        """A large change in each element of `u`."""

    def to_u(self, x: Array) -> Array:
        return self._confined(x)[0]

    def log_prior(self, u: Array) -> Array:
        return self.prior.log_density(self.likelihood, u)

    def log_volume(self, x: Array) -> Array:
        """log |du/dx|, up to a constant."""
        volume = self._confined(x)[1]
        if self.plain is None:
            return volume + self.chart.log_volume(x)
        return volume + jnp.where(self.plain, 0, self.chart.log_volume(jnp.where(self.plain, 0, x)))

    def log_density_of_u(self, u: Array) -> Array:
        """Where a formula overflows to NaN, the density is taken as 0."""
        value = self.likelihood.loglik(u) + self.log_prior(u)
        return jnp.where(value < np.inf, value, -np.inf)

    def at(self, x: Array) -> tuple[Array, Array]:
        """`u` and the log density of `x`, for many points."""
        u, volume = self.each(self.to_u, x), self.each(self.log_volume, x)
        return u, self.many(u) + jnp.where(jnp.isfinite(volume), volume, -np.inf)

    def at_draws(self, centre: Array, root: Array, z: Array) -> tuple[Array, Array]:
        """The same at `centre + z @ root.T`, for points `z` of about unit variance.

        The log-likelihood of one or two parameters is usually so smooth there that a polynomial gives it to 2e-7.
        """
        x, degree = centre + z @ root.T, 12 if self.size == 2 and self.likelihood.n >= _LONG_SAMPLE else 18

        def logliks(z: Array) -> Array:
            return in_blocks(self.likelihood.loglik, self.each(self.to_u, centre + z @ root.T), self._block)

        u, volume = self.each(self.to_u, x), self.each(self.log_volume, x)
        value = interpolated(logliks, z, degree) + in_blocks(self.log_prior, u, self._block) + volume
        return u, jnp.where(value < np.inf, value, -np.inf)

    def each(self, f: Callable[[Array], Array], x: Array) -> Array:
        """`to_u` or `log_volume` of many points."""
        return in_blocks(f, x, self._block) if self.chart.reads_terms else jax.vmap(f)(x)

    def many(self, u: Array) -> Array:
        """`log_density_of_u` of many points, which fill the vector lanes."""
        return in_blocks(self.log_density_of_u, u, self._block)

    @property
    def _block(self) -> int:
        return max(1, min(_LANES, _CELLS // (self.likelihood.n * self.model.breadth)))

    def derivatives(self, x: Array, tilt: Callable[[Array], Any] = lambda u: 0.0) -> list[Array]:
        """Value, gradient and Hessian of the log density of `x`, plus `tilt(u)`."""

        def rest(x: Array) -> Array:
            u = self.to_u(x)
            return self.log_prior(u) + self.log_volume(x) + tilt(u)

        straight = not self.bounded and self.plain is None
        of_data = self.likelihood.in_theta(x) if straight else self.likelihood.derivatives(x, self.to_u)
        return [a + b for a, b in zip(of_data, jets.expand(rest, x, 2), strict=True)]

    def _unbent(self, x: Array) -> Array:
        if self.plain is None:
            return self.chart.to_u(x)
        return jnp.where(self.plain, self.chart.to_u(self.origin) + x, self.chart.to_u(jnp.where(self.plain, 0, x)))

    def _confined(self, x: Array) -> tuple[Array, Array]:
        """A smooth clip to the prior's support, the identity well inside it; and its log Jacobian."""
        z, volume = self._unbent(x), jnp.zeros((), x.dtype)
        if not self.bounded:
            return z, volume
        parts = []
        for i, name in enumerate(self.model.free):
            if i in self.ends:
                value, slope = self._within_both(name, self.ends[i], x[i], z[i])
                parts.append(value)
                volume += slope
                continue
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

    def _within_both(self, name: str, side: int, x: Array, z: Array) -> tuple[Array, Array]:
        """An end of the support, mapped onto the range that the data and the prior share; and the log Jacobian.

        The chart has made `z` of `x`, and its map is undone. Values are mirrored so that the data bound them below.
        """
        sign = 2 * side - 1
        inner, outer = (self.prior.lows, self.prior.highs)[::sign]
        w, undone = sign * x, el.softplus(-sign * x)
        edge = sign * z - el.softplus(w)
        near = jnp.where(self.chart.has_bound(side), edge, -np.inf)
        near = jnp.maximum(near, sign * inner[name]) if name in inner else near
        closed = near > -np.inf
        near = jnp.where(closed, near, edge)
        if name not in outer:
            return sign * (near + jnp.where(closed, el.softplus(w), w)), jnp.where(closed, 0, undone)
        far = sign * outer[name]
        width = jnp.where(far > near, far - near, 1)
        logit = w - jnp.log1p(width)
        value = jnp.where(closed, near + width * jax.nn.sigmoid(logit), far - el.softplus(-w))
        slope = jnp.where(far > near, jnp.log(width) - el.softplus(logit) - el.softplus(-logit), -np.inf)
        return sign * jnp.minimum(value, far), jnp.where(closed, slope, -el.softplus(w)) + undone


def log_width(cov: Array) -> Array:
    """Half the log determinant."""
    return jnp.log(diagonal(cholesky(cov))).sum()


def moments(x: Array, weight: Array) -> tuple[Array, Array]:
    """The mean and covariance of points with normalised weights."""
    mean = weight @ x
    return mean, ((x - mean).T * weight) @ (x - mean)
