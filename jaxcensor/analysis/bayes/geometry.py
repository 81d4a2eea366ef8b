"""Finds each posterior's mode and follows its ridges. Every Bayes method begins from the result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.analysis.bayes.plans import without_overlap
from jaxcensor.engine.workload import workload_for
from jaxcensor.estimators.bayes.landscape.probes import FARTHEST, both_ways
from jaxcensor.estimators.bayes.landscape.rough import bulk
from jaxcensor.estimators.bayes.landscape.routes import STAGES, Route, Walked, state_length, walk
from jaxcensor.estimators.bayes.landscape.surface import Geometry, Mode
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.likelihood.data import Data, as_batch
from jaxcensor.likelihood.guide import RUNAWAY
from jaxcensor.likelihood.model import Model
from jaxcensor.search.climbs import Climber
from jaxcensor.status import Status

# In standard deviations: a mode this far from another is beyond what a method that begins there will find.
_APART = 5.0
# A ridge is followed from a coordinate at least so uncertain, and down to this log density.
_UNCERTAIN, _DEPTH = 0.1, -70.0
# In x: where a search begins if the usual start fails.
_SECOND = 0.05
# The time that the search without derivatives takes, in MLEs.
_BULK_COST = 2000


class Hints(NamedTuple):
    """Where else to look for the modes."""

    u: np.ndarray
    """(samples, places, parameters), with NaN where the usual start should choose."""
    honoured: bool
    """Whether the first place is the user's, and stands even if another is better."""


def is_needed(plan: Plan, model: Model, straight: bool) -> bool:
    """An expansion about the MLE needs only the ridges, and so nothing where they are the axes."""
    return not plan.needs_mle or (len(model.free) > 1 and not straight)


def geometry_of(model: Model, sample: Data, prior: Prior, hints: Hints | None = None) -> Geometry:
    """Of one sample or a batch."""
    batch = as_batch(sample)
    climber = Climber.of(model, batch)
    # A walk's long state would make too many loops in the form that small jobs usually take.
    found = survey(
        Climber(replace(climber.work, effort="light")) if climber.work.effort == "quick" else climber,
        batch,
        prior,
        hints,
    )
    return found if sample.batched else jax.tree.map(lambda x: np.asarray(x[0]), found)


def survey(climber: Climber, batch: Data, prior: Prior, hints: Hints | None = None) -> Geometry:
    """Under a prior that may be improper, a climb without end shows an improper posterior."""
    work, guide, size = climber.exact(), climber.model.guide, len(climber.model.free)

    def follow(which: np.ndarray, route: Route) -> Walked:
        return work.map(walk, batch, (route,), (prior,), which=which, state=state_length(size))

    def climb(which: np.ndarray, x: float = np.nan, u: Any = np.nan) -> Walked:
        each, one = np.zeros((len(which), size)), np.zeros(len(which))
        return follow(which, Route(each + x, each + u, each, each, np.eye(STAGES)[one.astype(int)], one, one))

    usual = climb(np.arange(len(batch)))
    others: list[Any] = [] if guide.standardised else [(usual.last.status != Status.OK, _SECOND, np.nan)]
    if hints is not None:
        others = [(np.ones(len(batch), bool), *rest) for _, *rest in others]
        others = [(~np.isnan(u).all(1), np.nan, u[~np.isnan(u).all(1)]) for u in hints.u.swapaxes(0, 1)] + others
    modes = [usual.last]
    for wanted, x, u in others:
        modes.append(jax.tree.map(np.copy, usual.last))
        if wanted.any():
            for whole, part in zip(modes[-1], climb(np.flatnonzero(wanted), x, u).last, strict=True):
                whole[wanted] = part
    peak = _peak(climber.model, batch, prior, modes, hints)

    ridge_x = np.tile(peak.x[:, None, None], (1, 2 * size, STAGES, 1))
    depth = np.full(ridge_x.shape[:-1], -np.inf)
    # A standardised chart's ridges are its axes, unless truncation or the lack of an MLE curves them.
    curved = (peak.status == Status.OK) & (usual.plain | (size > 1 and not guide.straight_ridges(batch)))
    uncertain = np.tile(peak.cov.diagonal(0, 1, 2), 2) > _UNCERTAIN**2
    which, way = np.nonzero(curved[:, None] & uncertain)
    if len(which):
        found = follow(which, _ridges(jax.tree.map(lambda x: x[which], peak), both_ways(size)[way]))
        ridge_x[which, way], depth[which, way] = found.x, found.height - peak.value[which, None]
    return Geometry(peak, ridge_x, depth)


