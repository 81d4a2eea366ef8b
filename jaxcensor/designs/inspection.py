"""Designs in which a failure is known only to lie between two times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.arguments import positive_number, whole_number
from jaxcensor.data.layout import Layout
from jaxcensor.designs.design import Bounds, Design, RandomTime, lifetimes, listed
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics import streams


class Inspected(Design):
    """A design that sees no time exactly."""

    layout = Layout(exact=False)


@dataclass(frozen=True, repr=False)
class CurrentStatus(RandomTime, Inspected):
    """Each unit is inspected once, at a time "uniform" on (0, scale), or "exponential" with mean `scale`."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        seen = self._times(key, size)
        failed = lifetimes(key, curve, size) <= seen
        return jnp.where(failed, 0, seen), jnp.where(failed, seen, np.inf)


@dataclass(frozen=True, repr=False)
class Middle(Design):
    """A lifetime in [L, L + Z] is seen only as that interval. L and Z are exponential with these rates."""

    start_rate: float
    width_rate: float
    knob = "width_rate"

    def __post_init__(self) -> None:
        self._positive("start_rate", "width_rate")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t = lifetimes(key, curve, size)
        start = streams.exponential(key, 1, size) / self.start_rate
        end = start + streams.exponential(key, 2, size) / self.width_rate
        hidden = (start <= t) & (t <= end)
        return jnp.where(hidden, start, t), jnp.where(hidden, end, t)

    def share(self, t: Any, n: int) -> float:
        from scipy.special import exprel

        a, b, t = self.start_rate, self.width_rate, np.minimum(t, 1e100)
        return np.mean(a * t * np.exp(-min(a, b) * t) * exprel(-abs(a - b) * t))


@dataclass(frozen=True, repr=False)
class Visits(Inspected):
    """Each unit is seen at its own `visits` times, with gaps uniform on (0, gap)."""

    visits: int = field(metadata={"static": True})
    gap: float
    knob = "gap"

    def __post_init__(self) -> None:
        object.__setattr__(self, "visits", whole_number("Visits: visits", self.visits, most=10_000))
        self._positive("gap")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t = lifetimes(key, curve, size)

        def visit(j: Array, seen: Bounds) -> Bounds:
            lower, upper = seen
            now, running = lower + self.gap * streams.uniform(key, j + 1, size), upper == np.inf
            return jnp.where(running & (t > now), now, lower), jnp.where(running & (t <= now), now, upper)

        return lax.fori_loop(0, self.visits, visit, (jnp.zeros(size), jnp.full(size, np.inf)))

    def share(self, t: Any, n: int) -> float:
        from scipy.stats import irwinhall

        # At most 17 standard deviations each way, so that the interpolation is right to 1e-5.
        reach = min(17 * (self.visits / 12) ** 0.5, self.visits / 2)
        last = self.visits / 2 + np.linspace(-reach, reach, 2049)
        return np.mean(np.interp(t / self.gap, last, irwinhall.cdf(last, self.visits)))


@dataclass(frozen=True, repr=False)
class Grouped(Inspected):
    """All units are inspected at the same `times`."""

    times: Sequence[float]
    knob, knob_is_given = "times", True

    def __post_init__(self) -> None:
        _check_times(self)

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, times = lifetimes(key, curve, size), jnp.asarray(self.times)[:, None]
        return jnp.where(times < t, times, 0).max(0), jnp.where(times < t, np.inf, times).min(0)

    def share(self, t: Any, n: int) -> float:
        return np.mean(t > self.times[-1])


@dataclass(frozen=True, repr=False)
class ProgressiveInterval(Inspected):
    """Progressive Type I interval: at each of `times` some survivors are withdrawn, and at the last all.

    Give `shares` of the survivors, rounded down, or `removals`, their numbers: one for all inspections, or one each.
    """

    times: Sequence[float]
    shares: Any = None
    removals: Any = None
    knob, knob_is_given, joint = "times", True, True

    def __post_init__(self) -> None:
        _check_times(self)
        if len(self.times) < 2:
            raise ValueError("ProgressiveInterval needs at least two times. With one, use Grouped.")
        if (self.shares is None) == (self.removals is None):
            raise ValueError("ProgressiveInterval takes either shares, as in shares=0.25, or removals.")
        name = "shares" if self.removals is None else "removals"
        values = listed(self, name) if np.ndim(getattr(self, name)) else [getattr(self, name)] * len(self.times)
        if len(values) not in (len(self.times), len(self.times) - 1):
            raise ValueError(f"ProgressiveInterval has {len(self.times)} times but {len(values)} {name}.")
        if name == "removals":
            values = [whole_number("ProgressiveInterval: each removal", x, 0) for x in values]
        elif not all(isinstance(x, Real) and 0 <= float(x) <= 1 for x in values):
            raise ValueError(f"ProgressiveInterval: each share must lie from 0 to 1, got {values}.")
        object.__setattr__(self, name, tuple(map(float, values[: len(self.times) - 1])) + (1.0,) * (name == "shares"))

    def leaving(self, alive: Any, j: Any, xp: Any) -> Any:
        """How many of the survivors are withdrawn at inspection `j`."""
        if self.removals is None:
            return xp.floor(xp.asarray(self.shares)[j] * alive + 1e-9)
        return xp.minimum(xp.array([*self.removals, np.inf])[j], alive)

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, times = lifetimes(key, curve, size), jnp.asarray(self.times)

        def inspect(j: Array, seen: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            lower, upper, running = seen
            alive = running & (t > times[j])
            # The units are alike, so the first survivors are as good as a random choice.
            stays = alive & (jnp.cumsum(alive) > self.leaving(alive.sum(), j, jnp))
            return jnp.where(alive, times[j], lower), jnp.where(running & ~alive, times[j], upper), stays

        return lax.fori_loop(0, len(times), inspect, (jnp.zeros(size), jnp.full(size, np.inf), jnp.arange(size) < n))[
            :2
        ]


def _check_times(design: Design) -> None:
    name = type(design).__name__
    times = tuple(positive_number(f"{name}: each time", t) for t in listed(design, "times"))
    if (np.diff(times) <= 0).any():
        raise ValueError(f"{name}: the times must increase, got {list(times)}.")
    object.__setattr__(design, "times", times)
