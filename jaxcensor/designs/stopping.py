"""Designs in which a unit is watched until it fails, or until it or the test is stopped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.arguments import whole_number
from jaxcensor.data.layout import Layout
from jaxcensor.designs.design import Bounds, Design, RandomTime, lifetimes, static, time_at
from jaxcensor.errors import unknown
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics import streams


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
    knob, joint = "failures", True

    def __post_init__(self) -> None:
        check_failures(self, "failures")

    def check(self, n: int) -> None:
        if self.failures > n:
            raise ValueError(f"{self} waits for more failures than n = {n} units can give. Give a share, as in 0.8.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, last = self._ordered(key, curve, n, size)
        return _stopped_at(t, last)

    def _ordered(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        """The lifetimes in order, and the one that ends the test."""
        t = time_at(curve, successive(streams.exponential(key, 0, size), n, True))
        return t, self._failure(t, self.failures, n)

    def _failure(self, t: Array, failures: Any, n: Any) -> Array:
        return t[count_of(failures, n, jnp).astype(int) - 1]


def count_of(failures: Any, n: Any, xp: Any = np) -> Any:
    """A number of failures that may be given as a share of n."""
    return xp.where(failures < 1, xp.ceil(failures * n * (1 - 1e-12)), failures)


def check_failures(design: Design, name: str) -> None:
    design._positive(name)
    if getattr(design, name) >= 1:
        whole_number(f"{type(design).__name__}: {name}, unless it is a share below 1,", getattr(design, name))


def successive(gaps: Array, n: Any, fails: Any) -> Array:
    """Each row's cumulative hazard, in order without a sort: a failure adds an exponential over the units at risk."""
    steps = jnp.where(fails, gaps / jnp.maximum(n - jnp.arange(len(gaps)), 1), 0)
    # A scan adds in one order whatever the length, which cumsum does not promise.
    return lax.scan(lambda total, step: (total + step,) * 2, jnp.zeros(()), steps)[1]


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
        seen = (np.minimum if self.stop == "first" else np.maximum)(by_time, count_of(self.failures, n))
        return 1 - binom.pmf(by_time, n, np.mean(t <= self.time)) @ seen / n


@dataclass(frozen=True, repr=False)
class GeneralizedHybrid(TypeII):
    """As `Hybrid`, but never before failure `least_failures` (Type I), or never before `least_time` (Type II)."""

    time: float
    least_failures: float | None = None
    least_time: float | None = None
    knob = "time"
    guarantees: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("time", *["least_time"] * (self.least_time is not None))
        if self.least_failures is not None:
            check_failures(self, "least_failures")
        if 2 - [self.least_failures, self.least_time].count(None) != self.guarantees:
            raise ValueError("GeneralizedHybrid takes one of least_failures and least_time, and UnifiedHybrid both.")
        if (self.least_time or 0) > self.time:
            raise ValueError(f"{self}: least_time must not be later than time.")

    def check(self, n: int) -> None:
        super().check(n)
        if count_of(self.least_failures or 1, n) > count_of(self.failures, n):
            raise ValueError(f"{self}: least_failures must not be more than failures, but at n = {n} it is.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, last = self._ordered(key, curve, n, size)
        end = jnp.maximum(jnp.minimum(last, self.time), 0 if self.least_time is None else self.least_time)
        if self.least_failures is not None:
            end = jnp.maximum(end, self._failure(t, self.least_failures, n))
        return _stopped_at(t, end)


@dataclass(frozen=True, repr=False)
class UnifiedHybrid(GeneralizedHybrid):
    """As `Hybrid`, but never before failure `least_failures`, nor before `least_time`."""

    guarantees = 2


@dataclass(frozen=True, repr=False)
class RandomRight(RandomTime, Watched):
    """Each unit leaves at its own time: "uniform" on (0, scale), or "exponential" with mean `scale`."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        return _stopped_at(lifetimes(key, curve, size), self._times(key, size))
