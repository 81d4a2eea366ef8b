"""Draws samples whose rows count their units, for tests in which few of very many units are seen apart.

Each class has the distribution of the design that it stands for. Its `draw` takes the number of rows, of which the
spare ones have count 0. A draw with more failures than there are rows for is invalid, and as good as impossible.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Design, time_at
from jaxcensor.designs.inspection import Grouped, Inspected, ProgressiveInterval
from jaxcensor.designs.observed import Observed
from jaxcensor.designs.schedule import Schedule, schedule_of, withdrawn_by
from jaxcensor.designs.stopping import Watched
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics import streams
from jaxcensor.numerics.calculus.lanes import places_in

# Counting pays from so many units, and so many for each row.
_UNITS, _UNITS_PER_ROW = 2048, 4


def counted(
    design: Any, n: int, samples: int, failed_by: Callable[[np.ndarray], np.ndarray], rounded: Callable[[int], int]
) -> tuple[Design, int] | None:
    """What stands for the design, with an axis of samples, and its rows. None if the units are drawn one by one.

    `failed_by` is each sample's fitted F at its own row of times, and `rounded` pads a number of rows.
    """
    if n < _UNITS:
        return None

    def for_all(one: Design) -> Design:
        return jax.tree.map(lambda x: np.broadcast_to(x, (samples, *np.shape(x))), one)

    def pays(rows: int) -> bool:
        return n >= _UNITS_PER_ROW * rows

    if isinstance(design, Observed):
        expected, times = (design.withdrawn * failed_by(design.times) + design.failed).sum(1), design.times.shape[1]
        rows = rounded(times + max(times + 2, _most(expected[~design.at_failures])))
        return (_like(design, n, rows), rows) if pays(rows) else None
    if type(design) in (Grouped, ProgressiveInterval) and pays(rows := 2 * len(design.times)):
        plan = design if isinstance(design, ProgressiveInterval) else None
        return for_all(AtInspections(np.array(design.times), plan, float(n))), rows
    if (schedule := schedule_of(design, n)) and getattr(design, "p", None) is None:
        early, late = (
            n if t == np.inf else _most(n * failed_by(np.full((samples, 1), t)))
            for t in (schedule.earliest, schedule.latest)
        )
        if pays(rows := rounded(2 * int(max(min(schedule.failures, late), early, schedule.least_failures)) + 2)):
            return for_all(AtFailures(schedule, withdrawn_by(design, n, np.arange(rows // 2))[0], float(n))), rows
    return None


def _most(expected: np.ndarray) -> int:
    """A number of independent events that is passed with a probability below 1e-13."""
    mean = np.nanmax(expected, initial=0)
    return int(mean + 8 * np.sqrt(mean) + 16 * (mean > 0))


def _like(seen: Observed, n: int, rows: int) -> Design:
    at_times = AtTimes(seen.times, seen.failed, seen.withdrawn, seen.left)
    if not seen.at_failures.any():
        return at_times
    ones, failures = np.ones(len(seen.times)), seen.failed.sum(1)
    number = np.minimum(np.arange(rows // 2), np.minimum(failures, seen.times.shape[1])[:, None] - 1).astype(int)
    withdrawn = np.take_along_axis(seen.withdrawn.cumsum(1) - seen.withdrawn, number, 1)
    at_failures = AtFailures(Schedule(*(x * ones for x in Schedule(failures))), withdrawn, n * ones)
    return at_failures if seen.at_failures.all() else Either(seen.at_failures, at_failures, at_times)


def _sample(*parts: tuple[Array, Any, Array]) -> Sample:
    """From (lower, upper, count) for each kind of row."""
    columns = zip(*(jnp.broadcast_arrays(*part) for part in parts), strict=True)
    lower, upper, count = (jnp.hstack(x) for x in columns)
    return Sample.unchecked(jnp.where(count > 0, lower, 0), jnp.where(count > 0, upper, np.inf), count * 1.0)


def _cumhaz(curve: Curve, times: Array) -> Array:
    return jnp.exp(jax.vmap(curve.log_cumhaz_at)(times))


@dataclass(frozen=True, repr=False)
class AtFailures(Watched):
    """The failures come in order, each after an exponential hazard that the units at risk share."""

    schedule: Schedule
    withdrawn: Any
    """By each number of failures, from 0."""
    units: Any

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        number, until = jnp.arange(n // 2), self.schedule.removing_until
        gaps = streams.exponential(key, 0, len(number))

        def heights(withdrawn: Array) -> Array:
            return jnp.cumsum(gaps / jnp.maximum(self.units - number - withdrawn, 1))

        early = ((until == np.inf) | (heights(self.withdrawn) <= _cumhaz(curve, until[None]))).sum()
        withdrawn = self.withdrawn[jnp.minimum(number, early)]
        t = jnp.where(number + withdrawn < self.units, time_at(curve, heights(withdrawn)), np.inf)
        end = self.schedule.end(lambda k: jnp.where(k > 0, jnp.where(number + 1 >= k, t, np.inf).min(), 0), jnp)
        seen = (t <= end) & (t < np.inf)
        leaving = jnp.diff(withdrawn) * seen[:-1]
        rest = self.units - seen.sum() - leaving.sum()
        return _sample((t, t, seen), (t[:-1], np.inf, leaving), (jnp.where(seen[-1], np.inf, end), np.inf, rest))


@dataclass(frozen=True, repr=False)
class AtTimes(Watched):
    """As `Observed`. A binomial number of the units that would leave at a time fail before it."""

    times: Any
    failed: Any
    withdrawn: Any
    left: Any

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        groups = len(self.times)
        number = jnp.arange(n - groups) + 0.5
        before = jnp.append(0.0, self.left)[places_in(jnp.cumsum(self.failed), number)]
        share = before + streams.uniform(key, 1, len(number)) * (1 - before)
        # A last group never leaves.
        later = jnp.where(share > self.left[-1], groups, places_in(self.left, share))
        units = jnp.append(self.withdrawn, 0.0).at[later].add(1.0 * (number < self.failed.sum()))
        chance = -jnp.expm1(-_cumhaz(curve, self.times))
        failing = jax.random.binomial(jax.random.fold_in(key, np.uint32(0xB170)), units[:-1], chance, dtype=units.dtype)
        reached = jnp.cumsum(jnp.append(failing, units[-1]))
        share = streams.uniform(key, 0, len(number)) * jnp.append(chance, 1.0)[places_in(reached, number)]
        t = time_at(curve, -jnp.log1p(-share))
        times = jnp.where(reached[-1] > len(number), np.inf, self.times)
        failures = (jnp.where(t == np.inf, self.times[-1], t), t, number < reached[-1])
        return _sample(failures, (times, np.inf, units[:-1] - failing))


@dataclass(frozen=True, repr=False)
class Either(Watched):
    """For a batch that has samples of both kinds."""

    first: Any
    one: AtFailures
    other: AtTimes

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        both = self.one.draw(key, curve, n), self.other.draw(key, curve, n)
        return jax.tree.map(lambda a, b: jnp.where(self.first, a, b), *both)


@dataclass(frozen=True, repr=False)
class AtInspections(Inspected):
    """A binomial number of the units at risk fail before each inspection."""

    times: Any
    plan: ProgressiveInterval | None
    units: Any

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        starts, last = jnp.append(0.0, self.times[:-1]), len(self.times) - 1
        gains = jnp.diff(_cumhaz(curve, self.times), prepend=0.0)
        chance = jnp.where(jnp.isnan(gains), 1, -jnp.expm1(-jnp.maximum(gains, 0)))

        def inspect(at_risk: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
            own = jax.random.fold_in(key, j.astype(np.uint32))
            alive = at_risk - jax.random.binomial(own, at_risk, chance[j], dtype=at_risk.dtype)
            leaving = alive * (j == last) if self.plan is None else self.plan.leaving(alive, j, jnp)
            return alive - leaving, (at_risk - alive, leaving)

        failed, left = lax.scan(inspect, self.units, jnp.arange(last + 1))[1]
        return _sample((starts, self.times, failed), (self.times, np.inf, left))
