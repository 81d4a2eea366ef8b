"""What can be chosen in each kind of design, and the search for the best choice."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from jaxcensor import designs
from jaxcensor.analysis.planning import schemes
from jaxcensor.analysis.planning.information import Truth
from jaxcensor.analysis.planning.stages import by_stages
from jaxcensor.designs.death_chain import at_risk_of
from jaxcensor.designs.design import Design
from jaxcensor.designs.stopping import count_of

# Up to this many removal schemes, all are tried. So many are held at once.
_EXHAUSTIVE, _HELD = 20_000, 4096


@dataclass(frozen=True)
class DesignProblem:
    truth: Truth
    n: int
    loss: Callable[[np.ndarray], float]
    """Of an information matrix: a variance, to be made small."""
    log_slope: Callable[[np.ndarray], np.ndarray]
    """The derivative of its logarithm in each element."""
    limit: float

    def of(self, design: Design) -> float:
        return self.loss(self.truth.information(design, self.n)[0])

    def duration(self, design: Any) -> float:
        """When the test ends at the latest; or where it waits for a failure, on average."""
        if type(design) is designs.TypeII:
            return schemes.time_of_failure(self.truth.law, int(count_of(design.failures, self.n)), self.n)
        if (at_risk := at_risk_of(design, self.n)) is not None:
            return float(schemes.durations(self.truth.law, at_risk[None])[0])
        if hasattr(design, "times"):
            return design.times[-1]
        if isinstance(design, designs.Visits):
            return design.visits * design.gap
        if hasattr(design, "distribution"):
            return design.scale if design.distribution == "uniform" else math.inf
        return design.time if _stops_by_its_time(design) else math.nan

    def of_schemes(self, at_risk: np.ndarray) -> np.ndarray:
        """The losses of progressive schemes; infinite for one that lasts too long."""
        losses = np.array(list(map(self.loss, schemes.informations(self.truth.law, at_risk))))
        if self.limit == math.inf:
            return losses
        return np.where(schemes.durations(self.truth.law, at_risk) <= self.limit, losses, np.inf)


def _stops_by_its_time(design: Any) -> bool:
    waits = getattr(design, "stop", "first") != "first" or getattr(design, "least_failures", None) is not None
    return hasattr(design, "time") and not waits and not isinstance(design, designs.AdaptiveProgressive)


def best(problem: DesignProblem, design: Any) -> tuple[Design, str]:
    """The best design of the same kind, and how it was found."""
    if isinstance(design, designs.Grouped | designs.ProgressiveInterval):
        return _inspections(problem, design), "the inspection times, by a gradient search from several starts"
    if isinstance(design, designs.CurrentStatus | designs.Visits):
        return _spread(problem, design), f"{design.knob}, by a line search"
    if type(design) in (designs.Progressive, designs.FirstFailure):
        return _removals(problem, design)
    if not (type(design) is designs.TypeII or isinstance(design, designs.RandomRight) or _stops_by_its_time(design)):
        raise ValueError(
            f"{design} has nothing that can be chosen. Give Grouped or ProgressiveInterval for inspection times, "
            "TypeI, TypeII or a Hybrid that stops first for the end of a test, or Progressive for removals."
        )
    if problem.limit == math.inf:
        raise ValueError(
            f"A longer test always tells more, so {design} has no best end. Give a limit, duration= (--duration)."
        )
    if type(design) is designs.TypeII:
        return _failures(problem), "the most failures whose expected time is within the limit"
    if problem.duration(design) == math.inf:
        raise ValueError(f"{design} has no latest time, so no limit on the duration can hold.")
    return replace(design, **{design.knob: problem.limit}), "the limit itself, since a longer test always tells more"


def _no_optimum(what: str) -> ValueError:
    return ValueError(
        f"There is no finite optimum: {what}. Give a limit, duration= (--duration), or another criterion."
    )


def _inspections(problem: DesignProblem, design: Any) -> Design:
    from scipy.optimize import minimize

    law, count = problem.truth.law, len(design.times)
    top = math.log(min(problem.limit, 1e250))

    def plan(x: np.ndarray) -> Any:
        """From the log of the last time, and the logs of the gaps between log times."""
        return replace(
            design, times=np.minimum(np.exp(x[0] - np.r_[np.exp(x[1:]).cumsum()[::-1], 0]), problem.limit).tolist()
        )

    def log_loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        """And its gradient."""
        found = by_stages(problem.truth.family, problem.truth.u, plan(x), problem.n)
        if not (loss := problem.loss(found.information)) < 1e300:
            return 700.0, 0 * x
        slopes = np.tensordot(found.slopes, problem.log_slope(found.information)).cumsum()[::-1]
        return math.log(loss), slopes * np.r_[1, -np.exp(x[1:])]

    reach = np.fmin(law.log_cumhaz(np.array([top]))[0], math.log(4))
    shares = np.arange(1, count + 1) / count
    starts = [np.array(design.times) * min(1, problem.limit / design.times[-1])]
    starts += [
        np.exp(law.log_time(reach + np.log(share * shares**power))) for share, power in ((0.999, 1), (0.5, 1), (0.8, 3))
    ]
    found = [
        minimize(
            log_loss,
            np.r_[np.log(times[-1]), np.log(np.diff(np.log(times)).clip(1e-5, 20))[::-1]],
            method="L-BFGS-B",
            jac=True,
            bounds=[(-570, top), *[(-12, 3)] * (count - 1)],
            options={"ftol": 1e-15, "gtol": 1e-8},
        )
        for times in starts
    ]
    x = min(found, key=lambda result: result.fun).x
    chosen: Any = plan(x)
    if problem.limit == math.inf:
        later = replace(chosen, times=[*chosen.times[:-1], 2 * chosen.times[-1]])
        if problem.of(later) <= problem.of(chosen) * (1 + 1e-9) < math.inf:
            raise _no_optimum("a later last inspection is never worse")
    return chosen


def _spread(problem: DesignProblem, design: Any) -> Design:
    from scipy.optimize import minimize_scalar

    most = math.inf if problem.limit == math.inf else problem.limit / problem.duration(design)
    if not most:
        raise ValueError(f"{design} has no latest time, so no limit on the duration can hold.")
    typical = math.exp(problem.truth.law.log_time(np.log([0.1]))[0]) / getattr(design, design.knob)

    def loss(x: float) -> float:
        return problem.of(design.scaled(design.knob, min(math.exp(x), most)))

    grid = np.unique(np.minimum(math.log(typical) + np.linspace(-8, 12, 41), math.log(most)))
    i = int(np.argmin([loss(x) for x in grid]))
    if i == len(grid) - 1 and most == math.inf:
        raise _no_optimum(f"a greater {design.knob} is never worse")
    low, high = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    x = minimize_scalar(loss, bounds=(low, high), options={"xatol": 1e-7}).x if low < high else high
    return design.scaled(design.knob, min(math.exp(min(x, high, key=loss)), most))


def _failures(problem: DesignProblem) -> Design:
    def duration(r: int) -> float:
        return problem.duration(designs.TypeII(r))

    most = bisect_right(range(1, problem.n + 1), problem.limit, key=duration)
    if not most:
        raise ValueError(f"Even the first failure is expected after the limit, at {duration(1):.4g}. Take more units.")
    return designs.TypeII(most)


def _removals(problem: DesignProblem, design: Any) -> tuple[Design, str]:
    group = getattr(design, "group", 1)
    n = problem.n // group
    m = len(design.removals) if design.failures is None else int(count_of(design.failures, n))

    def plan(removals: np.ndarray) -> Design:
        return replace(design, removals=removals.tolist(), failures=None, p=None)

    def lowest(tried: np.ndarray) -> tuple[float, np.ndarray]:
        at_risk = group * (tried + 1.0)[:, ::-1].cumsum(1)[:, ::-1]
        parts = [problem.of_schemes(at_risk[i : i + _HELD]) for i in range(0, len(tried), _HELD)]
        losses = np.concatenate(parts)
        return losses.min(), tried[losses.argmin()]

    corners = (n - m) * np.eye(m, dtype=int)
    if at_risk_of(plan(corners[0]), problem.n) is None:
        raise ValueError(f"{m} failures among {problem.n} units are too many for a search over the removals.")
    if (shortest := problem.duration(plan(corners[-1]))) > problem.limit:
        raise ValueError(
            f"No scheme is that short: the quickest lasts {shortest:.4g} on average. Wait for fewer failures."
        )
    if (count := math.comb(n - 1, m - 1)) <= _EXHAUSTIVE:
        cuts = np.array([(0, *inner, n) for inner in combinations(range(1, n), m - 1)])
        return plan(lowest(np.diff(cuts) - 1)[1]), f"the removals, among all {count:,} schemes"
    (loss, scheme), before, axes = lowest(corners), math.inf, np.eye(m, dtype=int)
    while loss < before * (1 - 1e-9):
        moves = [(i, k) for i in np.flatnonzero(scheme) for k in {1, -(-scheme[i] // 3), scheme[i]}]
        before, (loss, scheme) = loss, lowest(np.vstack([scheme + k * (axes - axes[i]) for i, k in moves]))
    return plan(scheme), "the removals, by moving units between failures until nothing is gained, which is no proof"
