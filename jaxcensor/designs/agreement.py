"""Refuses a design that cannot have given a sample, allowing for the rounding that the sample's times show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.ordering import tallied
from jaxcensor.data.sample import Sample
from jaxcensor.designs.inspection import CurrentStatus, Grouped, Middle, ProgressiveInterval, Visits
from jaxcensor.designs.schedule import schedule_of, withdrawn_by
from jaxcensor.designs.stopping import Complete, RandomRight

# The significant digits to which times are compared, at least and at most; and the rows that are checked at once.
_FEWEST_DIGITS, _MOST_DIGITS, _BLOCK = 2, 6, 1 << 16

Fault = tuple[np.ndarray, str, tuple[Any, ...]]
"""Where it is, as (samples, places); and its words, with the numbers that fill them at each place."""


class Rounding(NamedTuple):
    """How each sample's times may have been rounded, up or down: to a grid, or to so many significant digits."""

    grid: Any = 0.0
    digits: Any = _MOST_DIGITS

    @staticmethod
    def shown_by(times: np.ndarray, any_grid: bool = False) -> Rounding:
        """The coarsest that leaves the times as they are. The grid is of decimal places, unless `any_grid`."""
        times = np.sort(np.where(times < np.inf, times, 0), 1)
        grid, digits = np.zeros((len(times), 1)), np.full((len(times), 1), _MOST_DIGITS)
        for fewer in range(_MOST_DIGITS - 1, _FEWEST_DIGITS - 1, -1):
            digits[_on_grid(times, _last_place(times, fewer))] = fewer
        finest = _last_place(times[:, -1:], _MOST_DIGITS)
        steps = [np.minimum(finest * 10**k, 1) for k in range(_MOST_DIGITS)]
        if any_grid:
            gaps = np.diff(times, prepend=0)
            least = np.where(gaps > finest, gaps, times[:, -1:] + finest).min(1, keepdims=True)
            steps += [np.gcd.reduce(np.rint(times / finest).astype(int), 1, keepdims=True) * finest]
            steps += [least / k for k in range(1, 61)]
        for step in steps:
            grid = np.maximum(grid, step * _on_grid(times, np.maximum(step, finest)))
        return Rounding(grid, digits)

    def slack(self, t: Any) -> Any:
        """Just less than a step."""
        return 0.999 * np.maximum(self.grid, _last_place(t, self.digits))


def _last_place(t: Any, digits: Any) -> Any:
    return 10 ** (np.floor(np.log10(np.where((t > 0) & (t < np.inf), t, 1e-290))) + 1 - digits)


def _on_grid(times: np.ndarray, step: np.ndarray) -> np.ndarray:
    return (abs(times - np.rint(times / step) * step) <= 2e-7 * times).all(1, keepdims=True)


