"""Designs that withdraw running units at failures. Each failure's row is followed by those withdrawn then."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.arguments import whole_number
from jaxcensor.designs.design import Bounds, listed, static, time_at
from jaxcensor.designs.stopping import Watched, check_failures, count_of, successive
from jaxcensor.errors import unknown
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics import streams

PATTERNS = ("first", "last", "even", "binomial")


@dataclass(frozen=True, repr=False)
class Progressive(Watched):
    """Progressive Type II: `removals[j]` running units are withdrawn at failure j, and all the rest at the last.

    Or `removals` is a pattern that serves every n, with `failures` a count or a share: all at the "first" failure,
    all at the "last", "even", or "binomial", where each unit that can be spared goes with probability `p`.
    """

    removals: Sequence[int] | str = field(metadata={"static": True})
    failures: Any = field(default=None, kw_only=True)
    p: Any = field(default=None, kw_only=True)
    knob, joint = "failures", True

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not isinstance(self.removals, str):
            removals = tuple(whole_number(f"{name}: each removal", r, 0) for r in listed(self, "removals"))
            object.__setattr__(self, "removals", removals)
        elif self.removals not in PATTERNS:
            raise ValueError(f"{name}: {unknown('pattern of removals', self.removals, PATTERNS)} Or give a list.")
        if (self.failures is None) == isinstance(self.removals, str):
            raise ValueError(
                f"{name}: a pattern of removals needs failures, as in failures=0.6. A list sets the failures itself, "
                "and so the share censored."
            )
        if (self.p is None) == (self.removals == "binomial"):
            raise ValueError(f'{name}: p is the probability of a removal, and goes with removals="binomial".')
        if self.failures is not None:
            check_failures(self, "failures")
        if self.p is not None:
            self._positive("p")
            if self.p >= 1:
                raise ValueError(f"{name}: p is a probability below 1, got {self.p!r}.")

    def check(self, n: int) -> None:
        self._check(n, "units")

    def _check(self, n: int, what: str) -> None:
        removals: Any = self.removals
        needed = int(count_of(self.failures, n)) if isinstance(removals, str) else len(removals) + sum(removals)
        if n < needed:
            raise ValueError(f"{self} needs at least {needed} {what} (failures plus removals), but there are {n}.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        fails = self._fails(key, n, size)
        t = time_at(curve, successive(streams.exponential(key, 0, size), n, fails))
        return t, jnp.where(fails, t, np.inf)

    def _fails(self, key: Any, n: Any, size: int) -> Any:
        """Which rows are the planned failures."""
        row = np.arange(size)
        if not isinstance(self.removals, str):
            return np.isin(row, np.cumsum([0, *(r + 1 for r in self.removals[:-1])]))
        m = count_of(self.failures, n, jnp).astype(int)
        if self.removals == "first":
            return ((row == 0) | (row > n - m)) & (row < n)
        if self.removals == "last":
            return row < m
        if self.removals == "even":
            # Failure i has the row floor(i n / m).
            return (-(-row * m // n) * n < (row + 1) * m) & (row < n)
        # A spare unit stays for a geometric number of failures.
        stays = jnp.minimum(streams.exponential(key, 1, size) / -jnp.log1p(-self.p), m - 1).astype(int)
        leaving = jnp.zeros(size, int).at[stays].add(1 * (row < n - m))
        places = jnp.where(row < m, row + jnp.cumsum(leaving) - leaving, size)
        return jnp.zeros(size, bool).at[places].set(True, mode="drop")


@dataclass(frozen=True, repr=False)
class FirstFailure(Progressive):
    """Progressive first-failure: the n units are in groups of `group`, and a group leaves at its first failure.

    `removals` and `failures` count groups.
    """

    group: int = field(metadata={"static": True})
    knob = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "group", whole_number("FirstFailure: group", self.group))

    def check(self, n: int) -> None:
        if n % self.group:
            raise ValueError(f"{self}: n counts units, so it must be a multiple of {self.group}, but it is {n}.")
        self._check(n // self.group, f"groups of {self.group} units")

    def _fails(self, key: Any, n: Any, size: int) -> Any:
        row = np.arange(size)
        return super()._fails(key, n // self.group, -(-size // self.group))[row // self.group] & (row % self.group == 0)


@dataclass(frozen=True, repr=False)
class AdaptiveProgressive(Progressive):
    """As `Progressive`, but after `time` no unit is withdrawn until the last failure, so that the test ends sooner."""

    time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("time")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        planned, gaps = self._fails(key, n, size), streams.exponential(key, 0, size)
        early = successive(gaps, n, planned) <= jnp.exp(curve.log_cumhaz(jnp.log(self.time)))
        fails = jnp.where(early, planned, np.arange(size) < early.sum() + (planned & ~early).sum())
        t = time_at(curve, successive(gaps, n, fails))
        return t, jnp.where(fails, t, np.inf)


@dataclass(frozen=True, repr=False)
class ProgressiveHybrid(Progressive):
    """As `Progressive`, but it stops at the last planned failure or at `time`, whichever comes "first" (or "last").

    With `least_failures` it never stops before that failure: the generalized progressive hybrid scheme.
    """

    time: float
    stop: str = static(default="first")
    least_failures: Any = None
    knob = "time"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("time")
        if self.stop not in ("first", "last"):
            raise ValueError(f"ProgressiveHybrid: {unknown('value of stop', self.stop, ['first', 'last'])}")
        if self.least_failures is not None:
            check_failures(self, "least_failures")

    def check(self, n: int) -> None:
        super().check(n)
        planned = len(self.removals) if self.failures is None else count_of(self.failures, n)
        if count_of(self.least_failures or 1, n) > planned:
            raise ValueError(f"{self}: least_failures is more than the {planned:g} failures planned at n = {n}.")

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        planned = self._fails(key, n, size)
        number = jnp.cumsum(planned)
        # The units that are left at the last planned failure stay on test.
        fails = planned | (number == number[-1])
        t = time_at(curve, successive(streams.exponential(key, 0, size), n, fails))
        end = (jnp.minimum if self.stop == "first" else jnp.maximum)(t[number.argmax()], self.time)
        if self.least_failures is not None:
            end = jnp.maximum(end, t[(number >= count_of(self.least_failures, n, jnp)).argmax()])
        return jnp.minimum(t, end), jnp.where(fails & (t <= end), t, np.inf)
