"""One description of all the life tests that stop at a failure or a time, and may withdraw units at failures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.designs.design import Design
from jaxcensor.designs.progressive import AdaptiveProgressive, FirstFailure, Progressive, ProgressiveHybrid
from jaxcensor.designs.stopping import Complete, GeneralizedHybrid, Hybrid, TypeI, TypeII, UnifiedHybrid, count_of

_PROGRESSIVE = (Progressive, FirstFailure, AdaptiveProgressive, ProgressiveHybrid)


class Schedule(NamedTuple):
    """The test ends at the failure `failures` or at `latest`; but not before `least_failures`, nor `earliest`."""

    failures: Any
    least_failures: Any = 0.0
    earliest: Any = 0.0
    latest: Any = np.inf
    removing_until: Any = np.inf
    """After this time no unit is withdrawn before the end."""

    def end(self, time_of: Callable[[Any], Any], xp: Any = np) -> Any:
        """`time_of(k)` is the time of failure k: 0 for k = 0, and infinite for one that does not come."""
        least = xp.maximum(time_of(self.least_failures), self.earliest)
        return xp.maximum(xp.minimum(time_of(self.failures), self.latest), least)


def schedule_of(design: Any, n: int) -> Schedule | None:
    """None for a design of another kind, a user's subclass among them."""
    kind = type(design)
    if kind in (Complete, TypeI):
        time = design.time if kind is TypeI else np.inf
        return Schedule(float(n), 0.0, time, time)
    if kind not in (TypeII, Hybrid, GeneralizedHybrid, UnifiedHybrid, *_PROGRESSIVE):
        return None
    groups = n // getattr(design, "group", 1)
    failures = float(len(design.removals) if design.failures is None else count_of(design.failures, groups))
    least, time = float(count_of(getattr(design, "least_failures", None) or 0, n)), getattr(design, "time", np.inf)
    if kind is AdaptiveProgressive:
        return Schedule(failures, removing_until=time)
    if getattr(design, "stop", "first") == "last":
        return Schedule(failures, least, earliest=time)
    return Schedule(failures, least, getattr(design, "least_time", None) or 0.0, time)


def withdrawn_by(design: Design, n: int, failures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most units that are planned to have left by so many failures. The end takes the rest."""
    if not isinstance(design, Progressive):
        return np.zeros(failures.shape), np.zeros(failures.shape)
    schedule, size = schedule_of(design, n), getattr(design, "group", 1)
    assert schedule is not None
    m, groups = int(schedule.failures), n // size
    j = np.minimum(failures, m - 1).astype(np.int64)
    if isinstance(design.removals, str):
        spare, even = (groups - m) * (j > 0), j * groups // m - j
        patterns = {"first": (spare, spare), "last": (0, 0), "even": (even, even), "binomial": (0, spare)}
        low, high = patterns[design.removals]
    else:
        low = high = np.cumsum([0, *design.removals])[j]
    return size * (j + low) - 1.0 * j, size * (j + high) - 1.0 * j