def require_possible(sample: Sample, design: Any) -> None:
    """Of one sample or a batch, whose samples have one number of units, which the design can have."""
    kinds = {kind: units.any() for kind, units in sample.kinds().items()}
    for seen, possible, what in [
        (kinds["exact"], design.layout.exact, "exact times"),
        (kinds["right"], type(design) not in (Complete, Middle), "right-censored units"),
        (kinds["left"] or kinds["interval"], design.layout.interval, "left- or interval-censored units"),
    ]:
        if seen and not possible:
            raise ValueError(f"The sample has {what}, which {design} cannot give. Correct the design.")
    check = _scheduled if schedule_of(design, int(np.max(sample.units))) else _CHECKS.get(type(design))
    if check is None:
        return
    columns = np.atleast_2d(*np.broadcast_arrays(sample.lower, sample.upper, sample.count))
    step = max(_BLOCK // sample.n, 1)
    for start in range(0, len(columns[0]), step):
        lower, upper, count = (x[start : start + step] for x in columns)
        part = Sample.unchecked(np.where(count > 0, lower, 0), np.where(count > 0, upper, np.inf), count)
        if not any(found.any() for found, *_ in check(part, design, Rounding(), Rounding())):
            continue
        for found, words, numbers in check(part, design, *_roundings(part)):
            if found.any():
                at = tuple(np.argwhere(found)[0])
                which = f"Replication {start + at[0] + 1} (index {start + at[0]})" if len(columns[0]) > 1 else None
                cause = words.format(*(f"{np.broadcast_to(x, found.shape)[at]:,.7g}" for x in numbers))
                raise ValueError(f"{which or 'The sample'} {cause}, which {design} cannot give. Correct the design.")


def _roundings(batch: Sample) -> tuple[Rounding, Rounding]:
    """Of the failure times, and of all. Times that were planned are round anyway, so only failures show a grid."""
    exact, ends = batch.lower == batch.upper, np.hstack([batch.lower, batch.upper])
    several = (batch.count * exact).sum(1, keepdims=True) > 1
    plain = Rounding.shown_by(ends)
    failures, everything = (
        Rounding(*(np.where(several, a, b) for a, b in zip(Rounding.shown_by(times, True), plain, strict=True)))
        for times in (np.where(exact, batch.lower, 0), ends)
    )
    return failures, everything


def _scheduled(batch: Sample, design: Any, of_failures: Rounding, of_all: Rounding) -> Iterator[Fault]:
    n, (times, failed, withdrawn) = int(batch.units.max()), tallied(batch)
    schedule, failures = schedule_of(design, n), failed.cumsum(1)
    assert schedule is not None
    total, latest = failures[:, -1:], np.maximum.accumulate(np.where(failed > 0, times, 0), 1)
    last_failure, last_left = latest[:, -1:], np.where(withdrawn > 0, times, 0).max(1, keepdims=True)

    def end(failures_by: Callable[[Any], Any], times_by: Callable[[Any], Any]) -> np.ndarray:
        """When the test ends, if the failures and the planned times are moved."""

        def time_of(k: float) -> Any:
            t = np.where(failures >= k, times, np.inf).min(1, keepdims=True) if k else np.zeros_like(total)
            return t + failures_by(t)

        moved = {name: (t := getattr(schedule, name)) + times_by(t) for name in ("earliest", "latest")}
        return schedule._replace(**moved).end(time_of)

    def planned(number: np.ndarray) -> list[np.ndarray]:
        """The fewest and the most units withdrawn by then."""
        until = schedule.removing_until
        early = (
            (failed * (times <= until + sign * of_failures.slack(until))).sum(1, keepdims=True) for sign in (-1, 1)
        )
        return [withdrawn_by(design, n, np.minimum(number, most))[side] for side, most in enumerate(early)]

    stated = end(lambda t: 0, lambda t: 0)
    yield np.isinf(stated) & (total < n), "has only {} failures among its {} units", (total, n)
    late = last_failure > end(lambda t: 0, of_failures.slack)
    yield late, "has {} failures, the last at {}, after the test's end at {}", (total, last_failure, stated)

    # The units that were left at the end are set apart from those withdrawn on the way.
    final = times >= np.maximum(last_left - Rounding().slack(last_left), last_failure - of_failures.slack(last_failure))
    between = (withdrawn > 0) & ~final & (times - latest > of_failures.slack(latest))
    yield between, "has units withdrawn at {}, when none failed", (times,)
    gone, (fewest, most) = (withdrawn * ~final).cumsum(1), planned(failures)
    before_next = np.roll(failed, -1, 1) > 0
    before_next[:, -1] = False
    wrong = (gone > most) | (before_next & (gone < fewest))
    yield wrong, "has {} units withdrawn by its failure number {}, not {}", (gone, failures, gone.clip(fewest, most))

    remained = (n - total > most[:, -1:]) | (last_left > last_failure + of_failures.slack(last_failure))
    first, last = (end(lambda t, s=s: s * of_failures.slack(t), lambda t, s=s: s * of_all.slack(t)) for s in (-1, 1))  # type: ignore[misc]
    off = remained & ~((first <= last_left) & (last_left <= last))
    yield (
        off,
        "has {} failures and its last running units at {}, not at the test's end at {}",
        (total, last_left, stated),
    )


def _at_inspections(batch: Sample, design: Any, _: Rounding, rounding: Rounding) -> Iterator[Fault]:
    planned, present, running = np.r_[0, design.times], batch.count > 0, batch.upper == np.inf
    gaps, last = np.diff(planned), len(design.times)
    # A time that was rounded is still nearer to its own inspection than to the next.
    room = 0.499 * np.minimum(np.r_[0, gaps], np.r_[gaps, np.inf])
    places = []
    for t in (batch.lower, np.where(running, 0, batch.upper)):
        place = np.searchsorted(planned[1:] - gaps / 2, t)
        near = abs(t - planned[place]) <= np.minimum(rounding.slack(planned[place]), room[place])
        yield ~near, "has an inspection at {}", (t,)
        places.append(place)
    before, after = places
    yield ~running & (after != before + 1), "has a failure between {} and {}", (batch.lower, batch.upper)
    yield (
        present & running & (before < (last if type(design) is Grouped else 1)),
        "has units withdrawn at {}",
        (batch.lower,),
    )
    if type(design) is ProgressiveInterval:
        failed, left = np.zeros((2, len(before), last + 1))
        np.add.at(failed, (np.arange(len(before))[:, None], after), batch.count * ~running)
        np.add.at(left, (np.arange(len(before))[:, None], before), batch.count * running)
        alive = (batch.units[:, None] - (failed + left).cumsum(1) + left)[:, 1:]
        due = design.leaving(alive, np.arange(last), np)
        words = "has {} of {} survivors withdrawn at {}, not {}"
        yield left[:, 1:] != due, words, (left[:, 1:], alive, planned[1:], due)


def _at_random_times(batch: Sample, design: Any, of_failures: Rounding, _: Rounding) -> Iterator[Fault]:
    seen = np.where(batch.upper < np.inf, batch.upper, batch.lower)
    if type(design) is CurrentStatus:
        yield (batch.lower > 0) & (batch.upper < np.inf), "has a unit seen at both {} and {}", (batch.lower, seen)
    if design.distribution == "uniform":
        yield seen > design.scale + of_failures.slack(seen), "has a unit seen as late as {}", (seen,)


def _at_visits(batch: Sample, design: Any, _: Rounding, rounding: Rounding) -> Iterator[Fault]:
    failed = batch.upper < np.inf
    seen = np.where(failed, batch.upper, batch.lower)
    apart = seen - batch.lower > design.gap + 2 * rounding.slack(seen)
    yield apart, "has no visit between {} and {}", (batch.lower, seen)
    late = batch.lower > (design.visits - failed) * design.gap + rounding.slack(batch.lower)
    yield late, "has a unit that needs more visits, being still running at {}", (batch.lower,)


_CHECKS: dict[type, Any] = {
    Grouped: _at_inspections,
    ProgressiveInterval: _at_inspections,
    RandomRight: _at_random_times,
    CurrentStatus: _at_random_times,
    Visits: _at_visits,
}
