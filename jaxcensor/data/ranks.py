"""The ranks of a right-censored sample's units, at the cost of its rows.

Each failure of a tie has a rank, and so a plotting position, of its own. A sum over a long tie is that of a smooth
function of the rank, so Gauss's rule for sums gives it from a few weighted ranks, which need not be whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxcensor.data.ordering import ordered, tallied
from jaxcensor.data.sample import Sample

# The rule's ranks in a panel, and the least number of panels that cover a sample's failures.
_NODES, _PANELS = 8, 32


class Ranks(NamedTuple):
    """Arrays that broadcast to (samples, ranks), in order. A failure comes before the survivors of its time.

    The first and the last failure of a tie are there, each with weight 1. Tied survivors have the last of their ranks.
    """

    times: np.ndarray
    failed: np.ndarray
    rank: np.ndarray
    weight: np.ndarray | None
    """How many units each stands for; None if always one."""
    units: np.ndarray

    @property
    def at_risk(self) -> np.ndarray:
        """Just before each rank."""
        return self.units + 1 - self.rank

    @property
    def step(self) -> np.ndarray:
        """From the rank before."""
        return np.diff(self.rank, prepend=0)


def usual_width(rows: int, units: int) -> int:
    """Enough ranks for nearly any sample of that size."""
    return min(units, (_NODES + 2) * rows + _NODES * (_PANELS + 2 * units.bit_length()))


def unit_ranks(batch: Sample, width: int = 0) -> Ranks:
    """A rank for each unit, which is the faster way unless they far outnumber the rows. Counts must be whole."""
    times, failed, present = ordered(batch, width)
    rank = np.arange(1.0, times.shape[1] + 1)[None]
    if present is None:
        return Ranks(times, failed, rank, None, rank[:, -1:])
    units = present.sum(1, keepdims=True)
    return Ranks(times, failed, np.minimum(rank, units), None, units)


def counted_ranks(batch: Sample, each: bool = False) -> Ranks:
    """A few ranks for each row. With `each`, every failure has its own however long its tie."""
    tally = tallied(batch)
    # Each time has a run of failures, and then one of survivors.
    count = np.stack([tally.failed, tally.withdrawn], 2).reshape(len(batch), -1)
    failed = np.broadcast_to(np.arange(count.shape[1]) % 2 == 0, count.shape)
    size = np.where(failed, count, count > 0)
    long = (size > _NODES + 2) & (not each)
    size[long], places, weights = _long_ties(count, failed, long)

    run = np.repeat(np.arange(size.size), size.ravel().astype(int))
    alone, among = failed.ravel()[run], long.ravel()[run]
    place = np.where(alone, np.arange(1, len(run) + 1) - (size.cumsum() - size.ravel())[run], count.ravel()[run])
    weight = np.where(alone, 1, place)
    place[among], weight[among] = places, weights

    present = np.arange(size.sum(1).max()) < size.sum(1, keepdims=True)

    def laid_out(values: np.ndarray) -> np.ndarray:
        table = np.zeros(present.shape, values.dtype)
        table[present] = values
        return table

    units, rank = count.sum(1, keepdims=True), laid_out((count.cumsum(1) - count).ravel()[run] + place)
    times = laid_out(tally.times.ravel()[run // 2])
    return Ranks(times, laid_out(alone), np.where(present, rank, units), laid_out(weight), units)


def _long_ties(count: np.ndarray, failed: np.ndarray, long: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many ranks each long tie has; and for all of them in order, the place within the tie and the weight.

    Quantiles and weights are singular just before a sample's first failure and after its last. A panel is no longer
    than its distance from those, which leaves a relative error of about 1e-12.
    """
    failures, at_risk = count * failed, count[:, ::-1].cumsum(1)[:, ::-1]
    total = failures.sum(1, keepdims=True) + 0 * count
    # Censoring widens the steps between positions, so that earlier failures count for less than one step each.
    earlier = failures / ((at_risk + 2) * (at_risk - failures + 1))
    before = (np.pad(earlier.cumsum(1)[:, :-1], ((0, 0), (1, 0))) * at_risk**2)[long]
    left, widest, length = (total - failures.cumsum(1) + failures)[long], total[long] / _PANELS, count[long]

    tie, done = np.arange(len(length)), np.ones(len(length))
    panels = [(tie, 0 * done, done)]
    while len(tie):
        size = np.minimum.reduce([before[tie] + done, (left[tie] - done) / 2, widest[tie]]).clip(_NODES) // 1
        size = np.minimum(size, length[tie] - 1 - done).clip(1)
        panels.append((tie, done, size))
        going = done + size < length[tie]
        tie, done = tie[going], (done + size)[going]
    tie, start, size = map(np.concatenate, zip(*panels, strict=True))
    order = tie.argsort(kind="stable")
    places, weights = _rule(size[order])
    used = weights > 0
    return np.bincount(tie[order], used.sum(1)), (start[order, None] + places)[used], weights[used]


def _rule(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and weights for a sum over 1, ..., size: Golub and Welsch's, from the discrete Chebyshev polynomials."""
    distinct, index = np.unique(sizes, return_inverse=True)
    size, k = distinct[:, None], np.arange(1, _NODES)
    jacobi = np.zeros((len(size), _NODES, _NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt(abs(size**2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    short, every = size <= _NODES, np.arange(1, _NODES + 1)
    places = np.where(short, every, (size + 1) / 2 + nodes)
    return places[index], np.where(short, every <= size, size * vectors[:, 0] ** 2)[index]
