"""The local search and the wide one, for a batch. One sample is a batch of one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.analysis.search.anchors import wide_anchors
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.corners import replace_ends
from jaxcensor.analysis.search.doubts import DOUBTS
from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.estimators.classical.estimate import Estimate, at_edge, masked
from jaxcensor.estimators.classical.mle import End
from jaxcensor.estimators.methods import SEARCHES
from jaxcensor.families.blends import Blend
from jaxcensor.families.splines import Spline
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.starts import Anchor, usual_anchor
from jaxcensor.numerics.solve.newton import MOST_STEPS
from jaxcensor.status import Status

PILOT = 10
"""How many first replications of a batch are searched widely, as a check on the local search."""
SAME_HEIGHT = 1e-5
RUNAWAY = (Status.BOUNDARY, Status.UNBOUNDED)
_NUMERICAL = (Status.NOT_FINITE, Status.NOT_CONVERGED)
_FAILED = (*RUNAWAY, *_NUMERICAL)
# A longer sample is explored on this many of its rows. So many climbs are held at once, and are tried again.
_EXPLORED_ROWS, _HELD_CLIMBS, _RETRIES = 1024, 1 << 18, 8
_LONG_CLIMB = 1000
# Every climb of one sample gets so many steps. Then: how many go on, how far below the best peak they may be, and
# the steps that they get. Up to three parameters there is only the last of these heats.
_FIRST_STEPS, _HEATS = 40, ((32, 30, 150), (8, 3, _LONG_CLIMB))


class Found(NamedTuple):
    estimate: Estimate
    """With NaN where there is none."""
    caveat: np.ndarray
    """`OK`, or the status that says what is odd about an estimate."""


def checked_search(search: str | None, model: Model, sample: Sample) -> str:
    """The search that is asked for, or the default."""
    if search is None:
        return "local" if sample.batched or has_one_peak(model, sample.truncated) else "wide"
    if search not in SEARCHES:
        raise ValueError(unknown("search", search, SEARCHES))
    return search


def has_one_peak(model: Model, truncated: bool) -> bool:
    return not model.own or (model.one_peak and not truncated)


def find(climber: Climber, batch: Sample, start: np.ndarray | None, search: str = "local") -> Found:
    """Each sample's MLE."""
    if search == "local":
        return found_of(local(climber, batch, start).estimate)
    step = max(_HELD_CLIMBS // len(wide_anchors(climber.model).pull), 1)
    each = (wide(climber, batch[i : i + step], start) for i in range(0, len(batch), step))
    parts = [best_of(climber.model, ends, start is not None) for ends in each]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def local(climber: Climber, batch: Sample, start: np.ndarray | None) -> End:
    """One climb for each sample. One that fails for a numerical reason, or from a given start, is tried again."""
    if start is None and isinstance(climber.model.family, Blend) and not climber.model.labelled:
        return _best_of_few(climber, batch, _RETRIES)
    if start is None and isinstance(climber.model.family, Spline) and not has_one_peak(climber.model, batch.truncated):
        return _best_of_few(climber, batch, _RETRIES // 2)
    usual = Anchor(*(np.asarray(x)[None] for x in usual_anchor(climber.model)))
    ends = _column(climber.climb(batch, usual, np.nan if start is None else start[..., None, :]), 0)
    if start is not None and not np.isnan(start).all():
        _retry(ends, np.isin(ends.estimate.status, _FAILED), climber, batch, usual)
    if len(
        slow := np.flatnonzero((ends.estimate.status == Status.NOT_CONVERGED) & (ends.estimate.steps >= MOST_STEPS))
    ):
        replace_ends(ends, slow, _column(climber.climb(batch[slow], usual, np.nan, _LONG_CLIMB), 0))
    failed: tuple[Status, ...] = _FAILED if climber.model.precision == "single" else _NUMERICAL
    if isinstance(climber.model.family, Blend):
        failed = (*_FAILED, Status.COLLAPSED, Status.UNSEEN_MODE)
    again = np.isin(ends.estimate.status, failed)
    if climber.model.labelled:
        # A mode that was given no hazard may have a peak among the failures of unknown cause.
        again |= at_edge(ends.estimate).any(1) & ((batch.cause == 0) & (batch.upper < np.inf)).any(1)
    if again.any():
        _retry(ends, again, climber.careful(), batch, Anchor(*(x[:_RETRIES] for x in wide_anchors(climber.model))))
    return ends


def _best_of_few(climber: Climber, batch: Sample, count: int) -> End:
    """For a blend or a truncated spline, whose usual start leads to a lower peak in up to a tenth of the samples."""
    anchors = wide_anchors(climber.model)
    several = climber.climb(batch, Anchor(*(x[:count] for x in anchors)))
    ends = _column(several, choice(several.estimate))
    failed = np.isin(ends.estimate.status, _FAILED)
    _retry(ends, failed, climber.careful(), batch, Anchor(*(x[: 2 * _RETRIES] for x in anchors)))
    return ends


def _retry(ends: End, wanted: np.ndarray, climber: Climber, batch: Sample, anchors: Anchor) -> None:
    if len(which := np.flatnonzero(wanted)):
        again = climber.climb(batch[which], anchors)
        replace_ends(ends, which, _column(again, choice(again.estimate)))


def wide(climber: Climber, batch: Sample, start: np.ndarray | None) -> End:
    """The ends of many climbs for each sample. The user's start, if there is one, comes first."""
    model, anchors = climber.model, wide_anchors(climber.model)
    starts = np.full((len(anchors.pull) + (start is not None), len(model.free)), np.nan)
    if start is not None:
        anchors, starts[0] = Anchor(*(np.concatenate([x[:1], x]) for x in anchors)), start
    if batch.n > 2 * _EXPLORED_ROWS:
        return _from_a_part(climber, batch, anchors, starts)
    if len(batch) > 1:
        return climber.climb(batch, anchors, starts)
    climber = climber.careful()
    ends, limit = climber.climb(batch, anchors, starts, _FIRST_STEPS), _FIRST_STEPS
    first = np.arange(len(starts)) <= (start is not None)
    # The highest of the climbs that were cut short go further, as do the usual one and the user's.
    for count, shortfall, longer in _HEATS[model.own < 4 :]:
        found = jax.tree.map(lambda x: x[0], ends.estimate)
        short = (found.steps >= limit) & ~np.isin(found.status, (Status.OK, *DOUBTS))
        height = np.where(short & first, np.inf, np.where(short, np.nan_to_num(found.loglik, nan=-np.inf), -np.inf))
        promising = height > found.loglik.max(where=found.status == Status.OK, initial=-1e300) - shortfall
        if len(again := [i for i in np.argsort(-height)[:count] if promising[i]]):
            further = climber.climb(batch, Anchor(*(x[again] for x in anchors)), starts[again], longer)
            replace_ends(ends, np.s_[:, again], further)
        limit = longer
    return ends


def _from_a_part(climber: Climber, batch: Sample, anchors: Anchor, starts: np.ndarray) -> End:
    """Explore on some of the rows, the extreme ones among them, and climb on all from the best places found."""
    chosen = np.random.default_rng(0).choice(batch.n, _EXPLORED_ROWS, replace=False)
    extremes = [np.where(batch.count > 0, x, np.inf).argmin(1) for x in (batch.upper, -batch.lower)]
    chosen[: 2 * PILOT] = np.resize(np.concatenate([x[:PILOT] for x in extremes]), 2 * PILOT)
    chosen = np.unique(chosen)
    part, model = (
        jax.tree.map(lambda x: x[:, chosen], batch),
        replace(climber.model, precision="double").of_rows(chosen),
    )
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
    return climber.careful().climb(batch, Anchor(*(np.repeat(x[:1], len(used), 0) for x in anchors)), places[:, used])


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
    """Which climbs show the likelihood to rise above this height, without reaching a peak.

    Nearly every blend's is unbounded, so that is no news.
    """
    endless = (height == height) & (not isinstance(model.family, Blend))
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


def missed_maxima(climber: Climber, batch: Sample, found: Estimate) -> tuple[int, int]:
    """In how many of the first replications a wide search finds a higher maximum, and how many it tried."""
    if has_one_peak(climber.model, batch.truncated):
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
