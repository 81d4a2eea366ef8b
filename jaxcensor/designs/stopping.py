"""Designs in which a unit is watched until it fails, or until it or the test is stopped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.arguments import whole_number
from jaxcensor.designs import streams
from jaxcensor.designs.design import Bounds, Design, RandomTime, lifetimes, listed, static, time_at
from jaxcensor.errors import unknown
from jaxcensor.likelihood.curve import Curve
from jaxcensor.likelihood.model import Layout


def _stopped_at(t: Array, end: Any) -> Bounds:
    return jnp.minimum(t, end), jnp.where(t <= end, t, np.inf)


class Watched(Design):
    """A design whose rows are exact or right-censored."""

    layout = Layout(interval=False)


@dataclass(frozen=True, repr=False)
class Complete(Watched):
    """Every lifetime is seen exactly."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t = lifetimes(key, curve, size)
        return t, t


@dataclass(frozen=True, repr=False)
class TypeI(Watched):
    """The test stops at `time`."""

    time: float
    knob = "time"

    def __post_init__(self) -> None:
        self._positive("time")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        return _stopped_at(lifetimes(key, curve, size), self.time)

    def share(self, t: Any, n: int) -> float:
        return np.mean(t > self.time)


@dataclass(frozen=True, repr=False)
class TypeII(Watched):
    """The test stops at a given failure. `failures` is a count, or below 1 a share of n, rounded up."""

    failures: float
    knob = "failures"

    def __post_init__(self) -> None:
        self._positive("failures")
        if self.failures >= 1:
            whole_number(f"{type(self).__name__}: failures, unless it is a share below 1,", self.failures)

    def check(self, n: int) -> None:
        if self.failures > n:
            raise ValueError(f"{self} waits for more failures than n = {n} units can give. Give a share, as in 0.8.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, last = self._ordered(key, curve, n, size)
        return _stopped_at(t, last)

    def _ordered(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        """The lifetimes in order, and the one that ends the test."""
        t = _successive(key, curve, jnp.maximum(n - jnp.arange(size), 1), True)
        return t, t[self._count(n, jnp).astype(int) - 1]

    def _count(self, n: Any, xp: Any) -> Any:
        return xp.where(self.failures < 1, xp.ceil(self.failures * n * (1 - 1e-12)), self.failures)


def _successive(key: Array, curve: Curve, at_risk: Array, fails: Any) -> Array:
    """Failure times in order, without a sort: each gap in cumulative hazard is exponential over the units at risk."""
    gaps = jnp.where(fails, streams.exponential(key, 0, len(at_risk)) / at_risk, 0)
    # A scan adds in one order whatever the length, which cumsum does not promise.
    return time_at(curve, lax.scan(lambda total, gap: (total + gap,) * 2, jnp.zeros(()), gaps)[1])


@dataclass(frozen=True, repr=False)
class Hybrid(TypeII):
    """The test stops at a given failure or at `time`, whichever comes "first" (or "last")."""

    time: float
    stop: str = static(default="first")
    knob = "time"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("time")
        if self.stop not in ("first", "last"):
            raise ValueError(f"Hybrid: {unknown('value of stop', self.stop, ['first', 'last'])}")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, last = self._ordered(key, curve, n, size)
        return _stopped_at(t, (jnp.minimum if self.stop == "first" else jnp.maximum)(last, self.time))

    def share(self, t: Any, n: int) -> float:
        from scipy.stats import binom

        by_time = np.arange(n + 1)
        seen = (np.minimum if self.stop == "first" else np.maximum)(by_time, self._count(n, np))
        return 1 - binom.pmf(by_time, n, np.mean(t <= self.time)) @ seen / n


@dataclass(frozen=True, repr=False)
class Progressive(Watched):
    """Progressive Type II: `removals[j]` running units are withdrawn at failure j, and all the rest at the last."""

    removals: Sequence[int] = field(metadata={"static": True})

    def __post_init__(self) -> None:
        removals = tuple(whole_number("Progressive: each removal", r, 0) for r in listed(self, "removals"))
        object.__setattr__(self, "removals", removals)

    def check(self, n: int) -> None:
        if n < (needed := len(self.removals) + sum(self.removals)):
            raise ValueError(f"{self} needs at least {needed} units (failures plus removals), but n is {n}.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        # Each failure's row is followed by the rows of the units withdrawn then.
        fails = np.isin(np.arange(size), np.cumsum([0, *(r + 1 for r in self.removals[:-1])]))
        t = _successive(key, curve, jnp.maximum(n - jnp.arange(size), 1), fails)
        return t, jnp.where(fails, t, np.inf)


@dataclass(frozen=True, repr=False)
class RandomRight(RandomTime, Watched):
    """Each unit leaves at its own time: "uniform" on (0, scale), or "exponential" with mean `scale`."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        return _stopped_at(lifetimes(key, curve, size), self._times(key, size))
