"""The estimators that work on ordered failures. Each turns its sample into rows for the one solver.

Spacings are the likelihood of other rows. The others measure a distance from plotting positions (see
`likelihood.distances`). These functions run on the host, for a batch.
"""

from __future__ import annotations

import numpy as np

from jaxcensor.data.ranks import Ranks
from jaxcensor.data.sample import Sample


def spacings(ranks: Ranks) -> Sample:
    """Each failure lies between the one before and itself, and one more unit beyond the last. A tie is exact."""
    times, failed = ranks.times, ranks.failed
    latest = np.zeros((len(times), times.shape[1] + 1))
    latest[:, 1:] = times if failed.all() else np.maximum.accumulate(np.where(failed, times, 0), 1)
    upper = np.full_like(latest, np.inf)
    np.copyto(upper[:, :-1], times, where=failed)
    np.copyto(latest[:, :-1], times, where=~failed)
    weight = None if ranks.weight is None else np.hstack([ranks.weight, np.ones((len(times), 1))])
    return Sample.unchecked(latest, upper, weight)


def least_squares(ranks: Ranks) -> Sample:
    return _rows(ranks, _position(ranks), ranks.weight)


def weighted_least_squares(ranks: Ranks) -> Sample:
    """A position's weight is the inverse of its variance."""
    position, at_risk, step = _position(ranks), ranks.at_risk, ranks.step
    # E[S^2] / E[S]^2 - 1, which among many units would be lost in a difference.
    excess = np.expm1(_over_failures(ranks, np.log1p(step / (at_risk * (at_risk + step + 1)))))
    count = 1.0 if ranks.weight is None else ranks.weight
    weight = np.divide(count, (1 - position) ** 2 * excess, np.zeros(ranks.times.shape), where=ranks.failed)
    weight *= (count * ranks.failed).sum(1, keepdims=True) / np.maximum(weight.sum(1, keepdims=True), 1e-300)
    return _rows(ranks, position, np.where(ranks.failed, weight, count))


def midpoints(ranks: Ranks) -> Sample:
    """(2i - 1)/(2n), for a complete sample."""
    return _rows(ranks, (ranks.rank - 0.5) / ranks.units, ranks.weight)


def median_ranks(ranks: Ranks) -> Sample:
    """Bernard's positions of Johnson's adjusted ranks."""
    return _rows(ranks, ((ranks.units + 1) * _position(ranks) - 0.3) / (ranks.units + 0.4), ranks.weight)


def _position(ranks: Ranks) -> np.ndarray:
    """The mean of F at each failure: 1 - the product of g / (g + 1) over the failures so far, with g units at risk."""
    return -np.expm1(_over_failures(ranks, -np.log1p(ranks.step / ranks.at_risk)))


def _over_failures(ranks: Ranks, terms: np.ndarray) -> np.ndarray:
    return np.cumsum(terms if ranks.failed.all() else np.where(ranks.failed, terms, 0), 1)


def _rows(ranks: Ranks, position: np.ndarray, weight: np.ndarray | None) -> Sample:
    """A censored unit adds no distance. Its row only guides the start."""
    upper = np.where(ranks.failed, ranks.times, np.inf)
    return Sample.unchecked(ranks.times, upper, weight)._with(_position=np.broadcast_to(position, upper.shape))
