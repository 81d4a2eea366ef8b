"""The maximiser behind Turnbull's curve.

With h[j] >= 0 the cumulative hazard gained in support interval j, the log-likelihood is

    sum over failed rows of count * log(1 - exp(-sum of h over the row's intervals)) - survivors @ h,

where survivors[j] units were watched through interval j and outlived it. This is concave, with or without
left truncation, so a point that meets the Kuhn-Tucker conditions is the maximum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

TOLERANCE = 1e-9


def is_uneven(count: np.ndarray) -> bool:
    """Whether the rounding of some rows' terms could swamp the others, so that sums need `care`."""
    return bool(count.max() > 1e4 * count.min())


def _parts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leading digits whose sums are all exact, and the small rest."""
    shift = 4 * abs(values).sum()
    leading = (values + shift) - shift
    return leading, values - leading


def within(first: np.ndarray, stop: np.ndarray, values: np.ndarray, care: bool = False) -> np.ndarray:
    """For each range first <= j < stop, the sum of its values."""
    if care:
        return np.add(*(within(first, stop, part) for part in _parts(values)))
    total = np.concatenate([[0.0], np.cumsum(values)])
    return total[stop] - total[first]


def covering(first: np.ndarray, stop: np.ndarray, values: np.ndarray, size: int, care: bool = False) -> np.ndarray:
    """For each j below `size`, the sum of the values whose range first <= j < stop holds it."""
    if care:
        return np.add(*(covering(first, stop, part, size) for part in _parts(values)))
    change = np.bincount(stop, values, size + 1) - np.bincount(first, values, size + 1)
    # From the right, where the sums are small and an early rounding error would swamp them.
    return np.cumsum(change[:0:-1], dtype=float)[::-1]


@dataclass(frozen=True)
class Observations:
    """`count[i]` units failed somewhere in the intervals first[i] <= j < stop[i]. Build it with `of`."""

    first: np.ndarray
    stop: np.ndarray
    count: np.ndarray
    survivors: np.ndarray
    singles: int
    """The rows that hold one interval. They come first."""

    @classmethod
    def of(cls, first: np.ndarray, stop: np.ndarray, count: np.ndarray, survivors: np.ndarray) -> Observations:
        """With one row for each range of intervals."""
        base = len(survivors) + 1
        ranges, index = np.unique(((stop > first + 1) * base + first) * base + stop, return_inverse=True)
        singles = int(np.searchsorted(ranges, base * base))
        return cls(ranges // base % base, ranges % base, np.bincount(index, count), survivors, singles)

    @cached_property
    def care(self) -> bool:
        return is_uneven(self.count)

    def sums(self, h: np.ndarray) -> np.ndarray:
        """Each row's sum of h. A single term is taken as it is, since a difference would lose digits."""
        k = self.singles
        return np.concatenate([h[self.first[:k]], within(self.first[k:], self.stop[k:], h, self.care)])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `sums`."""
        k, size = self.singles, len(self.survivors)
        wide = covering(self.first[k:], self.stop[k:], values[k:], size, self.care)
        return wide + np.bincount(self.first[:k], values[:k], size)

    def derivatives(self, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in h, and minus each row's second derivative in its sum."""
        odds = 1 / np.expm1(self.sums(h))
        return self.spread(self.count * odds) - self.survivors, self.count * odds * (1 + odds)

    def gain(self, h: np.ndarray, step: np.ndarray) -> float:
        """The rise in log-likelihood, formed directly so that it stays accurate near the maximum."""
        if (self.sums(h + step) <= 0).any():
            return -np.inf
        rows = np.log1p(-np.expm1(-self.sums(step)) / np.expm1(self.sums(h)))
        return float((self.count * rows).sum() - (self.survivors * step).sum())

    def violation(self, h: np.ndarray) -> float:
        """How far the Kuhn-Tucker conditions are from holding, relative to the survivors."""
        slope = self.derivatives(h)[0] / self.survivors
        return float(np.where(h > 0, np.abs(slope), slope).max(initial=0.0))


