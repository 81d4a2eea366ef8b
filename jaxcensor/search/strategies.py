"""The local search and the wide one, for a batch. One sample is a batch of one."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.errors import unknown
from jaxcensor.estimators.methods import SEARCHES
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimate import End, Estimate, at_edge, masked, replace_ends
from jaxcensor.likelihood.guide import DOUBTS, FAILED, NUMERICAL, RUNAWAY
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.solve.newton import MOST_STEPS
from jaxcensor.search.climbs import Climber, count_of, some
from jaxcensor.status import Status

PILOT = 10
"""How many first replications of a batch are searched widely, as a check on the local search."""
SAME_HEIGHT = 1e-5
# So many climbs are held at once, and so many anchors are tried when a local search fails.
_HELD_CLIMBS, _RETRIES = 1 << 18, 8
_LONG_CLIMB = 1000
# With four parameters, a third of the samples may follow a valley for as long as they are let.
_MANY_VALLEYS = (100, 300, _LONG_CLIMB)
# Every climb of one sample gets so many steps. Then: how many go on, how far below the best peak they may be, and
# the steps that they get. Up to three parameters there is only the last of these stages.
_FIRST_STEPS, _STAGES = 40, ((32, 30, 150), (8, 3, _LONG_CLIMB))


class Found(NamedTuple):
    estimate: Estimate
    """With NaN where there is none."""
    caveat: np.ndarray
    """`OK`, or the status that says what is odd about an estimate."""
    data: Any = None
    """As further kernels must take them: see `Guide.located`."""


def checked_search(search: str | None, model: Model, data: Data) -> str:
    """The search that is asked for, or the default."""
    if search is None:
        return "local" if data.batched or model.guide.one_peak(data) else "wide"
    if search not in SEARCHES:
        raise ValueError(unknown("search", search, SEARCHES))
    return search


def find(climber: Climber, batch: Data, start: np.ndarray | None, search: str = "local") -> Found:
    """Each data set's MLE."""
    if search == "local":
        batch = located(climber, batch, start, batch[:PILOT])
        ends = local(climber, batch, start)
        if len(which := np.flatnonzero(climber.model.guide.misplaced(batch, ends.estimate))):
            own, batch = located(climber, batch[which], start), jax.tree.map(np.array, batch)
            replace_ends((ends, batch), which, (local(climber, own, start), own))
        return found_of(ends.estimate)._replace(data=batch)
    batch, step = located(climber, batch, start), max(_HELD_CLIMBS // count_of(climber.model.guide.anchors()), 1)
    each = (wide(climber, batch[i : i + step], start) for i in range(0, len(batch), step))
    parts = [best_of(climber.model, ends, start is not None) for ends in each]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)._replace(data=batch)


def located(climber: Climber, batch: Data, start: np.ndarray | None, pilot: Data | None = None) -> Data:
    """See `Guide.located`."""
    guide = climber.model.guide
    return guide.located(batch, start, lambda part: _column(climber.climb(part, guide.usual()), 0).estimate, pilot)


def local(climber: Climber, batch: Data, start: np.ndarray | None) -> End:
    """One climb for each data set. One that fails for a numerical reason, or from a given start, is tried again."""
    guide = climber.model.guide
    if start is None and (count := guide.first_starts(batch)) > 1:
        several = climber.climb(batch, some(guide.anchors(), slice(count)))
        ends = _column(several, choice(several.estimate))
        _retry(ends, np.isin(ends.estimate.status, FAILED), climber.careful(), batch, 2 * _RETRIES)
        return ends
    limits = _limits(climber)
    ends = _column(climber.climb(batch, guide.usual(), np.nan if start is None else start[..., None, :], limits[0]), 0)
    if start is not None and not np.isnan(start).all():
        _retry(ends, np.isin(ends.estimate.status, FAILED), climber, batch, None)
    found = ends.estimate
    for limit, longer in pairwise(limits):
        if len(slow := np.flatnonzero((found.status == Status.NOT_CONVERGED) & (found.steps >= limit))):
            replace_ends(ends, slow, _column(climber.climb(batch[slow], guide.usual(), np.nan, longer), 0))
    again = np.isin(found.status, FAILED if climber.precision == "single" else NUMERICAL) | guide.suspect(batch, found)
    _retry(ends, again, climber.careful(), batch, _RETRIES)
    return ends


def _limits(climber: Climber) -> tuple[int, ...]:
    """The steps of a batch's climbs, and then of those that have neither ended nor gone far."""
    return (MOST_STEPS, _LONG_CLIMB) if climber.model.guide.searched < 4 else _MANY_VALLEYS


def _retry(ends: End, wanted: np.ndarray, climber: Climber, batch: Data, count: int | None) -> None:
    """From the first `count` anchors, or from the usual one."""
    if len(which := np.flatnonzero(wanted)):
        guide = climber.model.guide
        again = climber.climb(batch[which], guide.usual() if count is None else some(guide.anchors(), slice(count)))
        replace_ends(ends, which, _column(again, choice(again.estimate)))


