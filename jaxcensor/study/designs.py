"""Censoring designs: the ways in which a simulated unit's lifetime comes to be seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.likelihood.curve import Curve
from jaxcensor.study import streams
from jaxcensor.study.design import Design, lifetimes, positive_number, static, time_at, whole_number

__all__ = [
    "Complete", "CurrentStatus", "Custom", "Grouped", "Hybrid", "Middle", "Progressive", "RandomRight", "TypeI",
    "TypeII", "Visits",
]  # fmt: skip

Bounds = tuple[Array, Array]


def _stopped_at(t: Array, end: Any) -> Bounds:
    return jnp.minimum(t, end), jnp.where(t <= end, t, np.inf)


@dataclass(frozen=True, repr=False)
class Complete(Design):
    """Every lifetime is seen exactly."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t = lifetimes(key, curve, size)
        return t, t


@dataclass(frozen=True, repr=False)
class TypeI(Design):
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
class TypeII(Design):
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
class Progressive(Design):
    """Progressive Type II: `removals[j]` running units are withdrawn at failure j, and all the rest at the last."""

    removals: Sequence[int] = field(metadata={"static": True})

    def __post_init__(self) -> None:
        removals = tuple(whole_number("Progressive: each removal", r, 0) for r in _listed(self, "removals"))
        object.__setattr__(self, "removals", removals)

    def check(self, n: int) -> None:
        if n < (needed := len(self.removals) + sum(self.removals)):
            raise ValueError(f"{self} needs at least {needed} units (failures plus removals), but n is {n}.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        # Each failure's row is followed by the rows of the units withdrawn then.
        fails = np.isin(np.arange(size), np.cumsum([0, *(r + 1 for r in self.removals[:-1])]))
        t = _successive(key, curve, jnp.maximum(n - jnp.arange(size), 1), fails)
        return t, jnp.where(fails, t, np.inf)


def _listed(design: Design, name: str) -> list[Any]:
    values = getattr(design, name)
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{type(design).__name__}: {name} must be a list of numbers, got {values!r}.")
    return list(values)


@dataclass(frozen=True, repr=False)
class _RandomTime(Design):
    scale: float
    distribution: str = static(default="uniform")
    knob = "scale"

    def __post_init__(self) -> None:
        self._positive("scale")
        if self.distribution not in (known := ("uniform", "exponential")):
            raise ValueError(f"{type(self).__name__}: {unknown('distribution', self.distribution, known)}")

    def share(self, t: Any, n: int) -> float:
        return np.mean(np.minimum(t / self.scale, 1) if self.distribution == "uniform" else -np.expm1(-t / self.scale))

    def _times(self, key: Array, size: int) -> Array:
        return self.scale * (streams.uniform if self.distribution == "uniform" else streams.exponential)(key, 1, size)


@dataclass(frozen=True, repr=False)
class RandomRight(_RandomTime):
    """Each unit leaves at its own time: "uniform" on (0, scale), or "exponential" with mean `scale`."""

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        return _stopped_at(lifetimes(key, curve, size), self._times(key, size))


@dataclass(frozen=True, repr=False)
class CurrentStatus(_RandomTime):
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
class Visits(Design):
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

        last = np.linspace(0, self.visits, 2049)
        return np.mean(np.interp(t / self.gap, last, irwinhall.cdf(last, self.visits)))


@dataclass(frozen=True, repr=False)
class Grouped(Design):
    """All units are inspected at the same `times`."""

    times: Sequence[float]
    knob = "times"

    def __post_init__(self) -> None:
        times = tuple(positive_number("Grouped: each time", t) for t in _listed(self, "times"))
        if (np.diff(times) <= 0).any():
            raise ValueError(f"Grouped: the times must increase, got {list(times)}.")
        object.__setattr__(self, "times", times)

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        t, times = lifetimes(key, curve, size), jnp.asarray(self.times)[:, None]
        return jnp.where(times < t, times, 0).max(0), jnp.where(times < t, np.inf, times).min(0)

    def share(self, t: Any, n: int) -> float:
        return np.mean(t > self.times[-1])


@dataclass(frozen=True, repr=False)
class Custom(Design):
    """Your own design: `function(key, t, **constants)` turns n lifetimes into a `Sample`, or (lower, upper)."""

    function: Callable[..., Any] = field(metadata={"static": True})
    values: Mapping[str, float] = field(default_factory=dict)

    def __init__(self, function: Callable[..., Any], /, **constants: float) -> None:
        if not callable(function):
            raise TypeError(f"Custom needs a function of (key, t), got {function!r}.")
        object.__setattr__(self, "function", function)
        for name, value in constants.items():
            if not isinstance(value, Real):
                raise ValueError(f"Custom: {name} must be a number, got {value!r}.")
        object.__setattr__(self, "values", {name: float(value) for name, value in constants.items()})

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        made = self.function(jax.random.fold_in(key, np.uint32(0xFFFFFFFF)), lifetimes(key, curve, n), **self.values)
        if isinstance(made, tuple) and len(made) == 2:
            made = Sample(*made)
        if not isinstance(made, Sample) or made.batched or made.covariates is not None:
            raise TypeError(f"{self} must return one Sample without covariates, or (lower, upper).")
        return made

    def __hash__(self) -> int:
        return hash((self.function, *sorted(self.values.items())))

    def constants(self) -> dict[str, Any]:
        return {"function": self.function, **self.values}
