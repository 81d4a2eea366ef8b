"""When the failures of a progressive test come, in cumulative hazard. That is the same for every family."""

from __future__ import annotations

import numpy as np

from jaxcensor.designs.design import Design
from jaxcensor.designs.progressive import FirstFailure, Progressive
from jaxcensor.designs.stopping import TypeII, count_of
from jaxcensor.numerics.xla import own_settings

_MOST_FAILURES, _MOST_STEPS = 1000, 50_000


def at_risk_of(design: Design, n: int) -> np.ndarray | None:
    """The units at risk before each failure, if the design fixes them and they are few enough for a `Chain`."""
    if type(design) is TypeII:
        at_risk = n - np.arange(float(count_of(design.failures, n)))
    elif isinstance(design, Progressive) and type(design) in (Progressive, FirstFailure) and design.p is None:
        with own_settings():
            at_risk = n - 1.0 * np.flatnonzero(design._fails(np.zeros(0), n, n))
    else:
        return None
    return at_risk if len(at_risk) <= _MOST_FAILURES and n * reach_of(at_risk[None]) < _MOST_STEPS else None


def reach_of(at_risk: np.ndarray) -> float:
    """A height by which every test has ended."""
    gaps = 1 / at_risk
    return float((gaps.sum(1) + 6 * np.sqrt((gaps**2).sum(1)) + 22 * gaps.max(1)).max())


class Chain:
    """For several schemes of one n and number of failures: `at_risk` is (schemes, failures).

    Failure j brings `counts[..., j]` events, whose axes broadcast with the schemes'. The number of failures is a
    pure-birth chain. It is solved by uniformisation, in which nothing cancels.
    """

    def __init__(self, at_risk: np.ndarray, counts: np.ndarray) -> None:
        self.n, self.reach = at_risk.max(), reach_of(at_risk)
        state, leaving = np.zeros(at_risk.shape), at_risk / self.n
        state[:, 0] = 1
        rates = []
        for _ in range(_jumps(self.n * self.reach).stop + 1):
            moved = state * leaving
            rates.append(self.n * (moved * counts).sum(-1))
            state -= moved
            state[:, 1:] += moved[:, :-1]
        self._rates = np.stack(rates, -1)

    def intensity(self, heights: np.ndarray, slope: bool = False) -> np.ndarray:
        """The events for each unit of cumulative hazard, or the derivative of that. Its last axis is the heights'."""
        from scipy.special import gammaln, xlogy

        rates, found = self.n * np.diff(self._rates) if slope else self._rates, []
        for means in np.array_split(self.n * np.fmin(heights, self.reach), -(-len(heights) // 64)):
            jumps = np.arange(_jumps(means.min()).start, _jumps(means.max()).stop)[:, None]
            found.append(rates[..., jumps[:, 0]] @ np.exp(xlogy(jumps, means) - means - gammaln(jumps + 1)))
        return np.concatenate(found, -1)


def _jumps(mean: float) -> range:
    """The counts that a Poisson variable can have."""
    spread = 8 * mean**0.5 + 20
    return range(max(int(mean - spread), 0), int(mean + spread))
