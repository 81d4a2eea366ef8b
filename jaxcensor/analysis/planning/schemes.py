"""The information and the length of tests that end at a failure, for many schemes of removals at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxcensor.designs.death_chain import Chain
from jaxcensor.designs.outcomes import FOR_EVER, Law
from jaxcensor.errors import warn
from jaxcensor.families.curves.time_axis import TimeAxis
from jaxcensor.numerics.solve.quadrature import ACCURACY, equal_cells, refined, summed

_NODES, _SPLITS = (32,), 300


@np.errstate(all="ignore")
def informations(law: Law, at_risk: np.ndarray) -> np.ndarray:
    """(schemes, parameters, parameters). Each failure adds the square of its log hazard's gradient."""
    chain = Chain(at_risk, np.ones(1))

    def integrand(y: np.ndarray) -> np.ndarray:
        (exact, of_exact), (running, of_running) = law.scored(y, y), law.scored(y, y + np.inf)
        slopes = (of_exact - of_running).T
        squares = slopes[:, None] * slopes * np.exp(exact - running)
        return chain.intensity(_heights(law, y))[:, None, None] * np.where(np.isfinite(squares), squares, 0)

    axis = TimeAxis.through(law.marks(middle=min((1 / at_risk).sum(1).min(), 1), last=chain.reach), law.ends)
    return _integrals(law, axis, integrand, lambda x: np.einsum("sii...->si...", x).reshape(-1, x.shape[-1]))


def durations(law: Law, at_risk: np.ndarray) -> np.ndarray:
    """The mean time of each scheme's last failure."""
    chain = Chain(at_risk, 1 / at_risk)
    return _mean_times(law, chain.intensity, (1 / at_risk).sum(1).min(), chain.reach, at_risk[:, -1])


def time_of_failure(law: Law, rank: int, n: int) -> float:
    """Its mean, where no unit is removed."""
    from scipy.special import betainc, betaincinv

    left = n - rank + 1
    middle, reach = -np.log(betaincinv(left, rank, [0.5, 1e-13]))
    return float(_mean_times(law, lambda h: betainc(left, rank, np.exp(-h))[None], middle, reach, np.array([left]))[0])


@np.errstate(all="ignore")
def _mean_times(
    law: Law, lasting: Callable[[np.ndarray], np.ndarray], middle: float, reach: float, left: np.ndarray
) -> np.ndarray:
    """`lasting` is the chance that a test outlasts a cumulative hazard. In the end that is S to the power `left`."""
    marks = law.marks(middle=middle, last=reach)
    first, last = max(min(marks[0], marks[2] - 25), law.ends[0]), marks[3:]
    if last >= FOR_EVER:
        return np.full(len(left), np.inf)
    axis = TimeAxis.through(np.r_[first, marks[1:]])
    body = _integrals(law, axis, lambda y: lasting(_heights(law, y)) * np.exp(y), lambda x: x)
    # A tail that is still long there is a power of the time.
    decay = left * np.exp(law.scored(last, last)[0] - law.scored(last, last + np.inf)[0]) - 1
    tail = np.where(decay <= 1e-9, np.inf, np.nan_to_num(lasting(_heights(law, last))[:, 0] * np.exp(last) / decay))
    return np.exp(first) + body + tail


def _heights(law: Law, y: np.ndarray) -> np.ndarray:
    return np.exp(np.fmin(law.log_cumhaz(y), 7))


def _integrals(
    law: Law, axis: TimeAxis, f: Callable[[np.ndarray], np.ndarray], positive: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Of `f`, whose first axis is the schemes' and whose last is the log times'. `positive` picks what to watch."""

    def watched(points: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
        y, slope = axis.at(points[0].ravel())
        values = f(y)
        values = np.vstack([-np.expm1(-_heights(law, y)), positive(values[:: -(-len(values) // 16)]) * slope])
        return (values * weights[0].ravel()).reshape(len(values), len(points[0]), -1).sum(2).T

    def weighted(points: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
        y, slope = axis.at(points[0].ravel())
        return f(y) @ (slope * weights[0].ravel())

    middle = [np.full((1, 1, 1), 0.5)]
    mesh = refined(watched, equal_cells(2), _NODES, 1e-8, _SPLITS, watched(middle, middle)[0])
    if not (mesh.error <= ACCURACY * mesh.total).all():
        warn(f"An integral over the test may be off by more than {ACCURACY:g}: the distribution has too sharp a peak.")
    return summed(weighted, mesh, _NODES, weighted(middle, middle))
