"""One unit's lifetime distribution: a family at given parameters and covariates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.definition import WHOLE
from jaxcensor.families.family import Family
from jaxcensor.families.symmetry import symmetry
from jaxcensor.numerics.solve.quadrature import gauss_legendre
from jaxcensor.numerics.solve.roots import increasing_root
from jaxcensor.numerics.special import arrays as el


@dataclass(frozen=True)
class Curve:
    """Every method takes and returns scalars, and is differentiable. `y` is log t."""

    family: Family
    u: Sequence[Array]
    """The family's unconstrained parameters."""
    shift: Array | None = None
    """Added to log T: an accelerated failure time model's linear predictor."""
    log_ratio: Array | None = None
    """Added to the log hazard: a proportional hazards model's linear predictor."""

    def log_cumhaz(self, y: Array) -> Array:
        """log H(t)."""
        return self._multiplied(self.family.log_cumhaz(self._baseline(y), self.u))

    def log_rate(self, y: Array) -> Array:
        """The log hazard of log T."""
        return self._multiplied(self.family.log_rate(self._baseline(y), self.u))

    def log_pdf(self, y: Array) -> Array:
        """The log density of log T."""
        if self.log_ratio is None:
            return self.family.log_pdf(self._baseline(y), self.u)
        return self.log_rate(y) - jnp.exp(self.log_cumhaz(y))

    def log_time(self, log_cumhaz: Array) -> Array:
        """The inverse of `log_cumhaz`; inf where the curve never gets there."""
        target = log_cumhaz if self.log_ratio is None else log_cumhaz - self.log_ratio
        if self.family.quantile is not None:
            y = self.family.log_quantile(target, self.u)
        else:
            x = increasing_root(
                lambda x: self.family.log_cumhaz(self._inside(x), self.u) - target, self._typical(target)
            )
            y = self._inside(x)
        return y if self.shift is None else y + self.shift

    def log_quantile(self, p: Array) -> Array:
        """log t, where F(t) = p."""
        return self.log_time(el.log(-el.log1p(-p)))

    def log_mean(self) -> Array:
        """log E[T]; inf where the mean does not exist."""
        if self.family.mean is None or self.log_ratio is not None:
            return self._integrated_log_mean()
        pairs = zip(self.family.parameters.items(), self.u, strict=True)
        value = jnp.log(self.family.mean(**{name: c.natural(u) for (name, c), u in pairs}))
        return value if self.shift is None else value + self.shift

    def _baseline(self, y: Array) -> Array:
        return y if self.shift is None else y - self.shift

    def _multiplied(self, value: Array) -> Array:
        return value if self.log_ratio is None else value + self.log_ratio

    def _inside(self, x: Array) -> Array:
        """A log time inside the baseline's support, from any real number."""
        return x if self.family.graphs.support == WHOLE else self.family.log_time_in(x, self.u)

    def _typical(self, like: Array) -> Array:
        """A log time of the right order, from the parameter that carries the time unit."""
        found = symmetry(self.family)
        index = found.time_parameter
        if (
            index is None
            or self.family.graphs.support[1] != np.inf
            or found.velocity is None
            or not found.velocity[index, 0]
        ):
            return jnp.zeros_like(like)
        return lax.stop_gradient(self.u[index] / float(found.velocity[index, 0])).astype(like.dtype)

    def _integrated_log_mean(self) -> Array:
        """The integral of S, over log t stretched by sinh about the median, with a power-law tail added."""
        dtype = jnp.result_type(*self.u)
        marks = jnp.array([-40, math.log(math.log(2)), math.log(0.1), 6.0], dtype)
        first, median, decile, last = jax.vmap(self.log_time)(marks)
        median, decile = lax.stop_gradient((median, decile))
        if self.family.graphs.support == WHOLE:
            first, last = lax.stop_gradient((first, last))
        else:
            # The limits move with the ends of the support, where the curve has a corner.
            ends = (
                self._inside(jnp.full((), x, dtype)) + (0 if self.shift is None else self.shift) for x in (-1e4, 1e4)
            )
            first, last = (
                jnp.where(abs(end) < 2e3, end, lax.stop_gradient(x)) for end, x in zip(ends, (first, last), strict=True)
            )
        finite = jnp.isfinite(median)
        median, width = jnp.where(finite, median, 0), jnp.where(finite, (median - decile) / 2, 1)
        first, last = jnp.fmax(first, median - 60), jnp.fmin(last, median + 500)
        low, high = jnp.arcsinh((first - median) / width), jnp.arcsinh((last - median) / width)

        def log_integrand(y: Array) -> Array:
            return y - jnp.exp(self.log_cumhaz(y))

        nodes, weights = (x.astype(dtype) for x in gauss_legendre(8, 48))
        x = low + (high - low) * nodes
        body = jax.vmap(log_integrand)(median + width * jnp.sinh(x)) + jnp.log(
            (high - low) * width * weights * jnp.cosh(x)
        )
        if self.family.graphs.support[1] != np.inf and self.family.susceptible is None:
            return jax.nn.logsumexp(jnp.append(body, first))
        decay = jnp.exp(self.log_rate(last)) - 1
        exists = decay > 1e-9
        tail = log_integrand(last) - jnp.log(jnp.where(exists, decay, 1))
        value = jax.nn.logsumexp(jnp.concatenate([body, jnp.stack([first, tail])]))
        return jnp.where(jnp.isnan(decay), np.nan, jnp.where(exists & finite, value, np.inf))