def wide(climber: Climber, batch: Data, start: np.ndarray | None) -> End:
    """The ends of many climbs for each sample. The user's start, if there is one, comes first."""
    model, guide, anchors = climber.model, climber.model.guide, climber.model.guide.anchors()
    starts = np.full((count_of(anchors) + (start is not None), len(model.free)), np.nan)
    if start is not None:
        anchors, starts[0] = some(anchors, np.r_[0, : count_of(anchors)]), start
    if part := guide.part(batch):
        return _from_a_part(climber, batch, *part, anchors, starts)
    if len(batch) > 1:
        return _weighed(model, climber.climb(batch, anchors, starts, _limits(climber)[0]))
    climber = climber.careful()
    ends, limit = climber.climb(batch, anchors, starts, _FIRST_STEPS), _FIRST_STEPS
    first = np.arange(len(starts)) <= (start is not None)
    # The highest of the climbs that were cut short go further, as do the usual one and the user's.
    for count, shortfall, longer in _STAGES[guide.searched < 4 :]:
        found = jax.tree.map(lambda x: x[0], ends.estimate)
        short = (found.steps >= limit) & ~np.isin(found.status, (Status.OK, *DOUBTS))
        height = np.where(short & first, np.inf, np.where(short, np.nan_to_num(found.loglik, nan=-np.inf), -np.inf))
        promising = height > found.loglik.max(where=found.status == Status.OK, initial=-1e300) - shortfall
        if len(again := [i for i in np.argsort(-height)[:count] if promising[i]]):
            further = climber.climb(batch, some(anchors, again), starts[again], longer)
            replace_ends(ends, np.s_[:, again], further)
        limit = longer
    return _weighed(model, ends)


def _weighed(model: Model, ends: End) -> End:
    model.guide.weigh(ends.estimate)
    return ends


def _from_a_part(climber: Climber, batch: Data, model: Model, part: Data, anchors: Any, starts: np.ndarray) -> End:
    """Explore on a part of the data, and climb on all from the best places found."""
    explored = Climber.of(model, part, len(starts)).climb(part, anchors, starts).estimate
    places = np.full((len(batch), 5, starts.shape[1]), np.nan)
    places[:, 0] = starts[0]
    for i, found in enumerate(jax.tree.map(lambda x, i=i: x[i], explored) for i in range(len(batch))):
        peaks = [k for k in distinct_peaks(found) if not at_edge(found)[k].any()][:3]
        places[i, 1 : 1 + len(peaks)] = found.u[peaks]
        if (
            runaway := np.isin(found.status, RUNAWAY) & (found.loglik > found.loglik[peaks].max(initial=-np.inf))
        ).any():
            places[i, -1] = found.u[np.where(runaway, found.loglik, -np.inf).argmax()]
    used = [0, *(k for k in range(1, 5) if not np.isnan(places[:, k]).all())]
    return climber.careful().climb(batch, some(anchors, [0] * len(used)), places[:, used])


def choice(found: Estimate, honoured: bool = False) -> np.ndarray:
    """Which of each sample's climbs speaks for it: the first of the highest peaks, or else the highest point."""
    ok, runaway = found.status == Status.OK, np.isin(found.status, RUNAWAY)
    height = np.nan_to_num(found.loglik, nan=-np.inf, neginf=-1e300)
    rank = np.select([ok, np.isin(found.status, DOUBTS), found.status == Status.UNBOUNDED, runaway], [4, 3, 2, 1])
    rank[:, 0] += honoured & ok[:, 0]
    height = np.where(rank == rank.max(1, keepdims=True), height, -np.inf)
    return (height >= height.max(1, keepdims=True) - 1e-7).argmax(1)


def best_of(model: Model, ends: End, honoured: bool) -> Found:
    """The estimates, from the ends of several climbs for each sample."""
    found = found_of(_column(ends, choice(ends.estimate, honoured)).estimate)
    beaten = above(model, ends.estimate, found.estimate.loglik[:, None]).any(1)
    return found._replace(caveat=np.where(beaten & (found.caveat == Status.OK), Status.LOCAL_PEAK, found.caveat))


def above(model: Model, climbs: Estimate, height: Any) -> np.ndarray:
    """Which climbs show the likelihood to rise above this height, without reaching a peak."""
    endless = (height == height) & (not model.guide.always_unbounded)
    with np.errstate(invalid="ignore"):
        higher = (climbs.status != Status.OK) & (climbs.loglik > height + 10 * SAME_HEIGHT)
    return np.where(climbs.status == Status.UNBOUNDED, endless, higher)


def distinct_peaks(climbs: Estimate) -> list[int]:
    """One climb of one sample for each height of peak, highest first. Peaks of one height are one distribution."""
    peaks: list[int] = []
    for k in np.argsort(-climbs.loglik, kind="stable"):
        if climbs.status[k] == Status.OK and not (peaks and climbs.loglik[peaks[-1]] - climbs.loglik[k] < SAME_HEIGHT):
            peaks.append(int(k))
    return peaks


def missed_maxima(climber: Climber, batch: Data, found: Estimate) -> tuple[int, int]:
    """In how many of the first replications a wide search finds a higher maximum, and how many it tried."""
    if climber.model.guide.one_peak(batch):
        return 0, 0
    first = batch[:PILOT]
    ends = wide(climber, first, None)
    best, have = best_of(climber.model, ends, False), np.nan_to_num(found.loglik[: len(first)], nan=-np.inf)
    # A peak below the limit that the local search went to is no higher maximum.
    higher = (best.estimate.loglik > have + 10 * SAME_HEIGHT) & (
        (have > -np.inf) | (best.caveat != Status.LOCAL_PEAK) | (ends.estimate.status == Status.UNBOUNDED).any(1)
    )
    return int(higher.sum()), len(first)


def _column(ends: End, which: Any) -> End:
    return jax.tree.map(lambda x: x[:, which] if np.ndim(which) == 0 else x[np.arange(len(x)), which], ends)


def found_of(estimate: Estimate) -> Found:
    doubted = np.isin(estimate.status, DOUBTS)
    caveat = np.where(doubted, estimate.status, np.where(at_edge(estimate).any(-1), Status.EDGE, Status.OK))
    estimate = estimate._replace(status=np.where(doubted, np.int32(Status.OK), estimate.status))
    return Found(estimate if (estimate.status == Status.OK).all() else masked(estimate), caveat)