def _peak(model: Model, batch: Data, prior: Prior, climbs: list[Any], hints: Hints | None) -> Mode:
    """The best mode; or where the climbs stopped short of one, as they do at a step, the posterior's bulk."""
    modes, proper = jax.tree.map(lambda *x: np.stack(x, 1), *climbs), bool(prior.proper)
    peak, empty = _best(modes, hints, proper)[0], without_overlap(model, batch, prior)
    stalled = ~np.isin(modes.status, (Status.OK, *(() if proper else RUNAWAY)))
    height = np.where(stalled, np.nan_to_num(modes.value, nan=-np.inf, neginf=-np.inf), -np.inf)
    beaten = (peak.status == Status.OK) & (height.max(1) > peak.value + 1e-3)
    if len(which := np.flatnonzero(((peak.status == Status.NO_MODE) | beaten) & ~empty)):
        modes = jax.tree.map(lambda x: np.concatenate([x, x[:, :1]], 1), modes)
        for i in which:
            start, sample = modes.x[i, height[i].argmax()], batch._bare()[i]
            found = workload_for(model, sample, _BULK_COST).map(bulk, sample, (start,), (prior,))
            if found.status == Status.OK:
                for whole, part in zip(modes, found._replace(value=max(found.value, height[i].max())), strict=True):
                    whole[i, -1] = part
        peak, best = _best(modes, hints, proper)
        peak = peak._replace(smooth=best < len(climbs))
    status: Any = np.where(empty, Status.NO_OVERLAP, peak.status).astype(np.int32)
    return peak._replace(status=status)


def _best(modes: Any, hints: Hints | None, proper: bool) -> tuple[Mode, np.ndarray]:
    """Of each sample's modes the one that holds the most mass, with what the next holds beside it; and its place."""
    rows, ok = np.arange(len(modes.x)), modes.status == Status.OK
    cov = np.where(ok[..., None, None], modes.cov, np.eye(modes.x.shape[-1]))
    if hints is None:
        # A mode below a point already reached is not the answer.
        best = (np.nan_to_num(modes.value, nan=-np.inf) + 2e-6 * ok).argmax(1)
        other_mass = np.full(len(rows), -np.inf)
    else:
        mass = np.where(ok, modes.value + np.linalg.slogdet(cov)[1] / 2, -1e300)
        best = np.where(hints.honoured & ok[:, 1], 1, mass.argmax(1))
        steps = np.where(ok[..., None], modes.x - modes.x[rows, best, None], 0)
        apart = ((steps @ np.linalg.inv(cov[rows, best])) * steps).sum(2) > _APART**2
        other_mass = np.where(apart, mass - mass[rows, best, None], -np.inf).max(1)
    found = jax.tree.map(lambda x: x[rows, best], modes)
    fault = np.where(np.isin(found.status, RUNAWAY) & (not proper), Status.IMPROPER, Status.NO_MODE)
    status: Any = np.where(found.status == Status.OK, Status.OK, fault).astype(np.int32)
    return Mode(found.x, found.value, found.cov, status, other_mass, np.ones(len(rows), bool)), best


def _ridges(peak: Any, direction: np.ndarray) -> Route:
    """From four standard deviations out, in ever longer strides, to as far as the likelihood can be trusted."""
    pull = np.einsum("rij,rj->ri", peak.cov, direction)
    variance = (pull * direction).sum(1)
    first = np.minimum(4 * np.sqrt(variance), FARTHEST / 4)[:, None]
    return Route(
        x=peak.x,
        u=np.full_like(peak.x, np.nan),
        held=abs(direction),
        heading=pull / variance[:, None],
        strides=np.diff(first * (FARTHEST / first) ** np.linspace(0, 1, STAGES), prepend=0),
        width=(np.linalg.slogdet(peak.cov)[1] - np.log(variance)) / 2,
        floor=peak.value + _DEPTH,
    )