def maximise(problem: Observations, max_steps: int) -> tuple[np.ndarray, int, float]:
    """The hazards, the rounds taken and the violation that is left.

    In each round EM sets the scale of the small hazards, the convex minorant step finds which are zero,
    and Newton's step makes the others converge quadratically. None lowers the likelihood.
    """
    shared = problem.spread(problem.count / (problem.stop - problem.first))
    h = np.log1p(np.maximum(shared, 0) / problem.survivors)
    steps = 0
    # Trial points may overflow or leave the domain. The line search turns those down.
    with np.errstate(all="ignore"):
        while (violation := problem.violation(h)) > TOLERANCE and steps < max_steps:
            h = _newton(problem, _minorant(problem, _em(problem, h)))
            steps += 1
    return h, steps, violation


def _em(problem: Observations, h: np.ndarray) -> np.ndarray:
    """EM for hidden Poisson counts with means h, of which a failed row says that one is positive."""
    expected = problem.spread(problem.count / -np.expm1(-problem.sums(h)))
    return h * np.maximum(expected, 0) / (problem.survivors + problem.spread(problem.count))


def _minorant(problem: Observations, h: np.ndarray) -> np.ndarray:
    """A diagonal Newton step in the cumulative hazard, made monotone by isotonic regression."""
    from scipy.optimize import isotonic_regression

    gradient, curvature = problem.derivatives(h)
    weight = _at_ends(problem.first, problem.stop, curvature, len(h))
    weight = np.maximum(weight, 1e-12 * problem.survivors)
    target = np.cumsum(h) - np.diff(gradient, append=0.0) / weight
    monotone = np.maximum(isotonic_regression(target, weights=weight).x, 0)
    return _search(problem, h, np.diff(monotone, prepend=0.0) - h)


def _at_ends(first: np.ndarray, stop: np.ndarray, curvature: np.ndarray, size: int) -> np.ndarray:
    """The diagonal of minus the Hessian in the cumulative hazard."""
    return (np.bincount(first, curvature, size + 1) + np.bincount(stop, curvature, size + 1))[1:]


def _newton(problem: Observations, h: np.ndarray) -> np.ndarray:
    """Newton's step in the positive hazards, by conjugate gradients with a tridiagonal preconditioner."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    free = h > 0
    rank, size = np.concatenate([[0], np.cumsum(free)]), int(free.sum())
    active = Observations.of(rank[problem.first], rank[problem.stop], problem.count, problem.survivors[free])
    gradient, curvature = active.derivatives(h[free])
    # The ridge keeps the step finite along directions in which the likelihood is linear.
    ridge = 1e-10 * active.survivors / h[free]
    k = active.singles
    own = np.bincount(active.first[:k], curvature[:k], size) + ridge
    diagonal = _at_ends(active.first[k:], active.stop[k:], curvature[k:], size) + own + np.append(own[1:], 0)
    factor = cholesky_banded(np.stack([-own, diagonal * (1 + 1e-12)]), check_finite=False)

    def precondition(residual: np.ndarray) -> np.ndarray:
        cumulative = cho_solve_banded((factor, False), -np.diff(residual, append=0.0), check_finite=False)
        return np.diff(cumulative, prepend=0.0)

    def curve(v: np.ndarray) -> np.ndarray:
        return active.spread(curvature * active.sums(v)) + ridge * v

    moved = np.zeros_like(h)
    moved[free] = _search(active, h[free], _conjugate_gradients(curve, precondition, gradient))
    return moved


def _conjugate_gradients(
    product: Callable[..., np.ndarray], precondition: Callable[..., np.ndarray], b: np.ndarray
) -> np.ndarray:
    """Solves to 1e-4. SciPy's version takes inner products by BLAS, whose threads cost far more than they save."""
    x, direction, residual, before = np.zeros_like(b), np.zeros_like(b), b, np.inf
    for _ in range(50):
        if (residual**2).sum() <= 1e-8 * (b**2).sum():
            break
        z = precondition(residual)
        now = (residual * z).sum()
        direction = z + now / before * direction
        image = product(direction)
        length = now / (direction * image).sum()
        x, residual, before = x + length * direction, residual - length * image, now
    return x


def _search(problem: Observations, h: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Halve the step, cut off at zero, until the likelihood rises."""
    for halvings in range(20):
        trial = np.maximum(step / 2**halvings, -h)
        if problem.gain(h, trial) > 0:
            return h + trial
    return h
