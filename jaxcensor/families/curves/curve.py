"""One unit's lifetime distribution: a family at given parameters and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.blends import Blend
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.family import Family
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood.constraints import EDGE, threshold, unit_interval
from jaxcensor.numerics.solve.quadrature import checked_integrals
from jaxcensor.numerics.solve.roots import increasing_root
from jaxcensor.numerics.special import arrays as el

# Two log times by which a curve has reached any plateau, in single and in double precision.
_FAR = ((70.0, 80.0), (500.0, 650.0))
_BEYOND = 3e4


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
    rival: Curve | None = None
    """Another unit's, for a question about the two."""

    @property
    def components(self) -> list[Curve]:
        """Of a blend. A mixture's hazard is not multiplied by multiplying theirs."""
        assert isinstance(self.family, Blend)
        pairs = zip(self.family.components, self.family.places, strict=True)
        return [Curve(each, self.u[place], self.shift, self.log_ratio) for each, place in pairs]

    def log_shares(self, y: Array) -> Array:
        """The chance that a failure at this time is by each competing mode."""
        assert isinstance(self.family, Blend)
        return self.family.log_shares(self._baseline(y), self.u)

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
            zero = jnp.zeros((), jnp.result_type(*self.u))
            return self.log_time_left(zero, zero + np.inf)
        pairs = zip(self.family.parameters.items(), self.u, strict=True)
        value = jnp.log(self.family.mean(**{name: c.natural(u) for (name, c), u in pairs}))
        return value if self.shift is None else value + self.shift

    def log_never(self) -> Array:
        """The logarithm of the share that never fails: a cure fraction, or any other plateau of the curve."""
        dtype, rank = self.u[0].dtype, max(x.ndim for x in self.u)
        near, far = self.log_cumhaz(jnp.asarray(_FAR[dtype == np.float64], dtype).reshape(2, *[1] * rank))
        found = jnp.where((abs(far - near) < 1e-13) & (far < 50), -jnp.exp(far), -np.inf)
        if self.family.parts and self.log_ratio is None:
            cured = self.family.log_cured(self.u)
            found = jnp.where(found > -np.inf, found, cured)
        return jnp.where(found > -_BEYOND / 2, found, -np.inf)

    def at_its_ends(self) -> Curve:
        """With any share or threshold of 0 put so far out that it cannot decide whether an integral is finite."""
        pairs = zip(self.family.parameters.values(), self.u, strict=True)
        moved = [
            jnp.where(abs(u) == EDGE, u * (_BEYOND / EDGE), u)
            if c == threshold or (c == unit_interval and self.family.parts)
            else u
            for c, u in pairs
        ]
        return replace(self, u=moved)

    def log_cumhaz_at(self, t: Array) -> Array:
        """The same as `log_cumhaz`, of a time that may be 0."""
        return jnp.where(t > 0, self.log_cumhaz(jnp.log(jnp.where(t > 0, t, 1))), -np.inf)

    def spent(self, age: Array) -> Array:
        """H(age); NaN if no unit gets so far."""
        found = self.log_cumhaz_at(age)
        return jnp.where(found == -np.inf, 0, jnp.where(found < np.inf, jnp.exp(found), np.nan))

    def log_time_left(self, age: Array, up_to: Array) -> Array:
        """log E[min(T, up_to) - age | T > age], which has forward derivatives only. NaN if the quadrature fails.

        It integrates S over the log of the time since the age, through sinh about where S has fallen half way.
        A power-law tail is added.
        """
        spent, (low, high), limit = self.spent(age), self.log_ends(age), jnp.log(up_to)
        origin = jnp.where(age > 0, jnp.log(age), -1e4)
        start, end = jnp.where(low > origin, low, origin), jnp.where(high < limit, high, limit)

        def log_survival(y: Array) -> Array:
            found = self.log_cumhaz(y)
            return jnp.where(found == -np.inf, spent, spent - jnp.exp(found))

        final = jnp.where(limit < np.inf, log_survival(jnp.where(high < limit, high + 1, limit)), -np.inf)
        gains = jnp.append(-jnp.log1p(jnp.expm1(final) * jnp.array([0.5, 0.1], age.dtype)), 400.0)
        middle, early, last = lax.stop_gradient(_log_gap(start, jax.vmap(self.log_time)(jnp.log(spent + gains))))
        span = _log_gap(start, end)
        placed = (middle < span) & (early < middle) & (early > -np.inf)
        middle = jnp.where(placed, middle, lax.stop_gradient(jnp.where(jnp.isfinite(span), span, 0)))
        width = jnp.where(placed, (middle - early) / 2, 1)
        first, last = middle - 40, jnp.where(placed, jnp.fmin(last, middle + 500), middle + 500)
        reached = span <= last
        last = jnp.where(reached, span, last)

        a, b = jnp.arcsinh((first - middle) / width), jnp.arcsinh((last - middle) / width)

        def integrand(x: Array) -> list[Array]:
            grown = jnp.exp(a + (b - a) * x)
            ahead = width * (grown - 1 / grown) / 2
            return [jnp.exp(ahead + log_survival(jnp.logaddexp(start, middle + ahead))) * (grown + 1 / grown)]

        (area,) = checked_integrals(integrand, jnp.zeros(1, age.dtype), cells=4)
        body = middle + jnp.log(area * (b - a) * width / 2)

        far = jnp.logaddexp(start, last)
        decay, endless = jnp.exp(self.log_rate(far)) - 1, span == np.inf
        tail = jnp.where(endless, far + log_survival(far) - jnp.log(jnp.where(decay > 1e-9, decay, 1)), -np.inf)
        # Before the support no unit fails, and after it only the cured are left.
        before, after = _log_gap(origin, jnp.where(start < limit, start, limit)), _log_gap(high, limit) + final
        parts = jnp.where(span > -np.inf, jnp.stack([body, first, tail]), -np.inf)
        value = _log_sum(jnp.append(parts, jnp.stack([before, jnp.where(final > -np.inf, after, -np.inf)])))
        infinite = (limit == np.inf) & jnp.where(endless, decay <= 1e-9, log_survival(high + 1) > -np.inf)
        return jnp.where(jnp.isnan(spent) | (endless & jnp.isnan(decay)), np.nan, jnp.where(infinite, np.inf, value))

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

    def log_ends(self, like: Array) -> tuple[Array, Array]:
        """Of the support. They move with the parameters, and the curve has a corner there."""
        low, high = (
            self._inside(jnp.full_like(like, x)) + (0 if self.shift is None else self.shift) for x in (-1e4, 1e4)
        )
        return jnp.where(low > -2e3, low, -1e4), jnp.where(high < 2e3, high, np.inf)


def _log_gap(earlier: Array, later: Array) -> Array:
    """log(exp(later) - exp(earlier)), or -inf."""
    return jnp.where(later > earlier, later + jnp.log(-jnp.expm1(earlier - later)), -np.inf)


def _log_sum(terms: Array) -> Array:
    """A term of -inf adds nothing to the derivatives either."""
    top = lax.stop_gradient(terms.max())
    return top + jnp.log(jnp.where(terms < top - 700, 0, jnp.exp(terms - top)).sum())
